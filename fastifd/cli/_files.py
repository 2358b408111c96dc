"""What the commands that read a user's file share: their options, and saying how it was read."""

import argparse
import datetime
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._inputs import checks
from .._labels.cf.links import measure_names
from .._labels.cf.meanings import Kind, kind_of
from .._labels.coordinates.axis_roles import SPACE
from .._labels.dimensions.structure import Wanted
from .._labels.fields import Field
from .._runtime.files import check_folder_of, refuse_existing
from .._version import __version__
from ..grid import Grid
from . import _options


def add_file_options(parser: argparse.ArgumentParser, default_length: str) -> None:
    add = parser.add_argument
    add(
        "file",
        type=Path,
        metavar="FILE",
        help=".npy, .npz, NetCDF, Zarr, GeoTIFF, an ESRI ASCII grid or a text table",
    )
    add(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="OUT",
        help="ends in .npy, .npz, .nc, .zarr, .tif, .csv, .tsv, .txt or .dat",
    )
    add("--force", action="store_true", help="replace OUT, and any other output, if it exists")
    add(
        "--length",
        type=_options.numbers,
        metavar="L",
        help=f"of the box, if FILE has no positions (default {default_length})",
    )
    add("--dimensions", type=int, choices=(1, 2, 3), help="of the grid, if FILE leaves that open")
    add("--variable", metavar="NAME", help="the one to read, if FILE has several; GROUP/NAME in a group")
    add(
        "--positions",
        choices=("centres", "centers", "edges"),
        metavar="{centres,edges}",
        help="what FILE's coordinates are, unless they have bounds (default: centres, but left edges for "
        "a plain x that starts at 0 or at -length/2)",
    )


def wanted_by(arguments: argparse.Namespace, per_axis: Sequence[Any]) -> Wanted:
    """What the options of `add_file_options` ask for. Any option with a value per axis counts the axes."""
    lengths = arguments.length and tuple(checks.positive(value, "--length") for value in arguments.length)
    counts = [len(values) for values in (lengths, *per_axis) if values and 1 < len(values) <= 3]
    ndim = arguments.dimensions or max(counts, default=None)
    return Wanted(
        ndim=ndim,
        lengths=lengths,
        positions=arguments.positions,
        variable=arguments.variable,
        gaps=True,
    )


def file_and_name(word: str) -> tuple[Path, str | None]:
    """FILE, or FILE:NAME."""
    file, _, name = (word, "", "") if Path(word).exists() or ":" not in word else word.rpartition(":")
    return Path(file), name or None


def check_extra_output(path: Path, what: str, others: Sequence[Path], force: bool) -> None:
    check_folder_of(path)
    if path.resolve() in [other.resolve() for other in others] or path.is_dir():
        raise ValueError(f"cannot save {what} as {path}, which is a folder or in use; choose another name")
    refuse_existing(path, force)


def print_grid(arguments: argparse.Namespace, grid: Grid, field: Field, degrees_as: str = "degrees") -> None:
    print(f"grid:  {grid} ({_describe_lengths(field, '--length' if arguments.length else 'the file')})")
    for note in _notes_on_axes(field, degrees_as):
        print(f"       {note}")


def _describe_lengths(field: Field, source: str) -> str:
    """Where the box's lengths came from. `source` is that of any that were stated."""
    notes = []
    for axis in field.axes:
        if axis.read_as == "bounds":
            notes.append(f"length from the bounds of {axis.name}")
        elif axis.read_as and axis.cells > 1:
            notes.append(f"length from {axis.name}, read as cell {axis.read_as}")
        elif field.wanted.lengths:
            notes.append(f"length from {source}")
        else:
            notes.append("the default length; set it with --length")
    return "; ".join(dict.fromkeys(notes))


def _notes_on_axes(field: Field, degrees_as: str) -> list[str]:
    """What a user should know about how the axes were read."""
    notes, labels = [], [str(axis.label) for axis in field.axes]
    if len(labels) > 1 and labels != list(SPACE[: len(labels)]):
        notes.append(f"its axes are {', '.join(labels)}, in this order")
    if any(axis.angle for axis in field.axes):
        notes.append(f"longitude and latitude are taken as a flat rectangle, in {degrees_as}")
    for axis in field.axes:
        if axis.repeats_end:
            notes.append(f"{axis.name} repeats its first point after 360 degrees; that cell counts once")
        if axis.touches_pole:
            notes.append(f"a row of {axis.name} at a pole counts as a whole cell; finer rows end at the pole")
    return notes


def describe_data(field: Field) -> str:
    names = field.wanted.components if len(field.wanted.components) > 1 else field.arrays
    batch = ", ".join(f"{dim}: {field.structure.sizes[dim]}" for dim in field.batch)
    totals = ", totals per cell" * field.is_total
    return f"{', '.join(names)} in {field.dtype}{totals}" + f", batch ({batch})" * bool(batch)


def fields_to_estimate(fields: Sequence[Field], must_plot: bool) -> list[Field]:
    """There are none if the file holds only flags or the like. Say what becomes of those."""
    contents, space = fields[0].contents, set(fields[0].structure.space)
    measures = measure_names(contents.every)
    for name in fields[0].carried:
        if space & set((variable := contents.variables[name]).dims):
            kind = kind_of(name, variable, measures)
            print(f"also:  {name} is {(Kind.CODE if kind is Kind.FIELD else kind).value}, with no error bars")
    if must_plot and not fields[0].is_field:
        raise ValueError(f"{fields[0].name} is no field, and has no error bars to draw; leave out --plot")
    return [field for field in fields if field.is_field]


def _as_typed(value: Any) -> list[str]:
    if isinstance(value, list):
        return [word for each in value for word in _as_typed(each)]
    return [",".join(map(str, value)) if isinstance(value, tuple) else str(value)]


def attributes(
    command: str, arguments: argparse.Namespace, scheme: str, repeated: Sequence[str] = ()
) -> dict[str, str]:
    """Those that say how an output was made: its scheme, and a line for its history.

    The `repeated` flags are given anew for each of their values.
    """
    words = ["fastifd", command, str(arguments.file)]
    for name, value in vars(arguments).items():
        if name not in ("run", "file", "force", "threads") and value is not None and value is not False:
            for one in value if name in repeated else [value]:
                words += [_options.flag(name), *([] if one is True else _as_typed(one))]
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    return {"fastifd_scheme": scheme, "history": f"{now}: {shlex.join(words)} (fastifd {__version__})"}
