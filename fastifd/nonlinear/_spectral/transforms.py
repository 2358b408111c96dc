"""Plan the padded transforms of the spectral scheme."""

from collections.abc import Iterator

import numpy as np

from fastifd_kernels._nonlinear.spectral.products import BACK, LEAF, LEAVES, OUT
from fastifd_kernels._nonlinear.spectral.steps import Transforms

from ..._runtime.cache import cached

_IN_CACHE = 128  # points that stay in the first-level cache through all remaining passes


@cached
def plan_products(modes: int, degree: int) -> Transforms:
    # On more than (degree + 1) k real points, no product of modes up to k has an alias among them.
    least = (degree + 1) * (modes - 1) // 2 + 1
    points, leaf = min((size << (-(-least // size) - 1).bit_length(), size) for size in LEAVES)
    levels, twiddles, span = [], [np.ones(1, complex)], points
    while span > leaf:
        radix = 4 if span == 16 * leaf else min(8, span // leaf)  # 4 × 4 beats 8 × 2
        levels.append((radix, span // radix, sum(map(len, twiddles))))
        twiddles.append(np.exp(-2j * np.pi / span * np.outer(range(span // radix), range(1, radix))).ravel())
        span //= radix

    def passes(level: int, start: int, blocks: int) -> Iterator[tuple[int, ...]]:
        if level == len(levels):
            yield LEAF + leaf, start, 1, blocks, 0
            return
        radix, stride, offset = levels[level]
        yield OUT + radix, start, stride, blocks, offset
        if radix * stride <= _IN_CACHE:
            yield from passes(level + 1, start, blocks * radix)
        else:
            for part in range(radix):
                yield from passes(level + 1, start + part * stride, 1)
        yield BACK + radix, start, stride, blocks, offset

    turns = 1j * np.exp(-1j * np.pi * np.arange(points // 2 + 1) / points)
    return Transforms(np.array(list(passes(0, 0, 1)), np.int64), np.concatenate(twiddles), turns, points)
