"""What lies beyond each side of the box."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._inputs.arrays import Batch, real_array
from ..._labels.roles import SPACE
from ..._runtime.immutable import set_fields
from ...grid import Grid

KINDS = "periodic", "wall", "open"


@dataclass(frozen=True, eq=False)
class Inflow:
    """A side beyond which the state is given. Only the waves that run inward enter.

    Parameters
    ----------
    state : array_like or callable
        The conserved components: one number each, an array (components, *cells along the side), or a state
        on the whole grid, whose cells at that side are taken. A function of the time gives one of those.

    Examples
    --------
    >>> ends = {"x-": nonlinear.Inflow([1.0])}
    >>> scheme = nonlinear.FiniteVolume(nonlinear.Burgers(0), ifd.Grid(50, 1.0, "open"), ends=ends)
    >>> print(scheme.forecast(np.zeros((1, 50)), 1.0).mean().round(4))
    0.5
    """

    state: Any

    def __post_init__(self) -> None:
        if not callable(self.state):
            set_fields(self, state=np.array(real_array(self.state, "an inflow's state"), np.float64))


class Side(NamedTuple):
    axis: int
    is_upper: bool
    kind: str | Inflow

    @property
    def name(self) -> str:
        return SPACE[self.axis] + "-+"[self.is_upper]

    def layer(self, fields: np.ndarray) -> np.ndarray:
        """The cells along this side, of [field, *cells]."""
        return fields.take(-self.is_upper, 1 + self.axis)

    def inflow_at(self, t: float, components: int, grid: Grid) -> np.ndarray:
        """[component, *cells along the side]"""
        assert isinstance(self.kind, Inflow)
        name, given = f"the inflow at {self.name}", self.kind.state
        state = real_array(given(t) if callable(given) else given, name).astype(np.float64)
        along = grid.shape[: self.axis] + grid.shape[self.axis + 1 :]
        if state.shape == (components, *grid.shape):
            state = self.layer(state)
        elif state.shape == (components,) or (components == 1 and not state.ndim):
            state = np.broadcast_to(state.reshape(components, *(1 for _ in along)), (components, *along))
        if state.shape != (components, *along):
            shapes = dict.fromkeys([(components,), (components, *along), (components, *grid.shape)])
            raise ValueError(f"{name} must have shape {' or '.join(map(str, shapes))}, got {state.shape}")
        if not np.isfinite(state).all():
            Batch(state, state.ndim, name + f" at t = {t:.6g}" * callable(given)).require_finite()
        return state


class Images(NamedTuple):
    """Which cells some positions along an axis copy. Those outside the box are ghosts."""

    cells: np.ndarray
    is_mirrored: np.ndarray
    beyond: np.ndarray  # the open side or inflow that a ghost lies past: 0, 1, or −1 for neither


def sides_of(grid: Grid, ends: Any) -> list[tuple[Side, Side]]:
    """The lower and upper side of each axis. `ends` overrules the grid's boundaries."""
    if ends is not None and not isinstance(ends, Mapping):
        raise TypeError(f"ends must be a dict such as {{'x-': 'wall'}}, got {ends!r}")
    sides = [
        Side(axis, is_upper, kind) for axis, kind in enumerate(grid.boundaries) for is_upper in (False, True)
    ]
    by_name = {side.name: side for side in sides}
    for name, kind in (ends or {}).items():
        if name not in by_name:
            raise ValueError(f"ends has the side {name!r}, but those of this grid are {', '.join(by_name)}")
        by_name[name] = by_name[name]._replace(kind=kind)
    sides = list(by_name.values())
    for side in sides:
        if not isinstance(side.kind, Inflow) and not (isinstance(side.kind, str) and side.kind in KINDS):
            raise ValueError(
                f"the side {side.name} must be one of {KINDS}, or an Inflow(state) in ends, got {side.kind!r}"
            )
    pairs = list(zip(sides[::2], sides[1::2], strict=True))
    for lower, upper in pairs:
        if (lower.kind == "periodic") != (upper.kind == "periodic"):
            raise ValueError(
                f"{lower.name} and {upper.name} must both be periodic or neither; name both in ends, or give "
                "the grid another boundary"
            )
    return pairs


def images(sides: tuple[Side, Side], cells: int, positions: np.ndarray) -> Images:
    """Ghosts wrap around, mirror at walls as often as it takes, and else repeat the last cell."""
    is_mirrored, walls = np.zeros(len(positions), bool), [side.kind == "wall" for side in sides]
    if sides[0].kind == "periodic":
        positions = positions % cells
    while (is_out := ((positions < 0) & walls[0]) | ((positions >= cells) & walls[1])).any():
        positions = np.where(is_out, np.where(positions < 0, -1, 2 * cells - 1) - positions, positions)
        is_mirrored ^= is_out
    beyond = np.select([positions < 0, positions >= cells], [0, 1], -1)
    return Images(np.clip(positions, 0, cells - 1), is_mirrored, beyond)
