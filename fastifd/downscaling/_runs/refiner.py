"""Downscale blocks of members as the user asked, and say what is wrong with them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._inputs.arrays import first_index
from ..._labels.blocks import Describe
from ..._runtime.progress import Progress
from ..._runtime.warning import warn
from ...grid import Grid, refined
from .._estimates.cross_validation import is_off_by
from .._estimates.estimator import FEW_VALUES, Estimate, Estimator
from .._maps.coarse_and_fine import averaged, split, spread
from .bounds import Constraints

_BLOCK_NUMBERS = 2**21
_FAILING = 3.0  # times too wide or too narrow
_NEGLIGIBLE = 1e-4  # of a field's scatter; so small an error bar may be too wide


class Refiner(NamedTuple):
    """Fields are [member, *cells], with NaN in their gaps, and `numbers` count them through the batch."""

    estimator: Estimator
    constraints: Constraints
    fills_gaps: bool
    persistence: float
    valid_range: tuple[float, float]
    batch: tuple[int, ...]
    place: Describe
    circle: float = 0.0  # for directions

    @property
    def fine(self) -> Grid:
        return refined(self.estimator.grid, self.estimator.ratios)

    @property
    def block_members(self) -> int:
        return max(1, _BLOCK_NUMBERS // self.estimator.kriging.fine_size)

    def _where(self, number: int, cell: tuple[int, ...] = ()) -> str:
        index = tuple(int(i) for i in np.unravel_index(number, self.batch))
        return self.place((*index, *cell)) if cell else f"field {index} of the batch"

    def _warn_of_strays(self, fields: np.ndarray, numbers: np.ndarray, is_stray: np.ndarray) -> None:
        first = first_index(is_stray)
        others = np.count_nonzero(is_stray) - 1
        warn(
            f"the value {fields[first]:g} at {self._where(numbers[first[0]], first[1:])} is far out of line"
            + f", as are {others} more" * bool(others)
            + ". Such a cell keeps its average, but does not shape its neighbours; if the value means "
            "that it is missing, set it to NaN"
        )

    def _warn_of_results(
        self, estimate: Estimate, numbers: np.ndarray, mean: np.ndarray, std: np.ndarray
    ) -> None:
        def which(member: int) -> str:
            return self._where(numbers[estimate.members[member]]) if self.batch else "the field"

        is_failing = is_off_by(estimate.error_over_std, _FAILING)
        for member in np.flatnonzero(is_failing & (estimate.error_over_std < 1)):  # as on a plane
            is_failing[member] = np.nanmean(std[member]) > _NEGLIGIBLE * np.nanstd(mean[member])
        if is_failing.any():
            ratio = estimate.error_over_std[first := int(np.argmax(is_failing))]
            warn(
                f"the error bars of {which(first)} fail their check: where cells are left out, they are at "
                f"least {max(ratio, 1 / ratio):.2g} times too {'narrow' if ratio > 1 else 'wide'}"
            )
        is_guess = not self.estimator.is_fitted and np.count_nonzero(~estimate.missing) < FEW_VALUES
        if is_guess and self.fills_gaps and estimate.missing.any():
            warn(f"{which(0)} has too few values to tell how it varies, so its error bars say nothing")
        low, high = self.valid_range
        if math.isfinite(low) or math.isfinite(high):
            least, most = np.fmin.reduce(mean, axis=None), np.fmax.reduce(mean, axis=None)
            if least < low - 1e-6 * abs(low) or most > high + 1e-6 * abs(high):
                warn(
                    f"the result runs from {least:.6g} to {most:.6g}, and so leaves the variable's valid "
                    f"range of {low:g} to {high:g}; keep it inside with minimum= and maximum= "
                    "(--minimum, --maximum)"
                )

    def _estimates(
        self, fields: np.ndarray, numbers: np.ndarray, threads: int, progress: Progress, is_quiet: bool
    ) -> Iterator[Estimate]:
        for start in range(0, len(fields), self.block_members):
            # In float32, the round-off of a large offset would show as detail.
            some = fields[start : start + self.block_members].astype(float)
            is_stray = self.estimator.strays(some)
            if is_stray.any() and not is_quiet:
                self._warn_of_strays(some, numbers[start:], is_stray)
            for estimate in self.estimator.estimates(some, is_stray, threads, progress):
                yield estimate._replace(members=estimate.members + start)

    def _with_gaps(self, fine: np.ndarray, fields: np.ndarray) -> np.ndarray:
        if not self.fills_gaps and np.isnan(fields).any():
            split(fine, self.estimator.ratios)[...] += spread(0 * fields, self.fine.ndim)
        return fine

    def _finished(self, fine: np.ndarray, fields: np.ndarray) -> np.ndarray:
        self.constraints.impose(fine, None if self.estimator.noise_variance else fields)
        return self._with_gaps(fine, fields)

    def _blank(self, count: int, fields: np.ndarray) -> np.ndarray:
        result = np.empty((count, len(fields), *self.fine.shape), fields.dtype)
        result[:, np.isnan(fields).all(axis=tuple(range(1, fields.ndim)))] = np.nan
        return result

    def estimate(
        self,
        fields: np.ndarray,
        numbers: np.ndarray,
        threads: int,
        progress: Progress = False,
        is_quiet: bool = False,
    ) -> np.ndarray:
        """The mean and the standard deviation, as [2, member, *fine cells]."""
        result = self._blank(2, fields)
        for estimate in self._estimates(fields, numbers, threads, progress, is_quiet):
            some = fields[estimate.members]
            result[0, estimate.members] = mean = self._finished(estimate.mean, some)
            std = estimate.estimator.std(estimate, self.fills_gaps, threads, progress)
            if self.constraints.has_bounds and not self.estimator.noise_variance:
                self.constraints.cap(std, some)
            result[1, estimate.members] = self._with_gaps(std, some)
            if not is_quiet:
                self._warn_of_results(estimate, numbers, mean, std)
        return result

    def sample(
        self, fields: np.ndarray, numbers: np.ndarray, threads: int, count: int, seed: int
    ) -> np.ndarray:
        """[sample, member, *fine cells]. Each mixes a draw that the batch shares with one of its own."""

        def draws(estimate: Estimate, key: int) -> tuple[np.ndarray, np.ndarray]:
            word = int(np.random.SeedSequence([seed, key]).generate_state(1, np.uint64)[0])
            return estimate.estimator.draws(estimate.missing, count, word, threads)

        result, ratios, share = self._blank(count, fields), self.estimator.ratios, self.persistence
        for estimate in self._estimates(fields, numbers, threads, False, is_quiet=True):
            shared = draws(estimate, 0) if share else (np.zeros(()), np.zeros(()))
            for position, member in enumerate(estimate.members):
                pairs = zip(shared, draws(estimate, 1 + int(numbers[member])), strict=True)
                of_prior, of_slopes = (
                    math.sqrt(share) * old + math.sqrt(1 - share) * new for old, new in pairs
                )
                errors = estimate.estimator.errors(estimate, position, of_prior, of_slopes, threads)
                field = np.broadcast_to(fields[member], (count, *fields.shape[1:]))
                if not self.estimator.noise_variance:  # the scale varies in a cell, but its mean must stay
                    split(errors, ratios)[...] -= spread(
                        averaged(errors, ratios) * ~np.isnan(field), len(ratios)
                    )
                result[:, member] = self._finished(estimate.mean[position] + errors, field)
        return result
