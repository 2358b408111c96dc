"""Solve with the sparse triangular factor x_i = Σ_n coefficients[n] x[columns[n]] + deviations[i] ξ_i.

Rows are (starts, columns, coefficients): row i has the entries from starts[i] to starts[i + 1], and
their columns all come before i. The transpose comes as such rows too, with all indices counted from the end.
"""

import numpy as np

from .._simd.compiling import kernel
from .._simd.tracing import FLOAT64, INT64, Memory, Value, Variable, constant, loop, traced

WIDTH = 8  # vectors side by side
UNROLLED = 4  # entries that are summed independently; each row has a multiple of them
Rows = tuple[np.ndarray, np.ndarray, np.ndarray]


@traced
def _substitute(starts: Memory, columns: Memory, coefficients: Memory, lanes: Memory) -> None:
    for i in loop(lanes.shape[0]):
        first, sums = starts[i], [Variable(constant(0, FLOAT64, WIDTH)) for _ in range(UNROLLED)]
        for n in loop(starts[i + 1] - first, UNROLLED):
            for entry, total in enumerate(sums):
                column: Value = columns[first + n + entry].convert(INT64)
                total.value += lanes.load(column * WIDTH, WIDTH) * coefficients[first + n + entry]
        lanes[i * WIDTH] = sum((total.value for total in sums), lanes.load(i * WIDTH, WIDTH))


@kernel
def _lanes(count: int) -> np.ndarray:
    """Zeros [count, WIDTH] whose rows are whole cache lines."""
    raw = np.zeros((count + 1) * WIDTH)
    skipped = -np.int64(raw.ctypes.data // 8) % WIDTH
    return raw[skipped : skipped + count * WIDTH].reshape(count, WIDTH)


@kernel
def colour(
    rows: Rows, deviations: np.ndarray, places: np.ndarray, normals: np.ndarray, fields: np.ndarray
) -> None:
    """fields[m, places[i]] = x_i, for ξ = normals[m]."""
    lanes = _lanes(len(places))
    for first in range(0, len(normals), WIDTH):
        used = min(WIDTH, len(normals) - first)
        for i in range(len(places)):
            for m in range(used):
                lanes[i, m] = deviations[i] * normals[first + m, i]
        _substitute(rows[0], rows[1], rows[2], lanes)
        for m in range(used):  # field by field, as the fields' cells would fight over the same cache sets
            for i in range(len(places)):
                fields[first + m, places[i]] = lanes[i, m]


@kernel
def colour_transposed(
    rows: Rows, deviations: np.ndarray, places: np.ndarray, fields: np.ndarray, out: np.ndarray
) -> None:
    """The transpose of `colour`, from fields[m] to out[m]. `rows` are those of the transpose."""
    lanes, last = _lanes(len(places)), len(places) - 1
    for first in range(0, len(out), WIDTH):
        used = min(WIDTH, len(out) - first)
        for m in range(used):
            for i in range(len(places)):
                lanes[last - i, m] = fields[first + m, places[i]]
        _substitute(rows[0], rows[1], rows[2], lanes)
        for i in range(len(places)):
            for m in range(used):
                out[first + m, i] = deviations[i] * lanes[last - i, m]


@kernel
def predict_in_order(
    places: np.ndarray, neighbours: np.ndarray, coefficients: np.ndarray, fields: np.ndarray
) -> None:
    """Set each of `places` in turn to Σ coefficients × neighbours, in every one of fields[m]."""
    for field in fields:
        for i in range(len(places)):
            field[places[i]] = total = 0.0
            for n in range(neighbours.shape[1]):
                total += coefficients[i, n] * field[neighbours[i, n]]
            field[places[i]] = total
