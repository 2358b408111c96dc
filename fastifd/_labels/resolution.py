"""Attributes that state the size or the number of the cells. On finer cells they are updated, or dropped."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .cells import Axis
from .meanings import horizontal
from .refining import Refinement

_SIZE = re.compile(
    r"(?:.* )?(?:res|\w*resolution|(?:grid)?spacing|increment|step|gsd|"
    r"(?:cell|pixel|grid) ?(?:size|width|height|scale)|"
    r"(?:d|delta ?)(?:x|y|lon|lat)|[xy]res|transform|affine)(?: .*)?"
)
# Counts and first points of GRIB and WRF, GDAL's transform, which overrules coordinates, and CMIP's classes.
_DROPPED = re.compile(
    r"grib (n[xyij]?|number of points|.* grid point.*)|.* (grid dimension|patch (start|end) \w+)|"
    r"n ?(rows|cols|lat|lon|x|y)|number of (lines|rows|columns)|proj (shape|transform)|geo ?transform|"
    r"nominal resolution|chunk sizes"
)
_NOT_OF_A_MAP = re.compile(
    r"\b(time|temporal|vertical|depth|z|spectral|radiometric|source|original|native)\b"
)
_ALONG = (
    re.compile(r"\b(d?x|xres|i|d?lon|longitude|width)\b"),
    re.compile(r"\b(d?y|yres|j|d?lat|latitude|height)\b"),
)
_NUMBER = re.compile(r"\d*\.?\d+(?:[eE][-+]?\d+)?")


def _words(key: Any) -> str:
    """GRIB_iDirectionIncrement as "grib i direction increment"."""
    return " ".join(re.findall(r"[a-z0-9]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(key)).lower()))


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
    if len(sizes) in (6, 9) and len(axes) == 2 and sizes[1] == sizes[3] == 0:  # an affine transform
        width, height = _finer_numbers([sizes[0], sizes[4]], axes, refinement, False)
        return [width, *sizes[1:4], height, *sizes[5:]]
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
    on_map, result = horizontal(refinement.axes), {}
    for key, value in attrs.items():
        words = _words(key)
        if _DROPPED.fullmatch(words):
            continue
        if _SIZE.fullmatch(words) and not _NOT_OF_A_MAP.search(words):
            named = [axis for axis, marks in zip(on_map, _ALONG, strict=False) if marks.search(words)]
            axes = named or (own if len(own) == 1 else on_map)
            if (value := _updated(value, axes, refinement, is_sure=len(named) == 1)) is None:
                continue
        result[key] = value
    return result
