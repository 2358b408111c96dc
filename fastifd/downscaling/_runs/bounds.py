"""Keep fine cells within bounds, and each coarse cell's average as it is."""

import math
from typing import NamedTuple

import numpy as np

from .._maps.coarse_and_fine import Ratios, averaged, split, spread


def _by_cell(fine: np.ndarray, ratios: Ratios) -> np.ndarray:
    """A view, as (..., *coarse cells, *places in one)."""
    return np.moveaxis(split(fine, ratios), range(1 - 2 * len(ratios), 0, 2), range(-len(ratios), 0))


def nearest_within(values: np.ndarray, weights: np.ndarray, minimum: float, maximum: float) -> np.ndarray:
    """The rows that are nearest to values[row, :], lie within the bounds, and have the same weighted sum.

    They are clip(values − level), with one level for each row. Each round moves the free values by one
    amount, and pins those on the side that is exceeded by more, as they stay there (Bitran and Hax).
    """
    values, free_weights = values.copy(), weights.copy()
    rows = np.arange(len(values))
    while len(rows):
        some, free = values[rows], free_weights[rows]
        excess = some - some.clip(minimum, maximum)
        side = np.where((free * excess).sum(axis=1, keepdims=True) > 0, 1.0, -1.0)
        is_pinned = side * excess > 0
        surplus = (free * excess * is_pinned).sum(axis=1, keepdims=True)
        free[is_pinned] = 0
        room = free.sum(axis=1, keepdims=True)
        moved = some + (free > 0) * surplus / np.where(room > 0, room, np.inf)
        values[rows], free_weights[rows] = np.where(is_pinned, some.clip(minimum, maximum), moved), free
        rows = rows[excess.any(axis=1)]
    return values


class Constraints(NamedTuple):
    """What each result obeys. `weights` are those of the fine cells, and average to 1 in each coarse one."""

    ratios: Ratios
    minimum: float
    maximum: float
    weights: np.ndarray | None

    @property
    def has_bounds(self) -> bool:
        return self.minimum > -math.inf or self.maximum < math.inf

    def impose(self, fine: np.ndarray, exact: np.ndarray | None) -> None:
        """Change the C-contiguous fine[member, *fine cells] as little as possible, in place.

        Its plain averages become the weighted ones. exact[member, *cells] are the data, unless noisy.
        """
        ratios, ndim = self.ratios, len(self.ratios)
        if self.weights is not None:
            split(fine, ratios)[...] += spread(averaged(fine * (1 - self.weights), ratios), ndim)
        if not self.has_bounds:
            return
        by_cell = _by_cell(fine, ratios)
        is_outside = averaged(1.0 * ((fine < self.minimum) | (fine > self.maximum)), ratios) > 0
        weights = _by_cell(np.ones(fine.shape[1:]) if self.weights is None else self.weights, ratios)
        rows, shares = (
            some[is_outside].reshape(-1, math.prod(ratios)) for some in np.broadcast_arrays(by_cell, weights)
        )
        by_cell[is_outside] = nearest_within(rows, shares, self.minimum, self.maximum).reshape(-1, *ratios)
        if exact is not None:  # to the last bit, as a dry cell should be
            by_cell[exact <= self.minimum], by_cell[exact >= self.maximum] = self.minimum, self.maximum

    def cap(self, std: np.ndarray, exact: np.ndarray) -> None:
        """Lower std[member, *fine cells] in place, to the most that the bounds leave room for."""
        above, below = np.maximum(exact - self.minimum, 0.0), np.maximum(self.maximum - exact, 0.0)
        # One fine cell holds all that the coarse one has to spare, or each lies at one of two bounds.
        with np.errstate(invalid="ignore"):
            widest = np.fmin(
                np.minimum(above, below) * math.sqrt(math.prod(self.ratios) - 1), np.sqrt(above * below)
            )
        by_cell = split(std, self.ratios)
        np.fmin(by_cell, spread(widest, len(self.ratios)), out=by_cell)
