"""The Fourier coefficients of a source of travelling waves, at each lane's own time."""

from typing import Any, NamedTuple

from ..._simd.elementary import fraction, sincos
from ..._simd.tracing import LANES, Value, loop
from ..clock import filled


class WaveSource(NamedTuple):
    waves: Any  # [block, wave, (a, b, f, p), lane]
    slots: Any  # [block, wave, lane]: which sum a wave belongs to
    count: Any  # of the slots
    sums: Any  # [slot, 2, lane]


def sum_waves(source: WaveSource, block: Value, time: Value) -> None:
    """sums[slot] = Σ (a sin θ, b cos θ) over the waves in each slot, with θ = 2π (f t + p)."""
    out, total = source.sums, source.waves.shape[1]
    waves, slots = source.waves + block * total * (4 * LANES), source.slots + block * total * LANES
    for i in loop(2 * source.count):
        out[i * LANES] = filled(0.0)
    for wave in loop(total):
        sine_weight, cosine_weight, frequency, phase = (waves.load((4 * wave + i) * LANES) for i in range(4))
        sine, cosine = sincos(fraction(frequency * time + phase))
        for part, terms in enumerate((sine_weight * sine, cosine_weight * cosine)):
            for lane, term in enumerate(terms.split(LANES)):
                at = (2 * slots[wave * LANES + lane] + part) * LANES + lane
                out[at] = out[at] + term.sum()
