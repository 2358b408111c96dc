"""The weights of the fused ensemble, from each alias's propagator and prior."""

import numpy as np

from .._simd.compiling import kernel


@kernel
def surprise_weights(moved: np.ndarray, root: np.ndarray, first: int, out: np.ndarray) -> None:
    """out[k, (first + t) C + a, r C + c] = ((moved[t, k, r] − moved[t, k, 0]) @ root[k, r])[a, c]."""
    times, count, ratio, size, _ = moved.shape
    for k in range(count):
        for t in range(times):
            own, blocks, factors = moved[t, k, 0], moved[t, k], root[k]
            for a in range(size):
                row = out[k, (first + t) * size + a]
                if size == 2:  # several times as fast unrolled
                    for r in range(ratio):
                        x, y = blocks[r, a, 0] - own[a, 0], blocks[r, a, 1] - own[a, 1]
                        row[2 * r] = x * factors[r, 0, 0] + y * factors[r, 1, 0]
                        row[2 * r + 1] = x * factors[r, 0, 1] + y * factors[r, 1, 1]
                    continue
                for r in range(ratio):
                    for c in range(size):
                        total = (blocks[r, a, 0] - own[a, 0]) * factors[r, 0, c]
                        for b in range(1, size):
                            total += (blocks[r, a, b] - own[a, b]) * factors[r, b, c]
                        row[r * size + c] = total
