"""Two of the ways to apply a table, each with the table laid out to suit it.

Rows are 1-D fields side by side in the SIMD lanes. FFTW takes whatever neither they nor `planes` do.
"""

import math
from collections.abc import Callable

import numpy as np

from fastifd_kernels._filter.mixing import ANY_MAP
from fastifd_kernels._filter.padding import pad_table, transform_half
from fastifd_kernels._filter.products import mix_modes
from fastifd_kernels._filter.rows import RowEdges, RowPlan, filter_batch, make_plan, pair_weights
from fastifd_kernels._filter.walled_rows import walled_weights
from fastifd_kernels._simd.tracing import VECTOR_BYTES

from ..._inputs.arrays import is_finite
from ..._runtime.cache import cached
from ..._runtime.threads import fetch
from .edges import Edges
from .fftw import borrow
from .fourier import by_offset
from .images import Images, offset_numbers
from .plane_axes import Axis
from .table import Table
from .transforms import large_primes

# Past this many cells, a block of members side by side no longer fits in cache.
MOST_ROW_CELLS = 2**15
BLOCK_NUMBERS = 2**14  # per FFTW buffer

# engine(data, out, first, times) fills out[times, first:] and says whether all of it is finite.
Engine = Callable[[np.ndarray, np.ndarray, int, slice], bool]


@cached
def row_plan(cells: int, half: int, ratio: int, dtype: np.dtype) -> RowPlan:
    return fetch(make_plan, cells, half, ratio, np.empty(0, dtype))


def needed_offsets(table: Table, source: Images | None) -> tuple[np.ndarray, tuple[int, ...]]:
    """[time, offset, mode, a, b] for the offsets that no mirror image supplies, and their counts."""
    if source is None or source.count == 1:
        return table.by_offset(), table.ratios
    needed = source.needed_offsets(table.ratios)
    return table.by_offset()[:, offset_numbers(table.ratios, needed)], needed


def needs_no_image(table: Table, edges: Edges | None) -> bool:
    """Whether rows take a cosine transform. On a finer grid the image is free: it is half of the result."""
    if edges is None or len(table.shape) > 1 or edges.source.count == 1 or table.ratios != (1,):
        return False
    return edges.source.grid.size % 2 == 0 and not large_primes(edges.source.grid.size)


def _periodic_rows(whole: Table, edges: Edges | None, dtype: np.dtype) -> tuple[RowPlan, np.ndarray]:
    """The plan and weights for the periodic box. A size that the FFT lacks is padded."""
    table, (cells,) = needed_offsets(whole, edges.source if edges else None)[0], whole.shape
    times, offsets, _, outputs, inputs = table.shape
    half = transform_half(cells)
    modes = np.ascontiguousarray(table, complex)
    if 2 * half != cells:
        modes = fetch(pad_table, modes, cells, half)
    numbers_per_pair = 8 if table.imag.any() else 4
    weights = np.empty((times, outputs, offsets, half // 2 + 1, inputs, numbers_per_pair), dtype)
    plan = row_plan(cells, half, offsets, dtype)
    pair_weights(modes, plan.pairs, weights)
    return plan, weights


def _rows_with_edges(table: Table, edges: Edges, dtype: np.dtype) -> tuple[RowPlan, np.ndarray, RowEdges]:
    cells, (times, _, outputs, inputs) = edges.source.grid.size, table.values.shape
    if needs_no_image(table, edges):
        source, target = (Axis(cells, images.signs[:, 0]) for images in (edges.source, edges.target))
        plan, box = row_plan(cells, cells // 2, 1, dtype), cells
        weights = np.empty((times, outputs, 1, len(plan.pairs), inputs, ANY_MAP), dtype)
        before, after = (images.signs[:, 0] < 0 for images in (edges.source, edges.target))
        walled_weights(
            np.ascontiguousarray(table.by_offset()[:, 0], complex), before, after, plan.pairs, weights
        )
        picked, signs = target.places(), target.cell_signs(outputs)
    else:
        source, (box,) = Axis(cells, None), table.shape
        plan, weights = _periodic_rows(table, edges, dtype)
        picked, signs = edges.target.unfolding(table.ratios).along_last_axis
    arrays = (
        source.cell_signs(inputs),
        edges.source.signs[:, 0],
        edges.means.before,
        signs,
        edges.means.after,
    )
    places = source.places() * (VECTOR_BYTES // dtype.itemsize)
    ends = RowEdges(box, places, *(np.array(array, dtype, order="C") for array in arrays))
    return plan._replace(order=plan.order[picked]), weights, ends


def row_engine(table: Table, edges: Edges | None, dtype: np.dtype) -> Engine:
    """For one dimension."""
    ends = None
    if edges is None:
        plan, weights = _periodic_rows(table, None, dtype)
    else:
        plan, weights, ends = _rows_with_edges(table, edges, dtype)
    steps, twiddles, pairs, order, butterflies = plan

    def run(data: np.ndarray, out: np.ndarray, first: int, slab: slice) -> bool:
        some = ends and ends._replace(means_after=ends.means_after[slab])
        return filter_batch(
            data, steps, twiddles, pairs, order, butterflies, weights[slab], out[slab], first, some
        )

    return run


def fftw_engine(whole: Table, edges: Edges | None, dtype: np.dtype) -> Engine:
    """For any table. Subtract the mean, append the images, filter on the box, crop, and add the mean."""
    table, needed = needed_offsets(whole, edges.source if edges else None)
    on_box = _periodic_fftw_engine(table, whole.shape, needed, dtype)
    if edges is None:
        return lambda data, out, first, slab: on_box(data, out[slab], first, slab)
    unfold, (before, after) = edges.target.unfolding(whole.ratios), edges.means
    state = (table.shape[-2], math.prod(whole.shape) * math.prod(needed))

    def run(data: np.ndarray, out: np.ndarray, first: int, slab: slice) -> bool:
        filtered = np.empty((len(out[slab]), len(data), *state), dtype)
        if not on_box(edges.source.extend(data, before=before), filtered, 0, slab):
            return False
        for fields, target, mean in zip(
            filtered, out[slab, first : first + len(data)], after[slab], strict=True
        ):
            if not is_finite(unfold(fields, target, after=mean)):
                return False
        return True

    return run


def _periodic_fftw_engine(
    table: np.ndarray, shape: tuple[int, ...], ratios: tuple[int, ...], dtype: np.dtype
) -> Engine:
    """A few members at a time are transformed once, and then back for each time. `out` has only the slab."""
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
                for matrices, target in zip(weights[slab], out, strict=True):
                    mix_modes(matrices, modes, mixed)
                    backward.execute()
                    if not is_finite(result):
                        return False
                    fields = target[first + start : first + start + used]
                    by_offset(fields, shape, ratios)[...] = result[:used]
        return True

    return run
