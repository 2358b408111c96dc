"""Choose the format of a file, and put a result in its place whole or not at all."""

import contextlib
import functools
import operator
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._inputs.markers import warn_of_markers
from .._labels.blocks import require_finite
from .._labels.contents import Contents
from .._labels.dimensions.structure import Wanted
from .._labels.fields import Field, Members
from .._runtime.extras import require
from .._runtime.files import check_folder_of, contents_of, draft_of, refuse_existing
from .choosing import find_fields
from .conventions import as_text
from .dataset_output import write_netcdf, write_zarr
from .datasets import is_zarr_store, read_netcdf, read_zarr
from .names import fits_a_dataset, with_storable_names
from .numpy_files import read_npy, read_npz, write_npy, write_npz
from .raster_output import write_geotiff
from .rasters import read_geotiff
from .text.ascii_grids import has_grid_header
from .text.dates import join_dates
from .text.headers import find_header, quote_long_names
from .text.rows import decode
from .text.tables import fits_a_table, read_table, write_table

_WRITERS = {
    ".npy": write_npy,
    ".npz": write_npz,
    ".zarr": write_zarr,
    **dict.fromkeys((".nc", ".nc4", ".cdf", ".netcdf"), write_netcdf),
    **dict.fromkeys((".tif", ".tiff"), write_geotiff),
    **dict.fromkeys((".csv", ".tsv", ".txt", ".dat"), write_table),
}
_SIGNATURES = {
    b"\x93NUMPY": read_npy,
    b"PK\x03\x04": read_npz,
    **dict.fromkeys((b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05"), read_netcdf),
    **dict.fromkeys((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), read_geotiff),
}


def _reader(path: Path) -> Any:
    if path.is_dir():
        if not is_zarr_store(path):
            raise ValueError("it is a folder, but not a Zarr store")
        return read_zarr
    if not path.is_file():  # a pipe can be read only once
        return read_table
    with path.open("rb") as file:
        start = file.read(8)
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise ValueError("it is a workbook; save the sheet as CSV")
    for signature, reader in _SIGNATURES.items():
        if start.startswith(signature):
            return reader
    if start.startswith(b"\x80") and start[1:2] <= b"\x05":
        raise ValueError("it is a pickle, which is never loaded; save the array with np.save")
    if _WRITERS.get(path.suffix.lower(), write_table) is not write_table:
        raise ValueError(f"it is not a {path.suffix} file" if start else "it is empty")
    return read_table


@contextlib.contextmanager
def blamed_on(path: Path) -> Iterator[None]:
    """Name the file in any error. Libraries raise all kinds for a damaged one."""
    try:
        yield
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{path}: {getattr(error, 'strerror', None) or error}") from None


@contextlib.contextmanager
def open_contents(path: Path, wanted: Wanted) -> Iterator[Contents]:
    """The format is told from the first bytes, not from the name."""
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist")
    with contextlib.ExitStack() as stack:
        with blamed_on(path):
            contents = stack.enter_context(_reader(path)(path, wanted))
        yield contents


@contextlib.contextmanager
def open_fields(path: Path, wanted: Wanted) -> Iterator[list[Field]]:
    """The fields in any supported file. They share one grid, and can be read while it is open."""
    with open_contents(path, wanted) as contents:
        with blamed_on(path):
            fields = find_fields(contents, wanted)
        yield fields


def read_members(path: Path, field: Field, members: Members, allow_gaps: bool = True) -> np.ndarray:
    """Those members' values. Refuse infinity, and NaN too unless `allow_gaps`. An error names the file."""
    with blamed_on(path):
        values = field.read(members)
    corner = [part.start for part in members] + [0] * (values.ndim - len(members))

    def place(dims: Sequence[str], index: tuple[int, ...]) -> str:
        return field.structure.describe(tuple(map(operator.add, corner, index)), dims)

    parts = np.split(values, len(field.arrays), len(members))
    for (name, array), part in zip(field.arrays.items(), parts, strict=True):
        describe, name = functools.partial(place, array.dims), f"{path}: {name}"
        require_finite(np.where(np.isnan(part), 0, part) if allow_gaps else part, (), describe, name)
        warn_of_markers(part, name, describe)
    return values


def names_in(path: Path, wanted: Wanted) -> list[str]:
    """Those of a file's variables or columns, and the labels along its axes. A fault gives none."""
    if not (path.is_file() or path.is_dir()):  # a pipe can be read only once
        return []
    with contextlib.suppress(ValueError), warnings.catch_warnings(action="ignore"):  # reading it tells again
        if _reader(path) is read_table:
            header = find_header(quote_long_names(join_dates(decode(path.read_bytes()))))
            return [name for name in header.names if name] if header else []
        with open_contents(path, wanted._replace(components=())) as contents:
            labels = [as_text(coord.values) for coord in contents.coords.values() if len(coord.dims) == 1]
            texts = [str(label) for some in labels if some.dtype.kind == "U" for label in some]
            return list(dict.fromkeys([*contents.variables, *contents.coords, *texts]))
    return []


def table_text(path: Path) -> str | None:
    """That of a file of rows, or None if it holds a grid or arrays."""
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist")
    with blamed_on(path):
        text = decode(path.read_bytes()) if _reader(path) is read_table else None
    return None if text is None or has_grid_header(text) else text


def is_dataset(path: Path) -> bool:
    return _WRITERS.get(path.suffix.lower()) in (write_netcdf, write_zarr)


def is_array(path: Path) -> bool:
    return _WRITERS[path.suffix.lower()] is write_npy


def is_table(path: Path) -> bool:
    return _WRITERS[path.suffix.lower()] is write_table


def is_raster(path: Path) -> bool:
    return _WRITERS[path.suffix.lower()] is write_geotiff


def keeps_attributes(path: Path) -> bool:
    return _WRITERS[path.suffix.lower()] in (write_netcdf, write_zarr, write_geotiff)


def check_output(path: Path, force: bool) -> None:
    writer = _WRITERS.get(path.suffix.lower())
    if writer is None:
        raise ValueError(f"cannot tell the format of {path}; end its name in one of {', '.join(_WRITERS)}")
    if writer in (write_netcdf, write_zarr):
        require("xarray", "io")
        require("zarr" if writer is write_zarr else "netCDF4", "io")
    if writer is write_geotiff:
        require("rasterio", "geo")
    check_folder_of(path)
    if path.is_dir() and not (writer is write_zarr and (is_zarr_store(path) or not contents_of(path))):
        raise FileExistsError(
            f"{path} is a folder, and only a Zarr store is ever replaced; choose another name"
        )
    if path.exists() and not path.is_dir() and not path.is_file():
        raise FileExistsError(f"{path} is not a regular file; choose another name")
    refuse_existing(path, force)


@contextlib.contextmanager
def create(path: Path, layout: Contents, force: bool) -> Iterator[dict[str, Any]]:
    """Arrays to fill, by name. They take the place of `path` if all goes well."""
    given, new = list(layout.variables), dict[str, str]()
    if is_table(path) or (keeps_attributes(path) and not is_raster(path)):
        holds = functools.partial(fits_a_table, layout) if is_table(path) else fits_a_dataset
        layout, new = with_storable_names(layout, holds)
    with draft_of(path) as draft:
        with _WRITERS[path.suffix.lower()](draft, layout) as arrays:
            yield {name: arrays[new.get(name, name)] for name in given}
        check_output(path, force)  # it may have appeared in the meantime
