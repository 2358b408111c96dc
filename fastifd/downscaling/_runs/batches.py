"""Take a batch from NumPy, Dask or a file through a refiner, block by block."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..._inputs.arrays import output, precision
from ..._labels import is_lazy
from ..._labels.blocks import block_shape, blocks
from ..._labels.fields import Members
from ..._labels.objects.dask_arrays import map_fields
from ..._runtime.progress import reporter
from .plan import BlockCheck, Options, VariablePlan

# From fields[member, *cells], the members' numbers in the batch and the threads, to [result, member, *fine].
Work = Callable[[np.ndarray, np.ndarray, int], np.ndarray]


class Deferred:
    """The results for a file, whose members are read and computed when a block of them is asked for."""

    def __init__(self, compute: Callable[[Members], np.ndarray], count: int) -> None:
        self._compute, self._count = compute, count
        self._latest: tuple[Members | None, np.ndarray] = None, np.empty(0)

    def __call__(self, members: Members) -> np.ndarray:
        return self._compute(members)

    def _row(self, index: int, members: Members) -> np.ndarray:
        if members != self._latest[0]:  # the mean and the std of a block come from one computation
            self._latest = members, self._compute(members)
        results = self._latest[1]
        if index == self._count - 1:
            self._latest = None, np.empty(0)
        return results[index]

    def __iter__(self) -> Iterator[Callable[[Members], np.ndarray]]:
        """Each of the results alone. Ask for them in their order."""
        return (functools.partial(self._row, index) for index in range(self._count))


class Batches:
    """`values` are those of an `Input`."""

    def __init__(self, values: Any, plan: VariablePlan, options: Options) -> None:
        self._values, self._refiner, self._options = values, plan.refiner, options
        self._batch = plan.refiner.batch
        self._task = functools.partial(_on_block, self._batch, plan.check)

    def map(self, work: Work, count: int) -> Any:
        """The `count` results of each member, as (count, *batch, *fine cells)."""
        if callable(read := self._values):
            return Deferred(lambda where: self._task(work, self._options.threads, read(where), where), count)
        fine, most = self._refiner.fine.shape, max(1, 2 * self._refiner.block_members // max(count, 2))
        if is_lazy(self._values) and count and self._values.size:
            task = functools.partial(self._task, work, 1)  # Dask fills the cores
            return map_fields(task, self._values, (count,), fine, 4 * most)
        result = output(None, (count, *self._batch, *fine), precision(self._values))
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


def _on_block(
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
