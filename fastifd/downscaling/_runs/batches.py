"""Take a NumPy or Dask batch through a refiner, block by block."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._inputs.arrays import output, precision
from ..._labels import is_lazy
from ..._labels.blocks import block_shape, blocks
from ..._labels.objects.dask_arrays import map_fields
from ..._runtime.progress import reporter
from .plan import BlockCheck, Options, VariablePlan

# From fields[member, *cells], the members' numbers in the batch and the threads, to [result, member, *fine].
Work = Callable[[np.ndarray, np.ndarray, int], np.ndarray]


class Batches:
    """`values` is (*batch, *cells)."""

    def __init__(self, values: Any, plan: VariablePlan, options: Options) -> None:
        self._values, self._refiner, self._options = values, plan.refiner, options
        self._batch, self._dtype = plan.refiner.batch, precision(values)
        self._task = functools.partial(on_block, self._batch, plan.check)

    def map(self, work: Work, count: int) -> Any:
        """The `count` results of each member, as (count, *batch, *fine cells)."""
        fine, most = self._refiner.fine.shape, max(1, 2 * self._refiner.block_members // max(count, 2))
        if is_lazy(self._values) and count and self._values.size:
            task = functools.partial(self._task, work, 1)  # Dask fills the cores
            return map_fields(task, self._values, (count,), fine, 4 * most)
        result = output(None, (count, *self._batch, *fine), self._dtype)
        members = math.prod(self._batch)
        with reporter(
            self._options.progress if members > 1 else False, members, "fields", "downscaling"
        ) as report:
            for where in blocks(self._batch, block_shape(self._batch, most)) if result.size else ():
                block = np.asarray(self._values[where])
                result[:, *where] = self._task(work, self._options.threads, block, where)
                report(math.prod(block.shape[: len(where)]))
        return result


def _member_numbers(batch: Sequence[int], corner: Sequence[int], shape: Sequence[int]) -> np.ndarray:
    """Those of a block's members, counted through the whole batch."""
    numbers = np.zeros((), int)
    for size, start, length in zip(batch, corner, shape, strict=True):
        numbers = np.add.outer(numbers * size, np.arange(start, start + length))
    return np.ravel(numbers)


def on_block(
    batch: tuple[int, ...],
    check: BlockCheck,
    work: Work,
    threads: int,
    block: np.ndarray,
    where: tuple[slice, ...],
) -> np.ndarray:
    """The results for the members at `where` in the batch, as (results, *members, *fine cells)."""
    corner = [part.start for part in where]
    leading, cells = block.shape[: len(batch)], block.shape[len(batch) :]
    block = block.astype(precision(block), copy=False)
    check(block, corner)
    result = work(block.reshape(-1, *cells), _member_numbers(batch, corner, leading), threads)
    return result.reshape(len(result), *leading, *result.shape[2:])
