"""Standard errors from the curvature of the evidence, and which parameters it leaves open."""

import itertools
import math

import numpy as np

from ._coordinates import LARGEST_NOISE, NOISE, Space
from ._search import Cost, descend, widths

_PLAUSIBLE = 2.0  # a rise of the cost: two standard errors
_NO_RISE = 0.05
_VAGUE = 1.0  # a standard error of the logarithm: a factor e
_CHANGED = 0.3  # relative
_MORE_NOISE = 20.0  # times what the other parameters allow if they stay as they are


def _hessian(cost: Cost, u: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """In units of the steps."""
    here, moves = cost(u), np.diag(steps)

    def curvature(move: np.ndarray) -> float:
        return cost(u + move) + cost(u - move) - 2 * here

    hessian = np.diag([curvature(move) for move in moves])
    for i, j in itertools.combinations(range(len(u)), 2):
        hessian[i, j] = hessian[j, i] = (curvature(moves[i] + moves[j]) - hessian[i, i] - hessian[j, j]) / 2
    return hessian


def _moved(u: np.ndarray, i: int, value: float) -> np.ndarray:
    return np.where(np.arange(len(u)) == i, value, u)


def _differ(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.abs(values - others) > _CHANGED * np.maximum(np.abs(values), np.abs(others))


def _upper_limit(cost: Cost, u: np.ndarray, i: int, space: Space) -> tuple[float, np.ndarray]:
    """Of a noise that is best at zero: where the cost has risen by ½, and what it can stand in for."""
    from scipy.optimize import brentq

    least, extent = cost(u), space.coordinates[i].range
    if cost(_moved(u, i, space.high[i])) <= least + 0.5:
        return math.inf, np.zeros(len(u), bool)
    alone = brentq(lambda x: cost(_moved(u, i, x)) - least - 0.5, u[i], space.high[i], xtol=0.01)
    # The other parameters may make room for much more, as a white prior does.
    more = min(alone + math.log(_MORE_NOISE), space.high[i] - math.log(2 * LARGEST_NOISE))
    adapted = _moved(descend(lambda v: cost(_moved(v, i, more)), u, space, 1), i, more)
    rise = max(cost(adapted) - least, _NO_RISE)
    traded = _differ(space.values(u), space.values(adapted)) & (rise < 0.5)
    return max(extent.value(alone), extent.value(more) / math.sqrt(2 * rise)), traded


def _scatter(cost: Cost, u: np.ndarray, space: Space, is_free: np.ndarray) -> np.ndarray:
    """The standard errors of the values, by the curvature along the free coordinates."""
    if not is_free.any():
        return np.zeros(len(u))
    embed = np.eye(len(u))[is_free]

    def along_free(v: np.ndarray) -> float:
        return cost(u + v @ embed)

    origin = np.zeros(len(embed))
    steps = widths(along_free, origin) / 10
    # A coordinate is never vaguer than its range, which keeps a flat direction finite.
    flattest = (steps / (space.high - space.low)[is_free]) ** 2
    curvatures, directions = np.linalg.eigh(_hessian(along_free, origin, steps) + np.diag(flattest))
    spreads = directions / np.sqrt(np.maximum(curvatures, flattest @ directions**2))
    slopes = (
        np.array([space.values(u + move) - space.values(u - move) for move in steps[:, None] * embed]) / 2
    )
    return np.linalg.norm(slopes.T @ spreads, axis=1)


def assess(cost: Cost, u: np.ndarray, space: Space) -> tuple[np.ndarray, np.ndarray]:
    """The values at u and their standard errors, which are infinite where the data cannot fix them."""
    is_noise = np.array([coordinate.owner == NOISE for coordinate in space.coordinates])
    is_signed = np.array([coordinate.range.is_signed for coordinate in space.coordinates])
    least = cost(u)
    is_zero = np.array(
        [bool(is_noise[i]) and cost(_moved(u, i, space.low[i])) < least + _NO_RISE for i in range(len(u))]
    )
    u = np.where(is_zero, space.low, u)
    values, errors = space.values(u), _scatter(cost, u, space, ~is_zero)

    # An error is too large beside the value itself, or for one that may be zero, beside its range.
    largest = np.array([c.range.value(c.range.high) for c in space.coordinates])
    is_open = errors > np.where(
        is_signed, largest / 4, np.where(is_noise, largest / LARGEST_NOISE, _VAGUE * values)
    )
    # A cost that stays low to the end of a range leaves open whatever changes on the way.
    for i in np.flatnonzero(~is_noise & ~is_signed).tolist():
        for end in (space.low[i], space.high[i]):
            if cost(_moved(u, i, end)) < least + _PLAUSIBLE:
                inward = np.clip(u[i], space.low[i] + 1, space.high[i] - 1)
                is_open |= _differ(*(space.values(_moved(u, i, x)) for x in (end, inward)))
                is_open[i] = True
    for i in np.flatnonzero(is_zero).tolist():
        errors[i], traded = _upper_limit(cost, u, i, space)
        is_open |= traded
    return np.where(is_zero, 0.0, values), np.where(is_open, np.inf, errors)
