"""The flags of `forecast` and `reconstruct`, and their one way from a file to a file."""

import argparse
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Any, Protocol

import numpy as np

from ..._formats.output import Block, Output, Std, check_paths
from ..._inputs import checks
from ..._labels.dimensions.structure import Wanted
from ..._labels.fields import Field
from ...grid import Grid, for_each_axis, refinement
from .. import _files, _models, _options
from . import flows, linear


class _Forecaster(Protocol):
    """What differs between the families of models."""

    def __init__(self, arguments: argparse.Namespace, model: Any, times: np.ndarray) -> None: ...

    def open(self, wanted: Wanted) -> AbstractContextManager[list[Field]]: ...

    def prepare(self, fields: Sequence[Field], grid: Grid, shape: tuple[int, ...]) -> tuple[str, Std]:
        """Print what is assumed. Return the scheme, and the kind of error bars on `shape` cells."""

    def results(self, field: Field, output: Output) -> Iterator[Block]: ...


_FAMILIES: dict[_models.Family, type[_Forecaster]] = {"linear": linear.Linear, "flow": flows.Flow}


def register(commands: Any) -> None:
    forecast = _options.new_command(commands, "forecast", "forecast the cell averages in a file", run)
    _add_times(forecast, "one time or several, counted from the data", required=True)
    forecast.set_defaults(cells=None, factor=None)
    reconstruct = _options.new_command(commands, "reconstruct", "estimate the field on a finer grid", run)
    add = reconstruct.add_mutually_exclusive_group(required=True).add_argument
    add("--factor", type=_options.cells, metavar="N", help="split each cell so often: 4, or 4x2 with X first")
    add("--cells", type=_options.cells, metavar="N", help="or give the result's cells, as 512 or 64x96")
    _add_times(reconstruct, "one time or several, counted from the data (default 0)", required=False)
    for parser in (forecast, reconstruct):
        _files.add_file_options(parser, default_length="2π")
        parser.add_argument("--std", action="store_true", help="add the posterior standard deviation")
        parser.add_argument(
            "--noise-variance",
            type=_options.numbers,
            default=(0.0,),
            metavar="X",
            help="of the data: one number, or one per component as in 0.1,2 (default 0)",
        )
        _options.add_boundary(parser)
        parser.add_argument(
            "--mean",
            type=_mean,
            default=0.0,
            metavar="X",
            help="of the prior: a number, one per component, or unknown (default 0)",
        )
        _options.add_threads(parser)
        _models.add_options(parser, _FAMILIES)
        flows.add_options(parser)


def _add_times(parser: argparse.ArgumentParser, text: str, required: bool) -> None:
    parser.add_argument(
        "--time",
        "--times",
        type=_options.numbers,
        nargs="+",
        action="extend",
        metavar="T",
        help=text,
        required=required,
    )


def _mean(text: str) -> Any:
    """unknown, 290, or 290,0,0."""
    return text if text == "unknown" else _options.one_or_several(_options.numbers(text))


def _result_shape(arguments: argparse.Namespace, grid: Grid) -> tuple[int, ...]:
    if arguments.factor:
        factors = for_each_axis(arguments.factor, grid.ndim, "--factor")
        return tuple(
            n * checks.integer(factor, "--factor", 1) for n, factor in zip(grid.shape, factors, strict=True)
        )
    onto = grid.with_shape(for_each_axis(arguments.cells or grid.shape, grid.ndim, "--cells"))
    refinement(grid, onto, "--cells")
    return onto.shape


def run(arguments: argparse.Namespace) -> None:
    times = checks.times(np.concatenate(arguments.time or [(0.0,)]), "--time")[0]
    when = f"{len(times)} times" if len(times) > 1 else f"t = {times[0]:g}"
    times = times if len(times) > 1 else times.reshape(())
    forecaster = _FAMILIES[_models.MODELS[arguments.model].family](arguments, _models.build(arguments), times)
    per_axis = [
        getattr(arguments, name) for name in ("cells", "factor", "velocity", "correlation_length", "boundary")
    ]
    wanted = _files.wanted_by(arguments, per_axis)._replace(finer=arguments.cells)
    paths = check_paths(arguments.file, arguments.output, arguments.std, arguments.force)

    with forecaster.open(wanted) as fields:
        grid = Grid(fields[0].shape, fields[0].lengths, arguments.boundary or "periodic")
        shape = _result_shape(arguments, grid)
        scheme, std = forecaster.prepare(fields, grid, shape)
        command = "reconstruct" if arguments.cells or arguments.factor else "forecast"
        output = Output(arguments.output, fields, shape, times, std)
        with output.open(_files.attributes(command, arguments, scheme), arguments.force):
            for field in fields:
                for part, where, values in forecaster.results(field, output):
                    output.write(part, field, where, values)
    print(f"wrote {' and '.join(map(str, paths))}: {when}, on {'x'.join(map(str, shape))} cells")
