"""Check the flags and the paths, read the inputs, run, and draw."""

import argparse
import math
from pathlib import Path

import numpy as np

from ..._formats import formats
from ..._inputs import checks
from ..._linear.engine.sampling import MOST_MEMBERS
from ..._plot.floods import Ground, Layer, plot_flood
from ..._plot.flows import Gauges
from ..._runtime.compiling import announce_compiling
from ..._runtime.extras import require
from .. import _files, _pictures
from .._options import flag
from .checkpoints import Checkpoint
from .ensemble import run_members
from .scenario import UNCERTAIN, Scenario, read_scenario
from .single import run_single
from .terrain import read_terrain

_MOST_MAPS = 100_000
_WIDEST_SPREAD = 2.0  # a factor of seven; more is meant as per cent


def _check_numbers(arguments: argparse.Namespace) -> None:
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    spreads = [name for one in UNCERTAIN if (name := f"{one}_spread") in given]
    for name in given.keys() & {"every", "gauge_every", "arrival_depth", "thresholds", *spreads}:
        for value in np.ravel(given[name]):
            checks.positive(value, flag(name))
    checks.non_negative(arguments.checkpoint_every, "--checkpoint-every")
    checks.thread_count(arguments.threads)
    for name in spreads:
        if given[name] > _WIDEST_SPREAD:
            raise ValueError(f"{flag(name)} must be at most {_WIDEST_SPREAD:g}; for 20%, give 0.2")
    if "members" in given:
        checks.integer(arguments.members, "--members", 2, MOST_MEMBERS)
        require("zarr", "io")
        if not spreads:
            raise ValueError(
                "the members would all be alike; give --manning-spread, --inflow-spread or --rain-spread"
            )
    elif unused := sorted(given.keys() & {*spreads, "thresholds", "seed"}):
        raise ValueError(f"{flag(unused[0])} needs --members")


def _times(arguments: argparse.Namespace) -> list[float]:
    times = {checks.non_negative(t, "--time") for t in arguments.time}
    end = checks.positive(max(times), "the latest --time")
    if arguments.every:
        if end / arguments.every > _MOST_MAPS:
            raise ValueError(
                f"--every {arguments.every:g} gives over {_MOST_MAPS:,} maps; choose a longer one"
            )
        # Rounded, or else 3 × 0.1 would be another time than 0.3.
        regular = (float(f"{i * arguments.every:.12g}") for i in range(math.ceil(end / arguments.every)))
        times |= {t for t in regular if t < end}
    return sorted(times)


def _check_paths(arguments: argparse.Namespace, checkpoint: Checkpoint) -> None:
    if not formats.is_dataset(output := arguments.output):
        raise ValueError(f"a flood is written as NetCDF or Zarr; end {output} in .nc or .zarr")
    checkpoint.check(may_reuse=arguments.resume or arguments.force)
    # A run that goes on replaces what it has written before.
    arguments.force |= arguments.resume and checkpoint.has_progress
    formats.check_output(output, arguments.force)
    words = [getattr(arguments, name) for name in ("manning", "buildings", "infiltration", "level", "rain")]
    words += [word for some in (*(arguments.end or ()), *(arguments.inflow or ())) for word in some]
    inputs = [_files.file_and_name(str(one))[0] for one in (arguments.file, arguments.gauges, *words) if one]
    for path in inputs:
        if {output.resolve(), checkpoint.folder.resolve()} & {path.resolve(), *path.resolve().parents}:
            raise ValueError(
                f"{path} is an input, and would be lost by writing {output}; choose another name"
            )
    if arguments.plot:
        _pictures.prepare(arguments.plot)
        _files.check_extra_output(arguments.plot, "the picture", inputs, arguments.force)


def _draw(path: Path, scenario: Scenario, layers: list[Layer], times: np.ndarray, levels: np.ndarray) -> None:
    terrain, axes = scenario.terrain, scenario.terrain.structure.axes
    extent = [edge for axis in axes for edge in axis.edges[[0, -1]]]
    labels = [f"{axis.label} ({axis.units or 'm'})" for axis in axes]
    places = np.array([[terrain.position(one[i], i) for i in range(2)] for one in scenario.gauges.values()])
    ground = Ground(terrain.heights, terrain.solid, terrain.grid.spacings, extent, labels)
    gauges = Gauges(list(scenario.gauges), places, times, levels, "water level (m)")
    _pictures.save(plot_flood(ground, layers, gauges), path)


def run(arguments: argparse.Namespace) -> None:
    _check_numbers(arguments)
    attrs = _files.attributes(
        "flood", arguments, "nonlinear.OneStepIFD(Flood)", repeated=("end", "inflow", "gauge")
    )
    times, checkpoint = _times(arguments), Checkpoint(arguments.output)
    _check_paths(arguments, checkpoint)
    terrain = read_terrain(arguments.file, arguments.variable, arguments.height_unit, arguments.buildings)
    print(f"terrain: {terrain}")
    scenario = read_scenario(arguments, terrain, times[-1])
    since = "" if scenario.start is None else f" from {scenario.start}"
    print(
        f"run: {times[-1]:g} s{since}, with checkpoints in {checkpoint.folder}",
        flush=True,
    )
    # An ensemble's store holds sums over its members, which no later time can be added to.
    fixed = {"times_or_thresholds": str([times, arguments.thresholds] if arguments.members else None)}
    with announce_compiling(), checkpoint.taken(scenario.digests() | fixed, arguments.resume):
        found = (run_members if arguments.members else run_single)(
            arguments, scenario, times, checkpoint, attrs
        )
        if arguments.plot:
            _draw(arguments.plot, scenario, *found)
    print(f"wrote {' and '.join(str(path) for path in (arguments.output, arguments.plot) if path)}")
    if arguments.resume:
        print(f"kept {checkpoint.folder}, to go on from; delete it when you are done")
