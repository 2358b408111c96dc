"""Block means."""

import numpy as np

from .._simd.compiling import kernel


@kernel
def block_means(field: np.ndarray, out: np.ndarray) -> None:
    """Average field[m, i, j, k] onto the coarser out[m], summing in float64."""
    members, n0, n1, n2 = out.shape
    r0, r1, r2 = field.shape[1] // n0, field.shape[2] // n1, field.shape[3] // n2
    share = 1 / (r0 * r1 * r2)
    for m in range(members):
        for i in range(n0):
            for j in range(n1):
                for k in range(n2):
                    total = 0.0
                    for p in range(i * r0, (i + 1) * r0):
                        for q in range(j * r1, (j + 1) * r1):
                            row = field[m, p, q, k * r2 :]
                            for s in range(r2):
                                total += row[s]
                    out[m, i, j, k] = total * share
