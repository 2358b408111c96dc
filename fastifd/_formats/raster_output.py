"""Write GeoTIFF through rasterio: a band for each variable, time and member."""

import contextlib
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._labels.cf.fill_values import find_coding
from .._labels.contents import Contents
from .._labels.variables import Variable
from .._runtime.extras import require
from .conventions import GRID_KEY, as_text
from .georeference import find_georeference
from .numpy_files import in_memory
from .rasters import BAND_TAGS, open_raster

_MOST_BANDS = 2**16 - 1
# The file's attributes that hold for any grid, and say where it comes from.
_CREDITS = re.compile(
    r"fastifd_.*|history|title|source|institution|references|license|TIFFTAG_(COPYRIGHT|ARTIST)"
)


def _profile(layout: Contents) -> tuple[dict[str, Any], tuple[int, ...]]:
    """What rasterio needs to make the file, and the axes to flip."""
    space, variables = layout.attrs[GRID_KEY], list(layout.variables.values())
    if len(space) != 2:
        raise ValueError(f"a GeoTIFF holds maps, but the grid has {len(space)} dimension(s); write NetCDF")
    width, height = (variables[0].values.shape[variables[0].dims.index(dim)] for dim in space)
    count = sum(math.prod(variable.values.shape) for variable in variables) // (width * height)
    if count > _MOST_BANDS:
        raise ValueError(f"a GeoTIFF holds {_MOST_BANDS} maps at most, but there are {count}; write NetCDF")
    dtype, fill = variables[0].dtype, variables[0].attrs.get("_FillValue")
    is_plain = not variables[0].attrs.keys() & {"scale_factor", "add_offset", "missing_value", "_Unsigned"}
    if count > 1 or dtype.kind not in "iu" or not is_plain:  # all bands share these
        dtype, fill = np.result_type(*(variable.dtype for variable in variables), np.float32), np.nan
    transform, crs, flips = find_georeference(layout, height, width)
    profile = {"driver": "GTiff", "width": width, "height": height, "count": count, "dtype": dtype.name}
    profile |= {"nodata": fill, "transform": transform, "crs": crs and crs.to_wkt()}
    return profile | {"compress": "deflate", "interleave": "band", "bigtiff": "if_safer"}, flips


@contextlib.contextmanager
def _in_one_piece() -> Iterator[Any]:
    """A file in memory, as GDAL may not report a full disk. Nothing goes to a second file beside it."""
    rasterio = require("rasterio", "geo")
    with rasterio.Env(GDAL_PAM_ENABLED="NO"), rasterio.MemoryFile() as memory:
        yield memory


def _check_crs(profile: dict[str, Any]) -> None:
    with _in_one_piece() as memory:
        with open_raster(memory.name, "w", **profile | {"width": 1, "height": 1, "count": 1}):
            pass
        with open_raster(memory.name, driver="GTiff") as raster:
            if profile["crs"] and not raster.crs:
                raise ValueError("GeoTIFF has no way to state the CRS of these data; write NetCDF or Zarr")


def _bands(layout: Contents, name: str, values: np.ndarray) -> Iterator[tuple[str, str, np.ndarray]]:
    """The name, the place in the batch, and the values of each map of a variable."""
    dims, (columns, rows) = layout.variables[name].dims, layout.attrs[GRID_KEY]
    values = np.moveaxis(values, [dims.index(rows), dims.index(columns)], [-2, -1])
    batch = [dim for dim in dims if dim not in (rows, columns)]
    labels = {dim: as_text(layout.coords[dim].values) for dim in batch if dim in layout.coords}
    for index in np.ndindex(values.shape[:-2]):
        at = {dim: labels[dim][i] if dim in labels else i for dim, i in zip(batch, index, strict=True)}
        own = name
        if "component" in at:  # under the names by which a model finds them again
            is_std = name.endswith("_std") and name[:-4] in layout.variables
            own = f"{at.pop('component')}{'_std' * is_std}" if len(layout.variables) <= 2 else name
        yield own, ", ".join(f"{dim}={label}" for dim, label in at.items()), values[index]


def _describe(raster: Any, band: int, name: str, at: str, variable: Variable) -> None:
    tags = {key: str(variable.attrs[key]) for key in BAND_TAGS if key in variable.attrs}
    if "flag_values" in variable.attrs:
        tags["flag_values"] = " ".join(map(str, np.ravel(variable.attrs["flag_values"])))
    raster.set_band_description(band, name)
    raster.set_band_unit(band, tags.pop("units", ""))
    raster.update_tags(band, **tags, **({"fastifd_at": at} if at else {}))


@contextlib.contextmanager
def write_geotiff(path: Path, layout: Contents) -> Iterator[dict[str, Any]]:
    profile, flips = _profile(layout)
    _check_crs(profile)
    arrays = in_memory(layout)
    yield arrays
    with _in_one_piece() as memory:
        with open_raster(memory.name, "w", **profile) as raster:
            maps = [(name, *each) for name, array in arrays.items() for each in _bands(layout, name, array)]
            for band, (source, name, at, values) in enumerate(maps, 1):
                variable = layout.variables[source]
                _describe(raster, band, name, at, variable)
                if "colormap" in variable.encoding and len(maps) == 1 and values.dtype.char in "BH":
                    raster.write_colormap(band, variable.encoding["colormap"])
                if np.dtype(profile["dtype"]).kind == "f":
                    values = find_coding(values.dtype, variable.attrs, {}, "")(values)
                raster.write(np.flip(values, flips).astype(profile["dtype"]), band)
            keys = [key for key in layout.attrs if _CREDITS.fullmatch(key) and key != GRID_KEY]
            raster.update_tags(**{key: str(layout.attrs[key]) for key in keys})
        path.write_bytes(memory.getbuffer())
