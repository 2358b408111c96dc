"""The prior's covariance between the snapshots and the values on a grid at any times."""

from dataclasses import dataclass

import numpy as np

from .._engine import fourier
from .._engine.blocks import UNDERFLOW, adjoint, diagonal, from_diagonal, product
from .._engine.fourier import Axes
from ..grid import Grid
from ..models.base import AliasSums, Model


@dataclass(frozen=True)
class Joint:
    """On `grid`, mode q at time t is factors(q)[t] ξ plus a rest with the covariance `rest`.

    Working with the factor of the dominant part, not its square, keeps twice the digits.
    """

    model: Model
    grid: Grid
    data_grid: Grid
    response: str
    sums: AliasSums
    mean_root: np.ndarray  # the tempered root of mode 0
    threads: int

    def factors(self, index: Axes, times: np.ndarray) -> np.ndarray:
        """[time, mode, C, C], less the window's phase."""
        root = self.model._root(self.grid, index)
        root[~np.any(index, axis=0)] = self.mean_root.real
        # Where the spectrum underflows, a trace of variance lets exact data through, as in `forecast`.
        resolved = fourier.window(self.data_grid, index, "cut").real[:, None]
        root = root + from_diagonal(1e-140 * resolved * (np.vecdot(root, root).real <= UNDERFLOW))
        weight = abs(fourier.window(self.grid, index, self.response))[:, None, None]
        return product((self.model._propagators(self.grid, index, times), root * weight))

    def rest(self, index: Axes, later: np.ndarray, earlier: np.ndarray) -> np.ndarray:
        """[later time, earlier time, mode, C, C]."""
        sums = self.sums.between(
            index, np.repeat(later, len(earlier)), np.tile(earlier, len(later)), self.threads
        )
        return sums.reshape(len(later), len(earlier), *sums.shape[1:])

    def rest_variance(self, index: Axes, times: np.ndarray) -> np.ndarray:
        """[time, mode, C]."""
        return diagonal(self.sums.between(index, times, times, self.threads))

    def rest_matrix(self, index: Axes, times: np.ndarray) -> np.ndarray:
        """The rest among these times, as [mode, time × C, time × C]."""
        rows, columns = np.tril_indices(len(times))
        lower = self.sums.between(index, times[rows], times[columns], self.threads)
        blocks = np.empty((len(times), len(times), *lower.shape[1:]), lower.dtype)
        blocks[columns, rows], blocks[rows, columns] = adjoint(lower), lower
        size = len(times) * lower.shape[-1]
        return blocks.transpose(2, 0, 3, 1, 4).reshape(len(index[0]), size, size)


def stacked(factors: np.ndarray) -> np.ndarray:
    """[time, mode, C, C] to [mode, time × C, C]."""
    times, modes, size, _ = factors.shape
    return factors.swapaxes(0, 1).reshape(modes, times * size, size)
