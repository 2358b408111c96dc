"""Forecasts and reconstructions of xarray and Dask arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._inputs import checks
from ..grid import Grid
from .blocks import Describe, describe_index, require_finite
from .frames import join
from .layout import Layout, is_lazy
from .lazy import transfer_lazily
from .unwrapping import unwrap

Plain = Callable[[Any, Any, Grid, Any, int | None], np.ndarray]  # (data, t, onto, out, threads)


def transfer(
    plain: Plain, layout: Layout, data: Any, t: Any, onto: Grid, out: Any, threads: int | None
) -> Any:
    """`plain(data, t, onto, out, threads)`, for a DataArray, a Dataset or a Dask array."""
    flat, axis = checks.times(t)
    times = flat.reshape(axis)
    checks.thread_count(threads)

    def compute(values: Any, describe: Describe) -> Any:
        if is_lazy(values):
            if out is not None:
                raise ValueError("out cannot be used with a Dask array; store the lazy result instead")
            state = (len(layout.components), *layout.grid.shape)
            return transfer_lazily(plain, state, values, times, onto, describe)
        try:
            return plain(values, times, onto, out, threads)
        except ValueError:
            require_finite(values, (), describe)
            raise

    if is_lazy(data):
        return compute(data, describe_index)
    results = []
    for frame in unwrap(data, layout):
        frame.check_out(out)
        results.append(frame.wrap(compute(frame.values, frame.describer()), times))
    return join(results)
