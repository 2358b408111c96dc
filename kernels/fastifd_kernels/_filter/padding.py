"""Any number of cells on an FFT that takes only even, smooth sizes.

A circular convolution over N cells is a linear one with the impulse response repeated to either side.
That fits, with the data padded by zeros, in any transform of at least 2N − 1 cells.
"""

import numpy as np

from .._fft.any_size import synthesise_rows, transform_rows
from .._fft.passes import is_smooth, next_smooth, schedule
from .._simd.compiling import kernel


@kernel
def transform_half(cells: int) -> int:
    """Half the number of cells that are transformed in order to filter this many."""
    return cells // 2 if cells % 2 == 0 and is_smooth(cells // 2) else next_smooth(cells)


@kernel
def pad_table(table: np.ndarray, cells: int, half: int) -> np.ndarray:
    """The table[time, offset, mode, a, b] on 2 `half` cells that acts on padded data as `table` does."""
    times, offsets, modes, outputs, inputs = table.shape
    size, entries = 2 * half, outputs * inputs
    padded = np.empty((times, offsets, half + 1, outputs, inputs), np.complex128)
    source, target = table.reshape(-1, modes, entries), padded.reshape(-1, half + 1, entries)
    plan, total, step = schedule(size), len(source) * entries, max(7, 2**16 // size)
    for first in range(0, total, step):
        count = min(step, total - first)
        responses, repeated = np.empty((count, cells), np.complex128), np.zeros((count, size), np.complex128)
        for i in range(count):
            row, entry = divmod(first + i, entries)
            for k in range(cells):
                responses[i, k] = (
                    source[row, k, entry] if k < modes else source[row, cells - k, entry].conjugate()
                )
        synthesise_rows(responses)
        for i in range(count):
            for j in range(1 - cells, cells):
                repeated[i, j] = responses[i, j].real / cells
        transform_rows(repeated, plan)
        for i in range(count):
            row, entry = divmod(first + i, entries)
            for k in range(half + 1):
                target[row, k, entry] = repeated[i, k]
    return padded
