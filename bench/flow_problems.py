"""Classic problems of gas and water in a unit box, and PyClaw on the same work."""

import contextlib
import functools
import logging
import tempfile
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import fastifd as ifd
from fastifd import nonlinear
from peers import require

GAS, WATER = nonlinear.Euler(1.4), nonlinear.ShallowWater(1.0)


class Problem(NamedTuple):
    law: Any
    regions: Callable[..., Any]  # from the coordinates, an index into `states`
    states: tuple[tuple[Any, ...], ...]  # primitive variables; the density may be a function
    t: float
    cells: int  # along each axis
    boundary: str = "open"

    @property
    def ndim(self) -> int:
        return len(self.states[0]) - (2 if self.law is GAS else 1)

    def grid(self, cells: int) -> ifd.Grid:
        return ifd.Grid((cells,) * self.ndim, 1.0, self.boundary)

    def data(self, cells: int) -> np.ndarray:
        def variable(index: int) -> Callable[..., Any]:
            entries = [state[index] for state in self.states]
            return lambda *x: np.choose(
                self.regions(*x), [one(*x) if callable(one) else one for one in entries]
            )

        first, *rest = map(variable, range(len(self.states[0])))
        fine = self.grid(cells * 4)
        return self.grid(cells).average(
            self.law.state(fine, first, tuple(rest[: self.ndim]), *rest[self.ndim :])
        )

    def ours(self, solver: Any, cells: int, members: tuple[int, ...] = ()) -> Callable[[], np.ndarray]:
        data = np.tile(self.data(cells), (*members, *(1,) * (self.ndim + 1)))
        return functools.partial(solver(self.law, self.grid(cells)).forecast, data, self.t)

    def miss(self, result: np.ndarray) -> np.ndarray:
        """In the first component, on the problem's own cells."""
        return (self.grid(self.cells).average(result) - truth(self))[(..., 0, *(slice(None),) * self.ndim)]

    def error(self, result: np.ndarray) -> float:
        return float(np.abs(self.miss(result)).mean())


@functools.cache
def truth(problem: Problem) -> np.ndarray:
    finest = problem.cells * (64 if problem.ndim == 1 else 12)
    return problem.grid(problem.cells).average(problem.ours(nonlinear.FiniteVolume, finest)())


def _halves(x: np.ndarray) -> np.ndarray:
    return (x > 0.5).astype(int)


PROBLEMS = {
    "Sod": Problem(GAS, _halves, ((1, 0, 1), (0.125, 0, 0.1)), 0.2, 100),
    "Lax": Problem(GAS, _halves, ((0.445, 0.698, 3.528), (0.5, 0, 0.571)), 0.14, 100),
    "Shu-Osher": Problem(
        GAS,
        lambda x: (x > 0.1).astype(int),
        ((3.857143, 2.629369, 10.33333), (lambda x: 1 + 0.2 * np.sin(50 * (x - 0.5)), 0, 1)),
        0.18,
        200,
    ),
    "two blasts": Problem(
        GAS,
        lambda x: np.digitize(x, (0.1, 0.9)),
        ((1, 0, 1000), (1, 0, 0.01), (1, 0, 100)),
        0.038,
        200,
        "wall",
    ),
    "weak dam": Problem(WATER, _halves, ((3, 0), (1, 0)), 0.2, 100),
    "strong dam": Problem(WATER, _halves, ((1, 0), (0.05, 0)), 0.35, 100),
    "explosion": Problem(
        GAS,
        lambda x, y: (np.hypot(x - 0.5, y - 0.5) > 0.2).astype(int),
        ((1, 0, 0, 1), (0.125, 0, 0, 0.1)),
        0.125,
        60,
    ),
    "four quadrants": Problem(
        GAS,
        lambda x, y: _halves(x) + 2 * _halves(y),
        ((0.8, 0, 0, 1), (1, 0, 0.7276, 1), (1, 0.7276, 0, 1), (0.5313, 0, 0, 0.4)),
        0.25,
        60,
    ),
}


@functools.cache
def _clawpack() -> tuple[Any, Any]:
    with contextlib.chdir(tempfile.mkdtemp()):  # it opens a log file wherever it is imported
        modules = require("clawpack.pyclaw"), require("clawpack.riemann")
    logging.getLogger("pyclaw").setLevel(logging.ERROR)
    return modules


def pyclaw(problem: Problem, cells: int, is_weno: bool = False) -> Callable[[], np.ndarray]:
    """Its classic solver with the MC limiter, or its WENO5 with SSP-RK3 at our Courant number."""
    (claw, riemann), data, ndim = _clawpack(), problem.data(cells), problem.ndim
    names = {
        (GAS, 1): "euler_with_efix_1D",
        (GAS, 2): "euler_4wave_2D",
        (WATER, 1): "shallow_roe_with_efix_1D",
    }
    kind = getattr(claw, f"{'SharpClaw' if is_weno else 'Claw'}Solver{ndim}D")

    def run() -> np.ndarray:
        solver = kind(getattr(riemann, names[problem.law, ndim]))
        if is_weno:
            solver.time_integrator, solver.cfl_desired, solver.cfl_max = "SSP33", (0.6, 0.4)[ndim - 1], 0.8
        else:
            solver.limiters = claw.limiters.tvd.MC
        solver.all_bcs = claw.BC.wall if problem.boundary == "wall" else claw.BC.extrap
        solver.dt, solver.max_steps = 0.1 * problem.t / cells, 10**6
        domain = claw.Domain([0.0] * ndim, [1.0] * ndim, [cells] * ndim)
        solution = claw.Solution(len(data), domain)
        solution.state.q[...] = data
        solution.state.problem_data.update(gamma=1.4, gamma1=0.4, grav=1.0, dry_tolerance=1e-3, sea_level=0.0)
        solver.setup(solution)
        solver.evolve_to_time(solution, problem.t)
        return np.array(solution.state.q, order="C")

    return run
