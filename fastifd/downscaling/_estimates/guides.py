"""Fine maps that lend their detail to a field: each guide less the reconstruction of its own averages."""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._runtime.cache import recall
from ..._runtime.immutable import Immutable
from ...grid import Grid
from .._maps.coarse_and_fine import (
    Ratios,
    averaged,
    averaged_over_gaps,
    by_pattern,
    interpolated,
    smoothed,
    split,
    spread,
)
from .guide_slopes import Regression, Slopes
from .kriging import Kriging
from .outliers import stray_cells

_LEAST_COVER = 0.25  # of a field's cells, where the guides must be known for the rest to speak for it
_WIDTHS = (8.0, 1.5)  # cells, over which a guide's detail tells how large it is in a gap
_TRACE = 1e-2  # of a full neighbourhood


class Details(NamedTuple):
    """Of the orthonormal guides."""

    fine: np.ndarray  # [guide, *fine cells]
    scores: np.ndarray  # [guide, *cells]


@dataclass(frozen=True, eq=False)
class Guides(Immutable):
    """fine[guide, *fine cells] may have gaps. `usual` are the slopes on them that fields tend to have."""

    fine: np.ndarray
    usual: np.ndarray
    grid: Grid
    ratios: Ratios

    @functools.cached_property
    def _coarse(self) -> np.ndarray:
        return averaged_over_gaps(self.fine, self.ratios)

    @functools.cached_property
    def has_gaps(self) -> bool:
        return bool(np.isnan(self.fine).any())

    @functools.cached_property
    def spikes(self) -> np.ndarray:
        """The cells in which a guide stands out, so that a field may too."""
        return np.any([stray_cells(guide, self.grid) for guide in self._coarse], axis=0)

    @functools.cached_property
    def _detail_products(self) -> np.ndarray:
        """[guide, guide]: the mean product of their departures from a linear interpolation."""
        rows = np.nan_to_num(self.fine - interpolated(self._coarse, self.grid, self.ratios))
        rows = rows.reshape(len(rows), -1)
        return rows @ rows.T / rows.shape[1]

    def regression(self, missing: np.ndarray) -> Regression:
        return recall(
            self, np.packbits(missing).tobytes(), lambda: Regression(self._coarse, missing, self.grid)
        )

    def slopes(self, fields: np.ndarray, missing: np.ndarray) -> Slopes:
        regression = self.regression(missing)
        detail = np.einsum("ia,ab,ib->i", regression.mixing, self._detail_products, regression.mixing)
        return regression.slopes(fields, self.usual, detail)

    def rest(self, fields: np.ndarray, missing: np.ndarray, slopes: Slopes) -> np.ndarray:
        """What the overall slopes leave of the fields. All members have the same gaps."""
        mixing = self.regression(missing).mixing
        used = mixing.any(axis=0)
        rest = fields - np.tensordot(slopes.overall @ mixing[:, used], self._coarse[used], 1)
        is_covered = np.count_nonzero(~np.isnan(rest[0])) >= _LEAST_COVER * np.count_nonzero(~missing)
        return rest if is_covered else fields

    def details(self, kriging: Kriging, missing: np.ndarray, is_exact: bool, threads: int) -> Details:
        """The guides get the fields' gaps, so that both are reconstructed alike."""
        mixing, coarse = self.regression(missing).mixing, np.where(missing, np.nan, self._coarse)
        fine, scores = np.zeros_like(self.fine), np.zeros_like(coarse)
        if (used := mixing.any(axis=0)).any():
            smooth, scores[used] = kriging.mean_and_scores(coarse[used], threads)
            fine[used] = self.fine[used] - smooth
        if is_exact:  # where a guide is known in only a part of a cell
            offsets = averaged_over_gaps(fine, self.ratios) * ~missing
            split(fine, self.ratios)[...] -= spread(offsets, self.grid.ndim)
        fine, scores = np.nan_to_num(fine), scores * ~np.isnan(coarse)
        return Details(np.tensordot(mixing, fine, 1), np.tensordot(mixing, scores, 1))

    def _nearby(self, squares: np.ndarray, is_known: np.ndarray) -> np.ndarray:
        """The mean of the known fine `squares` around each cell. Deep in a gap, wider surroundings count."""
        found, share = averaged(squares * is_known, self.ratios), averaged(1.0 * is_known, self.ratios)
        level = found.sum() / (share.sum() or 1.0)
        for width in _WIDTHS:
            level = (smoothed(found, self.grid, width) + _TRACE * level) / (
                smoothed(share, self.grid, width) + _TRACE
            )
        return level

    def lacking_variance(self, details: Details, slopes: Slopes, missing: np.ndarray) -> np.ndarray:
        """[member, *fine cells]: that of the detail which the guides would lend but for their gaps."""
        mixing, ndim = self.regression(missing).mixing, self.grid.ndim
        used = np.flatnonzero(mixing.any(axis=0))
        plain = np.tensordot(np.linalg.inv(mixing[np.ix_(used, used)]), details.fine[used], 1)
        weights = np.einsum("mi...,ia->am...", slopes.local, mixing[:, used])
        variance = np.zeros((len(slopes.local), *self.fine.shape[1:]))
        # Guides that resemble each other have slopes that cancel, also in the gaps that they share.
        for gaps, group in by_pattern(self.fine[used]):
            lost = averaged(1.0 * gaps, self.ratios)
            if not lost[~missing].any():
                continue
            by_cell = np.zeros(weights.shape[1:])
            for a, b in itertools.combinations_with_replacement(group, 2):
                by_cell += (2 - (a == b)) * weights[a] * weights[b] * self._nearby(plain[a] * plain[b], ~gaps)
            # The known fine cells make up for what the others lack, since the average is given.
            shift = lost / np.maximum(math.prod(self.ratios) * (1 - lost), 1.0)
            share = np.where(split(gaps, self.ratios), 1.0, spread(shift, ndim))
            split(variance, self.ratios)[...] += spread(by_cell.clip(0.0, None), ndim) * share
        return variance

    def added_detail(self, details: Details, slopes: np.ndarray, is_pinned: np.ndarray) -> np.ndarray:
        """[member, *fine cells], for slopes[member, guide, *cells]. It averages to 0 in the pinned cells."""
        total = np.zeros((len(slopes), *self.fine.shape[1:]))
        for guide, detail in enumerate(details.fine):
            total += interpolated(slopes[:, guide], self.grid, self.ratios) * detail
        split(total, self.ratios)[...] -= spread(averaged(total, self.ratios) * is_pinned, self.grid.ndim)
        return total
