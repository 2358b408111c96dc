"""Complex normal numbers as a pure function of (seed, member, mode, tag).

Philox4x32-10 (Salmon et al., SC11) turns the counter

    (mode low, mode high, member low, member high + 2¹⁶ tag)

into two uniform numbers, and Box-Muller turns those into one complex normal. The fields that a seed
gives are promised to users: nothing here may change a result.
"""

import math
from collections.abc import Sequence

import numpy as np

from .compiling import kernel
from .complex_values import Complex
from .elementary import log, sincos, unit_interval
from .tracing import (
    FLOAT64,
    LANES,
    Memory,
    Value,
    constant,
    interleave,
    join,
    lane_numbers,
    loop,
    minimum,
    traced,
    where,
)

_LOW = 0xFFFFFFFF
# One draw is a long dependent chain; this many lanes side by side keep the pipelines full.
DRAW_LANES = 4 * LANES


def philox(counter: Sequence[Value], key: Value) -> list[Value]:
    """Four random words. Each word, in and out, is the low half of a 64-bit lane."""
    c0, c1, c2, c3 = counter
    k0, k1 = key, key >> 32
    for _ in range(10):
        p0, p1 = (c0 & _LOW) * 0xD2511F53, (c2 & _LOW) * 0xCD9E8D57
        c0, c1, c2, c3 = (p1 >> 32) ^ c1 ^ k0, p1, (p0 >> 32) ^ c3 ^ k1, p0
        k0, k1 = k0 + 0x9E3779B9, k1 + 0xBB67AE85
    return [c0, c1, c2, c3]


def normal(seed: Value, member: Value, mode: Value, tag: Value) -> Complex:
    """ξ with E|ξ|² = 1 and ξ(−mode) = conj ξ(mode), as the modes of a real white field have."""
    words = philox([abs(mode), abs(mode) >> 32, member, (member >> 32) | (tag << 16)], seed)
    size = unit_interval((words[0] << 32) | (words[1] & _LOW)) - (1 - 2.0**-53)
    sine, cosine = sincos(unit_interval((words[2] << 32) | (words[3] & _LOW)))
    radius, one = (-log(size)).sqrt(), constant(1, FLOAT64)
    real_weight = where(mode.equals(0), one * math.sqrt(2), one)
    imag_weight = where(mode.equals(0), one * 0.0, where(mode < 0, -one, one))
    return Complex(radius * real_weight * cosine, radius * imag_weight * sine)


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
    group = max(1, DRAW_LANES // lanes)
    members = join([lane_numbers(lanes) + first] * group)
    for start in loop(count, group):
        points = [minimum(start + i, count - 1) for i in range(group)]
        mode, tag = (join([source[i].spread(lanes) for i in points]) for source in (modes, tags))
        z = normal(seed, members, mode, tag)
        parts = (part.convert(signal.element).split(group) for part in (z.real, z.imag))
        for i, real, imag in zip(points, *parts, strict=True):
            signal[i * pitch], signal[i * pitch + lanes] = real, imag


@traced
def _draw(modes: Memory, tag: Value, seed: Value, first: Value, out: Memory) -> None:
    members, components, count = out.shape
    for member in loop(members):
        for c in loop(components):
            for k in loop(count, DRAW_LANES):
                z = normal(seed, first + member, modes.load(k, DRAW_LANES), tag + c)
                out[((member * components + c) * count + k) * 2] = interleave(z.real, z.imag)


@kernel
def draw_normals(modes: np.ndarray, tag: int, seed: int, first: int, out: np.ndarray) -> None:
    """out[m, c, k] = ξ(seed, first + m, modes[k], tag + c). len(modes) is a multiple of DRAW_LANES."""
    _draw(modes, tag, seed, first, out)
