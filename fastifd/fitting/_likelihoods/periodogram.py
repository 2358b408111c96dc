"""The evidence of one whole snapshot under a separable prior. Only the power in each mode matters."""

import functools
import math
from typing import Any

import numpy as np

from ..._linear.engine import fourier
from ...posterior._history import Group
from .._coordinates import Trial
from .problem import Problem
from .terms import Terms, joined

_BLOCK_NUMBERS = 2**20  # transformed at a time
_BINS_PER_OCTAVE = {1: 32, 2: 6, 3: 3}  # by dimension
_FEW_MODES = 2**12  # so few need no bins


def _folded(values: np.ndarray, cells: tuple[int, ...]) -> np.ndarray:
    """Add the modes −k to +k along all axes of values[C, *table] but the last, which has none."""
    for axis, n in enumerate(cells[:-1], 1):
        along = np.moveaxis(values, axis, 0)
        positive = along[: n // 2 + 1].copy()
        positive[1 : (n + 1) // 2] += along[: n // 2 : -1]
        values = np.moveaxis(positive, 0, axis)
    return values


def _bin_starts(modes: int, per_octave: int) -> np.ndarray:
    """Bins that widen with the wavenumber. Modes 0 and Nyquist stay alone."""
    starts = np.floor(2 ** np.arange(0, math.log2(modes), 1 / per_octave)).astype(int)
    return np.union1d(starts, [0, modes - 1])


class PeriodogramEvidence:
    """`exact` takes every mode. `rough` takes bins of them, and is many times as fast."""

    def __init__(self, problem: Problem, group: Group) -> None:
        self._problem, self._members = problem, len(group.values)
        images, box = problem.assumed.images.of_channels(group.channels), problem.assumed.box
        self._channels, self._images = group.channels, images
        self._averages = group.values.mean(axis=2, dtype=float)
        power = np.zeros(1)
        step = max(1, _BLOCK_NUMBERS // (len(group.channels) * box.size))
        for first in range(0, self._members, step):
            modes = images.spectra(group.values[first : first + step])
            power = power + np.vecdot(modes, modes).real

        # How many real numbers each mode holds, and the sum of their squares, as [C, *modes from 0 on].
        table = (len(group.channels), *fourier.table_shape(box.shape))
        copies = fourier.multiplicity(box)[:, None]
        counts = _folded(
            (copies * images.share() * (self._members / images.count)).T.reshape(table), box.shape
        )
        squares = _folded((copies * power).T.reshape(table), box.shape)
        self._origin: Any = (slice(None), *[0] * box.ndim)
        self._has_mean = counts[self._origin] > 0
        counts[self._origin] = squares[self._origin] = 0  # mode 0 depends on the mean, and is added apart
        fractions = [np.arange(n // 2 + 1) / n for n in box.shape]
        self.exact = self.rough = functools.partial(self._terms, fractions, counts, squares)
        if counts[0].size > _FEW_MODES:
            for axis, along in enumerate(list(fractions)):
                starts = _bin_starts(len(along), _BINS_PER_OCTAVE[box.ndim])
                middles = np.add.reduceat(along, starts) / np.diff(starts, append=len(along))
                fractions = [middles if other == axis else some for other, some in enumerate(fractions)]
                counts, squares = (np.add.reduceat(some, starts, axis + 1) for some in (counts, squares))
            self.rough = functools.partial(self._terms, fractions, counts, squares)

    def _terms(
        self,
        fractions: list[np.ndarray],
        counts: np.ndarray,
        squares: np.ndarray,
        trial: Trial,
        nugget: float = 0.0,
    ) -> Terms:
        problem, images = self._problem, self._images
        variances = problem.variances(trial, images.box, fractions, nugget)[self._channels]
        of_waves = Terms.of(np.sqrt(squares / variances), np.log(images.box.size * variances), counts)

        mean, flat = problem.uniform_channels(trial)
        is_flat = flat[self._channels].any(axis=1) & self._has_mean
        is_random = self._has_mean & ~is_flat
        of_mean = np.where(is_random, variances[self._origin], 1.0)
        deviations = np.where(is_random, self._averages - mean[self._channels], 0.0)
        residuals = deviations / np.sqrt(images.count * of_mean)
        of_means = Terms.of(residuals, np.log(images.box.size * of_mean), self._members * is_random)
        terms = joined([of_waves, of_means])
        from_flat_means = self._members * is_flat.sum() * math.log(images.grid.size)
        return terms._replace(log_determinant=terms.log_determinant + from_flat_means)
