"""The functions behind fastifd.h. The shim fetches their addresses, and the library links their code.

A plan is one block of 64-bit words that the C side owns: a header, then the arrays of `RowPlan` and the
weights. The C side has already refused null pointers.
"""

import ctypes
import functools
from typing import Any

import numpy as np
from numba import carray
from numba.types import CPointer, complex128, float64, int32, int64

from .._fft.passes import schedule
from .._filter.apply import apply_prepared, as_entries, prepare
from .._filter.finite import all_finite
from .._filter.padding import transform_half
from .._filter.rows import RowPlan
from .._operator.kg_tables import check_problem, check_sizes, kg_table
from .._simd.compiling import c_function, kernel
from .._simd.limits import BAD_SIZE, MOST_COMPONENTS, NO_MEMORY, NOT_FINITE, OK
from .faces import fill_faces

_CELLS, _FINE, _OUTPUTS, _INPUTS, _STEPS, _BUTTERFLIES, _WIDTH, _HEADER = range(8)  # the header's words
_COMPLEX_WIDTH = 8  # reals for each weight; a real table has half as many
_MOST_VALUES = 2**57  # over all members; their size in bytes then fits in 64 bits


@kernel
def _layout(cells: int, fine: int, entries: int, steps: int, width: int) -> np.ndarray:
    """Where steps, twiddles, pairs, order and weights start, and where the plan ends."""
    half = transform_half(cells)
    weights = entries * (fine // cells) * (half // 2 + 1) * width
    return np.cumsum(np.array([_HEADER, 5 * steps, 2 * half, 4 * (half // 2 + 1), fine, weights]))


@kernel
def _most_words(cells: int, fine: int, entries: int) -> int:
    return _layout(cells, fine, entries, len(schedule(transform_half(cells)).steps), _COMPLEX_WIDTH)[5]


@kernel
def _unpack(pointer: Any) -> tuple[RowPlan, np.ndarray]:
    cells, fine, outputs, inputs = pointer[_CELLS], pointer[_FINE], pointer[_OUTPUTS], pointer[_INPUTS]
    at = _layout(cells, fine, outputs * inputs, pointer[_STEPS], pointer[_WIDTH])
    words = carray(pointer, at[5])
    reals = words.view(np.float64)
    plan = RowPlan(
        words[at[0] : at[1]].reshape(pointer[_STEPS], 5),
        reals[at[1] : at[2]],
        words[at[2] : at[3]].reshape(-1, 4),
        words[at[3] : at[4]],
        pointer[_BUTTERFLIES],
    )
    return plan, reals[at[4] :].reshape(1, outputs, fine // cells, -1, inputs, pointer[_WIDTH])


@kernel
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(source.size):
        target.flat[i] = source.flat[i]


@kernel
def _pack(table: np.ndarray, cells: int, pointer: Any) -> None:
    """Write the plan of the complex table[1, offset, mode, a, b]."""
    made, weights = prepare(table, cells, np.empty(0))
    _, pointer[_OUTPUTS], offsets, _, pointer[_INPUTS], pointer[_WIDTH] = weights.shape
    pointer[_CELLS], pointer[_FINE] = cells, cells * offsets
    pointer[_STEPS], pointer[_BUTTERFLIES] = len(made.steps), made.butterflies
    plan, target = _unpack(pointer)
    _copy(made.steps, plan.steps)
    _copy(made.twiddles, plan.twiddles)
    _copy(made.pairs, plan.pairs)
    _copy(made.order, plan.order)
    _copy(weights, target)


@kernel
def _pack_users_table(cells: int, fine: int, outputs: int, inputs: int, table: Any, pointer: Any) -> int:
    entries = as_entries(carray(table, (fine // cells, cells // 2 + 1, outputs, inputs)), cells)
    if not all_finite(entries.reshape(-1).view(np.float64)):
        return NOT_FINITE
    _pack(entries, cells, pointer)
    return OK


@kernel
def _fill_operator(cells: int, length: float, mass: float, t: float, out: Any) -> None:
    for i, entry in enumerate(kg_table(cells, cells, length, mass, t).flat):
        out[i] = entry.real


@kernel
def _apply(pointer: Any, members: int, data: Any, out: Any) -> int:
    cells, fine, outputs, inputs = pointer[_CELLS], pointer[_FINE], pointer[_OUTPUTS], pointer[_INPUTS]
    if not 0 <= members <= _MOST_VALUES // max(inputs * cells, outputs * fine):
        return BAD_SIZE
    plan, weights = _unpack(pointer)
    source, target = carray(data, (members, inputs, cells)), carray(out, (members, outputs, fine))
    return apply_prepared(plan, weights, source, target)


# Running out of memory is all that can raise below.
def _kg_operator(cells: int, length: float, mass: float, t: float, out: Any) -> int:
    try:
        status = check_problem(cells, cells, length, mass, t)
        if status == OK:
            _fill_operator(cells, length, mass, t, out)
    except Exception:
        status = NO_MEMORY
    return status


def _kg_words(cells: int, fine: int, length: float, mass: float, t: float, words: Any) -> int:
    try:
        status = check_problem(cells, fine, length, mass, t)
        if status == OK:
            words[0] = _most_words(cells, fine, np.int64(2 * 2))  # type: ignore[arg-type]
    except Exception:
        status = NO_MEMORY
    return status


def _kg_fill(cells: int, fine: int, length: float, mass: float, t: float, plan: Any) -> int:
    try:
        _pack(kg_table(cells, fine, length, mass, t), cells, plan)
    except Exception:
        return NO_MEMORY
    return OK


def _plan_apply(plan: Any, members: int, data: Any, out: Any) -> int:
    try:
        return _apply(plan, members, data, out)
    except Exception:
        return NO_MEMORY


def _table_words(cells: int, fine: int, outputs: int, inputs: int, words: Any) -> int:
    try:
        are_few = 1 <= outputs <= MOST_COMPONENTS and 1 <= inputs <= MOST_COMPONENTS
        status = check_sizes(cells, fine) if are_few else BAD_SIZE
        if status == OK:
            words[0] = _most_words(cells, fine, outputs * inputs)
    except Exception:
        status = NO_MEMORY
    return status


def _table_fill(cells: int, fine: int, outputs: int, inputs: int, table: Any, plan: Any) -> int:
    try:
        return _pack_users_table(cells, fine, outputs, inputs, table, plan)
    except Exception:
        return NO_MEMORY


def _face_values(cells: int, rows: int, flux: int, averages: Any, left: Any, right: Any) -> int:
    try:
        if cells < 1 or not 0 <= rows <= _MOST_VALUES // cells:
            return BAD_SIZE
        shape = rows, cells
        return fill_faces(carray(averages, shape), flux, carray(left, shape), carray(right, shape))
    except Exception:
        return NO_MEMORY


_PROBLEM, _SIZES = (int64, int64, float64, float64, float64), (int64,) * 4
_WORDS, _REALS = CPointer(int64), CPointer(float64)
# In the order of `struct kernels` in fastifd_calls.h. New ones go last.
_ARGUMENTS: dict[Any, tuple[Any, ...]] = {
    _kg_operator: (*_PROBLEM[1:], _REALS),
    _kg_words: (*_PROBLEM, _WORDS),
    _kg_fill: (*_PROBLEM, _WORDS),
    _plan_apply: (_WORDS, int64, _REALS, _REALS),
    _table_words: (*_SIZES, _WORDS),
    _table_fill: (*_SIZES, CPointer(complex128), _WORDS),
    _face_values: (int64, int64, int64, _REALS, _REALS, _REALS),
}
_FUNCTIONS_OF_SHIM = {1: 4, 2: 7}  # how many of them each version knows


@functools.cache
def _compiled(function: Any) -> Any:
    return c_function(function, int32(*_ARGUMENTS[function]))


def by_symbol() -> dict[str, Any]:
    """Each `cfunc`, by the name under which fastifd_library.c calls it."""
    return {f"fastifd_kernel{function.__name__}": _compiled(function) for function in _ARGUMENTS}


def export(version: int, address: int) -> None:
    """Write the functions' addresses into the shim's table.

    Programs keep the shim that they were built with, so every later release must serve every version.
    """
    if version not in _FUNCTIONS_OF_SHIM:
        raise ImportError(f"this program was built with a newer fastifd (shim {version}); upgrade fastifd")
    addresses = [_compiled(function).address for function in list(_ARGUMENTS)[: _FUNCTIONS_OF_SHIM[version]]]
    (ctypes.c_void_p * len(addresses)).from_address(address)[:] = addresses
