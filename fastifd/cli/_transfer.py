"""fastifd forecast and fastifd reconstruct: users' own files."""

import argparse
from typing import Any

import numpy as np

from .._formats import formats
from .._formats.contents import Request
from .._formats.field import Field
from .._formats.output import Output, check_paths, create_output
from .._inputs import checks
from ..grid import Grid, for_each_axis, refinement
from ..schemes import IFD
from . import _files, _options


def register(commands: Any) -> None:
    forecast = _options.new_command(commands, "forecast", "forecast the cell averages in a file", run)
    _add_times(forecast, "one time or several, counted from the data", required=True)
    forecast.set_defaults(cells=None)
    reconstruct = _options.new_command(commands, "reconstruct", "estimate the field on a finer grid", run)
    reconstruct.add_argument(
        "--cells",
        type=_options.cells,
        required=True,
        metavar="N",
        help="of the result, as 512 or 64x96 with X first: a multiple of the data's",
    )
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
        _options.add_threads(parser)
        _options.add_model(parser)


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


def _request(arguments: argparse.Namespace, components: tuple[str, ...]) -> Request:
    """Any option with one value per axis says how many axes there are."""
    options = (arguments.length, arguments.cells, arguments.velocity)
    counts = [len(values) for values in options if values and 1 < len(values) <= 3]
    request = _files.build_request(arguments, components)
    return request._replace(ndim=request.ndim or max(counts, default=None), finer=arguments.cells)


def _report(scheme: IFD, fields: list[Field], noise: tuple[float, ...]) -> None:
    print(f"model: {scheme.model!r}")
    print(f"grid:  {scheme.grid} ({_files.describe_lengths(fields[0])})")
    for note in _files.notes_on_axes(fields[0]):
        print(f"       {note}")
    variances = ", ".join(f"{variance:g}" for variance in noise)
    for field in fields:
        print(f"data:  {_files.describe_data(field)}, noise variance {variances}", flush=True)
    if scheme.truncation_error:
        print(f"IFD's alias sums are cut, with a relative error below {scheme.truncation_error:.1g}")


def _fill(
    output: Output, field: Field, scheme: IFD, times: np.ndarray, onto: Grid, arguments: argparse.Namespace
) -> None:
    threads = checks.thread_count(arguments.threads)
    zeros = np.zeros((field.component_count, *field.shape))  # the error bars do not depend on the values
    posterior = scheme.posterior(zeros, threads=threads) if arguments.std else None
    for span in output.spans():
        if posterior is not None:
            output.write_std(field, (), posterior.std(times[span], onto), span)
        for members in output.blocks(field):
            with formats.blamed_on(arguments.file):
                data = field.read(members)
                field.require_finite(data, members)
            output.write(field, members, scheme.reconstruct(data, onto, times[span], threads=threads), span)


def run(arguments: argparse.Namespace) -> None:
    model, noise = _options.build_model(arguments), arguments.noise_variance
    checks.thread_count(arguments.threads)
    times = checks.times(np.concatenate(arguments.time or [(0.0,)]), "--time")[0]
    when = f"{len(times)} times" if len(times) > 1 else f"t = {times[0]:g}"
    times = times if len(times) > 1 else times.reshape(())
    request = _request(arguments, model.components)
    paths = check_paths(arguments.file, arguments.output, arguments.std, arguments.force)

    with formats.open_fields(arguments.file, request) as fields:
        grid = Grid(fields[0].shape, fields[0].lengths)
        onto = grid.with_shape(for_each_axis(arguments.cells or grid.shape, grid.ndim, "--cells"))
        refinement(grid, onto, "--cells")
        scheme = IFD(
            model, grid, noise_variance=noise if noise[1:] else noise[0], tolerance=arguments.tolerance
        )
        _report(scheme, fields, noise)
        with create_output(
            arguments.output,
            fields,
            onto.shape,
            times=times,
            std="shared" if arguments.std else None,
            attrs={"fastifd_scheme": repr(scheme)},
            force=arguments.force,
        ) as output:
            for field in fields:
                _fill(output, field, scheme, times, onto, arguments)
    print(f"wrote {' and '.join(map(str, paths))}: {when}, on {'x'.join(map(str, onto.shape))} cells")
