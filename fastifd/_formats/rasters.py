"""Read GeoTIFF through rasterio, and label a raster's cells as CF and rioxarray do."""

import contextlib
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._labels.cf.fill_values import find_coding
from .._labels.contents import Contents
from .._labels.dimensions.structure import Wanted
from .._labels.variables import Variable
from .._runtime.extras import require
from .._runtime.memory import require_memory
from .conventions import BARE_NAME, GRID_KEY
from .datasets import Stored

BAND_TAGS = (
    "long_name",
    "standard_name",
    "cell_methods",
    "positive",
    "units",
    "units_metadata",
    "flag_meanings",
)
_MAPPING = "spatial_ref"


@contextlib.contextmanager
def open_raster(source: Any, mode: str = "r", **options: Any) -> Iterator[Any]:
    """Always name the `driver`: some of GDAL's formats refer to other files, and to servers."""
    rasterio = require("rasterio", "geo")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        try:
            with rasterio.open(source, mode, **options) as raster:
                yield raster
        except rasterio.errors.RasterioError as error:  # its cause says more
            raise ValueError(
                f"GDAL cannot {'read' if mode == 'r' else 'write'} it: {error.__cause__ or error}"
            ) from None


def _position_attributes(crs: Any) -> dict[str, dict[str, str]]:
    found = {name: {"axis": name.upper()} for name in "xy"}
    if crs is None:
        return found
    size, unit = crs.axis_info[0].unit_conversion_factor, crs.axis_info[0].unit_name
    rotated = crs.is_geographic and crs.is_derived
    for name, angle, direction in (("x", "longitude", "east"), ("y", "latitude", "north")):
        if not crs.is_geographic:
            units = {1.0: "m", 0.3048: "ft", 1000.0: "km"}.get(size, f"{size!r} m")
            found[name] |= {"standard_name": f"projection_{name}_coordinate", "units": units}
        elif not math.isclose(size, math.radians(1)):
            found[name]["units"] = unit
        else:
            units = "degrees" if rotated else f"degrees_{direction}"
            found[name] |= {"standard_name": "grid_" * rotated + angle, "units": units}
    return found


def _place(raster: Any, contents: Contents) -> None:
    """Add the cells' centres and the CRS. A rotated raster has its centres as two maps."""
    transform, sizes = raster.transform, {"x": raster.width, "y": raster.height}
    if transform.is_identity and not raster.crs:
        if raster.gcps[0] or raster.rpcs:
            warnings.warn(
                "its control points are ignored; warp it onto a map to keep its place", stacklevel=2
            )
        return
    crs = (
        require("pyproj", "geo").CRS.from_wkt(raster.crs.to_wkt(version="WKT2_2019")) if raster.crs else None
    )
    attrs = _position_attributes(crs)
    column, row = np.arange(raster.width) + 0.5, np.arange(raster.height) + 0.5
    if transform.b or transform.d:
        for name, (across, down, start) in (("x", transform[:3]), ("y", transform[3:6])):
            del attrs[name]["axis"]
            centres = start + across * column + down * row[:, None]
            contents.coords[f"{name}c"] = Variable(("y", "x"), centres, attrs[name])
    else:
        for name, start, step in (("x", transform.c, transform.a), ("y", transform.f, transform.e)):
            centres = start + step * (column if name == "x" else row)
            attrs[name]["resolution"] = step  # or else centres with few digits pass for rounded ones
            contents.coords[name] = Variable((name,), centres, attrs[name])
            if sizes[name] == 1:  # one centre gives no width
                attrs[name]["bounds"] = f"{name}_bounds"
                contents.extras[f"{name}_bounds"] = Variable((name, "nv"), np.array([[start, start + step]]))
    if crs is not None or "xc" in contents.coords:
        with warnings.catch_warnings(action="ignore"):  # of what only the WKT can express
            mapping = {} if crs is None else crs.to_cf() | {"spatial_ref": crs.to_wkt()}
        mapping["GeoTransform"] = " ".join(map(repr, transform.to_gdal()))
        contents.extras[_MAPPING] = Variable((), np.array(0, np.int32), mapping)
        for variable in contents.variables.values():
            variable.attrs["grid_mapping"] = _MAPPING


def placed(raster: Any, variables: dict[str, Variable]) -> Contents:
    """Variables that end in the dimensions y and x, with the place of the open `raster`."""
    tags = {key: text for key, text in raster.tags().items() if key.isidentifier()}
    contents = Contents(
        variables, attrs={k: v for k, v in tags.items() if k not in ("AREA_OR_POINT", GRID_KEY)}
    )
    _place(raster, contents)
    return contents


def _variable(raster: Any, bands: list[int]) -> Variable:
    """Bands count from 1. The values stay packed, with a fill value in their gaps, until they are sliced."""
    first, data = bands[0] - 1, raster.read(bands, masked=True)
    attrs: dict[str, Any] = {key: text for key, text in raster.tags(bands[0]).items() if key in BAND_TAGS}
    attrs |= {"units": raster.units[first]} if raster.units[first] else {}
    encoding: dict[str, Any] = {"dtype": data.dtype}
    if raster.colorinterp[first].name == "palette":
        encoding["colormap"] = raster.colormap(bands[0])
    if "colormap" in encoding or ("flag_meanings" in attrs and "units" not in attrs):
        stated = np.array(raster.tags(bands[0]).get("flag_values", "").split(), float)
        attrs["flag_values"] = stated.astype(data.dtype) if stated.size else np.unique(data.compressed())
    packing = np.array([[raster.scales[band - 1], raster.offsets[band - 1]] for band in bands])
    if (packing != [1, 0]).any():
        data = data * packing[:, :1, None] + packing[:, 1:, None]
        encoding["dtype"] = data.dtype
    fill = raster.nodata
    if data.dtype.kind in "iu" and fill is not None and np.array(fill).astype(data.dtype) == fill:
        attrs["_FillValue"] = data.dtype.type(fill)
    elif data.dtype.kind in "iu" and np.ma.is_masked(data):  # by a mask or an alpha band
        data = data.astype(np.result_type(data.dtype, np.float32))
    values = data.filled(attrs.get("_FillValue", np.nan if data.dtype.kind == "f" else 0))
    dims, values = (("band", "y", "x"), values) if len(bands) > 1 else (("y", "x"), values[0])
    return Variable(dims, Stored(values, find_coding(values.dtype, attrs, {}, "")), attrs, encoding)


@contextlib.contextmanager
def read_geotiff(path: Path, wanted: Wanted) -> Iterator[Contents]:
    """A band's description is its name, and bands of one name make a batch."""
    with open_raster(path.absolute(), driver="GTiff") as raster:
        size = 16 * raster.count * raster.height * raster.width
        require_memory(size, "a raster of this size", "cut out a part, or convert it to NetCDF or Zarr")
        bands: dict[str, list[int]] = {}
        for band, name, colour in zip(raster.indexes, raster.descriptions, raster.colorinterp, strict=True):
            if colour.name != "alpha":
                name = (name or "").strip() or BARE_NAME
                bands.setdefault(name + "_" * (name in ("x", "y", "band", _MAPPING)), []).append(band)
        variables = {name: _variable(raster, some) for name, some in bands.items()}
        if len({len(some) for some in bands.values()} - {1}) > 1:  # a dimension has one size
            for variable in variables.values():
                variable.dims = (*[f"band_{n}" for n in variable.values.shape[:-2]], "y", "x")
        contents = placed(raster, variables)
    yield contents
