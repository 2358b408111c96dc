"""fastifd compare for gas and water: classic test problems, with both built-in priors beside WENO5."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._inputs import checks
from ..._plot import fronts, planes
from ..._runtime.memory import require_memory
from ...grid import Grid, for_each_axis, refinement
from .. import _pictures
from . import race as _race

LAST_TIMES = {"sod": 0.2, "shu-osher": 1.8, "dam-break": 0.07, "explosion": 0.125}
MODELS = tuple(LAST_TIMES)
_CELLS = {"sod": (100,), "shu-osher": (200,), "dam-break": (100,), "explosion": (60, 60)}
_FINER = {1: 32, 2: 8}  # times the cells, for the truth
_REFINEMENTS = 1, 2, 4  # of WENO5's grid
_DRAWS = 32


def _problem(arguments: argparse.Namespace) -> tuple[Any, float, dict[str, Callable[..., Any]]]:
    """The law, the box's length, and the start's primitive variables."""
    from ... import nonlinear  # the other commands start faster without it

    def two_states(
        is_first: Callable[..., Any], **pairs: tuple[float, float]
    ) -> dict[str, Callable[..., Any]]:
        return {name: lambda *x, pair=pair: np.where(is_first(*x), *pair) for name, pair in pairs.items()}

    if arguments.model == "dam-break":
        water = nonlinear.ShallowWater(9.81 if arguments.gravity is None else arguments.gravity)
        return water, 1.0, two_states(lambda x: x < 0.5, depth=(3.0, 1.0))
    gas = nonlinear.Euler(1.4 if arguments.gamma is None else arguments.gamma)
    if arguments.model == "shu-osher":
        start = two_states(lambda x: x < 1, velocity=(2.629369, 0.0), pressure=(10.33333, 1.0))
        return (
            gas,
            10.0,
            start | {"density": lambda x: np.where(x < 1, 3.857143, 1 + 0.2 * np.sin(5 * (x - 5)))},
        )
    is_dense = (
        (lambda x: x < 0.5) if arguments.model == "sod" else (lambda x, y: np.hypot(x - 0.5, y - 0.5) < 0.2)
    )
    return gas, 1.0, two_states(is_dense, density=(1.0, 0.125), pressure=(1.0, 0.1))


def _grids(arguments: argparse.Namespace, length: float) -> tuple[Grid, Grid]:
    ndim = len(default := _CELLS[arguments.model])
    coarse = Grid(
        for_each_axis(arguments.cells or default, ndim, "--cells"), length, arguments.boundary or "open"
    )
    cells = arguments.fine or tuple(n * _FINER[ndim] for n in coarse.shape)
    fine = coarse.with_shape(for_each_axis(cells, ndim, "--fine"))
    if min(refinement(coarse, fine, "--fine")) < 2:
        raise ValueError(f"--fine must be at least twice --cells, got {fine.shape}")
    return coarse, fine


def run(arguments: argparse.Namespace, times: np.ndarray) -> None:
    from ... import nonlinear

    _race.refuse_options_but(arguments, "gravity" if arguments.model == "dam-break" else "gamma")
    (law, length, primitives), threads = _problem(arguments), arguments.threads
    (coarse, fine), times = _grids(arguments, length), _race.forward_times(arguments, times)
    draws = checks.integer(_DRAWS if arguments.members is None else arguments.members, "--members", 2)
    seed, names = checks.seed(arguments.seed), law.components_in(coarse.ndim)
    size = 8.0 * len(names) * (len(times) * (2 * fine.size + draws * coarse.size) + 8 * fine.size)
    require_memory(size, f"{len(times)} times on {fine}", "use fewer")
    speed = np.abs(law.wave_speeds(list(law.state(coarse, **primitives)), 0)).max()
    _race.check_work(times, fine, 1, float(speed))
    ours = [kind(law, coarse) for kind in (nonlinear.IFD, nonlinear.OneStepIFD)]
    if arguments.plot:
        _pictures.prepare(arguments.plot)
    print(f"{arguments.model}: {law!r}\ntruth by WENO5 on {fine}, data on {coarse}\n", flush=True)

    start = law.state(fine, **primitives)
    later = nonlinear.FiniteVolume(law, fine).forecast(start, times, threads=threads)
    truth = coarse.average(later)
    schemes: dict[str, Any] = {_race.label(type(scheme).__name__, coarse): scheme for scheme in ours}
    for ratio in _REFINEMENTS:
        grid = coarse.with_shape(tuple(ratio * n for n in coarse.shape))
        if grid.shape != fine.shape and not any(np.mod(fine.shape, grid.shape)):
            schemes[_race.label("WENO5", grid)] = nonlinear.FiniteVolume(law, grid)
    forecasts, seconds = _race.run_schemes(schemes, start, coarse, times, threads=threads)
    errors = {
        name: np.abs(one - truth)[:, 0].reshape(len(times), -1).mean(1) for name, one in forecasts.items()
    }
    _race.print_table(errors, seconds)

    print(f"\nErrors are those of the {names[0]} on the data's cells, over {len(times)} times.")
    for scheme in ours:
        name = type(scheme).__name__
        cells = forecasts[_race.label(name, coarse)]
        std = scheme.sample(coarse.average(start), times, draws, seed, threads=threads).std(1, ddof=1)
        spread = np.linalg.norm(std[:, 0]) / np.linalg.norm((cells - truth)[:, 0])
        print(f"The spread of {draws} samples is {spread:.2f} times {name}'s error.")
    if arguments.plot:  # of the last scheme
        field = scheme.reconstruct(cells[-1], fine, threads=threads)
        classic = forecasts[_race.label("WENO5", coarse)]
        state = fronts.State(
            coarse, fine, later[-1, 0], field[0], cells[-1, 0], std[-1, 0], classic[-1, 0], names[0], name
        )
        plot = fronts.plot_fronts if coarse.ndim == 1 else planes.plot_planes
        _pictures.save(plot(state, times, errors, f"{arguments.model}: {law!r}"), arguments.plot)
