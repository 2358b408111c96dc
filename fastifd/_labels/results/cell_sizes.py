"""Attributes that state the size or the number of the cells. On finer cells they are updated, or dropped."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..cf.meanings import columns_and_rows
from ..coordinates.axis import Axis
from .affine_transforms import finer_georeference
from .finer_cells import Refinement

# A key states the cells' size if it has a word for size, and all its other words are of a map.
_SIZE = re.compile(
    r"[xy]?res|(grid|spatial|lat|lon)?(resolution|spacing|step)s?|inc(rement)?|gsd|(cell|pixel|grid)size|"
    r"(d|delta)(x|y|lon|lat)"
)
_EXTENT = re.compile(r"(cell|pixel|grid) (size|width|height|scale)|delta (x|y|lon|lat)")
_OF_A_MAP = re.compile(
    r"grid|cells?|pixels?|(geo)?spatial|horizontal|map|raster|image|ground|geographic|"
    r"[xyij]|lat(itude)?|lon(gitude)?|east(ing)?|north(ing)?|direction|"
    r"grib|model|product|data|output|nominal|in|of|deg(rees?)?|k?m|(kilo)?met(er|re)s?"
)
_VAGUE = ("step", "steps", "inc", "increment")  # alone, these mean a cell's size only on its coordinate
# Counts and first points of GRIB and WRF, CMIP's classes, and Zarr's pyramids.
_DROPPED = re.compile(
    r"grib (n[xyij]?|number of points|.* grid point.*)|"
    r"(west east|south north) (grid dimension|patch (start|end) \w+)|"
    r"n ?(rows|cols|lat|lon|x|y)|number of (lines|rows|columns)|geo ?transform|"
    r"nominal resolution|chunk sizes|multiscales"
)
_ALONG = (
    re.compile(r"\b(d?x|xres|i|d?lon|longitude|width)\b"),
    re.compile(r"\b(d?y|yres|j|d?lat|latitude|height)\b"),
)
_NUMBER = re.compile(r"\d*\.?\d+(?:[eE][-+]?\d+)?")


def _words(key: Any) -> str:
    """GRIB_iDirectionIncrement as "grib i direction increment"."""
    return " ".join(re.findall(r"[a-z0-9]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(key)).lower()))


def _states_size(words: str) -> bool:
    others = [word for word in _EXTENT.sub("res", words).split() if not _OF_A_MAP.fullmatch(word)]
    return bool(others) and all(map(_SIZE.fullmatch, others))


def _finer_size(size: float, axes: Sequence[Axis], refinement: Refinement, is_sure: bool) -> float:
    """A number that may be the step of any of `axes`. Unless that `is_sure`, it must match. Else NaN."""
    fitting = [axis for axis in axes if is_sure or math.isclose(abs(size), axis.step, rel_tol=0.01)]
    ratios = {refinement.ratios[axis.dim] for axis in fitting}
    return size / ratios.pop() if len(ratios) == 1 else math.nan


def _finer_numbers(sizes: list[float], axes: Sequence[Axis], refinement: Refinement, is_sure: bool) -> Any:
    if len(sizes) == 1:
        return [_finer_size(sizes[0], axes, refinement, is_sure)]
    if len(sizes) == len(axes) == 2:
        return [_finer_size(size, [axis], refinement, False) for size, axis in zip(sizes, axes, strict=True)]
    return [math.nan]


def _updated(value: Any, axes: Sequence[Axis], refinement: Refinement, is_sure: bool) -> Any:
    """The attribute for the finer cells, or None if that cannot be told."""
    if isinstance(value, str):
        sizes = [float(number) for number in _NUMBER.findall(value)]
        finer = _finer_numbers(sizes, axes, refinement, False) if sizes else []
        numbers = iter(finer)
        return None if np.isnan(finer).any() else _NUMBER.sub(lambda _: f"{next(numbers):.12g}", value)
    try:
        given = np.asarray(value, float)
    except (TypeError, ValueError):
        return None
    finer = _finer_numbers(given.ravel().tolist(), axes, refinement, is_sure)
    if np.isnan(finer).any():
        return None
    if not given.ndim:
        return finer[0]
    return type(value)(finer) if type(value) in (list, tuple) else np.array(finer)


def on_new_cells(
    attrs: Mapping[Any, Any], refinement: Refinement, dims: Sequence[Any] = ()
) -> dict[Any, Any]:
    """The attributes of a variable along `dims`. Those of a file or a grid mapping have none."""
    own = [axis for axis in refinement.axes if axis.dim in dims]
    if not refinement.is_finer or (dims and all(refinement.ratios[axis.dim] == 1 for axis in own)):
        return dict(attrs)
    on_map, changed = columns_and_rows(refinement.axes), finer_georeference(attrs, refinement)
    is_series = len(own) == len(dims) == 1
    is_scalar = not dims and "standard_name" in attrs and "grid_mapping_name" not in attrs  # such as a height
    for key, value in attrs.items():
        words = _words(key)
        if key in changed or is_scalar:
            continue
        if _DROPPED.fullmatch(words):
            changed[key] = None
        elif _states_size(words) and (is_series or words not in _VAGUE):
            named = [axis for axis, marks in zip(on_map, _ALONG, strict=True) if axis and marks.search(words)]
            axes = named or (own if len(own) == 1 else [axis for axis in on_map if axis])
            changed[key] = _updated(value, axes, refinement, is_sure=len(named) == 1)
    return {key: changed.get(key, old) for key, old in attrs.items() if changed.get(key, key) is not None}
