"""Exponentials of many small complex matrices, by scaling, Taylor series and squaring.

No eigenvectors are involved, so defective matrices need no care. For stiff ones the diagonal is carried
both as it is and less one: the first keeps what has decayed accurate, the second what has barely moved.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ._compile import kernel
from ._complex import Complex
from ._limits import MAX_PHASE
from ._simd import (
    FLOAT64,
    INT64,
    LANES,
    Memory,
    Value,
    Variable,
    constant,
    loop,
    maximum,
    minimum,
    traced,
    when,
    where,
)

_WIDE = 4 * LANES  # matrices side by side
_DEGREE, _FORCING_DEGREE = 10, 14  # reach round-off at a spectral radius of 1/8
_SCRATCH_MATRICES = 7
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


def _sum(count: Value, term: Callable[[Value], Complex]) -> Complex:
    real, imag = Variable(_zero()), Variable(_zero())
    for n in loop(count):
        z = term(n)
        real.value, imag.value = real.value + z.real, imag.value + z.imag
    return Complex(real.value, imag.value)


def _product(left: _Matrix, right: Entry) -> Entry:
    return lambda i, j: _sum(left.size, lambda n: left(i, n) * right(n, j))


def _adjoint(matrix: Entry) -> Entry:
    return lambda i, j: matrix(j, i).conjugate()


def _radius(a: _Matrix, vectors: Memory) -> Value:
    """‖|A|⁸‖^⅛. Unlike a norm, it is hardly raised by components of very different size."""

    def size(i: Value, j: Value) -> Value:
        return abs(a(i, j).real) + abs(a(i, j).imag)

    largest = Variable(_zero() + 1e-300)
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
    count, size, _ = generators.shape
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
        spin = -_sum(size, lambda i: _product(a, a)(i, i)).real / size.convert(FLOAT64)
        longest = MAX_PHASE / maximum(spin, 1e-300).sqrt()
        for t in loop(times.shape[0]):
            span = maximum(minimum(longest, times[t]), -longest)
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
    result.assign(lambda i, j: Complex(_zero(), _zero()))
    for n in loop(_DEGREE):
        factor = h * (1.0 / (_DEGREE - n).convert(FLOAT64))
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
    def off_diagonal_part(i: Value, j: Value) -> Complex:
        def term(n: Value) -> Complex:
            z, own = f(i, n) * f(n, j), i.equals(j) & n.equals(i)
            return Complex(where(own, _zero(), z.real), where(own, _zero(), z.imag))

        return _sum(f.size, term)

    work.assign(off_diagonal_part)
    for i in loop(f.size):
        e, d = less_one(i, i), f(i, i)
        e, d = e * Complex(e.real + 2.0, e.imag) + work(i, i), d * d + work(i, i)
        near = abs(e.real) + abs(e.imag) < 0.5
        imag = where(near, e.imag, d.imag)
        less_one.put(i, i, Complex(where(near, e.real, d.real - 1.0), imag))
        work.put(i, i, Complex(where(near, e.real + 1.0, d.real), imag))
    f.assign(work)


@kernel
def exponentials(
    generators: np.ndarray, forcing: np.ndarray, times: np.ndarray, out: np.ndarray, added: np.ndarray
) -> None:
    """out[t, n] = exp(t A_n), and with `forcing`, added[t, n] = ∫₀ᵗ exp(sA_n) S_n exp(sA_n†) ds."""
    scratch = np.empty(_SCRATCH_MATRICES * generators.shape[1] ** 2 * 2 * _WIDE + 16, np.float64)
    _exponentiate(generators, forcing, times, scratch, out, added)
