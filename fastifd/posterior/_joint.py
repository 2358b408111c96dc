"""The prior's covariance between the snapshots and the values on a box at any times."""

from dataclasses import dataclass

import numpy as np

from .._linear.covariance.assumptions import Assumptions
from .._linear.covariance.sums import AliasSums
from .._linear.dynamics.evolution import propagators
from .._linear.engine import fourier
from .._linear.engine.blocks import adjoint, diagonal, product
from .._linear.engine.fourier import Axes
from ..grid import Grid
from ..models._prior_fields import prior_root


@dataclass(frozen=True)
class Joint:
    """On `box`, mode q at time t is motion(q)[t] root(q) ξ plus a rest with the covariance `rest`.

    Working with the factor of the dominant part, not its square, keeps twice the digits.
    """

    assumed: Assumptions
    box: Grid  # the data's, or a finer one
    sums: AliasSums
    origin: float
    flat: np.ndarray  # the components whose spatial mean is left out here, as it has a flat prior
    threads: int

    def root(self, index: Axes) -> np.ndarray:
        """[mode, C, C]."""
        root = prior_root(self.assumed.model.spectrum_at, self.box, index)
        root[np.ix_(~np.any(index, axis=0), self.flat)] = 0
        return root

    def motion(self, index: Axes, times: np.ndarray) -> np.ndarray:
        """From a mode's amplitude at the origin to the cells, less the window's phase: [time, mode, C, C]."""
        moved = propagators(self.assumed.model, self.box, index, times - self.origin)
        return moved * abs(fourier.window(self.box, index, self.assumed.response))[:, None, None]

    def factors(self, index: Axes, times: np.ndarray) -> np.ndarray:
        """[time, mode, C, C]."""
        return product((self.motion(index, times), self.root(index)))

    def _between(self, index: Axes, later: np.ndarray, earlier: np.ndarray) -> np.ndarray:
        return self.sums.between(index, later - self.origin, earlier - self.origin, self.threads)

    def rest(self, index: Axes, later: np.ndarray, earlier: np.ndarray) -> np.ndarray:
        """[later time, earlier time, mode, C, C]."""
        sums = self._between(index, np.repeat(later, len(earlier)), np.tile(earlier, len(later)))
        return sums.reshape(len(later), len(earlier), *sums.shape[1:])

    def rest_variance(self, index: Axes, times: np.ndarray) -> np.ndarray:
        """[time, mode, C]."""
        return diagonal(self._between(index, times, times))

    def rest_matrix(self, index: Axes, times: np.ndarray) -> np.ndarray:
        """The rest among these times, as [mode, time × C, time × C]."""
        rows, columns = np.tril_indices(len(times))
        lower = self._between(index, times[rows], times[columns])
        blocks = np.empty((len(times), len(times), *lower.shape[1:]), lower.dtype)
        blocks[columns, rows], blocks[rows, columns] = adjoint(lower), lower
        size = len(times) * lower.shape[-1]
        return blocks.transpose(2, 0, 3, 1, 4).reshape(len(index[0]), size, size)


def stacked(factors: np.ndarray) -> np.ndarray:
    """[time, mode, C, C] to [mode, time × C, C]."""
    times, modes, size, _ = factors.shape
    return factors.swapaxes(0, 1).reshape(modes, times * size, size)


def noise_among(noise: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """noise[mode, C, C] as [mode, channel, channel]. Snapshots have independent noise."""
    snapshot, component = np.divmod(channels, noise.shape[-1])
    return noise[:, component[:, None], component] * (snapshot[:, None] == snapshot)
