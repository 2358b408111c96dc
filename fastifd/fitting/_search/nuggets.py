"""Find the narrow valleys that exact snapshots give the dynamics.

They are first sought with a nugget: white noise that is added to the covariance, and then lowered step by
step. A small one stays where round-off would make the cost jagged.
"""

import numpy as np

from .descent import descend
from .landscape import Landscape
from .scans import WORTHWHILE, scan, scan_and_descend

_NUGGETS = (1e-1, 1e-3, 1e-5, 1e-8)
_SMALL_NUGGETS = (1e-11, 1e-14, 1e-17, 1e-20, 1e-23, 1e-26)  # for valleys that are narrower still
_NUDGE = 1e-14  # some round-offs of a coordinate


def _is_jagged(cost: Landscape, u: np.ndarray) -> bool:
    """Whether round-off alone moves the cost by enough to mislead the search."""
    here = cost(u)
    return any(abs(cost(u + nudge) - here) > WORTHWHILE for nudge in (-_NUDGE, _NUDGE))


def _follow_dynamics(landscape: Landscape, u: np.ndarray) -> np.ndarray:
    for nugget in _NUGGETS:
        smoothed = landscape.with_nugget(nugget)
        for _ in range(2 * (nugget >= _NUGGETS[1])):
            u = descend(smoothed, scan(smoothed, u, is_hazy=True))
        u = descend(smoothed, u)
    # Diffusion can tie exact snapshots together down to their round-off.
    for nugget in _SMALL_NUGGETS:
        if landscape(u) < smoothed(u) + WORTHWHILE:
            break
        smoothed = landscape.with_nugget(nugget)
        u = descend(smoothed, u)
    return u


def find_valley(landscape: Landscape, has_history: bool) -> tuple[np.ndarray, float]:
    """The best coordinates, and the nugget that must stay for the cost to be smooth there."""
    u, is_jagged = landscape.space.start, False
    if has_history and any(coordinate.is_dynamic for coordinate in landscape.space.coordinates):
        u = _follow_dynamics(landscape, u)
        is_jagged = _is_jagged(landscape, u)
    if not is_jagged:  # a scan over a jagged cost may leave the valley for good
        u = scan_and_descend(landscape, u)
        is_jagged = has_history and _is_jagged(landscape, u)
    if not is_jagged:
        return u, 0.0
    nugget = _SMALL_NUGGETS[-1]
    return scan_and_descend(landscape.with_nugget(nugget), u), nugget
