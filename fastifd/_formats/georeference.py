"""Find the affine transform and the CRS of a result from its labels."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from .._inputs import si
from .._labels.cf.links import mapping_names
from .._labels.contents import Contents
from .._labels.coordinates import lon_lat
from .._labels.coordinates.axis_roles import Role, angle_of, holds_centres, marked_role, named_role
from .._labels.variables import Variable, stated
from .._runtime.extras import require
from .conventions import GRID_KEY

_CRS_KEYS = (
    "crs_wkt",
    "spatial_ref",
    "proj:wkt2",
    "proj:projjson",
    "proj:code",
    "proj:epsg",
    "epsg_code",
    "crs",
)
_MISFIT = 0.05  # of a cell
_ADVICE = "write NetCDF or Zarr"


class Georeference(NamedTuple):
    """`transform` is None for cells that have no positions, and is meant for the raster after its `flips`."""

    transform: Any
    crs: Any
    flips: tuple[int, ...]  # of the axes (row, column), counted from the end


def _stated_crs(layout: Contents) -> Any:
    pyproj, every = require("pyproj", "geo"), layout.every
    mappings = [
        every[name] for name in (*sorted(mapping_names(every)), "spatial_ref", "crs") if name in every
    ]
    # Of several, the projection is that of the grid, and the other that of its longitudes and latitudes.
    mappings.sort(key=lambda mapping: stated(mapping, "grid_mapping_name") == "latitude_longitude")
    try:
        for attrs in (*(each.attrs for each in (*mappings, *layout.variables.values())), layout.attrs):
            if key := next((key for key in _CRS_KEYS if attrs.get(key) and attrs[key] not in [*every]), None):
                return pyproj.CRS.from_user_input(attrs[key])
            if "grid_mapping_name" in attrs:
                return pyproj.CRS.from_cf(attrs)
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise ValueError(f"cannot make out the CRS for a GeoTIFF ({error}); {_ADVICE}") from None
    return None


def _has_positions(coord: Variable | None) -> bool:
    """Cells that came without any are only counted."""
    is_numeric = coord is not None and coord.dtype.kind in "fiu"
    return is_numeric and stated(coord, "long_name") != "centre of the cell"


def _positions(layout: Contents) -> list[tuple[str, Variable]]:
    """The coordinates that hold X and Y: the axes' own, or else two maps. There may be none."""
    dims, coords = layout.attrs[GRID_KEY], layout.coords
    if all(_has_positions(coords.get(dim)) and holds_centres(dim, coords[dim]) for dim in dims):
        return [(dim, coords[dim]) for dim in dims]
    maps = [(name, each) for name, each in (coords | layout.extras).items() if set(each.dims) == set(dims)]
    maps.sort(key=lambda item: angle_of(*item) is None)  # projected ones come last, and so prevail
    by_role = {marked_role(each) or named_role(name): (name, each) for name, each in maps}
    if all(_has_positions(coords.get(dim)) for dim in dims) or not {Role.X, Role.Y} <= by_role.keys():
        return (
            [(dim, coords[dim]) for dim in dims] if any(_has_positions(coords.get(d)) for d in dims) else []
        )
    return [by_role[Role.X], by_role[Role.Y]]


def _unit_size(name: str, coord: Variable, crs: Any) -> float:
    """That of a coordinate, in the unit of the CRS."""
    unit = stated(coord, "units")
    if not si.is_stated(unit):
        return 1.0
    if crs is None:
        if si.size_in(unit, "m") != 1:
            warnings.warn(f"without a CRS, the GeoTIFF cannot state that {name} is in {unit}", stacklevel=2)
        return 1.0
    if crs.is_geographic:
        size = 1.0 if angle_of(name, coord) or unit.startswith(("deg", crs.axis_info[0].unit_name)) else None
    elif size := si.size_in(unit, "m"):
        size /= crs.axis_info[0].unit_conversion_factor
    if size is None:
        raise ValueError(f"{name} is in {unit}, which does not suit its CRS in a GeoTIFF; {_ADVICE}")
    return size


def _plane(layout: Contents, name: str, coord: Variable, is_x: bool) -> np.ndarray:
    """What a coordinate gains per column and per row, and its value at the raster's first corner."""
    columns, rows = layout.attrs[GRID_KEY]
    values = np.asarray(coord.values, float)
    if values.ndim == 1:
        values = lon_lat.unwrapped(values) if angle_of(name, coord) == "longitude" else values
        values = values[None] if is_x else values[:, None]
    elif coord.dims != (rows, columns):
        values = values.T
    height, width = values.shape
    across = (values[0, -1] - values[0, 0]) / max(1, width - 1)
    down = (values[-1, 0] - values[0, 0]) / max(1, height - 1)
    if values.size == 1:
        bounds = layout.every.get(stated(coord, "bounds"))
        step = 1.0 if bounds is None else float(np.ptp(bounds.values))
        across, down = step * is_x, step * (not is_x)
    even = values[0, 0] + across * np.arange(width) + down * np.arange(height)[:, None]
    if not np.abs(values - even).max() <= _MISFIT * np.hypot(across, down):
        raise ValueError(f"a GeoTIFF needs equal cells in straight rows, but {name} is uneven; {_ADVICE}")
    return np.array([across, down, values[0, 0] - (across + down) / 2])


def find_georeference(layout: Contents, height: int, width: int) -> Georeference:
    """A map that is not rotated gets north at its top, and west on its left."""
    positions, crs = _positions(layout), _stated_crs(layout)
    affine = require("rasterio", "geo").Affine
    if not positions:  # then only GDAL's attribute can place the cells
        words = next(
            filter(None, (stated(each, "GeoTransform") for each in layout.every.values())), ""
        ).split()
        return (
            Georeference(affine.from_gdal(*map(float, words)), crs, ())
            if words
            else Georeference(None, None, ())
        )
    is_on_globe = [angle_of(*each) for each in positions] == ["longitude", "latitude"]
    is_rotated = any(name.startswith("r") or "grid_" in stated(c, "standard_name") for name, c in positions)
    if crs is None and is_on_globe and not is_rotated:
        crs = require("pyproj", "geo").CRS.from_epsg(4326)
    x, y = (
        _plane(layout, name, coord, is_x) * _unit_size(name, coord, crs)
        for (name, coord), is_x in zip(positions, (True, False), strict=True)
    )
    flips = []
    if not x[1] and not y[0]:
        if x[0] < 0:
            x, flips = np.array([-x[0], 0, x[2] + width * x[0]]), [-1]
        if y[1] > 0:
            y, flips = np.array([0, -y[1], y[2] + height * y[1]]), [*flips, -2]
    # Without the round-off of going from corners to centres and back.
    transform = affine(*(float(f"{number:.14g}") for number in (*x, *y)))
    return Georeference(transform, crs, tuple(flips))
