"""Named arrays and their attributes, in terms that xarray objects and files share."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

# These describe the values that were read, or point at variables that do, and would misstate new ones.
_STALE = (
    "actual_range",
    "valid_range",
    "valid_min",
    "valid_max",
    "_FillValue",
    "missing_value",
    "scale_factor",
    "add_offset",
    "_Unsigned",
    "bounds",
    "ancillary_variables",
    "cell_measures",
)

Coords = Mapping[Any, Any]  # by name, anything with dims, values and attrs: ours or xarray's


@dataclass
class Variable:
    """`values` has a shape and a dtype, and gives an array when sliced."""

    dims: tuple[Any, ...]
    values: Any
    attrs: dict[str, Any] = field(default_factory=dict)


def folded(label: Any) -> str:
    return (label.decode(errors="replace") if isinstance(label, bytes) else str(label)).strip().casefold()


def find_name(wanted: str, names: Collection[Any]) -> Any:
    """The name that is `wanted`, in any case, or None."""
    if wanted in names:
        return wanted
    matches = [name for name in names if folded(name) == folded(wanted)]
    if len(matches) > 1:
        raise ValueError(f"{matches[0]!r} and {matches[1]!r} could both be {wanted}; rename one")
    return matches[0] if matches else None


def stated(variable: Any, key: str) -> str:
    """A text attribute, or "". xarray moves some of them to the encoding."""
    return str(variable.attrs.get(key, getattr(variable, "encoding", {}).get(key, ""))).strip()


def lasting(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """The attributes that also hold for new values."""
    return {key: value for key, value in attrs.items() if key not in _STALE}


def for_std(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """The attributes of a variable's standard deviation."""
    shared = {key: attrs[key] for key in ("units", "grid_mapping") if key in attrs}
    return shared | {"long_name": "posterior standard deviation"}


def on_new_cells(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """A grid mapping's attributes without GDAL's note of the cell size, which overrules coordinates."""
    return {key: value for key, value in attrs.items() if key != "GeoTransform"}


def bounds_names(variables: Coords) -> set[str]:
    """The variables that only hold the bounds of others."""
    return {stated(each, key) for each in variables.values() for key in ("bounds", "climatology")} - {""}


def mapping_names(variables: Coords) -> set[str]:
    """The grid mappings. The attribute is a name, or has the form "crs: x y other: lat lon"."""
    names: set[str] = set()
    for variable in variables.values():
        words = stated(variable, "grid_mapping").split()
        names.update([word[:-1] for word in words if word.endswith(":")] or words)
    return names


def time_renames(names: Collection[Any], times: Any) -> dict[Any, str] | None:
    """How the data's own `time` makes way for the times asked for, or None if it still holds."""
    if times is None:
        return None
    if "time" not in names:
        return {}
    if not times.ndim and times.dtype.kind in "fiu" and times == 0:
        return None
    renames, name = {}, "time"
    while name in names:
        renames[name] = f"initial_{name}"
        name = renames[name]
    return renames
