"""Passes over a covariance's root that NumPy would make several of."""

import numpy as np

from .._simd.compiling import kernel
from .._simd.tracing import FLOAT64, LANES, Memory, Value, Variable, constant, loop, traced


@traced
def _sum_of_squares(matrix: Memory, start: Value, count: Value) -> Value:
    values, whole = matrix + start, count & -(2 * LANES)
    total = Variable(constant(0, FLOAT64, 2 * LANES))
    for i in loop(whole, 2 * LANES):
        some = values.load(i, 2 * LANES)
        total.value += some * some
    rest = Variable(total.value.sum())
    for i in loop(count - whole):
        rest.value += values[whole + i] * values[whole + i]
    return rest.value


@traced
def _subtract(left: Memory, right: Memory, start: Value, count: Value, out: Memory, at: Value) -> None:
    left, right, out, whole = left + start, right + start, out + at, count & -LANES
    for i in loop(whole, LANES):
        out[i] = left.load(i) - right.load(i)
    for i in loop(count - whole):
        out[whole + i] = left[whole + i] - right[whole + i]


@kernel
def are_within(values: np.ndarray, limit: float) -> bool:
    """Whether each of these flat values is smaller in size than `limit`, and so no NaN."""
    is_within = True
    for i in range(len(values)):
        is_within &= abs(values[i]) < limit
    return is_within


@kernel
def join_parts(
    root: np.ndarray, removed: np.ndarray, leaked: np.ndarray, floors: np.ndarray, out: np.ndarray
) -> None:
    """out = [root − removed, leaked], less each row of a part whose norm is under floors[part, row]."""
    (rows, rank), width = root.shape, out.shape[1]
    for i in range(rows):
        _subtract(root, removed, i * rank, rank, out, i * width)
        for j in range(leaked.shape[1]):
            out[i, rank + j] = leaked[i, j]
        for part, (start, stop) in enumerate(((0, rank), (rank, width))):
            if np.sqrt(_sum_of_squares(out, i * width + start, stop - start)) < floors[part, i]:
                for j in range(start, stop):
                    out[i, j] = 0.0
