"""The FFT of `passes`, for any number of points, as one routine that a kernel calls from many places.

A prime factor p above 7 takes a butterfly of p²/2 products. Where those would cost too much, Bluestein's
identity jk = (j² + k² − (j − k)²)/2 makes the whole transform a convolution of a smooth length.
"""

from typing import Any, NamedTuple

from .._simd.complex_values import Complex
from .._simd.tracing import (
    LANES,
    Memory,
    Value,
    Variable,
    branches,
    constant,
    loop,
    minimum,
    subroutine,
    where,
)
from .passes import transform
from .prefetching import Ahead

_MODES_AT_ONCE = 4 if LANES == 8 else 2  # each keeps four sums in registers


class Transform(NamedTuple):
    """Arrays outside a kernel, and memory inside. Complex numbers are pairs of floats."""

    steps: Any
    twiddles: Any
    circle: Any  # exp(2πij/points), as [j, 2]
    chirp: Any  # exp(−iπj²/points), or nothing if the steps are those of the signal itself
    response: Any  # the transform of the conjugate chirp over its length, in scrambled order
    butterflies: Any


def _prime_butterfly(
    points: Memory, stride: Value, prime: Value, factors: Memory, circle: Memory, work: Memory, inverse: bool
) -> None:
    """As the unrolled butterflies do: cosines act on x_j + x_−j, and sines on x_j − x_−j."""
    half, turn = prime >> 1, circle.shape[0]
    zero = constant(0, points.element, points.lanes)

    def load(j: Value) -> Complex:
        z = Complex.load(points, j * stride)
        return z.swapped() * Complex.number(factors, j - 1) if inverse else z

    def store(z: Complex, k: Value) -> None:
        (z.swapped() if inverse else z * Complex.number(factors, k - 1)).store(points, k * stride)

    first = Complex.load(points, 0)
    total = Variable(first.real), Variable(first.imag)
    for j in loop(half):
        one, other = load(j + 1), load(prime - 1 - j)
        both = one + other
        both.store(work, 2 * j)
        (one - other).store(work, 2 * j + 1)
        for part, term in zip(
            total, (both.imag, both.real) if inverse else (both.real, both.imag), strict=True
        ):
            part.value += term
    Complex(total[0].value, total[1].value).store(points, 0)
    first = first.swapped() if inverse else first

    for start in loop(half, _MODES_AT_ONCE):
        modes = [minimum(start + i + 1, half) for i in range(_MODES_AT_ONCE)]
        advances = [k * (turn // prime) for k in modes]
        angles = [Variable(advance) for advance in advances]
        sums = [[Variable(part) for part in (first.real, first.imag, zero, zero)] for _ in modes]
        for j in loop(half):
            terms = [work.load((4 * j + part) * work.lanes) for part in range(4)]
            for angle, advance, parts in zip(angles, advances, sums, strict=True):
                root = Complex.number(circle, angle.value)
                for part, term, weight in zip(parts, terms, [root.real] * 2 + [root.imag] * 2, strict=True):
                    part.value += term * weight
                further = angle.value + advance
                angle.value = where(further < turn, further, further - turn)
        for k, parts in zip(modes, sums, strict=True):
            cosines = Complex(parts[0].value, parts[1].value)
            sines = Complex(parts[2].value, parts[3].value).times_minus_i()
            store(cosines + sines, k)
            store(cosines - sines, prime - k)


@subroutine
def _passes(
    signal: Memory,
    steps: Memory,
    twiddles: Memory,
    circle: Memory,
    work: Memory,
    pitch: Value,
    ahead: Memory,
    stride_ahead: Value,
    length_ahead: Value,
    pace: Value,
    inverse: bool,
) -> None:
    tick = Ahead(ahead, stride_ahead, length_ahead, pace).ticker()

    def other_butterfly(points: Memory, stride: Value, prime: Value, factors: Memory) -> None:
        _prime_butterfly(points, stride, prime, factors, circle, work, inverse)

    transform(signal, steps, twiddles, inverse, tick, pitch, other_butterfly)


@subroutine
def _convolve(
    signal: Memory,
    steps: Memory,
    twiddles: Memory,
    circle: Memory,
    chirp: Memory,
    response: Memory,
    work: Memory,
    pitch: Value,
    ahead: Memory,
    stride_ahead: Value,
    length_ahead: Value,
    pace: Value,
    inverse: bool,
) -> None:
    points, padded = chirp.shape[0], response.shape[0]
    zero = constant(0, signal.element, signal.lanes)
    for j in loop(points):
        z = Complex.load(signal, j * pitch)
        ((z.swapped() if inverse else z) * Complex.number(chirp, j)).store(work, j)
    for j in loop(padded - points):
        Complex(zero, zero).store(work, points + j)
    _passes(work, steps, twiddles, circle, work, constant(1), ahead, stride_ahead, length_ahead, pace, False)
    for k in loop(padded):
        (Complex.load(work, k) * Complex.number(response, k)).store(work, k)
    _passes(work, steps, twiddles, circle, work, constant(1), *Ahead.nothing(ahead), True)
    for k in loop(points):
        z = Complex.load(work, k) * Complex.number(chirp, k)
        (z.swapped() if inverse else z).store(signal, k * pitch)


def transform_any(
    signal: Memory,
    plan: Transform,
    work: Memory,
    inverse: bool,
    pitch: Value | None = None,
    ahead: Ahead | None = None,
) -> None:
    """Transform in place, unnormalised. Meanwhile memory and the FPU work at the same time.

    `work` has room for the padded signal, or for one butterfly of the largest prime.
    """
    start, *course = ahead or Ahead.nothing(signal)
    tables = (signal + 0, plan.steps, plan.twiddles, plan.circle)
    rest = (work + 0, constant(1) if pitch is None else pitch, start + 0, *course, inverse)
    for is_direct in branches(plan.chirp.shape[0].equals(0)):
        if is_direct:
            _passes(*tables, *rest)
        else:
            _convolve(*tables, plan.chirp, plan.response, *rest)
