"""The aliases that a cut sum drops from the corners of its cube.

The cell window falls along every axis, so an alias that lies far out along two of them matters far less
than one on an axis. Its rank along an axis is its distance from 0 in sampling wavenumbers, rounded.
"""

import itertools

import numpy as np

from ..engine.fourier import Axes

_MOST_NODES = 32  # in each orthant, to stand for all the corners
_LEAST_WINDOW = 1e-9  # keeps the mean spectrum defined where a mode has no aliases


def ranks(modes: np.ndarray, cells: int) -> np.ndarray:
    """A Nyquist mode's aliases lie halfway between two, and take the higher."""
    return (2 * np.abs(modes) + cells) // (2 * cells)


class Corners:
    def __init__(self, is_dropped: np.ndarray, shape: tuple[int, ...]) -> None:
        """is_dropped[*ranks] holds for all higher ranks too."""
        self._is_dropped, self._shape = is_dropped, shape

    def keeps(self, steps: Axes) -> np.ndarray:
        return ~self._is_dropped[tuple(np.abs(step) for step in steps)]

    def trim(self, index: Axes, steps: Axes, weights: np.ndarray) -> None:
        """Zero the weights[step, mode] of the Nyquist modes' aliases that rank a step further out."""
        edge = np.flatnonzero(
            np.any([2 * np.abs(i) == n for i, n in zip(index, self._shape, strict=True)], axis=0)
        )
        axes, last = zip(index, steps, self._shape, strict=True), len(self._is_dropped) - 1
        places = tuple(np.minimum(ranks(i[edge] + n * m[:, None], n), last) for i, m, n in axes)
        weights[:, edge] *= ~self._is_dropped[places]

    def window(self, index: Axes) -> np.ndarray:
        """The sum of the squared window over the corners, by mode."""
        total, rank = self._is_dropped.astype(float), np.arange(len(self._is_dropped))[:, None]
        for n in self._shape:
            a = np.arange(n // 2 + 1) / n
            outward = np.sinc(rank + a) ** 2
            inward = np.sinc(rank - a) ** 2 * (rank > 0)
            total = np.tensordot(total, np.where(a == 0.5, 2 * inward, outward + inward), (0, 0))
        return total[tuple(np.abs(i) for i in index)]

    def nodes(self, probes: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        """Some of the aliases, as x = a + m along each axis, and their windows. All are [node, probe]."""
        ndim, dropped = len(self._shape), np.argwhere(self._is_dropped)
        chosen = dropped[:: -(-len(dropped) // _MOST_NODES)]
        steps = np.unique(
            np.vstack([chosen * signs for signs in itertools.product((1, -1), repeat=ndim)]), axis=0
        )
        x = [
            m[:, None] + a.ravel()
            for m, a in zip(steps.T, np.meshgrid(*[probes] * ndim, indexing="ij"), strict=True)
        ]
        return x, np.prod([np.sinc(along) ** 2 + _LEAST_WINDOW for along in x], axis=0)
