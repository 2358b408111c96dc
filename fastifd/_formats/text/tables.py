"""Text tables with one row per cell."""

import contextlib
import csv
import io
import math
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..._labels.contents import Contents
from ..._labels.coordinates import lon_lat
from ..._labels.coordinates.axis_roles import SPACE, Role, angle_of, named_role
from ..._labels.coordinates.even_spacing import find_box, look_like_edges
from ..._labels.dimensions.structure import Wanted
from ..._labels.variables import Variable, find_name
from ..._runtime.memory import require_memory
from ..conventions import GRID_KEY, VERSION_KEY, check_version
from ..numpy_files import in_memory, member_names
from .ascii_grids import has_grid_header, read_ascii_grid
from .columns import Table, split_table
from .dates import format_dates, is_date, join_dates, parse_dates
from .headers import Header, are_numeric, column_key, counts_time, likely_header, quote_long_names
from .matrices import read_matrix
from .numerals import Cell, is_number, parse_numbers
from .rows import Sheet, content_lines, decode

_BATCH = re.compile(r"(initial_)*time|member(_\d+)?")
_FORMULA = re.compile(r"\s*[-=+@＝＋－＠]")  # spreadsheets take the wide forms too
_ROWS_AT_ONCE = 2**14
_BYTES_PER_CHARACTER = 40  # while a table is being read


def _is_on_map(name: str) -> bool:
    """Whether this is a column such as lon or northing."""
    return name not in SPACE and named_role(name) in (Role.X, Role.Y)


def _position_columns(table: Table, values: list[str]) -> list[str]:
    """x, y and z, or else columns such as lon and lat, if they span a grid rather than a track."""
    names = [name for name in table.names if name not in values]
    plain = [name for name in SPACE if name in names]
    on_map = [name for name in names if _is_on_map(name)]
    if not on_map or {"x", "y"} & set(plain):
        return plain
    distinct = [len({fields[table.names.index(name)] for _, fields in table.rows}) for name in on_map]
    is_grid = min(2, len(table.rows)) <= math.prod(distinct) <= 2 * len(table.rows) and len(on_map) <= 2
    return on_map + plain if is_grid else plain


def _cells(table: Table, name: str) -> list[Cell]:
    index = table.names.index(name)
    return [(line, name, fields[index]) for line, fields in table.rows]


def _holds_dates(table: Table, name: str) -> bool:
    """Under any other name than time, dates such as 01/02/2024 are only a column that is not used."""
    return any(is_date(text, or_ambiguous=name.endswith("time")) for _, _, text in _cells(table, name))


def _with_time(table: Table, values: list[str], space: list[str]) -> Table:
    """With the name "time" for a column that orders the rows, if they lack one and need it."""
    others = [name for name in table.names if name not in (*values, *space) and not _BATCH.fullmatch(name)]
    keys = [table.names.index(name) for name in table.names if name in space or _BATCH.fullmatch(name)]
    is_placed = keys and len({tuple(fields[i] for i in keys) for _, fields in table.rows}) == len(table.rows)
    if "time" in table.names or is_placed:
        return table
    times = [name for name in others if _holds_dates(table, name)]
    if not times and all(map(is_number, values)):
        times = [name for name in others if counts_time(name)]
        times = times if len(times) == 1 else []
    if not times:
        return table
    index = table.names.index(times[0])
    return table._replace(names=[*table.names[:index], "time", *table.names[index + 1 :]])


def _columns(table: Table, values: list[str], space: list[str], gaps: bool) -> dict[str, np.ndarray]:
    used = [name for name in table.names if name in (*values, *space) or _BATCH.fullmatch(name)]
    for name in used:
        if used.count(name) > 1:
            raise ValueError(f"the header above line {table.rows[0][0]} names {name} twice")
    known = {"", *used, *(f"{name}_std" for name in values)}
    if unused := [name for name in table.names if name not in known]:
        warnings.warn(f"these columns are not used: {', '.join(unused)}", stacklevel=2)
    times = [name for name in used if name not in values and name.endswith("time")]
    dates = {name: parse_dates(_cells(table, name)) for name in times if _holds_dates(table, name)}
    places = [(name, table.names.index(name)) for name in used if name not in dates]
    cells = [(line, name, fields[index]) for line, fields in table.rows for name, index in places]
    numbers = parse_numbers(cells, table.delimiter, values if gaps else ())
    found = dates | dict(zip(dict(places), np.reshape(numbers, (-1, len(places))).T, strict=True))
    return {name: found[name] for name in used}


def _keeps_order(name: str, in_order: np.ndarray) -> bool:
    """Times and members keep their order, and so do dates and positions on a map that run one way."""
    if not _is_on_map(name) and in_order.dtype.kind != "M":
        return name not in SPACE
    is_longitude = angle_of(name, Variable((), in_order)) == "longitude"
    steps = np.diff(lon_lat.unwrapped(in_order) if is_longitude else in_order).astype(float)
    return bool((steps > 0).all() or (steps < 0).all())


def _arrange(keys: dict[str, np.ndarray], lines: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The labels along each axis, and the row that holds each cell."""
    labels, indices = {}, []
    for name, column in keys.items():
        values, first, index = np.unique(column, return_index=True, return_inverse=True)
        if _keeps_order(name, values[np.argsort(first)]):
            values, index = values[np.argsort(first)], np.argsort(np.argsort(first))[index]
        labels[name] = values
        indices.append(index)

    def cell(index: Any) -> str:
        at = {name: labels[name][i] for name, i in zip(labels, index, strict=True)}
        return ", ".join(
            f"{name} = {v if v.dtype.kind == 'M' else format(v, '.9g')}" for name, v in at.items()
        )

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


def _value_columns(header: Header | None, wanted: Wanted) -> list[str] | None:
    """The columns with the fields, as the result will call them, or None for a plain matrix."""
    if len(wanted.components) > 1:
        return list(wanted.components)
    if header is None:
        return list(wanted.components) or None
    keys = [column_key(name) for name in header.names]
    if wanted.variable is not None:
        if (name := find_name(wanted.variable, header.names)) is None:
            raise ValueError(f"it has no column {wanted.variable!r}, but {', '.join(header.names)}")
        return [name]
    is_place = [key in SPACE or _is_on_map(key) or bool(_BATCH.fullmatch(key)) for key in keys]
    if any(map(is_number, keys)):  # beside stations, a column such as "hour" is no series
        is_place = [places or counts_time(key) for places, key in zip(is_place, keys, strict=True)]
    if wanted.components and (column_key(wanted.components[0]) in keys or not any(is_place)):
        return list(wanted.components)
    names = [
        name
        for name, key, places, is_numeric in zip(
            header.names, keys, is_place, are_numeric(header), strict=True
        )
        if name and is_numeric and not places and not (key.endswith("_std") and key[:-4] in keys)
    ]
    if not names and "z" in keys and not wanted.components:  # heights over x and y
        return [header.names[keys.index("z")]]
    if not names and not wanted.components:
        raise ValueError(f"it has no column of values, only {', '.join(header.names)}")
    return names or list(wanted.components)


def _names_its_columns(sheet: Sheet, wanted: Wanted) -> bool:
    """Then it is a table, whatever its titles say of a grid."""
    names = header.names if (header := likely_header(sheet)) else []
    return any(named_role(name) or column_key(name) in wanted.components for name in names)


@contextlib.contextmanager
def read_table(path: Path, wanted: Wanted) -> Iterator[Contents]:
    size = _BYTES_PER_CHARACTER * path.stat().st_size
    require_memory(size, "a table of this size", "use .npy, NetCDF or Zarr")
    text = decode(path.read_bytes())
    if version := re.search(rf"{VERSION_KEY}: (\d+)", text[:1000]):
        check_version(version[1])
    text = quote_long_names(join_dates(text))
    sheet = content_lines(text)
    header = likely_header(sheet) if len(wanted.components) < 2 else None
    if has_grid_header(text) and not _names_its_columns(sheet, wanted):
        yield read_ascii_grid(path, text)
    elif (names := _value_columns(header, wanted)) is None:
        yield read_matrix(text, sheet.lines, wanted)
    else:
        yield _read_columns(split_table(sheet, names, header), names, wanted)


def _read_columns(table: Table, names: list[str], wanted: Wanted) -> Contents:
    values = [column_key(name) for name in names]
    places = _position_columns(table, values)
    table = _with_time(table, values, places)
    columns = _columns(table, values, places, wanted.gaps)
    lines = np.array([line for line, _ in table.rows])
    batch = {name: column for name, column in columns.items() if _BATCH.fullmatch(name)}
    space = {name: columns[name] for name in places}
    # A table of one time is one field, not a batch of one.
    single = {name: v[0] for name, v in batch.items() if name.endswith("time") and (v == v[0]).all()}
    batch = {name: values for name, values in batch.items() if name not in single}
    if (wanted.ndim or 1) > max(1, len(space)) or (batch and not space and list(batch) != ["time"]):
        raise ValueError(f"it needs the column(s) {', '.join(SPACE[: wanted.ndim or 1])} to place its rows")
    labels, rows = _arrange(batch | space, lines) if batch or space else ({}, np.arange(len(lines)))
    dims = tuple(labels) or ("x",)
    coords = {name: Variable((name,), values) for name, values in labels.items()}
    units = {name: table.units.get(column_key(name), "") for name in (*names, *places)}
    return Contents(
        {name: Variable(dims, columns[column_key(name)][rows]) for name in names},
        coords | {name: Variable((), np.array(value)) for name, value in single.items()},
        encoding={
            "units": {name: unit for name, unit in units.items() if unit}
        },  # brackets may hold any note
    )


def _space_names(layout: Contents) -> list[str]:
    """What to call the grid's axes: their own names if those tell which is which, else x, y and z."""
    dims = list(layout.attrs[GRID_KEY])
    names = []
    for dim, plain in zip(dims, SPACE, strict=False):
        angle = angle_of(dim, layout.coords[dim])
        if (
            len(dims) == 1
            and layout.coords[dim].dtype.kind == "M"
            and "time" not in _widest(layout).dims[:-1]
        ):
            return ["time"]
        names.append(dim if _is_on_map(column_key(dim)) else angle or plain)
    if not {"x", "y"} & set(names):
        return names
    positions = [np.asarray(layout.coords[dim].values) for dim in dims[:2]]
    if any(x.dtype.kind in "fiu" and look_like_edges(x) for x in positions):
        return ["xc", "yc", "z"][: len(dims)]  # these names are read as centres
    return list(SPACE[: len(dims)])


def _widest(layout: Contents) -> Variable:
    """The variable whose cells are the table's rows. The others are repeated to suit it."""
    widest = max(layout.variables.values(), key=lambda variable: len(variable.dims))
    for name, variable in layout.variables.items():
        if list(variable.dims) != [dim for dim in widest.dims if dim in variable.dims]:
            raise ValueError(
                f"{name} has the dimensions {variable.dims}, which do not fit in one table with "
                f"{widest.dims}; choose one with --variable, or write NetCDF"
            )
    return widest


def _keys(layout: Contents) -> dict[str, np.ndarray]:
    """The columns that place a row, under names that `read_table` knows, with their labels."""
    variable, space, keys = _widest(layout), _space_names(layout), {}
    batch = variable.dims[: -len(space)]
    members = iter(member_names(sum(not dim.endswith("time") or not _BATCH.fullmatch(dim) for dim in batch)))
    names = [dim if dim.endswith("time") and _BATCH.fullmatch(dim) else next(members) for dim in batch]
    for name, dim, size in zip([*names, *space], variable.dims, variable.values.shape, strict=True):
        labels = np.asarray(layout.coords[dim].values) if dim in layout.coords else np.arange(size)
        is_key = labels.dtype.kind in "fiuM" and np.isfinite(labels).all() and len(np.unique(labels)) == size
        if dim == "time" and not is_key:
            raise ValueError("the times of a table must be different numbers or dates")
        keys[name] = labels if is_key else np.arange(size)
        if is_key and labels.dtype.kind == "M":
            keys[name] = format_dates(labels) if name.endswith("time") else np.arange(size)
    return keys


def fits_a_table(layout: Contents, name: str, others: list[str]) -> bool:
    """Whether a column of this name reads back beside the others, and a spreadsheet takes it as text."""
    if _FORMULA.match(name) or is_number(name):
        return False
    names, keys = [name, *others], list(_keys(layout))
    header = [*keys, *names, f"{name}_std"]
    for delimiter, mark in ((",", ""), ("\t", ""), (" ", "# ")):
        text = io.StringIO()
        text.write(mark)
        csv.writer(text, delimiter=delimiter).writerows([header, [1] * len(header)])
        try:
            with warnings.catch_warnings(action="ignore"):
                sheet = content_lines(text.getvalue())
                found = _value_columns(likely := likely_header(sheet), Wanted()) or []
                if len(set(map(column_key, found))) != len(names) or name in keys:
                    return False
                _read_columns(split_table(sheet, found, likely), found, Wanted())
        except ValueError:
            return False
    return True


@contextlib.contextmanager
def write_table(path: Path, layout: Contents) -> Iterator[dict[str, Any]]:
    arrays, keys = in_memory(layout), _keys(layout)
    yield arrays
    shape, suffix = tuple(map(len, keys.values())), path.suffix.lower()
    columns = {
        name: np.broadcast_to(labels.reshape(-1, *[1] * (len(shape) - 1 - axis)), shape)
        for axis, (name, labels) in enumerate(keys.items())
    }
    dims = _widest(layout).dims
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
