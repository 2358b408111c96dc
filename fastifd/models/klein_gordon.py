"""The paper's example: a Klein-Gordon field in thermal equilibrium."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._inputs import checks
from .._linear.engine.blocks import from_diagonal
from .._linear.engine.falloff import Falloff
from .._runtime.immutable import set_fields
from ..grid import Grid
from .base import Model, ThermalWaves

# Left finite, a larger variance of a nearly massless mean would overflow later.
_LARGEST_VARIANCE = 1e250


def _oscillator(stiffness: np.ndarray) -> np.ndarray:
    generator = np.zeros((*stiffness.shape, 2, 2))
    generator[..., 0, 1], generator[..., 1, 0] = 1.0, -stiffness
    return generator


@dataclass(frozen=True, kw_only=True)
class KleinGordon(Model):
    """∂t²φ = speed² ∇²φ − mass² φ, for (φ, π = ∂tφ), with the thermal prior exp(−beta H).

    H = ½ ∫ π² + speed² (∇φ)² + mass² φ², so the spectrum is diag(1/ω², 1) / beta.

    Parameters
    ----------
    mass : float
        The frequency of the spatial mean. At 0, that mean has a flat prior.
    beta : float
        The inverse temperature.
    speed : float
        The speed of short waves.

    Examples
    --------
    >>> ifd.KleinGordon(mass=2.0).spectrum_at(0.0)
    array([[0.25, 0.  ],
           [0.  , 1.  ]])
    """

    mass: float = 1.0
    beta: float = 1.0
    speed: float = 1.0
    components = ("phi", "pi")

    def __post_init__(self) -> None:
        set_fields(
            self,
            mass=checks.non_negative(self.mass, "mass"),
            beta=checks.positive(self.beta, "beta"),
            speed=checks.positive(self.speed, "speed"),
        )

    def stiffness_at(self, *k: ArrayLike, spacings: tuple[float, ...] | None = None) -> np.ndarray:
        arrays = [np.asarray(q, float) for q in k]
        if spacings:
            arrays = [2 / h * np.sin(q * h / 2) for q, h in zip(arrays, spacings, strict=True)]
        return np.asarray(self.mass**2 + sum(np.square(self.speed * q) for q in arrays))

    def generator_at(self, *k: ArrayLike) -> np.ndarray:
        return _oscillator(self.stiffness_at(*k))

    def stencil_at(self, spacings: tuple[float, ...], *k: ArrayLike) -> np.ndarray:
        return _oscillator(self.stiffness_at(*k, spacings=spacings))

    def spectrum_at(self, *k: ArrayLike) -> np.ndarray:
        with np.errstate(divide="ignore", over="ignore"):
            variance = 1 / (self.beta * self.stiffness_at(*k))
        variance = np.where(variance > _LARGEST_VARIANCE, np.inf, variance)
        return from_diagonal(np.stack([variance, np.full_like(variance, 1 / self.beta)], axis=-1))

    def falloffs_in(self, ndim: int) -> tuple[Falloff, ...]:
        field = Falloff(1 / self.beta, self.mass**2, (self.speed**2,) * ndim, 1.0)
        velocity = Falloff(1 / self.beta, 1.0, (0.0,) * ndim, 0.0)
        return field, velocity

    @property
    def thermal_waves(self) -> ThermalWaves:
        return ThermalWaves(self.mass, self.beta, self.speed)

    def is_regular_in(self, ndim: int) -> bool:
        return True

    def is_stationary_on(self, grid: Grid) -> bool:
        return True
