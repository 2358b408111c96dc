"""Downscale blocks of members under a chosen prior."""

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np

from .._runtime.immutable import Immutable
from .._runtime.progress import Progress
from ..grid import Grid
from ..posterior import Posterior
from ..schemes import IFD
from ._margins import Margins
from ._minimum import raise_to
from ._roughness import Roughness, interpolated

_STD_TOLERANCE = 0.15  # where it is sampled; the local roughness is no better known
_BLOCK_NUMBERS = 2**21


@dataclass(frozen=True, eq=False)
class Refiner(Immutable):
    """Fields are [member, *cells], with NaN in their gaps."""

    scheme: IFD
    ratios: tuple[int, ...]
    minimum: float | None
    fills_gaps: bool

    @property
    def fine(self) -> Grid:
        return self._finer(self.scheme.grid)

    def _finer(self, grid: Grid) -> Grid:
        return grid.with_shape(tuple(np.multiply(grid.shape, self.ratios)))

    @property
    def block_members(self) -> int:
        return max(1, _BLOCK_NUMBERS // self._finer(self._margins.grid).size)

    @functools.cached_property
    def _margins(self) -> Margins:
        return Margins(self.scheme.grid)

    @functools.cached_property
    def _padded(self) -> IFD:
        return dataclasses.replace(self.scheme, grid=self._margins.grid)

    @functools.cached_property
    def _roughness(self) -> Roughness:
        return Roughness(self._padded)

    def _posterior(self, fields: np.ndarray, threads: int, progress: Progress = False) -> Posterior:
        # In float32, the round-off of a large offset would show as detail.
        return self._padded._posterior(
            self._margins.add(fields.astype(float))[:, None], None, False, threads, progress
        )

    def _repeated(self, values: np.ndarray) -> np.ndarray:
        for axis, ratio in enumerate(self.ratios, -len(self.ratios)):
            values = values.repeat(ratio, axis)
        return values

    def _scales(self, posterior: Posterior, fields: np.ndarray, threads: int) -> np.ndarray:
        """The factor on the posterior's standard deviation, on the fine cells."""
        padded = self._margins.add(fields)
        is_observed = ~np.isnan(padded)
        factor = self._roughness(np.where(is_observed, padded, posterior.mean()[:, 0]), is_observed, threads)
        return self._margins.remove(interpolated(np.sqrt(factor), self._margins.grid, self.ratios))

    def _std(self, fields: np.ndarray, threads: int, progress: Progress) -> np.ndarray:
        """The posterior's own. It depends on the gaps alone, so members with the same ones share it."""

        def for_pattern(field: np.ndarray) -> np.ndarray:
            posterior = self._posterior(0 * field[None], threads, progress)
            std = posterior.std(0.0, self._finer(posterior.grid), tolerance=_STD_TOLERANCE)
            return self._margins.remove(std[0])

        patterns = [np.packbits(np.isnan(field)).tobytes() for field in fields]
        return np.array(
            [
                self._recall(key, functools.partial(for_pattern, field))
                for key, field in zip(patterns, fields, strict=True)
            ]
        )

    def _bounded(self, fine: np.ndarray) -> np.ndarray:
        """[member, *fine cells] above the minimum."""
        if self.minimum is None:
            return fine
        fine, grid = np.ascontiguousarray(fine), self.scheme.grid
        raise_to(self.minimum, fine, grid.shape, np.maximum(grid.average(fine, threads=1), self.minimum))
        return fine

    def _finished(self, fine: np.ndarray, fields: np.ndarray, at_minimum: float | None) -> np.ndarray:
        """With NaN over the gaps, and `at_minimum` in the exact cells that have no room to vary."""
        if at_minimum is not None and not self.scheme.noise_variance:
            fine = np.where(self._repeated(fields <= self.minimum), at_minimum, fine)
        return fine if self.fills_gaps else np.where(self._repeated(np.isnan(fields)), np.nan, fine)

    def estimate(self, fields: np.ndarray, threads: int, progress: Progress = False) -> np.ndarray:
        """The mean and the standard deviation, as [2, member, *fine cells]."""
        result = np.full((2, len(fields), *self.fine.shape), np.nan, fields.dtype)
        for members in self._blocks(fields):
            some = fields[members]
            posterior = self._posterior(some, threads, progress)
            mean = self._bounded(self._margins.remove(posterior.mean(0.0, self._finer(posterior.grid))[:, 0]))
            std = self._std(some, threads, progress) * self._scales(posterior, some, threads)
            if self.minimum is not None and not self.scheme.noise_variance:
                # At most, one fine cell holds all that the coarse one has above the minimum.
                widest = np.maximum(some - self.minimum, 0.0) * math.sqrt(math.prod(self.ratios) - 1)
                std = np.fmin(std, self._repeated(widest))
            result[:, members] = self._finished(mean, some, self.minimum), self._finished(std, some, None)
        return result

    def _blocks(self, fields: np.ndarray) -> list[np.ndarray]:
        """The members that have any values, a few at a time."""
        members = np.flatnonzero(~np.isnan(fields).all(axis=tuple(range(1, fields.ndim))))
        return (
            np.split(members, range(self.block_members, len(members), self.block_members))
            if len(members)
            else []
        )

    def sample(
        self, fields: np.ndarray, numbers: np.ndarray, threads: int, count: int, seed: int
    ) -> np.ndarray:
        """[sample, member, *fine cells]. A member's number in its batch picks its random numbers."""
        result, grid = np.full((count, len(fields), *self.fine.shape), np.nan, fields.dtype), self.scheme.grid
        for member in np.concatenate([np.empty(0, int), *self._blocks(fields)]).tolist():
            field = fields[member : member + 1]
            posterior = self._posterior(field, threads)
            onto = self._finer(posterior.grid)
            own_seed = int(
                np.random.SeedSequence([seed, int(numbers[member])]).generate_state(1, np.uint64)[0]
            )
            mean = self._margins.remove(posterior.mean(0.0, onto)[:, 0])
            draws = self._margins.remove(posterior.sample(0.0, onto, count, own_seed)[:, 0, 0])
            detail = (draws - mean) * self._scales(posterior, field, threads)
            if (
                not self.scheme.noise_variance
            ):  # the scale varies within a cell, and must not move its average
                detail -= self._repeated(grid.average(detail, threads=threads) * ~np.isnan(field))
            result[:, member] = self._finished(self._bounded(mean + detail), field, self.minimum)
        return result
