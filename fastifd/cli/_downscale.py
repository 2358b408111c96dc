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
from .._labels.fields import Field, Members
from .._linear.engine.sampling import MOST_MEMBERS
from .._runtime.compiling import announce_compiling
from .._runtime.progress import reporter
from ..downscaling import DownscalingPrior
from ..downscaling._maps.sources import Source, labelled_source
from ..downscaling._runs.batches import Work, on_block
from ..downscaling._runs.picture import picture
from ..downscaling._runs.plan import Options, VariablePlan, grid_and_ratios, make_plan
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


def _member(source: Path, field: Field, index: tuple[int, ...]) -> np.ndarray:
    return formats.read_members(source, field, tuple(slice(i, i + 1) for i in index)).reshape(field.shape)


def _source(path: Path, field: Field) -> Source:
    return labelled_source(field, functools.partial(_member, path, field))


def _finer_maps(stack: contextlib.ExitStack, words: Sequence[str] | None, data: Field) -> list[Source]:
    """All that lies on the grid of each file, masks included."""
    sources = []
    for path, name in map(_files.file_and_name, words or ()):
        wanted = Wanted(variable=name, ndim=len(data.axes), gaps=True)
        fields = stack.enter_context(formats.open_fields(path, wanted))
        with formats.blamed_on(path):
            fields = [*fields, *masks_beside(fields[0])]
        for source in (_source(path, field) for field in fields):
            # Axes without labels lie as the data's do.
            is_bare = source.name == BARE_NAME and not any(axis.read_as for axis in source.axes)
            sources.append(source._replace(name=path.name, variable=None) if is_bare else source)
    return sources


def _write(
    output: Output, path: Path, field: Field, plan: VariablePlan, threads: int, count: int, seed: int
) -> None:
    """`count` and `seed` are those of the samples."""
    total, refiner = math.prod(field.batch_shape), plan.refiner
    estimate = functools.partial(refiner.estimate, progress=None if total == 1 else False)
    sample = functools.partial(refiner.sample, count=count, seed=seed)

    def results(work: Work, block: np.ndarray, members: Members) -> np.ndarray:
        fine = on_block(field.batch_shape, plan.check, work, threads, block.squeeze(len(members)), members)
        return np.expand_dims(fine, 1 + len(members))  # a file's fields have an axis for their one component

    with reporter(None if total > 1 else False, total, "fields", "downscaling") as report:
        for members in output.blocks(field):
            block = formats.read_members(path, field, members)
            mean, std = results(estimate, block, members)
            output.write("mean", field, members, mean)
            output.write("std", field, members, std)
            if count:
                output.write("samples", field, (slice(None), *members), results(sample, block, members))
            report(math.prod(block.shape[: len(members)]))


def _plans(arguments: argparse.Namespace, fields: Sequence[Field], options: Options) -> list[VariablePlan]:
    plans = []
    with contextlib.ExitStack() as stack:
        maps = [
            _finer_maps(stack, words, fields[0]) for words in (arguments.guide, arguments.examples) if fields
        ]
        for field in fields:
            print(f"data:  {_files.describe_data(field)}", flush=True)
            plans.append(make_plan(_source(arguments.file, field), len(fields) == 1, options, *maps))
            print("\n".join(plans[-1].describe()), flush=True)
    return plans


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
        plans = _plans(arguments, fields, options)
        attrs = _files.attributes("downscale", arguments, "; ".join(repr(plan.scheme) for plan in plans))
        output = Output(arguments.output, all_fields, fine, std="batch", samples=count)
        with output.open(attrs, arguments.force):
            for number, (field, plan) in enumerate(zip(fields, plans, strict=True)):
                _write(output, path, field, plan, options.threads, count, seed + (number << 64))
        if arguments.save_prior:
            by_name = {field.name: plan.prior for field, plan in zip(fields, plans, strict=True)}
            DownscalingPrior(by_name).save(arguments.save_prior)
            written.append(arguments.save_prior)
        if arguments.plot:
            is_map = any(axis.read_as for axis in fields[0].axes)
            figure = picture(plans[0], _source(path, fields[0]), is_map, options.threads)
            _pictures.save(figure, arguments.plot)
            written.append(arguments.plot)
    what = (f"mean, std and {count} samples " if count else "mean and std ") if plans else ""
    print(f"wrote {' and '.join(map(str, written))}: {what}on {'x'.join(map(str, fine))} cells")
