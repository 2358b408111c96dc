"""The fused ensemble: draw, evolve, average, forecast and take errors, without leaving Fourier space.

Data mode k of a member is a weighted sum of that member's normals ξ, one for each alias and component
(a column). With one row for each time and component,

    miss = surprise[k] ξ − table[k] (start[k] ξ)

and by Parseval's theorem the mean square error over the cells is Σ_k |miss|².
"""

import numpy as np

from ._compile import kernel
from ._random import fill_lanes
from ._simd import FLOAT64, LANES, Memory, Value, Variable, constant, loop, traced, when

GROUP = 2 * LANES  # members side by side
TILE = 6 if LANES == 8 else 2  # rows whose sums fit in the registers
_WIDTH = 2 * GROUP  # real parts, then imaginary parts


def _tile(weights: Memory, noise: Memory, columns: Value) -> list[Value]:
    sums = [Variable(constant(0, FLOAT64, _WIDTH)) for _ in range(TILE)]
    for column in loop(columns):
        xi = noise.load(column * _WIDTH, _WIDTH)
        for row, total in enumerate(sums):
            total.value += xi * weights[columns * row + column]
    return [total.value for total in sums]


def _interleave_times_i(values: Memory, count: Value) -> None:
    """A complex weight is two real ones: on a value, and on i times that value."""
    for i in loop(count, 2):
        real, imag = values.load(i * _WIDTH, _WIDTH).split(2)
        values[(i + 1) * _WIDTH] = (-imag).shuffle(range(_WIDTH), real)


@traced
def _simulate(
    modes: Memory, tags: Memory, start: Memory, surprise: Memory, tables: Memory, seed: Value, first: Value,
    scratch: Memory, out: Memory,
) -> None:  # fmt: skip
    (count, draws), (_, rows, columns), (_, schemes, _, inputs) = modes.shape, surprise.shape, tables.shape
    is_complex, pitch, noise = columns > draws, columns // draws * _WIDTH, scratch.aligned()
    data = noise + columns * _WIDTH
    for group in loop(out.shape[0]):
        squares = out + group * schemes * rows * GROUP
        for k in loop(count):
            fill_lanes(noise, GROUP, modes + k * draws, tags, draws, seed, first + group * GROUP, pitch)
            with when(is_complex):
                _interleave_times_i(noise, columns)
            for top in loop(start.shape[1], TILE):
                for row, value in enumerate(
                    _tile(start + (k * start.shape[1] + top) * columns, noise, columns)
                ):
                    data[(top + row) * pitch] = value
            with when(is_complex):
                _interleave_times_i(data, inputs)
            for top in loop(rows, TILE):
                misses = [
                    Variable(row) for row in _tile(surprise + (k * rows + top) * columns, noise, columns)
                ]
                for scheme in loop(schemes):
                    weights = tables + ((k * schemes + scheme) * rows + top) * inputs
                    for b in loop(inputs):
                        value = data.load(b * _WIDTH, _WIDTH)
                        for row, miss in enumerate(misses):
                            miss.value -= value * weights[inputs * row + b]
                    for row, miss in enumerate(misses):
                        (real, imag), at = miss.value.split(2), (scheme * rows + top + row) * GROUP
                        squares[at] = squares.load(at, GROUP) + real * real + imag * imag


@kernel
def add_square_errors(
    modes: np.ndarray, tags: np.ndarray, start: np.ndarray, surprise: np.ndarray, tables: np.ndarray,
    seed: int, first: int, out: np.ndarray,
) -> None:  # fmt: skip
    """Add Σ_k |miss|² to out[group, scheme, row, member], for the members from `first` on.

    modes[k, draw] and tags[draw] name the normals. The weights are start[k, row, column],
    surprise[k, row, column] and tables[k, scheme, row, input], each scheme's less the one before.
    Rows are padded to whole tiles, and complex weights come viewed as pairs of floats.
    """
    scratch = np.empty((surprise.shape[2] + 2 * start.shape[1]) * _WIDTH + 16, np.float64)
    _simulate(modes, tags, start, surprise, tables, seed, first, scratch, out)


@kernel
def surprise_weights(moved: np.ndarray, root: np.ndarray, out: np.ndarray) -> None:
    """out[k, t C + a, r C + c] += ((moved[t, k, r] − moved[t, k, 0]) @ root[k, r])[a, c]."""
    times, count, ratio, size, _ = moved.shape
    for k in range(count):
        for t in range(times):
            for a in range(size):
                row = out[k, t * size + a]
                for b in range(size):
                    own = moved[t, k, 0, a, b]
                    for c in range(size):
                        for r in range(1, ratio):
                            row[r * size + c] += (moved[t, k, r, a, b] - own) * root[k, r, b, c]
