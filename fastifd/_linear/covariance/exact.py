"""The Klein-Gordon sums over all aliases, for cell averages in one dimension."""

import functools
import math

import numpy as np

from fastifd_kernels._operator.kg_sums import add_alias_sums, direct_terms
from fastifd_kernels._simd.limits import MAX_TERMS

from ..._runtime.threads import run_tasks
from ...grid import Grid
from ..dynamics.flows import check_phases
from ..engine.fourier import Axes
from .sums import AliasSums

_SLAB = 2**22  # aliases a side per kernel call, so that Ctrl-C is seen
_TASK_TERMS = 2**17
_FEW_ALIASES = 10**4  # so few can never come near the limit on work
_LANES = 8  # modes that the kernel takes side by side


class ExactSums:
    truncation_error = 0.0

    def __init__(self, mass: float, beta: float, speed: float, grid: Grid) -> None:
        self._mass, self._beta, self._speed, self._grid = mass, beta, speed, grid
        self._unit = 2 * math.pi * speed / grid.spacing
        self._b = mass / self._unit

    def refined(self, fine: Grid) -> AliasSums:
        return ExactSums(self._mass, self._beta, self._speed, fine)

    def reaching(self, times: np.ndarray) -> AliasSums:
        return self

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

    def aliases_for(self, lag: float) -> int:
        """How many terms a side are added one by one."""
        return int(direct_terms(self._b, lag * (self._unit / (2 * math.pi))))

    def _check_work(self, modes: int, lags: np.ndarray, turns: np.ndarray) -> None:
        terms = 2 * max(modes, _LANES) * sum(direct_terms(self._b, turn) for turn in turns)
        if terms > MAX_TERMS:
            raise ValueError(
                f"the alias sum would take minutes: mass {self._mass:g} up to time {lags.max():g} on "
                f"{self._grid} needs {terms:.1e} terms, and the limit is {MAX_TERMS:.0e}; the count "
                "grows with mass² × time, so shorten the time, ask for fewer times, or use Spectral"
            )

    def _sum(self, fractions: np.ndarray, lags: np.ndarray, threads: int | None) -> np.ndarray:
        sums = np.zeros((len(lags), len(fractions), 2, 2))
        if not len(lags) or not fractions.any():
            return sums
        turns = lags * (self._unit / (2 * math.pi))
        aliases = self.aliases_for(lags.max())
        if aliases > _FEW_ALIASES:
            self._check_work(len(fractions), lags, turns)
        # A task takes `depth` aliases of `width` modes at `span` times.
        depth = min(aliases, _SLAB)
        width = min(len(fractions), max(1, _TASK_TERMS // depth // _LANES) * _LANES)
        span = max(1, _TASK_TERMS // (depth * width))
        blocks = -(-len(fractions) // width)

        def task(nearest: int, number: int) -> None:
            slab, block = divmod(number, blocks)
            rows = slice(slab * span, (slab + 1) * span)
            modes = block * width, min(len(fractions), (block + 1) * width)
            add_alias_sums(
                fractions, self._b, self._unit, turns[rows], nearest, nearest + _SLAB, *modes, sums[rows]
            )

        for nearest in reversed(range(1, aliases, _SLAB)):  # the small terms first
            run_tasks(functools.partial(task, nearest), blocks * -(-len(lags) // span), threads)
        return sums
