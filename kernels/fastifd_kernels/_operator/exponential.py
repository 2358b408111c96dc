"""Exponentials of many small complex matrices, by scaling, Taylor series and squaring.

No eigenvectors are involved, so defective matrices need no care. For stiff ones the diagonal is carried
both as it is and less one: the first keeps what has decayed accurate, the second what has barely moved.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from .._simd.compiling import kernel
from .._simd.complex_values import Complex
from .._simd.elementary import exp, fraction, sincos
from .._simd.limits import MAX_PHASE
from .._simd.tracing import (
    ALIGNMENT_SLACK,
    FLOAT64,
    INT64,
    LANES,
    Memory,
    Value,
    Variable,
    cases,
    constant,
    interleave,
    loop,
    maximum,
    minimum,
    traced,
    when,
    where,
)

_WIDE = 2 * LANES  # matrices side by side
_DEGREE, _FORCING_DEGREE = 10, 14  # reach round-off at a spectral radius of 1/8
_SCRATCH_MATRICES = 7
_TINY = 1e-300  # stands in for zero in a divisor
Entry = Callable[[Value, Value], Complex]


def _zero() -> Value:
    return constant(0, FLOAT64, _WIDE)


class _Matrix:
    """One matrix in each lane, in scratch memory. Calling it gives an entry."""

    def __init__(self, memory: Memory, size: Value) -> None:
        self._memory, self.size = memory, size

    def __call__(self, i: Value, j: Value) -> Complex:
        return Complex(*self._memory.load((i * self.size + j) * (2 * _WIDE), 2 * _WIDE).split(2))

    def put(self, i: Value, j: Value, z: Complex) -> None:
        at = (i * self.size + j) * (2 * _WIDE)
        self._memory[at], self._memory[at + _WIDE] = z.real, z.imag

    def assign(self, entry: Entry) -> None:
        for i in loop(self.size):
            for j in loop(self.size):
                self.put(i, j, entry(i, j))

    def _places(self, first: Value, count: Value) -> Iterator[tuple[Value, Value]]:
        numbers = self.size * self.size * 2
        for n in loop(numbers):
            for lane in loop(_WIDE):
                yield n * _WIDE + lane, minimum(first + lane, count - 1) * numbers + n

    def read(self, stack: Memory, first: Value, count: Value) -> None:
        for here, there in self._places(first, count):
            self._memory[here] = stack[there]

    def write(self, stack: Memory, first: Value, count: Value) -> None:
        for here, there in self._places(first, count):
            stack[there] = self._memory[here]


def _dot(count: Value, factors: Callable[[Value], tuple[Complex, Complex]]) -> Complex:
    real, imag = Variable(_zero()), Variable(_zero())
    for n in loop(count):
        x, y = factors(n)
        real.value = real.value + x.real * y.real - x.imag * y.imag
        imag.value = imag.value + x.real * y.imag + x.imag * y.real
    return Complex(real.value, imag.value)


def _product(left: _Matrix, right: Entry) -> Entry:
    return lambda i, j: _dot(left.size, lambda n: (left(i, n), right(n, j)))


def _adjoint(matrix: Entry) -> Entry:
    return lambda i, j: matrix(j, i).conjugate()


def _radius(a: _Matrix, vectors: Memory) -> Value:
    """‖|A|⁸‖^⅛. Unlike a norm, it is hardly raised by components of very different size."""

    def size(i: Value, j: Value) -> Value:
        return abs(a(i, j).real) + abs(a(i, j).imag)

    largest = Variable(_zero() + _TINY)
    for i in loop(a.size):
        vectors[i * _WIDE] = _zero() + 1.0
        for j in loop(a.size):
            largest.value = maximum(largest.value, size(i, j))
    unit, top = 1.0 / largest.value, Variable(_zero())
    for power in loop(8):
        old, new = vectors + (power & 1) * a.size * _WIDE, vectors + ((power & 1) ^ 1) * a.size * _WIDE
        top.value = _zero()
        for i in loop(a.size):
            total = Variable(_zero())
            for j in loop(a.size):
                total.value += size(i, j) * unit * old.load(j * _WIDE, _WIDE)
            new[i * _WIDE], top.value = total.value, maximum(top.value, total.value)
    return largest.value * top.value.sqrt().sqrt().sqrt()


@traced
def _exponentiate(
    generators: Memory, forcing: Memory, times: Memory, scratch: Memory, out: Memory, added: Memory
) -> None:
    # LLVM unrolls the loops where it knows the size.
    size = generators.shape[1]
    for known in cases(where(size < 4, size, 1), (1, 2, 3)):
        _exponentiate_size(
            size if known == 1 else constant(known), generators, forcing, times, scratch, out, added
        )


def _exponentiate_size(
    size: Value,
    generators: Memory,
    forcing: Memory,
    times: Memory,
    scratch: Memory,
    out: Memory,
    added: Memory,
) -> None:
    count = generators.shape[0]
    stride, forced = size * size * (2 * _WIDE), forcing.shape[0] > 0
    a, source, f, q, work, less_one, _ = (
        _Matrix(scratch.aligned() + stride * i, size) for i in range(_SCRATCH_MATRICES)
    )
    for first in loop(count, _WIDE):
        a.read(generators, first, count)
        with when(forced):
            source.read(forcing, first, count)
        radius = _radius(a, scratch.aligned() + stride * (_SCRATCH_MATRICES - 1))
        # A phase past the limit means nothing, but squaring it would blow the modulus up.
        spin = Variable(_zero())
        for i in loop(size):
            spin.value -= _product(a, a)(i, i).real / size.convert(FLOAT64)
        longest = MAX_PHASE / maximum(spin.value, _TINY).sqrt()
        for t in loop(times.shape[0]):
            span = maximum(minimum(longest, times[t]), -longest)
            # Halve the span until radius × h ≤ 1/8, by reading and writing the floats' exponent bits.
            exponent = ((radius * abs(span) * 8.0).reduce(maximum).view(INT64) >> 52) - 1022
            squarings = minimum(maximum(exponent, 0), 1022)
            h = span * ((1023 - squarings) << 52).view(FLOAT64)
            _taylor(a, h, f, work)
            with when(forced):
                _forcing_taylor(a, source, h, q, work)
            for i in loop(size):
                less_one.put(i, i, f(i, i))
                f.put(i, i, Complex(f(i, i).real + 1.0, f(i, i).imag))
            for _ in loop(squarings):
                with when(forced):  # Q(2h) = Q + F Q F†
                    work.assign(_product(f, q))
                    q.assign(lambda i, j: q(i, j) + _product(work, _adjoint(f))(i, j))
                _square(f, less_one, work)
            f.write(out + t * count * size * size * 2, first, count)
            with when(forced):
                q.write(added + t * count * size * size * 2, first, count)


def _taylor(a: _Matrix, h: Value, result: _Matrix, work: _Matrix) -> None:
    """exp(hA) − 1."""
    result.assign(lambda i, j: a(i, j).scaled(h * (1 / _DEGREE)))
    for n in loop(_DEGREE - 1):
        factor = h * (1.0 / (_DEGREE - 1 - n).convert(FLOAT64))
        work.assign(_product(a, result))
        result.assign(lambda i, j: (a(i, j) + work(i, j)).scaled(factor))  # noqa: B023


def _forcing_taylor(a: _Matrix, source: _Matrix, h: Value, result: _Matrix, work: _Matrix) -> None:
    """∫₀ʰ exp(sA) S exp(sA†) ds."""
    result.assign(lambda i, j: Complex(_zero(), _zero()))
    for n in loop(_FORCING_DEGREE + 1):
        factor = h * (1.0 / (_FORCING_DEGREE + 1 - n).convert(FLOAT64))
        work.assign(_product(a, result))
        result.assign(lambda i, j: (source(i, j) + work(i, j) + _adjoint(work)(i, j)).scaled(factor))  # noqa: B023


def _square(f: _Matrix, less_one: _Matrix, work: _Matrix) -> None:
    for i in loop(f.size):
        for n in loop(f.size - 1):
            j = n + where(n < i, constant(0), 1)
            work.put(i, j, _product(f, f)(i, j))

        def others(n: Value, i: Value = i) -> tuple[Complex, Complex]:
            j = n + where(n < i, constant(0), 1)
            return f(i, j), f(j, i)

        e, d, rest = less_one(i, i), f(i, i), _dot(f.size - 1, others)
        e, d = e * Complex(e.real + 2.0, e.imag) + rest, d * d + rest
        near = abs(e.real) + abs(e.imag) < 0.5
        imag = where(near, e.imag, d.imag)
        less_one.put(i, i, Complex(where(near, e.real, d.real - 1.0), imag))
        work.put(i, i, Complex(where(near, e.real + 1.0, d.real), imag))
    f.assign(work)


@traced
def _exponentiate_scalars(generators: Memory, times: Memory, out: Memory) -> None:
    count = generators.shape[0]
    for t in loop(times.shape[0]):
        for start in loop(count, LANES):
            first = minimum(start, count - LANES)  # the last vector overlaps
            z = generators.load(first * 2, 2 * LANES) * times[t]
            modulus = exp(z.shuffle(range(0, 2 * LANES, 2)))
            sine, cosine = sincos(fraction(z.shuffle(range(1, 2 * LANES, 2)) * (0.5 / math.pi)))
            out[(t * count + first) * 2] = interleave(modulus * cosine, modulus * sine)


@kernel
def exponentials(
    generators: np.ndarray, forcing: np.ndarray, times: np.ndarray, out: np.ndarray, added: np.ndarray
) -> None:
    """out[t, n] = exp(t A_n), and with `forcing`, added[t, n] = ∫₀ᵗ exp(sA_n) S_n exp(sA_n†) ds."""
    if generators.shape[1] == 1 and not len(forcing) and len(generators) >= LANES:
        _exponentiate_scalars(generators, times, out)
        return
    scratch = np.empty(_SCRATCH_MATRICES * generators.shape[1] ** 2 * 2 * _WIDE + ALIGNMENT_SLACK, np.float64)
    _exponentiate(generators, forcing, times, scratch, out, added)
