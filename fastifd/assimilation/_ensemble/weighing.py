"""Weigh data against the members' readings, and tune the radius and inflation by their likelihood."""

import math
from typing import NamedTuple

import numpy as np

from fastifd_kernels._assimilation.serial import ANOMALIES, Network, weigh_data

from ..._runtime.threads import run_tasks

FIRST_INFLATION = 1.03
_BITS = 20  # of each coordinate, in the order along a Z curve
_DATA_PER_CALL = 1024  # so that Ctrl-C is seen
SHARED_WORK = 2**20  # less is quicker on one thread
_NUDGE = 0.02  # of a logarithm, for the slope of the likelihood
# A step in the logarithm of the inflation is its slope over the first plus the second times its curvature.
_INERTIA, _DAMPING = 4000.0, 8.0
_SMALL_INFLATION = 0.06  # above 1; a larger one has less inertia, so that a filter recovers quickly
_MOST_INFLATION, _LONGEST_STEP = 3.0, 0.35
_LEANING = 0.08  # a taper also harms the balance of later steps, which one snapshot's likelihood cannot see
_MOST_HASTE = 20.0  # the radius moves faster by as much as the data misfit
_FIRST_HASTE, _EARLY = 8.0, 40  # and in so many cycles at the start
# A first radius shrinks by this factor while the log likelihood gains that much.
_SHRINK, _DECISIVE = 0.7, 5.0
_RADIUS_STEP, _MEMORY = 0.012, 0.05  # of its logarithm, for a slope of the usual size; and that size's rate


def in_three(values: np.ndarray, fill: float) -> np.ndarray:
    """The kernels take three axes."""
    result = np.full((*values.shape[:-1], 3), fill)
    result[..., : values.shape[-1]] = values
    return result


def network_for(places: np.ndarray, periods: tuple[float, ...]) -> tuple[np.ndarray, Network]:
    """An order of places[datum, axis] in which neighbours mostly follow each other, and their network."""
    ndim, keys = places.shape[1], places[:, 0]
    if ndim > 1:
        whole = (places / (places.max(initial=0.0) or 1.0) * (2**_BITS - 1)).astype(np.int64)
        interleaved = sum((whole >> bit & 1) << (ndim * bit + np.arange(ndim)) for bit in range(_BITS))
        keys = interleaved @ np.ones(ndim, int)
    order = np.argsort(keys, kind="stable")
    return order, Network.of(in_three(places[order], 0.0), in_three(np.array(periods), np.inf))


class Tuning(NamedTuple):
    """The Gaussian taper's radius, and the factor on the anomalies. NaN is a radius yet to be guessed."""

    radius: float
    inflation: float
    tunes_radius: bool
    tunes_inflation: bool
    usual_slope: float = 0.0  # the running mean square of the likelihood's slope along the radius
    cycles: int = 0  # in which the radius was tuned


class Weighed(NamedTuple):
    table: np.ndarray
    log_evidence: float
    information: float  # the likelihood's curvature along the logarithm of the inflation


def _weigh(
    readings: np.ndarray,
    data: np.ndarray,
    noises: np.ndarray,
    network: Network,
    radius: float,
    inflation: float,
) -> Weighed:
    table, evidence, information = np.empty((len(data), ANOMALIES + len(readings))), 0.0, 0.0
    for start in range(0, len(data), _DATA_PER_CALL):
        stop = min(start + _DATA_PER_CALL, len(data))
        more = weigh_data(readings, data, noises, inflation, network, 1 / radius, start, stop, table)
        evidence, information = evidence + more[0], information + more[1]
    return Weighed(table, evidence, information)


def first_radius(
    readings: np.ndarray, data: np.ndarray, noises: np.ndarray, network: Network, guess: float, least: float
) -> float:
    """Sharp data in a rough field need a smaller one than the number of members suggests."""
    radius, evidence = guess, _weigh(readings, data, noises, network, guess, 1.0).log_evidence
    while radius * _SHRINK > least:
        smaller = _weigh(readings, data, noises, network, radius * _SHRINK, 1.0).log_evidence
        if not smaller > evidence + _DECISIVE:
            break
        radius, evidence = radius * _SHRINK, smaller
    return radius


def weigh_and_tune(
    readings: np.ndarray,
    data: np.ndarray,
    noises: np.ndarray,
    network: Network,
    tuning: Tuning,
    radii: tuple[float, float],
    misfit: float,
    threads: int,
) -> tuple[Weighed, Tuning]:
    """Weigh the data, and take one small step up their likelihood for the next ones, within the `radii`."""
    radius, inflation, nudge = tuning.radius, tuning.inflation, math.exp(_NUDGE)
    trials = [(radius, inflation)]
    trials += [(radius, inflation * nudge)] * tuning.tunes_inflation
    trials += [(radius * nudge, inflation)] * tuning.tunes_radius
    found: dict[int, Weighed] = {}

    def task(i: int) -> None:
        found[i] = _weigh(readings, data, noises, network, *trials[i])

    run_tasks(task, len(trials), 1 if readings.size * len(data) < SHARED_WORK else threads)
    weighed, usual = found[0], tuning.usual_slope
    if tuning.tunes_inflation:
        slope = (found[1].log_evidence - weighed.log_evidence) / _NUDGE
        inertia = _INERTIA / (1 + (inflation - 1) / _SMALL_INFLATION) ** 2
        step = min(max(slope / (inertia + _DAMPING * weighed.information), -_LONGEST_STEP), _LONGEST_STEP)
        inflation = min(max(inflation * math.exp(step), 1.0), _MOST_INFLATION)
    if tuning.tunes_radius and (
        slope := (found[len(trials) - 1].log_evidence - weighed.log_evidence) / _NUDGE
    ):
        haste = min(max(misfit, _EARLY / (_EARLY / _FIRST_HASTE + tuning.cycles), 1.0), _MOST_HASTE)
        usual += (slope**2 - usual) * (_MEMORY if usual else 1.0)
        radius = min(
            max(
                radius * math.exp(_RADIUS_STEP * haste * (slope / math.sqrt(usual or 1.0) + _LEANING)),
                radii[0],
            ),
            radii[1],
        )
    return weighed, Tuning(
        radius, inflation, tuning.tunes_radius, tuning.tunes_inflation, usual, tuning.cycles + 1
    )
