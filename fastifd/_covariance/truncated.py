"""Alias sums of any model, cut where the tail falls below a tolerance or the work budget ends."""

import math

import numpy as np

from .._engine.fourier import Axes, table_shape
from .._runtime.threads import run_ranges
from ..grid import Grid
from ..models.base import AliasSums, Model
from .tail import Tail, probe_times
from .terms import Terms

LARGEST_BUDGET = 2**28  # terms (data modes × aliases) per time, to meet a tolerance
_ROUND_OFF = 1e-15
_SAFETY = 1.5  # for sampling the tail coarsely
_PAIRS_AT_ONCE = 16


class TruncatedSums:
    """Sums over the wavenumbers below (radius + ½) × the sampling wavenumber, along each axis.

    The cut is the same at all times, so the sums are the exact covariances of a band-limited prior.
    """

    def __init__(
        self, model: Model, grid: Grid, response: str, tolerance: float | None, least: int = 1
    ) -> None:
        self._model, self._grid, self._response, self._tolerance = model, grid, response, tolerance
        modes = math.prod(table_shape(grid.shape))
        budget = min(max(2**20, 128 * modes), 2**25) if tolerance is None else LARGEST_BUDGET
        affordable = max(least, ((budget / modes) ** (1 / grid.ndim) - 1) / 2)
        goal, times, extent = tolerance or _ROUND_OFF, probe_times(model, grid), 16
        while True:
            tail = self._tail = Tail(model, grid, response, extent, times)
            if tail.converges and tail.radii[-1] >= least:
                radii = tail.radii[(tail.radii >= least)]
                for radius in radii[: max(1, np.searchsorted(radii, affordable, "right"))]:
                    self._radius = int(radius)
                    self.truncation_error = max(_SAFETY * tail.error(radius), _ROUND_OFF)
                    if self.truncation_error <= goal:
                        return
                if radii[-1] >= affordable:
                    break
            elif not tail.converges and extent >= 4 ** (8 - grid.ndim - (grid.ndim == 3)):
                raise ValueError(
                    f"the spectrum is not summable: with response={response!r} the data would have infinite "
                    "variance, at the start or as the prior evolves; it must fall faster with the wavenumber"
                )
            extent *= 4
        if tolerance is not None:
            raise ValueError(
                f"tolerance={tolerance:g} is out of reach on {grid}: {LARGEST_BUDGET:.1e} terms reach "
                f"{self.truncation_error:.2g}; ask for more than that, or use a smoother prior"
            )

    def refined(self, fine: Grid) -> AliasSums:
        ratio = min(n // m for n, m in zip(fine.shape, self._grid.shape, strict=True))
        return TruncatedSums(self._model, fine, self._response, None, -(-self._radius // ratio))

    def _check_times(self, times: np.ndarray) -> None:
        """The estimate came from a few later times; make sure that it holds for these."""
        allowed = self._tolerance or max(10 * self.truncation_error, 1e-12)
        for t in {times.min(), times.max()} - {0.0}:
            if not self._model._is_stationary and not (error := self._tail.error(self._radius, t)) <= allowed:
                harm = (
                    "overflows" if error > 1e100 else f"is off by {error:.1g}, where {allowed:.1g} is allowed"
                )
                raise ValueError(
                    f"the alias sum {harm} at t = {t:g}: the dynamics amplify small scales, as diffusion "
                    "does when it is run backward; use a time nearer to 0, count the times from the earliest "
                    "snapshot, or use a smoother prior"
                )

    def between(self, index: Axes, later: np.ndarray, earlier: np.ndarray, threads: int | None) -> np.ndarray:
        size, count = len(self._model.components), len(index[0])
        sums = np.zeros((len(later), count, size, size), complex)
        if not len(later):
            return sums
        self._check_times(np.r_[later, earlier])
        if self._model._is_stationary:
            later, earlier = later - earlier, np.zeros_like(later)
        pairs, which = np.unique(np.c_[later, earlier], axis=0, return_inverse=True)
        for first in range(0, len(pairs), _PAIRS_AT_ONCE):
            some = pairs[first : first + _PAIRS_AT_ONCE]
            self._add(index, some[:, 0], some[:, 1], sums[first : first + len(some)], threads)
        sums = sums[which.ravel()]
        if not np.isfinite(sums).all():
            raise ValueError(
                "the alias sum overflows: a mode grows past float64, as diffusion does when it is run "
                "backward; use times nearer to 0"
            )
        return sums if sums.imag.any() else sums.real.copy()

    def _add(
        self, index: Axes, later: np.ndarray, earlier: np.ndarray, out: np.ndarray, threads: int | None
    ) -> None:
        grid, side, count = self._grid, 2 * self._radius + 1, len(index[0])
        aliases = side**grid.ndim
        # Pieces stay in cache, and depend on neither the threads nor the times, so the bits do not.
        piece = max(1024, 2**15 // out.shape[-1])
        width = max(1, min(-(-count // 8), max(piece // aliases, 128)))
        depth = max(1, piece // width)
        for low in range(0, aliases, 4 * depth):

            def task(start: int, stop: int, low: int = low) -> None:
                own = [i[start:stop] for i in index]
                partial = np.zeros_like(out[:, start:stop], order="C")
                for first in range(low, min(aliases, low + 4 * depth), depth):
                    numbers = np.arange(first, min(aliases, first + depth))
                    steps = [m - self._radius for m in np.unravel_index(numbers, (side,) * grid.ndim)]
                    terms = Terms(self._model, grid, self._response, own, steps, float(side))
                    terms.add(later, earlier, False, partial)
                out[:, start:stop] += partial

            run_ranges(task, count, width, threads)
