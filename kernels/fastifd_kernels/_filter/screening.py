"""A glance at whether a field is much larger or rougher than its prior allows."""

import math

import numpy as np

from .._simd.compiling import kernel

STENCIL = 5  # cells in a row
ORDERS = (0, 1, 4)  # of the differences that are measured
CALM = 16.0  # times the expected mean square


@kernel
def excess_signature(values: np.ndarray, stencils: np.ndarray, expected: np.ndarray) -> int:
    """Zero if no mean square is CALM times the expected one. Else a hash of the excesses, to a factor of two.

    stencils[line, :, STENCIL] are indices into the flat `values`. expected[line] holds the prior's mean, and
    then its mean square of the difference of each of the ORDERS.
    """
    signature = 0
    for line in range(len(stencils)):
        size = slope = wiggle = 0.0
        for cells in stencils[line]:
            a, b, c = np.float64(values[cells[0]]), np.float64(values[cells[1]]), np.float64(values[cells[2]])
            d, e = np.float64(values[cells[3]]), np.float64(values[cells[4]])
            size += (c - expected[line, 0]) ** 2
            slope += (b - a) ** 2 + (c - b) ** 2 + (d - c) ** 2 + (e - d) ** 2
            wiggle += (a - 4 * b + 6 * c - 4 * d + e) ** 2
        for order, total in enumerate((size, slope / 4, wiggle)):
            allowed = CALM * stencils.shape[1] * expected[line, 1 + order]
            level = math.frexp(total / allowed)[1] if total > allowed else 0
            signature = signature * 2053 + level
    return signature
