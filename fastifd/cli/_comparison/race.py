"""What the comparisons of nonlinear schemes share: timing each one, and the table of their errors."""

import argparse
import time
import warnings
from typing import Any

import numpy as np

from ..._inputs import checks
from ...grid import Grid
from .._options import refuse_unused

_OPTIONS = "cells", "fine", "time", "steps", "times", "members", "seed", "plot", "threads", "boundary"
_MOST_CELL_STEPS = 1e12  # of the truth alone: many hours of one core


def refuse_options_but(arguments: argparse.Namespace, *own: str) -> None:
    refuse_unused(arguments, vars(arguments).keys() - {*_OPTIONS, *own, "model", "run"})


def forward_times(arguments: argparse.Namespace, times: np.ndarray) -> np.ndarray:
    times = np.sort(checks.times(times, "--times")[0])
    if times[0] < 0 or times[-1] == 0:
        raise ValueError(
            f"{arguments.model} only runs forward, so the times must be positive, got {times[0]:g}"
        )
    return times


def check_work(times: np.ndarray, fine: Grid, members: int, speed: float) -> None:
    """Refuse times that the truth would not reach. Its waves have this speed, and cross a cell in a step."""
    cell_steps_per_time = members * fine.size * speed / min(fine.spacings)
    if times[-1] * cell_steps_per_time > _MOST_CELL_STEPS:
        raise ValueError(
            f"the time {times[-1]:g} is too long: the truth would take {times[-1] * cell_steps_per_time:.1e} "
            f"cell updates, and the limit is {_MOST_CELL_STEPS:.0e}; keep the time below "
            f"{_MOST_CELL_STEPS / cell_steps_per_time:.3g}, or use fewer cells"
        )


def label(name: str, grid: Grid) -> str:
    return f"{name}, {'x'.join(map(str, grid.shape))} cells"


def run_schemes(
    schemes: dict[str, Any], fields: np.ndarray, coarse: Grid, times: np.ndarray, **options: Any
) -> tuple[dict[str, np.ndarray], dict[str, float]]:
    """Each one's forecast from the fine `fields`, on the coarse cells, and its seconds."""
    forecasts, seconds = {}, {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is unresolved")  # that is what the table measures
        for name, scheme in schemes.items():
            data = scheme.grid.average(fields)
            scheme.forecast(data, 0.0)  # compiles
            start = time.perf_counter()
            forecast = scheme.forecast(data, times, **options)
            seconds[name], forecasts[name] = time.perf_counter() - start, coarse.average(forecast)
    return forecasts, seconds


def print_table(errors: dict[str, np.ndarray], seconds: dict[str, float]) -> None:
    ours = next(iter(errors.values())).mean()
    print(f"{'scheme':<26}{'mean |error|':>14}{'over IFD':>10}{'ms':>10}")
    for name, error in errors.items():
        print(f"{name:<26}{error.mean():>14.3g}{error.mean() / ours:>10.3g}{1e3 * seconds[name]:>10.1f}")
