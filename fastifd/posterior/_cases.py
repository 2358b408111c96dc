"""The posterior of members that share their gaps, on a grid without open axes and about a zero mean."""

import functools
import itertools
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .._covariance.assumptions import Assumptions
from .._covariance.plausibility import warn_if_unlikely
from .._engine.windows import first_cells
from .._inputs.arrays import FLOAT32, Batch
from .._runtime.progress import reporter
from .._runtime.warning import warn
from ._gaps import direct
from ._gaps.base import Directions, Effort, Gaps, NotConverged
from ._gaps.iterative import IterativeGaps, has_few_constraints
from ._gaps.precision import Precision
from ._history import Group
from ._inference import Ratios, inference_for
from ._snapshots import describe_snapshots

Result = TypeVar("Result")
_QUICK_WORK = 2e9  # values × gaps²: about a second by the direct method
_JUDGED_MEMBERS = 4  # whose plausibility is checked; each costs a transform
_BLOCK_NUMBERS = 2**21
# Snapshots that disagree by less, relative to their size, may owe it to a simulation's round-off.
_CONFLICT_IN_FLOAT32, _CONFLICT_IN_FLOAT64 = 1e-4, 1e-5


class Cases:
    """It fills the gaps of `group.values` in place."""

    def __init__(self, assumed: Assumptions, times: np.ndarray, group: Group, effort: Effort) -> None:
        self._group, self._values, self._has_gaps = group, group.values, bool(group.missing.any())
        observed = np.maximum(1, group.missing.shape[1] - np.count_nonzero(group.missing, axis=1))
        squares = group.moments[..., 1].max(axis=0, initial=0.0) / observed
        snapshots = describe_snapshots(assumed, times, group.channels, group.values.dtype, squares)
        self._inference = inference_for(assumed, snapshots, effort.threads)
        self._density, self._count = self._inference.density, int(np.count_nonzero(group.missing))
        self._is_direct = direct.work(self._density, self._count) <= _QUICK_WORK or (
            not has_few_constraints(self._density) and direct.is_affordable(self._density, self._count)
        )
        self._fill(self._values, effort)

    def _gaps(self, threads: int) -> Gaps:
        inference, density, missing = self._inference, self._density, self._group.missing

        def build() -> Gaps:
            if self._is_direct:
                return direct.DirectGaps(density, missing)
            return IterativeGaps(
                density, inference._recall("precision", lambda: Precision(density)), missing, threads
            )

        return inference._recall((np.packbits(missing).tobytes(), self._is_direct), build)

    def _with_gaps(self, use: Callable[[Gaps], Result], effort: Effort) -> Result:
        """use(gaps). If the iteration fails, the direct method takes over where it can."""
        try:
            return use(self._gaps(effort.threads))
        except NotConverged:
            if not direct.is_affordable(self._density, self._count):
                raise
        self._is_direct = True
        effort.resume()
        return use(self._gaps(effort.threads))

    def _fill(self, values: np.ndarray, effort: Effort) -> None:
        if self._has_gaps:
            self._with_gaps(lambda gaps: gaps.fill(values, effort), effort)

    def warn_of_misfit(self) -> bool:
        """Whether there was cause to."""
        group, density = self._group, self._density
        conflict = density.contradiction(group.values, group.moments, self._has_gaps)
        if conflict > (_CONFLICT_IN_FLOAT32 if group.values.dtype == FLOAT32 else _CONFLICT_IN_FLOAT64):
            warn(
                f"the snapshots contradict each other under this model, by {conflict:.1g} of their size, so "
                "this is the least-squares answer; if they are noisy, give IFD a noise_variance"
            )
            return True
        if not len(group.values):
            return False
        misfits = density.misfits(group.values[: min(_JUDGED_MEMBERS, next(density.blocks(1)).stop)])
        values, means = group.missing.size - self._count, int(density.weights.informative[0].sum())
        return warn_if_unlikely(self._inference.assumed, misfits, values, means)

    def _estimate(
        self, values: np.ndarray, times: np.ndarray, ratios: Ratios, out: np.ndarray, threads: int
    ) -> None:
        if values.shape[1]:
            self._inference.estimator(times, ratios).apply(Batch(values, 2, "data"), out, threads)
        else:
            out[...] = 0

    def mean(self, times: np.ndarray, ratios: Ratios, out: np.ndarray, threads: int) -> None:
        """Fill the C-contiguous out[time, member, C, *cells]."""
        self._estimate(self._values, times, ratios, out, threads)

    def variance(self, times: np.ndarray, ratios: Ratios, tolerance: float, effort: Effort) -> np.ndarray:
        """[time, C, *cells]: that without gaps, plus what the gaps' uncertainty does to the mean."""
        variance = self._inference.variance(times, ratios)
        if not self._has_gaps or not len(times):
            return variance
        estimator = self._inference.estimator(times, ratios)
        step = max(1, _BLOCK_NUMBERS // variance.size)

        def squares(directions: Directions, number: int) -> np.ndarray:
            fields, total = directions.block(number), np.zeros_like(variance)
            for first in range(0, len(fields), step):
                effort.check()
                some = fields[first : first + step]
                shifts = np.empty((len(times), len(some), *variance.shape[1:]))
                estimator.apply(Batch(some, 2, "the gaps' covariance"), shifts, 1)
                total += np.einsum("tm...,tm...->t...", shifts, shifts)
            return directions.weight * total

        def from_gaps(gaps: Gaps) -> np.ndarray:
            spread, total = gaps.spread(tolerance, effort), np.zeros_like(variance)
            if spread.root is not None:
                total += self._inference.variance_of_mean(times, ratios, spread.root)
            for directions in spread.directions:
                for part in effort.in_order(
                    functools.partial(squares, directions), directions.blocks, "error bars"
                ):
                    total += part
            return np.maximum(total, 0.0)

        return variance + self._with_gaps(from_gaps, effort)

    def sample(self, times: np.ndarray, ratios: Ratios, seed: int, out: np.ndarray, effort: Effort) -> None:
        """Fill out[time, sample, member, C, *cells], which may cover only the first cells of each axis.

        Each is a draw from the prior, moved by the mean of what its own data lack of the real ones.
        """
        prior, (samples, members) = self._inference.trajectories(times, ratios), out.shape[1:3]
        width = min(members, max(1, _BLOCK_NUMBERS // prior.numbers))
        height = max(
            8 if self._has_gaps and prior.numbers < 2**22 else 1, _BLOCK_NUMBERS // (prior.numbers * width)
        )
        window, quiet = first_cells(out.shape[4:]), Effort(effort.threads, False)
        with reporter(effort.progress, samples * members, "samples") as report:
            for first, member in itertools.product(range(0, samples, height), range(0, members, width)):
                block = out[:, first : first + height, member : member + width]
                rows = range(first, first + block.shape[1])
                cases = range(self._group.first + member, self._group.first + member + block.shape[2])
                fields, data = prior.draw(seed, rows, cases, effort.threads)
                lack = (
                    np.tile(self._values[member : member + width], (len(rows), 1, 1))
                    - data[:, self._group.channels]
                )
                self._fill(lack, quiet)
                shift = np.empty(fields.shape)
                self._estimate(lack, times, ratios, shift, effort.threads)
                block[...] = (fields + shift)[window].reshape(block.shape)
                report(len(lack))

    def log_evidence(self, effort: Effort) -> np.ndarray:
        """The log density of each member's observed values, on the set of data that are possible."""
        evidence = np.full(len(self._values), self._inference.log_normalisation())
        if self._has_gaps:
            evidence += self._with_gaps(lambda gaps: gaps.log_volume(effort), effort)
        for members in self._density.blocks(len(evidence)):
            evidence[members] -= self._density.misfits(self._values[members]).sum(axis=1) / 2
        return evidence
