"""The exact evolution of harmonic oscillators."""

import math

import numpy as np

from .._simd.compiling import kernel
from .._simd.elementary import fraction, sincos
from .._simd.tracing import FLOAT64, LANES, Memory, Value, constant, loop, traced, where

# Below this, sin(ωt)/ω is t to round-off, which also serves ω = 0.
_SMALL_PHASE = 1e-9


@traced
def _oscillate(frequencies: Memory, t: Value, out: Memory) -> None:
    for k in loop(frequencies.shape[0], LANES):
        omega = frequencies.load(k)
        sine, cosine = sincos(fraction(omega * (t * (0.5 / math.pi))))
        reach = where(abs(omega * t) < _SMALL_PHASE, t + constant(0, FLOAT64, LANES), sine / omega)
        for row, value in enumerate((cosine, reach, -(omega * sine))):
            out[out.shape[1] * row + k] = value


@kernel
def rotations(frequencies: np.ndarray, times: np.ndarray, out: np.ndarray) -> None:
    """out[t, k] = [[cos ωt, sin(ωt)/ω], [−ω sin ωt, cos ωt]]."""
    count = len(frequencies)
    omega, rows = np.empty(count + -count % LANES, np.float64), np.empty((3, count + LANES), np.float64)
    for k in range(len(omega)):
        omega[k] = frequencies[min(k, count - 1)]
    for t in range(len(times)):
        _oscillate(omega, times[t], rows)
        for k in range(count):
            out[t, k, 0, 0], out[t, k, 0, 1] = rows[0, k], rows[1, k]
            out[t, k, 1, 0], out[t, k, 1, 1] = rows[2, k], rows[0, k]
