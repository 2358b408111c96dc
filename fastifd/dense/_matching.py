"""Step 6, for the covariance: entropic matching of any parameters of prior, response or noise."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._inputs.checks import integer, positive
from .._runtime.memory import require_memory
from ._checks import finite_copy, require_choice
from ._gaussian import Gaussian, unwrap
from ._projection import PROJECTIONS
from ._roots import RootGaussian, Support, bounded

_DIFFERENCE_STEP = 1e-5  # near the cube root of round-off, which is best for central differences
_MAX_HALVINGS = 40  # of an update, which leaves 1e-12 of it
_LOSS_RTOL = 1e-8  # a predicted gain below this fraction of the divergence is lost in its round-off
_RCOND = 1e-9  # smaller singular values of the Jacobian show only the error of the differences


def match_covariance(
    family: Callable[[np.ndarray], Gaussian | ArrayLike],
    parameters: ArrayLike,
    target: Gaussian,
    *,
    projection: str = "moment",
    tolerance: float = 1e-12,
    max_iterations: int = 200,
) -> np.ndarray:
    """Find the parameters η whose covariance D(η) is closest to the target's, D*.

    It repeats δη = −C⁻¹ b. With Γ_i = ∂D/∂η_i, taken by central differences, C_ij = Tr[Γ_i D⁻¹ Γ_j D⁻¹], and

        projection="information", KL(new‖target):   b_i = Tr[Γ_i (D*⁻¹ − D⁻¹)]
        projection="moment", KL(target‖new):        b_i = Tr[Γ_i (D⁻¹ − D⁻¹ D* D⁻¹)]

    Parameters
    ----------
    family : callable
        From parameters (k,) to a Gaussian or a covariance. Means are ignored. Where it raises
        ValueError, or its covariance is not positive, the update is shortened.
    parameters : array_like, shape (k,)
        The first guess. The size of each entry, or 1 for a zero, is its scale.
    target : Gaussian
        It has the covariance D*.
    projection : {"moment", "information"}
        The direction of the divergence.
    tolerance : float
        Stop when an update promises fewer nats than this.
    max_iterations : int
        Raise ValueError after this many updates.

    Returns
    -------
    ndarray, shape (k,)
        The parameters at the nearest local optimum.

    Examples
    --------
    >>> target = ifd.dense.Gaussian([0.0, 0.0], [1.0, 3.0])
    >>> ifd.dense.match_covariance(lambda eta: eta[0], [1.0], target).round(6)
    array([2.])
    """
    if not callable(family):
        raise TypeError(f"family must be a function of the parameters, got {type(family).__name__}")
    target_root = unwrap(target, "target").root
    require_choice(projection, "projection", PROJECTIONS)
    tolerance = positive(tolerance, "tolerance")
    current = finite_copy(parameters, "parameters").copy()
    if current.ndim != 1 or current.size == 0:
        raise ValueError(f"parameters must have shape (k,) with k ≥ 1, got {current.shape}")
    require_memory(
        16.0 * current.size * target.size**2,
        f"matching {current.size} parameters on {target.size} unknowns",
        "match fewer at a time",
    )
    scale = np.where(current == 0, 1.0, np.abs(current))
    origin = np.zeros(target.size)
    goal = RootGaussian(origin, bounded(target_root))

    def member(point: np.ndarray) -> RootGaussian:
        result = family(point.copy())
        if not isinstance(result, Gaussian):
            return unwrap(Gaussian(origin, result))
        if result.size != target.size:
            raise ValueError(f"family must give {target.size} unknowns like the target, got {result.size}")
        return RootGaussian(origin, bounded(unwrap(result).root))

    def divergence(new: RootGaussian) -> float:
        return float(goal.relative_entropy(new) if projection == "moment" else new.relative_entropy(goal))

    new = member(current)
    loss = divergence(new)
    if np.isinf(loss):
        raise ValueError(
            "the divergence is infinite at the first guess, as only one of the two covariances is singular "
            "in some direction; start from a positive noise level"
        )
    for _ in range(integer(max_iterations, "max_iterations", 1)):
        steps = _DIFFERENCE_STEP * np.maximum(np.abs(current), scale)
        update, predicted = _scoring_update(member, current, steps, new, goal, projection)
        if predicted < tolerance:
            return current
        for _ in range(_MAX_HALVINGS):
            try:
                trial = member(current + update)
                trial_loss = divergence(trial)
            except ValueError:
                trial_loss = np.inf
            if trial_loss < loss:
                break
            update /= 2
        else:
            if predicted < _LOSS_RTOL * (1 + loss):
                return current
            break
        current, new, loss = current + update, trial, trial_loss
    raise ValueError(
        f"the matching has not converged: it stopped at {current}, with a divergence of {loss:.6g}; "
        "the family must be smooth, with its optimum inside its domain. Try a better first guess, "
        "logarithms for positive parameters, or more max_iterations"
    )


def _scoring_update(
    member: Callable[[np.ndarray], RootGaussian],
    point: np.ndarray,
    steps: np.ndarray,
    new: RootGaussian,
    goal: RootGaussian,
    projection: str,
) -> tuple[np.ndarray, float]:
    """δη, and the nats that it would gain if the divergence were quadratic."""
    support = Support.of(new.root, new.std())

    def whitened(gaussian: RootGaussian) -> np.ndarray:
        root = support.whiten(gaussian.root.T)
        return root.T @ root

    # Where D is the identity, b = Γ·mismatch and C = Γ·Γ, so δη solves a least-squares problem.
    identity, wanted = np.eye(support.rank), whitened(goal)
    mismatch = identity - wanted if projection == "moment" else np.linalg.inv(wanted) - identity
    jacobian = np.empty((len(point), mismatch.size))
    for row, shift in zip(jacobian, np.diag(steps), strict=True):
        row[:] = (whitened(member(point + shift)) - whitened(member(point - shift))).ravel() / 2
    update = np.linalg.lstsq(jacobian.T, -mismatch.ravel(), rcond=_RCOND)[0]
    return update * steps, float(np.sum((update @ jacobian) ** 2) / 4)
