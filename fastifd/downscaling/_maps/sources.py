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
from ..._labels.fields import Field, Members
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


class Input(NamedTuple):
    """`values` are (*batch, *cells), in NumPy or Dask. A file's are a function that reads a block of them."""

    source: Source
    values: Any
    frame: _labels.Frame | None = None

    @property
    def is_file(self) -> bool:
        return callable(self.values)

    @property
    def name(self) -> Any:
        return self.source.name if self.is_file else self.frame and self.frame.name

    @property
    def is_map(self) -> bool:
        """If not, it is drawn as an array is printed."""
        return any(axis.read_as for axis in self.source.axes) if self.is_file else self.frame is not None

    def wrap(self, result: Any, **kind: bool) -> Any:
        if self.is_file:
            return {self.name: result}
        if self.frame is None:
            return result
        return self.frame.wrap(result[..., None, *[slice(None)] * len(self.source.axes)], **kind)


def join(results: list[Any]) -> Any:
    """What the inputs of one call have wrapped, as one object."""
    if isinstance(results[0], dict):
        return {name: result for each in results for name, result in each.items()}
    return _labels.join(results)


def _member(values: Any, index: tuple[int, ...]) -> np.ndarray:
    return np.asarray(values[index], precision(values))


def bare(data: Any, dims: Any, name: str = "data") -> Input:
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
    return Input(Source("", tuple(axes), values.shape[:-ndim], member, describe_index), values)


def _with_component(describe: Describe, leading: int, index: tuple[int, ...]) -> str:
    return describe((*index[:leading], 0, *index[leading:]))


def _labelled_source(field: Field, member: Callable[[tuple[int, ...]], np.ndarray]) -> Source:
    name = "" if field.name is None else str(field.name)
    place = functools.partial(_with_component, field.describer(), len(field.batch))
    return Source(name, field.axes, field.batch_shape, member, place, field.variable, field.cell_areas)


def _labelled(frame: _labels.Frame) -> Input:
    values = frame.values[..., 0, *[slice(None)] * len(frame.axes)]
    return Input(_labelled_source(frame, functools.partial(_member, values)), values, frame)


def from_file(field: Field, read: Callable[[Members], np.ndarray]) -> Input:
    """`downscale` takes a list of these. Its results are then, by name, functions that compute a block."""

    def values(members: Members) -> np.ndarray:
        return read(members).squeeze(len(members))  # there is one component

    def member(index: tuple[int, ...]) -> np.ndarray:
        return values(tuple(slice(i, i + 1) for i in index)).reshape(field.shape)

    return Input(_labelled_source(field, member), values)


def unwrapped(data: Any, dims: Any) -> list[Input]:
    """One batch, or one for each field of a Dataset."""
    if isinstance(data, list) and data and isinstance(data[0], Input):
        return data
    if not _labels.is_xarray(data):
        return [bare(data, dims)]
    return [_labelled(frame) for frame in _labels.unwrap(data, _labels.Wanted.scalars(dims))]


def finer_maps(given: Any, data: Source, kind: str) -> list[Source]:
    """Guides or examples: an array, a DataArray, a Dataset, or a sequence of those."""
    if given is None:
        return []
    if isinstance(given, list) and given and isinstance(given[0], Source):  # from files
        return given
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
