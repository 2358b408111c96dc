"""A complex FFT of many signals at once, one in each SIMD lane.

The forward transform leaves the modes in digit-reversed order and the inverse takes them so, which
saves both a sort.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._simd.compiling import kernel
from .._simd.complex_values import Complex
from .._simd.tracing import Memory, Value, branches, cases, loop, when
from .butterflies import Product, Term, dft

RADICES = (16, 15, 8, 4, 2, 3, 5, 7)
_LAST_ONLY = (15,)
_POINTS_PER_TICK = 4  # of radix 16 with twiddles, which may be the only pass that fetches memory
_STEP_FIELDS = 5
_MOST_PASSES = 64  # each at least halves a 64-bit size
_LEAF = 128  # points that stay in the first-level cache through all remaining passes


def transform(
    signal: Memory,
    steps: Memory,
    twiddles: Memory,
    inverse: bool,
    tick: Callable[[], None] = lambda: None,
    pitch: Value | int = 1,
    other_butterfly: Callable[[Memory, Value, Value, Memory, Memory], None] | None = None,
) -> None:
    """Transform in place, unnormalised, points that lie `pitch` apart. `tick` runs between butterflies.

    Primes above 7 need other_butterfly(first point, stride, radix, twiddles, roots). The roots are
    exp(2πijk/radix), for j and k from 1 to half the radix.
    """
    count = steps.shape[0]
    for i in loop(count):
        step = steps + (count - 1 - i if inverse else i) * _STEP_FIELDS
        start, stride, blocks, factors = step[1], step[2], step[3], twiddles + step[4]
        for radix in cases(step[0], RADICES):
            for last in [True] if radix in _LAST_ONLY else branches(stride.equals(1)):
                for block in loop(blocks):
                    if last:
                        _butterfly(signal, (start + block * radix) * pitch, pitch, radix, None, inverse, tick)
                        continue
                    for j in loop(stride):
                        first = (start + block * radix * stride + j) * pitch
                        _butterfly(
                            signal, first, stride * pitch, radix, factors + j * (2 * radix - 2), inverse, tick
                        )
        if other_butterfly is not None:
            prime = step[0]
            with when((prime > 7) & (prime & 1).equals(1) & (abs(prime - 15) > 0)):
                for block in loop(blocks):
                    for j in loop(stride):
                        first = (start + block * prime * stride + j) * pitch
                        points = signal + first * (2 * signal.lanes)
                        own, roots = (factors + row * (2 * prime - 2) for row in (j, stride))
                        other_butterfly(points, stride * pitch, prime, own, roots)


def first_inverse_pass(point: Callable[[int], Term], radix: int, out: Memory) -> None:
    """One butterfly of the pass that has no twiddles, on points that need never be stored."""

    def swapped(r: int) -> Term:
        term = point(r)
        return Product(term.z.swapped(), term.w.conjugate()) if isinstance(term, Product) else term.swapped()

    for r, z in dft(swapped, radix):
        z.swapped().store(out, r)


def _butterfly(
    signal: Memory,
    first: Value,
    stride: Value | int,
    radix: int,
    factors: Memory | None,
    inverse: bool,
    tick: Callable[[], None],
) -> None:
    """Swapping real and imaginary parts before and after turns a transform into its inverse."""
    step = stride * (2 * signal.lanes)
    fours = [(signal + first * (2 * signal.lanes)).pinned()]
    while 4 * len(fours) < radix:
        fours.append(fours[-1] + 4 * step if isinstance(step, int) else (fours[-1] + 4 * step).pinned())
    places = [fours[r // 4] + r % 4 * step for r in range(radix)]

    def point(r: int) -> Term:
        z = Complex.load(places[r], 0)
        if not inverse:
            return z
        return Product(z.swapped(), Complex.number(factors, r - 1)) if factors and r else z.swapped()

    for done, (r, z) in enumerate(dft(point, radix), 1):
        if inverse:
            z.swapped().store(places[r], 0)
        else:
            (z * Complex.number(factors, r - 1) if factors and r else z).store(places[r], 0)
        if done % (_POINTS_PER_TICK if factors and radix == 16 else radix) == 0:
            tick()


class Schedule(NamedTuple):
    steps: np.ndarray  # rows of (radix, first point, stride, blocks, first twiddle)
    twiddles: np.ndarray
    position: np.ndarray  # where the forward transform leaves each mode
    butterflies: int  # how often `tick` runs


@kernel
def is_smooth(points: int) -> bool:
    """Whether the unrolled butterflies suffice for this many points."""
    for radix in (2, 3, 5, 7):
        while points > 1 and points % radix == 0:
            points //= radix
    return points == 1


@kernel
def next_smooth(points: int) -> int:
    while not is_smooth(points):
        points += 1
    return points


@kernel
def _next_radix(span: int) -> int:
    """The radix of the pass that splits a transform of `span` points."""
    if span == 15:
        return span
    twos = span & -span
    if twos == 16 or span == 256:  # at other strides, 16 points would crowd into one cache set
        return 16
    ends_with_16 = span % 15 != 0 and twos % 7 == 2 and twos > 16  # that is 128, 1024 and so on
    if twos > 1 and (twos == span or not ends_with_16):
        return min(twos, 8)
    odd, prime = span // twos, 3
    odd = odd // 15 if odd % 15 == 0 else odd
    while odd % prime:
        prime += 2
    return prime


@kernel
def _root_count(points: int) -> int:
    """How many roots of unity the primes above 7 need."""
    count = 0
    while points > 1:
        radix = _next_radix(points)
        count, points = count + (0 if radix in RADICES else (radix // 2) ** 2), points // radix
    return count


@kernel
def schedule(points: int) -> Schedule:
    """The passes of a transform, depth first so that the late ones run in cache."""
    steps = np.empty((_MOST_PASSES * (1 + points // _LEAF), _STEP_FIELDS), np.int64)
    twiddles, position = np.empty(2 * (points + _root_count(points)), np.float64), np.empty(points, np.int64)
    radices, spans = np.empty(_MOST_PASSES, np.int64), np.empty(_MOST_PASSES, np.int64)
    offsets = np.empty(_MOST_PASSES, np.int64)  # of each pass's twiddles
    passes, filled, butterflies, span, leaf = 0, 0, 0, points, points
    position[0] = 0
    while span > 1:
        radix = _next_radix(span)
        stride, known = span // radix, points // span
        radices[passes], spans[passes], offsets[passes] = radix, span, filled
        for j in range(stride):
            for r in range(1, radix):
                angle = 2 * math.pi * (j * r if 2 * j * r <= span else j * r - span) / span
                twiddles[filled], twiddles[filled + 1] = math.cos(angle), -math.sin(angle)
                filled += 2
        half = 0 if radix in RADICES else radix // 2
        for jk in range(half * half):
            turns = (jk // half + 1) * (jk % half + 1) % radix
            angle = 2 * math.pi * (turns if turns <= half else turns - radix) / radix
            twiddles[filled], twiddles[filled + 1] = math.cos(angle), math.sin(angle)
            filled += 2
        for k in range(known, known * radix):
            position[k] = position[k - known] + stride
        passes = passes + 1
        butterflies = butterflies + points // (_POINTS_PER_TICK if radix == 16 and stride > 1 else radix)
        leaf, span = stride if span > _LEAF else leaf, stride
    # Leaf by leaf, list the passes that begin there.
    count = 0
    for start in range(0, points, leaf):
        for p in range(passes):
            if start % spans[p] == 0:
                steps[count, 0], steps[count, 1], steps[count, 2] = radices[p], start, spans[p] // radices[p]
                steps[count, 3], steps[count, 4] = (leaf + spans[p] - 1) // spans[p], offsets[p]
                count += 1
    return Schedule(steps[:count], twiddles[:filled], position, butterflies)
