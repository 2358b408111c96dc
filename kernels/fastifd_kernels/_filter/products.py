"""Products of the small matrices in a table, where NumPy's per-matrix overhead would dominate."""

import numpy as np

from .._simd.compiling import kernel


@kernel
def add_products(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    """out[t, k] += left[t, k] @ right[k]."""
    times, modes, rows, inner = left.shape
    columns = right.shape[2]
    for t in range(times):
        for a in range(rows):
            for c in range(columns):
                if inner == 2:
                    for k in range(modes):
                        out[t, k, a, c] += (
                            left[t, k, a, 0] * right[k, 0, c] + left[t, k, a, 1] * right[k, 1, c]
                        )
                    continue
                for b in range(inner):
                    for k in range(modes):
                        out[t, k, a, c] += left[t, k, a, b] * right[k, b, c]


@kernel
def mix_modes(table: np.ndarray, modes: np.ndarray, out: np.ndarray) -> None:
    """out[m, a, l, k] = Σ_b table[l, a, b, k] modes[m, b, k]."""
    offsets, outputs, inputs, count = table.shape
    for start in range(0, count, 512):  # a piece that stays in cache while it is summed over b
        stop = min(start + 512, count)
        for m in range(len(modes)):
            for a in range(outputs):
                for offset in range(offsets):
                    total = out[m, a, offset, start:stop]
                    for b in range(inputs):
                        weights, source = table[offset, a, b, start:stop], modes[m, b, start:stop]
                        if b == 0:
                            for k in range(len(total)):
                                total[k] = weights[k] * source[k]
                        else:
                            for k in range(len(total)):
                                total[k] += weights[k] * source[k]
