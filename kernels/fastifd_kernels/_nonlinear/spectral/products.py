"""The modes of f(u) from those of u: transform, apply f at each point, and transform back.

f does not care about the order of the points, so they stay scrambled and the modes stay sorted. The
last pass out, f, and the first pass back then happen in registers, with no twiddle factors.
"""

import math
from collections.abc import Callable
from typing import Any

from ..._simd.complex_values import Complex
from ..._simd.tracing import LANES, Memory, Value, cases, loop

RADICES = (8, 4, 2)
LEAVES = (4, 5, 6, 7)  # points in the innermost pass; the signal is a power of two times one of these
OUT, LEAF, BACK = 0, 16, 32  # a pass's code is one of these plus its radix


class _Fused(Complex):
    """Subtracts by a multiply-add. A butterfly is mostly sums, which would leave the multipliers idle."""

    def __init__(self, z: Complex, minus_one: Value) -> None:
        super().__init__(z.real, z.imag)
        self._minus_one = minus_one

    def __sub__(self, other: Complex) -> Complex:
        return other.scaled(self._minus_one) + self


def _rotate(z: Complex, k: int, n: int) -> Complex:
    """z exp(−2πik/n), for eighths of a turn."""
    if 4 * k >= n:
        return _rotate(z, k - n // 4, n).times_minus_i()
    return (z + z.times_minus_i()) * math.sqrt(0.5) if k else z


def _dft(x: list[Complex]) -> list[Complex]:
    """For 2, 4, 8 or an odd number of points. Chaos magnifies round-off, so runs keep this arithmetic."""
    n = len(x)
    if n % 2 == 0:
        even, odd = _dft(x[::2]), [_rotate(z, k, n) for k, z in enumerate(_dft(x[1::2]))]
        pairs = list(zip(even, odd, strict=True))
        return [e + o for e, o in pairs] + [e - o for e, o in pairs]
    half = range(1, n // 2 + 1)
    sums, differences = [x[j] + x[n - j] for j in half], [x[j] - x[n - j] for j in half]
    modes = [sum(sums, x[0])] * n
    for k in half:
        angles = [2 * math.pi * (j * k % n) / n for j in half]
        cosines = sum((z * math.cos(angle) for z, angle in zip(sums, angles, strict=True)), x[0])
        terms = [z * math.sin(angle) for z, angle in zip(differences, angles, strict=True)]
        sines = sum(terms[1:], terms[0]).times_minus_i()
        modes[k], modes[n - k] = cosines + sines, cosines - sines
    return modes


def _leaf_dft(x: list[Complex]) -> list[Complex]:
    if len(x) != 6:
        return _dft(x)
    # As 2 and 3 share no factor, this order of the points needs no twiddle factors.
    even, odd = _dft([x[0], x[2], x[4]]), _dft([x[3], x[5], x[1]])
    return [even[k % 3] - odd[k % 3] if k % 2 else even[k % 3] + odd[k % 3] for k in range(6)]


def _leaf(block: Memory, size: int, function: Callable[[Value], Value]) -> None:
    values = _leaf_dft([Complex.load(block, point) for point in range(size)])
    # Swapping real and imaginary parts before and after turns a transform into its inverse.
    for point, z in enumerate(_leaf_dft([Complex(function(z.imag), function(z.real)) for z in values])):
        z.swapped().store(block, point)


def _butterfly(
    first: Memory, stride: Value, radix: int, factors: Memory, is_back: bool, minus_one: Value
) -> None:
    def turned(x: list[Complex]) -> list[Complex]:
        return [x[0], *(z * Complex(factors[2 * r], factors[2 * r + 1]) for r, z in enumerate(x[1:]))]

    x = [Complex.load(first, stride * r) for r in range(radix)]
    x = turned([z.swapped() for z in x]) if is_back else x
    x = _dft([_Fused(z, minus_one) for z in x])
    for r, z in enumerate([z.swapped() for z in x] if is_back else turned(x)):
        z.store(first, stride * r)


def apply_pointwise(signal: Memory, plan: Any, function: Callable[[Value], Value]) -> None:
    """Replace Z_k by Σ_j f(z_j) exp(2πijk/M), where z_j = Σ_k Z_k exp(−2πijk/M) and f acts on each part.

    `plan` holds the passes, as rows of (code, first point, stride, blocks, first twiddle), and the
    twiddle factors. The first of those is 1.
    """
    passes, twiddles = plan
    minus_one = -twiddles[0]  # a constant would be folded back into a subtraction
    for index in loop(passes.shape[0]):
        code, start, stride, blocks, offset = (passes[5 * index + i] for i in range(5))
        for size in cases(code - LEAF, LEAVES):
            for block in loop(blocks):
                _leaf(signal + (start + block * size) * (2 * LANES), size, function)
        for direction in (OUT, BACK):
            for radix in cases(code - direction, RADICES):
                for block in loop(blocks):
                    for j in loop(stride):
                        first = signal + (start + block * radix * stride + j) * (2 * LANES)
                        factors = twiddles + (offset + j * (radix - 1)) * 2
                        _butterfly(first, stride, radix, factors, direction == BACK, minus_one)
