"""The values of fields at points, from the averages of the cells around them."""

import functools
import itertools

import numpy as np

from ...grid import Grid

_STENCIL = 4  # cells along each axis
_LAND = 0.25  # a cell with less than this share of another's depth is land beside that water
_ON_FACE = 1e-9  # of a cell

# A stencil is a box of cells: the first of them and their number, each as [sensor, axis].
Boxes = tuple[np.ndarray, np.ndarray]


@functools.cache
def _polynomials() -> np.ndarray:
    """[number of cells, power, cell]: the coefficients of the polynomial that has those cells' averages."""
    table = np.zeros((_STENCIL + 1, _STENCIL, _STENCIL))
    for width in range(1, _STENCIL + 1):
        powers = np.arange(1, width + 1)
        averages = np.diff(np.arange(width + 1.0)[:, None] ** powers, axis=0) / powers
        table[width, :width, :width] = np.linalg.inv(averages)
    return table


def _is_bounded(grid: Grid) -> np.ndarray:
    return np.not_equal(grid.boundaries, "periodic")


def _centred(x: np.ndarray, grid: Grid) -> Boxes:
    widths = np.where(_is_bounded(grid), np.minimum(_STENCIL, grid.shape), _STENCIL)
    first = np.floor(x - (widths - 1) / 2).astype(int)
    first = np.where(_is_bounded(grid), first.clip(0, grid.shape - widths), first)
    return first, np.tile(widths, (len(x), 1))


def _cells(grid: Grid, first: np.ndarray, widths: np.ndarray | int) -> np.ndarray:
    """[sensor, cell of its box], as flat indices. A narrow box repeats its last cell."""
    steps = np.indices((_STENCIL,) * grid.ndim).reshape(grid.ndim, -1).T
    cells = first[:, None] + np.minimum(steps, np.broadcast_to(widths, first.shape)[:, None] - 1)
    return np.ravel_multi_index(tuple(np.moveaxis(cells, -1, 0)), grid.shape, mode="wrap")


def _own_cells(x: np.ndarray, grid: Grid, depths: np.ndarray) -> np.ndarray:
    """[sensor, axis]. A gauge on a face belongs to the deeper side."""
    nudges = np.array(list(itertools.product((_ON_FACE, -_ON_FACE), repeat=grid.ndim)))
    sides = np.floor(x + nudges[:, None]).astype(int)
    sides = np.where(_is_bounded(grid), sides.clip(0, np.subtract(grid.shape, 1)), sides)
    deepest = np.argmax([depths[:, _cells(grid, side, 1)[:, 0]].sum(0) for side in sides], axis=0)
    return sides[deepest, np.arange(len(x))]


@functools.cache
def _ways(ndim: int) -> list[Boxes]:
    """The boxes that hold cell 0, in groups of the same widths. Those of the highest order come first."""
    shapes = itertools.product(range(1, _STENCIL + 1), repeat=ndim)
    return [
        (-np.indices(widths).reshape(ndim, -1).T, np.array(widths))
        for widths in sorted(shapes, key=lambda widths: (min(widths), sum(widths)), reverse=True)
    ]


def _in_water(x: np.ndarray, grid: Grid, depths: np.ndarray) -> tuple[Boxes, np.ndarray]:
    """For each gauge, the widest and then the best centred box that crosses no shore in any member.

    Also whether its own cell is wet, as [member, sensor].
    """
    (first, widths), own = _centred(x, grid), _own_cells(x, grid, depths)
    depth = depths[:, _cells(grid, own, 1)[:, 0]]

    def is_water(sensors: np.ndarray, corners: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        is_inside = ~_is_bounded(grid) | ((corners >= 0) & (corners + sizes <= grid.shape))
        around, here = depths[:, _cells(grid, corners, sizes)], depth[:, sensors]
        is_alike = (around.min(-1) >= _LAND * here) & (_LAND * around.max(-1) <= here)
        return is_inside.all(-1) & (is_alike | (here <= 0)).all(0)

    is_ashore = ~(depth > 0).any(0)
    first[is_ashore], widths[is_ashore] = own[is_ashore], 1
    pending = np.flatnonzero(~is_water(np.arange(len(x)), first, widths))
    for shifts, sizes in _ways(grid.ndim):
        if not len(pending):
            break
        corners = own[pending] + shifts[:, None]
        misses = np.square(corners + sizes / 2 - x[pending]).sum(-1)
        misses[~np.array([is_water(pending, one, sizes) for one in corners])] = np.inf
        is_found = np.isfinite(misses.min(0))
        found, pending = pending[is_found], pending[~is_found]
        first[found], widths[found] = corners[misses.argmin(0), np.arange(len(is_found))][is_found], sizes
    return (first, widths), depth > 0


def point_values(
    members: np.ndarray, grid: Grid, places: np.ndarray, can_run_dry: bool, solid: np.ndarray | None = None
) -> np.ndarray:
    """[member, C, sensor], of the cubic that has the averages of the nearest cells along each axis.

    Those cells keep off any solid ones, and off the land if the first component is a depth. The order falls
    as far as it must.
    """
    x, fields = places / grid.spacings, members.reshape(*members.shape[:2], grid.size)
    depths = fields[:, 0] if can_run_dry else None
    if solid is not None:
        if (is_in := solid.flat[_cells(grid, _own_cells(x, grid, ~solid.reshape(1, -1)), 1)[:, 0]]).any():
            raise ValueError(f"sensor {np.argmax(is_in)} lies in a solid cell; move it into the flow")
        depths = ~solid.reshape(1, -1) * (1.0 if depths is None else depths)
    (first, widths), is_wet = (_centred(x, grid), None) if depths is None else _in_water(x, grid, depths)
    cells, weights = _cells(grid, first, widths), np.ones((len(x), 1))
    for offsets, counts in zip((x - first).T, widths.T, strict=True):
        along = np.einsum("sp,spc->sc", offsets[:, None] ** np.arange(_STENCIL), _polynomials()[counts])
        weights = (weights[:, :, None] * along[:, None]).reshape(len(x), -1)
    values = np.array([[np.vecdot(row.take(cells), weights) for row in member] for member in fields])
    if is_wet is not None:  # a member without water there reads none
        values *= is_wet[:, None]
    return values
