"""Weights that filter a walled row of n cells with no mirror image, at the cost of a periodic one.

The signal is the even cells, and then the odd ones backward, times the image's sign s. With V its modes and
f_k = exp(−iπk/2n), times i if s = −1, the cosine or sine coefficients are (Makhoul 1980)

    R_k = 2 Re f_k V_k        R_{n−k} = −2s Im f_k V_k

and the table multiplies each by a real number. A pair (Z_k, Z_{M−k}) of the packed signal gives four of them
by a real 4×4 matrix F, which is orthogonal but for a factor. So the pair's weights are Fᵀ diag(table) F.
"""

import cmath
import math

import numpy as np

from .._simd.compiling import kernel


@kernel
def _to_coefficients(pairs: np.ndarray, cells: int) -> np.ndarray:
    """F as [pair, is odd, row, column]: from Z_k and Z_{M−k} to R_k and R_{n−k}, and so for M − k."""
    matrices = np.empty((len(pairs), 2, 4, 4))
    for pair in range(len(pairs)):
        for side in range(2):
            k = pairs[pair, side]
            turn, twiddle = cmath.exp(-0.5j * math.pi * k / cells), -1j * cmath.exp(-2j * math.pi * k / cells)
            own, mirror = turn * (1 + twiddle), turn * (1 - twiddle)
            # What 2 f_k V_k gains from each part of its own Z, and of the mirror's.
            for i, gain in enumerate((own, 1j * own, mirror, -1j * mirror)):
                row, column = 2 * side, i ^ (2 * side)
                matrices[pair, 0, row, column], matrices[pair, 0, row + 1, column] = gain.real, -gain.imag
                matrices[pair, 1, row, column], matrices[pair, 1, row + 1, column] = -gain.imag, gain.real
    return matrices


@kernel
def walled_weights(
    table: np.ndarray, is_odd_before: np.ndarray, is_odd_after: np.ndarray, pairs: np.ndarray, out: np.ndarray
) -> None:
    """Fill out[time, a, 0, pair, b, ANY_MAP] from the periodic box's table[time, mode, a, b]."""
    times, modes, outputs, inputs = table.shape
    cells = modes - 1
    matrices, scale = _to_coefficients(pairs, cells), 0.5 / cells
    for t in range(times):
        for a in range(outputs):
            for pair in range(len(pairs)):
                k, m = pairs[pair, 0], pairs[pair, 1]
                for b in range(inputs):
                    before, after = int(is_odd_before[b]), int(is_odd_after[a])
                    ratio = scale * (1j if after else 1) * (-1j if before else 1)  # of the two f
                    factors = (
                        (ratio * table[t, k, a, b]).real,
                        (ratio * table[t, cells - k, a, b]).real,
                        (ratio * table[t, m, a, b]).real,
                        (ratio * table[t, cells - m, a, b]).real,
                    )
                    for row in range(4):
                        for column in range(4):
                            total = 0.0
                            for i in range(4):
                                back = matrices[pair, after, i, row] * factors[i]
                                total += back * matrices[pair, before, i, column]
                            # Each side takes its own mode first.
                            out[t, a, 0, pair, b, 4 * row + (column ^ (row & 2))] = total
