"""What a dimension stands for, by CF's marks on its coordinate or else by its name."""

import enum
import re
from typing import Any

from ..variables import Coords, folded, stated

SPACE = ("x", "y", "z")


class Role(enum.Enum):
    X = "X"
    Y = "Y"
    Z = "Z"  # a plain third axis
    VERTICAL = "vertical"  # levels, which are seldom evenly spaced
    TIME = "time"
    MEMBER = "member"


_EAST = re.compile(r"deg(ree)?s?[_ ]?e(ast)?|° ?e")
_NORTH = re.compile(r"deg(ree)?s?[_ ]?n(orth)?|° ?n")
_DEGREES = re.compile(r"(deg|°).*|")
_PRESSURE = ("pa", "hpa", "kpa", "mb", "mbar", "millibar", "millibars", "bar", "dbar", "decibar")
_LONGITUDE = re.compile(r"(grid_|nav_|r|x)?lon(g|s|gitudes?)?(_?\d+)?")
_LATITUDE = re.compile(r"(grid_|nav_|r|x)?lat(s|itudes?)?(_?\d+)?")
_AXIS_MARKS = {"x": Role.X, "y": Role.Y, "z": Role.VERTICAL, "t": Role.TIME}
_STANDARD_NAMES = {
    Role.X: "(grid_)?longitude|projection_x_(angular_)?coordinate",
    Role.Y: "(grid_)?latitude|projection_y_(angular_)?coordinate",
    Role.VERTICAL: r"air_pressure|depth|height|altitude|model_level_number|(atmosphere|ocean)_\w+_coordinate",
    Role.TIME: "time|forecast_period|forecast_reference_time",
    Role.MEMBER: "realization",
}
_USUAL_NAMES = {
    Role.X: rf"x|n_?x|xc|x_?dim|nlon|eastings?|west_east|{_LONGITUDE.pattern}",
    Role.Y: rf"y|n_?y|yc|y_?dim|nlat|northings?|south_north|{_LATITUDE.pattern}",
    Role.Z: "z|n_?z|zc|z_?dim",
    Role.VERTICAL: r"p?lev(els?)?|(pressure|model)_level|pressure|depth|height|altitude|bottom_top",
    Role.TIME: r"(initial_)*time|t|times|valid_time|time_counter",
    Role.MEMBER: r"(member|batch|sample|ensemble|reali[sz]ation|run)s?(_\d+)?",
}


def _matching(patterns: dict[Role, str], text: str) -> Role | None:
    return next((role for role, pattern in patterns.items() if re.fullmatch(pattern, text)), None)


def named_role(name: Any) -> Role | None:
    return _matching(_USUAL_NAMES, folded(name))


def standard_role(standard_name: str) -> Role | None:
    return _matching(_STANDARD_NAMES, folded(standard_name))


def marked_role(coord: Any) -> Role | None:
    """The role that CF attributes give to a coordinate."""
    units = folded(stated(coord, "units"))
    if _EAST.fullmatch(units):
        return Role.X
    if _NORTH.fullmatch(units):
        return Role.Y
    if role := _AXIS_MARKS.get(folded(stated(coord, "axis"))):
        return role
    if role := standard_role(stated(coord, "standard_name")):
        return role
    if folded(stated(coord, "positive")) in ("up", "down") or units in _PRESSURE:
        return Role.VERTICAL
    return Role.TIME if " since " in units else None


def _coordinate_role(name: Any, coord: Any) -> Role | None:
    role = marked_role(coord) or named_role(name)
    if role is None and coord.values.dtype.kind in "Mm":
        return Role.TIME
    return role


def _horizontal_coordinates(coords: Coords) -> dict[Any, Any]:
    """By dimension, the coordinates of a grid such as lon(i), lat(j). Stations have both on one."""
    along: dict[Any, list[Any]] = {}
    for name, coord in coords.items():
        if len(coord.dims) == 1 and (marked_role(coord) or named_role(name)) in (Role.X, Role.Y):
            along.setdefault(coord.dims[0], []).append(name)
    single = {dim: names[0] for dim, names in along.items() if len(names) == 1}
    is_plain = any(folded(name) in SPACE for name in single.values())
    return single if len(single) > 1 and not is_plain else {}


def position_name(dim: Any, coords: Coords) -> Any:
    """The coordinate that holds the positions along `dim`, or None."""
    along = [name for name, coord in coords.items() if tuple(coord.dims) == (dim,)]
    if plain := [name for name in along if folded(name) in SPACE]:
        return plain[0]
    return dim if dim in along else _horizontal_coordinates(coords).get(dim)


def role_of(dim: Any, coords: Coords) -> Role | None:
    name = position_name(dim, coords)
    return named_role(dim) if name is None else _coordinate_role(name, coords[name])


def angle_of(name: Any, attrs_of: Any) -> str | None:
    """Whether a coordinate is a "longitude" or a "latitude" in degrees, or neither."""
    units = folded(stated(attrs_of, "units"))
    if not _DEGREES.fullmatch(units):
        return None
    names = (folded(stated(attrs_of, "standard_name")), folded(name))
    if _EAST.fullmatch(units) or any(map(_LONGITUDE.fullmatch, names)):
        return "longitude"
    if _NORTH.fullmatch(units) or any(map(_LATITUDE.fullmatch, names)):
        return "latitude"
    return None


def holds_centres(name: Any, coord: Any) -> bool:
    """Whether this is a CF coordinate. Others, such as a plain x, may hold left edges."""
    is_usual = named_role(name) in (Role.X, Role.Y, Role.VERTICAL) and folded(name) not in SPACE
    return is_usual or marked_role(coord) is not None or bool(stated(coord, "bounds"))
