"""Lay a table out as the kernel for planes reads it."""

from typing import Any

import numpy as np

from .._simd.compiling import kernel
from .._simd.complex_values import Complex
from .._simd.tracing import FLOAT64, Memory, Value, Variable, branches, constant, loop, minimum, traced, when

_POINTS_AT_ONCE = 16  # so few rows of the table stay in cache from strip to strip


@traced
def _gather(values: Memory, lookup: Any, scratch: Memory, pair: Any, first: Value, out: Memory) -> None:
    (by_point, point_factors, by_lane, lane_factors), (a, b) = lookup, pair
    phases, strips, outputs, points, inputs, columns, parts, lanes = *out.shape[:-1], out.lanes
    terms = by_point.shape[1]
    entry_size = outputs * inputs * values.shape[3]
    zero = constant(0, FLOAT64, lanes)
    entries = values + (a * inputs + b) * values.shape[3]

    def vector(memory: Memory, number: Value | int) -> Complex:
        return Complex(
            memory.load(number * (2 * lanes), lanes), memory.load(number * (2 * lanes) + lanes, lanes)
        )

    def over_lane_terms(strip: Value, column: Value, row: Memory) -> Complex:
        real, imag = Variable(zero), Variable(zero)
        for j in loop(count := by_lane.shape[1]):
            places = by_lane.load((strip * count + j) * lanes, lanes) * entry_size
            factor = vector(lane_factors, (strip * columns + column) * count + j)
            for is_real in branches(values.shape[3].equals(1)):
                if is_real:
                    term = factor.scaled(row.gather(places))
                else:
                    term = factor * Complex(row.gather(places), (row + 1).gather(places))
                real.value, imag.value = real.value + term.real, imag.value + term.imag
        return Complex(real.value, imag.value)

    def fill(strip: Value, point: Value, column: Value) -> None:
        for i in loop(terms):
            z = over_lane_terms(strip, column, entries + by_point[point * terms + i] * entry_size)
            scratch[i * (2 * lanes)], scratch[i * (2 * lanes) + lanes] = z.real, z.imag
        for phase in loop(phases):
            real, imag = Variable(zero), Variable(zero)
            for i in loop(terms):
                term = vector(scratch, i) * Complex.number(
                    point_factors, (point * terms + i) * phases + phase
                )
                real.value, imag.value = real.value + term.real, imag.value + term.imag
            table = ((phase * strips + first + strip) * outputs + a) * points
            weight = out + (((table + point) * inputs + b) * columns + column) * parts * lanes
            weight[0] = real.value.convert(out.element)
            with when(parts > 1):
                weight[lanes] = imag.value.convert(out.element)

    for start in loop(points, _POINTS_AT_ONCE):
        for strip in loop(by_lane.shape[0]):
            for point in loop(minimum(points - start, _POINTS_AT_ONCE)):
                for column in loop(columns):
                    fill(strip, start + point, column)


@kernel
def gather_weights(
    values: np.ndarray, lookup: tuple[np.ndarray, ...], pair: tuple[int, int], first: int, out: np.ndarray
) -> None:
    """Fill out[phase, strip, a, point, b, column, part, lane], for one pair (a, b), from strip `first` on.

    `lookup` holds by_point[point, i], point_factors[point, i, phase, part], by_lane[strip, j, lane] and
    lane_factors[strip, column, j, part, lane]. A weight is the sum over i and j of both factors times
    values[by_point + by_lane, a, b, part]. Real values and weights have one part.
    """
    _gather(values, lookup, np.empty(lookup[0].shape[1] * 2 * out.shape[-1]), pair, first, out)
