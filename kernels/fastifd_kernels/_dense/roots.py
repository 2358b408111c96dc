"""Passes over a covariance's root that NumPy would make several of."""

import numpy as np

from .._simd.compiling import kernel

# A direction whose standard deviation is below this share of its scale counts as known exactly.
CERTAIN = 1e-10


@kernel
def are_within(values: np.ndarray, limit: float) -> bool:
    """Whether each of these flat values is smaller in size than `limit`, and so no NaN."""
    is_within = True
    for i in range(len(values)):
        is_within &= abs(values[i]) < limit
    return is_within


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
