"""Fit a mixture of Gaussians by expectation-maximisation."""

import numpy as np

_ITERATIONS = 25  # the refinement that follows does the rest
_LEAST_VARIANCE = 1e-5  # in each direction, for points of unit variance


def _first_clusters(points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Which of `count` well-spread points is nearest to each point, as k-means++ picks them."""
    distances, odds = [], np.ones(len(points))
    for _ in range(count):
        distances.append(np.square(points - points[rng.choice(len(points), p=odds / odds.sum())]).sum(1))
        odds = np.min(distances, 0) + _LEAST_VARIANCE
    return np.argmin(distances, 0)


def fit_gaussians(
    points: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The probabilities, means and covariances of `count` Gaussians, for points[point, axis]."""
    centre, spread = points.mean(0), points.std(0)
    spread = np.maximum(spread, np.finfo(np.float32).eps)
    standard, size = (points - centre) / spread, points.shape[1]
    padded = np.column_stack([np.ones(len(points)), standard])
    # In these products both steps are one matrix product.
    products = (padded[:, :, None] * padded[:, None, :]).reshape(len(points), -1)
    shares = np.eye(count)[:, _first_clusters(standard, count, rng)]
    for _ in range(_ITERATIONS):
        # One pseudo-observation with unit covariance keeps an empty Gaussian sound.
        moments = (shares @ products).reshape(count, size + 1, size + 1) + np.eye(size + 1)
        masses = moments[:, 0, 0].copy()
        moments /= masses[:, None, None]
        moments[:, 1:, 1:] += _LEAST_VARIANCE * np.eye(size)
        # The inverse of the raw moments is the quadratic form 1 + (x − μ)ᵀ Σ⁻¹ (x − μ).
        scores = np.linalg.inv(moments).reshape(count, -1) @ products.T * -0.5
        scores += (np.log(masses) - np.linalg.slogdet(moments)[1] / 2)[:, None]
        shares = np.exp(np.maximum(scores - scores.max(0), np.log(np.finfo(float).eps)))
        shares /= shares.sum(0)
    means = moments[:, 0, 1:]
    covariances = moments[:, 1:, 1:] - means[:, :, None] * means[:, None, :]
    return masses / masses.sum(), means * spread + centre, covariances * np.outer(spread, spread)
