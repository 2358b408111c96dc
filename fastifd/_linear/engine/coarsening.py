"""Maps from a fine grid down to the data's grid, as the transposes of filters."""

import math
from collections.abc import Callable

import numpy as np

from ...grid import Grid
from . import fourier
from .blocks import adjoint
from .engines import needed_offsets
from .filter import Filter
from .images import Images
from .table import Table


def spreading(grid: Grid, fine: Grid, response: str) -> Table:
    """The transpose of the response, for one component."""
    nesting = fourier.Nesting(grid, fine, response)
    blocks = nesting.reduction().conj()[None, ..., None, None] / nesting.shape[1]
    return Table.of(blocks, grid.shape, nesting.ratios)


def transposed(table: Table, images: Images | None = None) -> Callable[[np.ndarray, int], np.ndarray]:
    """The transpose of `Filter(table, images)` for one time. Each sub-cell offset becomes an input channel.

    It takes [member, component, *fine cells], or any shape in that order, to [member, component, cell].
    """
    (by_offset,), needed = needed_offsets(table, images)
    offsets, modes, inputs, outputs = by_offset.shape
    by_input = np.moveaxis(adjoint(by_offset), 0, -1).reshape(1, modes, outputs, inputs * offsets)
    backward = Filter(Table.of(by_input, table.shape))

    def on_box(fields: np.ndarray, threads: int) -> np.ndarray:
        fine = fields.reshape(-1, inputs, math.prod(table.shape) * offsets)
        return backward(fourier.by_offset(fine, table.shape, needed), threads)

    if images is None or images.count == 1:
        return on_box
    unfold = images.unfolding(table.ratios)
    return lambda fields, threads: images.extend.transposed(on_box(unfold.transposed(fields), threads))
