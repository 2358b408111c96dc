"""Standard errors from the curvature of the evidence, and which parameters it leaves open."""

import math
from collections.abc import Callable

import numpy as np

from .._coordinates import LARGEST_NOISE, NOISE
from .descent import descend
from .landscape import Landscape, moved

_PLAUSIBLE = 2.0  # a rise of the cost: two standard errors
_STEEP = 100.0  # a curvature from which the cost does not level off so low
_NO_RISE = 0.05
_STEP = 1e-4  # of a coordinate
_VAGUE = 1.0  # a standard error of the logarithm: a factor e
_CHANGED = 0.3  # relative
_MORE_NOISE = 20.0  # times what the other parameters allow if they stay as they are


def _differ(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.abs(values - others) > _CHANGED * np.maximum(np.abs(values), np.abs(others))


def _half_rise(cost: Landscape, u: np.ndarray, i: int, tolerance: float) -> float:
    """Where one coordinate, going up alone, has raised the cost by ½. Infinite if it never does."""
    from scipy.optimize import brentq

    least, high = cost(u), cost.space.high[i]
    if cost(moved(u, i, high)) <= least + 0.5:
        return math.inf
    return brentq(lambda x: cost(moved(u, i, x)) - least - 0.5, u[i], high, xtol=tolerance)


def _upper_limit(cost: Landscape, u: np.ndarray, i: int) -> tuple[float, np.ndarray]:
    """Of a noise that is best at zero, and what it can stand in for."""
    space, least, alone = cost.space, cost(u), _half_rise(cost, u, i, 0.01)
    if math.isinf(alone):
        return math.inf, np.zeros(len(u), bool)
    extent = space.coordinates[i].range
    # The other parameters may make room for much more, as a white prior does.
    more = min(alone + math.log(_MORE_NOISE), space.high[i] - math.log(2 * LARGEST_NOISE))
    adapted = descend(cost, moved(u, i, more), held=i)
    rise = max(cost(adapted) - least, _NO_RISE)
    traded = _differ(space.values(u), space.values(adapted)) & (rise < 0.5)
    return max(extent.value(alone), extent.value(more) / math.sqrt(2 * rise)), traded


def standard_errors(
    quantities: Callable[[np.ndarray], np.ndarray], cost: Landscape, u: np.ndarray, is_free: np.ndarray
) -> np.ndarray:
    """Of some functions of the coordinates, by the curvature along those that are free."""
    here = quantities(u)
    if not is_free.any():
        return np.zeros(len(here))
    # A coordinate is never vaguer than its range, which keeps a flat direction finite.
    flattest = np.diag((cost.space.high - cost.space.low) ** -2)
    curvature = (cost.parabola(u).curvature + flattest)[np.ix_(is_free, is_free)]
    widths = np.diag(curvature)[:, None] ** -0.5  # they differ by far more than an eigenvalue's precision
    curvatures, directions = np.linalg.eigh(widths * curvature * widths.T)
    spreads = widths * directions / np.sqrt(np.maximum(curvatures, np.finfo(float).eps))
    slopes = np.array([quantities(u + _STEP * unit) - here for unit in np.eye(len(u))[is_free]]) / _STEP
    return np.linalg.norm(slopes.T @ spreads, axis=1)


def _open_to_a_limit(cost: Landscape, u: np.ndarray, which: list[int], least: float) -> np.ndarray:
    """A cost that stays low to the end of a coordinate's range leaves open whatever changes on the way."""
    space, is_open = cost.space, np.zeros(len(u), bool)
    for i in which:
        is_steep = cost.parabola(u).curvature[i, i] > _STEEP
        for end in (space.low[i], space.high[i]):
            if is_steep and abs(end - u[i]) > 1:
                continue
            if cost(moved(u, i, end)) < least + _PLAUSIBLE:
                inward = np.clip(u[i], space.low[i] + 1, space.high[i] - 1)
                is_open |= _differ(*(space.values(moved(u, i, x)) for x in (end, inward)))
                is_open[i] = True
    return is_open


def assess(cost: Landscape, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values at u and their standard errors, which are infinite where the data cannot fix them."""
    space = cost.space
    is_noise = np.array([coordinate.owner == NOISE for coordinate in space.coordinates])
    is_signed = np.array([coordinate.range.is_signed for coordinate in space.coordinates])
    least = cost(u)
    is_zero = np.array(
        [bool(is_noise[i]) and cost(moved(u, i, space.low[i])) < least + _NO_RISE for i in range(len(u))]
    )
    u = np.where(is_zero, space.low, u)
    values, errors = space.values(u), standard_errors(space.values, cost, u, ~is_zero)
    # A parameter that acts through its square has no Fisher information at zero.
    for i in np.flatnonzero(is_signed).tolist():
        if cost.parabola(u).curvature[i, i] < (4 / space.high[i]) ** 2:
            errors[i] = space.coordinates[i].range.value(_half_rise(cost, u, i, 1e-6) - u[i])

    # An error is too large beside the value itself, or for one that may be zero, beside its range.
    largest = np.array([c.range.value(c.range.high) for c in space.coordinates])
    is_open = errors > np.where(
        is_signed, largest / 4, np.where(is_noise, largest / LARGEST_NOISE, _VAGUE * values)
    )
    is_open |= _open_to_a_limit(cost, u, np.flatnonzero(~is_noise & ~is_signed).tolist(), least)
    for i in np.flatnonzero(is_zero).tolist():
        errors[i], traded = _upper_limit(cost, u, i)
        is_open |= traded
    return np.where(is_zero, 0.0, values), np.where(is_open, np.inf, errors)
