"""fastifd compare for nonlinear laws: simulate, fit, forecast, and draw the fronts."""

from __future__ import annotations

import argparse
import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._inputs import checks
from ..._plot import fronts
from ..._runtime.memory import require_memory
from ...grid import Grid, refinement
from .. import _pictures
from . import race as _race

if TYPE_CHECKING:
    from ...nonlinear import ConservationLaw, Waves

LAST_TIMES = {"burgers": 10.0, "kuramoto-sivashinsky": 20.0}
MODELS = tuple(LAST_TIMES)
_CELLS, _MEMBERS, _DRAWS = 32, 32, 16
_TRAINING_RUNS, _SNAPSHOTS = 48, 40
_REFINEMENTS = 1, 2, 4, 8  # of the classic scheme's grid
_WAVES, _HIGHEST_WAVENUMBER = 20, 3.0  # of Burgers' source, as in Bar-Sinai et al., PNAS 116, 15344
_SPEED, _SIDE_BY_SIDE = 1.0, 8  # typical of both laws' waves; and members that cost no more than one
_MOST_FINE_CELLS = 2**14  # of the default truth; the command then takes some minutes


class _Case(NamedTuple):
    law: ConservationLaw
    length: float
    finest: float  # a cell width that resolves the fields
    memory: float  # a time in which they forget their start


def _case(arguments: argparse.Namespace) -> _Case:
    from ... import nonlinear

    if arguments.model == "burgers":
        viscosity = checks.positive(
            0.04 if arguments.viscosity is None else arguments.viscosity, "--viscosity"
        )
        return _Case(nonlinear.Burgers(viscosity), 2 * math.pi, min(viscosity / 3, 0.05), 10.0)
    return _Case(nonlinear.KuramotoSivashinsky(), 64.0, 0.25, 100.0)


def _grids(arguments: argparse.Namespace, case: _Case) -> tuple[Grid, Grid]:
    coarse = Grid(
        arguments.cells or _CELLS, arguments.length or case.length, arguments.boundary or "periodic"
    )
    if coarse.ndim > 1 or not coarse.is_periodic:
        raise ValueError(f"{arguments.model} takes one periodic dimension, got {coarse}")
    if arguments.fine:
        fine = coarse.with_shape(arguments.fine)
        if refinement(coarse, fine, "--fine") < (2,):
            raise ValueError(f"--fine must be at least twice --cells, got {fine.size}")
        return coarse, fine
    cells = coarse.size * _REFINEMENTS[-1] * math.ceil(coarse.spacing / case.finest / _REFINEMENTS[-1])
    if cells > _MOST_FINE_CELLS:
        raise ValueError(
            f"the truth would need {cells} cells, and run for long; to insist, give --fine {cells}"
        )
    return coarse, coarse.with_shape(cells)


def _settled_fields(
    arguments: argparse.Namespace, case: _Case, fine: Grid, members: int, rng: np.random.Generator
) -> tuple[np.ndarray, Waves | None]:
    """Typical states of the law, and the source that goes on driving them."""
    from ... import nonlinear

    solver = nonlinear.Spectral(case.law, fine)
    if arguments.model != "burgers":
        noise = rng.standard_normal((members, 1, fine.size))
        return solver.forecast(
            noise - noise.mean(-1, keepdims=True), case.memory, threads=arguments.threads
        ), None
    highest = max(1, round(_HIGHEST_WAVENUMBER * fine.length / (2 * math.pi)))
    amplitude, frequency, phase = rng.uniform(-1, 1, (3, members, _WAVES))
    source = nonlinear.Waves(
        amplitude / 2, rng.integers(1, highest + 1, phase.shape), 0.4 * frequency, math.pi * phase
    )
    fields = solver.forecast(np.zeros((1, fine.size)), case.memory, source=source, threads=arguments.threads)
    return fields, source.after(case.memory)


def run(arguments: argparse.Namespace, times: np.ndarray) -> None:
    from ... import nonlinear  # the other commands start faster without it

    _race.refuse_options_but(arguments, "length", "viscosity")
    case, threads = _case(arguments), arguments.threads
    law, (coarse, fine), times = case.law, _grids(arguments, case), _race.forward_times(arguments, times)
    members = checks.integer(_MEMBERS if arguments.members is None else arguments.members, "--members", 1)
    seed = checks.seed(arguments.seed)
    size = 8.0 * members * len(times) * (3 * fine.size + 2 * _DRAWS * coarse.size)
    require_memory(size, f"{members} members at {len(times)} times", "use fewer")
    _race.check_work(times, fine, max(members, _SIDE_BY_SIDE), _SPEED)
    if arguments.plot:
        _pictures.prepare(arguments.plot)
    print(f"{law!r}\ntruth on {fine}, data on {coarse}, seed {seed}", flush=True)

    rng, solver = np.random.default_rng(seed), nonlinear.Spectral(law, fine)
    fields, source = _settled_fields(arguments, case, fine, _TRAINING_RUNS, rng)
    runs = solver.forecast(fields, np.linspace(0, case.memory, _SNAPSHOTS), source=source, threads=threads)
    scheme = nonlinear.IFD.fit(law, coarse, runs, seed, threads=threads)
    print(f"{scheme.prior!r}\n", flush=True)

    fields, source = _settled_fields(arguments, case, fine, members, rng)
    truth = coarse.average(later := solver.forecast(fields, times, source=source, threads=threads))
    finer = [coarse.with_shape(coarse.size * n) for n in _REFINEMENTS if fine.size % (coarse.size * n) == 0]
    schemes = {
        _race.label("IFD", coarse): scheme,
        _race.label("spectral", coarse): nonlinear.Spectral(law, coarse),
        **{_race.label("WENO5", grid): nonlinear.FiniteVolume(law, grid) for grid in finer},
    }
    forecasts, seconds = _race.run_schemes(schemes, fields, coarse, times, source=source, threads=threads)
    errors = {name: np.abs(forecast - truth).mean((1, 2, 3)) for name, forecast in forecasts.items()}
    _race.print_table(errors, seconds)

    draws = scheme.sample(coarse.average(fields), times, _DRAWS, seed, source=source, threads=threads)
    std, miss = draws.std(1, ddof=1), draws.mean(1) - truth
    ratio, covered = np.linalg.norm(std) / np.linalg.norm(miss), np.mean(np.abs(miss) <= 2 * std)
    print(f"\nErrors are over {members} members, on the {coarse.size} cells.")
    print(f"IFD's spread is {ratio:.2f} times its error, and {covered:.0%} of the cells lie within 2σ.")
    if arguments.plot:
        ours, _, classic = (forecast[-1, 0, 0] for forecast in list(forecasts.values())[:3])
        field = scheme.reconstruct(ours[None], fine)[0]
        state = fronts.State(coarse, fine, later[-1, 0, 0], field, ours, std[-1, 0, 0], classic, "u")
        _pictures.save(fronts.plot_fronts(state, times, errors, f"{law!r}, first member,"), arguments.plot)
