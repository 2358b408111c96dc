"""fastifd forecast and fastifd reconstruct: users' own files."""

import argparse
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._formats import formats
from ..._formats.output import Output, Std, check_paths
from ..._inputs import checks
from ..._labels.fields import Field, Members
from ..._runtime.warning import warn
from ...grid import Grid
from ...posterior import Posterior
from ...schemes import IFD
from ...schemes.base import tables_of
from .. import _files, _options
from . import flows as _transfer_flows

_SCAN_NUMBERS = 2**21


class _Job(NamedTuple):
    scheme: IFD
    onto: Grid
    times: np.ndarray  # with no axis or one
    threads: int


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
        _options.add_boundary(parser)
        parser.add_argument(
            "--mean",
            type=_mean,
            default=0.0,
            metavar="X",
            help="of the prior: a number, one per component, or unknown (default 0)",
        )
        _options.add_threads(parser)
        _options.add_model(parser, more=_transfer_flows.MODELS)
        _transfer_flows.add_options(parser)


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


def _report(
    arguments: argparse.Namespace, scheme: IFD, fields: list[Field], noise: tuple[float, ...]
) -> None:
    print(f"model: {scheme.model!r}")
    _files.print_grid(arguments, scheme.grid, fields[0])
    edges = ", ".join(
        dict.fromkeys(scheme.grid.boundaries) if scheme.grid.is_periodic else scheme.grid.boundaries
    )
    mean = (
        scheme.mean
        if isinstance(scheme.mean, str)
        else ", ".join(f"{value:g}" for value in np.ravel(scheme.mean))
    )
    print(f"prior: {edges}, mean {mean} (set with --boundary and --mean)")
    variances = ", ".join(f"{variance:g}" for variance in noise)
    for field in fields:
        print(f"data:  {_files.describe_data(field)}, noise variance {variances}", flush=True)
    if scheme.truncation_error:
        print(f"IFD's alias sums are cut, with a relative error below {scheme.truncation_error:.1g}")


def _shared_gaps(source: Path, field: Field) -> np.ndarray | None:
    """The missing cells, [component, *cells], if all members have the same."""
    first = None
    with formats.blamed_on(source):
        for members in field.blocks(_SCAN_NUMBERS // (field.component_count * math.prod(field.shape))):
            missing = np.isnan(field.read(members)).reshape(-1, field.component_count, *field.shape)
            first = missing[0] if first is None else first
            if (missing != first).any():
                return None
    return first


def _write_block(
    output: Output,
    field: Field,
    members: Members,
    data: np.ndarray,
    job: _Job,
    span: tuple[slice, ...],
    has_own_std: bool,
) -> bool:
    """Whether the block has gaps."""
    scheme, onto, times, threads = job.scheme, job.onto, job.times[span], job.threads
    missing = np.isnan(data)
    has_gaps = bool(missing.any())
    if not has_gaps and not has_own_std:
        output.write("mean", field, (*span, *members), scheme.reconstruct(data, onto, times, threads=threads))
        return False
    if missing.all(axis=tuple(range(len(members), data.ndim))).any():
        warn(f"a field of {', '.join(field.arrays)} has no values at all, so its result is the prior")
    posterior = scheme.posterior(data, threads=threads)
    mean = posterior.mean(times, onto)
    output.write("mean", field, (*span, *members), mean)
    if has_own_std:
        std = posterior.std(times, onto)
        lacking = range(times.ndim, times.ndim + mean.ndim - std.ndim)
        output.write(
            "std", field, (*span, *members), np.broadcast_to(np.expand_dims(std, tuple(lacking)), mean.shape)
        )
    return has_gaps


def _write(output: Output, source: Path, field: Field, job: _Job, std: Std, gaps: np.ndarray | None) -> None:
    if std == "shared" and gaps is not None:  # the error bars depend on the gaps, and not on the values
        posterior = Posterior(tables_of(job.scheme).assumed, np.where(gaps, np.nan, 0.0), threads=job.threads)
        for span in output.spans():
            output.write("std", field, span, posterior.std(job.times[span], job.onto))
    has_gaps = False
    for span, members in ((span, members) for span in output.spans() for members in output.blocks(field)):
        data = formats.read_members(source, field, members)
        has_gaps |= _write_block(output, field, members, data, job, span, std == "batch")
    if has_gaps:
        print(f"gaps:  {', '.join(field.arrays)} had missing values, which are estimated from the others")


def run(arguments: argparse.Namespace) -> None:
    times = checks.times(np.concatenate(arguments.time or [(0.0,)]), "--time")[0]
    when = f"{len(times)} times" if len(times) > 1 else f"t = {times[0]:g}"
    transfer = _transfer_flows.run if arguments.model in _transfer_flows.MODELS else _run_linear
    paths, onto = transfer(arguments, times if len(times) > 1 else times.reshape(()))
    print(f"wrote {' and '.join(map(str, paths))}: {when}, on {'x'.join(map(str, onto.shape))} cells")


def _run_linear(arguments: argparse.Namespace, times: np.ndarray) -> tuple[list[Path], Grid]:
    _options.refuse_unused(arguments, {"gamma", "bottom", "scheme"})
    model, noise = _options.build_model(arguments), arguments.noise_variance
    threads = checks.thread_count(arguments.threads)
    per_axis = arguments.cells, arguments.velocity, arguments.correlation_length, arguments.boundary
    request = _files.build_request(arguments, model.components, per_axis)._replace(finer=arguments.cells)
    paths = check_paths(arguments.file, arguments.output, arguments.std, arguments.force)

    with formats.open_fields(arguments.file, request) as fields:
        grid, onto = _files.grids(arguments, fields[0])
        scheme = IFD(
            model,
            grid,
            noise_variance=_options.one_or_several(noise),
            tolerance=arguments.tolerance,
            mean=arguments.mean,
        )
        _report(arguments, scheme, fields, noise)
        gaps = [_shared_gaps(arguments.file, field) if arguments.std else None for field in fields]
        std: Std = None if not arguments.std else "batch" if any(some is None for some in gaps) else "shared"
        output = Output(arguments.output, fields, onto.shape, times, std)
        attrs = _files.attributes(_files.transfer_name(arguments), arguments, repr(scheme))
        with output.open(attrs, arguments.force):
            for field, missing in zip(fields, gaps, strict=True):
                _write(output, arguments.file, field, _Job(scheme, onto, times, threads), std, missing)
    return paths, onto
