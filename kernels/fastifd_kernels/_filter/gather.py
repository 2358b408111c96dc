"""Copy fields cell by cell, to mirror, crop or shift them."""

import numpy as np

from .._simd.compiling import kernel


@kernel
def gather_cells(
    source: np.ndarray,
    cells: tuple[np.ndarray, np.ndarray, np.ndarray],
    signs: tuple[np.ndarray, np.ndarray, np.ndarray],
    before: np.ndarray,
    after: np.ndarray,
    out: np.ndarray,
) -> None:
    """out[m, c, x, y, z] = sign (source[m, c, X[x], Y[y], Z[z]] − before[c]) + after[c].

    `cells` is (X, Y, Z), and the sign is the product of signs[axis][c, position] over the axes.
    """
    along_x, along_y, along_z = cells
    for m in range(out.shape[0]):
        for c in range(out.shape[1]):
            subtracted, added, row_signs = before[c], after[c], signs[2][c]
            for x in range(len(along_x)):
                for y in range(len(along_y)):
                    sign = signs[0][c, x] * signs[1][c, y]
                    row, target = source[m, c, along_x[x], along_y[y]], out[m, c, x, y]
                    for z in range(len(along_z)):
                        target[z] = sign * row_signs[z] * (row[np.uint64(along_z[z])] - subtracted) + added
