"""fastifd forecast and fastifd reconstruct: users' own files."""

import argparse
import math
from pathlib import Path
from typing import Any

import numpy as np

from .._formats import formats
from .._formats.contents import Request
from .._formats.field import Field
from .._formats.results import Result, std_path
from .._inputs import checks
from .._labels.axes import position_name
from .._labels.positions import Box, LengthMismatch, find_box
from ..grid import Grid, refinement
from ..schemes import IFD
from . import _options


def register(commands: Any) -> None:
    forecast = _options.new_command(commands, "forecast", "forecast the cell averages in a file", run)
    _add_times(forecast, "one time or several, counted from the data", required=True)
    forecast.set_defaults(cells=None)
    reconstruct = _options.new_command(commands, "reconstruct", "estimate the field on a finer grid", run)
    reconstruct.add_argument(
        "--cells", type=_options.cells, required=True, metavar="N",
        help="of the result, as 512 or 64x96: a multiple of the data's",
    )  # fmt: skip
    _add_times(reconstruct, "one time or several, counted from the data (default 0)", required=False)
    for parser in (forecast, reconstruct):
        add = parser.add_argument
        add("file", type=Path, metavar="FILE", help=".npy, .npz, NetCDF, Zarr or a text table")
        add("-o", "--output", type=Path, required=True, metavar="OUT",
            help="ends in .npy, .npz, .nc, .zarr, .csv, .tsv, .txt or .dat")  # fmt: skip
        add("--force", action="store_true", help="replace OUT if it exists")
        add("--std", action="store_true", help="add the posterior standard deviation")
        add("--noise-variance", type=_options.numbers, default=(0.0,), metavar="X",
            help="of the data: one number, or one per component as in 0.1,2 (default 0)")  # fmt: skip
        add("--length", type=_options.numbers, metavar="L", help="of the box, if FILE has no x (default 2π)")
        add("--dimensions", type=int, choices=(1, 2, 3), help="of the grid, if FILE leaves that open")
        add("--variable", metavar="NAME", help="the one that holds all components, if FILE has several")
        _options.add_threads(parser)
        _options.add_model(parser)


def _add_times(parser: argparse.ArgumentParser, text: str, required: bool) -> None:
    parser.add_argument("--time", "--times", type=_options.numbers, nargs="+", action="extend", metavar="T",
                        help=text, required=required)  # fmt: skip


def _per_axis(values: Any, ndim: int, name: str) -> tuple[Any, ...]:
    if len(values) not in (1, ndim):
        raise ValueError(f"{name} must be one number or one per axis ({ndim}), got {len(values)}")
    return tuple(values) * (ndim // len(values))


def _boxes(field: Field, lengths: tuple[float, ...] | None) -> tuple[list[Box], list[str]]:
    """The box along each axis, and what it was taken from."""
    ndim, origin = len(field.space), "--length"
    names = [position_name(dim, field.coords) for dim in field.space]
    stated = np.atleast_1d(field.contents.attrs.get("length", "none"))
    if lengths is None and not any(names) and stated.dtype.kind in "fiu":
        lengths, origin = tuple(checks.positive(value, "length") for value in stated.ravel()), "the file"
    boxes, notes = [], []
    for name, cells, length in zip(
        names, field.shape, _per_axis(lengths or [None], ndim, origin), strict=True
    ):
        try:
            box = find_box(field.coords[name].values, name, length) if name else Box(length or 2 * math.pi)
        except LengthMismatch as error:
            raise ValueError(f"{error}; leave out --length, or correct {name}") from None
        boxes.append(box)
        if name and cells > 1:
            notes.append(f"length from {name}, read as cell {'centres' if box.offset else 'left edges'}")
        else:
            notes.append(f"length from {origin}" if length else "the default length; set it with --length")
    return boxes, list(dict.fromkeys(notes))


def run(arguments: argparse.Namespace) -> None:
    source, path = arguments.file, arguments.output
    model, threads = _options.build_model(arguments), checks.thread_count(arguments.threads)
    times = checks.times(np.concatenate(arguments.time or [(0.0,)]), "--time")[0]
    lengths = arguments.length and tuple(checks.positive(value, "--length") for value in arguments.length)
    outputs = [path, *filter(None, [arguments.std and std_path(path)])]
    for output in outputs:
        formats.check_output(output, arguments.force)
    if path.resolve() in source.resolve().parents:
        raise ValueError(f"{source} lies inside {path}, and would be lost with it; choose another name")

    per_axis = [len(v) for v in (lengths, arguments.cells, arguments.velocity) if v and 1 < len(v) <= 3]
    request = Request(
        model.components, arguments.variable, arguments.dimensions or max(per_axis, default=None)
    )
    with formats.open_contents(source, request) as contents:
        with formats.blamed_on(source):
            field = Field(contents, request)
            boxes, notes = _boxes(field, lengths)
        grid = Grid(field.shape, tuple(box.length for box in boxes))
        onto = Grid(_per_axis(arguments.cells or grid.shape, grid.ndim, "--cells"), grid.lengths)
        refinement(grid, onto, "--cells")
        noise = arguments.noise_variance
        scheme = IFD(
            model, grid, noise_variance=noise if noise[1:] else noise[0], tolerance=arguments.tolerance
        )
        batch = ", ".join(f"{dim}: {field.sizes[dim]}" for dim in field.batch)
        print(f"model: {model!r}")
        print(f"grid:  {grid} ({'; '.join(notes)})")
        print(f"data:  {', '.join(model.components)} in {field.dtype}" + f", batch ({batch})" * bool(batch)
              + f", noise variance {', '.join(f'{v:g}' for v in noise)}", flush=True)  # fmt: skip
        if scheme.truncation_error:
            print(f"IFD's alias sums are cut, with a relative error below {scheme.truncation_error:.1g}")
        result = Result(field, boxes, scheme, times if times[1:].size else times.reshape(()), onto)
        result.write(source, path, std=arguments.std, force=arguments.force, threads=threads)
    when = f"{len(times)} times" if len(times) > 1 else f"t = {times[0]:g}"
    print(f"wrote {' and '.join(map(str, outputs))}: {when}, on {'x'.join(map(str, onto.shape))} cells")
