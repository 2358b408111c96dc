"""Responses that read cells with any edges, or point sensors, off a fine periodic grid.

The unknowns are the fine grid's cell averages, (components, *grid.shape) flattened in C order.
Inside its cells the field is either the band-limited one with those averages ("fourier"), which is
exact for the fields of `model_prior`, or flat ("constant"), which suits fields with jumps or walls.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._inputs.checks import integer
from .._runtime.memory import require_memory
from ..grid import Grid
from ._checks import Array, real_array, require_choice, require_type

_INTERPOLATIONS = ("fourier", "constant")


def fourier_weights(centers: Array, widths: Array | float, cells: int, length: float) -> Array:
    """Weights (len(centers), cells) that average the band-limited field over the given intervals."""
    modes = np.arange(cells // 2 + 1)
    # A fine average is the mode at the middle of its cell, damped by a sinc.
    damping = np.sinc(np.multiply.outer(widths, modes) / length) / np.sinc(modes / cells)
    phase = np.multiply.outer(centers / length - 0.5 / cells, modes)
    return np.fft.irfft(damping * np.exp(-2j * np.pi * phase), cells, axis=-1)


def _overlap_weights(edges: Array, cells: int, length: float) -> Array:
    position = edges * (cells / length)
    laps, within = np.divmod(position, cells)
    covered = laps[:, None] + np.clip(within[:, None] - np.arange(cells), 0, 1)
    return np.diff(covered, axis=0) / np.diff(position)[:, None]


def checked_edges(edges: ArrayLike, length: float) -> Array:
    array = real_array(edges, "edges")
    if array.ndim != 1 or len(array) < 2:
        raise ValueError(f"edges must list at least two positions along an axis, got shape {array.shape}")
    if (np.diff(array) <= 0).any():
        raise ValueError("edges must increase strictly; go past the end of the box to wrap around it")
    if array[-1] - array[0] > length * (1 + 1e-12):
        raise ValueError(f"edges must span at most the box, {length:g}, got {array[-1] - array[0]:g}")
    return array


def _selector(grid: Grid, rows: int, components: int, observe: int | Sequence[int] | None) -> Array:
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
) -> Array:
    """(R φ)_i = the mean of φ over cell i, of shape (observed × cells, components × grid.size).

    grid: the fine grid that carries the unknowns.
    edges: the cells + 1 increasing edges, one such array per axis in 2-D and 3-D, or a coarse Grid.
        They need not meet the fine grid's edges, nor cover the box, and may wrap around it.
    components: how many the field has. observe: the indices of those that are read, by default all.
    interpolation: "fourier" or "constant", the field inside the fine cells.
    """
    require_type(grid, "grid", Grid)
    require_choice(interpolation, "interpolation", _INTERPOLATIONS)
    given: Any = edges
    if isinstance(edges, Grid):
        if edges.ndim != grid.ndim or not np.allclose(edges.lengths, grid.lengths, rtol=1e-12, atol=0):
            raise ValueError(f"both grids must cover one box, got lengths {edges.lengths} and {grid.lengths}")
        given = [np.linspace(0, end, cells + 1) for cells, end in zip(edges.shape, grid.lengths, strict=True)]
    elif not np.iterable(edges):
        raise TypeError(f"edges must be an array of positions or a Grid, got {edges!r}")
    elif grid.ndim == 1 and not (len(given) == 1 and np.iterable(given[0])):
        given = [given]
    if len(given) != grid.ndim:
        raise ValueError(f"edges must hold one array for each of the {grid.ndim} axes, got {len(given)}")
    axes = [checked_edges(axis, length) for axis, length in zip(given, grid.lengths, strict=True)]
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
) -> Array:
    """(R φ)_i = φ(x_i), of shape (observed × sensors, components × grid.size).

    positions: (sensors, grid.ndim), or (sensors,) in 1-D. They wrap around the box.
    The other arguments are those of `cell_response`.
    """
    require_type(grid, "grid", Grid)
    require_choice(interpolation, "interpolation", _INTERPOLATIONS)
    points = real_array(positions, "positions")
    if grid.ndim == 1 and points.ndim < 2:
        points = points.reshape(-1, 1)
    if points.ndim != 2 or points.shape[1] != grid.ndim:
        raise ValueError(f"positions must have shape (sensors, {grid.ndim}), got {points.shape}")
    selector = _selector(grid, len(points), components, observe)
    weights = np.ones((len(points), 1))
    for along, cells, length in zip(points.T, grid.shape, grid.lengths, strict=True):
        if interpolation == "fourier":
            axis = fourier_weights(along, 0.0, cells, length)
        else:
            # The nudge puts a sensor on an edge into the cell that starts there, whatever the rounding.
            holder = np.floor(along * (cells / length) + 1e-9) % cells
            axis = (holder[:, None] == np.arange(cells)).astype(np.float64)
        weights = (weights[:, :, None] * axis[:, None, :]).reshape(len(points), weights.shape[1] * cells)
    return np.kron(selector, weights)
