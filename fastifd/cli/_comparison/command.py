"""The flags of `compare`, and its one way from them to a report and a picture."""

import argparse
import functools
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._inputs import checks
from ..._runtime.memory import require_memory
from ...grid import Grid, for_each_axis, refinement
from .. import _cluster, _models, _options, _pictures
from . import laws, linear, problems
from .experiment import Experiment, Outcome


class _Family(NamedTuple):
    compare: Callable[[Experiment, argparse.Namespace], Outcome]
    truth_cells: Callable[[Any, Grid], tuple[int, ...]]  # by default, for a model and the data's grid
    steps: tuple[int, int]  # in one dimension, and in more
    members: int


_FAMILIES: dict[_models.Family, _Family] = {
    "linear": _Family(linear.compare, linear.truth_cells, (100, 10), 10_000),
    "law": _Family(laws.compare, laws.truth_cells, (40, 40), 32),
    "problem": _Family(problems.compare, problems.truth_cells, (5, 5), 32),
}


def register(commands: Any) -> None:
    parser = _options.new_command(commands, "compare", "measure the schemes' errors on simulated fields", run)
    add = parser.add_argument
    add(
        "--cells",
        type=_options.cells,
        metavar="N",
        help="of the data, as 64 or 16x24 (default 64; linear-shallow-water 16x16; nonlinear 32 to 200)",
    )
    add(
        "--fine",
        type=_options.cells,
        metavar="N",
        help="cells of the truth (default 32 per cell in 1-D, else 4 per axis; nonlinear: to resolve it)",
    )
    add(
        "--length",
        type=_options.numbers,
        metavar="L",
        help="of the box (default 2π; kuramoto-sivashinsky 64)",
    )
    add(
        "--time",
        type=float,
        metavar="T",
        help="the last time (default 10; kuramoto-sivashinsky 20; flows their own)",
    )
    add(
        "--steps",
        type=int,
        metavar="N",
        help="evenly spaced times up to it (default 100 in 1-D, else 10; nonlinear 40; flows 5)",
    )
    add("--times", type=_options.numbers, nargs="+", metavar="T", help="these times instead")
    add("--members", type=int, metavar="N", help="default: 10000; nonlinear models 32")
    add("--seed", type=int, default=0, metavar="N", help="default: %(default)s")
    add("--plot", type=Path, metavar="FILE", help="draw error against time, and 2-D fields or fronts")
    add("--json", action="store_true", help="print all results as JSON")
    add(
        "--store", type=Path, metavar="DIR", help="keep finished work in this Zarr folder, and resume from it"
    )
    _options.add_boundary(parser, "periodic; open for sod, shu-osher, dam-break and explosion")
    _options.add_threads(parser)
    _cluster.add_options(parser)
    _models.add_options(parser, _FAMILIES)


def _data_grid(arguments: argparse.Namespace, entry: _models.Entry) -> Grid:
    cells = arguments.cells or entry.cells
    if entry.family == "problem":
        cells = for_each_axis(cells, len(entry.cells), "--cells")
    grid = Grid(cells, arguments.length or entry.length, arguments.boundary or entry.boundary)
    if entry.family == "law" and (grid.ndim > 1 or not grid.is_periodic):
        raise ValueError(f"{arguments.model} takes one periodic dimension, got {grid}")
    return grid


def _times(arguments: argparse.Namespace, default_time: float, default_steps: int) -> np.ndarray:
    if arguments.times:
        return np.concatenate(arguments.times)
    steps = default_steps if arguments.steps is None else checks.integer(arguments.steps, "--steps", 1)
    require_memory(1000.0 * steps, f"--steps {steps}", "use fewer")
    last = default_time if arguments.time is None else checks.real(arguments.time, "--time")
    return np.linspace(0, last, steps + 1)[1:]


def run(arguments: argparse.Namespace) -> None:
    entry, model = _models.MODELS[arguments.model], _models.build(arguments)
    family, coarse = _FAMILIES[entry.family], _data_grid(arguments, entry)
    cells = arguments.fine or family.truth_cells(model, coarse)
    fine = coarse.with_shape(for_each_axis(cells, coarse.ndim, "--fine"))
    refinement(coarse, fine, "--fine")
    times = checks.times(_times(arguments, entry.time, family.steps[coarse.ndim > 1]), "--times")[0]
    members = (
        family.members if arguments.members is None else checks.integer(arguments.members, "--members", 1)
    )
    seed = checks.seed(arguments.seed)
    if arguments.plot:
        _pictures.prepare(arguments.plot)

    say = (lambda _: None) if arguments.json else functools.partial(print, flush=True)
    experiment = Experiment(
        arguments.model, model, coarse, fine, times, members, seed, arguments.threads, say
    )
    outcome = family.compare(experiment, arguments)
    if arguments.json:
        print(json.dumps(outcome.report, allow_nan=False))
    if arguments.plot:
        _pictures.save(outcome.draw(), arguments.plot)
