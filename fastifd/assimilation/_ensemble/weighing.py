"""The analysis of an ensemble, and the choice of its radius and inflation. It knows arrays, and no law."""

import math
from typing import NamedTuple

import numpy as np

from fastifd_kernels._assimilation.serial import (
    ANOMALIES,
    WIDTH,
    Inflation,
    Network,
    update_cells,
    weigh_data,
)

from ..._runtime.threads import run_ranges, run_tasks

FIRST_INFLATION = 1.03
_TILES = {1: (WIDTH,), 2: (4, WIDTH // 4), 3: (2, 4, WIDTH // 8)}
_BITS = 20  # of each coordinate, in the order along a Z curve
_DATA_PER_CALL, _WORK_PER_TASK = 1024, 2**28  # so that Ctrl-C is seen
_SHARED_WORK = 2**20  # less is quicker on one thread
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
_MOST_PLACES = 256  # at which a parameter is updated
_LEAST_GAIN, _TINY = 1e-12, 1e-300


def _in_three(values: np.ndarray, fill: float) -> np.ndarray:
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
    return order, Network.of(_in_three(places[order], 0.0), _in_three(np.array(periods), np.inf))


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

    run_tasks(task, len(trials), 1 if readings.size * len(data) < _SHARED_WORK else threads)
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


class Tiles:
    """A grid's cells in compact groups, each of which the kernel updates at once."""

    def __init__(self, shape: tuple[int, ...], spacings: tuple[float, ...]) -> None:
        ndim, sides = len(shape), np.array(_TILES[len(shape)])
        corners = np.indices(tuple(-(-np.array(shape) // sides))).reshape(ndim, -1, 1) * sides[:, None, None]
        cells = np.minimum(
            corners + np.indices(tuple(sides)).reshape(ndim, 1, -1), np.reshape(shape, (-1, 1, 1)) - 1
        )
        self.size, self._cells = math.prod(shape), np.ravel_multi_index(tuple(cells), shape)
        self._places = _in_three((np.moveaxis(cells, 0, -1) + 0.5) * spacings, 0.0).swapaxes(1, 2).copy()

    def updated(
        self,
        values: np.ndarray,
        network: Network,
        weighed: Weighed,
        tuning: Tuning,
        surplus: np.ndarray,
        threads: int,
    ) -> tuple[np.ndarray, np.ndarray]:
        """values[member, C, cell] after the data, and the surplus[C, cell] that inflation leaves in them."""
        out, count = np.empty_like(values), len(self._cells)
        most = FIRST_INFLATION if tuning.tunes_inflation else tuning.inflation
        inflation = Inflation(float(tuning.inflation), most, surplus, surplus.copy())
        shared = network, 1 / tuning.radius, weighed.table, inflation, out

        def task(start: int, stop: int) -> None:
            update_cells(values, self._cells[start:stop], self._places[start:stop], *shared)

        work = values.size * len(weighed.table)  # if every datum reached every cell
        if work < _SHARED_WORK:
            task(0, count)
        else:
            run_ranges(
                task, count, max(4, min(-(-count // threads), count * _WORK_PER_TASK // work)), threads
            )
        return out, inflation.later_surplus


def _updated_numbers(values: np.ndarray, network: Network, weighed: Weighed, tuning: Tuning) -> np.ndarray:
    """A number holds everywhere, but the data were weighed as if far ones were independent.

    So it is updated at the data's places, each time by the data near there, and those results are averaged
    (Aksoy et al., 2006).
    """
    count = min(len(network.places), _MOST_PLACES)
    picks = np.linspace(0, len(network.places) - 1, count).round().astype(int)
    tiles = np.minimum(np.arange(-(-count // WIDTH) * WIDTH), count - 1).reshape(-1, WIDTH)
    places = network.places[picks[tiles]].swapaxes(1, 2).copy()
    copies = np.repeat(values[..., None], count, -1)
    local, surplus = np.empty_like(copies), np.ones(copies.shape[1:])
    inflation = Inflation(float(tuning.inflation), 1.0, surplus, surplus.copy())
    update_cells(copies, tiles, places, network, 1 / tuning.radius, weighed.table, inflation, local)
    # Each place counts by the precision that it adds.
    gains = np.maximum(values.var(0)[:, None] * tuning.inflation**2 / (local.var(0) + _TINY) - 1, _LEAST_GAIN)
    return (local * (gains / gains.sum(-1, keepdims=True))).sum(-1)


class Estimation(NamedTuple):
    """Of parameters[member, entry]. Numbers come first, and then maps, which are updated as a state is."""

    first: np.ndarray  # the spread never exceeds theirs
    numbers: int

    def updated(
        self,
        values: np.ndarray,
        tiles: Tiles,
        network: Network,
        weighed: Weighed,
        tuning: Tuning,
        threads: int,
    ) -> np.ndarray:
        later, (numbers, maps) = values.copy(), np.split(values, [self.numbers], axis=1)
        if numbers.size:
            later[:, : self.numbers] = _updated_numbers(numbers, network, weighed, tuning)
        if maps.size:
            maps = maps.reshape(len(maps), -1, tiles.size).copy()
            maps, _ = tiles.updated(maps, network, weighed, tuning, np.ones(maps.shape[1:]), threads)
            later[:, self.numbers :] = maps.reshape(len(maps), -1)
        mean, shrinking = later.mean(0), np.minimum(self.first.std(0) / (later.std(0) + _TINY), 1)
        return np.where(np.ptp(values, axis=0) > 0, mean + (later - mean) * shrinking, values)
