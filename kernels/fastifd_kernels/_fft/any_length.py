"""The FFT of `passes`, for any number of points, as one routine that a kernel calls from many places.

A prime factor p above 7 takes a butterfly of p²/2 products. Where those would cost too much, the whole
transform becomes a convolution of a smooth length. Numbered by the powers of a generator, the points of
a prime length are one of length p − 1 (Rader). For any other, jk = (j² + k² − (j − k)²)/2 (Bluestein).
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
    when,
    where,
)
from .passes import transform
from .prefetching import Ahead

_MODES_AT_ONCE = 4 if LANES == 8 else 3  # each keeps four sums in registers


class Transform(NamedTuple):
    """Arrays outside a kernel, and memory inside. Complex numbers are pairs of floats."""

    steps: Any
    twiddles: Any
    points: Any
    response: Any  # what a convolution multiplies by, in scrambled order; nothing if there is none
    chirp: Any  # for Bluestein's, exp(−iπj²/points)
    cycle: Any  # for Rader's, [q, 2]: the generator to the powers q and −q
    butterflies: Any


def _prime_butterfly(
    points: Memory, stride: Value, prime: Value, factors: Memory, roots: Memory, work: Memory, inverse: bool
) -> None:
    """As the unrolled butterflies do: cosines act on x_j + x_−j, and sines on x_j − x_−j."""
    half, zero = prime >> 1, constant(0, points.element, points.lanes)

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
        rows = [(roots + (k - 1) * (2 * half)).pinned() for k in modes]
        sums = [[Variable(part) for part in (first.real, first.imag, zero, zero)] for _ in modes]
        for j in loop(half):
            for is_sine in range(2):
                folded = Complex.load(work, 2 * j + is_sine)
                for row, parts in zip(rows, sums, strict=True):
                    weight = row[2 * j + is_sine]
                    for part, value in zip(parts[2 * is_sine :], (folded.real, folded.imag), strict=False):
                        part.value = (part.value + value * weight).pinned()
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
    work: Memory,
    pitch: Value,
    ahead: Memory,
    stride_ahead: Value,
    length_ahead: Value,
    pace: Value,
    inverse: bool,
) -> None:
    tick = Ahead(ahead, stride_ahead, length_ahead, pace).ticker()

    def other_butterfly(points: Memory, stride: Value, prime: Value, factors: Memory, roots: Memory) -> None:
        _prime_butterfly(points, stride, prime, factors, roots, work, inverse)

    transform(signal, steps, twiddles, inverse, tick, pitch, other_butterfly)


@subroutine
def _convolve(
    signal: Memory,
    steps: Memory,
    twiddles: Memory,
    response: Memory,
    chirp: Memory,
    cycle: Memory,
    work: Memory,
    pitch: Value,
    ahead: Memory,
    stride_ahead: Value,
    length_ahead: Value,
    pace: Value,
    inverse: bool,
) -> None:
    points, padded, is_prime = chirp.shape[0], response.shape[0], cycle.shape[0] > 0
    zero = constant(0, signal.element, signal.lanes)

    def load(j: Value | int) -> Complex:
        z = Complex.load(signal, j * pitch)
        return z.swapped() if inverse else z

    def store(z: Complex, k: Value | int) -> None:
        (z.swapped() if inverse else z).store(signal, k * pitch)

    # The other method's loops are empty.
    for q in loop(cycle.shape[0]):
        load(cycle[2 * q]).store(work, q)
    for j in loop(where(is_prime, constant(0), padded - points)):
        Complex(zero, zero).store(work, points + j)
    for j in loop(points):
        (load(j) * Complex.number(chirp, j)).store(work, j)

    _passes(work, steps, twiddles, work, constant(1), ahead, stride_ahead, length_ahead, pace, False)
    total = Complex.load(work, 0)
    for k in loop(padded):
        (Complex.load(work, k) * Complex.number(response, k)).store(work, k)
    with when(is_prime):  # point 0 is outside the cycle, and adds itself to every mode
        (Complex.load(work, 0) + load(0)).store(work, 0)
        store(total + load(0), 0)
    _passes(work, steps, twiddles, work, constant(1), *Ahead.nothing(ahead), True)

    for q in loop(cycle.shape[0]):
        store(Complex.load(work, q), cycle[2 * q + 1])
    for k in loop(points):
        store(Complex.load(work, k) * Complex.number(chirp, k), k)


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
    tables = (signal + 0, plan.steps, plan.twiddles)
    rest = (work + 0, constant(1) if pitch is None else pitch, start + 0, *course, inverse)
    for is_direct in branches(plan.response.shape[0].equals(0)):
        if is_direct:
            _passes(*tables, *rest)
        else:
            _convolve(*tables, plan.response, plan.chirp, plan.cycle, *rest)
