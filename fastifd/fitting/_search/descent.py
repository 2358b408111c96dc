"""Go down to the floor of a valley by Fisher's scoring method, with Levenberg's damping.

SciPy's bounded methods (L-BFGS-B, SLSQP and trust-constr) take three times as long, even if they are given
the slope and the curvature.
"""

import math

import numpy as np

from ..._linear.engine.blocks import from_diagonal
from .landscape import Landscape, Parabola

SETTLED = 1e-3  # of the log evidence: a twentieth of a standard error
_NEARLY = 0.02  # where a parabola that proved right falls no further, one step is enough
_FIRST_REACH, _MOST_REACH, _LEAST_REACH = 1.0, 2.0, 1e-15  # of a step along any coordinate
_MOST_STEPS = 60
_ROUND_OFF = 1e-12  # of a curvature


def _damped_step(parabola: Parabola, is_free: np.ndarray, reach: float) -> np.ndarray:
    """The least damped one within reach. Damping shortens it along flat directions, and not steep ones."""
    slope, curvature = parabola.slope[is_free], parabola.curvature[np.ix_(is_free, is_free)]
    least, enough = SETTLED / 100, max(SETTLED, float(np.linalg.norm(slope)) / reach)
    dampings = np.exp(np.arange(math.log(least), math.log(enough) + 0.5, 0.5))
    diagonals = _ROUND_OFF * np.diag(curvature) + dampings[:, None]
    steps = np.zeros((len(dampings), len(is_free)))
    steps[:, is_free] = -np.linalg.solve(curvature + from_diagonal(diagonals), slope)
    return steps[np.argmin(np.abs(steps).max(axis=1) > reach)]


def descend(landscape: Landscape, u: np.ndarray, held: int | None = None) -> np.ndarray:
    """The nearest point of least cost within the limits. One coordinate may be `held` as it is."""
    space, cost, reach = landscape.space, landscape(u), _FIRST_REACH
    for _ in range(_MOST_STEPS):
        parabola = landscape.parabola(u)
        is_at_limit = np.where(parabola.slope > 0, u <= space.low, u >= space.high)
        is_free = ~is_at_limit & (np.arange(len(u)) != held)
        while True:
            step = _damped_step(parabola, is_free, reach)
            promise = parabola.fall(step)
            if not promise > SETTLED or reach < _LEAST_REACH:
                return u
            trial = space.clipped(u + step)
            gain = cost - landscape(trial)
            reach = min(2 * reach, _MOST_REACH) if gain > promise / 4 else np.abs(step).max() / 3
            if gain > 0:
                break
        u, cost = trial, landscape(trial)
        is_as_promised = promise < _NEARLY and abs(gain - promise) < promise / 3
        if is_as_promised and parabola.fall(_damped_step(parabola, is_free, _MOST_REACH)) < _NEARLY:
            break
    return u
