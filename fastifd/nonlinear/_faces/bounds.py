"""Bounds on the traits of the fields that a fitted prior knows.

Each is a row of a slope for each trait's logarithm and an offset. The largest such sum is the built-in
prior's share. `fastifd_kernels._nonlinear.volumes.handover` describes the traits.
"""

import math

import numpy as np

from fastifd_kernels._nonlinear.volumes.handover import DRIVEN_STRENGTH, LEVEL, LIKELIHOOD, STRENGTH, TRAITS

from .mixture import Units

_TOO_LARGE = 1.2, 1.3  # times the runs' extremes, where the hand-over starts and where it is whole
# For files of format 1. They must keep their forecasts of any field that their runs may have held.
_TOO_WEAK = 0.022, 0.017  # the strength of a sine wave on 32 cells with 5% of the scale as amplitude
_TOO_UNLIKELY = 10.0, 5.0  # all but one in a thousand of the runs' faces have over 10


def built_in_share(bounds: np.ndarray, traits: np.ndarray) -> np.ndarray:
    return np.clip((traits[:, None] * bounds[:, :-1]).sum(-1) + bounds[:, -1], 0, 1).max(-1, initial=0)


def bound(powers: dict[int, float], start: float, end: float) -> np.ndarray:
    """The hand-over starts where the logarithm of the product of those powers of traits is `start`."""
    return np.array([*(powers.get(trait, 0.0) for trait in range(TRAITS)), -start]) / (end - start)


def upper_bounds(units: Units) -> np.ndarray:
    """What goes beyond the runs' extremes."""
    start, end = map(math.log, _TOO_LARGE)
    largest = math.log(units.largest)
    return np.array([bound({LEVEL: 1}, start, end), bound({STRENGTH: 1}, largest + start, largest + end)])


def format_1_bounds(units: Units, is_mixture: bool) -> np.ndarray:
    """Such a file does not say how weak or smooth its runs were, so only plain cases are handed over."""
    too_weak = bound({DRIVEN_STRENGTH: 1}, *map(math.log, _TOO_WEAK))
    too_unlikely = bound({LIKELIHOOD: 1}, *map(math.log, _TOO_UNLIKELY))
    return np.array([*upper_bounds(units), *[too_weak, too_unlikely] * is_mixture])
