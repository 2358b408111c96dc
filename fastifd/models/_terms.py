"""Single terms of an alias sum."""

import math

import numpy as np

from fastifd_kernels._blocks import add_sandwiches

from .. import _modes
from .._modes import Axes
from ..grid import Grid
from .base import Model


class Terms:
    """The field modes index + cells × steps, as [step, data mode], with their weight in a covariance."""

    def __init__(self, model: Model, grid: Grid, response: str, index: Axes, steps: Axes) -> None:
        shifted = [i + n * m[:, None] for i, n, m in zip(index, grid.shape, steps, strict=True)]
        self.weights = np.full(shifted[0].shape, 1 / grid.volume)
        for own, q, cells in zip(index, shifted, grid.shape, strict=True):
            if response == "cut":
                self.weights *= 2 * abs(q) <= cells
            elif response == "average":
                ratio = np.sin(math.pi / cells * own) * (cells / math.pi)
                self.weights *= np.divide(ratio, q, out=np.ones(q.shape), where=q != 0) ** 2
        self.shifted, self.is_own = shifted, ~np.any(steps, axis=0)
        self._model, self._grid, self._flat = model, grid, [q.ravel() for q in shifted]
        spectrum = model.spectrum_at(*_modes.wavenumbers(grid, self._flat))
        self._spectrum = np.where(np.isinf(spectrum), 0.0, spectrum) if self.is_own.any() else spectrum

    def add(self, later: np.ndarray, earlier: np.ndarray, own_prior: bool, out: np.ndarray) -> None:
        """Add Σ weights Cov(u(later[p]), u(earlier[p])) to out[p, n], taking term n modulo out.shape[1].

        Unless `own_prior`, step zero adds only its forcing.
        """
        spectrum = np.ascontiguousarray(self._spectrum, out.dtype)
        identity, weights = spectrum[:0], self.weights.reshape(-1, out.shape[1])
        prior_weights = weights if own_prior or not self.is_own.any() else weights * ~self.is_own[:, None]
        moved, forced, common = {0.0: identity}, {}, np.minimum(later, earlier)
        if later.any() or earlier.any():
            flow, times = self._model._flow(self._grid, self._flat), np.r_[later, earlier]
            starts = np.setdiff1d(common, 0.0)
            if (added := flow.forced(starts)) is not None:
                forced = dict(zip(starts, added, strict=True))
                times = np.r_[times, np.abs(later - earlier)]
            times = np.setdiff1d(times, 0.0)
            moved.update(zip(times, flow.propagators(times).astype(out.dtype, copy=False), strict=True))
        for t, s, start, total in zip(later, earlier, common, out, strict=True):
            add_sandwiches(moved[t], spectrum, moved[s], prior_weights, total)
            if start in forced:
                add_sandwiches(moved[t - start], forced[start], moved[s - start], weights, total)
