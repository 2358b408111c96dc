"""Estimate what an alias sum leaves out, from a few data modes and a thinning lattice of aliases.

By Cauchy-Schwarz, the missing part of any covariance is bounded by the missing variances. Those are sums
of positive terms, so they can be sampled coarsely and continued as a geometric series.
"""

import itertools

import numpy as np

from ...grid import Grid
from ...models import Model
from ..engine import fourier
from ..engine.blocks import UNDERFLOW, diagonal, pseudo_inverse
from .corners import ranks
from .terms import alias_terms

_DIVERGENT = 0.95  # the variance in an octave of aliases, over that in the octave before
_NEGLIGIBLE = 1e-25  # a share of the variance whose root is still far below any tolerance
_OVERFLOWING = 1e250  # a variance that would overflow when it is summed
_CORNER_SHARE = 0.05  # of the variance past the cut: what the corners inside it may add to that
_STILL = 1e-7  # a rate, relative to the fastest, that the round-off of a double eigenvalue can make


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
    if model.is_stationary_on(grid):
        return np.empty(0)
    rates = np.abs(np.linalg.eigvals(model.generator_at(*fourier.wavenumbers(grid, _probe_modes(grid)))))
    rates = rates[rates > _STILL * rates.max()]
    fast, slow = (rates.max(), rates.min()) if rates.size else (1.0, 1.0)
    return np.geomspace(0.07 / fast, 2.3 / slow, 6)


def _shell_edges(extent: int) -> np.ndarray:
    """The outermost alias of each shell: single ones at first, then half octaves."""
    half_octaves = np.floor(2 ** np.arange(0, np.log2(extent) + 0.1, 0.5) + 1e-9)
    return np.union1d(half_octaves, range(7)).astype(np.int64)


def _lattice(edges: np.ndarray, ndim: int) -> tuple[list[np.ndarray], np.ndarray]:
    """One step in the middle of each box between the edges, and how many aliases it stands for."""
    widths = np.r_[1, np.diff(edges)]
    middles = np.floor(np.sqrt((edges - widths + 1.0) * edges)).astype(np.int64)
    bins = np.indices((2 * len(edges) - 1,) * ndim).reshape(ndim, -1) - (len(edges) - 1)
    return list(np.ascontiguousarray(np.sign(bins) * middles[abs(bins)])), widths[abs(bins)].prod(axis=0)


class ErrorEstimate:
    """The aliases out to `extent` a side, a power of two. `radii` are the places where a sum may stop."""

    def __init__(self, model: Model, grid: Grid, response: str, extent: int, times: np.ndarray) -> None:
        self._edges = edges = _shell_edges(extent)
        self.radii, self.extent = edges[(edges > 0) & (4 * edges <= extent)], extent
        self._size = len(model.components)
        index, (steps, counts) = _probe_modes(grid), _lattice(edges, grid.ndim)
        self._terms = alias_terms(model, grid, response, index, steps)
        self._terms.weights *= counts[:, None]
        # Terms are ranked by wavenumber, as the sum is cut: a Nyquist mode's far side lies a step further.
        axes = zip(index, steps, grid.shape, strict=True)
        places = [ranks(i + n * m[:, None], n) for i, m, n in axes]
        self._bins = [np.minimum(np.searchsorted(edges, rank), len(edges) - 1) for rank in places]
        self._shell = np.max(self._bins, axis=0)

        start = self._covariances(0.0)
        self._start = self._by_shell(diagonal(start))
        std = np.sqrt(self._start.sum(axis=0))
        self._precision = np.abs(pseudo_inverse(start.sum(axis=0))) * std[:, :, None] * std[:, None, :]

        later = [diagonal(self._covariances(t)) for t in times]
        usable = [variances for variances in later if variances.max() < _OVERFLOWING]
        self._variances = diagonal(start), np.max([diagonal(start), *usable], axis=0)
        self._largest = self._by_shell(self._variances[1])

        last, before = self._octave(self._largest, 1), self._octave(self._largest, 2)
        matters = last > np.maximum(_NEGLIGIBLE * self._largest.sum(axis=0), UNDERFLOW)
        self._decay = np.divide(last, np.maximum(before, last), out=0 * last, where=matters)
        self.converges = bool(self._decay.max() < _DIVERGENT)

    def _covariances(self, t: float) -> np.ndarray:
        each = np.zeros((1, self._shell.size, self._size, self._size), complex)
        self._terms.add(np.array([t]), np.array([t]), each)
        return each.reshape(*self._shell.shape, self._size, self._size)

    def _by_shell(self, variances: np.ndarray) -> np.ndarray:
        """[step, mode, component] to [shell, mode, component]."""
        _, modes, size = variances.shape
        slots = (self._shell * modes + np.arange(modes))[..., None] * size + np.arange(size)
        totals = np.bincount(slots.ravel(), variances.ravel(), len(self._edges) * modes * size)
        return totals.reshape(-1, modes, size)

    def _octave(self, shells: np.ndarray, back: int) -> np.ndarray:
        """The variance in the last octave of aliases, or in the one before."""
        inner = self.extent >> back
        return shells[(self._edges > inner) & (self._edges <= 2 * inner)].sum(axis=0)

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

    def negligible_corners(self, radius: int) -> np.ndarray:
        """[*rank]: the aliases inside the cut that together add little to what it leaves out, in any mode."""
        ndim, count = len(self._bins), len(self._edges)
        box, shares = np.ravel_multi_index(self._bins, (count,) * ndim), np.zeros(count**ndim)
        for variances in self._variances:
            missing = self._by_shell(variances)[self._edges > radius].sum(axis=0)
            by_box = np.zeros((count**ndim, *missing.shape))
            np.add.at(by_box, (box, np.arange(len(missing))), variances)
            # A share above 1 is as bad as any, and the cap keeps it finite where nothing is missing.
            shares = np.maximum(shares, (by_box / np.maximum(missing, by_box + UNDERFLOW)).max(axis=(1, 2)))
        inside = int(np.searchsorted(self._edges, radius, "right"))
        shares = shares.reshape((count,) * ndim)[(slice(inside),) * ndim]
        for axis in range(ndim):  # a box goes only with all those further out
            shares = np.flip(np.maximum.accumulate(np.flip(shares, axis), axis), axis)
        rising = np.sort(shares, axis=None)
        is_dropped = (
            shares < rising[np.searchsorted(rising.cumsum(), _CORNER_SHARE).clip(max=rising.size - 1)]
        )
        is_dropped[(slice(2),) * ndim] = False  # a Nyquist mode itself has rank 1
        return is_dropped[np.ix_(*[np.searchsorted(self._edges, np.arange(radius + 1))] * ndim)]
