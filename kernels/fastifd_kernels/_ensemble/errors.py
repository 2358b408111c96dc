"""The fused ensemble: draw, evolve, average, forecast and take errors, without leaving Fourier space.

Data mode k of a member is a weighted sum of that member's normals ξ, one for each alias and component
(a column). With one row for each time and component,

    miss = surprise[k] ξ − table[k] (start[k] ξ)

and by Parseval's theorem the mean square error over the cells is Σ_k |miss|².
"""

import numpy as np

from .._simd.compiling import kernel
from .._simd.random_numbers import fill_lanes
from .._simd.tracing import ALIGNMENT_SLACK, Memory, Value, Variable, loop, traced, when
from .tiles import GROUP, GROUPS_AT_ONCE, TILE, WIDTH, add_products, add_square, sweep, take_moments, zeros

START_TILE = 2  # the data have few rows


def _tile(weights: Memory, noise: Memory, columns: Value, used: Value, rows: int = TILE) -> list[Value]:
    return add_products(
        zeros(rows),
        lambda row, column: (weights + columns * row)[column],
        lambda column: noise.load(column * WIDTH, WIDTH),
        used,
    )


def _interleave_times_i(values: Memory, count: Value) -> None:
    """A complex weight is two real ones: on a value, and on i times that value."""
    for i in loop(count, 2):
        real, imag = values.load(i * WIDTH, WIDTH).split(2)
        values[(i + 1) * WIDTH] = (-imag).shuffle(range(WIDTH), real)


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
    (_, draws), (_, rows, columns), (_, schemes, _, inputs) = modes.shape, surprise.shape, tables.shape
    is_complex, parts = columns > draws, columns // draws
    pitch = parts * WIDTH
    room = (columns + 2 * start.shape[1]) * WIDTH  # for a group's ξ, and then its data

    def draw(k: Value, group: Value, noise: Memory) -> None:
        """ξ, and the data start[k] ξ."""
        data, used = noise + columns * WIDTH, live[k] * parts
        fill_lanes(noise, GROUP, modes + k * draws, tags, live[k], seed, first + group * GROUP, pitch)
        with when(is_complex):
            _interleave_times_i(noise, used)
        for top in loop(start.shape[1], START_TILE):
            weights = start + (k * start.shape[1] + top) * columns
            for row, value in enumerate(_tile(weights, noise, columns, used, START_TILE)):
                data[(top + row) * pitch] = value
        with when(is_complex):
            _interleave_times_i(data, inputs)

    def add_misses(k: Value, group: Value, noise: Memory, tile: Value) -> None:
        """For one tile of rows, each scheme's from the one before."""
        top, used = tile * TILE, live[k] * parts
        data, weights = noise + columns * WIDTH, surprise + (k * rows + top) * columns
        # A mode never surprises itself.
        misses = [*map(Variable, _tile(weights + inputs, noise + inputs * WIDTH, columns, used - inputs))]
        for scheme in loop(schemes):
            weights = tables + ((k * schemes + scheme) * rows + top) * inputs
            for b in loop(inputs):
                value = data.load(b * WIDTH, WIDTH)
                for row, miss in enumerate(misses):
                    miss.value -= value * weights[inputs * row + b]
            squares = out + ((group * schemes + scheme) * rows + top) * GROUP
            for row, miss in enumerate(misses):
                add_square(miss.value, squares + row * GROUP)

    sweep(surprise, rows // TILE, columns * TILE, out.shape[0], scratch, room, draw, add_misses)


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
    room = (surprise.shape[2] + 2 * start.shape[1]) * WIDTH
    scratch = np.empty(GROUPS_AT_ONCE * room + ALIGNMENT_SLACK, np.float64)
    _simulate(modes, tags, live, start, surprise, tables, seed, first, scratch, squares)
    return take_moments(squares, members, moments)
