"""The inverse covariance Q of data without gaps, as filters."""

import functools

import numpy as np

from ..._linear.engine.blocks import adjoint
from ..._linear.engine.filter import Filter
from ..._linear.engine.table import Table
from .._density import Density

# How much an exact constraint outweighs the rest. Each stiff mode costs iterations, so many get less.
_STIFFNESS_OF_FEW, _STIFFNESS_OF_MANY = 300.0, 30.0


class Precision:
    """Per mode, Q = S V Σ² V† S, where the diagonal S puts the channels into like units."""

    def __init__(self, density: Density) -> None:
        self._density, weights = density, density.weights
        self.constraints = density.stiff_constraints(
            _STIFFNESS_OF_FEW if density.has_few_constraints else _STIFFNESS_OF_MANY
        )
        rows = weights.whitening + self.constraints
        typical, of_all = (
            np.sqrt(density.multiplicity @ (np.abs(some) ** 2).sum(axis=1) / density.box.size)
            for some in (weights.whitening, rows)
        )
        self._scales = np.where(typical > 0, typical, of_all)
        if rows.shape[-1] == 1:
            self._singular, self._vectors = np.abs(rows[..., 0]) / self._scales, np.ones(rows.shape)
        else:
            _, self._singular, right = np.linalg.svd(rows / self._scales)
            self._vectors = adjoint(right)
        # The rows of flat means are zero, and the SVD puts them last.
        self._flat = int((~weights.informative[0] & ~density.is_constraint[0]).sum())
        self._singular[0, rows.shape[-1] - self._flat :] = 0

    def _function(self, values: np.ndarray) -> np.ndarray:
        """V diag(values) V†. Unlike V, it keeps the symmetries of Q."""
        return (self._vectors * values[:, None, :]) @ adjoint(self._vectors)

    def _filter(self, table: np.ndarray) -> Filter:
        return Filter(Table.of(table[None].copy(), self._density.box.shape), self._density.images)

    @functools.cached_property
    def _root(self) -> np.ndarray:
        """R with Q = R† R, as it acts on cells."""
        return self._function(self._singular) * self._scales / np.sqrt(self._density.box.size)

    @functools.cached_property
    def whiten(self) -> Filter:
        return self._filter(self._root)

    @functools.cached_property
    def whiten_transposed(self) -> Filter:
        return self._filter(adjoint(self._root))

    @functools.cached_property
    def _whole(self) -> Filter:
        return self._filter(self.spectrum())

    def __call__(self, fields: np.ndarray, threads: int) -> np.ndarray:
        """Q fields. As one matrix per mode, Q would lose its weak directions to the strong ones."""
        if len(self._scales) == 1:
            return self._whole(fields, threads)
        return self.whiten_transposed(self.whiten(fields, threads), threads)

    def spectrum(self) -> np.ndarray:
        return adjoint(self._root) @ self._root

    def covariance_root(self, floor: float = 0.0) -> np.ndarray:
        """A root of (Q + floor × a typical Q)⁻¹ per mode. Without a floor, flat means get no variance."""
        squares = self._singular**2 + floor
        return self._function(1 / np.sqrt(np.where(squares > 0, squares, np.inf))) / self._scales[:, None]

    def flat_channels(self) -> np.ndarray:
        """[flat mean, channel]: the uniform fields that Q does not see."""
        null = self._vectors[0, :, len(self._scales) - self._flat :] / self._scales[:, None]
        is_present = self._density.images.share([np.zeros(1, np.int64)] * self._density.box.ndim)[0] > 0
        parts = np.vstack([null.real.T, null.imag.T]) * is_present
        return np.linalg.svd(parts, full_matrices=False)[2][
            : np.count_nonzero(self._density.present_flat_rows())
        ]
