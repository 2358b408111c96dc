"""Apply a table to one large field at a time, in three stages that threads can share.

1. Each line along the real axis is transformed, and its modes are stored in strips, one vector wide.
2. A strip is a plane of points, one for each line. In cache, it is transformed along the other axes,
   multiplied by the table, and transformed back. On a finer grid it gives several larger planes.
3. The lines are transformed back.

A long 1-D field is a matrix whose columns are the lines, with twiddles between the stages. Along a walled
axis, the even cells and then the odd ones backward make a signal whose opposite modes combine to the
cosine or sine transform (Makhoul 1980), so no mirror image is ever stored.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._fft.any_length import transform_any
from .._simd.compiling import kernel
from .._simd.complex_values import Complex
from .._simd.tracing import (
    Memory,
    Value,
    Variable,
    branches,
    choose,
    constant,
    loop,
    minimum,
    traced,
    when,
    where,
)
from .lines import analyse_block, synthesise_block
from .plane_plan import Across, Plan, Side

ANALYSE, MULTIPLY, SYNTHESISE = 1, 2, 4


def _broadcast(table: Memory, channel: Value, strip: Value, entry: int) -> tuple[Memory, Value]:
    """Where table[channel, strip] starts, and its step from line to line."""
    channels, strips, lines = table.shape[:3]
    row = minimum(channel, channels - 1) * strips + minimum(strip, strips - 1)
    return table + row * lines * entry, minimum(lines - 1, 1)


def _exchange(spectrum: Memory, plane: Memory, side: Side, channel: Value, strip: Value, back: bool) -> None:
    """Move a strip's lines to their points of the plane, or back."""
    spins, spin_step = _broadcast(side.spins, channel, strip, 2 * plane.lanes)
    factors, factor_step = _broadcast(side.factors, channel, strip, 2)
    for is_plain in branches(side.spins.shape[0].equals(0)):
        for line in loop(side.places.shape[0]):
            ends = (spectrum, line), (plane, side.places[line])
            source, target = ends[::-1] if back else ends
            z = Complex.load(*source)
            if not is_plain:
                z = z * Complex.load(spins, line * spin_step) * Complex.number(factors, line * factor_step)
            z.store(*target)


def _mix_pairs(signal: Memory, pitch: Value, axis: Across, channel: Value) -> None:
    count = axis.pairs.shape[0]
    for pair in loop(count):
        points = [axis.pairs[2 * pair + i] * pitch for i in range(2)]
        one, other = (Complex.load(signal, point) for point in points)
        matrix = axis.mixing + (channel * count + pair) * 8
        for row, point in enumerate(points):
            mixed = one * Complex.number(matrix, 2 * row) + other * Complex.number(matrix, 2 * row + 1)
            mixed.store(signal, point)


def _transform_plane(
    plane: Memory, side: Side, channel: Value, work: Memory, inverse: bool, ahead: tuple[Memory, Value]
) -> None:
    point, one = 2 * plane.lanes, constant(1)
    outer, inner = (axis.transform.circle.shape[0] for axis in (side.outer, side.inner))
    share = ahead[1] // outer

    def along(axis: Across, signal: Memory, pitch: Value, ahead: tuple[Memory, Value] | None) -> None:
        if inverse:
            _mix_pairs(signal, pitch, axis, channel)
        transform_any(signal, axis.transform, work, inverse, pitch, ahead)
        if not inverse:
            _mix_pairs(signal, pitch, axis, channel)

    for i in loop(outer):
        along(side.inner, plane + i * side.pitch * point, one, (ahead[0] + i * share, share))
    with when(side.outer.transform.butterflies + side.outer.pairs.shape[0] > 0):
        for j in loop(inner):
            along(side.outer, plane + j * point, side.pitch, None)


def _multiply(
    planes: Memory, plane_size: Value, origins: Memory, weights: Memory, shape: Any, out: Memory
) -> None:
    """With walls on the real axis, a lane holds two real columns, and each has a weight of its own."""
    points, inputs, columns, parts, _ = shape
    lanes, zero = out.lanes, constant(0, out.element, out.lanes)
    variants = (
        (paired, real, single)
        for paired in branches(columns.equals(2))
        for real in branches(parts.equals(1))
        for single in branches(inputs.equals(1))
    )
    for paired, real, single in variants:
        step = lanes * (1 if real else 2)
        for point in loop(points):
            total = Variable(zero), Variable(zero)
            for b in range(1) if single else loop(inputs):
                terms = [Complex.load(planes + b * plane_size, origins[2 * point])]
                if paired:
                    opposite = Complex.load(planes + b * plane_size, origins[2 * point + 1]).conjugate()
                    terms = [terms[0] + opposite, terms[0] - opposite]
                for column, z in enumerate(terms):
                    weight = weights + ((point * (1 if single else inputs) + b) * len(terms) + column) * step
                    term = z.scaled(weight.load(0)) if real else z * Complex.load(weight, 0)
                    total[0].value += term.real
                    total[1].value += term.imag
            Complex(total[0].value, total[1].value).store(out, point)


def _share_of(count: Value, part: Value, parts: Value) -> Iterator[Value]:
    """A run-time loop over one part of range(count). The last two stay together, as they may overlap."""
    start = (count - 1) * part // parts
    stop = where((part + 1).equals(parts), count, (count - 1) * (part + 1) // parts)
    return (start + i for i in loop(stop - start))


@traced
def _filter(
    data: Memory,
    plan: Any,
    weights: Memory,
    means: Any,
    areas: Any,
    scratch: Any,
    out: Memory,
    first: Value,
    task: Any,
) -> Value:
    (source, target, origins), (stages, part, parts) = plan, task
    (before, after), (spectra, results), (signal, work, planes) = means, areas, scratch
    (members, inputs, cells), (times, _, outputs, fine_cells) = data.shape, out.shape
    lanes, point = data.lanes, 2 * data.lanes
    strips, fine_strips = spectra.shape[1], results.shape[1]
    strip_size, fine_strip_size = spectra.shape[2] * point, results.shape[2] * point
    aliases, plane_size = fine_strips // strips, source.pitch * source.outer.transform.circle.shape[0] * point
    table_size = weights.shape[3] * inputs * weights.shape[5] * weights.shape[6] * lanes
    poison = Variable(constant(0, data.element, lanes))

    def blocks(side: Side) -> Iterator[Value]:
        return _share_of((side.lines.total + point - 1) // point, part, parts)

    def filter_strip(t: Value, strip: Value) -> None:
        for b in loop(inputs):
            spectrum, plane = spectra + (b * strips + strip) * strip_size, planes + b * plane_size
            table = weights + ((t * strips + strip) * aliases * outputs) * table_size
            _exchange(spectrum, plane, source, b, strip, False)
            _transform_plane(
                plane, source, b, work, False, (table + b * (table_size // inputs), table_size // inputs)
            )
        for alias in loop(aliases):
            fine_strip = strip * aliases + alias
            for a in loop(outputs):
                table = weights + ((t * fine_strips + fine_strip) * outputs + a) * table_size
                result = results + (a * fine_strips + fine_strip) * fine_strip_size
                is_last = (alias + 1).equals(aliases) & (a + 1).equals(outputs)
                ahead = choose(is_last, spectra + (strip + 1) * strip_size, table + table_size)
                plane = choose(target.is_in_order.equals(1), result, signal)
                _multiply(planes, plane_size, origins, table, weights.shape[3:], plane)
                _transform_plane(
                    plane, target, a, work, True, (ahead, where(is_last, strip_size, table_size))
                )
                with when(target.is_in_order.equals(0)):
                    _exchange(result, plane, target, a, fine_strip, True)
                with when(target.is_in_order.equals(1)):
                    for line in loop(target.places.shape[0] - target.lines.total):
                        Complex.load(result, target.lines.total - 1).store(result, target.lines.total + line)

    for member in loop(members):
        with when((stages & ANALYSE) > 0):
            for b in loop(inputs):
                field, spectrum = data + (member * inputs + b) * cells, spectra + b * strips * strip_size
                for block in blocks(source):
                    analyse_block(
                        field, source.lines, b, before[b], block, spectrum, strip_size, signal, work
                    )
        for t in loop(times):
            with when((stages & MULTIPLY) > 0):
                for strip in _share_of(strips, part, parts):
                    filter_strip(t, strip)
            with when((stages & SYNTHESISE) > 0):
                for a in loop(outputs):
                    field = out + ((t * out.shape[1] + first + member) * outputs + a) * fine_cells
                    result, mean = results + a * fine_strips * fine_strip_size, after[t * outputs + a]
                    for block in blocks(target):
                        synthesise_block(
                            field, target.lines, a, mean, block, result, fine_strip_size, signal, work, poison
                        )
    return poison.value.sum()


@kernel
def filter_planes(
    data: np.ndarray,
    plan: Plan,
    weights: np.ndarray,
    means: tuple[np.ndarray, np.ndarray],
    areas: tuple[np.ndarray, np.ndarray],
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray],
    out: np.ndarray,
    first: int,
    task: tuple[int, int, int],
) -> bool:
    """Filter data[member, b, cell] into out[time, first + member, a, cell]. False if that is not finite.

    weights[time, strip, a, point, b, column, part, lane]. The means are the input's, [b], and the
    output's, [time, a]. Their spectra go into the areas, as [channel, strip, line, part, lane], which for
    one time on one grid may overlap. The scratch holds a signal, a transform's work and the inputs' planes.
    `task` is the stages to run, and which of how many parts of each.
    """
    return _filter(data, plan, weights, means, areas, scratch, out, first, task) == 0
