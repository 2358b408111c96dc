"""From a covariance to its root, by a pivoted Cholesky factor."""

import numpy as np

from .._simd.compiling import kernel
from .._simd.tracing import LANES, Memory, lane_numbers, loop, traced, transpose, where
from .blas import pivoted_cholesky

_PIVOT_ERROR = 8 * np.finfo(float).eps  # per unknown


@kernel
def _to_correlations(covariance: np.ndarray, std: np.ndarray) -> None:
    """Scale the upper triangle to unit variances, in place. What has no variance gets zeros."""
    size = len(std)
    scale = np.empty(size)
    for i in range(size):
        is_positive = covariance[i, i] > 0
        std[i] = np.sqrt(covariance[i, i]) if is_positive else 0.0
        scale[i] = std[i] if is_positive else np.inf
    for i in range(size):
        row, scales, own = covariance[i, i:size], scale[i:], scale[i]
        for j in range(len(row)):
            row[j] = row[j] / own / scales[j]


@traced
def _to_root(upper: Memory, order: Memory, std: Memory, root: Memory) -> None:
    """Row order[j] of the zeroed root gets column j of the factor's triangle, times its std."""
    size, stride = upper.shape
    whole = size & -LANES
    for j in loop(whole, LANES):
        rows = [root + order[j + lane] * size for lane in range(LANES)]
        factors = [std[order[j + lane]] for lane in range(LANES)]
        for i in loop(j + LANES, LANES):
            columns = transpose([upper.load((i + lane) * stride + j) for lane in range(LANES)])
            for lane in range(LANES):
                is_in_triangle = lane_numbers(LANES) + i < j + lane + 1
                rows[lane][i] = where(is_in_triangle, columns[lane] * factors[lane], 0.0)
    for extra in loop(size - whole):
        j = whole + extra
        for i in loop(j + 1):
            root[order[j] * size + i] = upper[i * stride + j] * std[order[j]]


@kernel
def factor_upper(covariance: np.ndarray, out: np.ndarray) -> int:
    """Put a root into the first columns of the square `out`, and return how many it takes.

    `covariance` is positive semi-definite up to round-off. Only its upper triangle is read, and overwritten.
    """
    size = len(out)
    if size == 0:
        return 0
    std, order = np.empty(size), np.empty(size, np.int64)
    # Scaling to unit variances keeps the rank independent of the units of each unknown.
    _to_correlations(covariance, std)
    rank = pivoted_cholesky(covariance, _PIVOT_ERROR * size, order)
    out.ravel()[:] = 0.0
    _to_root(covariance, order, std, out)
    return rank
