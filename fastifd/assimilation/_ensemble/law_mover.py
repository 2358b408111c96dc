"""Take an ensemble on under a nonlinear scheme. Each member keeps its noise from leg to leg."""

import time
from typing import Any

import numpy as np

from ..._inputs import checks
from ..._inputs.arrays import Batch
from ..._runtime.warning import warn
from ...grid import Grid
from ...nonlinear import IFD
from ...nonlinear._inferring import InferringScheme
from ...nonlinear._laws.problem import Problem
from ...nonlinear._laws.waves import entries_of_waves
from ...nonlinear._runs.advancing import Wishes, advance
from ...nonlinear._runs.run import problem_of
from ...nonlinear._runs.start import Ensemble, Moment, checked_source, checked_states, start_run
from .movers import Members
from .unknowns import Unknowns

_LEAST_SHARE = 0.1  # of a positive quantity, that a change must leave
_MOST_SPEED = 2.0  # times the fastest wave before it
_HALVINGS = 12
# Threads that share a leg of fewer seconds mostly wait for each other. It must lie well above that wait, or
# else a leg that was once shared would never look brief again. Results are the same.
_BRIEF = 1e-2


def _are_alike(one: Problem, other: Problem) -> bool:
    def numbers(problem: Problem) -> list[np.ndarray]:
        tables = *problem.background, *problem.recorded.parameters
        return [problem.recorded.constants, problem.parities, *(part for table in tables for part in table)]

    return one.formulas == other.formulas and all(map(np.array_equal, numbers(one), numbers(other)))


class LawMover:
    def __init__(
        self, scheme: Any, source: Any, fields: np.ndarray, seed: int, threads: int, estimate: Any
    ) -> None:
        waves, count = checked_source(scheme, source), len(fields)
        if waves.mode.shape[:-1] not in ((), (1,), (count,)):
            raise ValueError(f"the source must be one for all members, or one for each of the {count}")
        plan, now = start_run(scheme, checked_states(fields, scheme, "ensemble"), waves)
        is_noisy = isinstance(scheme, InferringScheme)
        self._plan = plan._replace(ensemble=Ensemble(count, checks.seed_word(seed)) if is_noisy else None)
        self._threads, self._is_brief, self._each = threads, False, np.arange(now.batch.members)
        self.grid, self.can_run_dry = plan.problem.box, bool(scheme.law.can_run_dry)
        self._source, self._unknowns = source, Unknowns(scheme, estimate, count)
        self.estimation = self._unknowns.estimation
        self._parameters = self.estimation.first  # those of the plan

    def by_name(self, parameters: np.ndarray) -> dict[str, Any]:
        return self._unknowns.by_name(parameters)

    def entries(self) -> dict[str, Any]:
        names = self._unknowns.names
        return entries_of_waves(self._source) | ({"estimate": np.array(names)} if names else {})

    def refresh(self, members: Members) -> None:
        """Plan anew for other estimates, or if a user's law has changed, or a global that it reads."""
        scheme, old = self._plan.scheme, self._plan.problem
        if members.parameters is not self._parameters:
            scheme = self._unknowns.scheme_with(members.parameters)
        elif old.is_vetted:
            return
        problem = problem_of(scheme)
        if scheme is not self._plan.scheme or not _are_alike(problem, old):
            problem.check_start(Batch(members.fields, members.fields.ndim - 1, "ensemble"), 0, members.time)
            self._plan = self._plan._replace(scheme=scheme, problem=problem)
            self._parameters = members.parameters

    def move(self, members: Members, t: float) -> Members:
        self.refresh(members)
        carried = {} if members.noise is None else dict(zip(("steps", "noise"), members.noise, strict=True))
        now = Moment(Batch(members.fields, members.fields.ndim - 1, "ensemble"), members.time, carried)
        began = time.perf_counter()
        reached, message = advance(self._plan, now, t, Wishes(1 if self._is_brief else self._threads))
        self._is_brief, later = time.perf_counter() - began < _BRIEF, reached.moment
        if message:
            warn(message)
        noise = (later.carried["steps"], later.carried["noise"]) if "noise" in later.carried else None
        return Members(t, later.batch.array, members.legs + 1, noise, members.parameters)

    def refined(self, members: Members, onto: Grid) -> np.ndarray:
        self.refresh(members)
        if not isinstance(scheme := self._plan.scheme, InferringScheme):
            scheme = IFD(scheme.law, scheme.grid, ends=getattr(scheme, "ends", None))
        return scheme.reconstruct(members.fields, onto, threads=self._threads)

    def allowed(self, before: Members, after: Members) -> Members:
        """Each cell's change is halved until it keeps positivity and bounded wave speeds."""
        fields, solid = (
            self._allowed_fields(before.fields, after.fields, before.time),
            self._plan.problem.solid,
        )
        after = after._replace(fields=fields if solid is None else np.where(solid, before.fields, fields))
        if after.parameters is before.parameters:
            return after
        for _ in range(_HALVINGS):  # and so is a member's change of parameters, until the law takes them
            try:
                problem = problem_of(scheme := self._unknowns.scheme_with(after.parameters))
                is_good = problem.allows(after.fields, self._each, after.time)
            except ValueError:  # an inflow that the law does not allow
                is_good = np.zeros(len(self._each), bool)
            if is_good.all():
                self._plan = self._plan._replace(scheme=scheme, problem=problem)
                self._parameters = after.parameters
                return after
            halfway = (before.parameters + after.parameters) / 2
            after = after._replace(parameters=np.where(is_good[:, None], after.parameters, halfway))
        return after._replace(parameters=before.parameters)

    def _allowed_fields(self, before: np.ndarray, after: np.ndarray, t: float) -> np.ndarray:
        problem, count = self._plan.problem, before.shape[1]
        if not problem.formulas.has("positive"):
            return after
        old, new = (
            problem.in_cells(fields, self._each, t).reshape(-1, before[:, 0].size)
            for fields in (before, after)
        )
        least = _LEAST_SHARE * problem.recorded("positive", u=old)
        fastest = _MOST_SPEED * problem.fastest(old).max()
        cells, new = np.arange(old.shape[1]), new.copy()
        for _ in range(_HALVINGS):
            with np.errstate(all="ignore"):
                some = new.take(cells, axis=1)
                amounts = problem.recorded("positive", u=some)
                is_good = ((amounts >= least[:, cells]) & (amounts > 0)).all(axis=0)
                is_good &= problem.fastest(some) <= fastest
            if not len(cells := cells[~is_good]):
                break
            new[:, cells] = (old[:, cells] + new[:, cells]) / 2
        new[:, cells] = old[:, cells]
        return np.ascontiguousarray(new[:count].reshape(count, len(before), *before.shape[2:]).swapaxes(0, 1))
