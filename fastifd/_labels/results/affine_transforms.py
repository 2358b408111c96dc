"""A raster's affine transform, and the attributes of Zarr and STAC that go with it, on finer cells."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..cf.meanings import columns_and_rows
from ..coordinates.axis import Axis
from ..variables import folded
from .finer_cells import Refinement

_TRANSFORM = re.compile(r"((spatial|proj)[:_])?transform|affine|geo_?transform")
_SHAPE = re.compile(r"(spatial|proj)[:_]shape")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_GDAL_ORDER = [1, 2, 0, 4, 5, 3]  # it has the origin first


def _numbers(value: Any) -> np.ndarray:
    try:
        return np.array(_NUMBER.findall(value) if isinstance(value, str) else value, float).ravel()
    except (TypeError, ValueError):
        return np.empty(0)


def _like(value: Any, numbers: np.ndarray) -> Any:
    """`numbers` in the form that `value` has."""
    if isinstance(value, str):
        words = map(repr, numbers.tolist())
        return _NUMBER.sub(lambda _: next(words), value)
    if type(value) in (list, tuple):
        return type(value)(numbers.reshape(np.shape(value)).tolist())
    return numbers.reshape(np.shape(value))


def _is_transform(key: Any, value: Any) -> bool:
    return bool(_TRANSFORM.fullmatch(folded(key))) and _numbers(value).size in (6, 9)


def has_transform(holders: Iterable[Any]) -> bool:
    """Whether the `attrs` of any of these have one."""
    return any(_is_transform(*item) for holder in holders for item in holder.attrs.items())


def _raster_axes(attrs: Mapping[Any, Any], refinement: Refinement) -> list[Axis]:
    """Those that count the columns and the rows, or none if the cells are no map."""
    by_dim = {axis.dim: axis for axis in refinement.axes}
    named = [by_dim.get(dim) for dim in np.ravel(attrs.get("spatial:dimensions", [])).tolist()[::-1]]
    found = [axis for axis in named if axis]
    found = found if len(found) == 2 else [axis for axis in columns_and_rows(refinement.axes) if axis]
    return found if len(found) == 2 else []


def _fits(axis: Axis, step: float) -> bool:
    """Whether this is the size of every cell. Selecting or coarsening cells leaves a transform stale."""
    is_even = math.isclose(axis.edges[-1] - axis.edges[0], axis.length) and not axis.repeats_end
    is_km = folded(axis.units).startswith("k")
    sizes = [axis.step, 1000 * axis.step] if is_km else [axis.step]
    return not axis.read_as or (is_even and any(math.isclose(abs(step), s, rel_tol=0.01) for s in sizes))


def _finer_transform(key: Any, value: Any, axes: list[Axis], ratios: np.ndarray, shift: np.ndarray) -> Any:
    numbers, is_gdal = _numbers(value), folded(key).startswith("geo")
    order = _GDAL_ORDER if is_gdal else list(range(6))
    matrix = numbers[order].reshape(2, 3)
    if not (matrix[0, 1] or matrix[1, 0]):
        if not all(map(_fits, axes, np.diag(matrix))):
            return None
        if is_gdal and all(axis.read_as for axis in axes):  # it would overrule them after any later selection
            return None
    matrix[:, 2] += matrix[:, :2] @ shift
    matrix[:, :2] /= ratios
    numbers[order] = matrix.ravel()
    return _like(value, numbers)


def finer_georeference(attrs: Mapping[Any, Any], refinement: Refinement) -> dict[Any, Any]:
    """Those of `attrs` that change on the finer cells. None stands for one that cannot be told."""
    transforms = [key for key in attrs if _is_transform(key, attrs[key])]
    shapes = [key for key in attrs if _SHAPE.fullmatch(folded(key))]
    if not (transforms or shapes) or not (axes := _raster_axes(attrs, refinement)):
        return dict.fromkeys(transforms + shapes)
    ratios = np.array([refinement.ratios[axis.dim] for axis in axes])
    sizes = np.array(
        [axis.cells * ratio + axis.repeats_end for axis, ratio in zip(axes, ratios, strict=True)]
    )
    # The origin is the first cell's corner, or as a node its centre. Samples keep the first one in place.
    is_node = folded(attrs.get("spatial:registration", "")) == "node"
    shift = (refinement.are_points - is_node) * (1 - 1 / ratios) / 2
    found = {key: _finer_transform(key, attrs[key], axes, ratios, shift) for key in transforms}
    found |= {
        key: _like(attrs[key], sizes[::-1]) if _numbers(attrs[key]).size == 2 else None for key in shapes
    }
    if (is_node or refinement.are_points) and "spatial:bbox" in attrs:
        found["spatial:bbox"] = _box(attrs["spatial:bbox"], found.get("spatial:transform"), sizes - is_node)
    return found


def _box(value: Any, transform: Any, sizes: np.ndarray) -> Any:
    if transform is None or _numbers(value).size != 4:
        return None
    corners = _numbers(transform)[:6].reshape(2, 3) @ [[0, sizes[0]] * 2, [0, 0, sizes[1], sizes[1]], [1] * 4]
    return _like(value, np.r_[corners.min(axis=1), corners.max(axis=1)])
