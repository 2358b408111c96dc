"""Estimate what an alias sum leaves out, from a few data modes and a thinning lattice of aliases.

By Cauchy-Schwarz, the missing part of any covariance is bounded by the missing variances. Those are sums
of positive terms, so they can be sampled coarsely and continued as a geometric series.
"""

import itertools

import numpy as np

from .._engine import fourier
from .._engine.blocks import UNDERFLOW, diagonal, pseudo_inverse
from ..grid import Grid
from ..models.base import Model
from .terms import Terms

_DIVERGENT = 0.95  # the variance in an octave of aliases, over that in the octave before


def _probe_modes(grid: Grid) -> list[np.ndarray]:
    """The worst mode of a smooth spectrum lies at a corner or an edge; the others guard against surprises."""
    if grid.ndim == 3:
        points = [*itertools.product((0.0, 0.5), repeat=3), (0.25,) * 3, (1e-9,) * 3]
    else:
        fractions = np.linspace(0, 0.5, 17 if grid.ndim == 1 else 3)
        points = list(itertools.product([*fractions, 1e-9], repeat=grid.ndim))
    modes = np.minimum(np.ceil(np.array(points) * grid.shape), np.array(grid.shape) // 2)
    return list(np.unique(modes.astype(np.int64), axis=0).T)


def probe_times(model: Model, grid: Grid) -> np.ndarray:
    """Times that span the rates of the grid's modes."""
    if model._is_stationary:
        return np.empty(0)
    rates = np.abs(np.linalg.eigvals(model.generator_at(*fourier.wavenumbers(grid, _probe_modes(grid)))))
    rates = rates[rates > 1e-7 * rates.max()]
    fast, slow = (rates.max(), rates.min()) if rates.size else (1.0, 1.0)
    return np.geomspace(0.07 / fast, 2.3 / slow, 6)


class Tail:
    """The aliases out to `extent` a side, a power of two. `radii` are the places where a sum may stop."""

    def __init__(self, model: Model, grid: Grid, response: str, extent: int, times: np.ndarray) -> None:
        half_octaves = np.floor(2 ** np.arange(0, np.log2(extent) + 0.1, 0.5) + 1e-9)
        self._edges = edges = np.union1d(half_octaves, range(7)).astype(np.int64)
        self.radii, self._extent = edges[(edges > 0) & (4 * edges <= extent)], extent
        counts = np.r_[1, np.diff(edges)]
        nodes = np.floor(np.sqrt((edges - counts + 1.0) * edges)).astype(np.int64)
        bins = np.indices((2 * len(edges) - 1,) * grid.ndim).reshape(grid.ndim, -1) - (len(edges) - 1)
        index = _probe_modes(grid)
        steps = list(np.ascontiguousarray(np.sign(bins) * nodes[abs(bins)]))
        self._terms = Terms(model, grid, response, index, steps)
        self._terms.weights *= counts[abs(bins)].prod(axis=0)[:, None]
        # Terms are ranked by wavenumber, as the sum is cut: a Nyquist mode's far side lies a step further.
        axes = zip(index, steps, grid.shape, strict=True)
        ranks = [(2 * abs(i + n * m[:, None]) + n) // (2 * n) for i, m, n in axes]
        self._shell = np.minimum(np.searchsorted(edges, np.max(ranks, axis=0)), len(edges) - 1)
        self._size = len(model.components)

        start = self._covariances(0.0)
        self._start = self._by_shell(diagonal(start))
        scale = np.sqrt(self._start.sum(axis=0))
        self._precision = np.abs(pseudo_inverse(start.sum(axis=0))) * scale[:, :, None] * scale[:, None, :]
        variances = [diagonal(self._covariances(t)) for t in times]
        self._largest = self._by_shell(
            np.max([diagonal(start), *(v for v in variances if v.max() < 1e250)], axis=0)
        )
        last, before = self._octave(self._largest, 1), self._octave(self._largest, 2)
        matters = last > np.maximum(1e-25 * self._largest.sum(axis=0), UNDERFLOW)
        self._decay = np.divide(last, np.maximum(before, last), out=0 * last, where=matters)
        self.converges = bool(self._decay.max() < _DIVERGENT)

    def _covariances(self, t: float) -> np.ndarray:
        each = np.zeros((1, self._shell.size, self._size, self._size), complex)
        self._terms.add(np.array([t]), np.array([t]), True, each)
        return each.reshape(*self._shell.shape, self._size, self._size)

    def _by_shell(self, variances: np.ndarray) -> np.ndarray:
        """[step, mode, component] to [shell, mode, component]."""
        _, modes, size = variances.shape
        slots = (self._shell * modes + np.arange(modes))[..., None] * size + np.arange(size)
        return np.bincount(slots.ravel(), variances.ravel(), len(self._edges) * modes * size).reshape(
            -1, modes, size
        )

    def _octave(self, shells: np.ndarray, back: int) -> np.ndarray:
        return shells[(self._edges > self._extent >> back) & (self._edges <= 2 * self._extent >> back)].sum(
            axis=0
        )

    def _missing(self, shells: np.ndarray, total: np.ndarray, radius: int) -> np.ndarray:
        """The standard deviation past `radius`, as a share of the whole."""
        beyond = self._octave(shells, 1) * self._decay / (1 - self._decay)
        missing = shells[self._edges > radius].sum(axis=0) + beyond
        return np.sqrt(np.abs(missing) / np.where(total > UNDERFLOW, total, np.inf))

    def error(self, radius: int, t: float | None = None) -> float:
        """The operator's relative error when cut at `radius`: at time t, or at the worst probe time."""
        with np.errstate(over="ignore", invalid="ignore"):
            shells = self._largest if t is None else self._by_shell(diagonal(self._covariances(t)))
            later = self._missing(shells, np.maximum(shells.sum(axis=0), self._largest.sum(axis=0)), radius)
            start = self._missing(self._start, self._start.sum(axis=0), radius)
            # δ(K_t K₀⁻¹) = (δK_t − operator δK₀) K₀⁻¹
            amplified = np.einsum("kc,kcb->kb", start, self._precision).max(axis=1)
            error = np.maximum(
                (np.maximum(later, start).max(axis=1) + start.sum(axis=1)) * amplified, later.max(axis=1) ** 2
            )
        return float(error.max()) if np.isfinite(error).all() else np.inf
