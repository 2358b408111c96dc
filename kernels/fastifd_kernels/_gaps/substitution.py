"""Solve with the sparse triangular factor x_i = Σ_n coefficients[n] x[columns[n]] + deviations[i] ξ_i.

Row i has the entries from starts[i] to starts[i + 1], and their columns all come before i.
"""

import numpy as np

from .._simd.compiling import kernel
from .._simd.tracing import Memory, Variable, loop, traced

WIDTH = 8  # vectors side by side


@traced
def _forward(starts: Memory, columns: Memory, coefficients: Memory, lanes: Memory) -> None:
    for i in loop(lanes.shape[0]):
        total, first = Variable(lanes.load(i * WIDTH, WIDTH)), starts[i]
        for n in loop(starts[i + 1] - first):
            total.value += lanes.load(columns[first + n] * WIDTH, WIDTH) * coefficients[first + n]
        lanes[i * WIDTH] = total.value


@traced
def _backward(starts: Memory, columns: Memory, coefficients: Memory, lanes: Memory) -> None:
    for back in loop(lanes.shape[0]):
        i = lanes.shape[0] - 1 - back
        value, first = lanes.load(i * WIDTH, WIDTH), starts[i]
        for n in loop(starts[i + 1] - first):
            at = columns[first + n] * WIDTH
            lanes[at] = lanes.load(at, WIDTH) + value * coefficients[first + n]


@kernel
def colour(
    starts: np.ndarray,
    columns: np.ndarray,
    coefficients: np.ndarray,
    deviations: np.ndarray,
    places: np.ndarray,
    normals: np.ndarray,
    fields: np.ndarray,
) -> None:
    """fields[m, places[i]] = x_i, for ξ = normals[m]."""
    lanes = np.zeros((len(places), WIDTH))
    for first in range(0, len(normals), WIDTH):
        used = min(WIDTH, len(normals) - first)
        for i in range(len(places)):
            for m in range(used):
                lanes[i, m] = deviations[i] * normals[first + m, i]
        _forward(starts, columns, coefficients, lanes)
        for i in range(len(places)):
            for m in range(used):
                fields[first + m, places[i]] = lanes[i, m]


@kernel
def colour_transposed(
    starts: np.ndarray,
    columns: np.ndarray,
    coefficients: np.ndarray,
    deviations: np.ndarray,
    places: np.ndarray,
    fields: np.ndarray,
    out: np.ndarray,
) -> None:
    """The transpose of `colour`, from fields[m] to out[m]."""
    lanes = np.zeros((len(places), WIDTH))
    for first in range(0, len(out), WIDTH):
        used = min(WIDTH, len(out) - first)
        for i in range(len(places)):
            for m in range(used):
                lanes[i, m] = fields[first + m, places[i]]
        _backward(starts, columns, coefficients, lanes)
        for i in range(len(places)):
            for m in range(used):
                out[first + m, i] = deviations[i] * lanes[i, m]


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
