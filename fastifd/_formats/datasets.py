"""NetCDF files and Zarr stores. xarray handles the labels; the fields go through in blocks."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._labels.missing import Coding, find_coding
from .._labels.variables import Variable, bounds_names, mapping_names
from .._runtime.extras import require
from .contents import BARE_NAME, Contents, Request, as_text
from .numpy_files import name_axes

_LARGEST_COORDINATE = 2**27  # bytes, for one with several dimensions


class _Stored:
    """A variable that stays on disk until it is sliced, and then comes unpacked, with NaN in its gaps."""

    def __init__(self, array: Any, coding: Coding) -> None:
        self._array, self._coding, self.shape = array, coding, array.shape
        self.dtype = array.dtype if coding.does_nothing else coding.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        try:
            values = np.asarray(self._array[key])
        except MemoryError:
            raise
        except Exception as error:  # each codec has its own kind
            raise ValueError(f"it is damaged: {error}") from None
        return values if self._coding.does_nothing else self._coding(values)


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
    with _read_dataset(path, "netcdf", engine="netcdf4") as contents:
        yield contents


@contextlib.contextmanager
def read_zarr(path: Path, request: Request) -> Iterator[Contents]:
    zarr = require("zarr", "io")
    node = zarr.open(path.absolute(), mode="r")
    store = f"zarr{node.metadata.zarr_format}"
    if not isinstance(node, zarr.Array):
        with _read_dataset(path, store, engine="zarr", consolidated=False) as contents:
            yield contents
        return
    attrs = dict(node.attrs)
    names = attrs.pop("_ARRAY_DIMENSIONS", None) or getattr(node.metadata, "dimension_names", None)
    dims = names if names and all(names) else name_axes(node.shape, request)
    fill = {"_FillValue": node.fill_value} if store == "zarr2" else {}
    values = _Stored(node, find_coding(node.dtype, fill | attrs, {}, store))
    for key in ("coordinates", "grid_mapping"):  # they name arrays that are not here
        attrs.pop(key, None)
    yield Contents({BARE_NAME: Variable(tuple(dims), values, attrs)})


def _loaded(variable: Any, coding: Coding) -> Variable:
    """A coordinate or the like in memory. Integers stay integers, unless they are packed or have gaps."""
    values = variable.values
    if not coding.is_unpacked or (variable.ndim and coding.missing(values).any()):
        values = coding(values)
    return Variable(variable.dims, values, variable.attrs)


@contextlib.contextmanager
def _read_dataset(path: Path, store: str, **options: Any) -> Iterator[Contents]:
    xarray = require("xarray", "io")
    undecoded = {"mask_and_scale": False, "decode_times": False, "decode_timedelta": False}
    with xarray.open_dataset(path.absolute(), cache=False, **undecoded, **options) as dataset:
        contents = Contents({}, attrs=dataset.attrs)
        helpers = bounds_names(dataset.variables) | mapping_names(dataset.variables)
        for name, variable in dataset.variables.items():
            coding = find_coding(variable.dtype, variable.attrs, {}, store)
            if name in helpers or name in dataset.coords:
                if variable.ndim <= 1 or variable.nbytes < _LARGEST_COORDINATE:
                    (contents.extras if name in helpers else contents.coords)[name] = _loaded(
                        variable, coding
                    )
            elif variable.ndim:
                contents.variables[name] = Variable(variable.dims, _Stored(variable, coding), variable.attrs)
        yield contents


def _labels(layout: Contents, convert: Any) -> Any:
    """A Dataset of all but the fields."""
    xarray = require("xarray", "io")

    def stored(variable: Variable) -> Any:
        values = as_text(variable.values)
        if values.dtype.kind == "U":  # Zarr has no settled type for strings of fixed width
            values = values.astype(object)
        encoding = {"_FillValue": None} if values.dtype.kind == "f" else {}  # CF allows coordinates none
        return xarray.Variable(variable.dims, values, convert(variable.attrs), encoding)

    # The fields name their own coordinates. xarray need only list those that none of them does.
    linked = {name for variable in layout.variables.values() for name in _auxiliary(variable, layout)}
    labels = {name: stored(label) for name, label in (layout.coords | layout.extras).items()}
    dataset = xarray.Dataset(labels, attrs=convert(layout.attrs))
    return dataset.set_coords(list(layout.coords.keys() - linked))


def _auxiliary(variable: Variable, layout: Contents) -> list[str]:
    """The coordinates of a field that are not dimensions, as far as CF can list them."""
    return [
        name
        for name, coord in layout.coords.items()
        if name not in coord.dims and set(coord.dims) <= set(variable.dims) and " " not in name
    ]


def _linked(variable: Variable, layout: Contents) -> dict[str, Any]:
    names = _auxiliary(variable, layout)
    return variable.attrs | ({"coordinates": " ".join(names)} if names else {})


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
                targets[name].setncatts(_for_netcdf(_linked(variable, layout)))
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
            name,
            shape=variable.values.shape,
            dtype=variable.values.dtype,
            chunks=variable.values.chunks,
            fill_value=np.nan,
            dimension_names=variable.dims,
            attributes=_for_zarr(_linked(variable, layout)),
        )
        for name, variable in layout.variables.items()
    }
    with warnings.catch_warnings():  # Zarr warns if this is there, and xarray if it is not
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(path)
