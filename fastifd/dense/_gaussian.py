"""Step 2, prior knowledge: the Gaussian that describes a field before or after its data."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._inputs.checks import integer
from .._runtime.memory import require_memory
from ._checks import (
    Array,
    common_batch,
    data_vectors,
    frozen,
    observed_rows,
    real_array,
    require_room,
    require_type,
    response_matrix,
)
from ._roots import CERTAIN, Covariance, Support, row_norms
from ._wiener import solve_filter


class Gaussian:
    """G(φ − mean, covariance), which may be singular. Immutable.

    mean: (..., n). Leading axes are a batch of Gaussians that share the covariance.
    covariance: a number, a diagonal (n,) or a symmetric positive semi-definite matrix (n, n).
    """

    def __init__(self, mean: ArrayLike, covariance: ArrayLike) -> None:
        self._mean = real_array(mean, "mean")
        if self._mean.ndim == 0 or self.size == 0:
            raise ValueError(
                f"mean must have shape (..., unknowns), got {self._mean.shape}; for none, pass np.zeros(n)"
            )
        require_room(self.size)
        self._root = Covariance.parse(covariance, self.size, "covariance").columns()

    @classmethod
    def _from_root(cls, mean: Array, root: Array) -> "Gaussian":
        # The bound keeps the squares in the covariance finite too.
        if not (np.isfinite(mean).all() and (np.abs(root) < 1e150).all()):
            raise ValueError("the field has overflowed float64: the dynamics or the scheme is unstable")
        gaussian = cls.__new__(cls)
        gaussian._mean, gaussian._root = frozen(mean), root
        return gaussian

    @property
    def mean(self) -> Array:
        """(..., n)"""
        return self._mean

    @property
    def covariance(self) -> Array:
        """(n, n)"""
        return self._covariance

    @cached_property
    def _covariance(self) -> Array:
        product = self._root @ self._root.T
        return frozen((product + product.T) / 2)

    @property
    def std(self) -> Array:
        """The standard deviation of each unknown, (n,)."""
        return row_norms(self._root)

    @property
    def size(self) -> int:
        """n, the number of unknowns."""
        return self._mean.shape[-1]

    def __repr__(self) -> str:
        return f"Gaussian(unknowns={self.size}, batch={self._mean.shape[:-1]})"

    def sample(self, members: int | None = None, *, seed: int | np.random.Generator | None = None) -> Array:
        """φ = mean + covariance^½ ξ, of shape (members, ..., n), or (..., n) with no `members`."""
        leading = () if members is None else (integer(members, "members", 0),)
        require_memory(32.0 * (members or 1) * self._mean.size, "this sample", "draw fewer members at a time")
        shape = (*leading, *self._mean.shape[:-1], self._root.shape[1])
        return self._mean + np.random.default_rng(seed).standard_normal(shape) @ self._root.T

    def marginal(self, response: ArrayLike) -> "Gaussian":
        """G(R m, R D Rᵀ): what is known of R φ, for a response (p, n)."""
        matrix = response_matrix(response, self.size)
        root = matrix @ self._root
        root[row_norms(root) < CERTAIN * (np.abs(matrix) @ self.std)] = 0
        return Gaussian._from_root(self._mean @ matrix.T, root)

    def condition(
        self, response: ArrayLike, data: ArrayLike, noise_variance: ArrayLike = 0.0, *, form: str = "auto"
    ) -> "Gaussian":
        """m = ψ + W (d − R ψ), D = Φ − W R Φ: the posterior for data d = R φ + n.

        response: (p, n). Rows may be redundant.
        data: (..., p). NaN means missing, in the same places for the whole batch.
        noise_variance: a number, a diagonal (p,) or a matrix (p, p). Zero is allowed.
        form: "data" or "signal", the space in which the filter is solved. The result is the same,
            and "auto" takes the cheaper.
        """
        matrix = response_matrix(response, self.size)
        values = data_vectors(data, len(matrix), self._mean.shape[:-1])
        noise = Covariance.parse(noise_variance, len(matrix), "noise_variance")
        return self._condition(matrix, values, noise, form)

    def _condition(self, response: Array, data: Array, noise: Covariance, form: str = "auto") -> "Gaussian":
        observed = observed_rows(data)
        response, data = response[observed], data[..., observed]
        solved = solve_filter(self._root, response, noise.select(observed), form)
        expected = self._mean @ response.T
        solved.require_possible(data, expected)
        return Gaussian._from_root(self._mean + (data - expected) @ solved.gain.T, solved.root)

    def relative_entropy(self, other: "Gaussian") -> float | Array:
        """KL(self‖other) = ½ [Tr(D₂⁻¹D₁) − n − ln det(D₂⁻¹D₁) + δmᵀ D₂⁻¹ δm], in nats.

        A number, or one per member of the batch. Singular Gaussians are compared on the subspace
        they share. If one is certain of anything that the other is not, the result is infinite.
        """
        require_type(other, "other", Gaussian)
        if other.size != self.size:
            raise ValueError(f"other must have {self.size} unknowns like this Gaussian, got {other.size}")
        batch = common_batch(self._mean.shape[:-1], other._mean.shape[:-1])
        support = Support(other._root, np.maximum(self.std, other.std))
        entropy = np.full(batch, np.inf)
        ratios = np.linalg.svd(support.whiten(self._root.T), compute_uv=False)
        same_rank = Support(self._root, support.scale).rank == support.rank
        if same_rank and support.contains(self._root.T).all() and (ratios > 0).all():
            shift = self._mean - other._mean
            from_spread = np.sum((ratios - 1) * (ratios + 1) - 2 * np.log(ratios))
            from_shift = np.sum(support.whiten(shift) ** 2, axis=-1)
            reachable = support.contains(shift, 1e-3 * np.abs(self._mean))
            entropy = np.where(reachable, (max(from_spread, 0) + from_shift) / 2, np.inf)
        return entropy if batch else float(entropy)


def wiener_filter(
    prior: Gaussian, response: ArrayLike, noise_variance: ArrayLike = 0.0, *, form: str = "auto"
) -> Array:
    """W = Φ Rᵀ (R Φ Rᵀ + N)⁺ = (Φ⁻¹ + Rᵀ N⁻¹ R)⁻¹ Rᵀ N⁻¹, of shape (n, p).

    The arguments are those of `Gaussian.condition`.
    """
    require_type(prior, "prior", Gaussian)
    matrix = response_matrix(response, prior.size)
    noise = Covariance.parse(noise_variance, len(matrix), "noise_variance")
    return solve_filter(prior._root, matrix, noise, form).gain
