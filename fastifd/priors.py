"""Spectra for a model's `spectrum` or `forcing`. Each is a function of the wavenumbers, in any dimension.

A tuple as `variance` or `amplitude` gives one independent component per entry.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._inputs import checks
from ._linear.engine.blocks import check_covariance, from_diagonal, pseudo_inverse
from ._linear.engine.falloff import Falloff
from ._runtime.immutable import Immutable, set_fields
from .grid import for_each_axis

__all__ = ["Matern", "PowerLaw", "Thermal", "White"]

_Strength = float | tuple[float, ...]


def _strength(value: Any, name: str) -> _Strength:
    if np.ndim(value):
        return tuple(checks.non_negative(entry, name) for entry in value)
    return checks.non_negative(value, name)


def _scaled(shape: np.ndarray, strength: _Strength) -> np.ndarray:
    return from_diagonal(shape[..., None] * strength) if isinstance(strength, tuple) else shape * strength


def _length(value: Any) -> float | tuple[float, ...]:
    lengths = tuple(checks.positive(entry, "length") for entry in (value if np.ndim(value) else [value]))
    if not 1 <= len(lengths) <= 3:
        raise ValueError(f"length must be a number, or one per axis, got {value!r}")
    return lengths if len(lengths) > 1 else lengths[0]


@dataclass(frozen=True, kw_only=True)
class Matern(Immutable):
    """Spectrum ∝ (1 + k²ℓ²/2ν)^−(ν + d/2) in d dimensions.

    Parameters
    ----------
    smoothness : float
        ν. The field has about that many derivatives.
    length : float or tuple of float
        ℓ, the distance over which the field is correlated: one number, or one per axis.
    variance : float or tuple of float
        Of the field at a point, in a box much larger than ℓ. A tuple gives one per component.

    Examples
    --------
    >>> ifd.priors.Matern(smoothness=0.5, length=2.0)(np.array([0.0, 0.5])).round(12)
    array([4., 2.])
    """

    smoothness: float = 2.5
    length: float | tuple[float, ...] = 1.0
    variance: float | tuple[float, ...] = 1.0

    def __post_init__(self) -> None:
        set_fields(
            self,
            smoothness=checks.positive(self.smoothness, "smoothness"),
            length=_length(self.length),
            variance=_strength(self.variance, "variance"),
        )

    def _shape(self, ndim: int) -> Falloff:
        lengths = for_each_axis(self.length, ndim, "the prior's length")
        areas = tuple(length**2 / (2 * self.smoothness) for length in lengths)
        power = self.smoothness + ndim / 2
        volume = math.prod(math.sqrt(4 * math.pi * area) for area in areas)
        peak = volume * math.exp(math.lgamma(power) - math.lgamma(self.smoothness))
        return Falloff(peak, 1.0, areas, power)

    def __call__(self, *k: ArrayLike) -> np.ndarray:
        return _scaled(self._shape(len(k))(*k), self.variance)


@dataclass(frozen=True)
class PowerLaw(Immutable):
    """Spectrum = amplitude (k² + knee²)^−(index/2).

    Parameters
    ----------
    index : float
        How fast the spectrum falls.
    amplitude : float or tuple of float
        A tuple gives one per component.
    knee : float
        The wavenumber below which it is flat. Without one, the spatial mean has no variance.

    Examples
    --------
    >>> ifd.priors.PowerLaw(2, amplitude=8)(np.arange(3.0))
    array([0., 8., 2.])
    """

    index: float
    _: KW_ONLY
    amplitude: float | tuple[float, ...] = 1.0
    knee: float = 0.0

    def __post_init__(self) -> None:
        set_fields(
            self,
            index=checks.real(self.index, "index"),
            amplitude=_strength(self.amplitude, "amplitude"),
            knee=checks.non_negative(self.knee, "knee"),
        )

    def _shape(self, ndim: int) -> Falloff:
        return Falloff(1.0, self.knee**2, (1.0,) * ndim, self.index / 2)

    def __call__(self, *k: ArrayLike) -> np.ndarray:
        return _scaled(self._shape(len(k))(*k), self.amplitude)


@dataclass(frozen=True, kw_only=True)
class White(Immutable):
    """Spectrum = amplitude. The average over a cell has variance amplitude / cell volume.

    Parameters
    ----------
    amplitude : float or tuple of float
        A tuple gives one per component.

    Examples
    --------
    >>> ifd.priors.White(amplitude=2)(np.arange(3.0))
    array([2., 2., 2.])
    """

    amplitude: float | tuple[float, ...] = 1.0

    def __post_init__(self) -> None:
        set_fields(self, amplitude=_strength(self.amplitude, "amplitude"))

    def _shape(self, ndim: int) -> Falloff:
        return Falloff(1.0, 1.0, (0.0,) * ndim, 0.0)

    def __call__(self, *k: ArrayLike) -> np.ndarray:
        return _scaled(np.ones(np.broadcast_shapes(*map(np.shape, k))), self.amplitude)


@dataclass(frozen=True)
class Thermal(Immutable):
    """Spectrum = (beta E(k))⁻¹, for the energy ½ Σ_k u_k† E(k) u_k × volume.

    Parameters
    ----------
    hamiltonian : callable
        E(*k), with the wavenumbers' shape, followed by (C, C) for several components. A direction
        that costs no energy gets no variance.
    beta : float
        The inverse temperature.

    Examples
    --------
    >>> ifd.priors.Thermal(lambda k: 1 + k**2, beta=2)(np.arange(3.0))
    array([0.5 , 0.25, 0.1 ])
    """

    hamiltonian: Callable[..., ArrayLike]
    _: KW_ONLY
    beta: float = 1.0

    def __post_init__(self) -> None:
        if not callable(self.hamiltonian):
            raise TypeError(f"hamiltonian must be a function of the wavenumbers, got {self.hamiltonian!r}")
        set_fields(self, beta=checks.positive(self.beta, "beta"))

    def __call__(self, *k: ArrayLike) -> np.ndarray:
        energy = np.asarray(self.hamiltonian(*k)) * self.beta
        is_scalar = energy.shape in ((), np.shape(k[0]))
        if not is_scalar and (energy.ndim < 2 or energy.shape[-1] != energy.shape[-2]):
            raise ValueError(
                f"hamiltonian must return the wavenumbers' shape, or that and (C, C), got {energy.shape}"
            )
        blocks = energy.reshape(-1, *((1, 1) if is_scalar else energy.shape[-2:]))
        if not np.isfinite(blocks).all():
            raise ValueError("hamiltonian returned NaN or infinity; it must be finite for every wavenumber")
        check_covariance(blocks, lambda _: "hamiltonian")
        return pseudo_inverse(blocks).reshape(energy.shape)


def falloffs_of(spectrum: Any, size: int, ndim: int) -> tuple[Falloff, ...] | None:
    """The spectrum of each of `size` independent components, if it is of that form."""
    if type(spectrum) not in (Matern, PowerLaw, White):
        return None
    shape = spectrum._shape(ndim)  # noqa: SLF001
    strengths = spectrum.variance if isinstance(spectrum, Matern) else spectrum.amplitude
    return tuple(shape._replace(peak=shape.peak * float(s)) for s in np.broadcast_to(strengths, size))
