"""Spectra for a model's `spectrum` or `forcing`. Each is a function of the wavenumbers, in any dimension.

A tuple as `variance` or `amplitude` gives one independent component per entry.
"""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._engine.blocks import check_covariance, from_diagonal, pseudo_inverse
from ._inputs import checks
from ._runtime.immutable import Immutable

__all__ = ["Matern", "PowerLaw", "Thermal", "White"]

_Strength = float | tuple[float, ...]


def _strength(value: Any, name: str) -> _Strength:
    if np.ndim(value):
        return tuple(checks.non_negative(entry, name) for entry in value)
    return checks.non_negative(value, name)


def _scaled(shape: np.ndarray, strength: _Strength) -> np.ndarray:
    return from_diagonal(shape[..., None] * strength) if isinstance(strength, tuple) else shape * strength


def _squared_norm(k: tuple[ArrayLike, ...]) -> np.ndarray:
    return np.asarray(sum(np.square(q, dtype=float) for q in k))


@dataclass(frozen=True, kw_only=True)
class Matern(Immutable):
    """Spectrum ∝ (1 + k²ℓ²/2ν)^−(ν + d/2), with ν = `smoothness` and ℓ = `length`.

    `variance` is that of the field at a point, in a box much larger than ℓ.
    """

    smoothness: float = 2.5
    length: float = 1.0
    variance: _Strength = 1.0

    def __post_init__(self) -> None:
        self._set(
            smoothness=checks.positive(self.smoothness, "smoothness"),
            length=checks.positive(self.length, "length"),
            variance=_strength(self.variance, "variance"),
        )

    def __call__(self, *k: ArrayLike) -> np.ndarray:
        power, area = self.smoothness + len(k) / 2, self.length**2 / (2 * self.smoothness)
        peak = (4 * math.pi * area) ** (len(k) / 2) * math.exp(
            math.lgamma(power) - math.lgamma(self.smoothness)
        )
        return _scaled(peak * (1 + area * _squared_norm(k)) ** -power, self.variance)


@dataclass(frozen=True)
class PowerLaw(Immutable):
    """Spectrum = amplitude (k² + knee²)^−(index/2). Without a knee, the spatial mean has no variance."""

    index: float
    _: KW_ONLY
    amplitude: _Strength = 1.0
    knee: float = 0.0

    def __post_init__(self) -> None:
        self._set(
            index=checks.real(self.index, "index"),
            amplitude=_strength(self.amplitude, "amplitude"),
            knee=checks.non_negative(self.knee, "knee"),
        )

    def __call__(self, *k: ArrayLike) -> np.ndarray:
        base = _squared_norm(k) + self.knee**2
        return _scaled(
            np.power(base, -self.index / 2, out=np.zeros_like(base), where=base > 0), self.amplitude
        )


@dataclass(frozen=True, kw_only=True)
class White(Immutable):
    """Spectrum = amplitude. The average over a cell has variance amplitude / cell volume."""

    amplitude: _Strength = 1.0

    def __post_init__(self) -> None:
        self._set(amplitude=_strength(self.amplitude, "amplitude"))

    def __call__(self, *k: ArrayLike) -> np.ndarray:
        return _scaled(np.ones(np.broadcast_shapes(*map(np.shape, k))), self.amplitude)


@dataclass(frozen=True)
class Thermal(Immutable):
    """Spectrum = (beta E(k))⁻¹, for the energy ½ Σ_k u_k† E(k) u_k × volume with E = `hamiltonian`.

    A direction that costs no energy gets no variance.
    """

    hamiltonian: Callable[..., ArrayLike]
    _: KW_ONLY
    beta: float = 1.0

    def __post_init__(self) -> None:
        if not callable(self.hamiltonian):
            raise TypeError(f"hamiltonian must be a function of the wavenumbers, got {self.hamiltonian!r}")
        self._set(beta=checks.positive(self.beta, "beta"))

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
