"""What the commands that read a user's file share: their options, and saying how it was read."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._formats.contents import Request
from .._formats.field import Field
from .._inputs import checks
from .._labels.roles import SPACE
from ..grid import Grid
from . import _options


def add_file_options(parser: argparse.ArgumentParser, default_length: str) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help=".npy, .npz, NetCDF, Zarr or a text table")
    add(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="OUT",
        help="ends in .npy, .npz, .nc, .zarr, .csv, .tsv, .txt or .dat",
    )
    add("--force", action="store_true", help="replace OUT if it exists")
    add(
        "--length",
        type=_options.numbers,
        metavar="L",
        help=f"of the box, if FILE has no positions (default {default_length})",
    )
    add("--dimensions", type=int, choices=(1, 2, 3), help="of the grid, if FILE leaves that open")
    add("--variable", metavar="NAME", help="the one to read, if FILE has several")
    add(
        "--positions",
        choices=("centres", "centers", "edges"),
        metavar="{centres,edges}",
        help="what FILE's coordinates are, unless they have bounds (default: centres, but left edges for "
        "a plain x that starts at 0 or at -length/2)",
    )


def build_request(
    arguments: argparse.Namespace, components: tuple[str, ...], per_axis: Sequence[Any]
) -> Request:
    """What the options of `add_file_options` ask for. Any option with a value per axis counts the axes."""
    lengths = arguments.length and tuple(checks.positive(value, "--length") for value in arguments.length)
    counts = [len(values) for values in (lengths, *per_axis) if values and 1 < len(values) <= 3]
    ndim = arguments.dimensions or max(counts, default=None)
    return Request(
        components, arguments.variable, ndim, lengths=lengths, positions=arguments.positions, gaps=True
    )


def print_grid(grid: Grid, field: Field) -> None:
    print(f"grid:  {grid} ({_describe_lengths(field)})")
    for note in _notes_on_axes(field):
        print(f"       {note}")


def _describe_lengths(field: Field) -> str:
    """Where the box's lengths came from."""
    notes = []
    for axis in field.axes:
        if axis.read_as == "bounds":
            notes.append(f"length from the bounds of {axis.name}")
        elif axis.read_as and axis.cells > 1:
            notes.append(f"length from {axis.name}, read as cell {axis.read_as}")
        elif field.length_source:
            notes.append(f"length from {field.length_source}")
        else:
            notes.append("the default length; set it with --length")
    return "; ".join(dict.fromkeys(notes))


def _notes_on_axes(field: Field) -> list[str]:
    """What a user should know about how the axes were read."""
    notes, labels = [], [str(axis.label) for axis in field.axes]
    if len(labels) > 1 and labels != list(SPACE[: len(labels)]):
        notes.append(f"its axes are {', '.join(labels)}, in this order")
    if any(axis.angle for axis in field.axes):
        notes.append("longitude and latitude are taken as a flat rectangle, in degrees")
    for axis in field.axes:
        if axis.repeats_end:
            notes.append(f"{axis.name} repeats its first point after 360 degrees; that cell counts once")
        if axis.touches_pole:
            notes.append(f"a row of {axis.name} at a pole counts as a whole cell; finer rows end at the pole")
    return notes


def describe_data(field: Field) -> str:
    names = field.components if len(field.components) > 1 else field.names
    batch = ", ".join(f"{dim}: {field.sizes[dim]}" for dim in field.batch)
    return f"{', '.join(names)} in {field.dtype}" + f", batch ({batch})" * bool(batch)
