"""Before and after a pivoted Cholesky factorisation, each in one pass over a triangle."""

import numpy as np

from .._simd.compiling import kernel

_BLOCK = 16  # rows that are transposed together


@kernel
def add_upper(matrix: np.ndarray, other: np.ndarray) -> None:
    """Add the upper triangle of `other` to that of `matrix`."""
    for i in range(np.uint64(len(matrix))):
        for j in range(i, np.uint64(len(matrix))):
            matrix[i, j] += other[i, j]


@kernel
def to_correlations(covariance: np.ndarray, std: np.ndarray) -> None:
    """Scale the upper triangle to unit variances, in place. What has no variance gets zeros."""
    scale = np.empty(len(std))
    for i in range(len(std)):
        is_positive = covariance[i, i] > 0
        std[i] = np.sqrt(covariance[i, i]) if is_positive else 0.0
        scale[i] = std[i] if is_positive else np.inf
    for i in range(len(std)):
        row, scales, own = covariance[i, i:], scale[i:], scale[i]
        for j in range(len(row)):
            row[j] = row[j] / own / scales[j]


@kernel
def to_root(upper: np.ndarray, pivots: np.ndarray, std: np.ndarray, root: np.ndarray) -> None:
    """Row pivots[j] − 1 of the zeroed root gets column j of the factor's triangle, times its std."""
    size, rank = root.shape
    for first in range(0, rank, _BLOCK):
        for j in range(first, size):
            row, factor = root[pivots[j] - 1], std[pivots[j] - 1]
            for i in range(np.uint64(first), np.uint64(min(first + _BLOCK, rank, j + 1))):
                row[i] = upper[i, j] * factor
