"""Small patches of a field, whose joint density is exact and cheap whatever the gaps and the edges.

A patch is a block of neighbouring cells, or of every 4th or 16th, which sees the long scales. Only the
differences from its first value count, so the field's mean does not matter.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...priors import Matern
from .cell_covariances import cell_covariances

_SIDE = {1: 32, 2: 8, 3: 4}  # cells along each axis, by dimension
_STRIDES = (1, 4, 16)
JITTER = 1e-13  # of the variance: the round-off of the covariances


class Stencil:
    """The cells of a patch. Those at even positions come first, so that they predict the others."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape, self.sides = shape, tuple(min(n, _SIDE[len(shape)]) for n in shape)
        positions = np.indices(self.sides).reshape(len(shape), -1)
        is_odd = (positions % 2).sum(axis=0) > 0
        self.order = np.argsort(is_odd, kind="stable")
        self._positions, self.is_odd = positions[:, self.order], is_odd[self.order]
        distances = np.abs(self._positions[:, :, None] - self._positions[:, None])
        self.lags = np.ravel_multi_index(tuple(distances), self.sides)  # [cell, cell], into a table
        widest = [max(1, (n - 1) // max(1, side - 1)) for n, side in zip(shape, self.sides, strict=True)]
        self.strides = np.unique(np.minimum.outer(_STRIDES, widest), axis=0)  # [level, axis]
        self._distances = [
            tuple(tuple(range(0, stride * side, stride)) for stride in along)
            for along, side in zip(self.strides.T.tolist(), self.sides, strict=True)
        ]

    def blocks(self, patches: np.ndarray) -> np.ndarray:
        """From patches[..., cell] to [..., *sides]."""
        return patches[..., np.argsort(self.order)].reshape(*patches.shape[:-1], *self.sides)

    def cells(self, level: int, most: int) -> np.ndarray:
        """[patch, cell], as flat indices. The patches cover the field, or `most` of them spread over it.

        Those of neighbouring cells overlap by half, so that no line of the field lies only between two.
        """
        strides, overlap = self.strides[level], 1 if level else 2
        spans = (np.array(self.sides) - 1) * strides + 1
        starts = [
            np.linspace(0, n - span, 1 - (overlap * (span - n)) // (span + stride - 1)).astype(int)
            for n, span, stride in zip(self._shape, spans, strides, strict=True)
        ]
        corners = np.ravel_multi_index(np.ix_(*starts), self._shape).ravel()
        offsets = np.ravel_multi_index(tuple(self._positions * strides[:, None]), self._shape)
        return corners[spread_evenly(len(corners), most), None] + offsets

    def tables(self, prior: Matern, spacings: tuple[float, ...] | float = 1.0) -> np.ndarray:
        """[level, lag]: the covariances of the cells."""
        lengths = (np.atleast_1d(prior.length) / spacings).tolist()
        tables = cell_covariances(prior.smoothness, lengths, self._distances).reshape(len(self.strides), -1)
        tables[:, 0] *= 1 + JITTER
        return np.multiply(prior.variance, tables)


@functools.lru_cache(maxsize=8)
def stencil_for(shape: tuple[int, ...]) -> Stencil:
    return Stencil(shape)


def spread_evenly(count: int, most: int) -> np.ndarray:
    """Up to `most` of range(count). Steps of the golden ratio fall in with no season and no row's length."""
    if count <= most:
        return np.arange(count)
    return np.unique((np.arange(most) * (math.sqrt(5) - 1) / 2 % 1 * count).astype(int))


class Patterns(NamedTuple):
    """Patterns of gaps in a patch. Each lists its observed cells first, and all are cut to one length."""

    cells: np.ndarray  # [pattern, :], as numbers in the stencil
    is_used: np.ndarray  # [pattern, difference]
    lags: np.ndarray  # [pattern, :, :]

    @classmethod
    def of(cls, missing: np.ndarray, stencil: Stencil) -> "Patterns":
        counts = np.count_nonzero(~missing, axis=1)
        cells = np.argsort(missing, axis=1, kind="stable")[:, : counts.max()]
        is_used = np.arange(1, counts.max()) < counts[:, None]
        return cls(cells, is_used, stencil.lags[cells[:, :, None], cells[:, None]])

    def differences(self, patches: np.ndarray, pattern: np.ndarray) -> np.ndarray:
        """Of patches[..., patch, cell] from their first observed value, given each one's pattern."""
        values = patches[..., np.arange(len(pattern))[:, None], self.cells[pattern]]
        return np.where(self.is_used[pattern], values[..., 1:] - values[..., :1], 0.0)

    def among_differences(self, table: np.ndarray) -> np.ndarray:
        """Their covariances, from those of the cells by lag. Unused rows and columns are zero."""
        drops = (table[0] - table).take(self.lags)
        matrices = drops[:, 1:, :1] + drops[:, :1, 1:]
        matrices -= drops[:, 1:, 1:]
        matrices[~self.is_used] = matrices.swapaxes(1, 2)[~self.is_used] = 0.0
        return matrices

    def factors(self, matrices: np.ndarray) -> np.ndarray:
        """Cholesky's, of matrices among the differences. An unused difference gets a 1, in place."""
        np.einsum("paa->pa", matrices)[~self.is_used] = 1.0
        return np.linalg.cholesky(matrices)

    def whitening(self, table: np.ndarray) -> np.ndarray:
        """Lower triangles that take each difference to its error when predicted from the earlier ones."""
        from scipy.linalg.lapack import dtrtri

        factors = self.factors(self.among_differences(table))
        return np.array([dtrtri(factor, lower=True)[0] for factor in factors])


def commonest_patterns(missing: np.ndarray, budget: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The patterns in missing[patch, cell] that hold the most values, their patches, and each one's pattern.

    The patterns' matrices have at most `budget` entries together.
    """
    packed = np.ascontiguousarray(np.packbits(missing, axis=1))
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, first, pattern, copies = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
    differences = np.count_nonzero(~missing[first], axis=1) - 1
    best = np.argsort(-copies * differences, kind="stable")[: np.count_nonzero(differences > 0)]
    best = best[: max(1, budget // int(differences.max(initial=1)) ** 2)]
    rank = np.full(len(first), -1)
    rank[best] = np.arange(len(best))
    patches = np.flatnonzero(rank[pattern] >= 0)
    return missing[first[best]], patches, rank[pattern[patches]]
