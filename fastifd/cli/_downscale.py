"""fastifd downscale: a file's fields on finer cells, with no model to choose."""

import argparse
import functools
import math
from pathlib import Path
from typing import Any

import numpy as np

from .._formats import formats
from .._formats.field import Field, Members
from .._formats.output import Output, check_paths, create_output
from .._runtime.compiling import announce_compiling
from .._runtime.progress import reporter
from ..downscaling._picture import picture
from ..downscaling._plan import Options, Plan, check_block, checked_options, grid_and_ratios, make_plan
from . import _files, _options, _pictures


def register(commands: Any) -> None:
    parser = _options.new_command(commands, "downscale", "estimate a file's fields on finer cells", run)
    add = parser.add_argument
    add("--factor", type=_options.cells, required=True, metavar="N", help="as 4, or 4x2 with X first")
    _files.add_file_options(parser, default_length="one per cell")
    add("--plot", type=Path, metavar="FILE", help="draw the first field, its error bars and a sample")
    _options.add_boundary(parser, default="periodic around the globe, else open")
    add("--noise-variance", type=float, default=0.0, metavar="X", help="of the data (default 0)")
    add("--minimum", type=float, metavar="X", help="a bound that the field keeps, such as 0 for rain")
    add("--fill", action="store_true", help="estimate the missing cells too")
    _options.add_threads(parser)


def _read(source: Path, field: Field, members: Members) -> np.ndarray:
    """(*members, *cells)."""
    with formats.blamed_on(source):
        block = field.read(members)
        field.require_finite(block, members, allow_gaps=True)
    return block.squeeze(len(members))


def _member(source: Path, field: Field, index: tuple[int, ...]) -> np.ndarray:
    return _read(source, field, tuple(slice(i, i + 1) for i in index)).reshape(field.shape)


def _place(field: Field, index: tuple[int, ...]) -> str:
    with_component = (*index[: len(field.batch)], 0, *index[len(field.batch) :])
    return f"{field.structure.describe(with_component, list(field.sizes))} in {field.names[0]}"


def _plan(source: Path, field: Field, options: Options) -> Plan:
    print(f"data:  {_files.describe_data(field)}", flush=True)
    read, place = functools.partial(_member, source, field), functools.partial(_place, field)
    plan = make_plan(field.axes, field.batch_shape, read, options, place)
    print(f"edges: {plan.describe_edges()}")
    print("prior: " + "\n       ".join(plan.describe_prior()), flush=True)
    return plan


def _write(output: Output, source: Path, field: Field, plan: Plan, options: Options) -> None:
    count, fine = math.prod(field.batch_shape), plan.refiner.fine.shape
    with reporter(None if count > 1 else False, count, "fields", "downscaling") as report:
        for members in output.blocks(field):
            block, corner = _read(source, field, members), [part.start for part in members]
            check_block(block, corner, len(fine), options, functools.partial(_place, field))
            fields = block.reshape(-1, *field.shape)
            results = plan.refiner.estimate(fields, options.threads, None if count == 1 else False)
            mean, std = results.reshape(2, *block.shape[: len(members)], 1, *fine)
            output.write(field, members, mean)
            output.write_std(field, members, std)
            report(len(fields))


def run(arguments: argparse.Namespace) -> None:
    source = arguments.file
    options = checked_options(
        arguments.factor,
        arguments.boundary,
        arguments.noise_variance,
        arguments.minimum,
        arguments.fill,
        arguments.threads,
        None,
    )
    paths = check_paths(source, arguments.output, True, arguments.force)
    if arguments.plot:
        _pictures.prepare(arguments.plot)
    request = _files.build_request(arguments, (), [arguments.factor, arguments.boundary])
    with announce_compiling(), formats.open_fields(source, request) as fields:
        grid, ratios = grid_and_ratios(fields[0].axes, options)
        fine = tuple(map(int, np.multiply(grid.shape, ratios)))
        _files.print_grid(grid, fields[0])
        estimated = _files.fields_to_estimate(fields, must_plot=bool(arguments.plot))
        plans = [_plan(source, field, options) for field in estimated]
        attrs = _files.attributes(
            "downscale", arguments, "; ".join(repr(plan.refiner.scheme) for plan in plans)
        )
        with create_output(
            arguments.output, fields, fine, std="batch", attrs=attrs, force=arguments.force
        ) as output:
            for field, plan in zip(estimated, plans, strict=True):
                _write(output, source, field, plan, options)
        if arguments.plot:
            _pictures.save(_figure(source, fields[0], plans[0], options.threads), arguments.plot)
            paths.append(arguments.plot)
    what = "mean and std " if plans else ""
    print(f"wrote {' and '.join(map(str, paths))}: {what}on {'x'.join(map(str, fine))} cells")


def _figure(source: Path, field: Field, plan: Plan, threads: int) -> Any:
    name = field.names[0]
    units = str(field.contents.variables[name].attrs.get("units", ""))
    is_map = any(axis.read_as for axis in field.axes)
    return picture(plan, _member(source, field, (0,) * len(field.batch)), name, units, is_map, threads)
