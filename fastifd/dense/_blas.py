"""The large products of a filter's step, all in SciPy's BLAS.

NumPy's wheel has a BLAS of its own, and only SciPy's has the pivoted Cholesky factor. Each one's threads
spin after a call, so a loop that takes turns between the two runs several times slower.
"""

import numpy as np
from scipy.linalg import blas


def _transposed(matrix: np.ndarray) -> tuple[np.ndarray, bool]:
    """The transpose for Fortran, without a copy: an array, and whether BLAS must still transpose it."""
    return (matrix, True) if matrix.flags.f_contiguous else (matrix.T, False)


def times(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """left @ right, for matrices."""
    if not left.size or not right.size:
        return left @ right
    (first, turn_first), (second, turn_second) = _transposed(right), _transposed(left)
    out = np.empty((len(left), right.shape[1]))  # SciPy would fill its own with zeros first
    return blas.dgemm(1.0, first, second, 0.0, out.T, turn_first, turn_second, True).T


def upper_gram(root: np.ndarray) -> np.ndarray:
    """The upper triangle of root @ root.T, with anything below it."""
    if not root.size:
        return np.zeros((len(root), len(root)))
    array, is_turned = _transposed(root)
    out = np.empty((len(root), len(root)))
    return blas.dsyrk(1.0, array, c=out.T, trans=not is_turned, lower=True, overwrite_c=True).T
