"""Take the labels off xarray and Dask data, and put them back on the result."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ... import _labels
from ..._labels.blocks import Describe, describe_index, require_finite
from ..._labels.lazy import transfer_lazily
from ...grid import Grid
from .._laws.base import Law

Compute = Callable[[Any, Any, Grid, Any, int | None], np.ndarray]  # (data, t, onto, out, threads)


def layout(law: Law, grid: Grid) -> _labels.Layout:
    return _labels.Layout(tuple(law.components_in(grid.ndim)), grid, "average")


def as_one_batch(
    compute: Callable[[np.ndarray], np.ndarray],
    state: _labels.Layout,
    data: Any,
    times: np.ndarray,
    out: Any,
    is_ensemble: bool,
) -> Any:
    """For ensembles, and for sources that differ within the batch. Dask data are loaded first."""

    def checked(values: Any, describe: Describe) -> np.ndarray:
        values = np.asarray(values)
        require_finite(values, (), describe)
        return compute(values)

    if _labels.is_lazy(data):
        return checked(data, describe_index)
    results = []
    for frame in _labels.unwrap(data, state):
        frame.check_out(out)
        result = checked(frame.values, frame.describer())
        if result.shape[times.ndim + is_ensemble :] != frame.values.shape:
            raise ValueError(
                f"the source has more members than the labelled batch {frame.values.shape[:-2]}; give the "
                "data a dimension for them, as with expand_dims"
            )
        results.append(frame.wrap(result, times, members=is_ensemble))
    return _labels.join(results)


def onto_finer_cells(
    compute: Compute, state: _labels.Layout, data: Any, fine: Grid, out: Any, threads: int | None
) -> Any:
    """Like `_labels.transfer`, but the data keep their own time."""
    now = np.zeros(())
    if _labels.is_lazy(data):
        return _labels.transfer(compute, state, data, now, fine, out, threads)
    results = []
    for frame in _labels.unwrap(data, state):
        frame.check_out(out)
        if _labels.is_lazy(frame.values) and out is None:
            result = transfer_lazily(
                compute,
                (len(state.components), *state.grid.shape),
                frame.values,
                now,
                fine,
                frame.describer(),
            )
        else:
            require_finite(np.asarray(frame.values), (), frame.describer())
            result = compute(frame.values, now, fine, out, threads)
        results.append(frame.wrap(result))
    return _labels.join(results)


def plain_runs(runs: Any, law: Law, grid: Grid) -> Any:
    """Training runs as (..., 1, cells). Their cells are the last dimension that the labels allow."""
    if not _labels.is_xarray(runs):
        return runs
    failure = ValueError(
        f"runs must have at least twice the grid's {grid.size} cells, got {dict(runs.sizes)}"
    )
    for cells in reversed([size for size in runs.sizes.values() if size >= 2 * grid.size]):
        try:
            frames = _labels.unwrap(runs, layout(law, grid.with_shape(cells)))
        except ValueError as error:
            failure = error
            continue
        if len(frames) > 1:
            raise ValueError(f"runs must be one variable, got {[frame.name for frame in frames]}; pick one")
        return frames[0].values
    raise failure
