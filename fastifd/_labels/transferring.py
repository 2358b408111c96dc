"""Forecasts, samples and reconstructions of xarray and Dask arrays."""

from typing import Any

from .._inputs import checks
from ..grid import Grid
from .blocks import Describe, describe_index, require_finite
from .frames import join
from .layout import StateLayout, is_lazy, is_xarray
from .lazy import Job, Part, Plain, transfer_lazily
from .unwrapping import unwrap


def transfer(
    plain: Plain,
    layout: StateLayout,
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
    flat, axis = checks.times(0.0 if t is None else t)
    times, state = flat.reshape(axis), (len(layout.components), *layout.grid.shape)
    checks.thread_count(threads)

    def compute(values: Any, describe: Describe) -> Any:
        if is_lazy(values) or chunks:
            if out is not None:
                raise ValueError("out cannot be used with a Dask array; store the lazy result instead")
            return transfer_lazily(Job(plain, onto, describe), state, values, times, draws, batch, chunks)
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
                f"the source has more members than the labelled batch {own}; give the data a dimension for "
                "them, as with expand_dims"
            )
        result = compute(frame.values, frame.describer())
        results.append(frame.wrap(result, None if t is None else times, members=draws is not None))
    return join(results)
