"""Find the least cost, from no good start.

Scans along each coordinate find the valley, a quasi-Newton descent finds its floor under the rough
evidence, and a few corrections move that to the exact one's. Exact snapshots make the valleys of the
dynamics narrow, so those are first sought with a nugget: white noise that is added to the covariance, and
then lowered step by step. A small one stays where round-off would make the cost jagged.
"""

import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from .._runtime.progress import Report
from ._coordinates import Space
from ._likelihoods.problem import Evidence, Terms

Cost = Callable[[np.ndarray], float]
_IMPOSSIBLE = 1e100  # the cost where a model is refused; finite, so that differences stay numbers
_SETTLED = 1e-3  # of the log evidence: a twentieth of a standard error
_WORTHWHILE = 0.1  # a gain after which to look again
_PATIENCE = 3  # steps of a descent without a gain
_DIFFERENCE = 2e-3  # of a width, for slopes: far above the round-off of the cost
_CLIFF = 1e3  # a larger rise counts by its logarithm, or it would stall the line search
_NUGGETS = (1e-1, 1e-3, 1e-5, 1e-8)
_SMALL_NUGGETS = (1e-11, 1e-14, 1e-17, 1e-20, 1e-23, 1e-26)  # for valleys that are narrower still
_NUDGE = 1e-14  # some round-offs of a coordinate
_PRIOR_POINTS, _DYNAMIC_POINTS = 9, 49  # in a scan
_MOST_ROUNDS = 6
_WIDEST = 0.5  # of a coordinate's step


class Evidences(Protocol):
    @property
    def rough(self) -> Evidence: ...
    @property
    def exact(self) -> Evidence: ...


class Landscape:
    """The cost, −ln evidence, as a function of the coordinates."""

    def __init__(self, space: Space, evidence: Evidence, report: Report, nugget: float = 0.0) -> None:
        self.space, self._evidence, self._report, self._nugget = space, evidence, report, nugget

    def _terms(self, u: np.ndarray) -> Terms | None:
        self._report(1)
        try:
            with np.errstate(all="ignore"):
                terms = self._evidence(self.space.trial(self.space.values(u).tolist()), self._nugget)
        except (ValueError, OverflowError) as error:
            if isinstance(error, MemoryError):
                raise
            return None
        return terms if abs(terms.cost) < _IMPOSSIBLE else None

    def __call__(self, u: np.ndarray) -> float:
        terms = self._terms(u)
        return _IMPOSSIBLE if terms is None else terms.cost

    def levelled(self, u: np.ndarray) -> tuple[float, np.ndarray]:
        """The better of u and u with all its variances scaled to fit the data, and its cost."""
        terms = self._terms(u)
        if terms is None:
            return _IMPOSSIBLE, u
        if not self.space.scaling.any() or not terms.misfit * terms.values > 0:
            return terms.cost, u
        scaled = np.clip(
            u + self.space.scaling * math.log(terms.misfit / terms.values), self.space.low, self.space.high
        )
        return min((terms.cost, u), (self(scaled), scaled), key=lambda pair: pair[0])


def _scan_points(space: Space, i: int, here: float, is_hazy: bool) -> np.ndarray:
    coordinate, low, high = space.coordinates[i], space.low[i], space.high[i]
    if coordinate.is_strength:
        return np.clip(here + np.array([-12, -6, -3, 3, 6]), low, high)
    count = _DYNAMIC_POINTS if coordinate.is_dynamic and is_hazy else _PRIOR_POINTS
    if not coordinate.range.is_signed:
        # The noise's range is long, and most of it is as good as zero.
        return np.linspace(max(low, -25.0), high, count + 4 * (low < -25))
    return np.union1d(
        np.linspace(low, high, count), np.sinh(np.linspace(np.arcsinh(low), np.arcsinh(high), count))
    )


def _scan(
    landscape: Landscape, u: np.ndarray, is_hazy: bool = False, only: list[int] | None = None
) -> np.ndarray:
    """One sweep over the coordinates, or `only` some, the dynamics first."""
    space, (best, u) = landscape.space, landscape.levelled(u)
    for i in sorted(
        range(len(u)) if only is None else only, key=lambda i: not space.coordinates[i].is_dynamic
    ):
        for point in _scan_points(space, i, u[i], is_hazy):
            cost, trial = landscape.levelled(np.where(np.arange(len(u)) == i, point, u))
            if cost < best - _SETTLED:
                best, u = cost, trial
    return u


def widths(cost: Cost, u: np.ndarray) -> np.ndarray:
    """For each coordinate, about the step that raises the cost by ½."""
    here, steps = cost(u), np.full(len(u), 0.1)
    for i, unit in enumerate(np.eye(len(u))):
        for _ in range(12):
            curvature = abs(cost(u + steps[i] * unit) + cost(u - steps[i] * unit) - 2 * here)
            better = min(_WIDEST, steps[i] / np.clip(math.sqrt(curvature), 0.1, 100))
            is_close, steps[i] = 0.4 < better / steps[i] < 2.5, better
            if is_close:
                break
    return steps


def _descend_once(cost: Cost, u: np.ndarray, space: Space) -> tuple[np.ndarray, float]:
    """L-BFGS-B in units of the widths. Also the gain."""
    from scipy.optimize import minimize

    scale, before, history = widths(cost, u), cost(u), [0.0]

    def rise(z: np.ndarray) -> float:
        above = cost(u + scale * z) - before
        return above if above < _CLIFF else _CLIFF * (1 + math.log(above / _CLIFF))

    def stop_when_settled(intermediate_result: Any) -> None:
        history.append(intermediate_result.fun)
        if len(history) > _PATIENCE and history[-_PATIENCE - 1] - history[-1] < _SETTLED:
            raise StopIteration

    found = minimize(
        rise,
        np.zeros(len(u)),
        method="L-BFGS-B",
        bounds=np.c_[space.low - u, space.high - u] / scale[:, None],
        callback=stop_when_settled,
        options={"eps": _DIFFERENCE, "ftol": 0.0, "gtol": 2 * _DIFFERENCE, "maxiter": 40, "maxls": 8},
    )
    if not found.fun < 0:
        return u, 0.0
    return np.clip(u + scale * found.x, space.low, space.high), -found.fun


def descend(cost: Cost, u: np.ndarray, space: Space, rounds: int = _MOST_ROUNDS) -> np.ndarray:
    """The widths change on the way down, so they are measured anew until little is gained."""
    for _ in range(rounds):
        u, gain = _descend_once(cost, u, space)
        if gain < _WORTHWHILE:
            break
    return u


def _polish(rough: Cost, exact: Cost, u: np.ndarray, space: Space) -> np.ndarray:
    """Tilt the rough cost until its slope is the exact one's, and descend on that."""
    steps, best = widths(rough, u) / 100, exact(u)
    for _ in range(_MOST_ROUNDS):
        offset = best - rough(u)
        tilt = np.array([exact(u + step) - rough(u + step) - offset for step in np.diag(steps)]) / steps
        move = descend(lambda v: rough(v) + tilt @ (v - u), u, space, 1) - u  # noqa: B023
        for share in (1.0, 0.3, 0.1):
            if (cost := exact(u + share * move)) < best:
                break
        else:
            break
        gain, best, u = best - cost, cost, u + share * move
        if gain < 10 * _SETTLED:
            break
    return u


def _scan_and_descend(landscape: Landscape, u: np.ndarray, only: list[int] | None = None) -> np.ndarray:
    u = descend(landscape, _scan(landscape, u, only=only), landscape.space)
    for _ in range(_MOST_ROUNDS):
        elsewhere = _scan(landscape, u, only=only)
        if landscape(elsewhere) > landscape(u) - _WORTHWHILE:
            break
        u = descend(landscape, elsewhere, landscape.space)
    return u


def _is_jagged(cost: Cost, u: np.ndarray) -> bool:
    """Whether round-off alone moves the cost by enough to mislead the search."""
    here = cost(u)
    return any(abs(cost(u + nudge) - here) > _WORTHWHILE for nudge in (-_NUDGE, _NUDGE))


def find_valley(
    space: Space, evidence: Evidence, has_history: bool, report: Report
) -> tuple[np.ndarray, float]:
    """The best coordinates, and the nugget that must stay for the cost to be smooth there."""
    u, landscape = space.start, Landscape(space, evidence, report)
    is_jagged = False
    if has_history and any(coordinate.is_dynamic for coordinate in space.coordinates):
        for nugget in _NUGGETS:
            smoothed = Landscape(space, evidence, report, nugget)
            for _ in range(2 * (nugget >= _NUGGETS[1])):
                u = descend(smoothed, _scan(smoothed, u, is_hazy=True), space, 1)
            u = descend(smoothed, u, space, 1)
        # Diffusion can tie exact snapshots together down to their round-off.
        for nugget in _SMALL_NUGGETS:
            if landscape(u) < smoothed(u) + _WORTHWHILE:
                break
            smoothed = Landscape(space, evidence, report, nugget)
            u = descend(smoothed, u, space, 1)
        is_jagged = _is_jagged(landscape, u)
    if not is_jagged:  # a scan over a jagged cost may leave the valley for good
        u = _scan_and_descend(landscape, u)
        is_jagged = has_history and _is_jagged(landscape, u)
    if not is_jagged:
        return u, 0.0
    nugget = _SMALL_NUGGETS[-1]
    return _scan_and_descend(Landscape(space, evidence, report, nugget), u), nugget


def find_floor(
    space: Space, evidences: Evidences, u: np.ndarray, nugget: float, report: Report
) -> np.ndarray:
    rough = Landscape(space, evidences.rough, report, nugget)
    if evidences.exact is evidences.rough:
        return u
    return _polish(rough, Landscape(space, evidences.exact, report, nugget), u, space)


def descend_from(space: Space, evidence: Evidence, u: np.ndarray, report: Report) -> np.ndarray:
    """From a guess that has the dynamics right. Its noise and its prior may be far off.

    Filled gaps look smooth, so the guess often has a length on the plateau beyond the box, with no slope.
    """
    only = [i for i, coordinate in enumerate(space.coordinates) if not coordinate.is_dynamic]
    return _scan_and_descend(Landscape(space, evidence, report), u, only)
