"""Complex normal numbers as a pure function of (seed, member, mode, tag).

Philox4x32-10 (Salmon et al., SC11) turns the counter

    (mode low, mode high, member low, member high + 2¹⁶ tag)

into two uniform numbers, and Box-Muller turns those into one complex normal. The fields that a seed
gives are promised to users: nothing here may change a result.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .compiling import kernel
from .complex_values import Complex
from .elementary import log, sincos, unit_interval
from .tracing import (
    FLOAT64,
    INT64,
    LANES,
    Memory,
    Value,
    branches,
    constant,
    interleave,
    join,
    lane_numbers,
    loop,
    minimum,
    temporary,
    traced,
    where,
)

_LOW, _SIGN = 0xFFFFFFFF, -(1 << 63)
_MULTIPLIERS, _KEY_STEPS, _ROUNDS = (0xCD9E8D57, 0xD2511F53), (0x9E3779B9, 0xBB67AE85), 10
_HAS_TRIPLE_XOR = LANES == 8
DRAW_LANES = LANES
# A draw is one long dependent chain. It is cut in three, and each part runs over a chunk of vectors, with as
# many side by side as the registers hold.
_CHUNK = 32
_UNIFORMS_AT_ONCE, _LOGS_AT_ONCE, _ANGLES_AT_ONCE = 4, 4, LANES // 2
_Lookup = Callable[[Value], Value]


def philox(counter: Sequence[Value], key: Value) -> list[Value]:
    """The four random words as two 64-bit ones. Each word of the counter is the low half of a lane."""
    factors, carried, keys = [counter[2], counter[0]], [counter[1], counter[3]], [key, key >> 32]
    for number in range(_ROUNDS):
        products = [(factor & _LOW) * m for factor, m in zip(factors, _MULTIPLIERS, strict=True)]
        next_keys = [now + step for now, step in zip(keys, _KEY_STEPS, strict=True)]
        if _HAS_TRIPLE_XOR:
            carried = [word ^ now for word, now in zip(carried, keys, strict=True)]
        elif number % 2 == 0:  # the high half is used now and the low half next, so one xor keys both
            both = [(now << 32) | (later & _LOW) for now, later in zip(keys, next_keys, strict=True)]
            products = [product ^ key for product, key in zip(products, both, strict=True)]
        if number < _ROUNDS - 1:
            factors = [((products[i] >> 32) ^ carried[i]).in_step() for i in (1, 0)]
            carried, keys = products, next_keys
    return [product ^ (word << 32) for product, word in zip(products, carried, strict=True)]


def _uniforms(seed: Value, member: Value, mode: Value, tag: Value) -> list[Value]:
    """Two numbers in [1, 2), for the radius and the angle."""
    words = philox([abs(mode), abs(mode) >> 32, member, (member >> 32) | (tag << 16)], seed)
    return [unit_interval(word) for word in words]


def _power(size: Value) -> Value:
    """|ξ|², from a number in [1, 2)."""
    return -log(size - (1 - 2.0**-53))


def _box_muller(power: Value, turns: Value, mode: Value) -> Complex:
    sine, cosine = sincos(turns)
    radius, one = power.sqrt(), constant(1, FLOAT64)
    real_weight = where(mode.equals(0), one * math.sqrt(2), one)
    imag_weight = where(mode.equals(0), one * 0.0, where(mode < 0, -one, one))
    return Complex(radius * real_weight * cosine, radius * imag_weight * sine)


def _box_muller_off_zero(power: Value, turns: Value, mode: Value) -> Complex:
    """The same bits in fewer steps, if no mode is 0."""
    (sine, cosine), radius = sincos(turns), power.sqrt()
    imag_bits = (radius * sine).view(INT64) ^ (mode & _SIGN)
    return Complex(radius * cosine, imag_bits.view(FLOAT64))


def normal(seed: Value, member: Value, mode: Value, tag: Value) -> Complex:
    """ξ with E|ξ|² = 1 and ξ(−mode) = conj ξ(mode), as the modes of a real white field have."""
    size, turns = _uniforms(seed, member, mode, tag)
    return _box_muller(_power(size), turns, mode)


def _normals(
    seed: Value, member: Value, mode_of: _Lookup, tag_of: _Lookup, count: Value
) -> Iterator[tuple[Value, Complex]]:
    """A run-time loop over i < count, with each one's `normal` as a vector. The last may come again."""
    sizes, turns = temporary(_CHUNK * LANES), temporary(_CHUNK * LANES)
    members = member.spread(LANES).shuffle([*range(LANES)] * _UNIFORMS_AT_ONCE)

    def groups(start: Value, size: int) -> Iterator[tuple[Value, list[Value]]]:
        for j in loop(minimum(count - start, _CHUNK), size):
            yield j * LANES, [minimum(start + j + i, count - 1) for i in range(size)]

    def side_by_side(lookup: _Lookup, group: list[Value]) -> Value:
        return join([lookup(i).spread(LANES) for i in group])

    for start in loop(count, _CHUNK):
        for at, group in groups(start, _UNIFORMS_AT_ONCE):
            modes, tags = side_by_side(mode_of, group), side_by_side(tag_of, group)
            sizes[at], turns[at] = _uniforms(seed, members, modes, tags)
        for at in loop(minimum(count - start, _CHUNK) * LANES, _LOGS_AT_ONCE * LANES):
            sizes[at] = _power(sizes.load(at, _LOGS_AT_ONCE * LANES))
        for at, group in groups(start, _ANGLES_AT_ONCE):
            modes = side_by_side(mode_of, group)
            for is_off_zero in branches(modes.equals(0).nowhere()):
                transform = _box_muller_off_zero if is_off_zero else _box_muller
                z = transform(sizes.load(at, modes.lanes), turns.load(at, modes.lanes), modes)
                parts = map(Complex, z.real.split(len(group)), z.imag.split(len(group)))
                yield from zip(group, parts, strict=True)


def fill_lanes(
    signal: Memory,
    lanes: int,
    modes: Memory,
    tags: Memory,
    count: Value,
    seed: Value,
    first: Value,
    pitch: Value | int,
) -> None:
    """From signal[i pitch] on, store the normals of (modes[i], tags[i]) for `lanes` members from `first`."""
    for lane in loop(lanes, LANES):
        members = lane_numbers(LANES) + (first + lane)
        for i, z in _normals(seed, members, modes.__getitem__, tags.__getitem__, count):
            point = signal + (i * pitch + lane)
            point[0], point[lanes] = z.real.convert(signal.element), z.imag.convert(signal.element)


@traced
def _draw(modes: Memory, tag: Value, seed: Value, first: Value, out: Memory) -> None:
    members, components, count = out.shape

    def fill(member: Value, own_tag: Value, row: Memory) -> None:
        vectors = count // LANES
        for i, z in _normals(seed, member, lambda i: modes.load(i * LANES), lambda _: own_tag, vectors):
            row[i * (2 * LANES)] = interleave(z.real, z.imag)

    for member in loop(members):
        for c in loop(components):
            fill(first + member, tag + c, out + (member * components + c) * count * 2)


@kernel
def draw_normals(modes: np.ndarray, tag: int, seed: int, first: int, out: np.ndarray) -> None:
    """out[m, c, k] = ξ(seed, first + m, modes[k], tag + c). len(modes) is a multiple of DRAW_LANES."""
    _draw(modes, tag, seed, first, out)
