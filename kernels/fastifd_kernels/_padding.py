"""Any number of cells on an FFT that takes only even, smooth sizes.

A circular convolution over N cells is a linear one with the impulse response repeated to either side.
That fits, with the data padded by zeros, in any transform of at least 2N − 1 cells.
"""

import cmath
import math

import numpy as np

from ._compile import kernel
from ._fft import is_smooth, next_smooth, schedule, transform
from ._simd import LANES, Memory, traced


@kernel
def transform_half(cells: int) -> int:
    """Half the number of cells that are transformed in order to filter this many."""
    return cells // 2 if cells % 2 == 0 and is_smooth(cells // 2) else next_smooth(cells)


@traced
def _forward(signal: Memory, steps: Memory, twiddles: Memory) -> None:
    transform(signal, steps, twiddles, False)


@kernel
def _transform_columns(
    columns: np.ndarray, steps: np.ndarray, twiddles: np.ndarray, position: np.ndarray
) -> None:
    """Replace each column of columns[point, lane] by its DFT."""
    signal = np.empty((len(columns), 2, LANES), np.float64)
    for j in range(len(columns)):
        for lane in range(LANES):
            signal[j, 0, lane], signal[j, 1, lane] = columns[j, lane].real, columns[j, lane].imag
    _forward(signal, steps, twiddles)
    for k in range(len(columns)):
        for lane in range(LANES):
            columns[k, lane] = complex(signal[position[k], 0, lane], signal[position[k], 1, lane])


@kernel
def pad_table(table: np.ndarray, cells: int, half: int) -> np.ndarray:
    """The table[time, offset, mode, a, b] on 2 `half` cells that acts on padded data as `table` does."""
    times, offsets, _, outputs, inputs = table.shape
    size, entries = 2 * half, outputs * inputs
    padded = np.empty((times, offsets, half + 1, outputs, inputs), np.complex128)
    source, target = table.reshape(times * offsets, -1), padded.reshape(times * offsets, -1)
    steps, twiddles, position, _ = schedule(size)
    # Bluestein: jk = (j² + k² − (j − k)²)/2 turns the inverse DFT of any length into a convolution.
    chirp, kernel_modes = np.empty(cells, np.complex128), np.zeros((size, LANES), np.complex128)
    for j in range(cells):
        chirp[j] = cmath.exp(1j * math.pi * (j * j % (2 * cells)) / cells)
        kernel_modes[j, 0] = kernel_modes[-j, 0] = chirp[j].conjugate()
    _transform_columns(kernel_modes, steps, twiddles, position)
    work, total = np.empty((size, LANES), np.complex128), len(source) * entries
    for first in range(0, total, LANES):
        for lane in range(LANES):
            row, entry = divmod(min(first + lane, total - 1), entries)
            for k in range(size):
                value = source[row, min(k, cells - k) * entries + entry] if k < cells else 0j
                work[k, lane] = (value.conjugate() if 2 * k > cells else value) * chirp[k % cells]
        _transform_columns(work, steps, twiddles, position)
        for k in range(size):
            for lane in range(LANES):
                work[k, lane] = (work[k, lane] * kernel_modes[k, 0]).conjugate()
        _transform_columns(work, steps, twiddles, position)
        for lane in range(LANES):
            for j in range(cells):
                work[j, lane] = (work[j, lane].conjugate() * chirp[j]).real / size / cells
            for j in range(cells, size):
                work[j, lane] = work[j - size + cells, lane] if j > size - cells else 0j
        _transform_columns(work, steps, twiddles, position)
        for lane in range(min(LANES, total - first)):
            row, entry = divmod(first + lane, entries)
            for k in range(half + 1):
                target[row, k * entries + entry] = work[k, lane]
    return padded
