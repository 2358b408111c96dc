"""Scan arrays for NaN and infinity at the speed of a read."""

import numpy as np

from .._simd.compiling import kernel
from .._simd.tracing import FLOAT64, Memory, Value, Variable, constant, loop, traced


@traced
def _poison(values: Memory) -> Value:
    count, width = values.shape[0], 4 * values.lanes
    whole = count // width * width
    total = Variable(constant(0, values.element, width))
    for i in loop(whole, width):
        total.value += values.load(i, width) * 0.0
    for i in loop(count - whole):
        total.value += values[whole + i] * 0.0
    return total.value.sum()


@kernel
def all_finite(values: np.ndarray) -> bool:
    """Whether a flat, contiguous float array holds only finite numbers."""
    return _poison(values) == 0


@traced
def _moments(rows: Memory, out: Memory) -> None:
    length, lanes = rows.shape[1], rows.lanes
    whole = length // lanes * lanes
    for row in loop(rows.shape[0]):
        total, squares = (Variable(constant(0, FLOAT64, lanes)) for _ in range(2))
        for i in loop(whole, lanes):
            x = rows.load(row * length + i).convert(FLOAT64)
            total.value, squares.value = total.value + x, squares.value + x * x
        out[row * 2], out[row * 2 + 1] = total.value.sum(), squares.value.sum()
        for i in loop(length - whole):
            x = rows[row * length + whole + i].convert(FLOAT64)
            out[row * 2], out[row * 2 + 1] = out[row * 2] + x, out[row * 2 + 1] + x * x


@kernel
def row_moments(rows: np.ndarray, out: np.ndarray) -> None:
    """out[i] = the sum of rows[i] and of its squares. A row that is not finite shows in both."""
    _moments(rows, out)
