"""Three ways to apply a table, each with the table laid out to suit it.

Rows are 1-D fields side by side in the SIMD lanes, strips serve 2-D and 3-D fields, and FFTW takes
whatever is left.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from fastifd_kernels._fft.passes import is_smooth, schedule
from fastifd_kernels._filter.padding import pad_table, transform_half
from fastifd_kernels._filter.products import mix_modes
from fastifd_kernels._filter.rows import Plan, filter_batch, make_plan, pair_weights
from fastifd_kernels._filter.strips import filter_fields
from fastifd_kernels._simd.tracing import VECTOR_BYTES

from .._inputs.arrays import is_finite
from .._runtime.threads import fetch
from .fftw import borrow
from .fourier import table_entries

# Past this many cells, a block of members side by side no longer fits in cache.
MOST_ROW_CELLS = 2**15
BLOCK_NUMBERS = 2**14  # per FFTW buffer

# engine(data, out, first, times) fills out[times, first:] and says whether all of it is finite.
Engine = Callable[[np.ndarray, np.ndarray, int, slice], bool]


@functools.lru_cache(32)
def row_plan(cells: int, half: int, ratio: int, dtype: np.dtype) -> Plan:
    return fetch(make_plan, cells, half, ratio, np.empty(0, dtype))


def row_engine(table: np.ndarray, cells: int, dtype: np.dtype) -> Engine:
    times, offsets, _, outputs, inputs = table.shape
    half, width = transform_half(cells), 8 if table.imag.any() else 4
    modes = np.ascontiguousarray(table, complex)
    weights = np.empty((times, outputs, offsets, half // 2 + 1, inputs, width), dtype)
    pair_weights(modes if 2 * half == cells else fetch(pad_table, modes, cells, half), half, weights)
    steps, twiddles, position, order, butterflies = row_plan(cells, half, offsets, dtype)

    def run(data: np.ndarray, out: np.ndarray, first: int, slab: slice) -> bool:
        return filter_batch(
            data, steps, twiddles, position, order, butterflies, weights[slab], out[slab], first
        )

    return run


def suits_strips(shape: tuple[int, ...], dtype: np.dtype) -> bool:
    wide = shape[-1] * dtype.itemsize >= VECTOR_BYTES
    return len(shape) > 1 and wide and shape[0] % 2 == 0 and all(map(is_smooth, shape))


def strip_engine(table: np.ndarray, shape: tuple[int, ...], dtype: np.dtype) -> Engine:
    solid = (shape[0], math.prod(shape[1:-1]), shape[-1])
    half, lanes = solid[0] // 2, VECTOR_BYTES // dtype.itemsize
    axes = [fetch(schedule, points) for points in (half, *solid[1:])]
    position = np.append(axes[0].position, half)
    factors = (-1j * np.exp(-1j * np.pi * np.arange(half // 2 + 1) / half)).view(float).astype(dtype)
    plan = (*((axis.steps, axis.twiddles.astype(dtype)) for axis in axes), position, factors)
    # Which mode the kernel holds at each [group, point of the line, lane].
    rows = np.arange(-(-solid[1] * (half + 1) // lanes) * lanes).reshape(-1, 1, lanes) % (
        solid[1] * (half + 1)
    )
    first, middle = np.argsort(position)[rows % (half + 1)], np.argsort(axes[1].position)[rows // (half + 1)]
    index = np.broadcast_arrays(first, *[middle] * (len(shape) - 2), np.argsort(axes[2].position)[:, None])
    entry, mirrored = table_entries(shape, index)
    values = np.moveaxis(table[:, 0], 1, -1).take(entry, axis=-1).transpose(0, 3, 1, 2, 4, 5) / (
        2 * math.prod(shape)
    )
    parts = (
        [values.real, values.imag * np.where(mirrored, -1, 1)[:, None, None]]
        if table.imag.any()
        else [values.real]
    )
    weights = np.empty((*values.shape[:-1], len(parts), lanes), dtype)
    with np.errstate(over="ignore"):
        np.stack(parts, axis=-2, out=weights)
    return lambda data, out, first, slab: filter_fields(
        data.reshape(*data.shape[:2], *solid), plan, weights[slab], out[slab], first
    )


def by_offset(fields: np.ndarray, shape: tuple[int, ...], ratios: tuple[int, ...]) -> np.ndarray:
    """View [member, a, fine cell] as [member, a, *offset, *cell]. Fine cell j r + l is offset l of cell j."""
    split = [n for pair in zip(shape, ratios, strict=True) for n in pair]
    order = (0, 1, *range(3, 2 + len(split), 2), *range(2, 2 + len(split), 2))
    return fields.reshape(*fields.shape[:2], *split).transpose(order)


def fftw_engine(
    table: np.ndarray, shape: tuple[int, ...], ratios: tuple[int, ...], dtype: np.dtype
) -> Engine:
    _, offsets, count, outputs, inputs = table.shape
    cells = math.prod(shape)
    table, kind = (table, np.result_type(dtype, 1j)) if table.imag.any() else (table.real, dtype)
    with np.errstate(over="ignore"):
        weights = np.ascontiguousarray(np.moveaxis(table / cells, 2, -1), kind)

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
                    by_offset(target[first + start : first + start + used], shape, ratios)[...] = result[
                        :used
                    ]
        return True

    return run
