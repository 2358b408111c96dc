"""Covariances and Gaussians held as roots, C = S Sᵀ.

Whatever rounding does to S, the product stays symmetric and positive, and S resolves standard
deviations down to round-off where C resolves only their squares.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike, NDArray

from fastifd_kernels._dense.cholesky import factor_upper
from fastifd_kernels._dense.roots import CERTAIN, are_within, scale_rows

from ._checks import common_batch, finite_copy, require_room

# A vector lies in a subspace if its relative distance from it is at most this.
SUBSPACE_RTOL = 1e-7
# How far from symmetric and positive a given covariance may be, in units of its variances.
_COVARIANCE_RTOL = 1e-8
# Round-off from the largest entry may have leaked into any other, so each variance gains this fraction of it.
_VARIANCE_FLOOR = 1e-5
# Round-off may part two means along a direction of zero variance. It is judged against this fraction of them.
_MEAN_SCALE = 1e-3
_LARGEST_ROOT = 1e150  # keeps the squares in the covariance finite too
OVERFLOWED = "the field has overflowed float64: the dynamics or the scheme is unstable"


@dataclass(eq=False)  # a frozen one, or a NamedTuple, takes long enough to build to slow a small Kalman step
class RootGaussian:
    """What a public `Gaussian` holds, and what the numerical code works on."""

    mean: np.ndarray  # (..., n)
    root: np.ndarray  # S, (n, r)

    def std(self) -> np.ndarray:
        return row_norms(self.root)

    def relative_entropy(self, other: RootGaussian) -> float | np.ndarray:
        batch = common_batch(self.mean.shape[:-1], other.mean.shape[:-1])
        support = Support.of(other.root, np.maximum(self.std(), other.std()))
        entropy = np.full(batch, np.inf)
        ratios = np.linalg.svd(support.whiten(self.root.T), compute_uv=False)
        same_rank = Support.of(self.root, support.scale).rank == support.rank
        if same_rank and support.contains(self.root.T).all() and (ratios > 0).all():
            shift = self.mean - other.mean
            from_covariance = np.sum((ratios - 1) * (ratios + 1) - 2 * np.log(ratios))
            from_mean = np.sum(support.whiten(shift) ** 2, axis=-1)
            reachable = support.contains(shift, _MEAN_SCALE * np.abs(self.mean))
            entropy = np.where(reachable, (max(from_covariance, 0) + from_mean) / 2, np.inf)
        return entropy if batch else float(entropy)


def bounded(root: np.ndarray) -> np.ndarray:
    """The same root, unless its covariance would overflow."""
    if not are_within(root.ravel("K"), _LARGEST_ROOT):
        raise ValueError(OVERFLOWED)
    return root


def row_norms(matrix: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->i", matrix, matrix))


def thin_svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:  # The divide-and-conquer driver fails on rare matrices.
        return scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")


def compress_root(root: np.ndarray) -> np.ndarray:
    """A root of the same covariance, with no more columns than rows."""
    return root if root.shape[1] <= len(root) else np.transpose(np.linalg.qr(root.T, mode="r"))


def _checked_root(matrix: np.ndarray, name: str) -> np.ndarray:
    variance = np.diag(matrix)
    scale = np.sqrt(np.abs(variance) + _VARIANCE_FLOOR * np.abs(matrix).max(initial=0))
    allowed = _COVARIANCE_RTOL * np.outer(scale, scale)
    asymmetry = np.abs(matrix - matrix.T)
    if (asymmetry > allowed).any():
        raise ValueError(
            f"{name} must be symmetric, but differs from its transpose by up to {asymmetry.max():.3g}; "
            "if that is round-off, pass (C + C.T) / 2"
        )
    matrix = (matrix + matrix.T) / 2
    root = np.empty(matrix.shape)
    rank = factor_upper(matrix.copy(), root)
    root = np.ascontiguousarray(root[:, :rank])
    if (np.abs(root @ root.T - matrix) <= allowed).all():
        return root
    # Pivoting can magnify a harmless negative part, so the eigenvalues have the last word.
    values, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
    if values[0] < -_COVARIANCE_RTOL * max(values[-1], 1):
        raise ValueError(
            f"{name} must be positive semi-definite, but has the eigenvalue "
            f"{np.linalg.eigvalsh(matrix)[0]:.3g}"
        )
    kept = values > -2 * min(values[0], 0)
    return scale[:, None] * vectors[:, kept] * np.sqrt(values[kept])


@dataclass(eq=False)
class Covariance:
    """A covariance by its root: standard deviations (n,) if it is diagonal, or else a matrix (n, r)."""

    root: np.ndarray

    @classmethod
    def parse(cls, value: ArrayLike, size: int, name: str) -> Covariance:
        """From a number, a diagonal (size,) or a matrix (size, size)."""
        if type(value) is float and 0 <= value < math.inf:  # a filter passes this at every step
            return cls(np.array(math.sqrt(value)).repeat(size))  # faster than np.full
        array = finite_copy(value, name)
        if array.shape not in ((), (size,), (size, size)):
            raise ValueError(
                f"{name} must be a number, a diagonal of shape ({size},) or a matrix of shape "
                f"({size}, {size}), got shape {array.shape}"
            )
        if array.ndim == 2:
            return cls(_checked_root(array, name))
        if (array < 0).any():
            raise ValueError(f"{name} must be positive or zero, got the variance {array.min():.3g}")
        return cls(np.sqrt(np.full(size, array)))

    @property
    def is_diagonal(self) -> bool:
        return self.root.ndim == 1

    def std(self) -> np.ndarray:
        return self.root if self.is_diagonal else row_norms(self.root)

    def columns(self) -> np.ndarray:
        """The root as a matrix (n, r)."""
        if not self.is_diagonal:
            return self.root
        (rows,) = self.root.nonzero()
        matrix = np.zeros((len(self.root), len(rows)))
        matrix[rows, np.arange(len(rows))] = self.root[rows]
        return matrix

    def matrix(self) -> np.ndarray:
        return np.diag(self.root**2) if self.is_diagonal else self.root @ self.root.T

    def times(self, vectors: np.ndarray) -> np.ndarray:
        """C v for vectors (..., n)."""
        return vectors * self.root**2 if self.is_diagonal else vectors @ self.root @ self.root.T

    def select(self, rows: NDArray[np.bool_] | slice) -> Covariance:
        return Covariance(self.root[rows])

    def joint(self, other: Covariance) -> Covariance:
        """The joint covariance of two independent vectors."""
        if self.is_diagonal and other.is_diagonal:
            return Covariance(np.concatenate([self.root, other.root]))
        require_room(len(self.root) + len(other.root), "correlated data")
        return Covariance(scipy.linalg.block_diag(self.columns(), other.columns()))


class Support:
    """The directions in which a covariance S Sᵀ varies, from S = diag(scale) U diag(singular) Vᵀ.

    `scale` (n,) is the size of each row against which round-off is judged. Vectors are rows.
    """

    def __init__(self, scale: np.ndarray, left: np.ndarray, singular: np.ndarray, right: np.ndarray) -> None:
        """From positive scales, and the SVD of the root in their units."""
        self.scale = scale
        self.rank = int(np.count_nonzero(singular > CERTAIN))
        self.left = left[:, : self.rank]
        self.singular = singular[: self.rank]
        self.right = right[: self.rank].T

    @classmethod
    def of(cls, root: np.ndarray, scale: np.ndarray) -> Support:
        scaled, scale = root.copy(), scale.copy()
        scale_rows(scaled, scale)
        return cls(scale, *thin_svd(scaled))

    def whiten(self, vectors: np.ndarray) -> np.ndarray:
        """Coordinates (..., rank) of vectors (..., n), in which the covariance is the identity."""
        return (vectors / self.scale) @ self.left / self.singular

    def whitener(self) -> np.ndarray:
        """The matrix (rank, n) behind `whiten`."""
        return (self.left / self.singular).T / self.scale

    def basis(self) -> np.ndarray:
        """The root (n, rank) that undoes `whiten`."""
        return self.scale[:, None] * self.left * self.singular

    def outside(self, vectors: np.ndarray) -> np.ndarray:
        """The part of vectors (..., n) that the covariance rules out, in units of `scale`."""
        scaled = vectors / self.scale
        return scaled - scaled @ self.left @ self.left.T

    def contains(self, vectors: np.ndarray, magnitude: np.ndarray | float = 0.0) -> NDArray[np.bool_]:
        """Whether each of vectors (..., n) lies inside, up to round-off from terms of `magnitude`."""
        size = np.linalg.norm((np.abs(vectors) + magnitude) / self.scale, axis=-1)
        return np.linalg.norm(self.outside(vectors), axis=-1) <= SUBSPACE_RTOL * (1 + size)
