"""The functions behind fastifd.h. The shim fetches their addresses once.

A plan is one block of 64-bit words that the shim owns: a header, then the arrays of `Plan` and the
weights. The shim has already refused null pointers.
"""

import ctypes
import functools
from typing import Any

import numpy as np
from numba import carray
from numba.types import CPointer, float64, int32, int64

from .._fft.passes import schedule
from .._filter.apply import apply_prepared, prepare
from .._filter.padding import transform_half
from .._filter.rows import Plan
from .._operator.kg_tables import check_problem, kg_table
from .._simd.compiling import c_function, kernel
from .._simd.limits import BAD_SIZE, NO_MEMORY, OK

_HEADER = 4  # words: cells, fine cells, steps and butterflies
_MOST_CELLS_IN_ALL = 2**56  # over all members; their size in bytes then fits in 64 bits


@kernel
def _layout(cells: int, fine: int, steps: int) -> np.ndarray:
    """Where steps, twiddles, pairs, order and weights start, and where the plan ends."""
    half, ratio = transform_half(cells), fine // cells
    weights = 4 * ratio * (half // 2 + 1) * (4 if ratio == 1 else 8)
    return np.cumsum(np.array([_HEADER, 5 * steps, 2 * half, 4 * (half // 2 + 1), fine, weights]))


@kernel
def _unpack(pointer: Any) -> tuple[Plan, np.ndarray]:
    cells, fine, steps, butterflies = pointer[0], pointer[1], pointer[2], pointer[3]
    at = _layout(cells, fine, steps)
    words = carray(pointer, at[5])
    reals = words.view(np.float64)
    plan = Plan(
        words[at[0] : at[1]].reshape(steps, 5),
        reals[at[1] : at[2]],
        words[at[2] : at[3]].reshape(-1, 4),
        words[at[3] : at[4]],
        butterflies,
    )
    return plan, reals[at[4] :].reshape(1, 2, fine // cells, -1, 2, 4 if fine == cells else 8)


@kernel
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(source.size):
        target.flat[i] = source.flat[i]


@kernel
def _fill_plan(cells: int, fine: int, length: float, mass: float, t: float, pointer: Any) -> None:
    made, weights = prepare(kg_table(cells, fine, length, mass, t), cells, np.empty(0))
    pointer[0], pointer[1], pointer[2], pointer[3] = cells, fine, len(made.steps), made.butterflies
    plan, target = _unpack(pointer)
    _copy(made.steps, plan.steps)
    _copy(made.twiddles, plan.twiddles)
    _copy(made.pairs, plan.pairs)
    _copy(made.order, plan.order)
    for index in np.ndindex(target.shape):  # a table that happens to be real lacks the last four
        target[index] = weights[index] if index[-1] < weights.shape[-1] else 0.0


@kernel
def _fill_operator(cells: int, length: float, mass: float, t: float, out: Any) -> None:
    for i, entry in enumerate(kg_table(cells, cells, length, mass, t).flat):
        out[i] = entry.real


@kernel
def _apply(pointer: Any, members: int, data: Any, out: Any) -> int:
    cells, fine = pointer[0], pointer[1]
    if not 0 <= members <= _MOST_CELLS_IN_ALL // fine:
        return BAD_SIZE
    plan, weights = _unpack(pointer)
    return apply_prepared(plan, weights, carray(data, (members, 2, cells)), carray(out, (members, 2, fine)))


# Running out of memory is all that can raise below.
def _operator(cells: int, length: float, mass: float, t: float, out: Any) -> int:
    try:
        status = check_problem(cells, cells, length, mass, t)
        if status == OK:
            _fill_operator(cells, length, mass, t, out)
    except Exception:
        status = NO_MEMORY
    return status


def _plan_words(cells: int, fine: int, length: float, mass: float, t: float, words: Any) -> int:
    try:
        status = check_problem(cells, fine, length, mass, t)
        if status == OK:
            words[0] = _layout(cells, fine, len(schedule(transform_half(cells)).steps))[5]
    except Exception:
        status = NO_MEMORY
    return status


def _plan_fill(cells: int, fine: int, length: float, mass: float, t: float, plan: Any) -> int:
    try:
        _fill_plan(cells, fine, length, mass, t, plan)
    except Exception:
        return NO_MEMORY
    return OK


def _plan_apply(plan: Any, members: int, data: Any, out: Any) -> int:
    try:
        return _apply(plan, members, data, out)
    except Exception:
        return NO_MEMORY


@functools.cache
def _compiled() -> list[Any]:
    problem, words, reals = (int64, int64, float64, float64, float64), CPointer(int64), CPointer(float64)
    return [
        c_function(_operator, int32(*problem[1:], reals)),
        c_function(_plan_words, int32(*problem, words)),
        c_function(_plan_fill, int32(*problem, words)),
        c_function(_plan_apply, int32(words, int64, reals, reals)),
    ]


def export(version: int, address: int) -> None:
    """Write the functions' addresses into the shim's table.

    Programs keep the shim that they were built with, so every later release must serve version 1.
    """
    if version != 1:
        raise ImportError(f"this program was built with a newer fastifd (shim {version}); upgrade fastifd")
    functions = _compiled()
    (ctypes.c_void_p * len(functions)).from_address(address)[:] = [function.address for function in functions]
