"""Write NetCDF files and Zarr stores. xarray handles the labels; the fields go through in blocks."""

import contextlib
import json
import math
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._labels.contents import Contents
from .._labels.variables import Variable, compression
from .._runtime.extras import require
from .conventions import as_text

_IN_OWN_TYPE = (
    "_FillValue",
    "missing_value",
    "valid_range",
    "valid_min",
    "valid_max",
    "flag_values",
    "flag_masks",
)


def _labels(layout: Contents, stored: Callable[[Variable], Any], attrs: dict[str, Any]) -> Any:
    """A Dataset of all that is in memory."""
    # The fields name their own coordinates. xarray need only list those that none of them does.
    linked = {
        name for each in layout.variables.values() for name in each.attrs.get("coordinates", "").split()
    }
    labels = {name: stored(label) for name, label in (layout.coords | layout.extras).items()}
    dataset = require("xarray", "io").Dataset(labels, attrs=attrs)
    return dataset.set_coords([name for name in layout.coords if name not in linked])


def _label(label: Variable, attrs: dict[str, Any], encoding: dict[str, Any]) -> Any:
    values = label.values if label.dtype.kind == "S" and encoding.get("dtype") else as_text(label.values)
    if values.dtype.kind == "U":  # Zarr has no settled type for strings of fixed width
        values = values.astype(object)
    if values.dtype.kind == "f":  # CF allows coordinates no fill value, so it takes gaps to get one
        encoding = encoding | {"_FillValue": np.nan if np.isnan(values).any() else None}
    return require("xarray", "io").Variable(label.dims, values, attrs, encoding)


def _for_netcdf(attrs: dict[str, Any], dtype: np.dtype | None = None) -> dict[str, Any]:
    """CF wants some in the type of their variable, which Zarr's JSON does not keep."""

    def storable(key: str, value: Any) -> Any:
        with contextlib.suppress(ValueError):  # a ragged list
            array = np.asarray(value)
            if key in _IN_OWN_TYPE and dtype is not None and {array.dtype.kind, dtype.kind} <= set("fiu"):
                return array.astype(dtype) if (array.astype(dtype) == array).all() else value
            if array.dtype.kind in "fiuU" and array.ndim <= 1:
                return value
        return str(value)

    return {key: storable(key, value) for key, value in attrs.items() if key == "_Unsigned" or key[:1] != "_"}


def _netcdf_label(label: Variable) -> Any:
    encoding = compression(label.encoding) if label.dims and label.dtype.kind in "fiub" else {}
    if "char_dim_name" in label.encoding:  # as in a classic file, which knows no strings
        encoding |= {"dtype": "S1", "char_dim_name": label.encoding["char_dim_name"]}
    return _label(label, _for_netcdf(label.attrs, label.dtype), encoding)


def _fill_value(variable: Variable) -> Any:
    """Only integers that are copied as they are stored have one of their own."""
    return np.nan if variable.dtype.kind == "f" else variable.attrs.get("_FillValue")


def _netcdf_variable(file: Any, name: str, variable: Variable, unlimited: set[str]) -> Any:
    shape, dtype, chunks = variable.values
    for dim, size in zip(variable.dims, shape, strict=True):
        if dim not in file.dimensions:
            file.createDimension(dim, None if dim in unlimited else size)
    storage = compression(variable.encoding)
    if storage or unlimited & set(variable.dims):
        storage["chunksizes"] = chunks
    native = dtype.newbyteorder("=")
    target = file.createVariable(name, native, variable.dims, fill_value=_fill_value(variable), **storage)
    target.setncatts(_for_netcdf(variable.attrs, native))
    target.set_auto_maskandscale(False)
    return target


@contextlib.contextmanager
def write_netcdf(path: Path, layout: Contents) -> Iterator[dict[str, Any]]:
    netcdf, unlimited = require("netCDF4", "io"), layout.encoding.get("unlimited_dims", set())
    try:
        labels = _labels(layout, _netcdf_label, _for_netcdf(layout.attrs))
        labels.to_netcdf(path, engine="netcdf4", unlimited_dims=unlimited & set(labels.dims))
        with netcdf.Dataset(path, "a") as file:
            file.set_fill_off()  # every value gets written
            yield {
                name: _netcdf_variable(file, name, each, unlimited) for name, each in layout.variables.items()
            }
    except (RuntimeError, AttributeError) as error:  # how netCDF4 reports a full disk or a bad name
        raise OSError(f"cannot write NetCDF: {error}") from None


def _for_zarr(value: Any) -> Any:
    """As strict JSON, in which NaN and the infinities can only be text."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {key: _for_zarr(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_for_zarr(each) for each in value]
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return json.dumps(value) if isinstance(value, float) and not math.isfinite(value) else value


def _zarr_array(group: Any, name: str, variable: Variable) -> Any:
    is_zarr3 = variable.encoding.get("serializer") is not None
    return group.create_array(
        name,
        shape=variable.values.shape,
        dtype=variable.dtype.newbyteorder("="),
        chunks=variable.values.chunks,
        compressors=variable.encoding["compressors"] if is_zarr3 else "auto",
        fill_value=_fill_value(variable),
        dimension_names=variable.dims,
        attributes=_for_zarr(variable.attrs),
    )


@contextlib.contextmanager
def write_zarr(path: Path, layout: Contents) -> Iterator[dict[str, Any]]:
    zarr = require("zarr", "io")
    labels = _labels(layout, lambda label: _label(label, _for_zarr(label.attrs), {}), _for_zarr(layout.attrs))
    labels.to_zarr(path, mode="w-", zarr_format=3, consolidated=False)
    group = zarr.open_group(path, mode="r+")
    yield {name: _zarr_array(group, name, variable) for name, variable in layout.variables.items()}
    with warnings.catch_warnings():  # Zarr warns if this is there, and xarray if it is not
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(path)
