"""Prepare and apply a table in compiled code alone, for any number of cells."""

import numpy as np

from .._simd.compiling import kernel
from .._simd.limits import NOT_FINITE, OK, OVERLAP
from .finite import all_finite
from .padding import pad_table, transform_half
from .rows import RowPlan, filter_batch, make_plan, pair_weights


@kernel
def as_entries(table: np.ndarray, cells: int) -> np.ndarray:
    """A user's table[offset, mode, a, b], real or complex, as `prepare` takes it."""
    entries = np.empty((1, *table.shape), np.complex128)
    for offset, k, a, b in np.ndindex(table.shape):
        entries[0, offset, k, a, b] = table[offset, k, a, b]
        if k == 0 or 2 * k == cells:  # as in irfft
            entries[0, offset, k, a, b] = table[offset, k, a, b].real
    return entries


@kernel
def overlaps(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two contiguous arrays share memory."""
    first, second = one.ctypes.data, other.ctypes.data
    return bool(first < second + np.uint64(other.nbytes) and second < first + np.uint64(one.nbytes))


@kernel
def prepare(table: np.ndarray, cells: int, like: np.ndarray) -> tuple[RowPlan, np.ndarray]:
    """The plan and weights of the complex table[1, offset, mode, a, b], in the precision of `like`."""
    _, offsets, _, outputs, inputs = table.shape
    half, width = transform_half(cells), 4
    for entry in table.flat:
        width = 8 if entry.imag != 0 else width
    weights = np.empty((1, outputs, offsets, half // 2 + 1, inputs, width), like.dtype)
    plan = make_plan(cells, half, offsets, like)
    pair_weights(table if 2 * half == cells else pad_table(table, cells, half), plan.pairs, weights)
    return plan, weights


@kernel
def apply_prepared(plan: RowPlan, weights: np.ndarray, data: np.ndarray, out: np.ndarray) -> int:
    """Filter data[member, b, cell] into out[member, a, cell], which may be `data`. Returns a status."""
    if overlaps(data, out):
        if data.ctypes.data != out.ctypes.data or data.size != out.size:
            return OVERLAP
        if not all_finite(data.reshape(-1)):  # before any of it is overwritten
            return NOT_FINITE
    steps, twiddles, pairs, order, butterflies = plan
    result = out.reshape(1, *out.shape)
    is_finite = filter_batch(data, steps, twiddles, pairs, order, butterflies, weights, result, 0, None)
    return OK if is_finite else NOT_FINITE
