"""What all alias sums offer."""

from typing import Protocol

import numpy as np

from ...grid import Grid
from ..engine.fourier import Axes


class AliasSums(Protocol):
    """The covariance of a periodic grid's values, less the part that a mode's own prior amplitude explains.

    Keeping that part out lets the callers subtract it exactly, where it would otherwise cancel.
    """

    truncation_error: float

    def between(self, index: Axes, later: np.ndarray, earlier: np.ndarray, threads: int | None) -> np.ndarray:
        """Cov(d(later[p]), d(earlier[p])) per mode, as [p, mode, C, C]."""

    def refined(self, fine: Grid) -> "AliasSums":
        """The same sums for a finer grid."""

    def reaching(self, times: np.ndarray) -> "AliasSums":
        """These sums, or longer ones if they would not keep their accuracy at `times`."""
