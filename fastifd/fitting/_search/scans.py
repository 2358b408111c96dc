"""Find the deepest valley from no good start, by trying points all along each coordinate."""

import numpy as np

from .._coordinates import Space
from .descent import SETTLED, descend
from .landscape import Landscape, moved

WORTHWHILE = 0.1  # a gain after which to look again
_PRIOR_POINTS, _DYNAMIC_POINTS = 9, 49  # in a scan
_MOST_ROUNDS = 6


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


def scan(
    landscape: Landscape, u: np.ndarray, is_hazy: bool = False, only: list[int] | None = None
) -> np.ndarray:
    """One sweep over the coordinates, or `only` some, the dynamics first."""
    space, (best, u) = landscape.space, landscape.levelled(u)
    for i in sorted(
        range(len(u)) if only is None else only, key=lambda i: not space.coordinates[i].is_dynamic
    ):
        for point in _scan_points(space, i, u[i], is_hazy):
            cost, trial = landscape.levelled(moved(u, i, point))
            if cost < best - SETTLED:
                best, u = cost, trial
    return u


def scan_and_descend(landscape: Landscape, u: np.ndarray, only: list[int] | None = None) -> np.ndarray:
    u = descend(landscape, scan(landscape, u, only=only))
    for _ in range(_MOST_ROUNDS):
        elsewhere = scan(landscape, u, only=only)
        if landscape(elsewhere) > landscape(u) - WORTHWHILE:
            break
        u = descend(landscape, elsewhere)
    return u
