"""Update the members' cells and parameters by data that have been weighed. It knows arrays, and no law."""

import math
from typing import NamedTuple

import numpy as np

from fastifd_kernels._assimilation.serial import WIDTH, Inflation, Network, update_cells

from ..._runtime.threads import run_ranges
from .weighing import FIRST_INFLATION, SHARED_WORK, Tuning, Weighed, in_three

_TILES = {1: (WIDTH,), 2: (4, WIDTH // 4), 3: (2, 4, WIDTH // 8)}
_WORK_PER_TASK = 2**28  # so that Ctrl-C is seen
_MOST_PLACES = 256  # at which a parameter is updated
_LEAST_GAIN, _TINY = 1e-12, 1e-300


class Tiles:
    """A grid's cells in compact groups, each of which the kernel updates at once."""

    def __init__(self, shape: tuple[int, ...], spacings: tuple[float, ...]) -> None:
        ndim, sides = len(shape), np.array(_TILES[len(shape)])
        corners = np.indices(tuple(-(-np.array(shape) // sides))).reshape(ndim, -1, 1) * sides[:, None, None]
        cells = np.minimum(
            corners + np.indices(tuple(sides)).reshape(ndim, 1, -1), np.reshape(shape, (-1, 1, 1)) - 1
        )
        self.size, self._cells = math.prod(shape), np.ravel_multi_index(tuple(cells), shape)
        self._places = in_three((np.moveaxis(cells, 0, -1) + 0.5) * spacings, 0.0).swapaxes(1, 2).copy()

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
        if work < SHARED_WORK:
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
