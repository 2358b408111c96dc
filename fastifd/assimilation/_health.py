"""Judge the innovations, which are the data less their forecast: name wild data, and notice a lost truth."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._runtime.warning import warn

WILD = 10.0  # standard deviations
_ENOUGH = 8  # data, to tell how far off the others are
_LOST = 2.5  # the running mean square of the innovations, in their own standard deviations
_WORST = 100.0  # that one snapshot counts for
_MEMORY = 100  # data
_RATES = 0.02, 0.3


class Cycle(NamedTuple):
    """What one snapshot showed. Each is a number, or one for each member of a batch."""

    log_evidence: np.ndarray | float
    innovation: np.ndarray | float  # the root mean square
    expected: np.ndarray | float  # what the filter expected of that
    misfit: np.ndarray | float  # the mean square, in standard deviations
    used: int  # how many data


NO_DATA = Cycle(0.0, np.nan, np.nan, np.nan, 0)


def screen(
    data: np.ndarray, expected: np.ndarray, stds: np.ndarray, span: np.ndarray, name: Callable[[int], str]
) -> np.ndarray:
    """Warn of data that stand out, and say which to leave out. All arrays are flat.

    One near the forecast's range of values, span[low or high, datum], is kept, as it may show a front.
    """
    scores = np.abs(data - expected) / stds
    is_wild = scores > WILD * max(1.0, 1.5 * float(np.median(scores)) if len(scores) >= _ENOUGH else 1.0)
    room = span[1] - span[0] + WILD * stds
    is_absurd = is_wild & ((data < span[0] - room) | (data > span[1] + room))
    for chosen, fate in ((is_absurd, "left out"), (is_wild & ~is_absurd, "used all the same")):
        if chosen.any():
            worst, others = int(np.argmax(np.where(chosen, scores, 0.0))), np.count_nonzero(chosen) - 1
            warn(
                f"the datum {data[worst]:g} at {name(worst)} lies {scores[worst]:.2g} standard "
                f"deviations from its forecast, and is {fate}" + f", like {others} more" * bool(others)
            )
    return is_absurd


def running_misfit(before: np.ndarray | float, cycle: Cycle) -> np.ndarray | float:
    if not cycle.used:
        return before
    rate = min(max(cycle.used / _MEMORY, _RATES[0]), _RATES[1])
    return before + rate * (np.minimum(cycle.misfit, _WORST) - before)


def is_lost(misfit: np.ndarray | float) -> np.ndarray:
    return np.greater(misfit, _LOST)


def warn_if_lost(misfit: np.ndarray | float, t: float, remedy: str) -> None:
    if is_lost(misfit).any():
        warn(
            f"the filter has lost the truth at t = {t:g}: the data lie at least {np.max(misfit) ** 0.5:.2g} "
            f"times as far from their forecasts as the error bars allow; check the model, {remedy}"
        )
