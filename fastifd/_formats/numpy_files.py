"""NumPy's .npy and .npz. Their axes have no names, and nothing in them is ever unpickled."""

import contextlib
import math
import os
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from .._labels import axes
from .._runtime.memory import require_memory
from .contents import GRID_KEY, VERSION_KEY, Contents, Request, Variable, as_text, check_version
from .field import choose_variables

_DIMS_KEY = "fastifd_dimensions"
_OBJECTS = "it holds pickled Python objects, which are never loaded; save an array of numbers"


class _Mapped:
    """A .npy file that is mapped anew for each block, so that its pages do not pile up in memory."""

    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            is_old = npy.read_magic(file) == (1, 0)
            self.shape, _, self.dtype = (npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0)(
                file
            )
            self.path, self.size = path, file.tell() + math.prod(self.shape) * self.dtype.itemsize
        if self.dtype.hasobject:
            raise ValueError(_OBJECTS)
        if path.stat().st_size < self.size:
            raise ValueError(f"it is cut short: shape {self.shape} needs {self.size:,} bytes")

    def __getitem__(self, key: Any) -> np.ndarray:
        return np.array(npy.open_memmap(self.path, "r")[key])

    def __setitem__(self, key: Any, values: np.ndarray) -> None:
        npy.open_memmap(self.path, "r+")[key] = values


def name_axes(shape: tuple[int, ...], count: int | None, ndim: int | None) -> tuple[str, ...]:
    """Names for (..., components, *cells), or without a `count` of components, for (..., *cells)."""
    fits = [n for n in ([ndim] if ndim else (1, 2, 3)) if len(shape) > n and shape[-n - 1] == count]
    if fits:
        state: tuple[str, ...] = ("component", *axes.SPACE[: fits[0]])
    elif count not in (None, 1) or len(shape) < (ndim or 1):
        expected = ", ".join(["...", *[str(count)] * bool(count), *["cells"] * (ndim or 1)])
        hint = "; move the components in front of the cells" if count in shape else "; check --model"
        raise ValueError(f"expected an array of shape ({expected}), got {shape}{hint}")
    elif ndim is None and len(shape) > 1:
        raise ValueError(
            f"shape {shape} could be a batch or a grid of several dimensions; "
            "give --dimensions N to take the last N axes as the grid"
        )
    else:
        state = axes.SPACE[: ndim or 1]
    return (*member_names(len(shape) - len(state)), *state)


def member_names(count: int) -> list[str]:
    return ["member"] if count == 1 else [f"member_{axis}" for axis in range(count)]


@contextlib.contextmanager
def read_npy(path: Path, request: Request) -> Iterator[Contents]:
    values = _Mapped(path)
    dims = name_axes(values.shape, len(request.components), request.ndim)
    yield Contents({"data": Variable(dims, values)})


def _load_npz(path: Path) -> dict[str, np.ndarray]:
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        entries = [entry for entry in archive.infolist() if entry.filename.endswith(".npy")]
        require_memory(sum(entry.file_size for entry in entries), "it", "use .npy, NetCDF or Zarr")
        for entry in entries:
            with archive.open(entry) as file:
                try:
                    arrays[entry.filename[:-4]] = npy.read_array(file, allow_pickle=False)
                except ValueError as error:
                    cause = _OBJECTS if "allow_pickle" in str(error) else error
                    raise ValueError(f"{entry.filename}: {cause}") from None
    return arrays


@contextlib.contextmanager
def read_npz(path: Path, request: Request) -> Iterator[Contents]:
    arrays = _load_npz(path)
    if VERSION_KEY in arrays:
        check_version(arrays.pop(VERSION_KEY))
    dims = tuple(map(str, arrays.pop(_DIMS_KEY, np.empty(0)).ravel()))
    attrs = {key: arrays.pop(key) for key in ("length", GRID_KEY) if key in arrays}
    labels = {
        name: arrays.pop(key)
        for name in dict.fromkeys((*dims, *axes.SPACE, "component", "time"))
        if (key := axes.find_name(name, arrays)) is not None
    }
    names, is_split = choose_variables([name for name in arrays if arrays[name].ndim], request)
    space = [name for name in axes.SPACE if name in labels]
    shape = arrays[names[0]].shape
    if len(dims) != len(shape):
        dims = name_axes(
            shape, None if is_split else len(request.components), request.ndim or len(space) or None
        )
    sizes = dict(zip(dims, shape, strict=True))
    coords = {name: Variable((name,), values) for name, values in labels.items() if name in sizes}
    for name in space:
        if name not in sizes:
            raise ValueError(f"it has positions {name}, but its arrays have the axes {dims}")
    for name, coord in coords.items():
        if coord.values.shape != (sizes[name],):
            raise ValueError(f"{name} must have shape {(sizes[name],)} to suit {names[0]}, of shape {shape}, "
                             f"but has {coord.values.shape}")  # fmt: skip
    if "time" in labels and not labels["time"].ndim:
        coords["time"] = Variable((), labels["time"])
    for name in names:
        if arrays[name].shape != shape:
            raise ValueError(f"{names[0]} has shape {shape}, but {name} has {arrays[name].shape}")
    yield Contents({name: Variable(dims, arrays[name]) for name in names}, coords, attrs)


@contextlib.contextmanager
def write_npy(path: Path, layout: Contents) -> Iterator[dict[str, Any]]:
    ((name, variable),) = layout.variables.items()
    npy.open_memmap(path, "w+", variable.values.dtype, variable.values.shape)
    target = _Mapped(path)
    with path.open("r+b") as file:
        if hasattr(os, "posix_fallocate"):  # a full disk kills a process that writes through a map
            os.posix_fallocate(file.fileno(), 0, target.size)
        yield {name: target}


def in_memory(layout: Contents) -> dict[str, np.ndarray]:
    blanks = {name: variable.values for name, variable in layout.variables.items()}
    size = sum(math.prod(blank.shape) * blank.dtype.itemsize for blank in blanks.values())
    require_memory(2 * size, "the result", "write .npy, NetCDF or Zarr, which go in blocks")
    return {name: np.empty(blank.shape, blank.dtype) for name, blank in blanks.items()}


@contextlib.contextmanager
def write_npz(path: Path, layout: Contents) -> Iterator[dict[str, Any]]:
    arrays = in_memory(layout)
    yield arrays
    dims = next(iter(layout.variables.values())).dims
    labels = {name: np.asarray(c.values) for name, c in layout.coords.items() if name in (*dims, "time")}
    header = {key: layout.attrs[key] for key in (VERSION_KEY, GRID_KEY)} | {_DIMS_KEY: dims}
    with zipfile.ZipFile(path, "w") as archive:  # np.savez would take some names for its own arguments
        for name, values in (arrays | labels | header).items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                npy.write_array(file, as_text(values), allow_pickle=False)
