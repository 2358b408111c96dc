"""Apply a table to a batch: transform, multiply, transform back."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fastifd_kernels._simd.tracing import VECTOR_BYTES

from ..._inputs.arrays import Batch, output
from ..._runtime.threads import run_tasks
from .edges import Edges, Means
from .engines import MOST_ROW_CELLS, Engine, fftw_engine, needs_no_image, row_engine
from .images import Images
from .planes import PlaneEngine, layout_for
from .table import Table
from .transforms import large_primes

_LEAST_TASK, _LARGEST_TASK = 2**17, 2**22  # numbers moved
_LONGEST_ROWS_BYTES = 2**22  # of a block of long rows side by side, which beats folding each while it fits
_ALL = slice(None)
Shortcut = Callable[[Any, Any], np.ndarray | None]


class Filter:
    """A linear map that commutes with shifts by whole cells.

    Its table takes the modes of input component b to those of output component a, on the same grid or a
    finer one. With walls, the table is that of the periodic box, and `source` and `target` are the
    images of the input's and the output's channels, both on the input's grid.
    """

    def __init__(
        self,
        table: Table,
        source: Images | None = None,
        target: Images | None = None,
        means: Means | None = None,
    ) -> None:
        self._table, self._edges = table, None
        self._times, _, self._outputs, self._inputs = table.values.shape
        if source is not None and (source.count > 1 or means is not None):
            zeros = Means(np.zeros(self._inputs), np.zeros((self._times, self._outputs)))
            self._edges = Edges(source, target or source, means or zeros)
        self._cells = source.grid.size if source else math.prod(table.shape)
        self._fine_cells = self._cells * math.prod(table.ratios)
        self._is_short = len(table.shape) == 1 and self._fine_cells <= MOST_ROW_CELLS
        self._engines: dict[tuple[np.dtype, bool], Engine] = {}
        weights = self._times * self._fine_cells * self._outputs * self._inputs  # the engines' copies
        self.nbytes = table.values.nbytes + (48 if needs_no_image(table, self._edges) else 24) * weights

    def _suits_rows(self, dtype: np.dtype, members: int) -> bool:
        lanes = VECTOR_BYTES // dtype.itemsize
        if self._is_short:  # empty lanes cost as much as full ones, which shows only once the fields are long
            return self._fine_cells <= 512 or 4 * members > lanes
        box = self._cells if needs_no_image(self._table, self._edges) else math.prod(self._table.shape)
        signals = self._inputs * self._outputs * box * math.prod(self._table.ratios)
        is_smooth = not large_primes(self._cells) and self._cells % 2 == 0
        fits = len(self._table.shape) == 1 and signals * VECTOR_BYTES <= _LONGEST_ROWS_BYTES
        return fits and is_smooth and members >= 8 * lanes

    def _engine(self, dtype: np.dtype, members: int, threads: int) -> Engine:
        by_rows = self._suits_rows(dtype, members)
        engine, table, edges = self._engines.get((dtype, by_rows)), self._table, self._edges
        if engine is None:
            if by_rows:
                engine = row_engine(table, edges, dtype)
            elif not self._is_short and (layout := layout_for(table, edges, dtype)):
                engine = PlaneEngine(layout, table, edges, dtype, threads)
            else:
                engine = fftw_engine(table, edges, dtype)
            self._engines[dtype, by_rows] = engine
        return engine

    def __call__(self, values: np.ndarray, threads: int) -> np.ndarray:
        """[member, b, cell], or any shape in that order, to [member, a, cell]. For a table of one time."""
        batch = Batch(values.reshape(-1, self._inputs, self._cells), 2, "the input")
        result = output(None, (batch.members, self._outputs, self._fine_cells), batch.dtype)
        self.apply(batch, result, threads)
        return result

    def shortcut(self, batch: Batch, shape: tuple[int, ...]) -> Shortcut | None:
        """A way to repeat a small call on other data of the same shape and type, with few checks.

        It returns None in place of the result if anything is amiss; the full call then says what.
        """
        members, dtype, source_shape = batch.members, batch.dtype, batch.array.shape
        if not members or batch.array.size + math.prod(shape) >= 2 * _LEAST_TASK:
            return None
        engine = self._engine(dtype, members, 1)
        flat_source = (members, self._inputs, self._cells)
        flat_result = (self._times, members, self._outputs, self._fine_cells)

        def repeat(data: Any, out: Any) -> np.ndarray | None:
            if (
                type(data) is not np.ndarray
                or data.shape != source_shape
                or data.dtype is not dtype
                or not data.flags.carray
            ):
                return None
            if out is None:
                out = np.empty(shape, dtype)
            elif (
                type(out) is not np.ndarray
                or out.shape != shape
                or out.dtype is not dtype
                or not out.flags.carray
                or np.may_share_memory(data, out)
            ):
                return None
            source = data.reshape(flat_source)
            source.setflags(write=False)
            return out if engine(source, out.reshape(flat_result), 0, _ALL) else None

        return repeat

    def apply(self, batch: Batch, result: np.ndarray, threads: int) -> None:
        """Fill the C-contiguous `result`, which is laid out as [time, member, a, cell]."""
        members, times = batch.members, self._times
        if not members or not times:
            return
        engine = self._engine(batch.dtype, members, threads)
        out = np.asarray(result).reshape(times, members, self._outputs, self._fine_cells)
        reads, writes = self._inputs * self._cells, self._outputs * self._fine_cells

        def read(start: int, stop: int) -> np.ndarray:
            data = batch.block(start, stop)
            return data if data.ndim == 3 else data.reshape(-1, self._inputs, self._cells)

        # Threads share the fields that are too few to go round, and those too large to hold one each.
        last_tasks: list[Callable[[], bool]] = []
        if isinstance(engine, PlaneEngine) and reads + writes >= 2 * _LEAST_TASK:
            members = 0 if reads + writes > _LARGEST_TASK else members - members % threads
            portions = engine.portions(threads)

            def run_steps(member: int, steps: range) -> bool:
                return engine.run_steps(read(member, member + 1), out, member, steps)

            for member in range(members, batch.members):
                if portions:
                    last_tasks += [functools.partial(run_steps, member, steps) for steps in portions]
                elif not engine.share(read(member, member + 1), out, member, threads):
                    batch.explain_failure()

        step, span = self._task_shape(batch, members, threads)
        blocks = -(-members // step)
        whole_tasks = blocks * -(-times // span)

        def task(index: int) -> None:
            if index < whole_tasks:
                slab, block = divmod(index, blocks)
                start, some = block * step, slice(slab * span, (slab + 1) * span)
                is_finite = engine(read(start, min(start + step, members)), out, start, some)
            else:
                is_finite = last_tasks[index - whole_tasks]()
            if not is_finite:
                batch.explain_failure()

        run_tasks(task, whole_tasks + len(last_tasks), threads)

    def _task_shape(self, batch: Batch, members: int, threads: int) -> tuple[int, int]:
        """How many members and how many times one task takes."""
        reads, writes = self._inputs * self._cells, self._outputs * self._fine_cells
        per_member = reads + self._times * writes
        if members * per_member < 2 * _LEAST_TASK:
            return max(members, 1), self._times
        largest = _LARGEST_TASK if batch.is_clean else 2**19
        size = min(max(members * per_member // (8 * threads), _LEAST_TASK), largest)
        lanes = VECTOR_BYTES // batch.dtype.itemsize if self._suits_rows(batch.dtype, members) else 1
        step = max(1, size // per_member // lanes) * lanes
        # Each slab of times transforms the data anew, so slabs are long.
        return step, max(1, max(size, min(16 * reads * step, _LARGEST_TASK)) // (step * writes))
