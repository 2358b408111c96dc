"""Forecasts, samples and reconstructions of Dask arrays, one task per block of whole fields."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._inputs.arrays import check_shape, precision, real_array
from .._runtime.extras import require
from ..grid import Grid
from .blocks import Describe, require_finite
from .layout import is_lazy

_BLOCK_NUMBERS = 2**24  # in a task's result, unless one field is larger


class Part(NamedTuple):
    """Which part of a call's result to compute."""

    draws: range | None = None  # the numbers of the samples
    block: tuple[slice, ...] | None = None  # of the batch, unless it is the whole


Plain = Callable[[Any, Any, Grid, Any, int | None, Part], np.ndarray]  # (data, t, onto, out, threads, part)


class Job(NamedTuple):
    plain: Plain
    onto: Grid
    describe: Describe


def _task(
    job: Job, times: np.ndarray, draws: range | None, block: np.ndarray, block_info: Any = None
) -> np.ndarray:
    ranges = block_info[0]["array-location"][: block.ndim - 1 - job.onto.ndim]
    part, corner = Part(draws, tuple(slice(*each) for each in ranges)), [start for start, _ in ranges]
    try:
        return job.plain(block, times, job.onto, None, 1, part)  # Dask runs a task on each core already
    except ValueError as error:
        require_finite(block, corner, job.describe)
        if any(start := ([draws.start] if draws else []) + corner):
            error.add_note(f"Members count from the start of the chunk, at {start}.")
        raise


def transfer_lazily(
    job: Job,
    state: tuple[int, ...],
    data: Any,
    times: np.ndarray,
    draws: range | None,
    batch: tuple[int, ...],
    chunk: int | None,
) -> Any:
    """`data` is (..., *state), and `times` has no axis or one. The last three are as for `transfer`."""
    dask_array = require("dask.array", "cluster")
    if not is_lazy(data):
        data = dask_array.from_array(real_array(data, "data"), chunks=-1)
    if not isinstance(data, dask_array.Array):
        raise TypeError(f"data must be an array, got a Dask {type(data).__name__}")
    if any(map(math.isnan, data.shape)):
        raise ValueError("data has chunks of unknown size; call data.compute_chunk_sizes() first")
    real_array(np.empty(0, data.dtype), "data")
    check_shape(data.shape, state, "data")
    try:
        data = dask_array.broadcast_to(data, np.broadcast_shapes(data.shape[: -len(state)], batch) + state)
    except ValueError:
        raise ValueError(
            f"the source's leading axes {batch} must broadcast with the batch of {data.shape}"
        ) from None
    leading, field, dtype = data.ndim - len(state), (state[0], *job.onto.shape), precision(data)
    added = (*times.shape, *([] if draws is None else [len(draws)]))
    if not data.size or not times.size:
        return dask_array.empty((*added, *data.shape[:leading], *field), dtype=dtype)

    fields = max(1, _BLOCK_NUMBERS // math.prod(field))
    # A run to a late time passes the earlier ones, so the times are split last.
    span = min(times.size, fields)
    together = (
        1
        if draws is None
        else chunk or min(len(draws), max(1, fields // span // math.prod(data.chunksize[:leading])))
    )
    chunks: dict[int, Any] = dict.fromkeys(range(leading, data.ndim), -1)
    if math.prod(data.chunksize[:leading]) * span * together > fields:
        chunks |= dict.fromkeys(range(leading), "auto")
    if chunk and draws is None and leading:
        chunks[0] = chunk
    limit = max(1, fields // span // together) * math.prod(state) * data.dtype.itemsize
    data = data.rechunk(chunks, block_size_limit=limit)

    def of(some_times: np.ndarray, some_draws: range | None) -> Any:
        new = (*some_times.shape, *([] if some_draws is None else [len(some_draws)]))
        return dask_array.map_blocks(
            functools.partial(_task, job, some_times, some_draws),
            data,
            chunks=(*((n,) for n in new), *data.chunks[:leading], *((n,) for n in field)),
            new_axis=list(range(len(new))) or None,
            meta=np.empty((0,) * (len(new) + data.ndim), dtype),
        )

    def at(some: np.ndarray) -> Any:
        if draws is None:
            return of(some, None)
        parts = [of(some, draws[start : start + together]) for start in range(0, len(draws), together)]
        return dask_array.concatenate(parts, axis=times.ndim)

    if not times.ndim:
        return at(times)
    return dask_array.concatenate([at(times[start : start + span]) for start in range(0, len(times), span)])
