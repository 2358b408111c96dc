"""Step 3, data constraints: the Wiener filter for d = R φ + n, on roots of the covariances.

With the prior Φ = S Sᵀ and the noise N, the posterior has the mean ψ + W (d − R ψ) and the covariance D:

    data space      W = Φ Rᵀ (R Φ Rᵀ + N)⁺           D = (1 − W R) Φ (1 − W R)ᵀ + W N Wᵀ
    signal space    D = (Φ⁻¹ + Rᵀ N⁻¹ R)⁻¹           W = D Rᵀ N⁻¹
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from fastifd_kernels._dense.wiener import fill_filter, scaled_data_root
from fastifd_kernels._filter.finite import all_finite

from ._checks import common_batch, finite_copy, observed_rows, require_choice, require_room, response_matrix
from ._roots import CERTAIN, Covariance, RootGaussian, Support, compress_root, row_norms, thin_svd


class WienerFilter(NamedTuple):
    gain: np.ndarray  # W, (unknowns, data)
    root: np.ndarray  # of D
    # Redundant noise-free data confine the residual d − R ψ: `exact` times it must lie in `support`.
    support: Support | None  # None if any residual can occur
    exact: np.ndarray | None = None  # picks the noise-free combinations of the data; None takes them all


def checked_observations(
    response: ArrayLike, data: ArrayLike, noise_variance: ArrayLike, mean: np.ndarray
) -> tuple[np.ndarray, np.ndarray, Covariance]:
    """R, d and N, checked against each other and against the shape (..., n) of the field's mean."""
    matrix = response_matrix(response, mean.shape[-1])
    values = finite_copy(data, "data", missing=True)
    if values.shape[-1:] != (len(matrix),):
        raise ValueError(
            f"data must have shape (..., {len(matrix)}), one value per row of the response, "
            f"got {values.shape}; flatten components and cells into the last axis"
        )
    common_batch(values.shape[:-1], mean.shape[:-1])
    return matrix, values, Covariance.parse(noise_variance, len(matrix), "noise_variance")


def condition(
    prior: RootGaussian, response: np.ndarray, data: np.ndarray, noise: Covariance, form: str = "auto"
) -> RootGaussian:
    """The posterior. Data never raise a variance, so its root cannot overflow."""
    if not all_finite(data.ravel()):
        observed = observed_rows(data)
        response, data, noise = response[observed], data[..., observed], noise.select(observed)
    response = np.ascontiguousarray(response)
    gain, root, support, exact = solve_filter(prior.root, response, noise, form)
    expected = prior.mean @ response.T
    if support is not None:
        residual, magnitude = data - expected, np.abs(data) + np.abs(expected)
        if exact is not None:
            residual, magnitude = residual @ exact.T, magnitude @ np.abs(exact.T)
        if not support.contains(residual, magnitude).all():
            raise ValueError(
                "the noise-free data contradict each other, or what the prior holds for certain; "
                "give them a positive noise_variance"
            )
    return RootGaussian(prior.mean + (data - expected) @ gain.T, root)


def solve_filter(root: np.ndarray, response: np.ndarray, noise: Covariance, form: str) -> WienerFilter:
    require_choice(form, "form", ("auto", "data", "signal"))
    if form == "signal" or (form == "auto" and noise.is_diagonal and len(response) > 2 * len(root)):
        return _signal_space(root, response, noise)
    return _data_space(root, response, noise)


def _data_space(root: np.ndarray, response: np.ndarray, noise: Covariance) -> WienerFilter:
    noise_width = len(noise.root.nonzero()[0]) if noise.is_diagonal else noise.root.shape[1]
    require_room(math.isqrt(len(response) * (noise_width + len(root))), "data")
    std, sources = row_norms(root), root.shape[1] + noise_width
    # The data are [R S, N^½] times white noise, and fix the part of it that lies along `right`.
    data_std = np.hypot(np.abs(response) @ std, noise.std())
    scaled = np.empty((len(response), sources))
    scaled_data_root(response, root, noise.root, data_std, scaled)
    left, singular, right = thin_svd(scaled)
    posterior = np.empty((len(root), sources))
    gain = np.empty((len(root), len(response)))
    rank = fill_filter(root, std, data_std, left, singular, right, posterior, gain)
    if sources > 2 * len(root):
        posterior = compress_root(posterior)
    support = Support(data_std, left, singular, right) if rank < len(response) else None
    return WienerFilter(gain, posterior, support)


def _signal_space(root: np.ndarray, response: np.ndarray, noise: Covariance) -> WienerFilter:
    # N⁻¹ exists only for the noisy combinations of the data. The exact ones first restrict the prior.
    if noise.is_diagonal:
        (rows,) = np.nonzero(noise.root == 0)
        require_room(int(np.sqrt(len(rows) * len(response))), "noise-free data")
        exact = (rows[:, None] == np.arange(len(response))).astype(np.float64)
        weights = 1 / np.where(noise.root > 0, noise.root, np.inf)
        whitened = weights[:, None] * response
    else:
        noisy = Support.of(noise.root, noise.std())
        exact = np.linalg.qr(noisy.left, mode="complete").Q[:, noisy.rank :].T / noisy.scale
        weights = noisy.whitener()
        whitened = weights @ response
    constraints = exact @ response
    constraints[row_norms(constraints) < CERTAIN * row_norms(np.abs(exact) @ np.abs(response))] = 0
    restricted = _data_space(root, constraints, Covariance(np.zeros(len(exact))))

    # For φ = S ξ the precision is 1 + AᵀA, with A = N^−½ R S. QR factors it without squaring A.
    rank = restricted.root.shape[1]
    orthogonal, upper = np.linalg.qr(np.vstack([whitened @ restricted.root, np.eye(rank)]))
    posterior = restricted.root
    if rank:
        posterior = scipy.linalg.solve_triangular(upper, posterior.T, trans="T").T
    gain = posterior @ orthogonal[: len(whitened)].T
    gain = gain * weights if noise.is_diagonal else gain @ weights
    gain += (restricted.gain - gain @ response @ restricted.gain) @ exact
    return WienerFilter(gain, posterior, restricted.support, exact)
