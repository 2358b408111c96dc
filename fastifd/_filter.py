"""Apply a table to a batch: transform, multiply, transform back."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fastifd_kernels._blocks import mix_modes
from fastifd_kernels._filter import Plan, filter_batch, make_plan, pair_weights
from fastifd_kernels._finite import all_finite
from fastifd_kernels._padding import pad_table, transform_half
from fastifd_kernels._simd import VECTOR_BYTES

from ._arrays import Batch
from ._fftw import borrow
from ._threads import run_tasks, thread_count

# Past this many cells, a block of members side by side no longer fits in cache.
MOST_FUSED_CELLS = 2**15
BLOCK_NUMBERS = 2**14  # per FFTW buffer
_LEAST_TASK, _LARGEST_TASK = 2**17, 2**22  # numbers moved

# engine(data, out, first) fills out[:, first:] and says whether all of it is finite.
Engine = Callable[[np.ndarray, np.ndarray, int, slice], bool]


@functools.lru_cache(32)
def fused_plan(cells: int, half: int, ratio: int, dtype: np.dtype) -> Plan:
    return make_plan(cells, half, ratio, np.empty(0, dtype))


def is_finite(buffer: np.ndarray) -> bool:
    values = buffer.reshape(-1)
    values.setflags(write=False)
    return all_finite(values)


def _fused_engine(table: np.ndarray, cells: int, dtype: np.dtype) -> Engine:
    times, offsets, _, outputs, inputs = table.shape
    half, width = transform_half(cells), 8 if table.imag.any() else 4
    modes = np.ascontiguousarray(table, complex)
    weights = np.empty((times, outputs, offsets, half // 2 + 1, inputs, width), dtype)
    pair_weights(modes if 2 * half == cells else pad_table(modes, cells, half), half, weights)
    plan = fused_plan(cells, half, offsets, dtype)
    return lambda data, out, first, slab: filter_batch(data, *plan, weights[slab], out[slab], first)


def _fftw_engine(
    table: np.ndarray, shape: tuple[int, ...], ratios: tuple[int, ...], dtype: np.dtype
) -> Engine:
    _, offsets, count, outputs, inputs = table.shape
    cells = math.prod(shape)
    with np.errstate(over="ignore"):
        weights = np.ascontiguousarray(
            np.moveaxis(table / cells, 2, -1), np.result_type(dtype, 1j) if table.imag.any() else dtype
        )
    # Output cell j r + l along each axis comes from offset l's cell j.
    split = [n for pair in zip(shape, ratios, strict=True) for n in pair]
    by_offset = (0, 1, *range(3, 2 + len(split), 2), *range(2, 2 + len(split), 2))

    def run(data: np.ndarray, out: np.ndarray, first: int, slab: slice) -> bool:
        most = max(1, BLOCK_NUMBERS // (cells * max(inputs, outputs * offsets)))
        rows = min(most, 1 << (len(data) - 1).bit_length())  # few sizes, so few plans
        with (
            borrow(rows * inputs, shape, dtype, True) as forward,
            borrow(rows * outputs * offsets, shape, dtype, False) as backward,
        ):
            source, modes = (
                forward.cells.reshape(rows, inputs, cells),
                forward.modes.reshape(rows, inputs, count),
            )
            mixed = backward.modes.reshape(rows, outputs, offsets, count)
            result = backward.cells.reshape(rows, outputs, *ratios, *shape)
            for start in range(0, len(data), rows):
                used = min(rows, len(data) - start)
                source[:used], source[used:] = data[start : start + used], 0
                forward.execute()
                for matrices, target in zip(weights[slab], out[slab], strict=True):
                    mix_modes(matrices, modes, mixed)
                    backward.execute()
                    if not is_finite(result):
                        return False
                    block = target[first + start : first + start + used]
                    block.reshape(used, outputs, *split).transpose(by_offset)[...] = result[:used]
        return True

    return run


class Filter:
    """A linear map that commutes with shifts by whole cells.

    table[time, offset, mode, a, b] takes the modes of input component b to those of output component a
    at one sub-cell offset. With one offset, the output is on the input's grid.
    """

    def __init__(
        self, table: np.ndarray, shape: tuple[int, ...], ratios: tuple[int, ...] | None = None
    ) -> None:
        self.table, self.shape, self.ratios = table, shape, ratios or (1,) * len(shape)
        self.nbytes = 4 * table.nbytes  # with the engines' copies
        self._times, offsets, _, self._outputs, self._inputs = table.shape
        self._cells = math.prod(shape)
        self._fine_cells = self._cells * offsets
        self._can_fuse = len(shape) == 1 and self._fine_cells <= MOST_FUSED_CELLS
        self._engines: dict[tuple[np.dtype, bool], Engine] = {}

    def _engine(self, dtype: np.dtype, members: int) -> Engine:
        # Empty lanes cost as much as full ones, which shows only once the fields are long.
        fused = self._can_fuse and (self._fine_cells <= 512 or 4 * members * dtype.itemsize > VECTOR_BYTES)
        engine = self._engines.get((dtype, fused))
        if engine is None:
            if fused:
                engine = _fused_engine(self.table, self._cells, dtype)
            else:
                engine = _fftw_engine(self.table, self.shape, self.ratios, dtype)
            self._engines[dtype, fused] = engine
        return engine

    def apply(self, batch: Batch, result: np.ndarray, threads: Any) -> None:
        """Fill the C-contiguous `result`, which is laid out as [time, member, a, cell]."""
        members, times = batch.members, self._times
        if threads is not None:
            threads = thread_count(threads)
        if not members or not times:
            return
        engine = self._engine(batch.dtype, members)
        out = np.asarray(result).reshape(times, members, self._outputs, self._fine_cells)
        reads, writes = self._inputs * self._cells, self._outputs * self._fine_cells

        def run(start: int, stop: int, slab: slice) -> None:
            data = batch.block(start, stop)
            if data.ndim != 3:
                data = data.reshape(-1, self._inputs, self._cells)
            if not engine(data, out, start, slab):
                batch.explain_failure()

        total = members * (reads + times * writes)
        if total < 2 * _LEAST_TASK:
            run(0, members, slice(None))
            return
        threads = thread_count(threads)
        size = min(max(total // (8 * threads), _LEAST_TASK), _LARGEST_TASK if batch.is_clean else 2**19)
        lanes = VECTOR_BYTES // batch.dtype.itemsize if self._can_fuse else 1
        step = max(1, size // (reads + times * writes) // lanes) * lanes
        # Each slab of times transforms the data anew, so slabs are long.
        span = max(1, max(size, min(16 * reads * step, _LARGEST_TASK)) // (step * writes))
        blocks = -(-members // step)

        def task(index: int) -> None:
            slab, block = divmod(index, blocks)
            run(block * step, (block + 1) * step, slice(slab * span, (slab + 1) * span))

        run_tasks(task, blocks * -(-times // span), threads)
