"""Step 2, prior knowledge: the Gaussian that describes a field before or after its data."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from fastifd_kernels._dense.blas import upper_gram
from fastifd_kernels._filter.finite import all_finite

from .._inputs.checks import instance, integer
from .._runtime.memory import require_memory
from ._checks import finite_copy, frozen, require_room, response_matrix
from ._roots import CERTAIN, OVERFLOWED, Covariance, RootGaussian, bounded, row_norms
from ._wiener import checked_observations, condition, solve_filter


class Gaussian:
    """G(φ − mean, covariance), which may be singular. Immutable.

    Parameters
    ----------
    mean : array_like, shape (..., n)
        Leading axes are a batch of Gaussians that share the covariance.
    covariance : float or array_like, shape (n,) or (n, n)
        A number, a diagonal, or a symmetric positive semi-definite matrix.

    Examples
    --------
    >>> ifd.dense.Gaussian([0.0, 1.0], [4.0, 9.0]).std
    array([2., 3.])
    """

    def __init__(self, mean: ArrayLike, covariance: ArrayLike) -> None:
        mean = finite_copy(mean, "mean")
        if mean.ndim == 0 or mean.shape[-1] == 0:
            raise ValueError(
                f"mean must have shape (..., unknowns), got {mean.shape}; for none, pass np.zeros(n)"
            )
        require_room(mean.shape[-1])
        self._inner = RootGaussian(mean, Covariance.parse(covariance, mean.shape[-1], "covariance").columns())

    @property
    def mean(self) -> np.ndarray:
        """The mean, of shape (..., n)."""
        return self._inner.mean

    @property
    def covariance(self) -> np.ndarray:
        """The covariance as a matrix, of shape (n, n)."""
        return self._covariance

    @cached_property
    def _covariance(self) -> np.ndarray:
        upper = np.empty((self.size, self.size))
        upper_gram(self._inner.root, upper)
        return frozen(np.where(np.tri(len(upper), dtype=bool), upper.T, upper))

    @property
    def std(self) -> np.ndarray:
        """The standard deviation of each unknown, (n,)."""
        return self._inner.std()

    @property
    def size(self) -> int:
        """n, the number of unknowns."""
        return self._inner.mean.shape[-1]

    def __repr__(self) -> str:
        return f"Gaussian(unknowns={self.size}, batch={self.mean.shape[:-1]})"

    def sample(
        self, members: int | None = None, *, seed: int | np.random.Generator | None = None
    ) -> np.ndarray:
        """Draw φ = mean + covariance^½ ξ.

        Parameters
        ----------
        members : int, optional
            How many fields to draw. By default one, with no axis for it.
        seed : int or numpy.random.Generator, optional
            By default each call draws other fields.

        Returns
        -------
        ndarray, shape (members, ..., n)

        Examples
        --------
        >>> ifd.dense.Gaussian(np.zeros(3), 1.0).sample(5, seed=0).shape
        (5, 3)
        """
        leading = () if members is None else (integer(members, "members", 0),)
        mean, root = self._inner.mean, self._inner.root
        require_memory(32.0 * (members or 1) * mean.size, "this sample", "draw fewer members at a time")
        shape = (*leading, *mean.shape[:-1], root.shape[1])
        return mean + np.random.default_rng(seed).standard_normal(shape) @ root.T

    def marginal(self, response: ArrayLike) -> Gaussian:
        """G(R m, R D Rᵀ): what is known of R φ.

        Parameters
        ----------
        response : array_like, shape (p, n)
            R. Its rows may be redundant.

        Returns
        -------
        Gaussian
            Over p unknowns.

        Examples
        --------
        >>> pair = ifd.dense.Gaussian([0.0, 0.0], [[1.0, 0.5], [0.5, 1.0]])
        >>> pair.marginal([[1.0, 1.0]]).covariance.round(12)
        array([[3.]])
        """
        matrix = response_matrix(response, self.size)
        root = matrix @ self._inner.root
        root[row_norms(root) < CERTAIN * (np.abs(matrix) @ self.std)] = 0
        return wrap(RootGaussian(self.mean @ matrix.T, bounded(root)))

    def condition(
        self, response: ArrayLike, data: ArrayLike, noise_variance: ArrayLike = 0.0, *, form: str = "auto"
    ) -> Gaussian:
        """m = ψ + W (d − R ψ), D = Φ − W R Φ: the posterior for data d = R φ + n.

        Parameters
        ----------
        response : array_like, shape (p, n)
            R. Its rows may be redundant.
        data : array_like, shape (..., p)
            d. NaN or a mask means missing, in the same places for the whole batch.
        noise_variance : float or array_like, shape (p,) or (p, p)
            N, the covariance of the noise: a number, a diagonal or a matrix. Zero is allowed.
        form : {"auto", "data", "signal"}
            The space in which the filter is solved. The result is the same, and "auto" takes the cheaper.

        Returns
        -------
        Gaussian

        Examples
        --------
        >>> pair = ifd.dense.Gaussian([0.0, 0.0], [[1.0, 0.5], [0.5, 1.0]])
        >>> pair.condition([[1.0, 0.0]], [2.0]).mean.round(12)
        array([2., 1.])
        """
        matrix, values, noise = checked_observations(response, data, noise_variance, self._inner.mean)
        return wrap(condition(self._inner, matrix, values, noise, form))

    def relative_entropy(self, other: Gaussian) -> float | np.ndarray:
        """KL(self‖other) = ½ [Tr(D₂⁻¹D₁) − n − ln det(D₂⁻¹D₁) + δmᵀ D₂⁻¹ δm], in nats.

        Singular Gaussians are compared on the subspace they share. If one is certain of anything that the
        other is not, the result is infinite.

        Parameters
        ----------
        other : Gaussian
            Over the same n unknowns. The two batches broadcast.

        Returns
        -------
        float or ndarray, shape (...)
            One number for each member of the batch.

        Examples
        --------
        >>> ifd.dense.Gaussian([2.0], 1.0).relative_entropy(ifd.dense.Gaussian([0.0], 1.0))
        2.0
        """
        inner = unwrap(other, "other")
        if other.size != self.size:
            raise ValueError(f"other must have {self.size} unknowns like this Gaussian, got {other.size}")
        return self._inner.relative_entropy(inner)


def wrap(inner: RootGaussian) -> Gaussian:
    """The public form of a result. If its root may have grown, pass that through `bounded` first."""
    if not all_finite(frozen(inner.mean).ravel()):
        raise ValueError(OVERFLOWED)
    gaussian = Gaussian.__new__(Gaussian)
    gaussian._inner = inner  # noqa: SLF001
    return gaussian


def unwrap(gaussian: Gaussian, name: str = "gaussian") -> RootGaussian:
    """The mean and root of the argument `name`, which must be a Gaussian."""
    instance(gaussian, Gaussian, name, "Gaussian(mean, covariance)")
    return gaussian._inner  # noqa: SLF001


def wiener_filter(
    prior: Gaussian, response: ArrayLike, noise_variance: ArrayLike = 0.0, *, form: str = "auto"
) -> np.ndarray:
    """W = Φ Rᵀ (R Φ Rᵀ + N)⁺ = (Φ⁻¹ + Rᵀ N⁻¹ R)⁻¹ Rᵀ N⁻¹, the matrix in m = ψ + W (d − R ψ).

    Parameters
    ----------
    prior : Gaussian
        Over n unknowns, with the covariance Φ.
    response : array_like, shape (p, n)
        R. Its rows may be redundant.
    noise_variance : float or array_like, shape (p,) or (p, p)
        N, the covariance of the noise: a number, a diagonal or a matrix. Zero is allowed.
    form : {"auto", "data", "signal"}
        The space in which the filter is solved. The result is the same, and "auto" takes the cheaper.

    Returns
    -------
    ndarray, shape (n, p)

    Examples
    --------
    >>> ifd.dense.wiener_filter(ifd.dense.Gaussian([0.0], 3.0), [[1.0]], 1.0).round(12)
    array([[0.75]])
    """
    root = unwrap(prior, "prior").root
    matrix = response_matrix(response, prior.size)
    noise = Covariance.parse(noise_variance, len(matrix), "noise_variance")
    return solve_filter(root, matrix, noise, form).gain
