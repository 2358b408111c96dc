"""Walls by the method of images.

A walled axis is one half of a periodic box, and the other half holds the field's mirror image. With E the
map that appends the images and C the periodic covariance, the field has the covariance EᵀCE / count.
Everything periodic commutes with the reflections, so a table on the box serves the walled grid too.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from fastifd_kernels._filter.gather import gather_cells

from ...grid import Grid
from . import fourier
from .fourier import Axes

Flips = tuple[bool, ...]  # for each axis, whether a reflection turns it around


def mirrors(grid: Grid) -> Flips:
    return tuple(boundary in ("wall", "fixed") for boundary in grid.boundaries)


def periodic_box(grid: Grid) -> Grid:
    """The grid together with its mirror images."""
    if grid.is_periodic:
        return grid
    copies = [1 + is_mirrored for is_mirrored in mirrors(grid)]
    return Grid(tuple(np.multiply(grid.shape, copies)), tuple(np.multiply(grid.lengths, copies)))


class Gather:
    """Picks cells along each axis, and gives them a sign per channel."""

    def __init__(
        self, source: tuple[int, ...], cells: Sequence[np.ndarray], signs: Sequence[np.ndarray]
    ) -> None:
        """`source` is the shape of a field that is read. signs[axis] is [channel, cell]."""
        lacking, self._channels = 3 - len(source), len(signs[0])
        self._source = (self._channels, *(1,) * lacking, *source)
        self._cells = (*[np.zeros(1, np.int64)] * lacking, *(np.array(axis, np.int64) for axis in cells))
        self._signs = (
            *[np.ones((self._channels, 1))] * lacking,
            *(np.array(s, float, order="C") for s in signs),
        )
        self.size = math.prod(map(len, cells))
        self.along_last_axis = self._cells[-1], self._signs[-1]

    def __call__(
        self,
        source: np.ndarray,
        out: np.ndarray | None = None,
        before: np.ndarray | None = None,
        after: np.ndarray | None = None,
    ) -> np.ndarray:
        """[member, channel, cell], with `before` subtracted from the source and `after` added."""
        fields = np.ascontiguousarray(source).reshape(len(source), *self._source)
        fields.setflags(write=False)
        if out is None:
            out = np.empty((len(fields), self._channels, self.size), fields.dtype)
        zeros = np.zeros(self._channels)
        target = out.reshape(len(fields), self._channels, *map(len, self._cells))
        shifts = (zeros if shift is None else np.array(shift, float) for shift in (before, after))
        gather_cells(fields, self._cells, self._signs, *shifts, target)  # type: ignore[arg-type, call-arg]
        return out

    def transposed(self, fields: np.ndarray) -> np.ndarray:
        """Add each cell of `fields` to the one that it was picked from."""
        picked = fields.reshape(-1, self._channels, *map(len, self._cells))
        total = np.zeros((len(picked), *self._source))
        cells: Any = (..., *np.ix_(*self._cells))
        np.add.at(total, cells, picked * np.einsum("cx,cy,cz->cxyz", *self._signs))
        return total.reshape(len(picked), self._channels, -1)


class Images:
    """How fields on `grid` continue into its periodic `box`. A periodic grid is its own box.

    signs[channel, axis] is the sign of a channel's image across that axis's ends.
    """

    def __init__(self, grid: Grid, signs: np.ndarray) -> None:
        self.grid, self.signs, self.box = grid, signs, periodic_box(grid)
        self.mirrored = mirrors(grid)
        self.mirrored_axes = [axis for axis, is_mirrored in enumerate(self.mirrored) if is_mirrored]
        self.count = 2 ** len(self.mirrored_axes)

    def of_channels(self, channels: np.ndarray) -> "Images":
        """The same for a history, whose channels run through the components once for each snapshot."""
        return Images(self.grid, self.signs[channels % len(self.signs)])

    def reflections(self) -> Iterator[tuple[Flips, np.ndarray]]:
        """Each image, the field itself first, with the sign of each channel in it."""
        for flips in itertools.product(*([False, True][: 1 + is_mirrored] for is_mirrored in self.mirrored)):
            yield flips, self.signs[:, list(flips)].prod(axis=1)

    @functools.cached_property
    def extend(self) -> Gather:
        """E: fields on the grid to fields on the box."""
        cells, signs = [], []
        for axis, (n, total) in enumerate(zip(self.grid.shape, self.box.shape, strict=True)):
            position = np.arange(total)
            cells.append(np.where(position < n, position, total - 1 - position))
            signs.append(np.where(position < n, 1, self.signs[:, axis, None]))
        return Gather(self.grid.shape, cells, signs)

    def fold(self, fields: np.ndarray) -> np.ndarray:
        """Eᵀ / √count on (..., channel, *cells of the box or a finer one). It takes draws to draws."""
        ndim = self.grid.ndim
        for axis in self.mirrored_axes:
            inside, image = np.split(fields, 2, axis=axis - ndim)
            sign = self.signs[:, axis].astype(fields.dtype).reshape(-1, *[1] * ndim)
            fields = (inside + sign * np.flip(image, axis - ndim)) * math.sqrt(0.5)
        return fields

    def spectra(self, values: np.ndarray) -> np.ndarray:
        """values[member, channel, cell] as [mode, channel, member], with the covariance K of the box."""
        fields = values.astype(float, copy=False)
        if self.count > 1:
            fields = self.extend(fields) / math.sqrt(self.count)
        fields = fields.reshape(*values.shape[:2], *self.box.shape)
        modes = np.fft.rfftn(fields, axes=range(2, fields.ndim), norm="forward")
        return modes.reshape(*values.shape[:2], -1).T

    def share(self, index: Axes | None = None) -> np.ndarray:
        """[mode, channel]: the power in modes of the box, as a multiple of what a periodic field has.

        An even channel has only cosines, and so twice the power in mode 0 and none at Nyquist.
        """
        index = fourier.indices(self.box) if index is None else index
        share = np.ones((len(index[0]), len(self.signs)))
        for axis in self.mirrored_axes:
            edge = 1.0 * (index[axis] == 0) - (abs(index[axis]) == self.grid.shape[axis])
            share *= 1 + edge[:, None] * self.signs[:, axis]
        return share

    def distinct_modes(self) -> tuple[np.ndarray, np.ndarray]:
        """The table entries that are no image of another, and how many modes of the box each stands for."""
        index, copies = fourier.indices(self.box), fourier.multiplicity(self.box)
        for axis in np.flatnonzero(self.mirrored[:-1]):
            is_own_image = index[axis] % self.grid.shape[axis] == 0
            copies = copies * np.where(is_own_image, 1, 2 * (index[axis] > 0))
        chosen = np.flatnonzero(copies)
        return chosen, copies[chosen]

    def needed_offsets(self, ratios: tuple[int, ...]) -> tuple[int, ...]:
        """How many sub-cell offsets a filter must compute along each axis.

        Offset l in a cell's image is offset r − 1 − l in the cell, so the images supply half of them.
        """
        return tuple(-(-r // 2) if m else r for r, m in zip(ratios, self.mirrored, strict=True))

    def unfolding(self, ratios: tuple[int, ...]) -> Gather:
        """From the needed offsets on the box to all offsets on the grid."""
        needed = self.needed_offsets(ratios)
        cells, signs = [], []
        for axis, (n, ratio, kept) in enumerate(zip(self.grid.shape, ratios, needed, strict=True)):
            cell, offset = np.divmod(np.arange(n * ratio), ratio)
            in_image = (2 * n - 1 - cell) * kept + ratio - 1 - offset
            cells.append(np.where(offset < kept, cell * kept + offset, in_image))
            signs.append(np.where(offset < kept, 1, self.signs[:, axis, None]))
        return Gather(tuple(np.multiply(self.box.shape, needed)), cells, signs)

    def cell_variances(
        self, spectra: Iterable[np.ndarray], ratios: tuple[int, ...], needed: tuple[int, ...] | None = None
    ) -> np.ndarray:
        """Var(x) = Σ over the reflections of sign × Cov(x, image of x), as [time, channel, *fine cells].

        Along a periodic axis there are only those of one coarse cell, as they repeat.
        spectra[reflection][time, needed offset, mode, channel] is the periodic covariance between an
        offset and its mirrored one. The image of cell j lies 2j + 1 cells behind it. A periodic axis may
        have half its offsets too, if they are symmetric.
        """
        box, needed, ndim = self.box, needed or self.needed_offsets(ratios), self.grid.ndim
        total: np.ndarray = np.zeros(1)
        for (flips, signs), spectrum in zip(self.reflections(), spectra, strict=True):
            times, _, _, channels = spectrum.shape
            term = np.moveaxis(spectrum, -1, 1).reshape(
                times, channels, *needed, *fourier.table_shape(box.shape)
            )
            for axis, (n, is_flipped) in enumerate(zip(box.shape, flips, strict=True), -ndim):
                term = _at_image_lags(term, axis, n, is_flipped)
            total = total + term * signs.reshape(-1, *[1] * (2 * ndim))
        picks = []
        for n, ratio, kept, is_mirrored in zip(self.grid.shape, ratios, needed, self.mirrored, strict=True):
            cell, offset = np.divmod(np.arange(n * ratio if is_mirrored else ratio), ratio)
            image = (2 * n - 1 - cell) % n if is_mirrored else cell
            picks.append(np.where(offset < kept, [offset, cell], [ratio - 1 - offset, image]))
        offsets, cells = (np.ix_(*(pick[kind] for pick in picks)) for kind in (0, 1))
        return np.maximum(total, 0.0)[..., *offsets, *cells]


def _at_image_lags(spectrum: np.ndarray, axis: int, cells: int, is_flipped: bool) -> np.ndarray:
    """From the modes along an axis to the lags 2j + 1 of the grid's cells, or unless flipped, to lag 0."""
    if not is_flipped and axis != -1:
        return spectrum.sum(axis, keepdims=True)
    if not is_flipped:
        return (spectrum.real @ np.where(2 * np.arange(cells // 2 + 1) % cells, 2.0, 1.0))[..., None]
    transform = np.fft.irfft if axis == -1 else np.fft.ifft
    return transform(spectrum, cells, axis, "forward").take(range(1, cells, 2), axis)


def tile(pattern: np.ndarray, out: np.ndarray, ndim: int) -> np.ndarray:
    """Repeat what `cell_variances` gives over the last `ndim` axes of the C-contiguous `out`."""
    cells = out.shape[-ndim:]
    # Whole rows copy far faster than single cells.
    rows = np.tile(pattern, cells[-1] // pattern.shape[-1]) if pattern.shape[-1] < cells[-1] else pattern
    split = [
        size for n, period in zip(cells, rows.shape[-ndim:], strict=True) for size in (n // period, period)
    ]
    out.reshape(*out.shape[:-ndim], *split)[...] = np.expand_dims(rows, tuple(range(-2 * ndim, 0, 2)))
    return out


def offset_numbers(
    ratios: tuple[int, ...], needed: tuple[int, ...], flips: Flips | None = None
) -> np.ndarray:
    """Where the needed offsets lie among all of a table's, or with `flips`, their mirror images."""
    numbers = np.arange(math.prod(ratios)).reshape(ratios)
    return np.flip(numbers, tuple(np.flatnonzero(flips or ())))[tuple(map(slice, needed))].ravel()
