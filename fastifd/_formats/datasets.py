"""Read NetCDF files and Zarr stores. xarray handles the labels; the fields go through in blocks."""

import contextlib
import re
import warnings
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from .._labels.cf.fill_values import Coding, find_coding, zarr_fills
from .._labels.cf.links import LINKS, bounds_names, mapping_names, named_by
from .._labels.contents import Contents
from .._labels.dimensions.structure import Wanted
from .._labels.selection import needed_by
from .._labels.variables import Variable, find_name, folded
from .._runtime.extras import require
from .classic import promised_size
from .conventions import BARE_NAME
from .numpy_files import name_axes

_LARGEST_COORDINATE = 2**27  # bytes, for one with several dimensions


class Stored:
    """A variable that stays on disk until it is sliced, and then comes unpacked, with NaN in its gaps."""

    def __init__(self, array: Any, coding: Coding) -> None:
        self._array, self._coding, self.shape = array, coding, array.shape
        self.dtype = array.dtype if coding.does_nothing else coding.dtype

    @property
    def stored(self) -> "Stored":
        """The numbers as the file has them."""
        return Stored(self._array, Coding(self._array.dtype, self._array.dtype, is_unpacked=True))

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


@contextlib.contextmanager
def read_netcdf(path: Path, wanted: Wanted) -> Iterator[Contents]:
    require("netCDF4", "io")
    with path.open("rb") as file:
        if (size := promised_size(file)) > path.stat().st_size:
            raise ValueError(f"it is cut short: its values need {size:,} bytes")
    with _read_dataset(path, wanted, "netcdf", engine="netcdf4") as contents:
        yield contents


@contextlib.contextmanager
def read_zarr(path: Path, wanted: Wanted) -> Iterator[Contents]:
    zarr = require("zarr", "io")
    node = zarr.open(path.absolute(), mode="r")
    store = f"zarr{node.metadata.zarr_format}"
    if not isinstance(node, zarr.Array):
        with _read_dataset(path, wanted, store, engine="zarr", consolidated=False) as contents:
            yield contents
        return
    attrs = dict(node.attrs)
    names = attrs.pop("_ARRAY_DIMENSIONS", None) or getattr(node.metadata, "dimension_names", None)
    dims = names if names and all(names) else name_axes(node.shape, wanted)
    fill = {"_FillValue": node.fill_value} if store == "zarr2" else {}
    values = Stored(node, find_coding(node.dtype, fill | attrs, {"fill_value": node.fill_value}, store))
    for key in ("coordinates", "grid_mapping"):  # they name arrays that are not here
        attrs.pop(key, None)
    yield Contents({BARE_NAME: Variable(tuple(dims), values, attrs, {"dtype": node.dtype})})


def _loaded(variable: Any, coding: Coding, is_helper: bool) -> np.ndarray:
    """A coordinate or the like in memory. Integers stay integers, unless they are packed or have gaps."""
    values = variable.values
    has_gaps = (variable.ndim or not is_helper) and coding.missing(values).any()  # a mapping needs no value
    return coding(values) if has_gaps or not coding.is_unpacked else values


def _attributes(variable: Any, store: str) -> dict[str, Any]:
    """With Zarr's own fill value as `_FillValue`, where it marks gaps."""
    attrs = dict(variable.attrs)
    if store == "zarr2" and attrs.get("_FillValue") == 0:
        del attrs["_FillValue"]
    if variable.dtype.kind in "fiu" and (fills := zarr_fills(variable.encoding, store)):
        attrs.setdefault("_FillValue", fills[0])
    return attrs


def _contents(dataset: Any, store: str) -> Contents:
    contents = Contents({}, attrs=dataset.attrs, encoding=dataset.encoding)
    helpers = bounds_names(dataset.variables) | mapping_names(dataset.variables)
    for name, variable in dataset.variables.items():
        fill = {"fill_value": variable.encoding.get("fill_value")}
        coding = find_coding(variable.dtype, variable.attrs, fill, store)
        if name in dataset.data_vars and name not in helpers and variable.ndim:
            part = contents.variables
            values: Any = Stored(variable, coding)
        elif variable.ndim <= 1 or variable.nbytes < _LARGEST_COORDINATE:
            part = contents.coords if name in dataset.coords and name not in helpers else contents.extras
            values = _loaded(variable, coding, name in helpers)
        else:
            warnings.warn(f"{name} is left out, as a coordinate may take 128 MiB at most", stacklevel=2)
            continue
        part[name] = Variable(variable.dims, values, _attributes(variable, store), variable.encoding)
    return contents


def _fields_in(dataset: Any) -> list[str]:
    helpers = bounds_names(dataset.variables) | mapping_names(dataset.variables)
    return [name for name, array in dataset.data_vars.items() if array.ndim and name not in helpers]


def _chosen_group(groups: dict[str, Any], variable: str | None) -> PurePosixPath:
    """The one with this variable, which may be a path or the end of one. Else the only one with fields."""
    paths = [PurePosixPath(group, name) for group, dataset in groups.items() for name in _fields_in(dataset)]
    ending = "" if variable is None else "/" + folded(variable).lstrip("/")
    found = [path for path in paths if folded(path) == ending]
    parents = {path.parent for path in found or paths if folded(path).endswith(ending)}
    if len(parents) == 1 or all(len(path.parts) == 2 for path in paths):
        return parents.pop() if parents else PurePosixPath("/")
    listing = ", ".join(str(path)[1:] for path in paths)
    cause = "its variables lie in several groups" if parents else f"it has no variable {variable!r}"
    raise ValueError(f"{cause}; choose one of {listing} with --variable")


def _with_inherited(groups: dict[str, Any], group: PurePosixPath) -> Any:
    """A group with the attributes and coordinates of those above it, and any variables that it names."""
    dataset = groups[str(group)].copy()
    for variable in dataset.variables.values():  # CF names them by their paths
        links = variable.attrs.keys() & LINKS
        variable.attrs |= {key: re.sub(r"\S*/", "", str(variable.attrs[key])) for key in links}
    for above in (groups[str(parent)] for parent in group.parents):
        wanted = {*dataset.dims, *needed_by(dataset.variables, dataset.variables)}
        wanted |= needed_by(wanted & set(above.variables), above.variables)
        for name, variable in above.variables.items():
            fits = all(dataset.sizes.get(dim, size) == size for dim, size in variable.sizes.items())
            if name in wanted and name not in dataset.variables and fits:
                dataset[name] = variable
        dataset.attrs = above.attrs | dataset.attrs
    named = {name for variable in dataset.variables.values() for name in named_by(variable, "coordinates")}
    return dataset.set_coords(named & set(dataset.variables))


@contextlib.contextmanager
def _read_dataset(path: Path, wanted: Wanted, store: str, **options: Any) -> Iterator[Contents]:
    xarray = require("xarray", "io")
    options |= {"cache": False, "mask_and_scale": False, "decode_times": False, "decode_timedelta": False}
    with contextlib.ExitStack() as stack:
        dataset = stack.enter_context(xarray.open_dataset(path.absolute(), **options))
        names, group = _fields_in(dataset), PurePosixPath("/")
        if not names or (wanted.variable is not None and find_name(wanted.variable, names) is None):
            groups = xarray.open_groups(path.absolute(), **options)
            groups = {str(PurePosixPath("/", name)): stack.enter_context(one) for name, one in groups.items()}
            dataset = _with_inherited(groups, group := _chosen_group(groups, wanted.variable))
        if store == "zarr3":  # an older xarray does not pass on what unwritten chunks hold
            node = require("zarr", "io").open_group(path.absolute(), path=str(group).strip("/"), mode="r")
            for name, array in node.arrays():
                if name in dataset.variables:
                    dataset.variables[name].encoding.setdefault("fill_value", array.fill_value)
        yield _contents(dataset, store)
