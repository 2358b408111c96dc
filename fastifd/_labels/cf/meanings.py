"""What a variable over the cells means, and so what becomes of it on finer ones."""

import enum
import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..coordinates.axis import Axis
from ..coordinates.axis_roles import Role, angle_of, named_role, standard_role
from ..variables import FLAG_KEYS, STD_NAME, Coords, folded, stated, unused_name
from . import standard_names


class Kind(enum.Enum):
    """The values say what is done with it."""

    FIELD = "estimated"
    CODE = "repeated"  # flags, classes, text, and whatever else has no average
    MEASURE = "shared out"  # the cells' areas or volumes
    POSITION = "interpolated"


_CODE_WORDS = re.compile(
    r"\w*(mask|flag)s?|class(es|ification)?|categor(y|ies)|codes?|types?|ids?|labels?|qc|qa|quality|status|"
    r"lsm|lulc|lu|land(cover|use)|cover|basins?|regions?|zones?|biomes?|country"
)
_MEASURE_STANDARD_NAMES = ("cell_area", "cell_volume", "ocean_volume", "sea_water_volume")
_MEASURE_NAMES = re.compile(
    r"(cell|grid|gridcell|grid_cell|pixel)_?(area|volume)|areacell[aor]|volcello|[tu]?area"
)
_DENSITY_UNITS = re.compile(r"%|percent|.*(m(\^|\*\*)?-[23]|/ ?k?m(\^|\*\*)?[23]).*")
_DIRECTION_WORDS = re.compile(r"directions?|w?dir|wd|azimuth|bearing|heading|aspect|phase")
_FRACTION_WORDS = re.compile("fraction|concentration")
_PLACE_STANDARD_NAMES = re.compile(r"(grid_)?(lat|long)itude|projection_[xy]_(angular_)?coordinate")
_ANGLE_NAME = re.compile(r"(?:\w+_|[a-z])?(lat|lon)(?:g|itude|gitude)?(?:_?2d|_(?:[a-z]|rho|psi))?")
_NO_AVERAGES = re.compile("(max|min)imum(_absolute_value)?|mode|range|standard_deviation|variance")
_ERROR_ENDINGS = ("_posterior_std", "_std")


def _methods(variable: Any) -> Iterator[tuple[set[str], str]]:
    """From `cell_methods`, each method with the names that it goes over."""
    text = re.sub(r"\([^)]*\)", " ", folded(stated(variable, "cell_methods")))
    for names, method in re.findall(r"((?:[^\s:]+:\s*)+)([^\s:]+)", text):
        yield set(names.replace(":", " ").split()), method


def summed_axes(variable: Any, axes: Sequence[Axis]) -> list[Axis]:
    """The axes along which a field holds totals per cell, and not averages."""
    methods = {name: method for names, method in _methods(variable) for name in names}
    is_density = _DENSITY_UNITS.fullmatch(folded(stated(variable, "units")))
    usual = "" if is_density else standard_names.summed_along(stated(variable, "standard_name"))
    letters = dict(zip(columns_and_rows(axes), "xy", strict=True))

    def is_summed(axis: Axis) -> bool:
        names = {folded(axis.dim), folded(axis.label), axis.standard_name, axis.angle, "volume"}
        names |= {"area"} if axis in letters else set()
        if own := {methods[name] for name in methods.keys() & names}:
            return bool(own & {"sum", "sum_of_squares"})
        return axis.role is not Role.TIME and letters.get(axis, "z") in usual

    return list(filter(is_summed, axes))


def horizontal(axes: Sequence[Axis]) -> list[Axis]:
    """The axes that span a cell's area."""
    return [axis for axis in axes if not axis.is_depth_or_time][:2]


def columns_and_rows(axes: Sequence[Axis]) -> tuple[Axis | None, Axis | None]:
    """A map's X and Y. Unless the labels say otherwise, X comes last in the data."""
    found = sorted(
        horizontal(axes), key=lambda axis: (axis.role is Role.Y, axis.role is not Role.X, -axis.index)
    )
    if len(found) == 2:
        return found[0], found[1]
    return (None, found[0]) if found and found[0].role is Role.Y else (next(iter(found), None), None)


def _words(name: Any, variable: Any) -> list[str]:
    return re.findall("[a-z]+", folded(f"{name} {stated(variable, 'long_name')}"))


def full_circle(name: Any, variable: Any) -> float:
    """If a variable is a direction, 360 or 2π as its unit has it. Else 0."""
    standard_name, units = folded(stated(variable, "standard_name")), folded(stated(variable, "units"))
    if standard_name not in ("", "unknown"):
        is_direction, units = standard_names.is_direction(standard_name), units or "degree"
    else:
        words = _words(name, variable)
        is_direction = any(map(_DIRECTION_WORDS.fullmatch, words)) and not {"spread", "std"} & {*words}
    if is_direction and re.fullmatch(
        r"(deg(ree)?s?|°)[ _]?(t|true|n|north|east|from .*|clockwise.*)?", units
    ):
        return 360.0
    return 2 * math.pi if is_direction and re.fullmatch("rad(ians?)?", units) else 0.0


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
    if standard_names.is_code(stated(variable, "standard_name")):
        return True
    return bool(variable.attrs.keys() & FLAG_KEYS) and not _is_measured(variable)


def _counts_classes(variable: Any) -> bool:
    flags = set(np.ravel(variable.attrs.get("flag_values", [])).tolist())
    return flags >= {0, 1} or flags >= {1, 2}


def _flags_are_out_of_range(attrs: Mapping[Any, Any]) -> bool:
    ends = [attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf)]
    flags, limits = np.ravel(attrs.get("flag_values", [])), np.ravel(attrs.get("valid_range", ends))
    if not flags.size or limits.size != 2 or not {flags.dtype.kind, limits.dtype.kind} <= set("fiu"):
        return False
    return bool(limits[0] < limits[1] and ((flags < limits[0]) | (flags > limits[1])).all())


def _is_measured(variable: Any) -> bool:
    """Whether a variable's flags are only exceptions among amounts."""
    has_unit, is_packed = _has_unit(variable), _is_packed(variable)
    is_float = _stored_type(variable).kind == "f"
    if (has_unit and (is_packed or is_float)) or _flags_are_out_of_range(variable.attrs):
        return True
    names = f"{stated(variable, 'standard_name')} {stated(variable, 'long_name')}"
    is_fraction = _FRACTION_WORDS.search(folded(names)) and not is_named_as_code(names)
    return bool(is_packed or (is_fraction and (is_float or has_unit))) and not _counts_classes(variable)


def has_special_values(variable: Any) -> bool:
    """Whether `flag_values` lists numbers that stand for land or the like among amounts."""
    return "flag_values" in variable.attrs and not has_flags(variable) and not _counts_classes(variable)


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


def _names_of_space(variable: Any) -> set[str]:
    """The dimensions of a variable that are named as X or Y are, or else its last two without any role."""
    roles = {folded(dim): named_role(dim) for dim in variable.dims}
    named = {dim for dim, role in roles.items() if role in (Role.X, Role.Y)}
    return named or {dim for dim in list(roles)[-2:] if roles[dim] is None}


def _has_no_average(variable: Any) -> bool:
    """Whether `cell_methods` says that each value is a statistic of its cell, such as its maximum."""
    names = {name for some, method in _methods(variable) if _NO_AVERAGES.fullmatch(method) for name in some}
    if any((standard_role(name) or named_role(name)) in (Role.X, Role.Y) for name in names):
        return True
    return bool(names and names & {"area", "volume", *_names_of_space(variable)})


def _is_code(name: Any, variable: Any) -> bool:
    if variable.dtype.kind not in "fiuc" or has_flags(variable) or " since " in stated(variable, "units"):
        return True
    if _has_no_average(variable):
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
    if full_circle(name, variable):
        return Kind.FIELD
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
