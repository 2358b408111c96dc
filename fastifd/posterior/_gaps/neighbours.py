"""Vecchia's approximation: put cells in order, and predict each from a few earlier ones.

Cells go from a coarse lattice to the finest, so that a few neighbours at the right distance screen off
all the others. Places are flat indices into [channel, cell].
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastifd_kernels._gaps.regression import find_candidates, regress

from ..._linear.engine import fourier
from ..._linear.engine.images import Images
from ..._runtime.memory import require_memory
from ..._runtime.threads import run_ranges

# By dimension. More neighbours save iterations on smooth priors, and cost their cube to choose.
_NEIGHBOURS = {1: 12, 2: 40, 3: 48}
_BALL_RADIUS = {1: 48, 2: 12, 3: 7}  # in steps of the scale that is searched
_MOST_GROWTH = 2.5  # of the neighbours, for many channels and again for a coarse lattice
_TASK_WORK = 2**20  # targets × neighbours²: a few hundredths of a second


class Regression(NamedTuple):
    """Each target is Σ coefficients × neighbours, plus an independent residual with that variance."""

    neighbours: np.ndarray
    coefficients: np.ndarray
    variances: np.ndarray


def _solid(shape: tuple[int, ...]) -> tuple[int, ...]:
    return (1,) * (3 - len(shape)) + shape


def _by_lag(images: Images, spectrum: np.ndarray) -> np.ndarray:
    """spectrum[mode of the box, a, b] as a function of the lag, [a, b, *box]."""
    shape, channels = images.box.shape, spectrum.shape[-1]
    require_memory(
        24 * channels**2 * images.box.size, "the covariances among the snapshots", "use fewer snapshots"
    )
    table = np.moveaxis(spectrum, 0, -1).reshape(channels, channels, *fourier.table_shape(shape))
    return np.ascontiguousarray(np.fft.irfftn(table, shape, range(2, table.ndim), norm="forward"))


def coarse_to_fine(images: Images, chosen: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The places where chosen[channel, cell] is set, in order, and the stride of each.

    A stride is the spacing of the coarsest lattice that holds the cell, but at most its distance from
    the cells that are `known` from the start.
    """
    from scipy.ndimage import maximum_filter

    shape = images.grid.shape
    places = np.flatnonzero(chosen)
    channel, *position = np.unravel_index(places, (len(chosen), *shape))
    strides, stride = np.ones(len(places), np.int64), 2
    ends = ["nearest", *("wrap" if kind == "periodic" else "nearest" for kind in images.grid.boundaries)]
    while stride < max(shape):
        on_lattice = np.all([x % stride == 0 for x in position], axis=0)
        if known.any():
            reach = (1, *(min(2 * stride - 1, 2 * n) for n in shape))
            on_lattice &= ~maximum_filter(known.reshape(-1, *shape), reach, mode=ends).ravel()[places]
        if not on_lattice.any():
            break
        strides[on_lattice] = stride
        stride *= 2
    # Within a stride, the corners of the coarser lattice come first, then the centres, then the edges.
    odd = np.sum([(x // strides) % 2 for x in position], axis=0)
    order = np.lexsort((channel, places % images.grid.size, -odd % (len(shape) + 1), -strides))
    return places[order], strides[order]


def _ball(ndim: int) -> np.ndarray:
    """Lags as (unused, x, y, z), the shortest first."""
    radius = _BALL_RADIUS[ndim]
    lags = np.array(list(itertools.product(range(-radius, radius + 1), repeat=ndim)))
    lengths = np.linalg.norm(lags, axis=1)
    order = np.argsort(lengths, kind="stable")
    return np.pad(lags[order][lengths[order] <= radius], ((0, 0), (4 - ndim, 0)))


def _strongest_links(precision: np.ndarray, count: int) -> np.ndarray:
    """For each channel, the (channel, x, y, z) of the lags that precision[a, b, *lag] ties it to most.

    Under advection those of another snapshot lie upstream, far from the cell itself.
    """
    channels, shape = len(precision), _solid(precision.shape[2:])
    flat = precision.reshape(channels, channels, -1)
    units = np.sqrt(np.abs(np.einsum("aa->a", flat[..., 0])))
    count, links = min(count, flat[0].size), []
    for row in flat:
        strength = (np.abs(row) / np.where(units > 0, units, np.inf)[:, None]).ravel()
        strongest = np.argpartition(-strength, count - 1)[:count]
        channel, *lag = np.unravel_index(strongest[np.argsort(-strength[strongest])], (channels, *shape))
        links.append(np.c_[(channel, *(-fourier.signed(x, n) for x, n in zip(lag, shape, strict=True)))])
    return np.array(links)


class Neighbourhoods:
    """rank[channel, cell] orders the cells: a neighbour has a lower one than its target."""

    def __init__(self, images: Images, rank: np.ndarray, precision: np.ndarray, share: float = 1.0) -> None:
        """precision[mode, a, b] is the inverse covariance, or a guess at it. `share` scales the sizes."""
        grid, self._ball = images.grid, _ball(images.grid.ndim)
        self._neighbours = share * _NEIGHBOURS[grid.ndim] * min(math.sqrt(len(rank)), _MOST_GROWTH)
        self._links = _strongest_links(_by_lag(images, precision), int(2 * self._neighbours))
        self._rank = rank.reshape(len(rank), *_solid(grid.shape))
        self._is_periodic = np.array(
            [False] * (3 - grid.ndim) + [kind == "periodic" for kind in grid.boundaries]
        )

    def sizes(self, stride: int) -> tuple[int, int]:
        """How many neighbours a cell should get, and from how many candidates.

        Cells of a coarse lattice are few, and need the slope and the curvature at the nearest coast.
        """
        neighbours = int(self._neighbours * min(stride**0.25, _MOST_GROWTH))
        return neighbours, int(neighbours * (1.5 if stride == 1 else 4))

    def reach(self, stride: int) -> int:
        """The distance in cells past which a wall is screened off by nearer neighbours."""
        return stride * int(self._ball.max())

    def candidates(self, targets: np.ndarray, stride: int, count: int) -> np.ndarray:
        found = np.empty((len(targets), count), np.int64)
        find_candidates(self._rank, self._is_periodic, targets, stride, self._links, self._ball, found)
        return found


class Covariances:
    """The covariances among the channels of a grid, from their spectrum on its box."""

    def __init__(self, images: Images, spectrum: np.ndarray) -> None:
        channels, shape = spectrum.shape[-1], _solid(images.grid.shape)
        self._table = _by_lag(images, spectrum).reshape(channels, channels, *_solid(images.box.shape))
        flips, signs = zip(*images.reflections(), strict=True)
        self._flips = np.pad(np.array(flips), ((0, 0), (3 - images.grid.ndim, 0)))
        self._signs, self._shape = np.array(signs, float), (channels, *shape)
        cells = np.ix_(*map(np.arange, self._shape))
        self._priors = np.broadcast_to(self._between(cells, cells), self._shape).copy()

    @functools.cached_property
    def _plain_priors(self) -> np.ndarray:
        """The variances without the images."""
        return np.einsum("aa->a", self._table[..., 0, 0, 0]).reshape(-1, 1, 1, 1) + np.zeros(self._shape)

    def _between(self, rows: tuple[np.ndarray, ...], columns: tuple[np.ndarray, ...]) -> np.ndarray:
        total = np.zeros(1)
        for flips, signs in zip(self._flips, self._signs, strict=True):
            lags = (
                x + y + 1 if flip else x - y for x, y, flip in zip(rows[1:], columns[1:], flips, strict=True)
            )
            total = total + signs[columns[0]] * self._table[(rows[0], columns[0], *lags)]
        return total

    def matrix(self, places: np.ndarray) -> np.ndarray:
        points = np.unravel_index(places, self._shape)
        blocks = np.array_split(np.arange(len(places)), math.ceil(len(places) / 256))
        return np.vstack([self._between(tuple(x[rows, None] for x in points), points) for rows in blocks])

    def _regress(
        self,
        targets: np.ndarray,
        candidates: Callable[[np.ndarray], np.ndarray],
        most: int,
        threads: int,
        near_wall: np.ndarray,
    ) -> Regression:
        """`candidates` takes the numbers of some targets. Only those `near_wall` feel the images."""
        shape = (len(targets), most)
        found = Regression(np.empty(shape, np.int64), np.empty(shape), np.empty(len(targets)))

        def task(start: int, stop: int) -> None:
            for images, priors, chosen in (
                (None, self._priors, near_wall),
                (1, self._plain_priors, ~near_wall),
            ):
                some = start + np.flatnonzero(chosen[start:stop])
                parts = [part[some] for part in found]
                regress(
                    self._table,
                    self._flips[:images],
                    self._signs[:images],
                    priors,
                    targets[some],
                    candidates(some),
                    *parts,
                )
                for whole, part in zip(found, parts, strict=True):
                    whole[some] = part

        run_ranges(task, len(targets), _TASK_WORK // most**2, threads)
        return found

    def regress(
        self,
        targets: np.ndarray,
        candidates: Callable[[np.ndarray], np.ndarray],
        most: int,
        threads: int,
        reach: int,
    ) -> Regression:
        """Regress each target on the best `most` of its candidates. Walls beyond `reach` are ignored."""
        axes = zip(np.unravel_index(targets, self._shape)[1:], self._shape[1:], self._flips[-1], strict=True)
        near_wall = np.any(
            [is_mirrored & (np.minimum(x, n - 1 - x) < reach) for x, n, is_mirrored in axes], axis=0
        )
        return self._regress(
            targets, lambda some: candidates(targets[some]), most, threads, np.asarray(near_wall)
        )

    def regress_on(self, targets: np.ndarray, neighbours: np.ndarray, threads: int) -> Regression:
        """Regress each target on all of neighbours[target], which may end in −1."""
        return self._regress(
            targets, neighbours.__getitem__, neighbours.shape[1], threads, np.ones(len(targets), bool)
        )
