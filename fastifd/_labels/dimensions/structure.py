"""The one reader of labels: from dimensions and coordinates to batch, components and cells."""

import math
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._inputs import checks
from ...grid import Grid, for_each_axis
from ..coordinates.axis import Axis, count_cells, read_axis
from ..coordinates.axis_roles import SPACE, Role, role_of
from ..coordinates.even_spacing import LengthMismatch, Uneven
from ..variables import Coords, Variable, find_name
from .sorting import Order, SpaceFinder, component_axis


class Wanted(NamedTuple):
    """What is known beforehand. With no `components`, the data are scalar fields of any kind."""

    components: tuple[str, ...] = ()
    grid: Grid | None = None  # that the data must lie on
    ndim: int | None = None
    dims: tuple[Any, ...] | None = None  # the grid's, in this order
    lengths: tuple[float, ...] | None = None  # one, or one per axis
    positions: str | None = None  # "centres" or "edges"
    finer: tuple[int, ...] | None = None  # a shape that the data's should divide
    are_points: bool = False  # whether the values are samples at the cells' edges, and not averages
    is_fluid: bool = False  # whether the units of the components and positions must agree
    solid: Any = None  # the cells at which results are NaN
    variable: str | None = None  # of a file, the one to read
    gaps: bool = False  # whether a table may have missing values; if not, it names their line at once
    remembered: Order = ()  # the grid's dimensions according to a file that we wrote

    @classmethod
    def scalars(cls, dims: Any = None) -> "Wanted":
        """Fields of one component. `dims` names the dimensions of space in the grid's order, or counts them.

        The default is those recognised as X, Y and Z, or else all but times and members, by their names.
        """
        if dims is None or isinstance(dims, str):
            return cls(dims=None if dims is None else (dims,))
        return cls(dims=tuple(dims)) if np.iterable(dims) else cls(ndim=checks.integer(dims, "dims", 1, 3))

    def or_coarser(self) -> "Wanted":
        """The same state, on the grid's cells or on fewer in the same box."""
        assert self.grid is not None
        return self._replace(grid=None, ndim=self.grid.ndim, lengths=self.grid.lengths, finer=self.grid.shape)


@dataclass(frozen=True, eq=False)
class Structure:
    """How labelled values map to plain ones, which are (*batch, components, *cells) with rising axes."""

    sizes: dict[Any, int]
    batch: tuple[Any, ...]
    component: Any  # its dimension, or None
    order: list[int]  # the index of each component along it
    axes: tuple[Axis, ...]

    @property
    def space(self) -> tuple[Any, ...]:
        return tuple(axis.dim for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.cells for axis in self.axes)

    @property
    def lengths(self) -> tuple[float, ...]:
        return tuple(axis.length for axis in self.axes)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return tuple(self.sizes[dim] for dim in self.batch)

    @property
    def is_plain(self) -> bool:
        """Whether the values need no rearranging."""
        is_rising = not any(axis.is_falling or axis.repeats_end or axis.before_gap for axis in self.axes)
        is_in_order = list(self.sizes) == [*self.batch, self.component, *self.space]
        return is_rising and is_in_order and self.order == sorted(self.order)

    def to_plain(self, values: Any, dims: Sequence[Any]) -> Any:
        """`values` along `dims` in the plain order. Without a dimension of components, they are one."""
        wanted = [dim for dim in (*self.batch, self.component, *self.space) if dim is not None]
        values = values.transpose([list(dims).index(dim) for dim in wanted])
        before = (slice(None),) * len(self.batch)
        if self.component is None:
            values = values[(*before, None)]
        elif self.order != sorted(self.order):
            values = values[(*before, self.order)]
        for place, axis in enumerate(self.axes, -len(self.axes)):
            values = axis.rising(values, place)
        return values

    def cells_as_given(self, values: Any) -> Any:
        """Plain `values` on any grid, with their last axes running as those of the data do."""
        for place, axis in enumerate(self.axes, -len(self.axes)):
            values = axis.as_given(values, place)
        return values

    def describe(self, index: tuple[int, ...], dims: Sequence[Any]) -> str:
        """An index of the plain values, as one of the array along `dims` that they came from."""
        along = dict(zip((*self.batch, self.component, *self.space), index, strict=True))
        if self.component is not None:
            along[self.component] = self.order[along[self.component]]
        for axis in self.axes:
            along[axis.dim] = int(axis.rising(np.arange(self.sizes[axis.dim]), 0)[along[axis.dim]])
        return f"index {tuple(along[dim] for dim in dims)} of {tuple(dims)}"

    def coordinates(
        self, shape: Sequence[int], are_points: bool = False, is_placed: bool = False
    ) -> dict[Any, Variable]:
        """The positions and bounds of a result with `shape` cells.

        If a transform says where the map `is_placed`, none are made up, since readers would prefer them.
        """
        found: dict[Any, Variable] = {}
        for axis, cells in zip(self.axes, shape, strict=True):
            if cells < axis.cells or cells % axis.cells:
                raise ValueError(f"a result needs a multiple of the data's {self.shape} cells, got {shape}")
            if axis.name is not None or axis.is_depth_or_time or not is_placed:
                found |= axis.coordinates(cells, are_points)
        return found


def _named_dims(names: Sequence[Any], sizes: Mapping[Any, int]) -> Order:
    found = tuple(find_name(name, sizes) for name in names)
    if None in found or len(set(found)) < len(found) or not 1 <= len(found) <= len(SPACE):
        raise ValueError(f"dims must name one to three of the dimensions {tuple(sizes)}, got {tuple(names)}")
    return found


def _fitting_orders(
    finder: SpaceFinder, cells: dict[Any, int], sizes: Mapping[Any, int], grid: Grid
) -> list[Order]:
    def fits(order: Order) -> bool:
        return tuple(cells[dim] for dim in order) == grid.shape

    if dims := finder.choose(grid.ndim, fits):
        return list(filter(fits, finder.orders(dims)))
    repeats = [
        f"; {dim} repeats its first point, so it has {n} cells" for dim, n in cells.items() if n < sizes[dim]
    ]
    raise ValueError(
        f"no dimensions fit the grid's: data has {dict(sizes)}, and should have "
        f"{dict(zip(SPACE, grid.shape, strict=False))}{''.join(repeats)}"
    )


def _open_orders(
    finder: SpaceFinder, cells: dict[Any, int], wanted: Wanted, after: list[Any] | None
) -> list[Order]:
    """The orders to try where there is no grid to match."""
    if (
        (remembered := wanted.remembered)
        and set(remembered) <= set(cells)
        and wanted.ndim in (None, len(remembered))
    ):
        return finder.orders(remembered)[:1] if finder.is_marked(remembered) else [remembered]
    dims = finder.choose(wanted.ndim, None) if wanted.ndim else finder.default(after, not wanted.components)
    orders, finer = finder.orders(dims), wanted.finer
    if finer is None or len(finer) != len(dims):
        return orders
    nesting = [order for order in orders if not any(np.mod(finer, [cells[dim] for dim in order]))]
    return nesting or orders


def _read_axes(order: Order, sizes: Mapping[Any, int], coords: Coords, wanted: Wanted) -> tuple[Axis, ...]:
    lengths = wanted.lengths if wanted.grid is None else wanted.grid.lengths
    axes = []
    for dim, length in zip(order, for_each_axis(lengths, len(order), "the length"), strict=True):
        default = 2 * math.pi if wanted.components else float(sizes[dim])
        try:
            axes.append(read_axis(dim, sizes[dim], coords, length, wanted.positions, default))
        except Uneven as error:
            if not axes or wanted.grid is not None or role_of(dim, coords) not in (Role.Z, Role.VERTICAL):
                raise
            advice = f"to take each level alone, give --dimensions {len(axes)} (in Python, dims=)"
            raise Uneven(f"{error}; {advice}") from None
    return tuple(replace(axis, index=list(sizes).index(axis.dim)) for axis in axes)


def _first_readable(
    orders: list[Order], sizes: Mapping[Any, int], coords: Coords, wanted: Wanted
) -> tuple[Axis, ...]:
    mismatches = []
    for order in orders:
        try:
            return _read_axes(order, sizes, coords, wanted)
        except LengthMismatch as error:
            mismatches.append(error)
    if wanted.grid is None:
        raise mismatches[0]
    raise ValueError(
        f"the data do not lie on {wanted.grid}: {mismatches[0]}; give the Grid that length, or drop the "
        "coordinate if it only counts the cells"
    )


def read_structure(
    sizes: Mapping[Any, int],
    coords: Coords,
    wanted: Wanted,
    *,
    is_split: bool = False,
    snapshots: Any = None,
) -> Structure:
    """Read the labels of an array with these `sizes`. `coords` may hold the bounds of coordinates too.

    `is_split` says that the array is one component of several. `snapshots` is a dimension that must end
    the batch.
    """
    rest = {dim: size for dim, size in sizes.items() if dim != snapshots}
    component, order = None, [0]
    if wanted.components and not is_split:
        ndim = wanted.ndim if wanted.grid is None else wanted.grid.ndim
        component, order = component_axis(rest, coords, wanted.components, ndim)
    after = None if component is None else list(rest)[list(rest).index(component) :]
    cells = {dim: count_cells(dim, size, coords) for dim, size in rest.items() if dim != component}
    if not wanted.components and wanted.dims is None and len(cells) > 1:
        cells.pop("component", None)  # of a model's output: each is a field of its own

    finder = SpaceFinder(list(cells), coords)
    if wanted.dims is not None:
        orders = [_named_dims(wanted.dims, cells)]
    elif wanted.grid is not None:
        orders = _fitting_orders(finder, cells, sizes, wanted.grid)
    else:
        orders = _open_orders(finder, cells, wanted, after)
    if empty := [dim for dim in orders[0] if not sizes[dim]]:
        raise ValueError(f"the data have no cells along {empty[0]}")
    axes = _first_readable(orders, sizes, coords, wanted)
    space = tuple(axis.dim for axis in axes)
    if wanted.components and wanted.dims is None and (remark := finder.remark(space, len(orders) == 1)):
        warnings.warn(remark, stacklevel=2)
    batch = [dim for dim in rest if dim != component and dim not in space]
    return Structure(dict(sizes), (*batch, *[snapshots] * (snapshots is not None)), component, order, axes)


def on_main_grid(sizes: Mapping[Any, Mapping[Any, int]], coords: Coords, wanted: Wanted) -> list[Any]:
    """Those variables, given by their sizes, that lie on the grid. Failing all, the likeliest one.

    Where there are several grids, it is the one with the most axes, and then with the most variables.
    """
    spaces = {}
    for name, own in sizes.items():
        try:
            with warnings.catch_warnings(action="ignore"):  # they come again when it is read
                spaces[name] = frozenset(read_structure(own, coords, wanted).space)
        except (ValueError, TypeError):
            continue
    largest = max(sizes, key=lambda name: math.prod(sizes[name].values()))
    if not spaces:
        return [largest]

    def weight(space: frozenset[Any]) -> tuple[int, int, int]:
        roles = [role_of(dim, coords) for dim in space]
        return (
            sum(role in (Role.X, Role.Y) for role in roles),
            len(space) - roles.count(Role.TIME),
            counts[space],
        )

    counts = Counter(spaces.values())
    main = max(counts, key=weight)
    # A fault in the labels of the real field must not leave a mere series to be taken in its place.
    if largest not in spaces and wanted.grid is None and not main <= set(sizes[largest]):
        return [largest]
    if largest not in spaces and weight(main)[1] == 0:
        return [largest]
    return [name for name, space in spaces.items() if space == main]
