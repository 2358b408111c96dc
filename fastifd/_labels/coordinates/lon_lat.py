"""Longitudes and latitudes: wrapping, a repeated end point, poles and nearly even steps."""

import numpy as np

CIRCLE, POLE = 360.0, 90.0
_SAME_PLACE = 0.05  # of a step
_NEARLY_EVEN = 0.02  # of a step; those of Gaussian latitudes differ by 1%
# Of a step. A row on a pole is half as high as others, and a Gaussian grid's last row 1.3 times.
_POLAR_STEPS = (0.45, 1.55)


def unwrapped(longitudes: np.ndarray) -> np.ndarray:
    """350, 355, 0, 5 as 350, 355, 360, 365, in the same precision."""
    if longitudes.dtype.kind not in "fiu" or not np.isfinite(longitudes).all():
        return longitudes
    jumps = np.diff(longitudes.astype(float), prepend=longitudes[:1])
    is_jump = np.abs(jumps) > CIRCLE / 2
    if not is_jump.any():
        return longitudes
    turns = -np.cumsum(np.sign(jumps) * is_jump)
    turns -= turns.min()  # the same numbers, whichever way the axis runs
    return (longitudes + CIRCLE * turns).astype(longitudes.dtype if longitudes.dtype.kind == "f" else float)


def cells_before_gap(longitudes: np.ndarray) -> int:
    """For a sorted region that lies across the ends of the range, as 0, 1, 2, 358, 359 does. Else 0."""
    if len(longitudes) < 3 or longitudes.dtype.kind not in "fiu":
        return 0
    x = longitudes.astype(float)[:: -1 if longitudes[0] > longitudes[-1] else 1]
    steps = np.diff(x, append=x[0] + CIRCLE)
    gap, usual = int(np.argmax(steps)), np.median(steps)
    is_region = (steps > 0).all() and (np.abs(np.delete(steps, gap) - usual) < usual / 2).all()
    return (gap + 1) % len(x) if is_region and steps[gap] > 2.5 * usual else 0  # one column may be lost


def repeats_end(longitudes: np.ndarray) -> bool:
    """Whether the last of these unwrapped longitudes is the first again."""
    if len(longitudes) < 3 or longitudes.dtype.kind not in "fiu":
        return False
    span = abs(float(longitudes[-1]) - float(longitudes[0]))
    return abs(span - CIRCLE) < _SAME_PLACE * CIRCLE / (len(longitudes) - 1)


def closes_circle(length: float, cells: int) -> bool:
    return abs(length - CIRCLE) < _SAME_PLACE * length / cells


def nearly_even_length(centres: np.ndarray, is_latitude: bool, wanted: float | None) -> float | None:
    """The length of rising `centres` that are even but for small flaws and the rows at a pole, or None.

    It is `wanted`, if that is close enough.
    """
    steps = np.diff(centres.astype(float))
    usual = float(np.median(steps))
    is_even = np.abs(steps / usual - 1) <= _NEARLY_EVEN
    is_polar = (steps > _POLAR_STEPS[0] * usual) & (steps < _POLAR_STEPS[1] * usual)
    south = is_latitude and centres[0] - usual <= -POLE
    north = is_latitude and centres[-1] + usual >= POLE
    outer = np.arange(len(steps)) < len(steps) / 3  # a refined polar row is many rows
    if not (is_even | (is_polar & ((outer & south) | (outer[::-1] & north)))).all():
        return None
    length = float(steps[is_even].mean() if is_even.any() else usual) * len(centres)
    room = (1 + _SAME_PLACE if south or north else _SAME_PLACE) * usual  # so that 180 fits pole to pole
    return wanted if wanted and abs(wanted - length) <= room else length


def edges_between(centres: np.ndarray) -> np.ndarray:
    x = centres.astype(float)
    return np.r_[1.5 * x[0] - 0.5 * x[1], (x[1:] + x[:-1]) / 2, 1.5 * x[-1] - 0.5 * x[-2]]
