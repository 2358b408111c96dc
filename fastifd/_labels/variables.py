"""Named arrays and their attributes, in terms that xarray objects and files share."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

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
# In an encoding, these say how values are turned into stored numbers.
STORAGE_KEYS = (
    "dtype",
    "_FillValue",
    "missing_value",
    "_Unsigned",
    "scale_factor",
    "add_offset",
    "units",
    "calendar",
)
FLAG_KEYS = ("flag_values", "flag_masks", "flag_meanings")
# These say where the cells are, in the terms of CF, Zarr, STAC, rasterio, GDAL and ESRI.
_OF_PLACE = re.compile(
    r"grid_mapping|cell_measures|(proj|spatial):.*|zarr_conventions|_?crs(_wkt)?|spatial_ref|epsg(_code)?|"
    r"proj4\w*|pyproj_srs|projection|esri_pe_string|(geo_?)?transform|affine|res|area_or_point"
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

    @property
    def sizes(self) -> dict[Any, int]:
        return dict(zip(self.dims, self.values.shape, strict=True))

    def part(self, where: Mapping[Any, slice]) -> np.ndarray:
        """The values in memory: these slices along some dimensions, and the whole of the others."""
        return np.asarray(self.values[tuple(where.get(dim, slice(None)) for dim in self.dims)])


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


def lasting(attrs: Mapping[Any, Any], are_codes: bool = False) -> dict[Any, Any]:
    """The attributes that also hold for new values. Flags do only for repeated codes."""
    stale = _STALE if are_codes else _STALE + FLAG_KEYS
    return {key: value for key, value in attrs.items() if key not in stale}


def without_storage(encoding: Mapping[Any, Any]) -> dict[Any, Any]:
    """The encoding of new values, which the old type and packing may not suit."""
    return {key: value for key, value in encoding.items() if key not in STORAGE_KEYS}


def for_std(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """The attributes of a variable's standard deviation."""
    shared = {key: attrs[key] for key in attrs if key == "units" or _OF_PLACE.fullmatch(folded(key))}
    if "temperature" in str(attrs.get("units_metadata", "")):  # so that 1 °C converts to 1 K
        shared["units_metadata"] = "temperature: difference"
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
