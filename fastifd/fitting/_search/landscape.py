"""The cost, −ln evidence, as a function of the coordinates."""

import math
from typing import NamedTuple

import numpy as np

from ..._runtime.progress import Report
from .._coordinates import Space
from .._likelihoods.terms import Evidence, Terms

IMPOSSIBLE = 1e100  # the cost where a model is refused; finite, so that differences stay numbers
# Of a coordinate, for derivatives. The first is far above round-off, and serves unless the logarithm of
# some variance jumps, as it does beside a velocity that moves exact snapshots by whole cells.
_STEPS, _JUMP = (1e-3, 1e-5, 1e-7, 1e-9), 0.3


class Parabola(NamedTuple):
    """The cost near a point. Its curvature is the Fisher information, which is never negative."""

    slope: np.ndarray
    curvature: np.ndarray

    def fall(self, step: np.ndarray) -> float:
        return -float(step @ (self.slope + self.curvature @ step / 2))


def moved(u: np.ndarray, i: int, value: float) -> np.ndarray:
    return np.where(np.arange(len(u)) == i, value, u)


class Landscape:
    def __init__(
        self, space: Space, evidence: Evidence, report: Report | None = None, nugget: float = 0.0
    ) -> None:
        self.space, self._evidence, self._report, self._nugget = space, evidence, report, nugget
        self._latest: tuple[bytes, Terms | None] = (b"", None)
        self._parabolas: dict[bytes, Parabola] = {}

    def with_nugget(self, nugget: float) -> "Landscape":
        return Landscape(self.space, self._evidence, self._report, nugget)

    def _evaluate(self, u: np.ndarray) -> Terms | None:
        if self._report:
            self._report(1)
        try:
            with np.errstate(all="ignore"):
                terms = self._evidence(self.space.trial_at(u), self._nugget)
                return terms if abs(terms.cost) < IMPOSSIBLE else None
        except (ValueError, OverflowError) as error:
            if isinstance(error, MemoryError):
                raise
            return None

    def _terms(self, u: np.ndarray) -> Terms | None:
        """A step that is taken needs them twice, for its cost and for the next parabola."""
        if u.tobytes() != self._latest[0]:
            self._latest = u.tobytes(), self._evaluate(u)
        return self._latest[1]

    def __call__(self, u: np.ndarray) -> float:
        terms = self._terms(u)
        return IMPOSSIBLE if terms is None else terms.cost

    def levelled(self, u: np.ndarray) -> tuple[float, np.ndarray]:
        """The better of u and u with all its variances scaled to fit the data, and its cost."""
        terms = self._terms(u)
        if terms is None:
            return IMPOSSIBLE, u
        if not self.space.scaling.any() or not terms.misfit * terms.values > 0:
            return terms.cost, u
        scaled = self.space.clipped(u + self.space.scaling * math.log(terms.misfit / terms.values))
        return min((terms.cost, u), (self(scaled), scaled), key=lambda pair: pair[0])

    def _neighbour(self, u: np.ndarray, i: int, here: Terms) -> tuple[float, Terms]:
        """A small step along one coordinate, and the terms there. If the model is refused, they stay."""
        for size in _STEPS:
            step = size if u[i] + size <= self.space.high[i] else -size
            there = self._evaluate(moved(u, i, u[i] + step)) or here
            if np.abs(there.log_variances - here.log_variances).max() < _JUMP:
                break
        return step, there

    def _measure(self, u: np.ndarray) -> Parabola:
        here, slope = self._terms(u), np.zeros(len(u))
        if here is None:
            return Parabola(slope, np.diag(slope))
        of_residuals = np.empty((len(u), len(here.residuals)))
        of_variances = np.empty((len(u), len(here.counts)))
        weights = np.sqrt(here.counts) / 2
        for i in range(len(u)):
            step, there = self._neighbour(u, i, here)
            of_residuals[i] = (there.residuals - here.residuals) / step
            of_variances[i] = (there.log_variances - here.log_variances) / step * weights
            of_determinant = (there.log_determinant - here.log_determinant) / step
            bias = step / 2 * of_variances[i] @ of_variances[i]  # that one-sided differences have on average
            slope[i] = of_determinant / 2 + of_residuals[i] @ here.residuals - bias
        return Parabola(slope, of_residuals @ of_residuals.T + of_variances @ of_variances.T)

    def parabola(self, u: np.ndarray) -> Parabola:
        """It takes one more trial for each coordinate."""
        if u.tobytes() not in self._parabolas:
            self._parabolas[u.tobytes()] = self._measure(u)
        return self._parabolas[u.tobytes()]
