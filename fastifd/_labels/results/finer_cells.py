"""Put on finer cells what is not estimated: codes are repeated, areas shared out, places interpolated."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._runtime.memory import require_memory
from ..array_types import is_xarray
from ..cf.fill_values import with_gaps
from ..cf.links import measure_names
from ..cf.meanings import Kind, horizontal, kind_of, place_angle, summed_axes
from ..coordinates.axis import Axis
from ..coordinates.axis_roles import Role, marked_role, named_role
from ..variables import Coords, Variable, lasting, stated, without_storage
from . import curvilinear


def shared_along(areas: np.ndarray, axis: Axis, index: int, ratio: int) -> np.ndarray:
    """Divide each cell's area among its `ratio` parts along a rising axis, which is `index` of `areas`.

    Along a latitude the shares are a sphere's. Elsewhere they follow the slope of the areas, if it is steady.
    """
    rows = np.moveaxis(areas, index, -1)
    if axis.angle == "latitude":
        edges = axis.divided(ratio)
        shares = np.diff(np.sin(np.radians(edges))).reshape(-1, ratio)
    else:
        around = np.pad(rows, [(0, 0)] * (rows.ndim - 1) + [(1, 1)], "reflect", reflect_type="odd")
        before, after = rows - around[..., :-2], around[..., 2:] - rows
        sizes = np.minimum.reduce([2 * np.abs(before), 2 * np.abs(after), np.abs(before + after) / 2, rows])
        slopes = np.where(before * after > 0, np.sign(after) * sizes / np.where(rows > 0, rows, np.inf), 0.0)
        shares = 1 + slopes[..., None] * ((np.arange(ratio) + 0.5) / ratio - 0.5)
    fine = rows[..., None] * shares / shares.sum(axis=-1, keepdims=True)
    return np.moveaxis(fine.reshape(*rows.shape[:-1], -1), -1, index)


@dataclass(frozen=True)
class Refined:
    """Values on finer cells that are made when they are sliced, so that a file's go through in blocks."""

    source: Variable
    convert: Callable[[Any], Any]  # takes a block with all its cells
    space: Sequence[Any]
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, key: tuple[slice, ...]) -> np.ndarray:
        """`key` must take all cells."""
        where = {dim: part for dim, part in zip(self.source.dims, key, strict=True) if dim not in self.space}
        return self.convert(self.source.part(where))

    def whole(self) -> Any:
        """Of values in NumPy or Dask."""
        return self.convert(self.source.values)


def _float_type(dtype: np.dtype) -> np.dtype:
    return dtype if dtype.kind == "f" else np.dtype(float)


class Refinement:
    """From the cells of `axes` to `shape` cells. `are_points` says that values are samples."""

    def __init__(self, axes: Sequence[Axis], shape: Sequence[int], are_points: bool = False) -> None:
        self.axes, self.shape, self.are_points = tuple(axes), tuple(shape), are_points
        self.ratios = {axis.dim: cells // axis.cells for axis, cells in zip(axes, shape, strict=True)}
        self.sizes = {axis.dim: cells + axis.repeats_end for axis, cells in zip(axes, shape, strict=True)}
        self.is_finer = any(ratio > 1 for ratio in self.ratios.values())

    def changes(self, variable: Any) -> bool:
        return any(self.ratios.get(dim, 1) > 1 for dim in variable.dims)

    def shape_of(self, variable: Variable) -> tuple[int, ...]:
        return tuple(self.sizes.get(dim, size) for dim, size in variable.sizes.items())

    def parts(self, field: Any) -> int:
        """Among how many fine cells a field's values are shared out. It is 1 unless they are totals."""
        if not self.is_finer:
            return 1
        return math.prod(self.ratios[axis.dim] for axis in summed_axes(field, self.axes))

    def _along(self, dims: Sequence[Any]) -> list[tuple[Axis, int]]:
        return [(axis, list(dims).index(axis.dim)) for axis in self.axes if axis.dim in dims]

    def _rising(self, variable: Variable) -> np.ndarray:
        values = variable.part({}).astype(float, copy=False)
        for axis, index in self._along(variable.dims):
            values = axis.rising(values, index)
        return values

    def _as_given(self, values: np.ndarray, like: Variable) -> np.ndarray:
        for axis, index in self._along(like.dims):
            values = axis.as_given(values, index)
        return values.astype(_float_type(like.dtype), copy=False)

    def _repeated(self, values: Any, dims: Sequence[Any]) -> Any:
        """NumPy or Dask."""
        for axis, index in self._along(dims):
            values = np.repeat(axis.rising(values, index), self.ratios[axis.dim], index)
            values = axis.as_given(values, index)
        return values

    def _shared_out(self, values: Any, measure: Variable) -> Any:
        """`values` are those of `measure`, or a block of them with all its cells."""
        is_volume = "vol" in stated(measure, "standard_name") or "3" in stated(measure, "units")
        dtype = _float_type(values.dtype)
        values, spanning = np.asarray(values, float), self.axes if is_volume else horizontal(self.axes)
        for axis in self.axes:
            ratio = self.ratios[axis.dim]
            if axis.dim in measure.dims:
                rising = axis.rising(values, index := measure.dims.index(axis.dim))
                fine = (
                    shared_along(rising, axis, index, ratio)
                    if axis in spanning
                    else rising.repeat(ratio, index)
                )
                values = axis.as_given(fine, index)
            elif axis in spanning:  # as for areas that depend on latitude alone
                values = values / ratio
        return values.astype(dtype)

    def _offsets(self, dims: Sequence[Any]) -> dict[int, np.ndarray]:
        """By index of `dims`, where the fine cells lie, in coarse cells from their own one's position."""
        offsets = {}
        for axis, index in self._along(dims):
            ratio = self.ratios[axis.dim]
            offsets[index] = np.arange(ratio) / ratio + (0 if self.are_points else 0.5 / ratio - 0.5)
        return offsets

    def _runs_one_way(self, variable: Variable) -> bool:
        values = self._rising(variable)
        steps = [np.diff(values, axis=index) for _, index in self._along(variable.dims)]
        return any(some.size and ((some > 0).all() or (some < 0).all()) for some in steps)

    def kind(self, name: Any, variables: Coords, is_coordinate: bool) -> Kind:
        """How a variable that is no field gets onto the finer cells."""
        variable = variables[name]
        kind = kind_of(name, variable, measure_names(variables))
        if kind is not Kind.FIELD:
            return kind
        if is_coordinate and (marked_role(variable) or named_role(name)) in (Role.X, Role.Y):
            return Kind.POSITION
        is_place = is_coordinate and variable.dtype.kind == "f" and self._runs_one_way(variable)
        return Kind.POSITION if is_place else Kind.CODE

    def _interpolated(self, names: Sequence[Any], variables: Coords) -> dict[Any, Variable]:
        """One position, or a longitude and its latitude, and any corners that they have."""
        group = [variables[name] for name in names]
        angles = [place_angle(name, variables[name]) for name in names]
        dims = group[0].dims
        require_memory(80 * math.prod(self.shape_of(group[0])), f"{names[0]} on the finer cells", "drop it")
        centres = curvilinear.between_centres(
            [self._rising(each) for each in group], angles, self._offsets(dims)
        )
        found = dict(zip(names, centres, strict=True))

        bounds = [stated(each, "bounds") for each in group]
        ratios = {index: self.ratios[axis.dim] for axis, index in self._along(dims)}
        if not self.are_points and all(
            name in variables
            and variables[name].dims[:-1] == dims
            and variables[name].values.shape[-1] == 2 ** len(ratios) <= 4
            for name in bounds
        ):
            corners = [self._rising(variables[name]) for name in bounds]
            found |= zip(bounds, curvilinear.between_corners(corners, angles, ratios), strict=True)
        return {
            name: Variable(
                old.dims, self._as_given(values, old), lasting(old.attrs), without_storage(old.encoding)
            )
            for name, values in found.items()
            for old in [variables[name]]
        }

    def refined(self, names: Sequence[Any], variables: Coords, coordinates: Coords) -> dict[Any, Variable]:
        """`names` of `variables` on the finer cells. Bounds come with their owners, if they can."""
        owners = {stated(each, "bounds"): name for name, each in variables.items()}
        kinds = {
            name: self.kind(name, variables, name in coordinates) for name in names if name not in owners
        }
        kinds |= {name: Kind.CODE for name in names if kinds.get(owners.get(name)) is Kind.CODE}
        unpacked = dict(variables) | {
            name: replace(variables[name], values=with_gaps(variables[name], name))
            for name in names
            if kinds.get(name) is not Kind.CODE
        }
        found: dict[Any, Variable] = {}
        for group in _paired([name for name, kind in kinds.items() if kind is Kind.POSITION], variables):
            found |= self._interpolated(group, unpacked)
        for name, kind in kinds.items():
            if kind is Kind.MEASURE:
                found[name] = self._measure(unpacked[name])
            elif kind is Kind.CODE:
                found[name] = self._code(variables[name])
        return found

    def _measure(self, old: Variable) -> Variable:
        convert = functools.partial(self._shared_out, measure=old)
        values = Refined(old, convert, list(self.ratios), self.shape_of(old), _float_type(old.dtype))
        return Variable(old.dims, values, lasting(old.attrs), without_storage(old.encoding))

    def _code(self, old: Variable) -> Variable:
        """Codes stay as they are stored."""
        source = replace(old, values=old.values.data) if is_xarray(old.values) else old
        convert = functools.partial(self._repeated, dims=old.dims)
        return replace(old, values=Refined(source, convert, list(self.ratios), self.shape_of(old), old.dtype))


def _paired(names: Sequence[Any], variables: Coords) -> list[list[Any]]:
    """Each longitude with its latitude, and other positions alone."""
    left = sorted(names, key=str)
    groups = []
    for name in [name for name in left if place_angle(name, variables[name]) == "longitude"]:
        latitudes = [
            other
            for other in left
            if place_angle(other, variables[other]) == "latitude"
            and variables[other].dims == variables[name].dims
        ]
        groups.append([name, *latitudes[:1]])
        left = [other for other in left if other not in groups[-1]]
    return groups + [[name] for name in left]
