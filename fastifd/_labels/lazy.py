"""Forecasts and reconstructions of Dask arrays, one task per block of whole fields."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._inputs.arrays import check_shape, precision, real_array
from .._runtime.extras import require
from ..grid import Grid
from .blocks import Describe, require_finite

_BLOCK_NUMBERS = 2**24  # in a task's result, unless one field is larger


def _task(
    plain: Callable[..., np.ndarray],
    times: np.ndarray,
    onto: Grid,
    describe: Describe,
    block: np.ndarray,
    block_info: Any = None,
) -> np.ndarray:
    try:
        return plain(block, times, onto, None, 1)  # Dask runs a task on each core already
    except ValueError:
        require_finite(block, [start for start, _ in block_info[0]["array-location"]], describe)
        raise


def transfer_lazily(
    plain: Callable[..., np.ndarray],
    state: tuple[int, ...],
    data: Any,
    times: np.ndarray,
    onto: Grid,
    describe: Describe,
) -> Any:
    """`data` is (..., *state), and `times` has no axis or one."""
    dask_array = require("dask.array", "cluster")
    if not isinstance(data, dask_array.Array):
        raise TypeError(f"data must be an array, got a Dask {type(data).__name__}")
    if any(map(math.isnan, data.shape)):
        raise ValueError("data has chunks of unknown size; call data.compute_chunk_sizes() first")
    real_array(np.empty(0, data.dtype), "data")
    check_shape(data.shape, state, "data")
    leading, field, dtype = data.ndim - len(state), (state[0], *onto.shape), precision(data)
    if not data.size or not times.size:
        return dask_array.empty((*times.shape, *data.shape[:leading], *field), dtype=dtype)

    fields = max(1, _BLOCK_NUMBERS // math.prod(field))
    span = min(times.size, fields)
    chunks: dict[int, Any] = dict.fromkeys(range(leading, data.ndim), -1)
    if math.prod(data.chunksize[:leading]) * span > fields:
        chunks |= dict.fromkeys(range(leading), "auto")
    data = data.rechunk(chunks, block_size_limit=fields // span * math.prod(state) * data.dtype.itemsize)

    def at(some: np.ndarray) -> Any:
        return dask_array.map_blocks(
            functools.partial(_task, plain, some, onto, describe),
            data,
            chunks=(*((n,) for n in some.shape), *data.chunks[:leading], *((n,) for n in field)),
            new_axis=[0] if some.ndim else None,
            meta=np.empty((0,) * (some.ndim + data.ndim), dtype),
        )

    if not times.ndim:
        return at(times)
    return dask_array.concatenate([at(times[start : start + span]) for start in range(0, len(times), span)])
