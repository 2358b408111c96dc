"""The evidence of snapshots without gaps, under any model. Each mode needs only its scatter matrix."""

import functools
import math

import numpy as np

from ..._linear.engine import fourier
from ..._linear.engine.blocks import adjoint, diagonal, from_diagonal
from ...posterior._history import Group
from .._coordinates import Trial
from .problem import Problem
from .terms import Terms, joined

_BLOCK_NUMBERS = 2**20  # transformed at a time
_LOWEST_MODES, _OTHER_MODES = 96, 160  # in the rough evidence
_ROUGH_BUDGET, _EXACT_BUDGET = 2**13, 2**18  # alias terms for each pair of times
_LEAST_ALIASES = 25  # per mode, in the exact evidence
_JITTER = 1e-13  # of the rest's variance: above its round-off, so that it always has a Cholesky factor


def _compressed(factor: np.ndarray) -> np.ndarray:
    """The lower triangle L with L L† = factor factor†."""
    return adjoint(np.asarray(np.linalg.qr(adjoint(factor), "r")))


def _whitened(own: np.ndarray, rest: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's log variance given the earlier ones, and K^(−½) data, for K = own own† + rest.

    K is never formed, which would lose the rest.
    """
    lower = np.linalg.cholesky(rest + from_diagonal(_JITTER * diagonal(rest)))
    triangle = _compressed(np.concatenate([own, lower], axis=-1))
    pivots = np.diagonal(triangle, axis1=-2, axis2=-1)
    sizes = np.abs(pivots)
    triangle = triangle * (sizes / pivots)[..., None, :]  # the signs that QR chooses jump between trials
    return 2 * np.log(sizes), np.linalg.solve(triangle / sizes[..., None], data / sizes[..., None])


class HistoryEvidence:
    """`exact` takes every mode. `rough` takes the lowest and a sample of the others, with shorter sums."""

    def __init__(self, problem: Problem, group: Group) -> None:
        self._problem, self._channels, self._members = problem, group.channels, len(group.values)
        self._images = images = problem.assumed.images.of_channels(group.channels)
        self._entries, copies = images.distinct_modes()
        self._index = [i[self._entries] for i in fourier.indices(images.box)]
        self._averages = group.values.mean(axis=2, dtype=float)
        self._is_present = images.share(self._index) > 0
        self._counts = copies * images.share(self._index).max(axis=1) / images.count

        # A factor of the scatter matrix, as [mode, channel, at most as many columns].
        self._data = np.empty((len(self._entries), len(group.channels), 0), complex)
        step = max(1, _BLOCK_NUMBERS // (len(group.channels) * images.box.size))
        for first in range(0, self._members, step):
            modes = images.spectra(group.values[first : first + step])[self._entries]
            data = np.concatenate([self._data, modes * np.sqrt(copies)[:, None, None]], axis=2)
            self._data = _compressed(data) if data.shape[2] > 2 * data.shape[1] else data

        every = np.arange(len(self._entries))
        self.exact = functools.partial(
            self._terms, every, np.ones(len(every)), max(_EXACT_BUDGET, _LEAST_ALIASES * len(every))
        )
        self.rough = functools.partial(self._terms, *self._sample_of_modes(), _ROUGH_BUDGET)

    def _sample_of_modes(self) -> tuple[np.ndarray, np.ndarray]:
        """Some modes, the first of which is mode 0, and how many each stands for."""
        sizes = sum((i / n) ** 2 for i, n in zip(self._index, self._images.box.shape, strict=True))
        lowest, others = np.split(np.argsort(sizes, kind="stable"), [_LOWEST_MODES])
        stride = max(1, len(others) // _OTHER_MODES)
        sampled = others[stride // 2 :: stride]
        weights = np.r_[np.ones(len(lowest)), np.full(len(sampled), len(others) / max(1, len(sampled)))]
        return np.r_[lowest, sampled], weights

    def _terms(
        self, modes: np.ndarray, weights: np.ndarray, budget: int, trial: Trial, nugget: float = 0.0
    ) -> Terms:
        problem, channels = self._problem, self._channels
        index = [i[modes] for i in self._index]
        own, rest = problem.factors(trial, problem.assumed.grid, index, self._entries[modes], budget, nugget)
        own, rest = own[:, channels], rest[:, channels[:, None], channels]
        of_mean = self._terms_of_mean(trial, own[0].real, rest[0].real, nugget)

        # A channel that a wall forbids in some mode becomes a unit normal with the value 0.
        is_present = self._is_present[modes]
        rest = rest * (is_present[:, :, None] & is_present[:, None, :]) + from_diagonal(1.0 * ~is_present)
        present = is_present[..., None]
        log_variances, white = _whitened((own * present)[1:], rest[1:], (self._data[modes] * present)[1:])
        counts = (self._members * weights * self._counts[modes])[1:, None] * is_present[1:]
        residuals = white * np.sqrt(weights[1:, None, None])
        return joined([of_mean, Terms.of(residuals, log_variances + math.log(self._images.box.size), counts)])

    def _terms_of_mean(self, trial: Trial, own: np.ndarray, rest: np.ndarray, nugget: float) -> Terms:
        """Mode 0. Exact snapshots repeat it, as it has no aliases, so only each component's first counts."""
        problem, images = self._problem, self._images
        component = self._channels % problem.assumed.size
        is_first = np.isin(np.arange(len(component)), np.unique(component, return_index=True)[1])
        rounding = problem.scales.rounding[component] / images.box.size
        used = np.flatnonzero(
            self._is_present[0] & (is_first | (diagonal(rest) > 2 * rounding) | (nugget > 0))
        )
        residuals = np.zeros((len(component), self._members))
        if not len(used):
            return Terms.of(residuals, np.zeros(1), 0.0)
        mean, flat = (some[self._channels[used]] for some in problem.uniform_channels(trial))
        flat = flat[:, flat.any(axis=0)]
        columns = np.c_[flat, (self._averages[:, used] - mean).T] / math.sqrt(images.count)
        log_variances, white = _whitened(own[used], rest[np.ix_(used, used)], columns)
        # Integrating over a flat mean leaves what it cannot explain.
        traces, white = np.split(white, [flat.shape[1]], axis=1)
        basis, triangle = np.linalg.qr(traces)
        residuals[used] = white - basis @ (basis.T @ white)
        log_determinant = (log_variances + math.log(images.box.size)).sum()
        log_determinant += 2 * np.log(abs(np.diag(triangle))).sum()
        count = len(used) - flat.shape[1]
        terms = Terms.of(residuals, np.array([log_determinant / max(count, 1)]), self._members * count)
        return terms._replace(log_determinant=self._members * float(log_determinant))
