"""An inverse DFT of any length, for building tables where no library can be called.

Bluestein's identity jk = (j² + k² − (j − k)²)/2 makes it a convolution, which the FFT does.
"""

import cmath
import math

import numpy as np

from .._simd.compiling import kernel
from .._simd.tracing import LANES, Memory, traced
from .passes import Schedule, next_smooth, schedule, transform


@traced
def _forward(signal: Memory, steps: Memory, twiddles: Memory) -> None:
    transform(signal, steps, twiddles, False)


@kernel
def transform_rows(rows: np.ndarray, plan: Schedule) -> None:
    """Replace each complex row by its DFT."""
    count, points = rows.shape
    signal = np.empty((points, 2, LANES), np.float64)
    for first in range(0, count, LANES):
        for j in range(points):
            for lane in range(LANES):
                value = rows[min(first + lane, count - 1), j]
                signal[j, 0, lane], signal[j, 1, lane] = value.real, value.imag
        _forward(signal, plan.steps, plan.twiddles)
        for lane in range(min(LANES, count - first)):
            for k in range(points):
                at = plan.position[k]
                rows[first + lane, k] = complex(signal[at, 0, lane], signal[at, 1, lane])


@kernel
def synthesise_rows(rows: np.ndarray) -> None:
    """Replace each complex row X by Σ_k X_k exp(2πijk/n)."""
    count, points = rows.shape
    size = next_smooth(2 * points - 1)
    plan, chirp = schedule(size), np.empty(points, np.complex128)
    work = np.zeros((count + 1, size), np.complex128)  # the last row is what the others are convolved with
    for j in range(points):
        chirp[j] = cmath.exp(1j * math.pi * (j * j % (2 * points)) / points)
        work[count, j] = work[count, -j] = chirp[j].conjugate()
    for row in range(count):
        for j in range(points):
            work[row, j] = rows[row, j] * chirp[j]
    transform_rows(work, plan)
    for row in range(count):
        for k in range(size):
            work[row, k] = (work[row, k] * work[count, k]).conjugate()
    transform_rows(work[:count], plan)
    for row in range(count):
        for j in range(points):
            rows[row, j] = work[row, j].conjugate() * chirp[j] * (1 / size)
