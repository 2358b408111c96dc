"""Single terms of an alias sum."""

import math

import numpy as np

from fastifd_kernels._operator.aliases import add_sandwiches, alias_axis

from .._engine import fourier
from .._engine.fourier import Axes
from ..grid import Grid
from ..models.base import Model


class Terms:
    """The field modes index + cells × steps, as [step, data mode], with their weight in a covariance.

    Modes from `reach` times the Nyquist mode on have none.
    """

    def __init__(
        self, model: Model, grid: Grid, response: str, index: Axes, steps: Axes, reach: float = math.inf
    ) -> None:
        self.weights = np.full((len(steps[0]), len(index[0])), 1 / grid.volume)
        k, kind = np.empty((grid.ndim, *self.weights.shape)), fourier.RESPONSES.index(response)
        for own, m, cells, length, row in zip(index, steps, grid.shape, grid.lengths, k, strict=True):
            alias_axis(np.ascontiguousarray(own), m, cells, length, kind, reach, row, self.weights)
        self._model, self._k, self._is_own = model, list(k.reshape(grid.ndim, -1)), ~np.any(steps, axis=0)
        self._spectrum = model.spectrum_at(*self._k)
        if self._is_own.any():
            self._spectrum[np.isinf(self._spectrum)] = 0

    def add(self, later: np.ndarray, earlier: np.ndarray, own_prior: bool, out: np.ndarray) -> None:
        """Add Σ weights Cov(u(later[p]), u(earlier[p])) to out[p, n], taking term n modulo out.shape[1].

        Unless `own_prior`, step zero adds only its forcing.
        """
        spectrum = self._spectrum
        identity, weights = np.empty((0, *out.shape[2:]), out.dtype), self.weights.reshape(-1, out.shape[1])
        prior_weights = weights if own_prior or not self._is_own.any() else weights * ~self._is_own[:, None]
        moved, forced, common = {0.0: identity}, {}, np.minimum(later, earlier)
        if later.any() or earlier.any():
            flow, times = self._model._flow(self._k), {*later, *earlier}
            starts = np.array(sorted({*common} - {0.0}))
            if (added := flow.forced(starts)) is not None:
                forced = dict(zip(starts, added, strict=True))
                times |= {*np.abs(later - earlier)}
            others = np.array(sorted(times - {0.0}))
            moved.update(zip(others, flow.propagators(others).astype(out.dtype, copy=False), strict=True))
        for t, s, start, total in zip(later, earlier, common, out, strict=True):
            add_sandwiches(moved[t], spectrum, moved[s], prior_weights, total)
            if start in forced:
                add_sandwiches(moved[t - start], forced[start], moved[s - start], weights, total)
