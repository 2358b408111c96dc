"""A Gaussian's step through time, to m* = T m + s and D* = T D Tᵀ + Cov(η)."""

import numpy as np

from .._simd.compiling import kernel
from .blas import multiply, upper_gram
from .cholesky import factor_upper

_LARGEST_VARIANCE = 1e307  # stays finite when its root is squared again


@kernel
def evolve_means(propagator: np.ndarray, offset: np.ndarray, means: np.ndarray, out: np.ndarray) -> None:
    """out[i] = T means[i] + s."""
    multiply(means, propagator.T, out)
    for mean in out:
        for j in range(len(offset)):
            mean[j] += offset[j]


@kernel
def evolve_forced_root(propagator: np.ndarray, added: np.ndarray, root: np.ndarray, out: np.ndarray) -> int:
    """Like `factor_upper`, for T S Sᵀ Tᵀ + Cov(η). It returns −1 if that overflows."""
    size = len(root)
    evolved = np.empty(root.shape)
    multiply(propagator, root, evolved)
    # Rows that lie a multiple of 256 bytes apart would compete for a few sets of the cache.
    covariance = np.empty((size, size + 8 if size % 32 == 0 else size))
    upper_gram(evolved, covariance)
    for i in range(np.uint64(size)):
        for j in range(i, np.uint64(size)):
            covariance[i, j] += added[i, j]
        if not abs(covariance[i, i]) < _LARGEST_VARIANCE:
            return -1
    return factor_upper(covariance, out)
