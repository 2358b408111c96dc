"""NumPy's .npy and .npz. Their axes have no names, and nothing in them is ever unpickled."""

import contextlib
import itertools
import math
import os
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from .._labels.cf.meanings import named_as_errors
from .._labels.contents import Contents
from .._labels.coordinates.axis import POSITIONS_KEY
from .._labels.coordinates.axis_roles import SPACE, Role, named_role
from .._labels.dimensions.structure import Wanted
from .._labels.variables import Variable, find_name
from .._runtime.memory import require_memory
from .choosing import choose_variables
from .conventions import BARE_NAME, GRID_KEY, OTHER_MODEL, VERSION_KEY, as_text, check_version

_DIMS_KEY = "fastifd_dimensions"  # followed by ":name" for a variable that has others than the first
_OBJECTS = "it holds pickled Python objects, which are never loaded; save an array of numbers"


class _Mapped:
    """A .npy file that is mapped anew for each block, so that its pages do not pile up in memory."""

    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            is_old = npy.read_magic(file) == (1, 0)
            read_header = npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0
            self.shape, _, self.dtype = read_header(file)
            self.path, self.size = path, file.tell() + math.prod(self.shape) * self.dtype.itemsize
        if self.dtype.hasobject:
            raise ValueError(_OBJECTS)
        if path.stat().st_size < self.size:
            raise ValueError(f"it is cut short: shape {self.shape} needs {self.size:,} bytes")

    def __getitem__(self, key: Any) -> np.ndarray:
        return np.array(npy.open_memmap(self.path, "r")[key])

    def __setitem__(self, key: Any, values: np.ndarray) -> None:
        npy.open_memmap(self.path, "r+")[key] = values


def name_axes(shape: tuple[int, ...], wanted: Wanted, is_split: bool = False) -> tuple[str, ...]:
    """Names for (..., components, *cells), or for (..., *cells) if there is no axis of components."""
    count = None if is_split else len(wanted.components) or None
    ndim = wanted.ndim
    if ndim is None and not wanted.components and 1 <= len(shape) <= len(SPACE):
        ndim = len(shape)
    fits = [n for n in ([ndim] if ndim else (1, 2, 3)) if len(shape) > n and shape[-n - 1] == count]
    if fits:
        state: tuple[str, ...] = ("component", *SPACE[: fits[0]])
    elif count not in (None, 1) or len(shape) < (ndim or 1):
        expected = ", ".join(["...", *[str(count)] * bool(count), *["cells"] * (ndim or 1)])
        hints = ["move the components in front of the cells"] * (count in shape)
        hints += [OTHER_MODEL] if wanted.components else ["check --dimensions"]
        raise ValueError(f"expected an array of shape ({expected}), got {shape}; {', '.join(hints)}")
    elif ndim is None and len(shape) > 1:
        raise ValueError(
            f"shape {shape} could be a batch or a grid of several dimensions; "
            "give --dimensions N to take the last N axes as the grid"
        )
    else:
        state = SPACE[: ndim or 1]
    return (*member_names(len(shape) - len(state)), *state)


def member_names(count: int) -> list[str]:
    return ["member"] if count == 1 else [f"member_{axis}" for axis in range(count)]


@contextlib.contextmanager
def read_npy(path: Path, wanted: Wanted) -> Iterator[Contents]:
    values = _Mapped(path)
    yield Contents({BARE_NAME: Variable(name_axes(values.shape, wanted), values)})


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


def _map_axes(shape: tuple[int, ...], labels: dict[str, np.ndarray]) -> tuple[str, ...]:
    """Names for an array whose last two axes have positions such as lat and lon, or else none."""
    by_role = {named_role(name): name for name in labels}
    if Role.X in by_role and Role.Y in by_role and not labels.keys() & SPACE:
        for pair in ((by_role[Role.Y], by_role[Role.X]), (by_role[Role.X], by_role[Role.Y])):
            if tuple(labels[name].size for name in pair) == shape[-2:]:
                return (*member_names(len(shape) - 2), *pair)
    return ()


def _npz_coords(labels: dict[str, np.ndarray], variables: dict[str, Variable]) -> dict[str, Variable]:
    coords: dict[str, Variable] = {}
    for name, variable in variables.items():
        shape = variable.values.shape
        if unused := [axis for axis in SPACE if axis in labels and axis not in variable.dims]:
            raise ValueError(f"it has positions {unused[0]}, but its arrays have the axes {variable.dims}")
        for dim, size in zip(variable.dims, shape, strict=True):
            if dim in labels and labels[dim].shape != (size,):
                raise ValueError(
                    f"{dim} must have shape {(size,)} to suit {name}, of shape {shape}, "
                    f"but has {labels[dim].shape}"
                )
        coords |= {dim: Variable((dim,), labels[dim]) for dim in variable.dims if dim in labels}
    if "time" in labels and not labels["time"].ndim:
        coords["time"] = Variable((), labels["time"])
    return coords


@contextlib.contextmanager
def read_npz(path: Path, wanted: Wanted) -> Iterator[Contents]:
    arrays = _load_npz(path)
    is_ours = VERSION_KEY in arrays
    errors = named_as_errors(arrays) if is_ours else set()
    if is_ours:
        check_version(arrays.pop(VERSION_KEY))
    stated = {
        key.partition(":")[2]: tuple(map(str, arrays.pop(key).ravel()))
        for key in list(arrays)
        if key.partition(":")[0] == _DIMS_KEY
    }
    # Ours say which arrays are labels, so that a field may be called z or length.
    fields = {name for name in arrays if is_ours and (f"{name}_std" in arrays or arrays[name].ndim > 1)}
    attrs = {key: arrays.pop(key) for key in ("length", GRID_KEY) if key in arrays and key not in fields}
    positions = arrays.pop(POSITIONS_KEY, None)
    on_map = [name for name in arrays if named_role(name) in (Role.X, Role.Y) and arrays[name].ndim == 1]
    labels = {
        name: arrays.pop(key)
        for name in dict.fromkeys((*itertools.chain(*stated.values()), *SPACE, "component", "time", *on_map))
        if (key := find_name(name, [key for key in arrays if key not in fields])) is not None
    }

    names, is_split = choose_variables([name for name in arrays if arrays[name].ndim], errors, wanted)
    largest = names[0] if is_split else max(names, key=lambda name: arrays[name].size)
    shape, dims = arrays[largest].shape, stated.get(largest, stated.get("", ()))
    if len(dims) != len(shape) and (is_split or len(wanted.components) < 2):
        dims = _map_axes(shape, labels)
    if len(dims) != len(shape):
        ndim = wanted.ndim or len(labels.keys() & SPACE) or None
        dims = name_axes(shape, wanted._replace(ndim=ndim), is_split)
    variables = {}
    rest = [name for name in arrays if arrays[name].ndim and name not in errors and name not in names]
    for name in names + rest * (wanted.variable is None):
        own = stated.get(name, stated.get("", ()))
        if len(own) == arrays[name].ndim and not (is_split and name in names):
            variables[name] = Variable(own, arrays[name])
        elif arrays[name].shape == shape:
            variables[name] = Variable(dims, arrays[name])
        elif is_split and name in names:
            raise ValueError(f"{largest} has shape {shape}, but {name} has {arrays[name].shape}")
        else:
            warnings.warn(f"{name} is left out, as it has another shape than {largest}", stacklevel=2)
    coords = _npz_coords(labels, variables)
    for coord in coords.values() if positions is not None else ():
        coord.attrs[POSITIONS_KEY] = str(positions)
    scalars = {name: Variable((), values) for name, values in arrays.items() if not values.ndim}
    yield Contents(variables, coords, attrs, scalars)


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
    dims = {name: variable.dims for name, variable in layout.variables.items()}
    first, every = next(iter(dims.values())), {"time", *itertools.chain(*dims.values())}
    labels = {name: np.asarray(coord.values) for name, coord in layout.coords.items() if name in every}
    header = {key: layout.attrs[key] for key in (VERSION_KEY, GRID_KEY)} | {_DIMS_KEY: first}
    header |= {
        f"{_DIMS_KEY}:{name}": own
        for name, own in dims.items()
        if own and own != first and name not in named_as_errors(dims)
    }
    header[POSITIONS_KEY] = "centres"
    with zipfile.ZipFile(path, "w") as archive:  # np.savez would take some names for its own arguments
        for name, values in (arrays | labels | header).items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                npy.write_array(file, as_text(values), allow_pickle=False)
