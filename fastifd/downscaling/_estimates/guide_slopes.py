"""How much of each guide's detail a field shares, judged by their curvatures on the coarse cells.

The guides are first made orthonormal, each against the earlier ones. A field's slope on each is found over
the whole map, and then its departures from that within a few cells. Both are shrunk by as much as chance
could explain, so that a useless guide gets no weight.
"""

import math
from typing import NamedTuple

import numpy as np

from ...grid import Grid
from .._maps.coarse_and_fine import curvatures, smoothed

_NEW = 1e-6  # of a guide's curvature; one that adds less to the earlier guides is left out
_CORRELATED = 2.0  # neighbouring curvatures are alike, which raises the variance of their sums so much
# In variances; a smaller square of a slope counts as zero. The bar is high where a false one would do harm.
_CHANCE, _WARY_CHANCE = 2.0, 14.0
_HARM = 1e-3  # of the field's squared curvature, as detail. A field's own detail has some ten times that
_LOCAL_CHANCE = 4.0  # standard errors; the same for the scatter of local slopes
_WIDTH = 2.0  # cells, of the Gaussian for local slopes


class Slopes(NamedTuple):
    """Of fields on the orthonormal guides."""

    overall: np.ndarray  # [member, guide]
    local: np.ndarray  # [member, guide, *cells], with `overall` in it
    variances: np.ndarray  # of those
    explained: np.ndarray  # [member, guide]: the share of the curvature's square that each removes in turn
    residuals: np.ndarray  # [member, axis, *cells]: the curvature that is left


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """Zero where there is nothing to divide by."""
    return top / np.where(bottom > 0, bottom, np.inf)


def _wariness(noise: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """From 0 to 1, as a slope that is mere noise would lend more detail. That of `limit` lends the most."""
    return _ratio(noise, noise + _HARM * limit)


class Regression:
    """On guides[guide, *cells], for fields with one pattern of gaps.

    The orthonormal guides are `mixing` @ guides.
    """

    def __init__(self, guides: np.ndarray, missing: np.ndarray, grid: Grid) -> None:
        self._grid, self.is_known = grid, ~np.isnan(curvatures(np.where(missing, np.nan, 0.0), grid))
        known = np.nan_to_num(curvatures(guides, grid)) * self.is_known
        rows = known.reshape(len(guides), self.is_known.size)
        rounding = 1e-7 * np.fmax.reduce(np.abs(guides).reshape(len(guides), grid.size), axis=1, initial=0.0)
        self.mixing, self._basis = np.eye(len(guides)), rows.copy()
        for i, row in enumerate(self._basis):
            for _ in range(2):  # the second pass removes the round-off of the first
                shared = self._basis[:i] @ row
                row -= shared @ self._basis[:i]
                self.mixing[i] -= shared @ self.mixing[:i]
            size = np.linalg.norm(row)
            is_new = size > _NEW * np.linalg.norm(rows[i]) and np.abs(row).max() > rounding[i]
            row *= is_new / (size or 1.0)
            self.mixing[i] *= is_new / (size or 1.0)
        self._from_plain = rows @ self._basis.T

    def _sum(self, values: np.ndarray, width: float) -> np.ndarray:
        """Over the axes, and over the cells nearby."""
        return smoothed(values.sum(axis=-self._grid.ndim - 1), self._grid, width)

    def _overall(
        self, rows: np.ndarray, usual: np.ndarray, limits: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The slopes [member, guide] and their variances."""
        found = rows @ self._basis.T
        squares = np.square(rows - found @ self._basis)
        spare = np.count_nonzero(self.is_known) - np.count_nonzero(self._basis.any(axis=1))
        # A guide that is rough where the field is, fits it by chance more easily.
        noise = np.maximum(
            squares @ np.square(self._basis).T, squares.sum(axis=1, keepdims=True) / max(spare, 1)
        )
        noise = _CORRELATED * noise + (spare < 2) * np.square(found)
        departure = found - usual
        largest = limits * np.square(rows).sum(axis=1, keepdims=True)
        chance = _CHANCE + (_WARY_CHANCE - _CHANCE) * _wariness(noise, largest)
        scatter = np.clip(departure**2 - chance * noise, 0.0, largest)
        trust = _ratio(scatter, scatter + noise)
        return usual + trust * departure, trust * noise

    def _local(
        self, guide: np.ndarray, residuals: np.ndarray, limit: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The departures [member, *cells] from one guide's overall slope, and their variances."""
        ndim, products = self._grid.ndim, guide * residuals
        found, weight = self._sum(products, _WIDTH), self._sum(guide**2, _WIDTH)
        # The square of a Gaussian is a narrower one.
        noise = (
            _CORRELATED
            * self._sum(products**2, _WIDTH / math.sqrt(2))
            / math.sqrt(4 * math.pi * _WIDTH**2) ** ndim
        )
        cells = tuple(range(-ndim, 0))
        # Sums over cells are noisier than if they were independent, by the area that each one pools.
        pooled, total = math.sqrt(2 * math.pi * _WIDTH**2) ** ndim, np.square(weight).sum()
        by_chance = _ratio(np.sqrt(2 * pooled * np.square(noise).sum(axis=cells)), total)
        scatter = _ratio((found**2 - noise).sum(axis=cells), total)
        scatter = (scatter - _LOCAL_CHANCE * _wariness(by_chance, limit) * by_chance).clip(0.0, limit)
        scatter = scatter.reshape(-1, *[1] * ndim)
        gain = _ratio(scatter * weight, scatter * weight**2 + noise)
        return gain * found, scatter * (1 - gain * weight).clip(0.0, None)

    def slopes(self, fields: np.ndarray, usual: np.ndarray, detail: np.ndarray) -> Slopes:
        """`usual` are slopes on the plain guides, to shrink towards.

        `detail` is the mean square of each orthonormal guide inside the cells. No guide is expected to lend
        much more than the field's own curvature, however little of it shows on the coarse cells.
        """
        ndim, shape = self._grid.ndim, self.is_known.shape
        rows = np.nan_to_num(curvatures(fields, self._grid)).reshape(len(fields), -1)
        limits = _ratio(np.ones(1), detail * np.count_nonzero(self.is_known))
        overall, variance = self._overall(rows, usual @ self._from_plain, limits)
        total, removed = np.square(rows).sum(axis=1), overall * (2 * rows @ self._basis.T - overall)
        residuals, within = (rows - overall @ self._basis).reshape(-1, *shape), tuple(range(1, ndim + 2))
        local, variances = (np.add.outer(some, np.zeros(shape[1:])) for some in (overall, variance))
        for i, guide in enumerate(self._basis.reshape(-1, *shape)):
            departure, local_variance = self._local(guide, residuals, limits[i] * total)
            local[:, i] += departure
            variances[:, i] += local_variance
            removed[:, i] += np.square(residuals).sum(axis=within)
            residuals -= departure[:, None] * guide
            removed[:, i] -= np.square(residuals).sum(axis=within)
        return Slopes(overall, local, variances, _ratio(removed, total[:, None]), residuals)
