"""The sizes of the data and their grid. Every range and first guess follows from these, in any units."""

import math
from dataclasses import dataclass

import numpy as np

from ..grid import Grid
from ..posterior._history import History

PIVOT = 0.35 * math.pi  # radians per cell: the middle of the modes, on a log scale
_SAMPLED_VALUES = 2**20


@dataclass(frozen=True)
class Scales:
    grid: Grid
    variances: np.ndarray  # [C], about each field's own mean
    rounding: np.ndarray  # [C], the variance that storing the values adds
    pivot: tuple[float, ...]  # a wavenumber at which the data fix the spectrum, whatever its shape
    shortest: float = 1.0  # of the lags between the snapshots and time 0
    longest: float = 1.0

    @property
    def cell(self) -> float:
        return min(self.grid.spacings)

    @property
    def box(self) -> float:
        return max(self.grid.lengths)

    @property
    def middle(self) -> float:
        """A length halfway between the cell and the box, on a log scale."""
        return math.sqrt(self.cell * self.box)


def measure(history: History, grid: Grid, size: int) -> Scales:
    counts, scatter, squares = np.zeros((3, size))
    for group in history.groups:
        stride = -(-history.members * max(1, group.missing.size) // _SAMPLED_VALUES)
        for channel, is_missing, values in zip(
            group.channels, group.missing, group.values.swapaxes(0, 1), strict=True
        ):
            seen = values[:: int(stride), ~is_missing].astype(float)
            counts[channel % size] += seen.size
            scatter[channel % size] += np.square(seen - seen.mean(axis=1, keepdims=True)).sum()
            squares[channel % size] += np.square(seen).sum()
    if not counts.any():
        raise ValueError("there is nothing to fit: the data are empty, or all missing")
    if not squares.any():
        raise ValueError("there is nothing to fit: the data are all zero")
    squares = np.where(squares > 0, squares / np.maximum(counts, 1), squares.sum() / counts.sum())
    rounding = squares * np.finfo(history.dtype).eps ** 2 / 12
    variances = scatter / np.maximum(counts, 1)
    times = np.unique(history.times)
    lags = np.diff(times) if len(times) > 1 else np.abs(times[times != 0])
    shortest, longest = (float(lags.min()), float(lags.sum())) if len(lags) else (1.0, 1.0)
    pivot = tuple(PIVOT / spacing for spacing in grid.spacings)
    return Scales(
        grid, np.where(variances > rounding, variances, squares), rounding, pivot, shortest, longest
    )
