"""What a variable over the cells means, and so what becomes of it on finer ones."""

import enum
import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from .cells import Axis
from .roles import angle_of
from .variables import STD_NAME, Coords, folded, stated, unused_name


class Kind(enum.Enum):
    """The values say what is done with it."""

    FIELD = "estimated"
    CODE = "repeated"  # flags, classes, text, and whatever else has no average
    MEASURE = "shared out"  # the cells' areas or volumes
    POSITION = "interpolated"


_FLAG_KEYS = {"flag_values", "flag_masks", "flag_meanings"}
_CODE_STANDARD_NAMES = re.compile(
    r".*(_flag|_binary_mask|_type|_classification|_category|number_of_observations)|region|land_cover(_lccs)?"
)
_CODE_WORDS = re.compile(
    r"\w*(mask|flag)s?|class(es|ification)?|categor(y|ies)|codes?|types?|ids?|labels?|qc|qa|quality|status|"
    r"lsm|lulc|lu|land(cover|use)|cover|basins?|regions?|zones?|biomes?|country"
)
_MEASURE_STANDARD_NAMES = ("cell_area", "cell_volume", "ocean_volume")
_MEASURE_NAMES = re.compile(
    r"(cell|grid|gridcell|grid_cell|pixel)_?(area|volume)|areacell[aor]|volcello|[tu]?area"
)
_TOTAL_STANDARD_NAMES = re.compile(r"(land|sea|sea_ice|burned)_area|(sea|land)_ice_(extent|volume|mass)")
_PLACE_STANDARD_NAMES = re.compile(r"(grid_)?(lat|long)itude|projection_[xy]_(angular_)?coordinate")
_ANGLE_NAME = re.compile(r"(?:\w+_|[a-z])?(lat|lon)(?:g|itude|gitude)?(?:_?2d|_(?:[a-z]|rho|psi))?")
_NO_AVERAGES = ("maximum", "minimum", "mode", "range")
_ERROR_ENDINGS = ("_posterior_std", "_std")


def _methods(variable: Any) -> Iterator[tuple[set[str], str]]:
    """From `cell_methods`, each method with the names that it goes over."""
    text = re.sub(r"\([^)]*\)", " ", folded(stated(variable, "cell_methods")))
    for names, method in re.findall(r"((?:[^\s:]+:\s*)+)([^\s:]+)", text):
        yield set(names.replace(":", " ").split()), method


def summed_axes(variable: Any, axes: Sequence[Axis]) -> list[Axis]:
    """The axes along which a field holds totals per cell, and not averages."""
    methods = {name: method for names, method in _methods(variable) for name in names}
    if _TOTAL_STANDARD_NAMES.fullmatch(stated(variable, "standard_name")):
        methods.setdefault("area", "sum")
    summed = {name for name, method in methods.items() if method == "sum"}
    return [
        axis
        for axis in axes
        if summed & {folded(axis.dim), folded(axis.label), axis.standard_name, axis.angle, "volume"}
        or ("area" in summed and axis in horizontal(axes))
    ]


def horizontal(axes: Sequence[Axis]) -> list[Axis]:
    """The axes that span a cell's area."""
    return [axis for axis in axes if not axis.is_depth_or_time][:2]


def place_angle(name: Any, variable: Any) -> str | None:
    """Whether a variable holds "longitude" or "latitude". Its name may be one such as XLONG or lat_rho."""
    standard_name = stated(variable, "standard_name")
    if (standard_name and not _PLACE_STANDARD_NAMES.fullmatch(standard_name)) or "dir" in folded(name):
        return None  # the wind's direction, too, may be in degrees north
    is_degrees = folded(stated(variable, "units")).startswith("deg")
    short = _ANGLE_NAME.fullmatch(folded(name))
    if short and (is_degrees or folded(name).startswith(("lat", "lon"))):
        name = short[1]
    return angle_of(name, variable)


def has_flags(variable: Any) -> bool:
    """Whether CF's attributes say that it holds flags or classes.

    Satellite products also list the few special values of a measured field as flags.
    """
    if _CODE_STANDARD_NAMES.fullmatch(stated(variable, "standard_name")):
        return True
    is_measured = _has_unit(variable) and (_is_packed(variable) or _stored_type(variable).kind == "f")
    return bool(variable.attrs.keys() & _FLAG_KEYS) and not is_measured


def _has_unit(variable: Any) -> bool:
    units = folded(stated(variable, "units"))
    is_none = units in ("", "1", "-", "~", "none", "n/a", "na", "unitless", "dimensionless", "(0 - 1)")
    return not is_none and not is_named_as_code(units)


def _is_packed(variable: Any) -> bool:
    return stated(variable, "scale_factor") not in ("", "1", "1.0")


def _stored_type(variable: Any) -> np.dtype:
    return np.dtype(variable.encoding.get("dtype", variable.dtype))


def is_named_as_code(name: Any) -> bool:
    return any(map(_CODE_WORDS.fullmatch, re.findall("[a-z]+", folded(name))))


def _is_code(name: Any, variable: Any) -> bool:
    if variable.dtype.kind not in "fiuc" or has_flags(variable) or " since " in stated(variable, "units"):
        return True
    if any("area" in names and method in _NO_AVERAGES for names, method in _methods(variable)):
        return True
    is_whole = _stored_type(variable).kind in "iub" and not _is_packed(variable)
    return (
        is_whole and not _has_unit(variable) and is_named_as_code(f"{name} {stated(variable, 'long_name')}")
    )


def kind_of(name: Any, variable: Any, measures: Collection[Any] = ()) -> Kind:
    """`measures` are the names that `cell_measures` attributes give."""
    if _is_code(name, variable):
        return Kind.CODE
    standard_name = stated(variable, "standard_name")
    is_named = _MEASURE_NAMES.fullmatch(folded(name)) and not standard_name
    if name in measures or standard_name in _MEASURE_STANDARD_NAMES or is_named:
        return Kind.MEASURE
    is_place = place_angle(name, variable) or _PLACE_STANDARD_NAMES.fullmatch(standard_name)
    return Kind.POSITION if is_place else Kind.FIELD


def std_name(name: str, taken: Collection[Any]) -> str:
    """What to call the error bars of `name`, beside the variables `taken`."""
    return unused_name(name + "_std" if name + "_std" not in taken else name + "_posterior_std", taken)


def named_as_errors(names: Collection[Any]) -> set[str]:
    """Those that `std_name` may have made for the others."""
    candidates = ([f"{name}{ending}" for ending in _ERROR_ENDINGS] for name in names)
    return {found[0] for some in candidates if (found := [name for name in some if name in names])}


def own_errors(variables: Coords) -> set[str]:
    """The error bars that we wrote beside other variables. A new result has its own."""
    return {name for name in named_as_errors(variables) if stated(variables[name], "long_name") == STD_NAME}
