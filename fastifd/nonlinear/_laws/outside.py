"""Let a law say what lies outside a side, or a stretch of one.

    <kind>_ghost    the components of a ghost cell, for each of the kernel's kinds of stretches
    last_cell       those of the cell at an open side, at the end of a step
    <kind>_kept     the terms of those that rest on the start alone; a run works them out once
    noisy           each value that the law wants without its noise, and where it counts

Their inputs are those of `SideCells`. u, v and w are its cells, and t is its ratio.
"""

import dataclasses
import math
from typing import Any

import numpy as np

from fastifd_kernels._nonlinear.laws.sides import terms_of
from fastifd_kernels._nonlinear.volumes.fields import DRY

from .base import lesser_change
from .ends import WATER_ENDS, Inflow
from .hook_types import SideCells
from .problem import Problem
from .recording import Recorder
from .sides import Side

_STARTS = "start_u", "start_v", "start_w"
_FIXED = {*_STARTS, "first_given", "rise", "outward", "width", "near_solid", "quiet"}
_NEAR = 8  # cells
_LEVEL = 1e-12  # of a background field's size; smaller differences are round-off


def _side_cells(recorder: Recorder, axis: int, without_noise: Any) -> SideCells:
    tape, width = recorder.tape, recorder.width
    names = "outward", "t", "width", "near_solid"
    outward, ratio, spacing, is_near_solid = (tape.inputs(name, 1)[0] for name in names)
    cells, start = (recorder.u, recorder.v, recorder.w), [tape.inputs(name, width) for name in _STARTS]
    return SideCells(
        cells,
        start,
        tape.inputs("rise", width - recorder.count),
        axis,
        outward,
        ratio,
        spacing,
        is_near_solid,
        without_noise,
    )


def _keep_ghost(recorder: Recorder, kind: str, axis: int, ghost: Any, hook: str = "ghost_cell") -> None:
    recorder.keep(f"{kind}_ghost", axis, recorder.listed(ghost, recorder.count, hook))
    held = recorder.results.get(("last_cell", axis), ()) if kind == "open" else ()
    steps = recorder.results[f"{kind}_ghost", axis] + held
    recorder.results[f"{kind}_kept", axis] = terms_of(recorder.tape.steps, steps, _FIXED)


def keep_outside(recorder: Recorder, axis: int) -> None:
    law, tape, count = recorder.law, recorder.tape, recorder.count
    noisy: list[Any] = []

    def without_noise(value: Any, counts: Any) -> Any:
        noisy.extend((value, counts))
        return tape.inputs("quiet", len(noisy) // 2)[-1]

    open_side, (distance,) = _side_cells(recorder, axis, without_noise), tape.inputs("distance", 1)
    if (ghost := law.ghost_cell(open_side, distance)) is None:
        return
    inflow = dataclasses.replace(
        open_side, given=tape.inputs("given", count), first_given=tape.inputs("first_given", count)
    )
    last = law.last_cell(dataclasses.replace(open_side, cells=open_side.cells[:1], ratio=0))
    recorder.keep_optional("last_cell", axis, last)
    _keep_ghost(recorder, "open", axis, ghost)
    _keep_ghost(recorder, "inflow", axis, law.ghost_cell(inflow, distance))
    recorder.keep("noisy", axis, noisy)


def keep_copies(recorder: Recorder, axis: int) -> None:
    """Copies would send in again what solid cells reflect. So near those, the start stays outside."""
    side, count = _side_cells(recorder, axis, None), recorder.count
    _keep_ghost(
        recorder, "copied", axis, np.where(side.is_near_solid, side.start[0][:count], recorder.u[:count])
    )


def keep_stretches(recorder: Recorder, axis: int) -> None:
    law, tape, count = recorder.law, recorder.tape, recorder.count
    _keep_ghost(recorder, "given", axis, tape.inputs("given", count))
    if "surface" not in recorder.variable_names:
        return
    recorder.results["surface", 0] = (
        recorder.results["variables", 0][recorder.variable_names.index("surface")],
    )
    side, (distance,) = _side_cells(recorder, axis, lambda value, _: value), tape.inputs("distance", 1)
    for end in WATER_ENDS:
        given = None if end == "outfall" else tape.inputs("given", 2 + recorder.passive)
        if (ghost := law.water_ghost(end, dataclasses.replace(side, given=given), distance)) is not None:
            _keep_ghost(recorder, end, axis, ghost, "water_ghost")


def _is_near_solid(problem: Problem) -> bool:
    """Whether a wall of solid cells faces any open side from nearby. All such sides must then act alike."""
    if (solid := problem.solid) is None:
        return False
    sides = (side for side in problem.all_ends if side.kind == "open")
    rims = (np.moveaxis(solid, side.axis, 0)[:: -1 if side.is_upper else 1][: _NEAR + 1] for side in sides)
    return any((layers[1:] != layers[:-1]).any() for layers in rims)


def openings(problem: Problem) -> list[tuple[Side, str]]:
    """The sides and stretches whose ghosts a formula fills, each with its kind.

    Where the background is level along the axis and no solid cell is near, plain copies are stable, and
    the law has no say.
    """
    fields, found = [table.values for table in problem.background], []

    def is_uneven(axis: int) -> bool:
        # A side that drifts beside one that is held would drive a flow, unless the law holds its last cells.
        axes = 1 + axis if problem.formulas.has("last_cell") else None
        return any(np.ptp(field, axes).max() > _LEVEL * np.abs(field).max() for field in fields)

    for side in (side for side in problem.all_ends if side.word not in ("wall", "no-slip", "periodic")):
        is_blocked = side.word == "open" and _is_near_solid(problem)
        if side.word in WATER_ENDS or (
            problem.formulas.has("open_ghost") and (is_blocked or is_uneven(side.axis))
        ):
            found.append((side, side.word))
        elif side.cover is not None or is_blocked:
            found.append((side, "copied" if side.word == "open" else "given"))
    return found


def last_three(side: Side, fields: np.ndarray, ndim: int) -> list[np.ndarray]:
    """The layers of [..., *cells] from a side inward. A shorter axis repeats its farthest."""
    axis = side.axis - ndim
    inward = np.minimum(np.arange(3), fields.shape[axis] - 1)
    return [fields.take(-1 - i if side.is_upper else i, axis) for i in inward]


def _without_noise(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """[member, *cells along a side]. Each moves towards the side's mean, by up to the noise's size."""
    axes, values = tuple(range(1, values.ndim)), np.where(counts, values, np.nan)
    # Fourth differences hardly see what is smooth, and their median does not see a front.
    along_axes = [abs(np.diff(values, 4, axis=axis)).reshape(len(values), -1) for axis in axes]
    wiggles = np.sort(np.concatenate([*along_axes, np.full((len(values), 1), np.nan)], 1))
    middle = np.count_nonzero(~np.isnan(wiggles), 1) // 2
    noise = np.nan_to_num(wiggles[np.arange(len(values)), middle]).reshape(-1, *(1 for _ in axes))
    mean = np.nansum(values, axes, keepdims=True) / np.maximum(counts.sum(axes, keepdims=True), 1)
    return np.nan_to_num(values + np.clip(mean - values, -noise, noise))


def rim_of(problem: Problem, side: Side, states: np.ndarray) -> np.ndarray:
    """[member, layer, component, *cells along the side]: all that the outside needs of a run's start."""
    rim = np.stack(last_three(side, states, problem.grid.ndim), 1)
    if not problem.formulas.can_run_dry:
        return rim
    dry = DRY * states[:, 0].reshape(len(states), -1).max(-1)
    return np.where(rim[:, :, :1] > dry.reshape(-1, *[1] * (rim.ndim - 1)), rim, 0)


def kept_terms(
    problem: Problem, side: Side, kind: str, rim: np.ndarray, each: np.ndarray, time: float
) -> np.ndarray:
    """[term, member, cell along the side], for a start at this time."""
    layers, along = np.moveaxis(rim, 0, 2), rim.shape[3:]
    tables = [(table, last_three(side, table.values, problem.grid.ndim)) for table in problem.background]
    below = [
        np.array([table._replace(values=three[i]).at(each, time) for table, three in tables], rim.dtype)
        for i in range(3)
    ]
    inputs: dict[str, Any] = {name: [*u, *b] for name, u, b in zip(_STARTS, layers, below, strict=True)}
    inputs |= {"u": layers[0], "rise": lesser_change(below), "outward": [1 if side.is_upper else -1]}
    inputs["width"] = [problem.grid.spacings[side.axis]]
    inputs["near_solid"] = [_is_near_solid(problem)]
    inputs["parameters"] = [
        one.at(each, time).reshape(-1, *[1] * len(along)) for one in problem.recorded.parameters
    ]
    if isinstance(side.kind, Inflow):
        given = problem.checked_inflow(side, time) if side.function else problem.inflow_tables[side.key]
        inputs["first_given"] = [one.at(each, time).reshape(-1, *along) for one in given]
    else:
        inputs["first_given"] = np.zeros(len(problem.names))
    if problem.formulas.has("noisy"):
        noisy, cover = problem.recorded("noisy", side.axis, **inputs), side.cover_of(along)
        inputs["quiet"] = [
            _without_noise(noisy[i], (noisy[i + 1] != 0) & cover) for i in range(0, len(noisy), 2)
        ]
    terms = problem.recorded(f"{kind}_kept", side.axis, **inputs)
    return terms.reshape(len(terms), len(rim), math.prod(along))
