"""Apply a table to fields that have walls or a mean."""

import math
from typing import NamedTuple

import numpy as np

from .._inputs.arrays import Batch, is_finite, output
from .._runtime.threads import run_ranges
from .filter import Filter
from .images import Images

_BLOCK_NUMBERS = 2**16  # in a block of mirrored members and their result, which then stay in cache


class Means(NamedTuple):
    """The prior's mean of the input, [channel], and of the output, [time, component]."""

    before: np.ndarray
    after: np.ndarray


class BoundedFilter:
    """Subtract the mean, append the mirror images, filter on the box, crop, and add the mean again."""

    def __init__(
        self, table: np.ndarray, source: Images, target: Images, ratios: tuple[int, ...], means: Means | None
    ) -> None:
        self._filter = Filter(table, source.box.shape, source.needed_offsets(ratios))
        self._extend, self._unfold, self._means = source.extend, target.unfolding(ratios), means
        self._times, offsets, _, self._outputs, self._inputs = table.shape
        self._cells, self._filtered_cells = source.grid.size, offsets * source.box.size
        self.nbytes = self._filter.nbytes

    def __call__(self, values: np.ndarray, threads: int) -> np.ndarray:
        """[member, b, cell], or any shape in that order, to [member, a, cell]. For a table of one time."""
        batch = Batch(values.reshape(-1, self._inputs, self._cells), 2, "the input")
        result = output(None, (batch.members, self._outputs, self._unfold.size), batch.dtype)
        self.apply(batch, result, threads)
        return result

    def shortcut(self, batch: Batch, shape: tuple[int, ...]) -> None:
        return None

    def apply(self, batch: Batch, result: np.ndarray, threads: int) -> None:
        """Fill the C-contiguous `result`, which is laid out as [time, member, a, cell]."""
        out = np.asarray(result).reshape(self._times, batch.members, self._outputs, self._unfold.size)
        state = (self._outputs, self._filtered_cells)
        per_member = self._inputs * self._extend.size + self._times * math.prod(state)
        step = max(1, _BLOCK_NUMBERS // per_member)
        if len(self._filter.shape) == 1 and 16 * per_member < 2**22:
            step = -(-step // 16) * 16  # rows go side by side in the SIMD lanes
        inner_threads = threads if batch.members <= step else 1
        before, after = self._means or (None, [None] * self._times)

        def task(start: int, stop: int) -> None:
            extended = self._extend(batch.block(start, stop), before=before)
            filtered = np.empty((self._times, stop - start, *state), batch.dtype)
            try:
                self._filter.apply(Batch(extended, 2, batch.name), filtered, inner_threads)
            except ValueError:
                batch.explain_failure()
            for fields, target, mean in zip(filtered, out[:, start:stop], after, strict=True):
                self._unfold(fields, target, after=mean)
                if mean is not None and not is_finite(target):
                    batch.explain_failure()

        run_ranges(task, batch.members, step, threads)


AnyFilter = Filter | BoundedFilter


def filter_for(
    table: np.ndarray,
    source: Images,
    target: Images | None = None,
    ratios: tuple[int, ...] | None = None,
    means: Means | None = None,
) -> AnyFilter:
    """The filter with table[time, needed offset, mode of the box, a, b].

    `source` and `target` are the images of the input's and the output's channels, on the input's grid.
    """
    ratios = ratios or (1,) * source.grid.ndim
    if source.count == 1 and means is None:
        return Filter(table, source.box.shape, ratios)
    return BoundedFilter(table, source, target or source, ratios, means)
