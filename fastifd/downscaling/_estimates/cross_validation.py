"""Check a field's error bars by predicting cells that are left out."""

import math

import numpy as np

from ...fitting._likelihoods.stencils import Patterns, commonest_patterns, stencil_for
from ...grid import Grid
from ...priors import Matern

_MOST_PATCHES, _BUDGET = 64, 2**18
_SURE = 3.0  # standard errors


class LeftOutCells:
    """Keep every second cell along each axis, and predict the others. For one pattern of gaps.

    Error bars are scaled to the finest detail that the data show, and the prior extrapolates from there.
    This tries the same one scale up: the scale comes from the cells that are kept.
    """

    def __init__(self, prior: Matern, grid: Grid, noise_variance: float, missing: np.ndarray) -> None:
        stencil = stencil_for(missing.shape)
        cells = stencil.cells(0, _MOST_PATCHES)
        gaps, patches, self._pattern = commonest_patterns(missing.ravel()[cells], _BUDGET)
        self._cells = cells[patches]
        if not len(patches):
            return
        self._patterns = Patterns.of(gaps, stencil)
        table = stencil.tables(prior, grid.spacings)[0]
        table[0] += noise_variance
        self._whitening = self._patterns.whitening(table)[self._pattern]
        is_used, is_odd = self._patterns.is_used, stencil.is_odd[self._patterns.cells[:, 1:]]
        self._kinds = np.array(
            [(is_used & kind)[self._pattern].ravel() for kind in (is_odd, ~is_odd)], float
        ).T

    def error_over_std(self, fields: np.ndarray) -> np.ndarray:
        """For each of fields[member, *cells], and as near to 1 as chance allows."""
        if not len(self._cells):
            return np.ones(len(fields))
        differences = self._patterns.differences(
            fields.reshape(len(fields), -1)[:, self._cells], self._pattern
        )
        errors = (self._whitening @ np.nan_to_num(differences).transpose(1, 2, 0)).reshape(-1, len(fields)).T
        squares = np.square(
            errors / np.maximum(np.abs(errors).max(axis=1, keepdims=True), np.finfo(float).tiny)
        )
        sums, counts = squares @ self._kinds, self._kinds.sum(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            left_out, kept = np.log(sums / counts).T / 2
            # A few large errors make a sum as uncertain as if it had no other terms.
            variances = np.maximum(squares**2 @ self._kinds / sums**2 - 1 / counts, 2 / counts)
            chance = _SURE * np.sqrt(variances.sum(axis=1)) / 2
            beyond_chance = left_out - kept - np.clip(left_out - kept, -chance, chance)
        return np.exp(np.where(np.isfinite(beyond_chance), beyond_chance, 0.0))


def is_off_by(ratios: np.ndarray, factor: float) -> np.ndarray:
    return np.abs(np.log(ratios)) > math.log(factor)
