"""Apply a table to one large field at a time, in three stages that threads can share.

1. Each line along the real axis is transformed, and its modes are stored in strips, one vector wide.
2. A strip is a plane of points, one for each line. In cache, it is transformed along the other axes,
   multiplied by the table, and transformed back. On a finer grid it gives several larger planes.
3. The lines are transformed back.

The last two run once for each step: each time, and on a finer grid each of a few phases, which fill the
rows in turn. Without phases, the larger planes would not stay in the cache from one stage to the next.

A long 1-D field is a matrix whose columns are the lines, with twiddles between the stages. Along a walled
axis, the even cells and then the odd ones backward make a signal whose opposite modes combine to the
cosine or sine transform (Makhoul 1980), so no mirror image is ever stored.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._fft.any_length import transform_any
from .._fft.butterflies import Product, Term
from .._fft.passes import first_inverse_pass
from .._fft.prefetching import Ahead
from .._simd.compiling import kernel
from .._simd.complex_values import Complex
from .._simd.tracing import (
    Memory,
    Value,
    Variable,
    branches,
    cases,
    choose,
    constant,
    loop,
    minimum,
    traced,
    when,
    where,
)
from .bundles import BUNDLE, BundledBlock, load_split, split_modes
from .lines import Block
from .plane_plan import Across, PlanePlan, Side, named

# The stages. FORWARD asks MULTIPLY to begin with the forward transforms, as it must at a field's first step.
ANALYSE, FORWARD, MULTIPLY, SYNTHESISE = 1, 2, 4, 8
_BUNDLED, _UNPAIRED, _ONE_COLUMN, _BOTH_COLUMNS = range(-1, 3)
FUSED_RADICES = (16, 15, 8, 5, 4)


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


def _put_away(plane: Memory, result: Memory, side: Side, channel: Value, strip: Value) -> None:
    """A plane whose lines are in order is the result already, but for the spare lines."""
    total = side.lines.total
    for is_in_order in branches(side.is_in_order.equals(1)):
        if is_in_order:
            for line in loop(side.places.shape[0] - total):
                Complex.load(result, total - 1).store(result, total + line)
        else:
            _exchange(result, plane, side, channel, strip, True)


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
    outer, inner = (axis.transform.points for axis in (side.outer, side.inner))
    share = ahead[1] // outer

    def along(axis: Across, signal: Memory, pitch: Value, ahead: Ahead | None) -> None:
        if inverse:
            _mix_pairs(signal, pitch, axis, channel)
        transform_any(signal, axis.transform, work, inverse, pitch, ahead)
        if not inverse:
            _mix_pairs(signal, pitch, axis, channel)

    for i in loop(outer):
        soon = Ahead.in_one_piece(ahead[0] + i * share, share, side.inner.transform.butterflies)
        along(side.inner, plane + i * side.pitch * point, one, soon)
    with when(side.outer.transform.butterflies + side.outer.pairs.shape[0] > 0):
        for j in loop(inner):
            along(side.outer, plane + j * point, side.pitch, None)


def _kinds(
    plan: PlanePlan, columns: Value | int, parts: Value, kinds: tuple[int, ...]
) -> Iterator[tuple[int, bool]]:
    """Run-time cases: the kind of product, and whether its weights are real."""
    for kind in cases(plan.is_paired * columns - plan.is_bundled, kinds):
        for is_real in [False] if kind in (_BUNDLED, _ONE_COLUMN) else branches(parts.equals(1)):
            yield kind, is_real


def _columns(plane: Memory, origins: Memory, kind: int, alias: Value) -> list[Complex]:
    """Paired columns are Z_k ± conj Z_−k. Each has a weight, or else the aliases take them in turn."""
    if kind == _BUNDLED:
        return [load_split(plane + origins[0])]
    own = Complex.load(plane + origins[0], 0)
    if kind == _UNPAIRED:
        return [own]
    opposite = Complex.load(plane + origins[1], 0).conjugate()
    if kind == _BOTH_COLUMNS:
        return [own + opposite, own - opposite]
    return [own + opposite.scaled((1 - 2 * (alias & 1)).convert(plane.element))]


def _multiply(
    planes: Memory, plane_size: Value, plan: PlanePlan, weights: Memory, shape: Any, alias: Value, out: Memory
) -> None:
    points, inputs, columns, parts, _ = shape
    lanes, zero = out.lanes, constant(0, out.element, out.lanes)
    variants = (
        (kind, real, single)
        for kind, real in _kinds(plan, columns, parts, (_BUNDLED, _UNPAIRED, _ONE_COLUMN, _BOTH_COLUMNS))
        for single in branches(inputs.equals(1))
    )
    for kind, real, single in variants:
        step = lanes * (1 if real else 2)
        for point in loop(points):
            total = Variable(zero), Variable(zero)
            for b in range(1) if single else loop(inputs):
                terms = _columns(planes + b * plane_size, plan.origins + 2 * point, kind, alias)
                for column, z in enumerate(terms):
                    weight = weights + ((point * (1 if single else inputs) + b) * len(terms) + column) * step
                    term = z.scaled(weight.load(0)) if real else z * Complex.load(weight, 0)
                    total[0].value += term.real
                    total[1].value += term.imag
            Complex(total[0].value, total[1].value).store(out, point)


def _multiply_and_begin(
    modes: Memory, plan: PlanePlan, weights: Memory, parts: Value, alias: Value, out: Memory
) -> None:
    """The product of one input and column, with the first pass back, whose work hides the wait for memory."""
    point, side = 2 * out.lanes, plan.target
    outer, inner = (axis.transform.points for axis in (side.outer, side.inner))

    def butterfly(first: Value, radix: int, kind: int, is_real: bool) -> None:
        origins, own = plan.origins + 2 * first, weights + first * (point // 2 if is_real else point)

        def product(r: int) -> Term:
            (z,) = _columns(modes, origins + 2 * r, kind, alias)
            return z.scaled(own.load(r * out.lanes)) if is_real else Product(z, Complex.load(own, r))

        first_inverse_pass(product, radix, out + first * point)

    for radix in cases(plan.fused_radix, FUSED_RADICES):
        for kind, is_real in _kinds(plan, 1, parts, (_BUNDLED, _UNPAIRED, _ONE_COLUMN)):
            for i in loop(outer):
                for j in loop(inner, radix):
                    butterfly(i * side.pitch + j, radix, kind, is_real)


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
    plan = named(plan)
    (source, target, *_), (stages, part, parts, first_step, steps) = plan, task
    (before, after), (spectra, results), (signal, work, planes) = means, areas, scratch
    (members, inputs, cells), (_, _, outputs, fine_cells) = data.shape, out.shape
    lanes, point, phases = data.lanes, 2 * data.lanes, target.lines.rows.shape[0]
    strips, fine_strips = spectra.shape[1], results.shape[1]
    strip_size, fine_strip_size = spectra.shape[2] * point, results.shape[2] * point
    aliases, plane_size = plan.aliases, source.pitch * source.outer.transform.points * point
    table_size = weights.shape[3] * inputs * weights.shape[5] * weights.shape[6] * lanes
    poison = Variable(constant(0, data.element, lanes))

    def blocks(side: Side) -> Iterator[Value]:
        return _share_of((side.lines.total + point - 1) // point, part, parts)

    def table_of(step: Value, fine_strip: Value, a: Value | int) -> Memory:
        return weights + ((step * fine_strips + fine_strip) * outputs + a) * table_size

    def forward(step: Value, strip: Value) -> None:
        """Into the scratch, and for bundles or later steps back into the spectra too."""
        for b in loop(inputs):
            spectrum, plane = spectra + (b * strips + strip) * strip_size, planes + b * plane_size
            ahead = table_of(step, strip * aliases, 0) + b * (table_size // inputs), table_size // inputs
            _exchange(spectrum, plane, source, b, strip, False)
            _transform_plane(plane, source, b, work, False, ahead)
            for is_bundled in branches(plan.is_bundled.equals(1)):
                if is_bundled:
                    split_modes(plane, plane_size // point, spectrum)
                    continue
                for i in loop(where(weights.shape[0] > 1, plane_size, 0), lanes):
                    spectrum[i] = plane.load(i)

    def backward(step: Value, strip: Value, is_fresh: Value) -> None:
        is_in_scratch = is_fresh & plan.is_bundled.equals(0)
        whole = choose(is_in_scratch, planes, spectra + strip * strip_size)
        stride = where(is_in_scratch, plane_size, strips * strip_size)
        for alias in loop(count := minimum(aliases, fine_strips - strip * aliases)):
            fine_strip = strip * aliases + alias
            modes = whole + plan.is_bundled * (alias * BUNDLE // aliases) * (plane_size // BUNDLE)
            for a in loop(outputs):
                table = table_of(step, fine_strip, a)
                result = results + (a * fine_strips + fine_strip) * fine_strip_size
                needs_spectrum = is_fresh & (alias + 1).equals(count) & (a + 1).equals(outputs)
                following = choose(needs_spectrum, spectra + (strip + 1) * strip_size, table + table_size)
                plane = choose(target.is_in_order.equals(1), result, signal)
                for is_fused in branches(plan.fused_radix > 0):
                    if is_fused:
                        _multiply_and_begin(modes, plan, table, weights.shape[6], alias, plane)
                    else:
                        _multiply(modes, stride, plan, table, weights.shape[3:], alias, plane)
                _transform_plane(
                    plane, target, a, work, True, (following, where(needs_spectrum, strip_size, table_size))
                )
                _put_away(plane, result, target, a, fine_strip)

    for member in loop(members):
        with when((stages & ANALYSE) > 0):
            for b in loop(inputs):
                field = data + (member * inputs + b) * cells
                for number in blocks(source):
                    Block(field, source.lines, spectra, b, number).analyse(before[b], signal, work)
        for done in loop(steps):
            step, is_fresh = first_step + done, done.equals(0) & ((stages & FORWARD) > 0)
            with when((stages & MULTIPLY) > 0):
                for strip in _share_of(strips, part, parts):
                    with when(is_fresh):
                        forward(step, strip)
                    backward(step, strip, is_fresh)
            with when((stages & SYNTHESISE) > 0):
                t = step // phases
                for a in loop(outputs):
                    field = out + ((t * out.shape[1] + first + member) * outputs + a) * fine_cells
                    for is_bundled in branches(plan.is_bundled.equals(1)):
                        kind = BundledBlock if is_bundled else Block
                        for number in blocks(target):
                            block = kind(field, target.lines, results, a, number, step - t * phases)
                            block.synthesise(after[t * outputs + a], signal, work, poison)
    return poison.value.sum()


@kernel
def filter_planes(
    data: np.ndarray,
    plan: tuple,
    weights: np.ndarray,
    means: tuple[np.ndarray, np.ndarray],
    areas: tuple[np.ndarray, np.ndarray],
    scratch: tuple[np.ndarray, ...],
    out: np.ndarray,
    first: int,
    task: tuple[int, int, int, int, int],
) -> bool:
    """Filter data[member, b, cell] into out[time, first + member, a, cell]. False if that is not finite.

    weights[step, strip, a, point, b, column, part, lane]. The means are the input's, [b], and the
    output's, [time, a]. Their spectra go into the areas, as [channel, strip, line, part, lane], which for
    one step on one grid may overlap. The scratch holds a signal, a transform's work and the inputs' planes.
    `task` is the stages to run, which of how many parts of each, the first step and the number of steps.
    """
    return _filter(data, plan, weights, means, areas, scratch, out, first, task) == 0
