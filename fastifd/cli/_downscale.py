"""fastifd downscale: a file's fields on finer cells, with no model to choose."""

import argparse
import contextlib
import functools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._formats import formats
from .._formats.choosing import masks_beside
from .._formats.conventions import BARE_NAME
from .._formats.output import Output, check_paths
from .._inputs import checks
from .._labels.dimensions.structure import Wanted
from .._labels.fields import Field
from .._linear.engine.sampling import MOST_MEMBERS
from .._runtime.compiling import announce_compiling
from .._runtime.progress import reporter
from ..downscaling import Downscaled, DownscalingPrior, downscale
from ..downscaling._maps.sources import Input, Source, from_file
from ..downscaling._runs.plan import Options, grid_and_ratios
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
    add("--maximum", type=float, metavar="X", help="the same from above, such as 100 for sea ice")
    add("--weights", choices=["area"], help="conserve averages on the sphere, or by the file's cell areas")
    maps: dict[str, Any] = {"action": "extend", "nargs": "+", "metavar": "FILE"}
    add("--guide", **maps, help="finer maps of other quantities, such as terrain; FILE:NAME picks a variable")
    add("--examples", **maps, help="finer maps of the same quantity, at other times")
    add("--prior", type=Path, metavar="FILE", help="use a saved prior with its guides, and fit none")
    add("--save-prior", type=Path, metavar="FILE", help="keep all that was fitted, as .npz")
    add("--members", type=int, metavar="N", help="write so many samples too")
    add("--seed", type=int, metavar="N", help="of the samples (default 0)")
    add("--fill", action="store_true", help="estimate the missing cells too")
    _options.add_threads(parser)


def _input(path: Path, field: Field) -> Input:
    return from_file(field, functools.partial(formats.read_members, path, field))


def _finer_maps(stack: contextlib.ExitStack, words: Sequence[str] | None, data: Field) -> list[Source]:
    """All that lies on the grid of each file, masks included."""
    sources = []
    for path, name in map(_files.file_and_name, words or ()):
        wanted = Wanted(variable=name, ndim=len(data.axes), gaps=True)
        fields = stack.enter_context(formats.open_fields(path, wanted))
        with formats.blamed_on(path):
            fields = [*fields, *masks_beside(fields[0])]
        for source in (_input(path, field).source for field in fields):
            # Axes without labels lie as the data's do.
            is_bare = source.name == BARE_NAME and not any(axis.read_as for axis in source.axes)
            sources.append(source._replace(name=path.name, variable=None) if is_bare else source)
    return sources


def _downscaled(
    arguments: argparse.Namespace, fields: Sequence[Field], stated: dict[str, Any]
) -> Downscaled[Any]:
    for field in fields:
        print(f"data:  {_files.describe_data(field)}", flush=True)
    with contextlib.ExitStack() as stack:
        guides, examples = (
            _finer_maps(stack, words, fields[0]) or None for words in (arguments.guide, arguments.examples)
        )
        data: Any = [_input(arguments.file, field) for field in fields]
        result = downscale(data, guides=guides, examples=examples, **stated)
    print(result, flush=True)
    return result


def _write(output: Output, field: Field, result: Downscaled[Any], samples: Any) -> None:
    total, one_component = math.prod(field.batch_shape), (..., None, *[slice(None)] * len(field.axes))
    with reporter(None if total > 1 else False, total, "fields", "downscaling") as report:
        for members in output.blocks(field):
            output.write("mean", field, members, result.mean[field.name](members)[one_component])
            output.write("std", field, members, result.std[field.name](members)[one_component])
            if samples:
                output.write(
                    "samples", field, (slice(None), *members), samples[field.name](members)[one_component]
                )
            report(math.prod(some.stop - some.start for some in members))


def run(arguments: argparse.Namespace) -> None:
    path, stated = arguments.file, {name: getattr(arguments, name, None) for name in Options._fields}
    options = Options(**stated).checked(has_maps=bool(arguments.guide or arguments.examples))
    count = checks.integer(arguments.members or 0, "--members", 0, MOST_MEMBERS)
    seed = checks.seed(arguments.seed or 0, "--seed")
    written = check_paths(path, arguments.output, True, arguments.force, has_samples=count > 0)
    maps = [_files.file_and_name(word)[0] for word in (*(arguments.guide or ()), *(arguments.examples or ()))]
    in_use = [path, *maps, *written]
    if arguments.save_prior:
        _files.check_extra_output(arguments.save_prior, "the prior", in_use, arguments.force)
        in_use.append(arguments.save_prior)
    if arguments.plot:
        _pictures.prepare(arguments.plot)
        _files.check_extra_output(arguments.plot, "the picture", in_use, arguments.force)
    wanted = _files.wanted_by(arguments, [arguments.factor, arguments.boundary])
    with announce_compiling(), formats.open_fields(path, wanted) as all_fields:
        grid, ratios = grid_and_ratios(all_fields[0].axes, options)
        fine = tuple(map(int, np.multiply(grid.shape, ratios)))
        _files.print_grid(arguments, grid, all_fields[0])
        fields = _files.fields_to_estimate(all_fields, must_plot=bool(arguments.plot))
        result = _downscaled(arguments, fields, stated | {"prior": options.prior}) if fields else None
        schemes = [] if result is None else result.scheme.values() if fields[1:] else [result.scheme]
        attrs = _files.attributes("downscale", arguments, "; ".join(map(repr, schemes)))
        output = Output(arguments.output, all_fields, fine, std="batch", samples=count)
        with output.open(attrs, arguments.force):
            if result is not None:  # or else the file holds only flags or the like
                samples = result.sample(count, seed) if count else None
                for field in fields:
                    _write(output, field, result, samples)
        if arguments.save_prior:
            (result.prior if result else DownscalingPrior({})).save(arguments.save_prior)
            written.append(arguments.save_prior)
        if arguments.plot and result is not None:
            _pictures.save(result.plot(), arguments.plot)
            written.append(arguments.plot)
    what = (f"mean, std and {count} samples " if count else "mean and std ") if fields else ""
    print(f"wrote {' and '.join(map(str, written))}: {what}on {'x'.join(map(str, fine))} cells")
