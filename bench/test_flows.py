"""Gas, with both built-in priors, WENO5 and PyClaw."""

import numpy as np
import pytest

import fastifd as ifd
from fastifd import nonlinear
from flow_problems import GAS, PROBLEMS, pyclaw
from harness import Entry, relative_error

SOLVERS = {"onestep": nonlinear.OneStepIFD, "ifd": nonlinear.IFD, "weno5": nonlinear.FiniteVolume}


@pytest.mark.parametrize(
    "contender",
    ["fastifd-onestep-180", "fastifd-ifd-120", "fastifd-weno5-120", "pyclaw-classic-180", "pyclaw-weno5-120"],
)
def test_explosion(measure, contender):
    problem = PROBLEMS["explosion"]._replace(cells=measure.size(60, 20))
    (owner, method, cells) = contender.split("-")
    cells = int(cells) * problem.cells // 60
    run = (
        problem.ours(SOLVERS[method], cells)
        if owner == "fastifd"
        else pyclaw(problem, cells, method == "weno5")
    )
    entry = Entry(
        run,
        problem.error,
        0.25 / problem.cells,
        note="The number is the cells along an axis. Mean error on 60x60.",
    )
    measure("an explosion in 2-D", entry, 1, "runs")


@pytest.mark.parametrize(
    "contender",
    ["fastifd-onestep", "fastifd-float32", "fastifd-two-threads", "fastifd-ifd", "pyclaw-classic"],
)
def test_four_quadrants(measure, contender):
    problem = PROBLEMS["four quadrants"]._replace(cells=measure.size(60, 20))
    cells, solver = 3 * problem.cells, nonlinear.IFD if contender == "fastifd-ifd" else nonlinear.OneStepIFD
    data = problem.data(cells).astype(np.float32 if "float32" in contender else np.float64)
    scheme, threads = solver(GAS, problem.grid(cells)), 2 if "threads" in contender else 1
    run = (
        pyclaw(problem, cells)
        if "pyclaw" in contender
        else lambda: scheme.forecast(data, problem.t, threads=threads)
    )
    entry = Entry(run, problem.error, 0.1 / problem.cells, note="Mean error on 60x60.")
    measure(f"four quadrants of gas, {cells}x{cells}, one thread", entry, 1, "runs")


@pytest.mark.parametrize("contender", ["fastifd-onestep", "fastifd-ifd", "fastifd-weno5", "pyclaw-classic"])
def test_shock_tubes(measure, contender):
    problem, members, (owner, method) = PROBLEMS["Sod"], measure.size(256, 8), contender.split("-")
    if owner == "fastifd":
        entry = Entry(problem.ours(SOLVERS[method], 200, (members,)), problem.error, 3e-3)
    else:
        entry = Entry(
            pyclaw(problem, 200), problem.error, 3e-3, share=1 / members, note="One tube at a time."
        )
    measure(f"{members} shock tubes on 200 cells", entry, members, "members")


@pytest.mark.parametrize("contender", ["fastifd-256", "fastifd-1024", "fastifd-1024-one-thread"])
def test_one_large_field(measure, contender):
    """The same patch of fronts over and over, so that a cell costs the same on each grid."""
    copies, steps, patch = int(contender.split("-")[1]) // measure.size(64, 256), 10, PROBLEMS["explosion"]
    small = nonlinear.OneStepIFD(GAS, ifd.Grid((64, 64), 1.0), dt=1e-3)
    start = small.forecast(patch.data(64), 0.1)
    expected, data = (
        np.tile(state, (copies, copies)) for state in (small.forecast(start, 1e-3 * steps), start)
    )
    scheme = nonlinear.OneStepIFD(GAS, ifd.Grid(data.shape[1:], copies), dt=1e-3)
    threads = 1 if "thread" in contender else None
    entry = Entry(
        lambda: scheme.forecast(data, 1e-3 * steps, threads=threads),
        lambda result: relative_error(result, expected),
        share=data[0].size / 1024**2,
    )
    measure(f"{steps} steps of 1024x1024 cells of gas, by OneStepIFD", entry, steps * 1024**2, "cell steps")
