"""Named arrays and their attributes, in terms that xarray objects and files share."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

# These describe the values that were read, and would misstate new ones.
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
)

STD_NAME = "posterior standard deviation"  # the long name by which we know our own error bars again

Coords = Mapping[Any, Any]  # by name, anything with dims, values and attrs: ours or xarray's


@dataclass
class Variable:
    """`values` has a shape and a dtype, and gives an array when sliced."""

    dims: tuple[Any, ...]
    values: Any
    attrs: dict[str, Any] = field(default_factory=dict)
    encoding: dict[str, Any] = field(default_factory=dict)  # how it is stored, in xarray's terms

    @property
    def dtype(self) -> Any:
        return self.values.dtype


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


def unused_name(name: str, taken: Collection[Any]) -> str:
    while name in taken:
        name += "_"
    return name


def lasting(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """The attributes that also hold for new values."""
    return {key: value for key, value in attrs.items() if key not in _STALE}


def for_std(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """The attributes of a variable's standard deviation."""
    shared = {key: attrs[key] for key in ("units", "grid_mapping", "cell_measures") if key in attrs}
    if len(words := str(attrs.get("standard_name", "")).split()) == 1:  # CF allows one modifier
        shared["standard_name"] = f"{words[0]} standard_error"
    return shared | {"long_name": STD_NAME}


def compression(encoding: Mapping[Any, Any]) -> dict[str, Any]:
    """How to compress in NetCDF what was compressed there. Every reader has zlib."""
    if not any(encoding.get(codec) for codec in ("zlib", "compression", "zstd", "bzip2", "szip", "blosc")):
        return {}
    level = min(max(int(encoding.get("complevel") or 4), 1), 9)
    return {"zlib": True, "complevel": level, "shuffle": bool(encoding.get("shuffle", True))}


def with_history(attrs: Mapping[Any, Any], line: str) -> dict[Any, Any]:
    earlier = attrs.get("history", "")
    lines = map(str, earlier) if isinstance(earlier, list | tuple) else [str(earlier).rstrip()]
    return {**attrs, "history": "\n".join(filter(None, [*lines, line]))}
