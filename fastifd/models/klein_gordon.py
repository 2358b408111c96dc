"""The paper's example: a Klein-Gordon field in thermal equilibrium."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._covariance.exact import ExactSums
from .._covariance.truncated import TruncatedSums
from .._dynamics.flows import Flow, Oscillation
from .._engine import fourier
from .._engine.blocks import from_diagonal
from .._engine.fourier import Axes
from .._inputs import checks
from ..grid import Grid
from .base import AliasSums, Model


@dataclass(frozen=True, kw_only=True)
class KleinGordon(Model):
    """∂t²φ = speed² ∇²φ − mass² φ, for (φ, π = ∂tφ), with the thermal prior exp(−beta H).

    H = ½ ∫ π² + speed² (∇φ)² + mass² φ², so the spectrum is diag(1/ω², 1) / beta.
    """

    mass: float = 1.0
    beta: float = 1.0
    speed: float = 1.0
    components = ("phi", "pi")
    _is_stationary = True

    def __post_init__(self) -> None:
        self._set(
            mass=checks.non_negative(self.mass, "mass"),
            beta=checks.positive(self.beta, "beta"),
            speed=checks.positive(self.speed, "speed"),
        )

    def _omega_squared(self, *k: ArrayLike) -> np.ndarray:
        return np.asarray(self.mass**2 + sum(np.square(self.speed * np.asarray(q, float)) for q in k))

    def generator_at(self, *k: ArrayLike) -> np.ndarray:
        stiffness = self._omega_squared(*k)
        generator = np.zeros((*stiffness.shape, 2, 2))
        generator[..., 0, 1], generator[..., 1, 0] = 1.0, -stiffness
        return generator

    def spectrum_at(self, *k: ArrayLike) -> np.ndarray:
        stiffness = self._omega_squared(*k)
        with np.errstate(divide="ignore", over="ignore"):
            variance = 1 / (self.beta * stiffness)
        # Left finite, the variance of a nearly massless mean would overflow later.
        variance = np.where(variance > 1e250, np.inf, variance)
        return from_diagonal(np.stack([variance, np.full_like(variance, 1 / self.beta)], axis=-1))

    def _squared_frequencies(self, k: Axes, spacings: tuple[float, ...] | None = None) -> np.ndarray:
        if spacings:
            k = [2 / h * np.sin(q * h / 2) for q, h in zip(k, spacings, strict=True)]
        return self._omega_squared(*k)

    def _flow(self, k: Axes, spacings: tuple[float, ...] | None = None) -> Flow:
        return Oscillation(np.sqrt(self._squared_frequencies(k, spacings)))

    def _mode_table(self, grid: Grid, times: np.ndarray, stencil: bool = False) -> np.ndarray:
        return self._propagators(grid, fourier.indices(grid), times, stencil)  # even in k as it is

    def _alias_sums(self, grid: Grid, response: str, tolerance: float | None) -> AliasSums:
        if grid.ndim == 1 and response == "average":
            return ExactSums(self.mass, self.beta, self.speed, grid)
        return TruncatedSums(self, grid, response, tolerance)

    def _tempered_root(
        self, grid: Grid, span: float, noise: np.ndarray, observed: np.ndarray
    ) -> tuple[np.ndarray, float]:
        root, _ = super()._tempered_root(grid, span, noise, observed)
        prior = root[0, 0, 0] or math.inf
        if not observed[0]:
            if prior == math.inf:
                raise ValueError(
                    "without mass the mean of phi has a flat prior; give at least one value of phi"
                )
            return root, 0.0
        # The bias falls with the square of this factor, and the round-off grows with it.
        bound = 1e5 * max(root[0, 1, 1] * max(span, max(grid.lengths) / self.speed), math.sqrt(noise[0]))
        root[0, 0, 0] = min(prior, bound)
        return root, math.log(prior / root[0, 0, 0])
