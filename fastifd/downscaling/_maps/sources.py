"""A batch of fields with what is known of it, from an array, from xarray or from a file."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ... import _labels
from ..._inputs import checks
from ..._inputs.arrays import nan_for_masks, precision
from ..._inputs.markers import warn_of_markers
from ..._labels.blocks import Describe, describe_index
from ..._labels.fields import Field
from ..._labels.objects.dask_arrays import check_array
from ..._labels.variables import stated


class Source(NamedTuple):
    """Each member is (*cells), with rising axes in the grid's order, and NaN in its gaps."""

    name: str
    axes: tuple[_labels.Axis, ...]
    batch: tuple[int, ...]
    member: Callable[[tuple[int, ...]], np.ndarray]  # at an index of the batch
    place: Describe  # of an index of (*batch, *cells)
    variable: Any = None  # with the dimensions and attributes as they came, unless it is a bare array
    cell_areas: Callable[[], np.ndarray | None] | None = None

    @property
    def units(self) -> str:
        return "" if self.variable is None else stated(self.variable, "units")


class InMemory(NamedTuple):
    """`values` are (*batch, *cells), in NumPy or Dask."""

    source: Source
    values: Any
    frame: _labels.Frame | None = None

    def wrap(self, result: Any, **kind: bool) -> Any:
        if self.frame is None:
            return result
        return self.frame.wrap(result[..., None, *[slice(None)] * len(self.source.axes)], **kind)


def _member(values: Any, index: tuple[int, ...]) -> np.ndarray:
    return np.asarray(values[index], precision(values))


def bare(data: Any, dims: Any, name: str = "data") -> InMemory:
    values = data if _labels.is_lazy(data) else nan_for_masks(data, name)
    check_array(values, name)
    if isinstance(values, np.ndarray):
        warn_of_markers(values, name)
    if dims is None and not 1 <= values.ndim <= 3:
        raise ValueError(
            f"data has {values.ndim} axes, and space has 1 to 3; say how many of the last with dims="
        )
    if isinstance(dims, str | tuple | list):
        raise TypeError(f"an array has no named dimensions, so dims must count its last axes, got {dims!r}")
    ndim = values.ndim if dims is None else checks.integer(dims, "dims", 1, min(3, values.ndim))
    numbers = range(values.ndim - ndim, values.ndim)
    axes = (
        _labels.Axis(f"axis {i}", values.shape[i], values.shape[i], np.arange(values.shape[i] + 1.0))
        for i in numbers
    )
    member = functools.partial(_member, values)
    return InMemory(Source("", tuple(axes), values.shape[:-ndim], member, describe_index), values)


def _with_component(describe: Describe, leading: int, index: tuple[int, ...]) -> str:
    return describe((*index[:leading], 0, *index[leading:]))


def labelled_source(field: Field, member: Callable[[tuple[int, ...]], np.ndarray]) -> Source:
    """Of a file or an xarray object."""
    name = "" if field.name is None else str(field.name)
    place = functools.partial(_with_component, field.describer(), len(field.batch))
    return Source(name, field.axes, field.batch_shape, member, place, field.variable, field.cell_areas)


def _labelled(frame: _labels.Frame) -> InMemory:
    values = frame.values[..., 0, *[slice(None)] * len(frame.axes)]
    return InMemory(labelled_source(frame, functools.partial(_member, values)), values, frame)


def unwrapped(data: Any, dims: Any) -> list[InMemory]:
    """One batch, or one for each field of a Dataset."""
    if not _labels.is_xarray(data):
        return [bare(data, dims)]
    return [_labelled(frame) for frame in _labels.unwrap(data, _labels.Wanted.scalars(dims))]


def finer_maps(given: Any, data: Source, kind: str) -> list[Source]:
    """Guides or examples: an array, a DataArray, a Dataset, or a sequence of those."""
    if given is None:
        return []
    ndim, space = len(data.axes), tuple(axis.dim for axis in data.axes)
    if isinstance(given, list | tuple):
        if given and not _labels.is_xarray(given[0]) and np.ndim(given[0]) < ndim:  # one map, as nested lists
            return finer_maps(nan_for_masks(given, kind), data, kind)
        return [source for each in given for source in finer_maps(each, data, kind)]
    if hasattr(given, "data_vars"):
        on_grid = [array for array in given.data_vars.values() if array.ndim >= ndim]
        on_grid = [array for array in on_grid if set(space) <= set(array.dims)] or on_grid
        return finer_maps([array for array in on_grid if array.dtype.kind in "fiub"], data, kind)
    if np.ndim(given) < ndim:
        raise ValueError(
            f"{kind} must be arrays with at least the data's {ndim} axes of space, got {given!r:.60}"
        )
    if not _labels.is_xarray(given) or data.variable is None:
        return [bare(given.data if _labels.is_xarray(given) else given, ndim, kind).source]
    return [each.source for each in unwrapped(given, space if set(space) <= set(given.dims) else ndim)]
