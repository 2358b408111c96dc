"""Where the cells lie along one dimension, and where those of a finer grid do."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..variables import Coords, Variable, folded, lasting, stated
from . import axis_roles, calendar_months, lon_lat
from .dates import are_dates, later, seconds_between
from .even_spacing import LengthMismatch, Uneven, checked_positions, find_box, look_like_edges

POSITIONS_KEY = "fastifd_positions"  # the attribute that overrules how a coordinate is read
_OFFSETS = {"centres": 0.5, "centers": 0.5, "edges": 0.0}
_SAME_STEP = 1e-6
_GAP = 0.02  # of a cell; bounds that are further apart than this do not touch


@dataclass(frozen=True, eq=False)
class Axis:
    """One axis of a grid, as the data give it.

    Attributes
    ----------
    dim, name
        The dimension, and the coordinate that holds its positions, if there is one.
    cells, length
        Without any repeated end point.
    edges
        The cells' `cells + 1` edges, rising, and cut off at the poles.
    read_as
        "centres", "left edges", "bounds", or "" without a coordinate.
    angle
        "longitude" or "latitude" if it is one, in degrees.
    before_gap
        Of a region across the ends of the longitudes' range, how many of the lowest cells come last.
    index
        Of the dimension, among those of the data.
    """

    dim: Any
    cells: int
    length: float
    edges: np.ndarray = field(repr=False)
    name: Any = None
    read_as: str = ""
    units: str = ""
    angle: str | None = None
    is_falling: bool = False
    repeats_end: bool = False
    before_gap: int = 0
    index: int = 0
    _given: Any = field(default=None, repr=False)  # the coordinate
    _bounds: Any = field(default=None, repr=False)

    @property
    def closes_circle(self) -> bool:
        """Whether this is a longitude that goes all the way round."""
        return (
            self.angle == "longitude"
            and bool(self.read_as)
            and lon_lat.closes_circle(self.length, self.cells)
        )

    @property
    def touches_pole(self) -> bool:
        return self.angle == "latitude" and float(np.abs(self.edges).max()) == lon_lat.POLE

    @property
    def is_cf(self) -> bool:
        """Whether the coordinate follows CF, and so holds centres."""
        return self._given is not None and axis_roles.holds_centres(self.name, self._given)

    @property
    def step(self) -> float:
        return self.length / self.cells

    @property
    def standard_name(self) -> str:
        return "" if self._given is None else stated(self._given, "standard_name")

    @property
    def role(self) -> axis_roles.Role | None:
        return axis_roles.role_of(self.dim, {} if self._given is None else {self.dim: self._given})

    @property
    def is_depth_or_time(self) -> bool:
        return self.role in (axis_roles.Role.Z, axis_roles.Role.VERTICAL, axis_roles.Role.TIME)

    @property
    def label(self) -> Any:
        """The name of the result's coordinate."""
        return self.dim if self.name is None else self.name

    def rising(self, values: Any, axis: int) -> Any:
        """`values` from the lowest cell to the highest, each once."""
        before = (slice(None),) * (axis % values.ndim)
        if self.is_falling:
            values = values[(*before, slice(None, None, -1))]
        return values[(*before, slice(-1))] if self.repeats_end else self._rolled(values, axis, -1)

    def _rolled(self, values: Any, axis: int, sign: int) -> Any:
        if not self.before_gap:
            return values
        return np.roll(values, sign * self.before_gap * values.shape[axis] // self.cells, axis)

    def as_given(self, values: Any, axis: int) -> Any:
        """The inverse of `rising`, for any number of cells."""
        before, values = (slice(None),) * (axis % values.ndim), self._rolled(values, axis, 1)
        if self.repeats_end:
            values = np.concatenate([values, values[(*before, slice(1))]], axis)
        return values[(*before, slice(None, None, -1))] if self.is_falling else values

    def divided(self, ratio: int) -> np.ndarray:
        """The rising edges, with each cell in `ratio` equal parts."""
        return np.interp(np.arange(self.cells * ratio + 1) / ratio, np.arange(self.cells + 1), self.edges)

    def _finer_edges(self, cells: int) -> np.ndarray:
        """Each cell in equal parts, and one more part for a repeated end point."""
        edges = self.divided(cells // self.cells)
        return np.append(edges, edges[1] + lon_lat.CIRCLE) if self.repeats_end else edges

    def _wrapping(self, positions: np.ndarray) -> np.ndarray:
        """What to add to unwrapped longitudes to bring them into the range that the data use."""
        if self.before_gap:
            return -lon_lat.CIRCLE * (positions >= self.edges[-1 - self.before_gap])
        if self.angle != "longitude" or lon_lat.unwrapped(given := np.asarray(self._given.values)) is given:
            return np.zeros(len(positions))
        lowest = 0.0 if given.min() >= 0 else -lon_lat.CIRCLE / 2
        return -lon_lat.CIRCLE * np.floor((positions - lowest) / lon_lat.CIRCLE)

    def _finer(self, cells: int, are_points: bool) -> tuple[np.ndarray, np.ndarray]:
        """Positions and bounds of `cells` cells, in the data's direction and range."""
        edges = self._finer_edges(cells)
        bounds = np.stack([edges[:-1], edges[1:]], axis=1)
        positions = bounds.mean(axis=1)
        if are_points:  # the first sample of each cell stays where it was taken
            half_cell = self.length / self.cells / 2
            positions = bounds[:, 0] + (half_cell if self.read_as in ("centres", "bounds") else 0.0)
        shift = self._wrapping(positions)
        positions, bounds = self._rolled(positions + shift, 0, 1), self._rolled(bounds + shift[:, None], 0, 1)
        return (positions[::-1], bounds[::-1, ::-1]) if self.is_falling else (positions, bounds)

    def coordinates(self, cells: int, are_points: bool = False) -> dict[Any, Variable]:
        """The coordinate of a result with `cells` cells, and its bounds if the data have some."""
        positions, bounds = self._finer(cells, are_points)
        if self._given is None:
            return {self.dim: Variable((self.dim,), positions, {"long_name": "centre of the cell"})}
        given, attrs = np.asarray(self._given.values), lasting(self._given.attrs)
        attrs.pop("bounds", None)
        is_cf = axis_roles.holds_centres(self.name, Variable((), given, attrs))
        is_same = cells == self.cells and self.read_as != "left edges"
        if is_same and (is_cf or self._bounds is not None or given.dtype.kind not in "fiu"):
            positions = given  # to the last bit, so that the result aligns with the data
        elif given.dtype.kind not in "fiu":
            positions, bounds = later(given.min(), positions), later(given.min(), bounds)
        elif not are_points and (POSITIONS_KEY in attrs or (not is_cf and look_like_edges(positions))):
            attrs[POSITIONS_KEY] = "centres"
        found = {self.name: Variable((self.dim,), positions, attrs)}
        if self._bounds is not None and (is_same or not are_points):
            attrs["bounds"] = stated(self._given, "bounds")
            vertex = next(dim for dim in self._bounds.dims if dim != self.dim)
            values = _bounds_by_cell(self._bounds, self.dim) if is_same else bounds
            found[attrs["bounds"]] = Variable((self.dim, vertex), values, lasting(self._bounds.attrs))
        return found


def _bounds_by_cell(bounds: Any, dim: Any) -> np.ndarray:
    return np.moveaxis(np.asarray(bounds.values), list(bounds.dims).index(dim), 0)


def _find_bounds(dim: Any, coord: Any, coords: Coords) -> Any:
    name = stated(coord, "bounds")
    if name not in coords:
        return None
    bounds = coords[name]
    if len(bounds.dims) != 2 or dim not in bounds.dims or _bounds_by_cell(bounds, dim).shape[1] != 2:
        raise ValueError(f"{name} must hold two bounds for each cell of {dim}, but has {tuple(bounds.dims)}")
    return bounds


def _numbers(coord: Any, values: np.ndarray) -> np.ndarray:
    """Dates and durations as seconds from the coordinate's lowest."""
    if values.dtype.kind == "m" or are_dates(values):
        return seconds_between(np.asarray(coord.values).min(), values)
    return values


def _edges_from_bounds(bounds: np.ndarray, x: np.ndarray, name: str, is_longitude: bool) -> np.ndarray:
    """`bounds` are those of the cells at the rising positions `x`."""
    dtype: Any = bounds.dtype if bounds.dtype.kind == "f" else np.dtype(float)
    if not np.isfinite(bounds).all():
        raise ValueError(f"{name} must be finite, but has missing values")
    if is_longitude and len(x) > 1:  # bounds may wrap where their centres do not
        bounds = bounds - lon_lat.CIRCLE * np.round((bounds - x[:, None].astype(float)) / lon_lat.CIRCLE)
    low, high = np.sort(bounds.astype(dtype), axis=1).T
    if not (high > low).all():
        raise ValueError(f"{name} gives the cell at {x[np.argmin(high > low)]:g} no width")
    rounding = 2 * np.finfo(dtype).eps * np.abs(high[:-1])
    if (apart := np.abs(high[:-1] - low[1:]) > _GAP * (high - low)[1:] + rounding).any():
        at = int(np.argmax(apart))
        raise ValueError(
            f"the cells in {name} must touch, but one ends at {high[at]:.9g} and the next starts at "
            f"{low[at + 1]:.9g}; correct the bounds, or drop them"
        )
    return np.append(low, high[-1])


def _offset(name: Any, coord: Any, positions: str | None) -> float | None:
    """Where the positions lie in their cells, or None to judge by the first of them."""
    word = folded(positions or coord.attrs.get(POSITIONS_KEY, ""))
    if word and word not in _OFFSETS:
        raise ValueError(f"{POSITIONS_KEY} of {name} must be 'centres' or 'edges', got {word!r}")
    if word:
        return _OFFSETS[word]
    return 0.5 if axis_roles.holds_centres(name, coord) or coord.values.dtype.kind not in "fiu" else None


def _stated_length(coord: Any, x: np.ndarray) -> float | None:
    """By the coordinate's `resolution`, unless selecting cells has left that stale."""
    step = coord.attrs.get("resolution")
    if not isinstance(step, float) or len(x) < 2:
        return None
    misses = x - x[0] - np.arange(len(x)) * abs(step)
    return abs(step) * len(x) if np.abs(misses).max() <= _SAME_STEP * abs(step) else None


def _measure(
    x: np.ndarray, edges: np.ndarray | None, name: str, angle: str | None, offset: float | None, length: Any
) -> tuple[float, np.ndarray, float]:
    """The length, the edges and the offset of rising positions. Any `edges` decide."""
    cells = len(x)
    if edges is not None and cells == 1:
        width = float(edges[1]) - float(edges[0])
        if length and not math.isclose(length, width, rel_tol=_GAP):
            raise LengthMismatch(name, width, length)
        return length or width, edges.astype(float), 0.5
    try:
        if edges is None:
            box = find_box(x, name, length)
            box = box if offset is None else box.read_as(offset, cells)
        else:
            find_box(edges, f"{name}, by its bounds,")  # the last cell must be as wide as the others
            box = find_box(edges[:-1], name, length).read_as(0.0, cells)
    except (Uneven, LengthMismatch):
        if angle is None or offset == 0:
            raise
        centres = x if edges is None else (edges[1:] + edges[:-1]) / 2
        found = lon_lat.nearly_even_length(centres, angle == "latitude", length)
        if found is None:
            raise
        if length and found != length:
            raise LengthMismatch(name, found, length) from None
        return found, lon_lat.edges_between(x) if edges is None else edges.astype(float), 0.5
    return box.length, box.start + np.arange(cells + 1) * (box.length / cells), box.offset


def count_cells(dim: Any, size: int, coords: Coords) -> int:
    """The size of `dim` without any repeated end point."""
    name = axis_roles.position_name(dim, coords)
    if name is None or axis_roles.angle_of(name, coords[name]) != "longitude":
        return size
    return size - lon_lat.repeats_end(lon_lat.unwrapped(np.asarray(coords[name].values)))


def read_axis(
    dim: Any, size: int, coords: Coords, length: float | None, positions: str | None, default_length: float
) -> Axis:
    """The axis along `dim`. It must have `length`, if given. `positions` overrules its coordinate's rule."""
    name = axis_roles.position_name(dim, coords)
    if name is None:
        length = length or default_length
        return Axis(dim, size, length, np.arange(size + 1) * (length / size))
    coord, cells = coords[name], count_cells(dim, size, coords)
    angle, bounds = axis_roles.angle_of(name, coord), _find_bounds(dim, coord, coords)

    x = _numbers(coord, np.asarray(coord.values))
    before_gap = lon_lat.cells_before_gap(x) if angle == "longitude" else 0
    x = lon_lat.unwrapped(x) if angle == "longitude" and not before_gap else x
    checked_positions(x, str(name))
    is_falling = bool(x[0] > x[-1])
    rising = np.roll(np.arange(size)[:: -1 if is_falling else 1][:cells], -before_gap)
    x, edges = x[rising], None
    if before_gap:
        x = np.where(x < x[0], x + lon_lat.CIRCLE, x)
    if angle == "latitude" and np.abs(x).max() > lon_lat.POLE * (1 + np.finfo(np.float32).eps):
        angle = None  # whatever its name, it is not on the globe
    if bounds is not None:
        by_cell = _numbers(coord, _bounds_by_cell(bounds, dim))[rising]
        edges = _edges_from_bounds(by_cell, x, stated(coord, "bounds"), angle == "longitude")
        if cells < size:  # the two copies of a repeated point may each claim half of its cell
            edges[0] = edges[-1] - lon_lat.CIRCLE
    elif cells == 1:
        length = length or default_length

    offset = _offset(name, coord, positions) if bounds is None else None
    try:
        found, edges, offset = _measure(
            x, edges, str(name), angle, offset, length or _stated_length(coord, x)
        )
    except Uneven:
        if (edges := calendar_months.calendar_edges(coord, x, edges)) is None:
            raise
        found, offset = float(edges[-1] - edges[0]), 0.5
        if length and abs(length - found) > found / cells / 2:
            raise LengthMismatch(str(name), found, length) from None
        found = length or found
    if angle == "longitude" and not length and lon_lat.closes_circle(found, cells):
        found = lon_lat.CIRCLE
    if angle == "latitude":
        edges = np.clip(edges, -lon_lat.POLE, lon_lat.POLE)
    return Axis(
        dim,
        cells,
        found,
        edges,
        name=name,
        read_as="bounds" if bounds is not None else "centres" if offset else "left edges",
        units=stated(coord, "units") if coord.values.dtype.kind in "fiu" else "s",
        angle=angle,
        is_falling=is_falling,
        repeats_end=cells < size,
        before_gap=before_gap,
        _given=coord,
        _bounds=bounds,
    )
