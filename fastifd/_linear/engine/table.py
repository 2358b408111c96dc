"""The table of a filter: one small matrix for each mode of its output."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._runtime.cache import cached
from . import fourier


def outer_sum(parts: Sequence[np.ndarray]) -> np.ndarray:
    return functools.reduce(np.add.outer, parts)


def outer_product(parts: Sequence[np.ndarray]) -> np.ndarray:
    return functools.reduce(np.multiply.outer, parts)


class TableAxis(NamedTuple):
    """Entries and factors are [data mode, alias m], for the fine mode own[data mode] + m × cells."""

    cells: int
    own: np.ndarray
    entries: np.ndarray
    factors: np.ndarray

    @property
    def ratio(self) -> int:
        return self.entries.shape[1]

    def at(self, modes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The entries and factors of any fine modes whose data modes the table has."""
        row = modes % self.cells
        alias = (modes - self.own[row]) // self.cells % self.ratio
        return self.entries[row, alias], self.factors[row, alias]


class Table(NamedTuple):
    """A fine mode's matrix is values[time, the sum of the axes' entries] × the product of their factors.

    So a symmetric table stores each matrix once, and a real one with phases stays real.
    """

    values: np.ndarray  # [time, entry, a, b]
    axes: tuple[TableAxis, ...]

    @classmethod
    def of(cls, blocks: np.ndarray, shape: tuple[int, ...], ratios: tuple[int, ...] | None = None) -> Table:
        """From blocks[time, mode, a, b], or with `ratios`, [time, *the shape of a `Nesting`, a, b].

        The engines rely on the symmetry that keeps a real field real, so this imposes it on `blocks`.
        """
        axes, entries, mirrors = _plain_layout(shape, ratios or (1,) * len(shape))
        values = blocks.reshape(len(blocks), math.prod(blocks.shape[1:-2]), *blocks.shape[-2:])
        if np.iscomplexobj(values):
            values[:, entries] = (values[:, entries] + values[:, mirrors].conj()) / 2
        return cls(values, axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.cells for axis in self.axes)

    @property
    def ratios(self) -> tuple[int, ...]:
        return tuple(axis.ratio for axis in self.axes)

    def by_offset(self) -> np.ndarray:
        """[time, sub-cell offset, data mode, a, b]."""
        ndim = len(self.axes)
        modes_first = (*range(0, 2 * ndim, 2), *range(1, 2 * ndim, 2))
        entries = outer_sum([axis.entries for axis in self.axes]).transpose(modes_first)
        blocks = self.values.take(entries.reshape(-1, math.prod(self.ratios)), axis=1)
        if any((axis.factors != 1).any() for axis in self.axes):
            factors = outer_product([axis.factors for axis in self.axes]).transpose(modes_first)
            blocks = blocks * factors.reshape(*blocks.shape[1:3], 1, 1)
        return fourier.to_offsets(blocks, self.shape, self.ratios)


@cached
def _plain_layout(
    shape: tuple[int, ...], ratios: tuple[int, ...]
) -> tuple[tuple[TableAxis, ...], np.ndarray, np.ndarray]:
    """The axes of [*data modes, *aliases], the entries whose mirror images are there too, and those."""
    sizes, ndim = (*fourier.table_shape(shape), *ratios), len(shape)
    steps = [np.arange(size) * math.prod(sizes[i + 1 :]) for i, size in enumerate(sizes)]
    axes = []
    for i, (cells, own) in enumerate(zip(shape, fourier.axis_indices(shape), strict=True)):
        entries = np.add.outer(steps[i], steps[ndim + i])
        axes.append(TableAxis(cells, own, entries, np.broadcast_to(1.0, entries.shape)))
    modes = [np.arange(n * ratio) for n, ratio in zip(shape, ratios, strict=True)]
    modes[-1] = modes[-1][2 * modes[-1] % shape[-1] == 0]
    entries, mirrors = (
        outer_sum([axis.at(sign * some)[0] for axis, some in zip(axes, modes, strict=True)]).ravel()
        for sign in (1, -1)
    )
    return tuple(axes), entries, mirrors


def mirror_pairs(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The data modes whose mirror images are in a table too, and where those lie."""
    _, entries, mirrors = _plain_layout(shape, (1,) * len(shape))
    return entries, mirrors
