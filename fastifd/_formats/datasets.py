"""NetCDF files and Zarr stores. xarray handles the labels; the fields go through in blocks."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._runtime.extras import require
from .contents import Contents, Request, Variable, as_text
from .numpy_files import name_axes

_NETCDF_UNWRITTEN = 9.969209968386869e36


class _Stored:
    """A variable that stays on disk until it is sliced."""

    def __init__(self, variable: Any) -> None:
        self._variable, self.shape, self.dtype = variable, variable.shape, variable.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        try:
            values = self._variable[key].values
        except MemoryError:
            raise
        except Exception as error:  # each codec has its own kind
            raise ValueError(f"it is damaged: {error}") from None
        # xarray masks only a fill value that the file declares.
        if values.dtype.kind == "f" and values.itemsize > 2 and (gaps := values == _NETCDF_UNWRITTEN).any():
            return np.where(gaps, np.nan, values)
        return values


def is_zarr_store(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def _check_complete(path: Path) -> None:
    """The NetCDF library reads zeros past the end of a classic file. SciPy's reader notices."""
    with path.open("rb") as file:
        signature = file.read(4)
    if signature in (b"CDF\x01", b"CDF\x02"):
        from scipy.io import netcdf_file

        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            try:
                netcdf_file(file, mmap=True).close()
            except (ValueError, IndexError):
                raise ValueError("it is cut short: its header promises more values than it holds") from None
    elif signature == b"CDF\x05":
        with require("netCDF4", "io").Dataset(path) as dataset:
            size = sum(variable.size * variable.dtype.itemsize for variable in dataset.variables.values())
        if size > path.stat().st_size:
            raise ValueError(f"it is cut short: its values need {size:,} bytes")


@contextlib.contextmanager
def read_netcdf(path: Path, request: Request) -> Iterator[Contents]:
    require("netCDF4", "io")
    _check_complete(path)
    with _read_dataset(path, engine="netcdf4") as contents:
        yield contents


@contextlib.contextmanager
def read_zarr(path: Path, request: Request) -> Iterator[Contents]:
    zarr = require("zarr", "io")
    node = zarr.open(path.absolute(), mode="r")
    if isinstance(node, zarr.Array):
        names = getattr(node.metadata, "dimension_names", None) or node.attrs.get("_ARRAY_DIMENSIONS")
        dims = names if names and all(names) else name_axes(node.shape, len(request.components), request.ndim)
        yield Contents({"data": Variable(tuple(dims), node)})
        return
    with _read_dataset(path, engine="zarr", consolidated=False) as contents:
        yield contents


@contextlib.contextmanager
def _read_dataset(path: Path, **options: Any) -> Iterator[Contents]:
    xarray = require("xarray", "io")
    with xarray.open_dataset(
        path.absolute(), cache=False, decode_times=False, decode_timedelta=False, **options
    ) as dataset:
        bounds = {coord.attrs.get("bounds") for coord in dataset.coords.values()}
        yield Contents(
            {
                name: Variable(array.dims, _Stored(array.variable), array.attrs)
                for name, array in dataset.data_vars.items()
                if array.ndim and name not in bounds
            },
            {
                name: Variable(coord.dims, coord.values, coord.attrs)
                for name, coord in dataset.coords.items()
                if coord.ndim <= 1 or coord.nbytes < 2**27
            },
            dataset.attrs,
        )


def _labels(layout: Contents, convert: Any) -> Any:
    """A Dataset of all but the fields."""
    coords = {}
    for name, coord in layout.coords.items():
        values = as_text(coord.values)
        if values.dtype.kind == "U":  # Zarr has no settled type for strings of fixed width
            values = values.astype(object)
        coords[name] = (coord.dims, values, convert(coord.attrs))
    return require("xarray", "io").Dataset(coords=coords, attrs=convert(layout.attrs))


def _for_netcdf(attrs: dict[str, Any]) -> dict[str, Any]:
    def storable(value: Any) -> Any:
        with contextlib.suppress(ValueError):  # a ragged list
            if (array := np.asarray(value)).dtype.kind in "fiuU" and array.ndim <= 1:
                return value
        return str(value)

    return {key: storable(value) for key, value in attrs.items() if not key.startswith("_")}


def _for_zarr(attrs: dict[str, Any]) -> dict[str, Any]:
    return {key: value.tolist() if hasattr(value, "tolist") else value for key, value in attrs.items()}


@contextlib.contextmanager
def write_netcdf(path: Path, layout: Contents) -> Iterator[dict[str, Any]]:
    netcdf = require("netCDF4", "io")
    try:
        _labels(layout, _for_netcdf).to_netcdf(path, engine="netcdf4")
        with netcdf.Dataset(path, "a") as file:
            targets = {}
            for name, variable in layout.variables.items():
                for dim, size in zip(variable.dims, variable.values.shape, strict=True):
                    if dim not in file.dimensions:
                        file.createDimension(dim, size)
                targets[name] = file.createVariable(
                    name, variable.values.dtype, variable.dims, fill_value=False
                )
                targets[name].setncatts(_for_netcdf(variable.attrs))
            yield targets
    except (RuntimeError, AttributeError) as error:  # how netCDF4 reports a full disk or a bad name
        raise OSError(f"cannot write NetCDF: {error}") from None


@contextlib.contextmanager
def write_zarr(path: Path, layout: Contents) -> Iterator[dict[str, Any]]:
    zarr = require("zarr", "io")
    _labels(layout, _for_zarr).to_zarr(path, mode="w-", zarr_format=3, consolidated=False)
    group = zarr.open_group(path, mode="r+")
    yield {
        name: group.create_array(
            name, shape=variable.values.shape, dtype=variable.values.dtype, chunks=variable.values.chunks,
            fill_value=np.nan, dimension_names=variable.dims, attributes=_for_zarr(variable.attrs),
        )
        for name, variable in layout.variables.items()
    }  # fmt: skip
    with warnings.catch_warnings():  # Zarr warns if this is there, and xarray if it is not
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(path)
