"""Open edges for priors of any length.

A fitted prior often reaches far beyond the map, and then no padding makes it endless. But the data screen
the map from all that lies a few cells out, so a narrow margin of gaps before a wall serves as well.
"""

from typing import Any

import numpy as np

from ..grid import Grid

_MARGIN = 6  # cells at least; on real fields the error is then within half a percent of a full padding's


def _fast_size(least: int) -> int:
    from scipy.fft import next_fast_len

    return int(next_fast_len(least, real=True))


class Margins:
    def __init__(self, grid: Grid) -> None:
        self._window = grid
        shape = tuple(
            _fast_size(n + 2 * _MARGIN) if kind == "open" else n
            for n, kind in zip(grid.shape, grid.boundaries, strict=True)
        )
        self._before = [(total - n) // 2 for total, n in zip(shape, grid.shape, strict=True)]
        lengths = tuple(np.multiply(shape, grid.spacings))
        self.grid = Grid(
            shape, lengths, tuple("wall" if kind == "open" else kind for kind in grid.boundaries)
        )

    def _inside(self, ratios: np.ndarray) -> Any:
        axes = zip(self._before, self._window.shape, ratios, strict=True)
        return (..., *(slice(before * ratio, (before + n) * ratio) for before, n, ratio in axes))

    def add(self, fields: np.ndarray) -> np.ndarray:
        """(..., *cells) with NaN in the margins."""
        ndim = self.grid.ndim
        padded = np.full((*fields.shape[:-ndim], *self.grid.shape), np.nan, fields.dtype)
        padded[self._inside(np.ones(ndim, int))] = fields
        return padded

    def remove(self, fields: np.ndarray) -> np.ndarray:
        """From fields on `grid` or a finer one."""
        return fields[self._inside(np.floor_divide(fields.shape[-self.grid.ndim :], self.grid.shape))]
