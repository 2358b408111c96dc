"""What the fused ensemble's kernels share: a tile of rows for a group of members, held in the registers."""

from collections.abc import Callable, Sequence

import numpy as np

from .._simd.compiling import kernel
from .._simd.tracing import CACHE_LINE, FLOAT64, LANES, Memory, Value, Variable, constant, loop, minimum, when

GROUP = 2 * LANES if LANES == 8 else LANES  # members side by side
WIDTH = 2 * GROUP  # real parts, then imaginary parts
TILE = 6  # rows whose sums fit in the registers
GROUPS_AT_ONCE = 16 // GROUP  # that use a tile of weights while it is in the first-level cache
_COLUMNS_AT_ONCE = 4


def zeros(rows: int) -> list[Value]:
    return [constant(0, FLOAT64, WIDTH)] * rows


def add_products(
    initial: Sequence[Value],
    weight: Callable[[int, Value], Value],
    value: Callable[[Value], Value],
    columns: Value,
) -> list[Value]:
    """initial[row] + Σ weight(row, column) value(column)."""
    sums = [*map(Variable, initial)]

    def add(column: Value) -> None:
        factor = value(column)
        for row, total in enumerate(sums):
            total.value += factor * weight(row, column)

    unrolled = columns & -_COLUMNS_AT_ONCE
    for first in loop(unrolled, _COLUMNS_AT_ONCE):
        for i in range(_COLUMNS_AT_ONCE):
            add(first + i)
    for rest in loop(columns - unrolled):
        add(unrolled + rest)
    return [total.value for total in sums]


def add_square(miss: Value, squares: Memory) -> None:
    real, imag = miss.split(2)
    squares[0] = squares.load(0, GROUP) + real * real + imag * imag


def sweep(
    surprise: Memory,
    tiles: Value,
    tile_size: Value,
    groups: Value,
    scratch: Memory,
    room: Value,
    draw: Callable[[Value, Value, Memory], None],
    add_misses: Callable[[Value, Value, Memory, Value], None],
) -> None:
    """For each mode k and group, `draw(k, group, noise)` and then `add_misses(k, group, noise, tile)`.

    A group's `noise` is `room` numbers of `scratch`. The weights, `surprise`, are [k, tile, tile_size].
    """

    def fetch_next_tile(k: Value, tile: Value, part: Value) -> None:
        """One group's share of it. The weights are too many for any cache but the shared one."""
        share = tile_size // GROUPS_AT_ONCE
        weights = surprise + ((k * tiles + tile + 1) * tile_size + part * share)
        for at in loop(share, CACHE_LINE // weights.itemsize):
            weights.prefetch(at)

    for k in loop(surprise.shape[0]):
        for group in loop(groups, GROUPS_AT_ONCE):
            together = minimum(groups - group, GROUPS_AT_ONCE)
            for i in loop(together):
                draw(k, group + i, scratch.aligned() + i * room)
            for tile in loop(tiles):
                for i in loop(together):
                    with when(group.equals(0)):
                        fetch_next_tile(k, tile, i)
                    add_misses(k, group + i, scratch.aligned() + i * room, tile)


@kernel
def take_moments(squares: np.ndarray, members: int, moments: np.ndarray) -> bool:
    """The mean and scatter of squares[group, scheme, row, member] over the members. False on overflow."""
    # Each sum runs through the members in order. Rows take turns, so that no addition waits for the last.
    moments[:] = 0.0
    finite, means, scatters = True, moments[0], moments[1]
    for scheme in range(len(means)):
        mean, scatter = means[scheme], scatters[scheme]
        for m in range(members):
            for row in range(len(mean)):
                mean[row] += squares[m // GROUP, scheme, row, m % GROUP]
        for row in range(len(mean)):
            mean[row] /= members
        for m in range(members):
            for row in range(len(mean)):
                scatter[row] += (squares[m // GROUP, scheme, row, m % GROUP] - mean[row]) ** 2
        for row in range(len(mean)):
            finite &= scatter[row] < np.inf
    return finite
