"""Maps from a fine grid down to the data's grid, as the transposes of filters."""

import math
from collections.abc import Callable

import numpy as np

from ..grid import Grid
from . import fourier
from .blocks import adjoint
from .engines import by_offset
from .filter import Filter
from .images import Images


def spreading(grid: Grid, fine: Grid, response: str) -> Filter:
    """The transpose of the response, for one component."""
    nesting = fourier.Nesting(grid, fine, response)
    table = nesting.to_offsets(nesting.reduction().conj()[None, ..., None, None]) / nesting.shape[1]
    return Filter(table, grid.shape, nesting.ratios)


class Transposed:
    """The transpose of a filter for one time. Each sub-cell offset becomes an input channel."""

    def __init__(self, original: Filter) -> None:
        _, offsets, modes, self._inputs, self._outputs = original.table.shape
        by_input = np.moveaxis(adjoint(original.table[0]), 0, -1)
        table = by_input.reshape(1, 1, modes, self._outputs, self._inputs * offsets)
        self._filter, self._original = Filter(table, original.shape), original

    def __call__(self, fields: np.ndarray, threads: int) -> np.ndarray:
        """[member, component, *fine cells], or any shape in that order, to [member, component, cell]."""
        shape, ratios = self._original.shape, self._original.ratios
        fine = fields.reshape(-1, self._inputs, math.prod(shape) * math.prod(ratios))
        return self._filter(by_offset(fine, shape, ratios), threads)


def transposed(
    table: np.ndarray, images: Images, ratios: tuple[int, ...]
) -> Callable[[np.ndarray, int], np.ndarray]:
    """The transpose of `filter_for(table, images, ratios=ratios)`, step by step in reverse."""
    on_box = Transposed(Filter(table, images.box.shape, images.needed_offsets(ratios)))
    if images.count == 1:
        return on_box
    unfold = images.unfolding(ratios)
    return lambda fields, threads: images.extend.transposed(on_box(unfold.transposed(fields), threads))
