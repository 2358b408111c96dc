"""The Fourier coefficients of a source of travelling waves, at each lane's own time."""

from ..._simd.elementary import fraction, sincos
from ..._simd.tracing import LANES, Memory, Value, loop
from ..clock import filled


def sum_waves(waves: Memory, slots: Memory, time: Value, count: Value, out: Memory) -> None:
    """out[slot] = Σ (a sin θ, b cos θ) over the waves in each of `count` slots, with θ = 2π (f t + p).

    waves[wave] holds a vector each of a, b, f and p, and slots[wave, lane] says where a wave goes.
    """
    for i in loop(2 * count):
        out[i * LANES] = filled(0.0)
    for wave in loop(waves.shape[0]):
        sine_weight, cosine_weight, frequency, phase = (waves.load((4 * wave + i) * LANES) for i in range(4))
        sine, cosine = sincos(fraction(frequency * time + phase))
        for part, terms in enumerate((sine_weight * sine, cosine_weight * cosine)):
            for lane, term in enumerate(terms.split(LANES)):
                at = (2 * slots[wave * LANES + lane] + part) * LANES + lane
                out[at] = out[at] + term.sum()
