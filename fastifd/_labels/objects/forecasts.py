"""Forecasts, samples and reconstructions of xarray and Dask arrays."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._inputs import checks
from ..._inputs.arrays import check_shape, precision, real_array
from ..._runtime.extras import require
from ...grid import Grid
from ..array_types import is_lazy, is_xarray
from ..blocks import Describe, describe_index, require_finite
from ..dimensions.structure import Wanted
from .dask_arrays import check_array, map_fields
from .frames import join
from .unwrapping import unwrap

_BLOCK_NUMBERS = 2**24  # in a task's result, unless one field is larger


class Part(NamedTuple):
    """Which part of a call's result to compute."""

    draws: range | None = None  # the numbers of the samples
    block: tuple[slice, ...] | None = None  # of the batch, unless it is the whole


OnArrays = Callable[[Any, Any, Grid, Any, int | None, Part], np.ndarray]  # data, t, onto, out, threads, part


def _task(
    plain: OnArrays,
    onto: Grid,
    describe: Describe,
    times: np.ndarray,
    draws: range | None,
    block: np.ndarray,
    where: tuple[slice, ...],
) -> np.ndarray:
    try:
        return plain(block, times, onto, None, 1, Part(draws, where))  # Dask runs a task on each core already
    except ValueError as error:
        corner = [part.start for part in where]
        require_finite(block, corner, describe)
        if any(start := ([draws.start] if draws else []) + corner):
            error.add_note(f"Members count from the start of the chunk, at {start}.")
        raise


def _as_lazy_batch(data: Any, state: tuple[int, ...], batch: tuple[int, ...]) -> Any:
    dask_array = require("dask.array", "cluster")
    if not is_lazy(data):
        data = dask_array.from_array(real_array(data, "data"), chunks=-1)
    if not isinstance(data, dask_array.Array):
        raise TypeError(f"data must be an array, got a Dask {type(data).__name__}")
    check_array(data, "data")
    check_shape(data.shape, state, "data")
    try:
        return dask_array.broadcast_to(data, np.broadcast_shapes(data.shape[: -len(state)], batch) + state)
    except ValueError:
        raise ValueError(
            f"the source's leading axes, or the members of Each, {batch} must broadcast with the "
            f"batch of {data.shape}"
        ) from None


def _lazily(
    task: Callable[..., np.ndarray],
    data: Any,
    field: tuple[int, ...],
    times: np.ndarray,
    draws: range | None,
    chunk: int | None,
) -> Any:
    """Split the batch, the draws and the times into tasks. `times` has no axis or one."""
    dask_array, leading = require("dask.array", "cluster"), data.ndim - len(field)
    if not data.size or not times.size:
        added = (*times.shape, *([] if draws is None else [len(draws)]))
        return dask_array.empty((*added, *data.shape[:leading], *field), dtype=precision(data))
    fields = max(1, _BLOCK_NUMBERS // math.prod(field))
    span = min(times.size, fields)  # a run to a late time passes the earlier ones, so times are split last

    def at(some: np.ndarray) -> Any:
        if draws is None:
            return map_fields(
                functools.partial(task, some, None), data, some.shape, field, fields // span, chunk
            )
        together = chunk or min(len(draws), max(1, fields // span // math.prod(data.chunksize[:leading])))
        most = max(1, fields // span // together)
        parts = [
            map_fields(functools.partial(task, some, part), data, (*some.shape, len(part)), field, most)
            for part in (draws[start : start + together] for start in range(0, len(draws), together))
        ]
        return dask_array.concatenate(parts, axis=times.ndim)

    if not times.ndim:
        return at(times)
    return dask_array.concatenate([at(times[start : start + span]) for start in range(0, len(times), span)])


def transfer(
    plain: OnArrays,
    layout: Wanted,
    data: Any,
    t: Any,
    onto: Grid,
    out: Any,
    threads: int | None,
    *,
    draws: range | None = None,
    batch: tuple[int, ...] = (),
    chunks: int | None = None,
) -> Any:
    """`plain(data, t, onto, out, threads, part)`, for a DataArray, a Dataset or a Dask array.

    Parameters
    ----------
    t
        If it is None, the data keep their own time.
    draws
        The numbers of the samples, if the result has an axis of them.
    batch
        A shape that the data's batch must broadcast with.
    chunks
        How many samples, or else entries of the first axis, a lazy result has in each task.
    """
    assert layout.grid is not None
    flat, axis = checks.times(0.0 if t is None else t)
    times, state = flat.reshape(axis), (len(layout.components), *layout.grid.shape)
    checks.thread_count(threads)

    def compute(values: Any, describe: Describe) -> Any:
        if is_lazy(values) or chunks:
            if out is not None:
                raise ValueError("out cannot be used with a Dask array; store the lazy result instead")
            task, field = functools.partial(_task, plain, onto, describe), (state[0], *onto.shape)
            return _lazily(task, _as_lazy_batch(values, state, batch), field, times, draws, chunks)
        try:
            return plain(values, times, onto, out, threads, Part(draws))
        except ValueError:
            require_finite(values, (), describe)
            raise

    if not is_xarray(data):
        return compute(data, describe_index)
    results = []
    for frame in unwrap(data, layout):
        frame.check_out(out)
        own = frame.values.shape[: -len(state)]
        if len(batch) > len(own) or any(
            n not in (1, size) for n, size in zip(batch[::-1], own[::-1], strict=False)
        ):
            raise ValueError(
                f"the source or an Each has more members than the labelled batch {own}; give the data a "
                "dimension for them, as with expand_dims"
            )
        result = compute(frame.values, frame.describer())
        results.append(frame.wrap(result, None if t is None else times, members=draws is not None))
    return join(results)
