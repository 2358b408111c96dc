"""The posterior of members that share their gaps, on a grid without open axes and about a zero mean."""

import functools
import itertools
import threading
from typing import Any

import numpy as np

from .._inputs.arrays import FLOAT32, Batch, output
from .._linear.covariance.assumptions import Assumptions
from .._linear.covariance.plausibility import judge
from .._linear.engine.images import tile
from .._linear.engine.windows import window_in
from .._runtime.progress import reporter
from .._runtime.threads import stop_if_cancelled
from ..grid import Grid
from ._gaps.base import Directions, Gaps, Workers
from ._gaps.solver import GapSolver
from ._history import Group
from ._inference import Ratios, inference_for
from ._snapshots import describe_snapshots

_JUDGED_MEMBERS = 4  # whose plausibility is checked; each costs a transform
_SMALL_BATCH = 128  # members; filling all of them costs less than the error bars do
_BLOCK_NUMBERS = 2**21
# Snapshots that disagree by less, relative to their size, may owe it to a simulation's round-off.
_CONFLICT_IN_FLOAT32, _CONFLICT_IN_FLOAT64 = 1e-4, 1e-5


def _padded(group: Group, window: Grid, grid: Grid) -> Group:
    """The same members on a grid that is larger along its open axes. All the new cells are gaps."""
    if grid == window:
        return group
    inside = window_in(grid, window)
    members, channels, _ = group.values.shape
    values = output(None, (members, channels, *grid.shape), group.values.dtype)
    missing = np.ones((channels, *grid.shape), bool)
    values[inside] = group.values.reshape(members, channels, *window.shape)
    missing[inside] = group.missing.reshape(channels, *window.shape)
    return group._replace(
        values=values.reshape(members, channels, grid.size), missing=missing.reshape(channels, grid.size)
    )


class GroupPosterior:
    """`group` lies on `window`, which `assumed.grid` may pad. Error bars need no `fill`; all else does."""

    def __init__(
        self,
        assumed: Assumptions,
        times: np.ndarray,
        group: Group,
        window: Grid,
        threads: int,
        rough_neighbours: float,
    ) -> None:
        self._group = group = _padded(group, window, assumed.grid)
        self.members, self.size, self._has_gaps = group.members, len(group.values), bool(group.missing.any())
        self.nbytes = 0 if assumed.grid == window else group.values.nbytes  # the data themselves are no cache
        observed = np.maximum(1, group.missing.shape[1] - np.count_nonzero(group.missing, axis=1))
        squares = group.moments[..., 1].max(axis=0, initial=0.0) / observed
        snapshots = describe_snapshots(assumed, times, group.channels, group.values.dtype, squares)
        self._inference = inference_for(assumed, snapshots, threads)
        self._density = self._inference.density
        self._gaps = GapSolver(self._density, group.missing, rough_neighbours)
        self._for_finer: tuple[GapSolver, np.ndarray] | None = None
        self.is_filled, self._filling = not self._has_gaps, threading.Lock()
        # Any member may contradict a constraint. Otherwise the first few speak for a large batch.
        self.needs_all_to_judge = len(self._density.constrained) > 0 or self.size <= _SMALL_BATCH

    def fill(self, workers: Workers) -> None:
        """Put the expected values into the gaps of the group's own values, once."""
        with self._filling:
            if not self.is_filled:
                self._gaps.fill(self._group.values, workers)
                self.is_filled = True

    def _solver(self, times: np.ndarray, ratios: Ratios) -> GapSolver:
        density = self._inference.density_for(times, ratios) if self._has_gaps else self._density
        return (
            self._gaps
            if density is self._density
            else GapSolver(density, self._group.missing, self._gaps.rough_neighbours)
        )

    def _filled(self, times: np.ndarray, ratios: Ratios, workers: Workers) -> np.ndarray:
        """The values, with the gaps filled as these results need them."""
        solver, last = self._solver(times, ratios), self._for_finer
        if solver is self._gaps:
            return self._group.values
        if last is None or last[0].density is not solver.density:
            last = solver, self._group.values.copy()
            solver.fill(last[1], workers)
            self._for_finer = last
        return last[1]

    def complaint(self, threads: int) -> str:
        """What is wrong with the data, if anything."""
        group, density = self._group, self._density
        conflict = density.contradiction(group.values, group.moments, self._has_gaps)
        if conflict > (_CONFLICT_IN_FLOAT32 if group.values.dtype == FLOAT32 else _CONFLICT_IN_FLOAT64):
            return (
                "the snapshots contradict each other under this model, so this is the least-squares answer; "
                "if they are noisy, give IFD a noise_variance"
            )
        if not len(group.values):
            return ""
        first = group.values[: min(_JUDGED_MEMBERS, next(density.blocks(1)).stop)]
        if not self.is_filled:
            self._gaps.fill(first := first.copy(), Workers(threads, False))
        misfits = density.misfits(first)
        values, means = int(np.count_nonzero(~group.missing)), int(density.weights.informative[0].sum())
        return judge(self._inference.assumed, misfits, values, means).complaint

    def _estimate(
        self, values: np.ndarray, times: np.ndarray, ratios: Ratios, out: np.ndarray, threads: int
    ) -> None:
        if values.shape[1]:
            self._inference.estimator(times, ratios).apply(Batch(values, 2, "data"), out, threads)
        else:
            out[...] = 0

    def mean(self, times: np.ndarray, ratios: Ratios, out: np.ndarray, workers: Workers) -> None:
        """Fill the C-contiguous out[time, member, C, *cells]."""
        self._estimate(self._filled(times, ratios, workers), times, ratios, out, workers.threads)

    def variance(self, times: np.ndarray, ratios: Ratios, tolerance: float, workers: Workers) -> np.ndarray:
        """[time, C, *cells]: that without gaps, plus what the gaps' uncertainty does to the mean.

        Without gaps, it has only the cells that `tile` needs.
        """
        variance = self._inference.variance(times, ratios)
        if not self._has_gaps or not len(times):
            return variance
        fine = tuple(np.multiply(self._inference.assumed.grid.shape, ratios))
        variance = tile(variance, np.empty((*variance.shape[:2], *fine)), len(fine))
        estimator = self._inference.estimator(times, ratios)
        step = max(1, _BLOCK_NUMBERS // variance.size)

        def squares(directions: Directions, number: int) -> np.ndarray:
            fields, total = directions.block(number), np.zeros_like(variance)
            for first in range(0, len(fields), step):
                stop_if_cancelled()
                some = fields[first : first + step]
                shifts = np.empty((len(times), len(some), *variance.shape[1:]))
                estimator.apply(Batch(some, 2, "the gaps' covariance"), shifts, 1)
                total += np.einsum("tm...,tm...->t...", shifts, shifts)
            return directions.weight * total

        def from_gaps(gaps: Gaps) -> np.ndarray:
            spread, total = gaps.spread(tolerance, workers), np.zeros_like(variance)
            if spread.root is not None:
                tile(self._inference.variance_of_mean(times, ratios, spread.root), total, len(fine))
            for directions in spread.directions:
                for part in workers.in_order(
                    functools.partial(squares, directions), directions.blocks, "error bars"
                ):
                    total += part
            return np.maximum(total, 0.0)

        return variance + self._solver(times, ratios).use(from_gaps, workers)

    def sample(
        self, times: np.ndarray, ratios: Ratios, seed: int, window: Any, out: np.ndarray, workers: Workers
    ) -> None:
        """Fill out[time, sample, member, C, *cells] with the cells at the index `window`.

        Each is a draw from the prior, moved by the mean of what its own data lack of the real ones.
        """
        prior, (samples, members) = self._inference.trajectories(times, ratios), out.shape[1:3]
        solver = self._solver(times, ratios)
        width = min(members, max(1, _BLOCK_NUMBERS // prior.numbers))
        height = max(
            8 if self._has_gaps and prior.numbers < 2**22 else 1, _BLOCK_NUMBERS // (prior.numbers * width)
        )
        quiet = Workers(workers.threads, False)
        with reporter(workers.progress, samples * members, "samples") as report:
            for first, member in itertools.product(range(0, samples, height), range(0, members, width)):
                block = out[:, first : first + height, member : member + width]
                rows = range(first, first + block.shape[1])
                in_batch = range(self._group.first + member, self._group.first + member + block.shape[2])
                fields, data = prior.draw(seed, rows, in_batch, workers.threads)
                lack = (
                    np.tile(self._group.values[member : member + width], (len(rows), 1, 1))
                    - data[:, self._group.channels]
                )
                solver.fill(lack, quiet)
                shift = np.empty(fields.shape)
                self._estimate(lack, times, ratios, shift, workers.threads)
                block[...] = (fields + shift)[window].reshape(block.shape)
                report(len(lack))

    def log_evidence(self, workers: Workers) -> np.ndarray:
        """The log density of each member's observed values, on the set of data that are possible."""
        evidence = np.full(len(self._group.values), self._inference.log_normalisation())
        if self._has_gaps:
            evidence += self._gaps.use(lambda gaps: gaps.log_volume(workers), workers)
        for members in self._density.blocks(len(evidence)):
            evidence[members] -= self._density.misfits(self._group.values[members]).sum(axis=1) / 2
        return evidence
