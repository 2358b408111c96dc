"""Passes over a covariance's root that NumPy would make several of."""

import numpy as np

from .._simd.compiling import kernel

_LARGEST_ROOT = 1e150  # keeps the squares in the covariance finite too


@kernel
def are_in_range(mean: np.ndarray, root: np.ndarray) -> bool:
    """Whether a flat mean and root describe a Gaussian that float64 can hold."""
    is_in_range = True
    for i in range(len(mean)):
        is_in_range &= abs(mean[i]) < np.inf
    for i in range(len(root)):
        is_in_range &= abs(root[i]) < _LARGEST_ROOT
    return is_in_range


@kernel
def scale_rows(root: np.ndarray, scale: np.ndarray) -> None:
    """Divide each row by its scale. A scale of zero first becomes the largest one, or else 1."""
    largest = 0.0
    for size in scale:
        largest = max(largest, size)
    for i in range(len(root)):
        if scale[i] == 0:
            scale[i] = largest or 1.0
        row, size = root[i], scale[i]
        for j in range(len(row)):
            row[j] /= size
