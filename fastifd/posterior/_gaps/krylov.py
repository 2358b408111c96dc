"""Iterations with a symmetric positive matrix, on a block of vectors at once."""

from collections.abc import Callable

import numpy as np

from .base import NotConverged

Matrix = Callable[[np.ndarray], np.ndarray]  # acts on each row
MOST_ITERATIONS = 5000
_LANCZOS_STEPS = 60
_EXHAUSTED = 1e-8  # a Lanczos vector this short, beside a matrix near 1, has no new direction


def _dots(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Not by BLAS, whose threads would fight with ours."""
    return np.einsum("ij,ij->i", rows, others)


def not_converged(reached: float, iterations: int) -> NotConverged:
    return NotConverged(
        f"the gaps did not converge: after {iterations:,} iterations the residual is still {reached:.1e} "
        "times its tolerance. Exact data are too nearly redundant under this prior; give IFD a small "
        "noise_variance, a rougher prior, or snapshots that lie further apart"
    )


def conjugate_gradients(matrix: Matrix, right: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """x with |right − matrix x| ≤ limits for each row. A row stops on its own, whatever the others do."""
    solution, residual, step = np.zeros_like(right), right.copy(), right.copy()
    squares = _dots(residual, residual)
    for _ in range(MOST_ITERATIONS):
        active = np.flatnonzero(~(squares <= limits**2))
        if not len(active):
            return solution
        rows = slice(None) if len(active) == len(right) else active
        image = matrix(step[rows])
        curvature = _dots(step[rows], image)
        if not (curvature > 0).all():
            break
        length = (squares[rows] / curvature)[:, None]
        solution[rows] += length * step[rows]
        image *= length
        residual[rows] -= image
        previous = squares[rows].copy()
        squares[rows] = _dots(residual[rows], residual[rows])
        step[rows] *= (squares[rows] / previous)[:, None]
        step[rows] += residual[rows]
    raise not_converged(float((np.sqrt(squares) / limits)[active].max()), MOST_ITERATIONS)


def log_quadratures(matrix: Matrix, probes: np.ndarray) -> np.ndarray:
    """probeᵀ ln(matrix) probe for each row, by Gauss quadrature on the Lanczos tridiagonal."""
    squares = _dots(probes, probes)
    current, previous = probes / np.sqrt(squares)[:, None], np.zeros_like(probes)
    tridiagonal, link = np.zeros((len(probes), _LANCZOS_STEPS + 1, _LANCZOS_STEPS + 1)), np.zeros(len(probes))
    for n in range(_LANCZOS_STEPS):
        image = matrix(current) - link[:, None] * previous
        tridiagonal[:, n, n] = _dots(current, image)
        image -= tridiagonal[:, n, n, None] * current
        link = np.linalg.norm(image, axis=1)
        if link.min() < _EXHAUSTED:
            break
        tridiagonal[:, n + 1, n] = link
        previous, current = current, image / link[:, None]
    nodes, vectors = np.linalg.eigh(tridiagonal[:, : n + 1, : n + 1])
    if nodes.min() <= 0:
        raise not_converged(np.inf, n + 1)
    return squares * _dots(vectors[:, 0] ** 2, np.log(nodes))
