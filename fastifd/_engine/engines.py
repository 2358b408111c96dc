"""Three ways to apply a table, each with the table laid out to suit it.

Rows are 1-D fields side by side in the SIMD lanes, strips serve 2-D and 3-D fields, and FFTW takes
whatever is left.
"""

import functools
import math
from collections.abc import Callable, Sequence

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
    """For table[time, offset, mode, a, b] in one dimension. A size that the FFT lacks is padded."""
    times, offsets, _, outputs, inputs = table.shape
    half = transform_half(cells)
    modes = np.ascontiguousarray(table, complex)
    if 2 * half != cells:
        modes = fetch(pad_table, modes, cells, half)
    numbers_per_pair = 8 if table.imag.any() else 4
    weights = np.empty((times, outputs, offsets, half // 2 + 1, inputs, numbers_per_pair), dtype)
    pair_weights(modes, half, weights)
    steps, twiddles, position, order, butterflies = row_plan(cells, half, offsets, dtype)

    def run(data: np.ndarray, out: np.ndarray, first: int, slab: slice) -> bool:
        return filter_batch(
            data, steps, twiddles, position, order, butterflies, weights[slab], out[slab], first
        )

    return run


def suits_strips(shape: tuple[int, ...], dtype: np.dtype) -> bool:
    wide = shape[-1] * dtype.itemsize >= VECTOR_BYTES
    return len(shape) > 1 and wide and shape[0] % 2 == 0 and all(map(is_smooth, shape))


def _real_transform_factors(half: int, dtype: np.dtype) -> np.ndarray:
    """−i exp(−iπk/M) as pairs of floats. They untangle a real transform of 2M points from a complex one."""
    k = np.arange(half // 2 + 1)
    return (-1j * np.exp(-1j * np.pi * k / half)).view(float).astype(dtype)


def _modes_in_strips(positions: Sequence[np.ndarray], lanes: int) -> Sequence[np.ndarray]:
    """Along each axis, the mode that the kernel holds at [group of rows, point of the line, lane].

    positions[axis][mode] is where that axis's transform leaves a mode. A row is one point of the first
    two axes, with the first running fastest, and a line runs along the last.
    """
    first, middle, last = (np.argsort(position) for position in positions)
    row_count = len(middle) * len(first)
    groups = -(-row_count // lanes)
    rows = np.arange(groups * lanes).reshape(groups, 1, lanes) % row_count  # spare lanes repeat rows
    middle_point, first_point = np.divmod(rows, len(first))
    return np.broadcast_arrays(first[first_point], middle[middle_point], last[:, None])


def _strip_weights(
    table: np.ndarray, shape: tuple[int, ...], modes: Sequence[np.ndarray], dtype: np.dtype
) -> np.ndarray:
    """table[time, 0, mode, a, b] / (2 cells) at `modes`, as [time, group, a, b, point, part, lane].

    The transforms are unnormalised, and untangling doubles the modes. A real table has one part.
    """
    entry, is_mirrored = table_entries(shape, modes)
    by_mode = np.moveaxis(table[:, 0], 1, -1)  # [time, a, b, mode]
    gathered = by_mode.take(entry, axis=-1)  # [time, a, b, group, point, lane]
    values = np.moveaxis(gathered, 3, 1) / (2 * math.prod(shape))
    parts = [values.real]
    if table.imag.any():  # a table holds half the modes, and T(−k) = conj T(k)
        parts.append(values.imag * np.where(is_mirrored, -1, 1)[:, None, None])
    weights = np.empty((*values.shape[:-1], len(parts), values.shape[-1]), dtype)
    with np.errstate(over="ignore"):
        return np.stack(parts, axis=-2, out=weights)


def strip_engine(table: np.ndarray, shape: tuple[int, ...], dtype: np.dtype) -> Engine:
    """out[t, a] = ifftn(Σ_b table[t, 0, :, a, b] fftn(data[b])), in two or three dimensions.

    The kernel always sees three axes, so a plane gets a middle one of one cell. Its transforms leave
    the modes scrambled. The table is put in that order once, so that no field is ever sorted.
    """
    solid = (shape[0], math.prod(shape[1:-1]), shape[-1])
    half = solid[0] // 2  # the first axis is real, and takes a complex transform of half its length
    first, middle, last = (fetch(schedule, points) for points in (half, *solid[1:]))
    first_position = np.append(first.position, half)  # its Nyquist mode gets a point of its own
    passes = [(axis.steps, axis.twiddles.astype(dtype)) for axis in (first, middle, last)]
    plan = (*passes, first_position, _real_transform_factors(half, dtype))

    lanes = VECTOR_BYTES // dtype.itemsize
    modes = _modes_in_strips((first_position, middle.position, last.position), lanes)
    weights = _strip_weights(table, shape, modes if len(shape) == 3 else (modes[0], modes[2]), dtype)

    def run(data: np.ndarray, out: np.ndarray, first: int, slab: slice) -> bool:
        return filter_fields(data.reshape(*data.shape[:2], *solid), plan, weights[slab], out[slab], first)

    return run


def by_offset(fields: np.ndarray, shape: tuple[int, ...], ratios: tuple[int, ...]) -> np.ndarray:
    """View [member, a, fine cell] as [member, a, *offset, *cell]. Fine cell j r + l is offset l of cell j."""
    split = [n for pair in zip(shape, ratios, strict=True) for n in pair]
    order = (0, 1, *range(3, 2 + len(split), 2), *range(2, 2 + len(split), 2))
    return fields.reshape(*fields.shape[:2], *split).transpose(order)


def fftw_engine(
    table: np.ndarray, shape: tuple[int, ...], ratios: tuple[int, ...], dtype: np.dtype
) -> Engine:
    """For any table. A few members at a time are transformed once, and then back for each time."""
    _, offsets, count, outputs, inputs = table.shape
    cells = math.prod(shape)
    table, kind = (table, np.result_type(dtype, 1j)) if table.imag.any() else (table.real, dtype)
    with np.errstate(over="ignore"):
        weights = np.ascontiguousarray(np.moveaxis(table / cells, 2, -1), kind)  # [time, offset, a, b, mode]

    def run(data: np.ndarray, out: np.ndarray, first: int, slab: slice) -> bool:
        most = max(1, BLOCK_NUMBERS // (cells * max(inputs, outputs * offsets)))
        rows = min(most, 1 << (len(data) - 1).bit_length())  # few sizes, so few plans
        with (
            borrow(rows * inputs, shape, dtype, True) as forward,
            borrow(rows * outputs * offsets, shape, dtype, False) as backward,
        ):
            source = forward.cells.reshape(rows, inputs, cells)
            modes = forward.modes.reshape(rows, inputs, count)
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
                    fields = target[first + start : first + start + used]
                    by_offset(fields, shape, ratios)[...] = result[:used]
        return True

    return run
