"""The aliases that a cut sum leaves out, as a noise with their variance.

Close snapshots resolve every alias that a sum keeps, and would mistake the missing ones for signal. So
the tail is added to every covariance. A thinning lattice of aliases stands for it. Each node stands for
a spread of frequencies, so its correlation in time fades at its own rate, and no history can resolve it.

Along each axis, data mode a = k/N has the aliases a + m, with the window sin²(πa) / π²(a + m)². The tail
is split by the first axis along which m passes the cut:

    tail(a) = Σ_axis (the window's sum over that part) × (the mean spectrum in that part)

The first factor is exact, and so is a white tail. The second changes slowly with a, and is interpolated.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ...grid import Grid
from ...models import Model
from ..dynamics.evolution import flow_of
from ..engine.fourier import Axes
from .corners import Corners
from .terms import Terms

_PROBES = {1: 9, 2: 5, 3: 3}  # values of a along each axis, by dimension
_TABLE_POINTS = {1: 129, 2: 33, 3: 17}  # the probes are interpolated to these, and modes take the nearest
# Where the bins end, as multiples of the cut. A steep spectrum has all its tail in the first few.
_CLOSE_BINS = 2.0 ** np.array([0.25, 0.5, 0.75, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10])
_WIDE_BINS = 2.0 ** np.array([1, 2, 4, 8])
_FORGOTTEN = 40.0  # e-foldings, after which a correlation is below round-off


class _Nodes(NamedTuple):
    """Aliases along one axis: their steps m, and their weights as [probe, node]."""

    steps: np.ndarray
    weights: np.ndarray


def _inverse_squares(start: np.ndarray) -> np.ndarray:
    """Σ 1/x² over x = start, start + 1, ..."""
    from scipy.special import zeta

    return zeta(2.0, start)


def _window_past(radius: int, fractions: np.ndarray) -> np.ndarray:
    """The share of the squared window that lies past the cut. A Nyquist mode has both ends there."""
    a = np.abs(fractions)
    sums = (
        _inverse_squares(radius + 1 + a) + _inverse_squares(radius + 1 - a) + (a == 0.5) / (radius + 0.5) ** 2
    )
    return (np.sin(math.pi * a) / math.pi) ** 2 * sums


class _Axis:
    """The nodes along any one axis, for the probes a."""

    def __init__(self, radius: int, probes: np.ndarray, is_averaged: bool) -> None:
        self._a, self._is_averaged = probes[:, None], is_averaged
        window = (np.sin(math.pi * self._a) / math.pi) ** 2 if is_averaged else 1.0
        own = _Nodes(np.zeros(1), np.sinc(self._a) ** 2 if is_averaged else np.ones_like(self._a))
        kept = self._bins(np.r_[0, np.minimum(2.0 ** np.arange(radius.bit_length() + 1), radius)], False)
        self.past = self._bins(np.r_[radius, (radius + 0.5) * _CLOSE_BINS], True)
        # Under the window, the far aliases along a second axis matter little.
        far = self._bins(np.r_[radius, (radius + 0.5) * _WIDE_BINS], True) if is_averaged else self.past
        self.kept = self._joined(own, _Nodes(kept.steps, kept.weights * window))
        self.all = self._joined(self.kept, _Nodes(far.steps, far.weights * window))

    @staticmethod
    def _joined(first: _Nodes, second: _Nodes) -> _Nodes:
        return _Nodes(np.r_[first.steps, second.steps], np.c_[first.weights, second.weights])

    def _bins(self, edges: np.ndarray, is_endless: bool) -> _Nodes:
        """A node on each side for the steps from one edge, exclusive, to the next."""
        ends = np.unique(np.floor(edges))
        low, high = ends[:-1] + 1, ends[1:]
        middles = np.round(np.sqrt((low - 0.5) * (high + 0.5)) + 0.1)
        sides = []
        for a in (self._a, -self._a):
            if self._is_averaged:
                beyond = _inverse_squares(high + 1 + a)
                beyond[:, -1] *= not is_endless
                sides.append(_inverse_squares(low + a) - beyond)
            else:
                sides.append(np.broadcast_to(high - low + 1, (len(a), len(low))))
        return _Nodes(np.r_[middles, -middles], np.hstack(sides))


class Tail:
    """The covariance of the aliases more than `radius` steps out along some axis, and of any corners."""

    def __init__(self, model: Model, grid: Grid, response: str, radius: int, corners: Corners | None) -> None:
        self._grid, self._radius, self._is_averaged = grid, radius, response == "average"
        self._size = len(model.components)
        self._probes = np.linspace(-0.5, 0.5, _PROBES[grid.ndim])
        axis = _Axis(radius, self._probes, self._is_averaged)
        self._corners = corners
        lattices = [
            self._lattice([axis.kept] * first + [axis.past] + [axis.all] * (grid.ndim - 1 - first))
            for first in range(grid.ndim)
        ]
        if corners is not None:
            aliases, windows = corners.nodes(self._probes)
            k = [
                x.ravel() * (2 * math.pi / spacing) for x, spacing in zip(aliases, grid.spacings, strict=True)
            ]
            lattices.append((k, windows / windows.sum(axis=0) / grid.volume))
        self._parts = [
            (Terms(model, k, weights), flow_of(model, k).rates.reshape(weights.shape))
            for k, weights in lattices
        ]

    def _lattice(self, nodes: list[_Nodes]) -> tuple[list[np.ndarray], np.ndarray]:
        """The wavenumbers, and the weights as [node, probe], of all combinations of the axes' nodes."""
        ndim, k, weights = self._grid.ndim, [], np.ones(1)
        for axis, (along, spacing) in enumerate(zip(nodes, self._grid.spacings, strict=True)):
            shape = [1] * (2 * ndim)
            shape[axis], shape[ndim + axis] = len(along.steps), len(self._probes)
            k.append(np.add.outer(along.steps, self._probes).reshape(shape) * (2 * math.pi / spacing))
            weights = weights * along.weights.T.reshape(shape)
        flat = weights.reshape(-1, len(self._probes) ** ndim)
        if self._is_averaged:
            flat = flat / flat.sum(axis=0)
        return [np.broadcast_to(q, weights.shape).ravel() for q in k], flat / self._grid.volume

    def _interpolated(self, at_probes: np.ndarray) -> np.ndarray:
        """[pair, probe, C, C] to [pair, table point, C, C]. Positive weights keep it a covariance."""
        ndim, count = self._grid.ndim, len(self._probes)
        points = np.linspace(-0.5, 0.5, _TABLE_POINTS[ndim])
        shares = np.array([np.interp(points, self._probes, unit) for unit in np.eye(count)]).T
        shares[[0, -1]] = shares[[0, -1]].mean(axis=0)  # both ends are the Nyquist mode
        table = at_probes.reshape(len(at_probes), *[count] * ndim, -1)
        for axis in range(1, ndim + 1):
            table = np.moveaxis(np.tensordot(shares, table, (1, axis)), 0, axis)
        return table.reshape(len(table), -1, self._size, self._size)

    def _windows(self, index: Axes) -> list[np.ndarray]:
        """For each part, the sum of the squared window over it, by mode."""
        if not self._is_averaged:
            return [np.ones(len(index[0]))] * self._grid.ndim
        axes = zip(index, self._grid.shape, strict=True)
        past = [_window_past(self._radius, np.arange(n // 2 + 1) / n)[np.abs(i)] for i, n in axes]
        kept_before = itertools.accumulate([1 - share for share in past], np.multiply, initial=np.ones(1))
        windows = [share * kept for share, kept in zip(past, kept_before, strict=False)]
        return windows if self._corners is None else [*windows, self._corners.window(index)]

    def add(self, index: Axes, later: np.ndarray, earlier: np.ndarray, out: np.ndarray) -> None:
        """Add Cov(tail(later[p]), tail(earlier[p])) to the complex out[p, mode]."""
        slowest = min(rates.min() for _, rates in self._parts)
        pairs = np.flatnonzero(slowest * np.abs(later - earlier) < _FORGOTTEN)
        if not len(pairs):
            return
        half = _TABLE_POINTS[self._grid.ndim] // 2
        nearest = [
            half + np.rint(2 * half * i / n).astype(int) for i, n in zip(index, self._grid.shape, strict=True)
        ]
        point = np.ravel_multi_index(nearest, (2 * half + 1,) * self._grid.ndim)
        for (terms, rates), window in zip(self._parts, self._windows(index), strict=True):
            at_probes = np.zeros(
                (len(pairs), len(self._probes) ** self._grid.ndim, self._size, self._size), complex
            )
            terms.add(later[pairs], earlier[pairs], at_probes, fading=rates)
            for pair, table in zip(pairs, self._interpolated(at_probes), strict=True):
                out[pair] += table.take(point, axis=0) * window[:, None, None]
