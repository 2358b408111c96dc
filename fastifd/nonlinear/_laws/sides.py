"""The sides of the box, each with its end, and the cells that their ghosts copy."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._inputs.arrays import Batch, real_array
from ..._inputs.solids import on_cells_of
from ..._labels import warn_of_map_labels
from ..._labels.coordinates.axis_roles import SPACE
from ...grid import Grid
from .ends import WORDS, Discharge, End, Inflow, Level, Stretch
from .tables import Table
from .varying import Varying, given_in, table_of

SOLID = "solid"  # the entry of `ends` for the faces of solid cells


class Side(NamedTuple):
    """A whole one, or a stretch of it."""

    axis: int
    is_upper: bool
    kind: str | Inflow | Discharge | Level
    cover: Any = None  # of a stretch: which of the cells along the side it has
    number: int = 0  # among the side's ends

    @property
    def name(self) -> str:
        return SPACE[self.axis] + "-+"[self.is_upper]

    @property
    def key(self) -> str:
        """No other stretch has the same."""
        return self.name + f", end {self.number + 1}" * bool(self.number)

    @property
    def word(self) -> str:
        words = {Inflow: "inflow", Discharge: "discharge", Level: "level"}
        return next((word for kind, word in words.items() if isinstance(self.kind, kind)), str(self.kind))

    @property
    def title(self) -> str:
        """For messages."""
        return (
            f"the {repr(self.kind) if isinstance(self.kind, str) else type(self.kind).__name__} at {self.key}"
        )

    def cover_of(self, shape: tuple[int, ...]) -> np.ndarray:
        """For a layer of [..., *cells along the side], whose cells may be a multiple of the grid's."""
        return on_cells_of(np.asarray(True if self.cover is None else self.cover), shape)

    def layer(self, fields: np.ndarray) -> np.ndarray:
        """The cells along this side, of [field, *cells]."""
        return np.moveaxis(fields, 1 + self.axis, 0)[-self.is_upper]

    @property
    def function(self) -> Any:
        """Of the time, if an inflow is given as one."""
        return self.kind.state if isinstance(self.kind, Inflow) and callable(self.kind.state) else None

    def _along(self, states: np.ndarray, components: int, grid: Grid, name: str) -> np.ndarray:
        """[state, component, cell along the side], from states in any form that an inflow takes."""
        along, shape = grid.shape[: self.axis] + grid.shape[self.axis + 1 :], states.shape[1:]
        if shape == (components, *grid.shape):
            states = self.layer(states.reshape(-1, *grid.shape))
        elif shape == (components,) or (components == 1 and not shape):
            states = np.repeat(states[..., None], math.prod(along), -1)
        elif shape != (components, *along):
            shapes = dict.fromkeys([(components,), (components, *along), (components, *grid.shape)])
            raise ValueError(f"{name} must have shape {' or '.join(map(str, shapes))}, got {shape}")
        return states.reshape(-1, components, math.prod(along))

    def inflow_tables(self, t: float, components: int, grid: Grid) -> list[Table]:
        """For each component, with the cells along the side. A function is called at t."""
        assert isinstance(self.kind, Inflow)
        name, given = f"the inflow at {self.key}", self.function(t) if self.function else self.kind.state
        if isinstance(given, Varying) and not self.function:
            whole = table_of(given, name)
        elif given_in(given) and not self.function:
            if len(given) != components:
                raise ValueError(f"{name} must have {components} components, got {len(given)}")
            parts = [table_of(one, name) for one in given]
            named = f"each component of {name}, as an array of one,"
            return [
                one._replace(values=self._along(one.values[:, None], 1, grid, named)[:, 0]) for one in parts
            ]
        else:
            state = real_array(given, name).astype(np.float64)
            if not np.isfinite(state).all():
                Batch(
                    np.atleast_1d(state), max(state.ndim, 1), name + f" at t = {t:.6g}" * bool(self.function)
                ).require_finite()
            whole = Table.steady(state[None])
        return [
            whole._replace(values=row)
            for row in self._along(whole.values, components, grid, name).swapaxes(0, 1)
        ]

    def water_tables(self, tracers: tuple[str, ...]) -> list[Table]:
        """Of a Discharge or a Level: its own number, and then the concentration of each tracer."""
        assert isinstance(self.kind, Discharge | Level)
        brought = self.kind.tracers or {}
        for name in (name for name in brought if name not in tracers):
            raise ValueError(f"{self.title} brings {name!r}, but the law's tracers are {tracers}")
        own = self.kind.total if isinstance(self.kind, Discharge) else self.kind.surface
        return [table_of(one, self.title) for one in (own, *(brought.get(name, 0.0) for name in tracers))]


class Images(NamedTuple):
    """Which cells some positions along an axis copy. Those outside the box are ghosts."""

    cells: np.ndarray
    is_mirrored: np.ndarray
    beyond: np.ndarray  # the open side or inflow that a ghost lies past: 0, 1, or −1 for neither


def _cover(side: Side, between: Any, grid: Grid) -> np.ndarray:
    """The cells whose middles lie between two positions, or else the one cell that holds their middle."""
    axes, cover = [axis for axis in range(grid.ndim) if axis != side.axis], np.ones((), bool)
    if between is None:
        return np.ones([grid.shape[axis] for axis in axes], bool)
    if len(bounds := np.reshape(between, (-1, 2))) != len(axes):
        needs = ("no between", "between=(low, high)", "between=((low, high), (low, high))")[len(axes)]
        raise ValueError(f"{side.title} has between={between}, but a side in {grid.ndim}-D takes {needs}")
    for axis, (low, high) in zip(axes, bounds, strict=True):
        cells, width, length = grid.shape[axis], grid.spacings[axis], grid.lengths[axis]
        if high <= 0 or low >= length:
            raise ValueError(
                f"{side.title} has between=({low:g}, {high:g}), but that side runs from 0 to {length:g}"
            )
        middles = (np.arange(cells) + 0.5) * width
        nearest = np.arange(cells) == int((max(low, 0) + min(high, length)) / 2 / width)
        cover = np.logical_and.outer(cover, ((middles >= low) & (middles < high)) | nearest)
    return cover


def _parts(side: Side, given: Any, grid: Grid, solid: np.ndarray | None) -> list[Side]:
    """A side's ends, each with its cells. The one without `between` takes what the others leave."""
    parts, rest = list[Side](), list[Side]()
    for number, end in enumerate(given if isinstance(given, list | tuple) else [given]):
        if not isinstance(end, End) and not (isinstance(end, str) and end in WORDS):
            raise ValueError(
                f"the side {side.name} must be one of {WORDS}, or an Inflow(state), Discharge(total), "
                f"Level(surface) or Stretch(kind, between) in ends, or a list of those; got {end!r:.80}"
            )
        part = side._replace(kind=end.kind if isinstance(end, Stretch) else end, number=number)
        between = getattr(end, "between", None)
        (rest if between is None else parts).append(part._replace(cover=_cover(part, between, grid)))
    is_free = _cover(side, None, grid)
    for part in parts + rest[1:]:
        assert part.cover is not None
        if rest[1:] or (part.cover & ~is_free).any():
            raise ValueError(
                f"{part.title} overlaps another end there; give each its own between=(low, high)"
            )
        is_free = is_free & ~part.cover
    if rest or is_free.any():
        parts.append((rest[0] if rest else side._replace(number=len(parts)))._replace(cover=is_free))
    if parts[1:] and any(part.kind == "periodic" for part in parts):
        raise ValueError(
            f"the side {side.name} is periodic, and so cannot have stretches; use other boundaries"
        )
    is_fluid = True if solid is None else ~side.layer(solid[None])[0]
    for part in parts:
        if not isinstance(part.kind, str) and not np.any(part.cover & is_fluid):
            raise ValueError(f"{part.title} has no cell to enter: all are solid, or taken by other ends")
    return [part._replace(cover=part.cover & is_fluid) for part in parts]


def sides_of(grid: Grid, ends: Any, solid: np.ndarray | None) -> tuple[list[tuple[Side, Side]], list[Side]]:
    """The lower and upper side of each axis, and the stretches. `ends` overrules the grid's boundaries.

    A side with several ends, or with one that only stretches can be, counts as a wall that these open.
    """
    if ends is not None and not isinstance(ends, Mapping):
        raise TypeError(f"ends must be a dict such as {{'x-': 'wall'}}, got {ends!r}")
    given = dict(ends or {})
    if (word := given.pop(SOLID, "wall")) not in ("wall", "no-slip"):
        raise ValueError(f"the faces of solid cells must be 'wall' or 'no-slip', got {word!r:.80}")
    plain = [Side(a, is_upper, kind) for a, kind in enumerate(grid.boundaries) for is_upper in (False, True)]
    for name in (name for name in given if name not in [side.name for side in plain]):
        names = ", ".join(side.name for side in plain)
        raise ValueError(f"ends has the side {name!r}, but those of this grid are {names}")
    sides, stretches = [], []
    for side in plain:
        first, *others = parts = _parts(side, given.get(side.name, side.kind), grid, solid)
        is_whole = not others and first.word in ("periodic", "wall", "open", "inflow")
        sides.append(side._replace(kind=first.kind if is_whole else "wall"))
        stretches += [] if is_whole else [part for part in parts if part.kind != "wall"]
    pairs = list(zip(sides[::2], sides[1::2], strict=True))
    for lower, upper in pairs:
        if (lower.kind == "periodic") != (upper.kind == "periodic"):
            raise ValueError(
                f"{lower.name} and {upper.name} must both be periodic or neither; name both in ends, or give "
                "the grid another boundary"
            )
    return pairs, stretches


def checked_solid(solid: Any, grid: Grid) -> np.ndarray | None:
    """A read-only copy, or None if no cell is solid."""
    if solid is None:
        return None
    warn_of_map_labels(solid, "solid")
    if np.ma.is_masked(solid) or (array := np.asarray(solid)).shape != grid.shape:
        raise ValueError(f"solid must be a plain map of the grid's shape {grid.shape}, got {np.shape(solid)}")
    if array.dtype != bool and (array.dtype.kind not in "iuf" or not np.isin(array, (0, 1)).all()):
        raise TypeError(f"solid must be a boolean map, such as heights > 0, got values of {array.dtype}")
    if (array := array.astype(bool, order="C")).all():
        raise ValueError("solid is True in every cell; it must mark the cells that nothing enters")
    array.setflags(write=False)
    return array if array.any() else None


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
