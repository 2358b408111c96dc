"""The paper's example: a Klein-Gordon field in thermal equilibrium."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fastifd_kernels._kg_sums import MAX_TERMS, add_alias_sums, direct_terms, rotations

from .. import _checks, _modes
from .._blocks import from_diagonal
from .._modes import Axes
from .._threads import run_tasks
from ..grid import Grid
from ._phases import check_phases
from .base import AliasSums, Model

_SLAB = 2**22  # aliases a side per kernel call, so that Ctrl-C is seen


@dataclass(frozen=True, kw_only=True)
class KleinGordon(Model):
    """∂t²φ = speed² ∇²φ − mass² φ, for (φ, π = ∂tφ), with the thermal prior exp(−beta H).

    H = ½ ∫ π² + speed² (∇φ)² + mass² φ², so the spectrum is diag(1/ω², 1) / beta.
    """

    mass: float = 1.0
    beta: float = 1.0
    speed: float = 1.0
    components = ("phi", "pi")

    def __post_init__(self) -> None:
        self._set(
            mass=_checks.non_negative(self.mass, "mass"),
            beta=_checks.positive(self.beta, "beta"),
            speed=_checks.positive(self.speed, "speed"),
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

    def _squared_frequencies(self, grid: Grid, index: Axes, stencil: bool = False) -> np.ndarray:
        k = _modes.wavenumbers(grid, index)
        if stencil:
            k = [2 / h * np.sin(q * h / 2) for q, h in zip(k, grid.spacings, strict=True)]
        return self._omega_squared(*k)

    def _propagators(self, grid: Grid, index: Axes, times: np.ndarray, stencil: bool = False) -> np.ndarray:
        frequencies = np.sqrt(self._squared_frequencies(grid, index, stencil))
        check_phases(frequencies.max(initial=0.0), times)
        table = np.empty((len(times), len(frequencies), 2, 2))
        rotations(frequencies, times, table)
        return table

    def _alias_sums(self, grid: Grid, response: str, tolerance: float | None) -> AliasSums:
        return _ExactSums(self, grid)


class _ExactSums:
    """The sums over all aliases of cell averages in one dimension."""

    truncation_error = 0.0

    def __init__(self, model: KleinGordon, grid: Grid) -> None:
        self._model, self._grid = model, grid
        self._unit = 2 * math.pi * model.speed / grid.spacing
        self._b = model.mass / self._unit

    def refined(self, fine: Grid) -> AliasSums:
        return _ExactSums(self._model, fine)

    def between(self, index: Axes, later: np.ndarray, earlier: np.ndarray, threads: int | None) -> np.ndarray:
        lags, fractions = later - earlier, np.abs(index[0]) / self._grid.size
        check_phases(math.hypot(self._model.mass, self._unit / 2), lags)
        # The prior is stationary, and reversing time transposes it.
        distinct, which = np.unique(np.abs(lags), return_inverse=True)
        sums = self._sum(fractions, distinct, threads)
        sums /= self._model.beta * self._grid.volume
        sums = sums.take(which, axis=0)
        sums[lags < 0] = sums[lags < 0].swapaxes(-1, -2)
        return sums

    def _sum(self, fractions: np.ndarray, lags: np.ndarray, threads: int | None) -> np.ndarray:
        sums = np.zeros((len(lags), len(fractions), 2, 2))
        if not len(lags) or not fractions.any():
            return sums
        turns = lags * (self._unit / (2 * math.pi))
        terms = direct_terms(self._b, turns[-1])
        if terms > 1e4:
            total = 2 * max(len(fractions), 8) * sum(direct_terms(self._b, u) for u in turns)
            if total > MAX_TERMS:
                raise ValueError(
                    f"the alias sum would take minutes: mass {self._model.mass:g} up to time {lags[-1]:g} on "
                    f"{self._grid} needs {total:.1e} terms, and the limit is {MAX_TERMS:.0e}; the count "
                    "grows with mass² × time, so shorten the time, ask for fewer times, or use Spectral"
                )
        depth = int(min(terms, _SLAB))
        width = min(len(fractions), max(1, 2**17 // depth // 8) * 8)
        span, blocks = max(1, 2**16 // (depth * width)), -(-len(fractions) // width)
        for low in range(1, int(terms), _SLAB)[::-1]:

            def task(number: int, low: int = low) -> None:
                slab, block = divmod(number, blocks)
                rows, last = slice(slab * span, (slab + 1) * span), min(len(fractions), (block + 1) * width)
                add_alias_sums(
                    fractions,
                    self._b,
                    self._unit,
                    turns[rows],
                    low,
                    low + _SLAB,
                    block * width,
                    last,
                    sums[rows],
                )

            run_tasks(task, blocks * -(-len(lags) // span), threads)
        return sums
