"""Move values between coarse cells and their fine ones. Arrays are (..., *cells)."""

import numpy as np

from ...grid import Grid

Ratios = tuple[int, ...]  # how many fine cells lie in a coarse one, along each axis


def split(fine: np.ndarray, ratios: Ratios) -> np.ndarray:
    """A view in which each axis is two: the coarse cell, and the place in it."""
    ndim = len(ratios)
    pairs = [
        n for size, ratio in zip(fine.shape[-ndim:], ratios, strict=True) for n in (size // ratio, ratio)
    ]
    return fine.reshape(*fine.shape[:-ndim], *pairs)


def spread(coarse: np.ndarray, ndim: int) -> np.ndarray:
    """A view that broadcasts against `split`."""
    return coarse[(..., *[slice(None), None] * ndim)]


def averaged(fine: np.ndarray, ratios: Ratios) -> np.ndarray:
    for axis, ratio in enumerate(ratios, -len(ratios)):
        before, cells = fine.shape[:axis], fine.shape[axis] // ratio
        after = fine.shape[fine.ndim + axis + 1 :]
        rows = fine.reshape(-1, ratio, int(np.prod(after)))
        sums = rows.sum(axis=1) if after else rows[..., 0] @ np.ones(ratio)
        fine = sums.reshape(*before, cells, *after) / ratio
    return fine


def averaged_over_gaps(fine: np.ndarray, ratios: Ratios) -> np.ndarray:
    """The average of the values that are there, or NaN."""
    is_there = ~np.isnan(fine)
    share = averaged(1.0 * is_there, ratios)
    return averaged(np.where(is_there, fine, 0.0), ratios) / np.where(share > 0, share, np.nan)


def interpolated(values: np.ndarray, grid: Grid, ratios: Ratios) -> np.ndarray:
    """On the fine cells, linearly between the centres."""
    for axis in range(-1, -grid.ndim - 1, -1):
        cells, ratio = grid.shape[axis], ratios[axis]
        offsets = (np.arange(ratio) + 0.5) / ratio - 0.5
        shares = np.maximum(1 - np.abs(offsets[:, None] - [-1, 0, 1]), 0.0)
        around = np.arange(-1, cells + 1)
        padded = values.take(around, axis, mode="wrap" if grid.boundaries[axis] == "periodic" else "clip")
        before, after = values.shape[:axis], values.shape[values.ndim + axis + 1 :]
        rows = padded.reshape(-1, cells + 2, int(np.prod(after)))
        triples = np.lib.stride_tricks.sliding_window_view(rows, 3, axis=1)  # [row, cell, rest, 3]
        fine = shares @ triples.swapaxes(2, 3) if after else np.ascontiguousarray(triples[:, :, 0]) @ shares.T
        values = fine.reshape(*before, cells * ratio, *after)
    return values


def smoothed(values: np.ndarray, grid: Grid, width: float) -> np.ndarray:
    """By a Gaussian of so many cells."""
    from scipy.ndimage import gaussian_filter

    ends = ["wrap" if kind == "periodic" else "reflect" for kind in grid.boundaries]
    return gaussian_filter(values, width, mode=ends, axes=range(-grid.ndim, 0), truncate=3.0)


def next_cells(values: np.ndarray, grid: Grid, axis: int, step: int) -> np.ndarray:
    """Each cell's neighbour `step` further along an axis of the grid, or NaN beyond its end."""
    moved = np.roll(values, -step, axis - grid.ndim)
    if grid.boundaries[axis] != "periodic" or grid.shape[axis] == 1:
        np.moveaxis(moved, axis - grid.ndim, 0)[-1 if step > 0 else 0] = np.nan
    return moved


def curvatures(values: np.ndarray, grid: Grid) -> np.ndarray:
    """(..., axis, *cells): the second differences, or NaN where one of the three cells is missing."""
    along = [
        next_cells(values, grid, axis, 1) - 2 * values + next_cells(values, grid, axis, -1)
        for axis in range(grid.ndim)
    ]
    return np.stack(along, axis=-grid.ndim - 1)


def by_pattern(fields: np.ndarray) -> list[tuple[np.ndarray, list[int]]]:
    """Each pattern of gaps in fields[member, *cells], and its members. Those with no values are left out."""
    groups: dict[bytes, tuple[np.ndarray, list[int]]] = {}
    for member, missing in enumerate(np.isnan(fields)):
        if not missing.all():
            groups.setdefault(np.packbits(missing).tobytes(), (missing, []))[1].append(member)
    return list(groups.values())
