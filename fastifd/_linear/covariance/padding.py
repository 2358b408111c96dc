"""How far an open grid must be padded for some times."""

import functools

import numpy as np

from ...grid import Grid
from ...models import Model
from ..engine import windows
from .terms import Terms

# The aliases fade out smoothly, since a sharp cut would correlate all cells.
_STEPS, _FADING = np.arange(-8, 9)[:, None], 2.0
_PAIRS_AT_ONCE = 16


def _line_spectra(
    model: Model, grid: Grid, response: str, axis: int, pairs: np.ndarray, k: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """As `windows.LineSpectra`, for waves that run along the axis. They reach furthest."""
    sampling = 2 * np.pi / grid.spacings[axis]
    aliases = k / sampling + _STEPS
    weights = np.exp(-((aliases / _FADING) ** 2)) * (np.sinc(aliases) ** 2 if response == "average" else 1)
    wavenumbers = [aliases.ravel() * (sampling * (other == axis)) for other in range(grid.ndim)]
    times, ends = np.unique(pairs, return_inverse=True)
    later, earlier = np.r_[np.c_[times, times], pairs].T
    size = len(model.components)
    spectra = np.zeros((len(later), len(k), size, size), complex)
    Terms(model, wavenumbers, weights, _STEPS[:, 0] == 0).add(later, earlier, spectra)
    own = np.arange(len(times))
    return spectra, np.r_[np.c_[own, own], ends.reshape(-1, 2)]


def padded_shape(
    model: Model, grid: Grid, response: str, snapshots: np.ndarray, targets: np.ndarray
) -> tuple[int, ...]:
    """The cells of a box in which the window's covariances among these times are those of an endless one."""
    times = np.union1d(snapshots, targets) if len(snapshots) + len(targets) else np.zeros(1)
    anchors = np.union1d(snapshots, times[[0, -1]])
    pairs = np.c_[np.repeat(times, len(anchors)), np.tile(anchors, len(times))]
    if model.is_stationary_on(grid):
        pairs = np.abs(pairs[:, :1] - pairs[:, 1:]) * [1, 0]
    pairs = np.unique(np.sort(pairs), axis=0)
    pairs = pairs[np.argsort(pairs[:, 0] - pairs[:, 1])]  # the longest lags fail soonest
    shape = list(grid.shape)
    for axis in windows.open_axes(grid):
        spectra = [
            functools.partial(
                _line_spectra, model, grid, response, axis, pairs[first : first + _PAIRS_AT_ONCE]
            )
            for first in range(0, len(pairs), _PAIRS_AT_ONCE)
        ]
        sizes = windows.fast_sizes(grid.shape[axis] + 2, windows.most_cells_along(grid, axis))
        cells = windows.long_enough(spectra, grid.spacings[axis], grid.shape[axis], sizes)
        if cells is None:
            raise windows.refusal(grid, axis)
        shape[axis] = cells
    return tuple(shape)
