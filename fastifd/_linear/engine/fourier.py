"""The Fourier conventions, in one place.

exp(+ikx) synthesises. A table has one entry per mode of `rfftn`, flattened. An integer mode is called
an index, and is signed; k = 2π index / length. A value on a grid belongs to its cell's left edge, so
a field mode u exp(ikx) puts window(k) u exp(ikjΔ) into cell j.
"""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from ..._runtime.memory import require_memory
from ...grid import Grid, refinement

Axes = Sequence[np.ndarray]  # one array per dimension, all of one shape
RESPONSES = ("average", "point", "cut")


def table_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    return (*shape[:-1], shape[-1] // 2 + 1)


def signed(index: np.ndarray, cells: int) -> np.ndarray:
    return (index + cells // 2) % cells - cells // 2


def axis_indices(shape: tuple[int, ...]) -> list[np.ndarray]:
    """The modes along each axis of a table."""
    return [signed(np.arange(n), n) for n in shape[:-1]] + [np.arange(shape[-1] // 2 + 1)]


def indices(grid: Grid) -> list[np.ndarray]:
    """The grid's own modes, in table order."""
    require_memory(400 * grid.size, f"a table for {grid}", "use fewer cells")
    axes = axis_indices(grid.shape)
    if grid.ndim == 1:
        return axes
    return [axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")]


def distinct_modes(index: np.ndarray, is_even: bool) -> tuple[np.ndarray, np.ndarray]:
    """As np.unique with its inverse, without a sort. If `is_even`, a mode stands for its opposite too."""
    index = np.abs(index) if is_even else index
    lowest = index.min()
    places = index - lowest
    is_there = np.bincount(places.ravel()) > 0
    return np.flatnonzero(is_there) + lowest, (np.cumsum(is_there) - 1)[places]


def wavenumbers(grid: Grid, index: Axes) -> list[np.ndarray]:
    return [i * (2 * math.pi / length) for i, length in zip(index, grid.lengths, strict=True)]


def multiplicity(grid: Grid) -> np.ndarray:
    """How many modes each table entry stands for: itself, and its mirror image if that is left out."""
    return np.where(2 * indices(grid)[-1] % grid.shape[-1] == 0, 1.0, 2.0)


def below_nyquist(grid: Grid, index: Axes) -> np.ndarray:
    return np.all([2 * abs(i) < n for i, n in zip(index, grid.shape, strict=True)], axis=0)


def window(grid: Grid, index: Axes, response: str = "average") -> np.ndarray:
    """The response to a field mode: Π exp(ikΔ/2) sinc(kΔ/2) for cell averages."""
    result = np.ones(np.shape(index[0]), complex)
    for i, cells in zip(index, grid.shape, strict=True):
        if response == "cut":
            result *= 2 * abs(i) <= cells
        elif response == "average":
            angle = math.pi / cells * signed(i, cells)  # reduced, so that the zeros are exact
            with np.errstate(invalid="ignore"):
                result *= np.exp(1j * angle) * np.where(i == 0, 1.0, np.sin(angle) / (math.pi / cells * i))
    return result


def mode_numbers(index: Axes) -> np.ndarray:
    """One integer per mode, odd in the index and the same on every grid. It keys the random numbers."""
    bits = 64 // len(index)
    return sum((i.astype(np.int64) << bits * place for place, i in enumerate(index[-2::-1], 1)), index[-1])


def even_at_nyquist(grid: Grid, table: Callable[[Axes], np.ndarray]) -> np.ndarray:
    """table(the grid's modes)[time, mode], averaged over both signs where a mode is a Nyquist mode.

    The grid cannot tell those apart, and only their mean keeps a real field real.
    """
    index = indices(grid)
    result = table(index)
    at_nyquist = [2 * abs(i) == n for i, n in zip(index, grid.shape, strict=True)]
    chosen = np.flatnonzero(np.any(at_nyquist, axis=0))
    if len(chosen):
        flips = list(itertools.product((1, -1), repeat=grid.ndim))
        mirrored = [
            np.concatenate([np.where(at_nyquist[axis][chosen], flip[axis], 1) * i[chosen] for flip in flips])
            for axis, i in enumerate(index)
        ]
        images = table(mirrored).reshape(len(result), len(flips), len(chosen), *result.shape[2:])
        result[:, chosen] = images.mean(axis=1)
    return result


class Nesting:
    """The modes of a finer grid, sorted under the data mode that they alias onto.

    `index` has shape (data modes, ratio). Column 0 is the data mode itself.
    """

    def __init__(self, grid: Grid, fine: Grid, response: str = "average") -> None:
        self.ratios = refinement(grid, fine)
        require_memory(400 * fine.size, f"a table for {fine}", "use fewer cells")
        self.grid, self.fine, self.response = grid, fine, response
        steps = [axis.ravel() for axis in np.indices(self.ratios)]
        self.index = [
            np.where(step == 0, own[:, None], signed(own[:, None] + cells * step, n))
            for own, step, cells, n in zip(indices(grid), steps, grid.shape, fine.shape, strict=True)
        ]
        self.shape = self.index[0].shape
        self.flat = [i.ravel() for i in self.index]

    def reduction(self) -> np.ndarray:
        """What coarsening does to each fine mode."""
        if self.shape[1] == 1:
            return np.ones(self.shape)
        return window(self.grid, self.index, self.response) / window(self.fine, self.index, self.response)

    def to_offsets(self, blocks: np.ndarray) -> np.ndarray:
        return to_offsets(blocks, self.grid.shape, self.ratios)


def to_offsets(blocks: np.ndarray, shape: tuple[int, ...], ratios: tuple[int, ...]) -> np.ndarray:
    """Sum blocks[time, data mode, fine mode, a, b] into [time, sub-cell offset, data mode, a, b]."""
    if blocks.shape[2] == 1:
        return blocks.swapaxes(1, 2)
    ndim = len(shape)
    unfolded = blocks.reshape(len(blocks), *table_shape(shape), *ratios, *blocks.shape[3:])
    summed = np.fft.ifftn(unfolded, axes=range(1 + ndim, 1 + 2 * ndim), norm="forward")
    along = np.ix_(*axis_indices(shape), *map(np.arange, ratios))
    turns = sum(along[i] * along[ndim + i] / (shape[i] * ratios[i]) for i in range(ndim))
    summed *= np.exp(2j * math.pi * turns)[..., None, None]
    return summed.reshape(blocks.shape).swapaxes(1, 2)


def table_entries(shape: tuple[int, ...], index: Axes) -> tuple[np.ndarray, np.ndarray]:
    """Where the data modes of these field modes lie in a table, and which lie there as mirror images."""
    mirrored = index[-1] % shape[-1] > shape[-1] // 2
    folded = [np.where(mirrored, -i, i) % n for i, n in zip(index, shape, strict=True)]
    return np.ravel_multi_index(folded, table_shape(shape)), mirrored


def by_offset(fields: np.ndarray, shape: tuple[int, ...], ratios: tuple[int, ...]) -> np.ndarray:
    """View [member, a, fine cell] as [member, a, *offset, *cell]. Fine cell j r + l is offset l of cell j."""
    split = [n for pair in zip(shape, ratios, strict=True) for n in pair]
    order = (0, 1, *range(3, 2 + len(split), 2), *range(2, 2 + len(split), 2))
    return fields.reshape(*fields.shape[:2], *split).transpose(order)
