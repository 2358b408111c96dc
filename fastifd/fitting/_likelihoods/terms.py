"""What every likelihood gives the search."""

import math
from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np

from .._coordinates import Trial


class Terms(NamedTuple):
    """−2 ln evidence = log_determinant + misfit + values ln 2π, with the data as independent normal values.

    The arrays are flat, and each entry keeps its meaning from trial to trial. So their changes give the
    Fisher information.
    """

    log_determinant: float
    residuals: np.ndarray  # in standard deviations; one may hold the squares of many values
    log_variances: np.ndarray
    counts: np.ndarray  # of the values that have each variance

    @classmethod
    def of(cls, residuals: np.ndarray, log_variances: np.ndarray, counts: np.ndarray | float) -> "Terms":
        """The `counts` broadcast against the variances. A complex residual is two real ones."""
        counts = np.broadcast_to(counts, log_variances.shape).ravel()
        log_variances = log_variances.ravel()
        return cls(float(counts @ log_variances), residuals.ravel().view(float), log_variances, counts)

    @property
    def misfit(self) -> float:
        return float(self.residuals @ self.residuals)

    @property
    def values(self) -> float:
        return float(self.counts.sum())

    @property
    def cost(self) -> float:
        return (self.log_determinant + self.misfit + self.values * math.log(2 * math.pi)) / 2


def joined(parts: Iterable[Terms]) -> Terms:
    """Of independent parts of the data."""
    log_determinants, *arrays = zip(*parts, strict=True)
    return Terms(sum(log_determinants), *map(np.concatenate, arrays))


class Evidence(Protocol):
    def __call__(self, trial: Trial, nugget: float = 0.0) -> Terms:
        """`nugget` adds noise, as a share of the data's variance. It widens the peaks of the evidence."""
