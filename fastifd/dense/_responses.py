"""Responses that read cells with any edges, or point sensors, off a fine grid.

The unknowns are the fine grid's cell averages, (components, *grid.shape) flattened in C order.
Inside its cells the field is either the band-limited one with those averages ("fourier"), which is
exact for the fields of `model_prior`, or flat ("constant"), which suits fields with jumps or walls.
Only the flat one serves a grid that is not periodic.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._inputs.checks import instance, integer
from .._runtime.memory import require_memory
from ..grid import Grid
from ._checks import finite_copy, require_choice, require_periodic

# Positions that are equal on paper may differ by this fraction of the box.
BOX_ROUNDING = 1e-12
# This fraction of a cell puts a sensor on an edge into the cell that starts there, whatever the rounding.
_NUDGE = 1e-9


def fourier_weights(centers: np.ndarray, widths: np.ndarray | float, cells: int, length: float) -> np.ndarray:
    """Weights (len(centers), cells) that average the band-limited field over the given intervals."""
    modes = np.arange(cells // 2 + 1)
    # A fine average is the mode at the middle of its cell, damped by a sinc.
    damping = np.sinc(np.multiply.outer(widths, modes) / length) / np.sinc(modes / cells)
    phase = np.multiply.outer(centers / length - 0.5 / cells, modes)
    return np.fft.irfft(damping * np.exp(-2j * np.pi * phase), cells, axis=-1)


def _overlap_weights(edges: np.ndarray, cells: int, length: float) -> np.ndarray:
    position = edges * (cells / length)
    laps, within = np.divmod(position, cells)
    covered = laps[:, None] + np.clip(within[:, None] - np.arange(cells), 0, 1)
    return np.diff(covered, axis=0) / np.diff(position)[:, None]


def checked_edges(edges: ArrayLike, length: float) -> np.ndarray:
    array = finite_copy(edges, "edges")
    if array.ndim != 1 or len(array) < 2:
        raise ValueError(f"edges must list at least two positions along an axis, got shape {array.shape}")
    if (np.diff(array) <= 0).any():
        raise ValueError("edges must increase strictly; go past the end of the box to wrap around it")
    if array[-1] - array[0] > length * (1 + BOX_ROUNDING):
        raise ValueError(f"edges must span at most the box, {length:g}, got {array[-1] - array[0]:g}")
    return array


def _check_grid(grid: Grid, interpolation: str) -> None:
    instance(grid, Grid, "grid", "Grid(64)")
    require_choice(interpolation, "interpolation", ("fourier", "constant"))
    if interpolation == "fourier":
        require_periodic(grid, "Fourier interpolation", 'pass interpolation="constant"')


def _require_inside(grid: Grid, positions: Iterable[np.ndarray], name: str) -> None:
    """Only a periodic axis wraps around. `positions` holds one array per axis."""
    for along, length, boundary in zip(positions, grid.lengths, grid.boundaries, strict=True):
        outside = np.abs(along / length - 0.5) > 0.5 + BOX_ROUNDING
        if boundary != "periodic" and outside.any():
            raise ValueError(
                f"{name} must lie from 0 to {length:g} along an axis with boundary={boundary!r}, "
                f"got {along[outside][0]:g}"
            )


def _selector(grid: Grid, rows: int, components: int, observe: int | Sequence[int] | None) -> np.ndarray:
    """The matrix (observed, components) that picks components, if the whole response fits in memory."""
    components = integer(components, "components", 1)
    listed: Any = range(components) if observe is None else np.atleast_1d(observe).tolist()
    chosen = [integer(index, "observe", 0) for index in listed]
    if not chosen or max(chosen) >= components:
        raise ValueError(f"observe must list indices below components={components}, got {observe}")
    require_memory(
        48.0 * len(chosen) * rows * components * grid.size,
        f"a response of {len(chosen) * rows:,} data to {components * grid.size:,} unknowns",
        "use fewer, or on a regular grid the fast path, fastifd.IFD",
    )
    return np.eye(components)[chosen]


def cell_response(
    grid: Grid,
    edges: ArrayLike | Sequence[ArrayLike] | Grid,
    *,
    components: int = 1,
    observe: int | Sequence[int] | None = None,
    interpolation: str = "fourier",
) -> np.ndarray:
    """(R φ)_i = the mean of φ over cell i.

    Parameters
    ----------
    grid : Grid
        The fine grid that carries the unknowns.
    edges : array_like of shape (cells + 1,), one such array per axis, or Grid
        Increasing edges, or a coarse grid. They need not meet the fine grid's edges, nor cover the
        box, and may wrap around a periodic axis.
    components : int
        How many components the field has.
    observe : int or sequence of int, optional
        The indices of those that are read, by default all.
    interpolation : {"fourier", "constant"}
        The field inside the fine cells: band-limited, which needs a periodic grid, or flat.

    Returns
    -------
    ndarray, shape (observed × cells, components × grid.size)

    Examples
    --------
    >>> ifd.dense.cell_response(ifd.Grid(4, 4.0), [0.0, 2.0, 3.0], interpolation="constant")
    array([[0.5, 0.5, 0. , 0. ],
           [0. , 0. , 1. , 0. ]])
    """
    _check_grid(grid, interpolation)
    given: Any = edges
    if isinstance(edges, Grid):
        if edges.ndim != grid.ndim or not np.allclose(edges.lengths, grid.lengths, rtol=BOX_ROUNDING, atol=0):
            raise ValueError(f"both grids must cover one box, got lengths {edges.lengths} and {grid.lengths}")
        if edges.boundaries != grid.boundaries:
            raise ValueError(
                f"the grids differ in their boundaries: {edges.boundary!r} and {grid.boundary!r}"
            )
        given = [np.linspace(0, end, cells + 1) for cells, end in zip(edges.shape, grid.lengths, strict=True)]
    elif not np.iterable(edges):
        raise TypeError(f"edges must be an array of positions or a Grid, got {edges!r}")
    elif grid.ndim == 1 and not (len(given) == 1 and np.iterable(given[0])):
        given = [given]
    if len(given) != grid.ndim:
        raise ValueError(f"edges must hold one array for each of the {grid.ndim} axes, got {len(given)}")
    axes = [checked_edges(axis, length) for axis, length in zip(given, grid.lengths, strict=True)]
    _require_inside(grid, axes, "edges")
    selector = _selector(grid, int(np.prod([len(axis) - 1.0 for axis in axes])), components, observe)
    weights = [
        fourier_weights((axis[:-1] + axis[1:]) / 2, np.diff(axis), cells, length)
        if interpolation == "fourier"
        else _overlap_weights(axis, cells, length)
        for axis, cells, length in zip(axes, grid.shape, grid.lengths, strict=True)
    ]
    return reduce(np.kron, weights, selector)


def point_response(
    grid: Grid,
    positions: ArrayLike,
    *,
    components: int = 1,
    observe: int | Sequence[int] | None = None,
    interpolation: str = "fourier",
) -> np.ndarray:
    """(R φ)_i = φ(x_i).

    Parameters
    ----------
    grid : Grid
        The fine grid that carries the unknowns.
    positions : array_like, shape (sensors, grid.ndim), or (sensors,) in one dimension
        The points x_i. They wrap around a periodic axis.
    components : int
        How many components the field has.
    observe : int or sequence of int, optional
        The indices of those that are read, by default all.
    interpolation : {"fourier", "constant"}
        The field inside the fine cells: band-limited, which needs a periodic grid, or flat.

    Returns
    -------
    ndarray, shape (observed × sensors, components × grid.size)

    Examples
    --------
    >>> ifd.dense.point_response(ifd.Grid(4, 4.0), [2.5], interpolation="constant")
    array([[0., 0., 1., 0.]])
    """
    _check_grid(grid, interpolation)
    points = finite_copy(positions, "positions")
    if grid.ndim == 1 and points.ndim < 2:
        points = points.reshape(-1, 1)
    if points.ndim != 2 or points.shape[1] != grid.ndim:
        raise ValueError(f"positions must have shape (sensors, {grid.ndim}), got {points.shape}")
    _require_inside(grid, points.T, "positions")
    selector = _selector(grid, len(points), components, observe)
    weights = np.ones((len(points), 1))
    for along, cells, length, boundary in zip(
        points.T, grid.shape, grid.lengths, grid.boundaries, strict=True
    ):
        if interpolation == "fourier":
            axis = fourier_weights(along, 0.0, cells, length)
        else:
            holder = np.floor(along * (cells / length) + _NUDGE)
            holder = holder % cells if boundary == "periodic" else holder.clip(0, cells - 1)
            axis = (holder[:, None] == np.arange(cells)).astype(np.float64)
        weights = (weights[:, :, None] * axis[:, None, :]).reshape(len(points), weights.shape[1] * cells)
    return np.kron(selector, weights)
