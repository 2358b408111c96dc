"""The fused ensemble: draw, evolve, average, forecast and take errors, without leaving Fourier space.

Data mode k of a member is a weighted sum of that member's normals ξ, one for each alias and component
(a column). With one row for each time and component,

    miss = surprise[k] ξ − table[k] (start[k] ξ)

and by Parseval's theorem the mean square error over the cells is Σ_k |miss|².
"""

import numpy as np

from .._simd.compiling import kernel
from .._simd.random_numbers import fill_lanes
from .._simd.tracing import (
    ALIGNMENT_SLACK,
    CACHE_LINE,
    FLOAT64,
    LANES,
    Memory,
    Value,
    Variable,
    constant,
    loop,
    minimum,
    traced,
    when,
)

GROUP = 2 * LANES if LANES == 8 else LANES  # members side by side
TILE = 6  # rows whose sums fit in the registers
START_TILE = 2  # the data have few rows
_WIDTH = 2 * GROUP  # real parts, then imaginary parts
_GROUPS_AT_ONCE = 16 // GROUP  # that use a tile of weights while it is in the first-level cache
_COLUMNS_AT_ONCE = 4


def _tile(weights: Memory, noise: Memory, columns: Value, used: Value, rows: int = TILE) -> list[Value]:
    sums = [Variable(constant(0, FLOAT64, _WIDTH)) for _ in range(rows)]

    def add(column: Value) -> None:
        xi = noise.load(column * _WIDTH, _WIDTH)
        for row, total in enumerate(sums):
            total.value += xi * (weights + columns * row)[column]

    unrolled = used & -_COLUMNS_AT_ONCE
    for first in loop(unrolled, _COLUMNS_AT_ONCE):
        for i in range(_COLUMNS_AT_ONCE):
            add(first + i)
    for rest in loop(used - unrolled):
        add(unrolled + rest)
    return [total.value for total in sums]


def _interleave_times_i(values: Memory, count: Value) -> None:
    """A complex weight is two real ones: on a value, and on i times that value."""
    for i in loop(count, 2):
        real, imag = values.load(i * _WIDTH, _WIDTH).split(2)
        values[(i + 1) * _WIDTH] = (-imag).shuffle(range(_WIDTH), real)


@traced
def _simulate(
    modes: Memory,
    tags: Memory,
    live: Memory,
    start: Memory,
    surprise: Memory,
    tables: Memory,
    seed: Value,
    first: Value,
    scratch: Memory,
    out: Memory,
) -> None:
    (count, draws), (_, rows, columns), (_, schemes, _, inputs) = modes.shape, surprise.shape, tables.shape
    is_complex, pitch, groups = columns > draws, columns // draws * _WIDTH, out.shape[0]
    room = (columns + 2 * start.shape[1]) * _WIDTH  # for a group's ξ, and then its data

    def draw(k: Value, group: Value, noise: Memory, used: Value) -> None:
        """ξ, and the data start[k] ξ."""
        data = noise + columns * _WIDTH
        fill_lanes(noise, GROUP, modes + k * draws, tags, live[k], seed, first + group * GROUP, pitch)
        with when(is_complex):
            _interleave_times_i(noise, used)
        for top in loop(start.shape[1], START_TILE):
            weights = start + (k * start.shape[1] + top) * columns
            for row, value in enumerate(_tile(weights, noise, columns, used, START_TILE)):
                data[(top + row) * pitch] = value
        with when(is_complex):
            _interleave_times_i(data, inputs)

    def add_misses(k: Value, group: Value, noise: Memory, used: Value, top: Value) -> None:
        """For one tile of rows, each scheme's from the one before."""
        data, weights = noise + columns * _WIDTH, surprise + (k * rows + top) * columns
        # A mode never surprises itself.
        misses = [*map(Variable, _tile(weights + inputs, noise + inputs * _WIDTH, columns, used - inputs))]
        for scheme in loop(schemes):
            weights = tables + ((k * schemes + scheme) * rows + top) * inputs
            for b in loop(inputs):
                value = data.load(b * _WIDTH, _WIDTH)
                for row, miss in enumerate(misses):
                    miss.value -= value * weights[inputs * row + b]
            squares = out + ((group * schemes + scheme) * rows + top) * GROUP
            for row, miss in enumerate(misses):
                real, imag = miss.value.split(2)
                squares[row * GROUP] = squares.load(row * GROUP, GROUP) + real * real + imag * imag

    def fetch_next_tile(k: Value, top: Value, part: Value) -> None:
        """One group's share of it. The weights are too many for any cache but the shared one."""
        share = columns * TILE // _GROUPS_AT_ONCE
        weights = surprise + ((k * rows + top + TILE) * columns + part * share)
        for at in loop(share, CACHE_LINE // weights.itemsize):
            weights.prefetch(at)

    for k in loop(count):
        used = live[k] * (columns // draws)
        for group in loop(groups, _GROUPS_AT_ONCE):
            together = minimum(groups - group, _GROUPS_AT_ONCE)
            for i in loop(together):
                draw(k, group + i, scratch.aligned() + i * room, used)
            for top in loop(rows, TILE):
                for i in loop(together):
                    with when(group.equals(0)):
                        fetch_next_tile(k, top, i)
                    add_misses(k, group + i, scratch.aligned() + i * room, used, top)


@kernel
def square_errors(
    modes: np.ndarray,
    tags: np.ndarray,
    live: np.ndarray,
    start: np.ndarray,
    surprise: np.ndarray,
    tables: np.ndarray,
    seed: int,
    first: int,
    members: int,
    squares: np.ndarray,
    moments: np.ndarray,
) -> bool:
    """Add Σ_k |miss|² to squares[group, scheme, row, member], from member `first` on. False on overflow.

    moments[:, scheme, row] gets their mean and scatter. modes[k, draw] and tags[draw] name the normals,
    of which the first live[k] matter. The weights are start[k, row, column], surprise[k, row, column]
    and tables[k, scheme, row, input], each scheme's less the one before. Rows are padded to whole
    tiles, and complex weights come as pairs of floats.
    """
    room = (surprise.shape[2] + 2 * start.shape[1]) * _WIDTH
    scratch = np.empty(_GROUPS_AT_ONCE * room + ALIGNMENT_SLACK, np.float64)
    _simulate(modes, tags, live, start, surprise, tables, seed, first, scratch, squares)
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
