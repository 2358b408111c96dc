"""The state of each data mode under a linear model: its nearest aliases, and the tail of all others.

The aliases evolve exactly. The tail is one more part, which moves by its regression on its own past,

    z(t) = K(t, s) K(s, s)⁻¹ z(s) + noise

with K from the alias sums. So a forecast from one snapshot is the scheme's own, however few are kept.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._linear.covariance.assumptions import Assumptions
from ..._linear.covariance.terms import Terms
from ..._linear.covariance.truncated import CutSums
from ..._linear.dynamics.evolution import flow_of
from ..._linear.dynamics.flows import check_phases
from ..._linear.engine import fourier
from ..._linear.engine.blocks import adjoint, diagonal, from_diagonal, pseudo_inverse, square_root
from ..._linear.engine.images import offset_numbers
from ..._runtime.cache import recall
from ..._runtime.memory import require_memory
from ...grid import refined

Ratios = tuple[int, ...]

_MOST_ALIASES = {1: 16, 2: 3, 3: 1}  # on each side, by dimension
_SMALL_BYTES, _LARGE_BYTES = 2**26, 2**30  # of the covariances: for more than one alias a side, and for one
_TERMS = 2**16  # of a sum that has no closed form, in each step
_ROUND_OFF = 1e-10  # of a sum; the tail is a difference of two


def _psd(blocks: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Without the negative part that round-off has left, in a difference of blocks of these variances."""
    blocks = (blocks + adjoint(blocks)) / 2
    lift = np.maximum(_ROUND_OFF**1.5 * sizes - diagonal(blocks), 0.0)
    root = square_root(blocks + from_diagonal(lift))
    return root @ adjoint(root)


def usual_aliases(assumed: Assumptions) -> int:
    box, modes = assumed.box, math.prod(fourier.table_shape(assumed.box.shape))

    def fits(count: int) -> bool:
        size = 16 * modes * (assumed.size * ((2 * count + 1) ** box.ndim + 1)) ** 2
        return size <= (_SMALL_BYTES if count > 1 else _LARGE_BYTES)

    return max(filter(fits, range(1, _MOST_ALIASES[box.ndim] + 1)), default=0)


class Step(NamedTuple):
    """Each is [mode, part, C, C]."""

    moves: np.ndarray
    noises: np.ndarray


class Readout(NamedTuple):
    """From the state to the values on some cells at some time."""

    rows: np.ndarray  # [sub-cell offset, mode, C, part × C]
    tail: np.ndarray  # [mode, C, C]: the tail's covariance without data
    rest_by_lag: np.ndarray  # [offset, mode, C]: that of the values without data, less the kept aliases' part


class Aliases:
    """`count` on each side along each axis. The data mode itself is part 0, and the tail is the last."""

    def __init__(self, assumed: Assumptions, count: int) -> None:
        self.assumed, self.count, box = assumed, count, assumed.box
        self._is_stationary = assumed.model.is_stationary_on(assumed.grid)
        own, self.parts = fourier.indices(box), (2 * count + 1) ** box.ndim + 1
        what = f"a Kalman filter with {count} aliases a side on {assumed.grid}"
        require_memory(56 * len(own[0]) * (self.parts * assumed.size) ** 2, what, "keep fewer, with aliases=")
        side = 2 * count + 1
        steps = (np.indices((side,) * box.ndim).reshape(box.ndim, -1) + count) % side - count
        self._steps = steps[:, np.argsort(np.abs(steps).sum(axis=0), kind="stable")]
        self._index = [i[:, None] + n * m for i, n, m in zip(own, box.shape, self._steps, strict=True)]
        self._k = fourier.wavenumbers(box, [i.ravel() for i in self._index])
        self._is_kept, self._flow = self._keeps(self._index), flow_of(assumed.model, self._k)
        seen = fourier.window(box, self._index, assumed.response) * self._is_kept
        self.response = np.pad(seen, [(0, 0), (0, 1)], constant_values=1)  # [mode, part]

        self._sums = assumed.sums
        if self._sums.truncation_error:
            radius = max(count + 1, int(((_TERMS / len(own[0])) ** (1 / box.ndim) - 1) / 2))
            self._sums = CutSums(assumed.model, box, assumed.response, radius, self._is_stationary)

    def __reduce__(self) -> tuple[type, tuple[Assumptions, int]]:
        return Aliases, (self.assumed, self.count)

    def _keeps(self, index: fourier.Axes) -> np.ndarray:
        """Alike for k and −k, so that the field stays real."""
        cells = self.assumed.box.shape
        return np.all(
            [2 * abs(i) < (2 * self.count + 1) * n for i, n in zip(index, cells, strict=True)], axis=0
        )

    def _by_alias(self, blocks: np.ndarray) -> np.ndarray:
        return blocks.reshape(*self._is_kept.shape, *blocks.shape[-2:]) * self._is_kept[..., None, None]

    def _motion(self, duration: float) -> Step:
        """Of the aliases alone."""
        check_phases(self._flow.frequency, times := np.array([duration]))
        moves, forced = self._by_alias(self._flow.checked(times)), self._flow.forced(times)
        return Step(moves, 0 * moves if forced is None else self._by_alias(forced) / self.assumed.box.volume)

    def _classes(self, ratios: Ratios) -> np.ndarray:
        """For each alias, the mode of the finer grid that it falls on, as `Nesting` numbers them."""
        return np.ravel_multi_index(tuple(self._steps), ratios, mode="wrap")

    def _tail_terms(self, ratios: Ratios) -> tuple[fourier.Nesting, Terms, Terms]:
        """The kept aliases, and the finer grid's own modes that are not among them."""
        model, response, fine = self.assumed.model, self.assumed.response, refined(self.assumed.box, ratios)
        nesting, classes = fourier.Nesting(self.assumed.box, fine, response), self._classes(ratios)
        is_own = np.all(
            [i == own[:, classes] for i, own in zip(self._index, nesting.index, strict=True)], axis=0
        )

        def weights(index: fourier.Axes, is_counted: np.ndarray) -> np.ndarray:
            return (abs(fourier.window(fine, index, response)) ** 2 * is_counted / fine.volume).reshape(-1, 1)

        kept = Terms(model, self._k, weights(self._index, self._is_kept), is_own.ravel())
        others = weights(nesting.index, ~self._keeps(nesting.index))
        return nesting, kept, Terms(model, fourier.wavenumbers(fine, nesting.flat), others, others[:, 0] == 0)

    def _tails(self, ratios: Ratios, later: float, earlier: float) -> tuple[fourier.Nesting, np.ndarray]:
        """K(t, t), K(t, s) and K(s, s) on a finer grid, as [3, data mode, fine mode, C, C]."""
        nesting, kept, others = recall(self, ("terms", ratios), lambda: self._tail_terms(ratios))
        sums = self._sums if math.prod(ratios) == 1 else self._sums.refined(nesting.fine)
        size = self.assumed.size
        pairs = np.array([[later, later, earlier], [later, earlier, earlier]])
        pairs = pairs - pairs[1] if self._is_stationary else pairs
        tails = sums.between(nesting.flat, pairs[0], pairs[1], 1).astype(complex, order="C")
        sizes = diagonal(tails).reshape(3, *nesting.shape, size).copy()
        if others.weights.any():  # the sums have those modes' forcing, but not their prior
            others.add_prior(pairs[0], pairs[1], tails)
        terms = np.zeros((3, self._is_kept.size, size, size), complex)
        kept.add(pairs[0], pairs[1], terms, own_prior=False)
        tails = tails.reshape(3, *nesting.shape, size, size)
        terms = terms.reshape(3, *self._is_kept.shape, size, size)
        for alias, fine_mode in enumerate(self._classes(ratios)):
            tails[:, :, fine_mode] -= terms[:, :, alias]
        tails[::2] = _psd(tails[::2], sizes[::2]) + from_diagonal(_ROUND_OFF * sizes[::2])
        if later == earlier:
            tails[1] = tails[0]
        return nesting, tails

    def _key(self, later: float, earlier: float) -> tuple[float, ...]:
        return (later - earlier,) if self._is_stationary else (later, earlier)

    def prior(self, is_flat: np.ndarray) -> np.ndarray:
        """[mode, part, C, C] at time 0, less the spatial mean of the components that are flat."""
        spectra = self.assumed.model.spectrum_at(*self._k).astype(complex)
        spectra[np.isinf(spectra)], spectra[0, is_flat], spectra[0, :, is_flat] = 0, 0, 0
        tail = self._tails((1,) * self.assumed.box.ndim, 0.0, 0.0)[1][0]
        return np.concatenate([self._by_alias(spectra / self.assumed.box.volume), tail], axis=1)

    def step(self, later: float, earlier: float) -> Step:
        def build() -> Step:
            now, cross, before = self._tails((1,) * self.assumed.box.ndim, later, earlier)[1]
            move = cross @ pseudo_inverse(before)
            of_tail = move, _psd(now - move @ adjoint(cross), diagonal(now))
            return Step(
                *(
                    np.concatenate(pair, axis=1)
                    for pair in zip(self._motion(later - earlier), of_tail, strict=True)
                )
            )

        return recall(self, ("step", self._key(later, earlier)), build)

    @functools.cached_property
    def _data_readout(self) -> Readout:
        size, modes = self.assumed.size, len(self.response)
        rows = (self.response[:, None, :, None] * np.eye(size)[:, None]).reshape(1, modes, size, -1)
        return Readout(rows, np.zeros((modes, size, size)), np.zeros((1, modes, size)))

    def readout(self, ratios: Ratios, later: float, earlier: float) -> Readout:
        """From the state at the earlier time."""
        if later == earlier and math.prod(ratios) == 1:
            return self._data_readout
        size, modes = self.assumed.size, len(self.response)
        what = f"a readout on {refined(self.assumed.box, ratios)}"
        require_memory(80 * modes * math.prod(ratios) * self.parts * size**2, what, "use fewer cells")

        def build() -> Readout:
            nesting, (now, cross, before) = self._tails(ratios, later, earlier)
            (moves, noises), reduction = self._motion(later - earlier), nesting.reduction()[..., None, None]
            seen = fourier.window(nesting.fine, self._index, self.assumed.response)[..., None, None]
            rows, rest = np.zeros((*nesting.shape, size, self.parts, size), complex), diagonal(now).copy()
            for alias, fine_mode in enumerate(self._classes(ratios)):
                rows[:, fine_mode, :, alias] = seen[:, alias] * moves[:, alias]
                rest[:, fine_mode] += diagonal(abs(seen[:, alias]) ** 2 * noises[:, alias])
            tail = (abs(reduction) ** 2 * before).sum(axis=1)
            rows[:, :, :, -1] = cross * reduction.conj() @ pseudo_inverse(tail)[:, None]
            by_offset = nesting.to_offsets(rows.reshape(1, *nesting.shape, size, -1))[0]
            return Readout(by_offset, tail, nesting.to_offsets(rest[None, ..., None])[0, ..., 0])

        return recall(self, ("readout", ratios, self._key(later, earlier)), build)

    def cell_variances(self, readout: Readout, ratios: Ratios, covariances: np.ndarray) -> np.ndarray:
        """As `Images.cell_variances` gives them, without its axis of times."""
        images, size = self.assumed.images, self.assumed.size
        offsets = functools.partial(offset_numbers, ratios, images.needed_offsets(ratios))
        here = np.moveaxis(readout.rows[offsets()], 0, 1)
        products = (here.reshape(len(here), -1, here.shape[-1]) @ covariances).reshape(here.shape)
        products[..., -size:] -= here[..., -size:] @ readout.tail[:, None]

        def spectra() -> Iterator[np.ndarray]:
            for flips, _ in images.reflections():
                there = offsets(flips)
                rest = readout.rest_by_lag[there - offsets()].conj()
                yield (rest + np.vecdot(readout.rows[there], np.moveaxis(products, 1, 0)))[None]

        return images.cell_variances(spectra(), ratios)[0]
