"""Apply a table to 2-D and 3-D fields, one field at a time, with neighbouring cells in the SIMD lanes.

A field is cut into strips, one vector wide along the last axis. Within a strip the first axis gets a real
transform and the middle axis a complex one. Then a few modes at a time are turned across the strips into
a line, which is transformed, multiplied by the table and sent back the same way.
"""

from typing import Any

import numpy as np

from .._fft.passes import transform
from .._simd.compiling import kernel
from .._simd.complex_values import Complex
from .._simd.tracing import (
    ALIGNMENT_SLACK,
    VECTOR_BYTES,
    Memory,
    Value,
    Variable,
    branches,
    constant,
    loop,
    minimum,
    traced,
    transpose,
    when,
)


class _Strips:
    """One component in scratch memory, as [strip, middle index, first-axis point]."""

    def __init__(self, memory: Memory, shape: tuple[Value, ...], rows: Value) -> None:
        self._memory, self._lanes = memory, memory.lanes
        self._first, self.middle, self._last = shape
        self.pitch = (self._first >> 1) + 1
        self.count = (self._last + self._lanes - 1) // self._lanes
        # An odd number of points keeps the strips out of each other's cache sets.
        self._strip_size = (rows + 1) * (2 * self._lanes)
        self.size = self.count * self._strip_size

    def strip(self, number: Value) -> Memory:
        return self._memory + number * self._strip_size

    def _column(self, number: Value) -> Value:
        return minimum(number * self._lanes, self._last - self._lanes)  # the last strip overlaps

    def exchange(self, field: Memory, poison: Variable | None = None) -> None:
        """Read the field, or with `poison`, write it. That turns NaN if a number is not finite."""
        for i in loop(self._first):
            for j in loop(self.middle):
                row = field + (i * self.middle + j) * self._last
                place = (j * self.pitch * 2 + i) * self._lanes
                total = Variable(constant(0, field.element, self._lanes))
                for number in loop(self.count):
                    if poison is None:
                        self.strip(number)[place] = row.load(self._column(number))
                    else:
                        row[self._column(number)] = values = self.strip(number).load(place)
                        total.value += values * 0.0
                if poison is not None:
                    poison.value += total.value

    def turn(self, row: Value, line: Memory, back: bool) -> None:
        """Transpose one lane's worth of rows into a line along the last axis, or back."""
        lanes = self._lanes
        for number in loop(self.count):
            ends = self.strip(number) + row * (2 * lanes), line + self._column(number) * (2 * lanes)
            source, target = ends[::-1] if back else ends
            for part in (0, lanes):
                square = [source.load(part + 2 * lanes * i) for i in range(lanes)]
                for i, vector in enumerate(transpose(square)):
                    target[part + 2 * lanes * i] = vector


def _untangle(signal: Memory, position: Memory, factors: Memory, inverse: bool) -> None:
    """Between the transform of x_2j + i x_2j+1 and twice the modes 0 to M of the real x."""
    half = position.shape[0] - 1
    if not inverse:
        Complex.load(signal, 0).store(signal, half)
    for k in loop(half // 2 + 1):
        a, b = Complex.load(signal, position[k]), Complex.load(signal, position[half - k]).conjugate()
        factor = Complex(factors[2 * k], factors[2 * k + 1])
        turned = (a - b) * (factor.conjugate() if inverse else factor)
        (a + b - turned).conjugate().store(signal, position[half - k])
        (a + b + turned).store(signal, position[k])


def _transform_strips(strips: _Strips, plan: Any, inverse: bool) -> None:
    first, middle, _, position, factors = plan
    for number in loop(strips.count):
        strip = strips.strip(number)
        point = 2 * strip.lanes
        for along_middle in (inverse, not inverse):
            if along_middle:
                with when(strips.middle > 1):
                    for k in loop(strips.pitch):
                        transform(strip + k * point, middle[0], middle[1], inverse, pitch=strips.pitch)
                continue
            for j in loop(strips.middle):
                signal = strip + j * strips.pitch * point
                if inverse:
                    _untangle(signal, position, factors, True)
                transform(signal, first[0], first[1], inverse)
                if not inverse:
                    _untangle(signal, position, factors, False)


def _multiply(
    lines: Memory, inputs: Value, length: Value, weights: Memory, parts: Value, line: Memory
) -> None:
    lanes = line.lanes
    for real in branches(parts.equals(1)):
        for b in loop(inputs):
            for is_first in branches(b.equals(0)):
                for k in loop(length):
                    z = Complex.load(lines, b * (length + 1) + k)
                    at = b * length + k
                    z = z.scaled(weights.load(at * lanes)) if real else z * Complex.load(weights, at)
                    (z if is_first else Complex.load(line, k) + z).store(line, k)


@traced
def _filter(data: Memory, plan: Any, weights: Memory, scratch: Memory, out: Memory, first: Value) -> Value:
    members, inputs, *shape = data.shape
    times, groups, outputs, _, length, parts, _ = weights.shape
    lanes, cells, (steps, twiddles) = data.lanes, shape[0] * shape[1] * shape[2], plan[2]
    poison, line_size = Variable(constant(0, data.element, lanes)), (length + 1) * (2 * lanes)
    line = scratch.aligned()
    lines, area = line + line_size, line + (inputs + 1) * line_size
    size = _Strips(area, tuple(shape), groups * lanes).size
    # With one time, the result may take the place of the spectrum.
    results = inputs * minimum(times - 1, 1)

    def component(number: Value) -> _Strips:
        return _Strips(area + number * size, tuple(shape), groups * lanes)

    for member in loop(members):
        for b in loop(inputs):
            component(b).exchange(data + (member * inputs + b) * cells)
            _transform_strips(component(b), plan, False)
        for t in loop(times):
            for group in loop(groups):
                for b in loop(inputs):
                    component(b).turn(group * lanes, lines + b * line_size, False)
                    transform(lines + b * line_size, steps, twiddles, False)
                for a in loop(outputs):
                    table = weights + ((t * groups + group) * outputs + a) * inputs * length * parts * lanes
                    _multiply(lines, inputs, length, table, parts, line)
                    transform(line, steps, twiddles, True)
                    component(results + a).turn(group * lanes, line, True)
            for a in loop(outputs):
                _transform_strips(component(results + a), plan, True)
                field = out + ((t * out.shape[1] + first + member) * outputs + a) * cells
                component(results + a).exchange(field, poison)
    return poison.value.sum()


@kernel
def filter_fields(data: np.ndarray, plan: tuple, weights: np.ndarray, out: np.ndarray, first: int) -> bool:
    """Filter data[member, b, i, j, k] into out[time, first + member, a, cell]. False if that is not finite.

    weights[time, group of rows, a, b, point of the line, real and imaginary part, row in the group].
    `plan` holds the steps and twiddles of each axis, and the first axis's positions and real factors.
    """
    times, groups, outputs, inputs, length, _, lanes = weights.shape
    components = max(inputs, outputs) if times == 1 else inputs + outputs
    points = components * ((length + lanes - 1) // lanes) * (groups * lanes + 1) + (inputs + 1) * (length + 1)
    scratch = np.empty(points * 2 * (VECTOR_BYTES // data.itemsize) + ALIGNMENT_SLACK, data.dtype)
    return _filter(data, plan, weights, scratch, out, first) == 0
