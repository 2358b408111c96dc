"""Forecasts and reconstructions of xarray and Dask arrays."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._inputs import checks
from .._runtime.extras import require
from ..grid import Grid
from . import axes
from .blocks import Describe, describe_index, require_finite
from .layout import Layout
from .lazy import transfer_lazily
from .positions import Box, LengthMismatch, find_box

Plain = Callable[[Any, Any, Grid, Any, int | None], np.ndarray]  # (data, t, onto, out, threads)


def _package(value: Any) -> str:
    return type(value).__module__.partition(".")[0]


def transfer(
    plain: Plain, layout: Layout, data: Any, t: Any, onto: Grid, out: Any, threads: int | None
) -> Any:
    components, grid, response = layout
    flat, axis = checks.times(t)
    times = flat.reshape(axis)
    checks.thread_count(threads)

    def compute(array: Any, describe: Describe) -> Any:
        if _package(array) == "dask":
            if out is not None:
                raise ValueError("out cannot be used with a Dask array; store the lazy result instead")
            return transfer_lazily(plain, (len(components), *grid.shape), array, times, onto, describe)
        try:
            return plain(array, times, onto, out, threads)
        except ValueError:
            require_finite(array, (), describe)
            raise

    if _package(data) == "dask":
        return compute(data, describe_index)
    xarray = require("xarray", "io")
    if isinstance(data, xarray.Variable):
        data = xarray.DataArray(data)
    if not isinstance(data, xarray.DataArray):
        raise TypeError(
            f"data must be a DataArray, got a {type(data).__name__}; pick one variable, or stack them "
            f"with data[{list(components)}].to_dataarray('component')"
        )

    component, order = axes.component_axis(data.sizes, data.coords, components, grid.ndim)
    space = axes.space_axes(data.sizes, data.coords, component, grid.shape)
    positions = _positions(data, space, grid, onto, response == "average")
    dims = [dim for dim in data.dims if dim != component and dim not in space] + [component, *space]
    is_sorted = order == sorted(order)
    present = [dim for dim in dims if dim is not None]
    if out is not None and (not is_sorted or list(data.dims) != dims):
        raise ValueError(f"out needs data with dimensions (..., component, {', '.join(map(str, space))}) "
                         f"and components in the order {components}; leave it out")  # fmt: skip

    array, cells = data.variable.transpose(*present).data, (slice(None),) * grid.ndim
    if component is None:
        array = array[(..., None, *cells)]
    elif not is_sorted:
        array = array[(..., order, *cells)]
    result = compute(array, functools.partial(_describe, data.dims, dims, component, order))
    if component is None:
        result = result[(..., 0, *cells)]
    elif not is_sorted:
        result = result[(..., np.argsort(order), *cells)]

    outdated = [
        name
        for name, coord in data.coords.items()
        if name in positions or (onto.shape != grid.shape and set(coord.dims) & set(space))
    ]
    coords = data.coords.to_dataset().drop_vars(outdated).assign_coords(positions)
    if component is not None and component not in coords:
        coords = coords.assign_coords({component: list(components)})
    return _label(result, data, present, coords, times)


def _describe(
    given: tuple[Any, ...], dims: list[Any], component: Any, order: list[int], index: tuple[int, ...]
) -> str:
    """An index of the transposed and sorted array, in terms of the array that was given."""
    along = dict(zip(dims, index, strict=True))
    along[component] = order[along[component]]
    return f"index {tuple(along[dim] for dim in given)} of {given}"


def _positions(data: Any, space: list[Any], grid: Grid, onto: Grid, are_averages: bool) -> dict[Any, Any]:
    """The coordinates of the result's cells, once those of the data are found to fit the grid."""
    xarray, positions = require("xarray", "io"), {}
    for dim, length, given, cells in zip(space, grid.lengths, grid.shape, onto.shape, strict=True):
        name, box, attrs = axes.position_name(dim, data.coords), Box(length, offset=0.0), {}
        if name is not None:
            try:
                box, attrs = find_box(data[name].values, str(name), length), axes.lasting(data[name].attrs)
            except LengthMismatch as error:
                raise ValueError(
                    f"the data do not lie on {grid}: {error}; give the Grid that length, or drop the "
                    "coordinate if it only counts the cells"
                ) from None
        values = box.centers(cells)
        if not are_averages:  # point samples stay where they were taken
            values = box.start + box.offset * length / given + np.arange(cells) * (length / cells)
        positions[dim if name is None else name] = xarray.Variable(dim, values, attrs)
    return positions


def _label(result: Any, data: Any, dims: list[Any], kept: Any, times: np.ndarray) -> Any:
    """`result` runs along the times and `dims`. `kept` is a Dataset of its other coordinates."""
    xarray = require("xarray", "io")
    renames = axes.time_renames({*data.dims, *data.coords}, times)
    new = renames or {}
    kept = kept.rename({old: name for old, name in new.items() if old in kept.dims or old in kept.coords})
    if renames is not None:
        kept = kept.assign_coords(time=("time", times) if times.ndim else times)
    leading = ["time"] * times.ndim
    variable = xarray.Variable(leading + [new.get(dim, dim) for dim in dims], result)
    variable = variable.transpose(*leading, *(new.get(dim, dim) for dim in data.dims))
    labelled = xarray.DataArray(variable, kept.coords, attrs=axes.lasting(data.attrs))
    labelled.name = data.name
    return labelled
