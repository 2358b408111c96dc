"""Unrolled DFTs of a few points, X_k = Σ_j x_j exp(−2πijk/n), in as few instructions as we can.

A product is folded into the sum that follows it. Points are loaded as late and handed back as early as
possible, since LLVM keeps to that order and AVX2 has registers for only eight complex numbers.
"""

import cmath
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from .._simd.complex_values import Complex
from .._simd.tracing import multiply_add


class Product(NamedTuple):
    """z w, not yet worked out."""

    z: Complex
    w: Complex | complex


Term = Complex | Product


def _value(term: Term) -> Complex:
    return term.z * term.w if isinstance(term, Product) else term


def _sum_and_difference(first: Term, second: Term) -> tuple[Complex, Complex]:
    a = _value(first)
    if not isinstance(second, Product):
        return (a + second).pinned(), (a - second).pinned()
    z, w = second
    real = multiply_add(-z.imag, w.imag, multiply_add(z.real, w.real, a.real))
    imag = multiply_add(z.real, w.imag, multiply_add(z.imag, w.real, a.imag))
    total = Complex(real, imag).pinned()
    return total, Complex(multiply_add(a.real, 2, -total.real), multiply_add(a.imag, 2, -total.imag)).pinned()


def _turned(z: Complex, k: int, n: int) -> Term:
    """z exp(−2πik/n)."""
    if 4 * k >= n:
        return _turned(z.times_minus_i(), k - n // 4, n)
    if 8 * k == n:
        return Product(z, complex(math.sqrt(0.5), -math.sqrt(0.5)))
    return Product(z, cmath.exp(-2j * math.pi * k / n)) if k else z


def _plus(total: Complex, z: Complex, factor: float) -> Complex:
    return Complex(
        multiply_add(z.real, factor, total.real), multiply_add(z.imag, factor, total.imag)
    ).pinned()


def _odd(point: Callable[[int], Term], n: int) -> Iterator[tuple[int, Complex]]:
    """Cosines act on x_j + x_−j, and sines on x_j − x_−j."""
    half = range(1, n // 2 + 1)
    sums, differences = zip(*(_sum_and_difference(point(j), point(n - j)) for j in half), strict=True)
    first = _value(point(0))
    yield 0, sum(sums, first).pinned()
    for k in half:
        angles = [2 * math.pi * (j * k % n) / n for j in half]
        cosines = first
        for z, angle in zip(sums, angles, strict=True):
            cosines = _plus(cosines, z, math.cos(angle))
        # The largest sine is taken out, and comes back with the last sum.
        (largest, sines), *others = sorted(
            zip(map(math.sin, angles), differences, strict=True), key=lambda term: -abs(term[0])
        )
        for sine, z in others:
            sines = _plus(sines, z, sine / largest)
        yield k, _plus(cosines, sines.times_minus_i(), largest)
        yield n - k, _plus(cosines, sines.times_minus_i(), -largest)


def _four(point: Callable[[int], Term]) -> Iterator[tuple[int, Complex]]:
    even = _sum_and_difference(point(0), point(2))
    odd = _sum_and_difference(point(1), point(3))
    yield from zip((0, 2), _sum_and_difference(even[0], odd[0]), strict=True)
    yield from zip((1, 3), _sum_and_difference(even[1], odd[1].times_minus_i()), strict=True)


def _of_some(point: Callable[[int], Term], picks: Sequence[int]) -> dict[int, Complex]:
    return dict(dft(lambda j: point(picks[j]), len(picks)))


def dft(point: Callable[[int], Term], n: int) -> Iterator[tuple[int, Complex]]:
    """Each k with its X_k, in any order, for n = 2, 4, 8, 16 or odd. All points are read before the first."""
    if n == 2:
        yield from enumerate(_sum_and_difference(point(0), point(1)))
    elif n == 4:
        yield from _four(point)
    elif n % 4 == 0:
        count = n // 4
        fours = [_of_some(point, range(j, n, count)) for j in range(count)]
        for k in range(4):
            terms = [_turned(four[k], j * k, n) for j, four in enumerate(fours)]
            yield from ((k + 4 * m, z) for m, z in dft(terms.__getitem__, count))
    elif n == 15:  # coprime factors need no twiddles (Good and Thomas)
        fives = [_of_some(point, [(5 * i + 3 * j) % n for j in range(5)]) for i in range(3)]
        for k in range(5):
            column = [five[k] for five in fives]
            yield from (((6 * k + 10 * m) % n, z) for m, z in dft(column.__getitem__, 3))
    else:
        yield from _odd(point, n)
