"""Step 6, for the mesh: cell edges that move so that a step loses the least information.

With the best data for each response, KL(evolved‖new) depends on the edges only through small
matrices: Φ̃ = R Φ' Rᵀ, V = R D* Rᵀ and y = R (m* − ψ'). Up to a constant it is

    ½ [Tr(N⁻¹ V) − ln det(1 + N⁻¹ Φ̃) − yᵀ Φ̃⁻¹ y]

The first two terms are the covariance matching. The third draws cells to where the field has structure.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from .._inputs.checks import instance, positive
from ..grid import Grid
from ._checks import require_keyword, require_periodic
from ._dynamics import Dynamics, NonlinearDynamics
from ._gaussian import Gaussian
from ._projection import MAX_NOISE_RATIO
from ._responses import BOX_ROUNDING, checked_edges, fourier_weights
from ._roots import Support
from ._state import State, new_noise, predict

# Below this fraction of its prior variance, the evolved variance of a datum is round-off.
_VARIANCE_FLOOR = 1e-13
# The optimiser keeps its constraints only so well, and its result must be fit to start from.
_WIDTH_RTOL = 1e-6
# In nats. A smaller gain is round-off, on which edges would drift where the loss is flat.
_MIN_GAIN = 1e-7
_LOSS_TOLERANCE = 1e-9  # nats; well below that gain
# The rotations of a ring that are tried, as fractions of its length: from a half to about a thousandth.
_ROTATIONS = 0.8 ** np.arange(30) / 2


def optimal_edges(
    state: State,
    dynamics: Dynamics | NonlinearDynamics,
    dt: float,
    grid: Grid,
    edges: ArrayLike,
    *,
    noise_variance: ArrayLike | str | None = "match",
    prior: Gaussian | str = "evolve",
    min_width: float | None = None,
) -> np.ndarray:
    """The cell edges for which the next step's KL(evolved‖new) is at a local minimum.

    Pass their `cell_response` to `state.step`, with the same dynamics, dt, noise_variance and prior.

    Parameters
    ----------
    state : State
        The state before the step. A batch shares one mesh, which minimises the mean loss.
    dynamics : Dynamics or NonlinearDynamics
        The equation of motion.
    dt : float
        The length of the step.
    grid : Grid
        The fine, periodic 1-D grid of the unknowns. All components share the cells.
    edges : array_like, shape (cells + 1,)
        Where the search starts. If they span the box they are a ring, and all move. Otherwise the two
        ends stay.
    noise_variance : "match", None, float or array_like
        The noise of the new data, as in `State.step`. It must not be zero.
    prior : {"evolve", "keep"} or Gaussian
        Carry the prior along with the dynamics, hold it fixed, or replace it.
    min_width : float, optional
        The least width of a cell, by default that of a fine cell.

    Returns
    -------
    ndarray, shape (cells + 1,)

    Examples
    --------
    >>> model, fine, edges = ifd.AdvectionDiffusion(), ifd.Grid(16), [0.0, 2.0, 4.0, 2 * np.pi]
    >>> cells = ifd.dense.cell_response(fine, edges)
    >>> state = ifd.dense.State(ifd.dense.model_prior(model, fine), cells, [1.0, 0.0, 0.0], 1e-4)
    >>> ifd.dense.optimal_edges(state, ifd.dense.model_dynamics(model, fine), 0.5, fine, edges).shape
    (4,)
    """
    instance(state, State, "state", "State(prior, response, data)")
    instance(grid, Grid, "grid", "Grid(64)")
    require_periodic(grid, "optimal_edges", "choose the edges yourself")
    if grid.ndim != 1:
        raise ValueError(f"edges can be optimised in one dimension only, got a grid with {grid.ndim}")
    components, remainder = divmod(state.prior.size, grid.size)
    if remainder:
        raise ValueError(f"the state's {state.prior.size} unknowns are no multiple of the grid's {grid.size}")
    require_keyword(noise_variance, "noise_variance", "match")
    start = checked_edges(edges, grid.lengths[0])
    cells, span = len(start) - 1, start[-1] - start[0]
    min_width = grid.spacings[0] if min_width is None else positive(min_width, "min_width")
    if np.diff(start).min() < min_width * (1 - _WIDTH_RTOL):
        raise ValueError(
            f"the cells must start at least min_width={min_width:g} wide, got {np.diff(start).min():g}; "
            "use a finer grid or a smaller min_width"
        )
    noise = new_noise(state, noise_variance, components * cells)
    precision = None
    if noise is not None:
        noisy = Support.of(noise.columns(), noise.std())
        if noisy.rank < components * cells:
            raise ValueError(
                "with noise-free new data every mesh loses infinitely much; "
                'pass a positive noise_variance, or "match"'
            )
        precision = noisy.whitener().T @ noisy.whitener()
    evolved, new_prior, _ = predict(state, dynamics, dt, prior)
    loss = _MeshLoss(evolved, new_prior, precision, grid)

    ring = span >= grid.lengths[0] * (1 - BOX_ROUNDING)
    guesses = [start]
    if ring:
        # Each way that waves can run has a minimum of its own, so the ring is also tried rotated both ways.
        rotations = span * _ROTATIONS
        guesses += [min(start + sign * rotations[:, None], key=lambda e: loss(e)[0]) for sign in (-1, 1)]
    results = [_descend(loss, guess, ring, min_width) for guess in guesses]
    candidates = [result for result in results if result is not None]
    if not candidates:
        raise ValueError("the search for edges did not converge; try a shorter dt or more noise")
    best = start.copy()
    for candidate in candidates:
        if loss(candidate)[0] < loss(best)[0] - _MIN_GAIN:
            best = candidate
    return best


def _descend(loss: _MeshLoss, start: np.ndarray, ring: bool, min_width: float) -> np.ndarray | None:
    """The local minimum below `start`, or None if the optimiser fails."""
    from scipy.optimize import LinearConstraint, minimize  # Slow to import, and rarely needed.

    widths = np.diff(start)
    # Each column moves one edge by a tenth of a cell: the optimiser's first trial is a unit step.
    moves = np.eye(len(start)) * (0.1 * widths.mean())
    moves = np.column_stack([moves[:, 0] + moves[:, -1], moves[:, 1:-1]]) if ring else moves[:, 1:-1]
    if not moves.size:
        return start.copy()
    first_loss, first_gradient = loss(start)
    unit = max(np.abs(first_gradient @ moves).max(), 1.0)

    def objective(amounts: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = loss(start + moves @ amounts)
        return (value - first_loss) / unit, gradient @ moves / unit

    result = minimize(
        objective,
        np.zeros(moves.shape[1]),
        jac=True,
        method="SLSQP",
        constraints=LinearConstraint(np.diff(moves, axis=0) / min_width, lb=1 - widths / min_width),
        options={"ftol": _LOSS_TOLERANCE / unit, "maxiter": 200 + 20 * len(widths)},
    )
    moved = start + moves @ result.x
    # Status 8 is a line search that round-off has stalled, which happens at a sharp optimum.
    converged = result.status in (0, 8)
    return moved if converged and np.diff(moved).min() >= min_width * (1 - _WIDTH_RTOL) else None


class _MeshLoss:
    """The loss above and its gradient, as a function of the edges. No `precision` N⁻¹ means the best one."""

    def __init__(self, evolved: Gaussian, prior: Gaussian, precision: np.ndarray | None, grid: Grid) -> None:
        shifts = (evolved.mean - prior.mean).reshape(-1, prior.size)
        self._shift_moment = shifts.T @ shifts / len(shifts)
        self._prior, self._evolved, self._precision = prior.covariance, evolved.covariance, precision
        self._axis = grid.size, grid.lengths[0]
        self._components = prior.size // grid.size

    def __call__(self, edges: np.ndarray) -> tuple[float, np.ndarray]:
        widths = np.diff(edges)
        weights = fourier_weights(edges[:-1] + widths / 2, widths, *self._axis)
        value, by_response = self._of_response(np.kron(np.eye(self._components), weights))
        blocks = by_response.reshape(self._components, len(widths), self._components, -1)
        by_weights = np.einsum("aiaj->ij", blocks) / widths[:, None]
        # Moving an edge outward trades some of the cell's mean for the field's value at that edge.
        at_edges = fourier_weights(edges, 0.0, *self._axis)
        gradient = np.zeros(len(edges))
        gradient[1:] += np.sum(by_weights * (at_edges[1:] - weights), axis=1)
        gradient[:-1] -= np.sum(by_weights * (at_edges[:-1] - weights), axis=1)
        return value, gradient

    def _of_response(self, response: np.ndarray) -> tuple[float, np.ndarray]:
        prior, evolved, shift = (response @ m for m in (self._prior, self._evolved, self._shift_moment))
        try:
            # In these axes Φ̃ is the identity and V is diagonal.
            variance, axes = scipy.linalg.eigh(evolved @ response.T, prior @ response.T)
        except np.linalg.LinAlgError:
            raise ValueError(
                "the prior has too few degrees of freedom to tell these cells apart; use fewer cells, "
                "a larger min_width or a rougher prior"
            ) from None
        response, prior, evolved, shift = (axes.T @ m for m in (response, prior, evolved, shift))
        variance = variance.clip(0) + _VARIANCE_FLOOR
        if self._precision is None:
            precision = np.diag(np.maximum(1 / variance - 1, 1 / MAX_NOISE_RATIO))
        else:
            inverse = np.linalg.inv(axes)
            precision = inverse @ self._precision @ inverse.T
        gained = np.eye(len(variance)) + precision
        signal = shift @ response.T
        value = np.diag(precision) @ variance - np.linalg.slogdet(gained)[1] - np.trace(signal)
        gradient = precision @ evolved - np.linalg.solve(gained, precision @ prior) - shift + signal @ prior
        return float(value / 2), axes @ gradient
