"""Single terms of an alias sum."""

import math

import numpy as np

from fastifd_kernels._operator.aliases import add_sandwiches, alias_axis

from ...grid import Grid
from ...models import Model
from ..dynamics.evolution import flow_of
from ..engine import fourier
from ..engine.fourier import Axes


class Terms:
    """Field modes with their weights in a covariance. weights[row, column] belongs to the flat `k`.

    `is_own` marks the rows that are data modes themselves.
    """

    def __init__(self, model: Model, k: Axes, weights: np.ndarray, is_own: np.ndarray | None = None) -> None:
        self._model, self._k, self.weights = model, k, weights
        self._is_own = is_own if is_own is not None and is_own.any() else None
        self._spectrum = model.spectrum_at(*k)
        if self._is_own is not None:
            self._spectrum[np.isinf(self._spectrum)] = 0

    def add(
        self,
        later: np.ndarray,
        earlier: np.ndarray,
        out: np.ndarray,
        own_prior: bool = True,
        fading: np.ndarray | None = None,
    ) -> None:
        """Add Σ weights Cov(u(later[p]), u(earlier[p])) to out[p, n], taking term n modulo out.shape[1].

        With T the propagator and F(t) what the forcing has added by the earlier time t₀,

            Cov(u(t), u(s)) = T(t) spectrum T(s)† + T(t − t₀) F(t₀) T(s − t₀)†

        Unless `own_prior`, the own rows add only their forcing. With `fading`, each term is multiplied
        by exp(−fading |t − s|).
        """
        moved, forced = self._evolve(later, earlier, out)
        for t, s, total in zip(later, earlier, out, strict=True):
            weights = self.weights if fading is None else self.weights * np.exp(-fading * abs(t - s))
            prior_weights = weights if own_prior or self._is_own is None else weights * ~self._is_own[:, None]
            add_sandwiches(moved[t], self._spectrum, moved[s], prior_weights.reshape(-1, len(total)), total)
            if (start := min(t, s)) in forced:
                since = moved[t - start], forced[start], moved[s - start]
                add_sandwiches(*since, weights.reshape(-1, len(total)), total)

    def add_prior(self, later: np.ndarray, earlier: np.ndarray, out: np.ndarray) -> None:
        """Like `add`, without what the forcing has added."""
        moved, weights = self._evolve(later, earlier, out)[0], self.weights.reshape(-1, out.shape[1])
        for t, s, total in zip(later, earlier, out, strict=True):
            add_sandwiches(moved[t], self._spectrum, moved[s], weights, total)

    def _evolve(
        self, later: np.ndarray, earlier: np.ndarray, out: np.ndarray
    ) -> tuple[dict[float, np.ndarray], dict[float, np.ndarray]]:
        """T and F by time. The kernel takes an empty array for the identity."""
        moved, forced = {0.0: np.empty((0, *out.shape[2:]), out.dtype)}, {}
        if later.any() or earlier.any():
            flow, times = flow_of(self._model, self._k), {*later, *earlier}
            starts = np.array(sorted({*np.minimum(later, earlier)} - {0.0}))
            if (added := flow.forced(starts)) is not None:
                forced = dict(zip(starts, added, strict=True))
                times |= {*np.abs(later - earlier)}
            others = np.array(sorted(times - {0.0}))
            moved.update(zip(others, flow.propagators(others).astype(out.dtype, copy=False), strict=True))
        return moved, forced


def alias_terms(
    model: Model, grid: Grid, response: str, index: Axes, steps: Axes, reach: float = math.inf
) -> Terms:
    """The field modes index + cells × steps, as [step, data mode], weighted by their squared window.

    Modes from `reach` times the Nyquist mode on have no weight.
    """
    weights = np.full((len(steps[0]), len(index[0])), 1 / grid.volume)
    k, kind = np.empty((grid.ndim, *weights.shape)), fourier.RESPONSES.index(response)
    for own, m, cells, length, row in zip(index, steps, grid.shape, grid.lengths, k, strict=True):
        alias_axis(np.ascontiguousarray(own), m, cells, length, kind, reach, row, weights)
    return Terms(model, list(k.reshape(grid.ndim, -1)), weights, ~np.any(steps, axis=0))
