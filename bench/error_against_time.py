"""Draw error against run time for the nonlinear schemes and exponax. Use an idle machine."""

import argparse
import functools
import math
import timeit
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

import conservation_laws
import fastifd as ifd
from fastifd import nonlinear

MEMBERS, TRAINING_RUNS = 64, 128
COLOURS = {"IFD": "#0072b2", "FiniteVolume": "#d55e00", "Spectral": "#222222", "exponax": "#009e73"}
EXPONAX_COURANT = 0.4  # it needs a fixed step; Spectral chooses its own


class Case(NamedTuple):
    title: str
    law: nonlinear.ConservationLaw
    fine: ifd.Grid
    modes: int
    size: float
    settling: float
    t: float
    cells: tuple[int, ...]  # IFD takes the first three


CASES = (
    Case("Burgers, ν = 0.04", nonlinear.Burgers(), ifd.Grid(1024), 3, 1.0, 0.5, 2.0, (16, 32, 64, 128, 256)),
    Case(
        "Kuramoto-Sivashinsky",
        nonlinear.KuramotoSivashinsky(),
        ifd.Grid(384, 64.0),
        10,
        1.0,
        60,
        20,
        (32, 48, 64, 96, 128),
    ),
    Case(
        "Korteweg-de Vries",
        nonlinear.KortewegDeVries(),
        ifd.Grid(384, 40.0),
        4,
        0.3,
        3.0,
        5.0,
        (32, 48, 64, 96, 128),
    ),
)


def measure(
    run: Callable[[], Any], averages: Callable[[Any], np.ndarray], truth: np.ndarray
) -> tuple[float, float]:
    """Milliseconds, and the mean absolute error of the scheme's own cells."""
    result = averages(run())
    error = np.abs(result - ifd.Grid(result.shape[-1]).average(truth)).mean()
    return 1e3 * min(timeit.repeat(run, number=1, repeat=3)), float(error)


def curves(case: Case) -> dict[str, dict[int, tuple[float, float]]]:
    solver = nonlinear.Spectral(case.law, case.fine)
    waves = conservation_laws.long_waves(case.fine, MEMBERS + TRAINING_RUNS, case.modes, case.size, 0)
    start, training = np.split(solver.forecast(waves, case.settling), [MEMBERS])
    truth, runs = solver.forecast(start, case.t), solver.forecast(training, np.linspace(0, case.t, 20))
    points: dict[str, dict[int, tuple[float, float]]] = {name: {} for name in COLOURS}
    for cells in case.cells:
        grid = case.fine.with_shape(cells)
        data = grid.average(start)
        schemes = [nonlinear.FiniteVolume(case.law, grid), nonlinear.Spectral(case.law, grid)]
        schemes += [nonlinear.IFD.fit(case.law, grid, runs)] if cells in case.cells[:3] else []
        for scheme in schemes:
            run = functools.partial(scheme.forecast, data, case.t)
            points[type(scheme).__name__][cells] = measure(run, np.asarray, truth)
        crossings = case.t * 2 * case.law.flux[2] * np.abs(start).max() / grid.spacing
        steps = math.ceil(crossings / EXPONAX_COURANT)
        points["exponax"][cells] = measure(
            *conservation_laws.exponax(case.law, grid, data, case.t, steps), truth
        )
    return points


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    default = Path(__file__).parents[1] / "docs" / "images" / "nonlinear-work.png"
    parser.add_argument("picture", type=Path, nargs="?", default=default)
    picture, figure = parser.parse_args().picture, Figure(figsize=(12, 4.2), layout="constrained")
    warnings.filterwarnings("ignore", ".* is unresolved")  # that is what the picture shows
    for axes, case in zip(figure.subplots(1, len(CASES)), CASES, strict=True):
        for name, points in curves(case).items():
            axes.loglog(*zip(*points.values(), strict=True), "o-", ms=4, color=COLOURS[name], label=name)
            for cells, point in points.items():
                axes.annotate(cells, point, (4, 3), textcoords="offset points", size=8, color=COLOURS[name])
                print(f"{case.title:<22}{name:<14}{cells:>4} cells {point[0]:>9.1f} ms {point[1]:>10.2g}")
        axes.set(title=f"{case.title}, to t = {case.t:g}", xlabel=f"milliseconds for {MEMBERS} members")
        axes.grid(alpha=0.25)
    figure.axes[0].set_ylabel("mean absolute error")
    figure.axes[0].legend(loc="lower left")
    figure.suptitle("Error against run time: lower left is better. The numbers are cells.")
    figure.savefig(picture, dpi=110)


if __name__ == "__main__":
    main()
