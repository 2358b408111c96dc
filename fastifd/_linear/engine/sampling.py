"""Draw Gaussian fields from their amplitudes per mode."""

import enum
from typing import NoReturn

import numpy as np

from fastifd_kernels._ensemble.sample import sample_batch, sample_weights
from fastifd_kernels._filter.padding import transform_half
from fastifd_kernels._filter.products import mix_modes
from fastifd_kernels._simd.random_numbers import DRAW_LANES, draw_normals

from ..._inputs.arrays import is_finite
from ..._runtime.threads import run_ranges
from ...grid import Grid
from . import fourier
from .blocks import is_diagonal
from .engines import BLOCK_NUMBERS, MOST_ROW_CELLS, row_plan
from .fftw import borrow
from .transforms import transform_plan

MOST_MEMBERS = 2**48
MOST_TAGS = 2**14


class Stream(enum.IntEnum):
    """The first tag of each use of a seed. Uses that differ get independent numbers."""

    PRIOR = 0
    FORCING = MOST_TAGS
    POSTERIOR = 2 * MOST_TAGS
    NOISE = 3 * MOST_TAGS


def _overflow(dtype: np.dtype) -> NoReturn:
    raise ValueError(f"the sampled field overflows {dtype}; use float64, or a prior with less variance")


class Sampler:
    """The field Σ_k amplitudes[k] ξ_k exp(ikx), with ξ_k a vector of unit normals.

    Which kernel draws it depends on the grid alone, so a member never depends on its batch.
    """

    def __init__(self, grid: Grid, amplitudes: np.ndarray, dtype: np.dtype) -> None:
        self._grid, self._dtype = grid, dtype
        self.nbytes = 2 * amplitudes.nbytes
        count, self._size, _ = amplitudes.shape
        cells = grid.size
        self._fused = (
            grid.ndim == 1
            and cells <= MOST_ROW_CELLS
            and cells == 2 * transform_half(cells)
            and not amplitudes[-1].any()
        )
        if self._fused:
            half = cells // 2
            self._plan = row_plan(cells, half, 1, dtype)
            if is_diagonal(amplitudes):
                amplitudes = np.diagonal(amplitudes, axis1=1, axis2=2)[..., None]
            self._weights = np.empty((1, self._size, 1, half // 2 + 1, amplitudes.shape[2], 8), dtype)
            sample_weights(np.array(amplitudes, complex, order="C"), self._plan.pairs, self._weights)
            self._modes = np.tile(np.append(np.argsort(transform_plan(half, dtype)[1]), 0), self._size)
            self._tags = np.repeat(Stream.PRIOR + np.arange(self._size), half + 1)
        else:
            self._weights = np.ascontiguousarray(np.moveaxis(amplitudes, 0, -1)[None], complex)
            self._modes = np.pad(fourier.mode_numbers(fourier.indices(grid)), (0, -count % DRAW_LANES))

    def fill(self, out: np.ndarray, seed: int, first: int, threads: int) -> None:
        """Write members `first` onward into the C-contiguous out[member, a, *cells]."""
        flat = np.asarray(out).reshape(len(out), self._size, self._grid.size)
        draw = self._draw_fused if self._fused else self._draw_by_fftw
        step = 2**18 // (self._size * self._grid.size)
        step = max(1, step // 16) * 16 if self._fused else step
        run_ranges(lambda start, stop: draw(flat[start:stop], seed, first + start), len(out), step, threads)

    def _draw_fused(self, out: np.ndarray, seed: int, first: int) -> None:
        if not sample_batch(self._modes, self._tags, seed, first, self._plan, self._weights, out[None]):
            _overflow(self._dtype)

    def _draw_by_fftw(self, out: np.ndarray, seed: int, first: int) -> None:
        rows = max(1, BLOCK_NUMBERS // (self._size * self._grid.size))
        normals = np.zeros((rows, self._size, len(self._modes)), complex)
        with borrow(rows * self._size, self._grid.shape, self._dtype, False) as backward:
            modes = backward.modes.reshape(rows, self._size, 1, -1)
            fields = backward.cells.reshape(rows, self._size, -1)
            # A member always takes the same row of the plan, as FFTW may round rows differently.
            for base in range(-(first % rows), len(out), rows):
                low, high = max(base, 0), min(base + rows, len(out))
                used = slice(low - base, high - base)
                draw_normals(self._modes, int(Stream.PRIOR), seed, first + low, normals[used])
                mix_modes(self._weights, normals, modes)
                backward.execute()
                if not is_finite(fields[used]):
                    _overflow(self._dtype)
                out[low:high] = fields[used]
