"""What the comparisons of nonlinear schemes share: timing each one, and the table of their errors."""

import argparse
import time
import warnings
from typing import Any

import numpy as np

from .._inputs import checks
from ..grid import Grid


def forward_times(arguments: argparse.Namespace, times: np.ndarray) -> np.ndarray:
    times = np.sort(checks.times(times, "--times")[0])
    if times[0] < 0 or times[-1] == 0:
        raise ValueError(
            f"{arguments.model} only runs forward, so the times must be positive, got {times[0]:g}"
        )
    return times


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
    print(f"{'scheme':<22}{'mean |error|':>14}{'over IFD':>10}{'ms':>10}")
    for name, error in errors.items():
        print(f"{name:<22}{error.mean():>14.3g}{error.mean() / ours:>10.3g}{1e3 * seconds[name]:>10.1f}")
