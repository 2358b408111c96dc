"""Run nonlinear schemes from one start, and measure their errors, their times and their spreads."""

import time
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._plot import fronts, planes
from ..._runtime.memory import require_memory
from ...grid import refinement
from .experiment import Experiment, Outcome

_MOST_CELL_STEPS = 1e12  # of the truth alone: many hours of one core
_NAMES = {"FiniteVolume": "WENO5", "Spectral": "spectral"}


class Race(NamedTuple):
    start: np.ndarray  # [member, component, *fine cells]
    source: Any
    truth: Any  # the scheme that resolves the flow
    ours: list[Any]  # those with a prior. Errors are set against the first one's, and the last is drawn.
    rivals: list[Any]
    draws: int  # of each of ours, for its spread
    is_chaotic: bool  # then the spread tells the error of the draws' mean, and not that of the forecast


class _Run(NamedTuple):
    name: str
    shape: tuple[int, ...]
    cells: np.ndarray  # the forecast on the data's cells, [time, member, component, *cells]
    seconds: float

    @property
    def label(self) -> str:
        return f"{self.name}, {'x'.join(map(str, self.shape))} cells"


def checked(experiment: Experiment, members: int, draws: int, speed: float) -> Experiment:
    """With rising times. Refuse what the truth would not finish, if its waves have this `speed`."""
    coarse, fine, times = experiment.coarse, experiment.fine, np.sort(experiment.times)
    if min(refinement(coarse, fine)) < 2:
        raise ValueError(f"--fine must be at least twice --cells, got {fine.shape}")
    if times[0] < 0 or times[-1] == 0:
        raise ValueError(
            f"{experiment.name} only runs forward, so the times must be positive, got {times[0]:g}"
        )
    states = members * len(times) * (3 * fine.size + 2 * draws * coarse.size) + 8 * fine.size
    size = 8.0 * len(experiment.model.components_in(fine.ndim)) * states
    require_memory(size, f"{members} member(s) at {len(times)} times on {fine}", "use fewer")
    cell_steps_per_time = members * fine.size * speed / min(fine.spacings)  # a wave crosses a cell in a step
    if times[-1] * cell_steps_per_time > _MOST_CELL_STEPS:
        raise ValueError(
            f"the time {times[-1]:g} is too long: the truth would take {times[-1] * cell_steps_per_time:.1e} "
            f"cell updates, and the limit is {_MOST_CELL_STEPS:.0e}; keep the time below "
            f"{_MOST_CELL_STEPS / cell_steps_per_time:.3g}, or use fewer cells"
        )
    return experiment._replace(times=times)


def classic_schemes(experiment: Experiment, ratios: Sequence[int]) -> list[Any]:
    """WENO5 on so many times the data's cells, where the truth averages onto those."""
    from ...nonlinear import FiniteVolume

    shapes = (tuple(ratio * n for n in experiment.coarse.shape) for ratio in ratios)
    nesting = (shape for shape in shapes if not any(np.mod(experiment.fine.shape, shape)))
    return [FiniteVolume(experiment.model, experiment.coarse.with_shape(shape)) for shape in nesting]


def _timed(scheme: Any, experiment: Experiment, race: Race) -> _Run:
    data, name = scheme.grid.average(race.start), type(scheme).__name__
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is unresolved")  # that is what the table measures
        scheme.forecast(data, 0.0)  # compiles
        start = time.perf_counter()
        forecast = scheme.forecast(data, experiment.times, source=race.source, threads=experiment.threads)
        seconds = time.perf_counter() - start
    return _Run(_NAMES.get(name, name), scheme.grid.shape, experiment.coarse.average(forecast), seconds)


def run(experiment: Experiment, race: Race) -> Outcome:
    """Errors are those of the first component."""
    name, law, coarse, fine, times, _, seed, threads, say = experiment
    components, members = law.components_in(coarse.ndim), len(race.start)
    later = race.truth.forecast(race.start, times, source=race.source, threads=threads)
    truth = coarse.average(later)
    runs = [_timed(scheme, experiment, race) for scheme in (*race.ours, *race.rivals)]
    errors = {
        each.label: np.abs(each.cells - truth)[:, :, 0].reshape(len(times), -1).mean(1) for each in runs
    }
    say(f"{'scheme':<26}{'mean |error|':>14}{'over IFD':>10}{'ms':>10}")
    rows = []
    for each in runs:
        error = errors[each.label]
        over_ours = error.mean() / errors[runs[0].label].mean()
        say(f"{each.label:<26}{error.mean():>14.3g}{over_ours:>10.3g}{1e3 * each.seconds:>10.1f}")
        rows.append(
            {"name": each.name, "cells": each.shape, "error": error.tolist(), "seconds": each.seconds}
        )
    over = f"{len(times)} times" + f" and {members} members" * (members > 1)
    say(f"\nErrors are those of {components[0]} on the data's cells, over {over}.")

    stds = []
    for scheme, each, row in zip(race.ours, runs, rows, strict=False):
        draws = scheme.sample(
            coarse.average(race.start), times, race.draws, seed, source=race.source, threads=threads
        )
        stds.append(std := draws.std(1, ddof=1)[:, :, 0])
        miss = ((draws.mean(1) if race.is_chaotic else each.cells) - truth)[:, :, 0]
        ratio = float(np.linalg.norm(std) / np.linalg.norm(miss)) if miss.any() else None
        row |= {"spread_over_error": ratio, "within_two_std": float(np.mean(np.abs(miss) <= 2 * std))}
        if ratio is not None:
            say(
                f"The spread of {race.draws} samples is {ratio:.2f} times {each.name}'s error, and "
                f"{row['within_two_std']:.0%} of the cells lie within 2σ."
            )

    def draw() -> Any:
        ours, classic = runs[len(race.ours) - 1], next(one for one in runs if one.name == "WENO5")
        cells = ours.cells[-1, 0]
        field = race.ours[-1].reconstruct(cells, fine, threads=threads)[0]
        state = fronts.State(
            coarse,
            fine,
            later[-1, 0, 0],
            field,
            cells[0],
            stds[-1][-1, 0],
            classic.cells[-1, 0, 0],
            components[0],
            ours.name,
        )
        plot = fronts.plot_fronts if coarse.ndim == 1 else planes.plot_planes
        return plot(state, times, errors, f"{law!r}, first member," if members > 1 else f"{name}: {law!r}")

    grid = {
        "cells": coarse.shape,
        "fine": fine.shape,
        "length": coarse.lengths,
        "boundary": coarse.boundaries,
    }
    report = {
        "nonlinear_format_version": 1,
        "parameters": {"model": name, "law": repr(law), **grid, "samples": race.draws, "seed": seed},
        "members": members,
        "times": times.tolist(),
        "component": components[0],
        "schemes": rows,
    }
    return Outcome(report, draw)
