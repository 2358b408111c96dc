"""Figures that tell nonlinear schemes apart by what they do, whatever their laws are called.

They are part of the files of trackers and simulations, so the states and times that they are taken at must
never change.
"""

import dataclasses
import functools
import numbers
from typing import Any

import numpy as np

from .._faces.prior import unwrap_prior
from .._laws.base import Law, is_unvetted
from .._laws.parameters import is_vetted
from .._laws.polynomial import ConservationLaw, has_varying_terms
from .._laws.problem import Problem
from .._laws.recording import made_up_states
from .._laws.sides import Side
from .._laws.tables import Table
from .._laws.varying import tables_in
from .._runs.run import problem_of

_MOST_CELLS, _MADE_UP = 2**14, 64
_EARLIER = np.array([0.0, 0.13, 0.37, 0.59, 0.83])  # shares of the present time
_LATER = 1.3 * 10.0 ** np.arange(-3, 6)  # added to it, as no unit is known


def digest(values: np.ndarray) -> np.ndarray:
    """Two weighted sums over the last axis. Their terms are positive, so round-off stays small in them."""
    values = np.nan_to_num(values, posinf=0, neginf=0)
    weights = 1 + np.arange(values.shape[-1]) * np.sqrt(2) % 1
    sizes = np.abs(values) @ weights
    return np.stack([sizes, 2 * sizes + values @ weights], -1)


def _states(problem: Problem, member: np.ndarray, time: float) -> list[tuple[np.ndarray, np.ndarray]]:
    """Sets of states that the law allows, and their places. One is a member's, and one is near that."""
    grid, count = problem.grid, len(member)
    cells = np.linspace(0, grid.size - 1, min(grid.size, _MOST_CELLS)).astype(int)
    own = problem.in_cells(member[None], np.zeros(1, int), time).reshape(-1, grid.size)[:, cells]
    places = (np.array(np.unravel_index(cells, grid.shape)) + 0.5) * np.reshape(grid.spacings, (-1, 1))
    near = own.copy()
    near[:count] += 0.1 * np.abs(own[:count]).max() * np.abs(made_up_states(count, len(cells))[3])
    sets = [(own, places), (near, places)]
    picks = np.linspace(0, len(cells) - 1, _MADE_UP).astype(int)
    sets += [(np.vstack([u, own[count:, picks]]), places[:, picks]) for u in made_up_states(count, _MADE_UP)]
    if not problem.formulas.has("positive"):
        return sets
    allowed = [(problem.recorded("positive", u=u) > 0).all(0) for u, _ in sets]
    return [(u[:, is_allowed], x[:, is_allowed]) for (u, x), is_allowed in zip(sets, allowed, strict=True)]


def _is_wholly_unvetted(law: Law, hook: str) -> bool:
    """The numerics of a vetted law may improve from release to release."""
    bases = [base for base in type(law).__mro__ if is_vetted(base) and base is not Law]
    return is_unvetted(law, hook) and not any(hook in vars(base) for base in bases)


def _law_figures(problem: Problem, member: np.ndarray, times: np.ndarray) -> dict[str, Any]:
    law, sets, axes = problem.law, _states(problem, member, times[0]), range(problem.grid.ndim)

    def figures(name: str, axis: int = 0, t: float = 0.0) -> np.ndarray:
        if not problem.formulas.has(name) or (name.startswith("face") and not _is_wholly_unvetted(law, name)):
            return np.zeros((len(sets), len(member), 2))
        formula = functools.partial(problem.recorded.__call__, name, axis, t=[t] * 3)
        return np.array([digest(formula(u=u, v=np.roll(u, 1, 1), w=np.roll(u, 2, 1), x=x)) for u, x in sets])

    found: dict[str, Any] = {
        f"values of the {name}": [figures(name, axis) for axis in axes]
        for name in ("flux", "face_flux", "face_force")
    }
    if problem.formulas.has("sweep_sources") and is_unvetted(law, "sweep_sources"):
        found["values of the sweeps' sources"] = [figures("sweep_sources", axis, 0.1) for axis in axes]
    return found | {
        "values of the source": [figures("source", t=t) for t in times],
        "values of the diffusivity": figures("diffusivity"),
        "linear terms": law.linear if isinstance(law, ConservationLaw) and not has_varying_terms(law) else (),
        "positive quantities": len(problem.recorded.positive_names),
        "parities": problem.parities,
    }


def _at(table: Table, time: float) -> np.ndarray:
    return digest(table.at(np.arange(table.members), time).reshape(-1))


def _places(mask: np.ndarray | None) -> np.ndarray:
    cells = np.empty(0) if mask is None else np.flatnonzero(mask)
    return np.array([len(cells), cells.sum(), (cells * np.sqrt(2) % 1).sum()])


def _whole(tables: list[Table]) -> list[np.ndarray]:
    return [digest(part.reshape(-1)) for table in tables for part in table]


def _inflow(problem: Problem, side: Side, times: np.ndarray) -> list[np.ndarray]:
    """NaN where it is not known, as a user's function need not serve times that no run asks for."""
    found, count = [], len(problem.names)
    for t in times.tolist():
        try:
            tables = (
                side.inflow_tables(t, count, problem.grid)
                if side.function
                else problem.inflow_tables[side.key]
            )
            found.append(np.array([_at(table, t) for table in tables[:count]]))
        except Exception:
            found.append(np.full((count, 2), np.nan))
    return found


def plain_parameters(law: Law) -> dict[str, Any]:
    values = {field.name: getattr(law, field.name, None) for field in dataclasses.fields(law)}
    return {
        f"law's {name}": value
        for name, value in values.items()
        if all(isinstance(each, numbers.Real) for each in (value if isinstance(value, tuple) else [value]))
    }


def _varying_figures(problem: Problem, time: float) -> dict[str, Any]:
    """Of what varies: all members' values now, and the whole of each Series."""
    named = {f"law's {name}": tables_in(value) for name, value in problem.law.__getstate__().items()}
    named |= {f"value of the end at {key}": tables for key, tables in problem.water_tables.items()}
    found = {name: [_at(table, time) for table in tables] for name, tables in named.items() if tables}
    named |= {f"inflow at {name}, as a Series": tables for name, tables in problem.inflow_tables.items()}
    found |= {
        f"course of the {name}": _whole(tables)
        for name, tables in named.items()
        if any(one.moves for one in tables)
    }
    tables = tables_in(problem.given)
    return found | {
        "numbers of Each and of Series": [
            sum(one.members > 1 for one in tables),
            sum(one.moves for one in tables),
        ]
    }


def _behaviour(scheme: Any, member: np.ndarray, time: float) -> dict[str, Any]:
    problem, other_times = problem_of(scheme), np.r_[time * _EARLIER, time + _LATER]
    prior = getattr(scheme, "prior", None) and unwrap_prior(scheme.prior)
    found: dict[str, Any] = {
        "dt": str(scheme.dt and float(f"{scheme.dt:.9g}")),
        "ends": [side.word for side in problem.all_ends],
        "stretches of the sides": [
            _places(side.cover) + side.axis + side.is_upper / 2 for side in problem.stretches
        ],
        "solid cells": _places(problem.solid) * (1 + problem.solids_grip),
        "bottom or background": np.reshape(
            [one.at(0, time) for one in problem.background], (-1, *scheme.grid.shape)
        ),
        "fitted prior": [[np.abs(table).sum(dtype=float) for table in (prior.filters, prior.tables)]]
        if prior
        else [[]],
    }
    with np.errstate(all="ignore"):
        found |= _varying_figures(problem, time) | _law_figures(problem, member, np.r_[time, other_times])
        for name, times in (("inflow", np.array([time])), ("course of the inflow", other_times)):
            found |= {f"{name} at {side.key}": _inflow(problem, side, times) for side in problem.inflows}
    return found


def fingerprint(scheme: Any, member: np.ndarray | None = None, time: float = 0.0) -> dict[str, np.ndarray]:
    """As a file's entries, for a run whose first member has this state now. Without one, they are few."""
    grid = scheme.grid
    found = {"kind": f"nonlinear.{type(scheme).__name__}", "cells": grid.shape, "lengths": grid.lengths}
    found |= {"boundaries": grid.boundaries, "components": scheme.law.components_in(grid.ndim)}
    found |= plain_parameters(scheme.law) | ({} if member is None else _behaviour(scheme, member, time))
    return {f"scheme.{name}": np.asarray(value) for name, value in found.items()}
