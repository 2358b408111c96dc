"""Text tables with one row per cell."""

import contextlib
import csv
import math
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._labels.axes import SPACE, folded
from .._labels.positions import find_box
from .._runtime.memory import require_memory
from .contents import GRID_KEY, VERSION_KEY, Contents, Request, Variable, check_version
from .numerals import parse_numbers
from .numpy_files import in_memory, member_names
from .rows import Table, decode, split_table

_BATCH = re.compile(r"(initial_)*time|member(_\d+)?")
_ROWS_AT_ONCE = 2**14


def _columns(table: Table, components: list[str]) -> dict[str, np.ndarray]:
    used = [name for name in table.names if name in (*components, *SPACE) or _BATCH.fullmatch(name)]
    for name in used:
        if used.count(name) > 1:
            raise ValueError(f"the header above line {table.rows[0][0]} names {name} twice")
    known = {"", *used, *(f"{name}_std" for name in components)}
    if unused := [name for name in table.names if name not in known]:
        warnings.warn(f"these columns are not used: {', '.join(unused)}", stacklevel=2)
    places = [(name, table.names.index(name)) for name in used]
    cells = [(line, name, fields[index]) for line, fields in table.rows for name, index in places]
    return dict(zip(used, np.reshape(parse_numbers(cells, table.delimiter), (-1, len(used))).T, strict=True))


def _arrange(keys: dict[str, np.ndarray], lines: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The labels along each axis, and the row that holds each cell."""
    labels, indices = {}, []
    for name, column in keys.items():
        values, first, index = np.unique(column, return_index=True, return_inverse=True)
        if name not in SPACE:  # times and members keep their order
            values, index = values[np.argsort(first)], np.argsort(np.argsort(first))[index]
        labels[name] = values
        indices.append(index)

    def cell(index: Any) -> str:
        return ", ".join(f"{name} = {labels[name][i]:.9g}" for name, i in zip(labels, index, strict=True))

    order = np.lexsort(indices[::-1])
    found = np.array(indices).T[order]
    if (repeats := (found[1:] == found[:-1]).all(axis=1)).any():
        at = int(np.argmax(repeats))
        raise ValueError(
            f"line {lines[order[at + 1]]} repeats {cell(found[at])} from line {lines[order[at]]}; "
            "each cell needs one row, and enough digits to tell it from the next"
        )
    for name in labels.keys() & SPACE:
        first_lines = lines[np.unique(keys[name], return_index=True)[1]]
        find_box(labels[name], name, place=lambda index: f"line {first_lines[index]}")  # noqa: B023
    shape = tuple(map(len, labels.values()))
    if math.prod(shape) != len(lines):
        at = next(
            (row for row, index in enumerate(found) if tuple(index) != np.unravel_index(row, shape)),
            len(lines),
        )
        raise ValueError(
            f"the row for {cell(np.unravel_index(at, shape))} is missing, "
            f"near line {lines[order[min(at, len(lines) - 1)]]}"
        )
    return labels, order.reshape(shape)


@contextlib.contextmanager
def read_table(path: Path, request: Request) -> Iterator[Contents]:
    require_memory(40 * path.stat().st_size, "a table of this size", "use .npy, NetCDF or Zarr")
    text = decode(path.read_bytes())
    if version := re.search(rf"{VERSION_KEY}: (\d+)", text[:1000]):
        check_version(version[1])
    table = split_table(text, request.components)
    columns = _columns(table, [folded(name) for name in request.components])
    lines = np.array([line for line, _ in table.rows])
    batch = {name: values for name, values in columns.items() if _BATCH.fullmatch(name)}
    space = {name: columns[name] for name in SPACE if name in columns}
    # A table of one time is one field, not a batch of one.
    single = {name: v[0] for name, v in batch.items() if name.endswith("time") and (v == v[0]).all()}
    batch = {name: values for name, values in batch.items() if name not in single}
    if (request.ndim or 1) > max(1, len(space)) or (batch and not space):
        raise ValueError(f"it needs the column(s) {', '.join(SPACE[: request.ndim or 1])} to place its rows")
    labels, rows = _arrange(batch | space, lines) if space else ({}, np.arange(len(lines)))
    dims = tuple(labels) or ("x",)
    coords = {name: Variable((name,), values) for name, values in labels.items()}
    yield Contents(
        {name: Variable(dims, columns[folded(name)][rows]) for name in request.components},
        coords | {name: Variable((), np.array(value)) for name, value in single.items()},
    )


def _keys(layout: Contents) -> dict[str, np.ndarray]:
    """The columns that place a row, under names that `read_table` knows, with their labels."""
    variable, keys = next(iter(layout.variables.values())), {}
    ndim = len(layout.attrs[GRID_KEY])
    batch = variable.dims[:-ndim]
    members = iter(member_names(sum(not dim.endswith("time") or not _BATCH.fullmatch(dim) for dim in batch)))
    names = [dim if dim.endswith("time") and _BATCH.fullmatch(dim) else next(members) for dim in batch]
    for name, dim, size in zip([*names, *SPACE[:ndim]], variable.dims, variable.values.shape, strict=True):
        labels = np.asarray(layout.coords[dim].values) if dim in layout.coords else np.arange(size)
        is_key = labels.dtype.kind in "fiu" and np.isfinite(labels).all() and len(np.unique(labels)) == size
        if dim == "time" and not is_key:
            raise ValueError("the times of a table must be different numbers")
        keys[name] = labels if is_key else np.arange(size)
    return keys


@contextlib.contextmanager
def write_table(path: Path, layout: Contents) -> Iterator[dict[str, Any]]:
    arrays, keys = in_memory(layout), _keys(layout)
    yield arrays
    shape, suffix = tuple(map(len, keys.values())), path.suffix.lower()
    columns = {
        name: np.broadcast_to(labels.reshape(-1, *[1] * (len(shape) - 1 - axis)), shape)
        for axis, (name, labels) in enumerate(keys.items())
    }
    dims = next(iter(layout.variables.values())).dims
    for name, values in arrays.items():
        lacking = [axis for axis, dim in enumerate(dims) if dim not in layout.variables[name].dims]
        columns[name] = np.broadcast_to(np.expand_dims(values, lacking), shape)
    with path.open("w", encoding="utf-8", newline="") as file:
        delimiter = {".csv": ",", ".tsv": "\t"}.get(suffix, " ")
        if delimiter == " ":  # np.loadtxt and gnuplot skip comments, but spreadsheets know none
            file.write(f"# {VERSION_KEY}: {layout.attrs[VERSION_KEY]}\n# ")
        writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
        writer.writerow(columns)
        for start in range(0, math.prod(shape), _ROWS_AT_ONCE):
            texts = (column.flat[start : start + _ROWS_AT_ONCE].astype(str) for column in columns.values())
            writer.writerows(zip(*texts, strict=True))
