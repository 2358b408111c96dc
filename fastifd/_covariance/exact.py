"""The Klein-Gordon sums over all aliases, for cell averages in one dimension."""

import math

import numpy as np

from fastifd_kernels._operator.kg_sums import add_alias_sums, direct_terms
from fastifd_kernels._simd.limits import MAX_TERMS

from .._dynamics.flows import check_phases
from .._engine.fourier import Axes
from .._runtime.threads import run_tasks
from ..grid import Grid
from ..models.base import AliasSums

_SLAB = 2**22  # aliases a side per kernel call, so that Ctrl-C is seen


class ExactSums:
    truncation_error = 0.0

    def __init__(self, mass: float, beta: float, speed: float, grid: Grid) -> None:
        self._mass, self._beta, self._speed, self._grid = mass, beta, speed, grid
        self._unit = 2 * math.pi * speed / grid.spacing
        self._b = mass / self._unit

    def refined(self, fine: Grid) -> AliasSums:
        return ExactSums(self._mass, self._beta, self._speed, fine)

    def between(self, index: Axes, later: np.ndarray, earlier: np.ndarray, threads: int | None) -> np.ndarray:
        lags, fractions = later - earlier, np.abs(index[0]) / self._grid.size
        check_phases(math.hypot(self._mass, self._unit / 2), lags)
        # The prior is stationary, and reversing time transposes it.
        distinct, which = np.unique(np.abs(lags), return_inverse=True)
        if len(distinct) < len(lags):
            sums = self._sum(fractions, distinct, threads).take(which, axis=0)
        else:
            sums = self._sum(fractions, np.abs(lags), threads)
        sums *= 1 / (self._beta * self._grid.volume)
        sums[lags < 0] = sums[lags < 0].swapaxes(-1, -2)
        return sums

    def _sum(self, fractions: np.ndarray, lags: np.ndarray, threads: int | None) -> np.ndarray:
        sums = np.zeros((len(lags), len(fractions), 2, 2))
        if not len(lags) or not fractions.any():
            return sums
        turns = lags * (self._unit / (2 * math.pi))
        terms = direct_terms(self._b, turns.max())
        if terms > 1e4:
            total = 2 * max(len(fractions), 8) * sum(direct_terms(self._b, u) for u in turns)
            if total > MAX_TERMS:
                raise ValueError(
                    f"the alias sum would take minutes: mass {self._mass:g} up to time {lags.max():g} on "
                    f"{self._grid} needs {total:.1e} terms, and the limit is {MAX_TERMS:.0e}; the count "
                    "grows with mass² × time, so shorten the time, ask for fewer times, or use Spectral"
                )
        depth = int(min(terms, _SLAB))
        width = min(len(fractions), max(1, 2**17 // depth // 8) * 8)
        span, blocks = max(1, 2**17 // (depth * width)), -(-len(fractions) // width)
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
