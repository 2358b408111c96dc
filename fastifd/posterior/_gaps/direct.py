"""Few gaps, by least squares on the whitened data.

With W the whitening and W_m its columns for the gaps, their values minimise |W d + W_m x|², and their
covariance is (W_mᵀ W_m)⁻¹. An exact constraint enters as a very stiff row.
"""

import math

import numpy as np

from ..._linear.engine import fourier
from ..._runtime.memory import memory_limit
from .._density import Density
from .base import Directions, Spread, Workers, block_rows, from_rows

_MOST_WORK = 5e11  # values × gaps²; minutes on one core
_STIFFNESS = 1e6  # how much an exact constraint outweighs the rest; its inverse square is the bias
_PINNED = 1e-6  # a constraint holds a combination of gaps if it has at least this share of its weight there


def work(density: Density, gaps: int) -> float:
    return float(density.state[0] * density.box.size) * gaps**2


def is_affordable(density: Density, gaps: int) -> bool:
    return work(density, gaps) <= _MOST_WORK and 48 * work(density, gaps) / gaps < memory_limit()


def _real_rows(density: Density, rows: np.ndarray, modes: np.ndarray | slice = slice(None)) -> np.ndarray:
    """[column, mode, row] to real [column, :], with the norm of the whole spectrum."""
    weighted = rows * np.sqrt(density.multiplicity[modes])[:, None]
    return np.ascontiguousarray(weighted, complex).reshape(len(rows), math.prod(rows.shape[1:])).view(float)


def _columns(
    density: Density, table: np.ndarray, places: np.ndarray, modes: np.ndarray | slice
) -> np.ndarray:
    """table[mode] @ the spectrum of a field that is 1 at one place, as real [place, :]."""
    images, box = density.images, density.box
    channel, cell = np.divmod(places, images.grid.size)
    axes = list(zip(np.unravel_index(cell, images.grid.shape), fourier.indices(box), box.shape, strict=True))
    waves = np.zeros(1, complex)
    for flips, signs in images.reflections():
        turns = sum(
            np.outer(-1 - x if flip else x, i[modes]) % n / n
            for (x, i, n), flip in zip(axes, flips, strict=True)
        )
        waves = waves + signs[channel, None] * np.exp(-2j * math.pi * turns)
    waves /= box.size * math.sqrt(images.count)
    return _real_rows(density, table[modes].transpose(2, 0, 1)[channel] * waves[..., None], modes)


def pinned_volume(density: Density, places: np.ndarray, stiff: np.ndarray) -> float:
    """What turns the log volume under these stiff constraints into that among the possible data."""
    import scipy.linalg

    plain, weighted = (
        _columns(density, rows, places, density.constrained) for rows in (density.weights.constraints, stiff)
    )
    used = plain.any(axis=0)
    if not used.any():
        return 0.0
    unit, sizes = 1 / math.sqrt(density.box.size), scipy.linalg.svdvals(plain[:, used])
    pinned = int((sizes > _PINNED * unit).sum())
    gains = scipy.linalg.svdvals(weighted[:, used])[:pinned] / sizes[:pinned]
    return float(np.log(gains * unit / math.sqrt(2 * math.pi)).sum())


class DirectGaps:
    def __init__(self, density: Density, missing: np.ndarray) -> None:
        import scipy.linalg

        self._density, self._places = density, np.flatnonzero(missing)
        self._constraints = density.stiff_constraints(_STIFFNESS)
        self._stiff = density.weights.whitening + self._constraints
        columns = _columns(density, self._stiff, self._places, slice(None))
        # With rows in falling order and pivoted columns, QR is accurate however uneven the weights are.
        order = np.argsort(-np.abs(columns).max(axis=0), kind="stable")
        q, r, pivots = scipy.linalg.qr(columns[:, order].T, overwrite_a=True, mode="economic", pivoting=True)
        self._basis, self._log_determinant = q[np.argsort(order)], float(np.log(abs(np.diag(r))).sum())
        self._root = np.empty_like(r)  # times its transpose, the covariance of the gaps
        self._root[pivots] = scipy.linalg.solve_triangular(r, np.eye(len(r)))

    def fill(self, values: np.ndarray, workers: Workers) -> None:
        channel, cell = np.divmod(self._places, self._density.state[1])
        for members in self._density.blocks(len(values)):
            block = values[members]
            block[:, channel, cell] = 0
            for _ in range(2):  # the second pass starts near the answer, and removes the first's round-off
                white = (self._stiff @ self._density.images.spectra(block)).transpose(2, 0, 1)
                block[:, channel, cell] -= _real_rows(self._density, white) @ self._basis @ self._root.T

    def spread(self, tolerance: float, workers: Workers) -> Spread:
        state = self._density.state
        step = block_rows(state, self._density.images.count)

        def block(number: int) -> np.ndarray:
            return from_rows(self._root[:, number * step : (number + 1) * step].T, self._places, state)

        return Spread([Directions(-(-len(self._places) // step), block)])

    def log_volume(self, workers: Workers) -> float:
        gaussian = len(self._places) * math.log(2 * math.pi) / 2 - self._log_determinant
        return gaussian + pinned_volume(self._density, self._places, self._constraints)
