"""The engine for maps, volumes and long rows: one field at a time, on one thread or on all."""

import contextlib
import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np

from fastifd_kernels._filter.plane_plan import Side
from fastifd_kernels._filter.plane_weights import gather_weights
from fastifd_kernels._filter.planes import ANALYSE, FORWARD, MULTIPLY, SYNTHESISE, filter_planes
from fastifd_kernels._simd.tracing import VECTOR_BYTES

from .._inputs.arrays import FLOAT64
from .._runtime.buffers import borrow_bytes, empty_aligned
from .._runtime.memory import require_memory
from .._runtime.threads import run_ranges, run_tasks
from .edges import Edges
from .plane_layouts import Layout, LongRows, Maps, column_length
from .table import Table
from .transforms import as_pairs, as_vectors, work_points

_MOST_PADDING, _FEW_NUMBERS = 4, 2**16  # a larger field with more empty lanes than this is left to FFTW
_PART_NUMBERS = 2**19  # in a thread's part of a stage
_UNSHARED_NUMBERS = 2**17  # so few are done before a second thread has woken
_MOST_STEPS = 32  # in one task, for Ctrl-C
_ALL_STAGES = ANALYSE | FORWARD | MULTIPLY | SYNTHESISE
_Task = tuple[int, int, int, int, int]  # as `filter_planes` takes it


def layout_for(table: Table, edges: Edges | None, dtype: np.dtype) -> Layout | None:
    """None if the field is too thin to fill the lanes, or is a row whose length has no good factors."""
    lanes = VECTOR_BYTES // dtype.itemsize
    if len(table.shape) == 1:
        has_walls = edges is not None and edges.source.count > 1
        length = column_length(table.shape[0], table.ratios[0], lanes, has_walls)
        return LongRows(table, edges, dtype, lanes, length) if length else None
    *leading, last = edges.source.grid.shape if edges else table.shape
    lines, modes = math.prod(leading), last // 2 + 1
    padded = (lines + -lines % (2 * lanes)) * 2 * (modes + -modes % lanes)
    return Maps(table, edges, dtype, lanes) if padded <= _MOST_PADDING * lines * last + _FEW_NUMBERS else None


def _weights(layout: Layout, table: Table, dtype: np.dtype, threads: int) -> np.ndarray:
    """[step, strip, a, point, b, column, part, lane]. Real ones have one part."""
    times, _, outputs, inputs = table.values.shape
    lookups = {pair: layout.lookup(*pair) for pair in itertools.product(range(outputs), range(inputs))}
    factors = [some for one in lookups.values() for some in (one.point_factors, one.lane_factors)]
    factors += [axis.factors for axis in table.axes]
    is_complex = any(np.iscomplexobj(some) and some.imag.any() for some in (*factors, table.values))
    (strips, columns, _, lanes), (points, _, phases) = (
        lookups[0, 0].lane_factors.shape,
        lookups[0, 0].point_factors.shape,
    )
    shape = (times, phases, strips, outputs, points, inputs, columns, 1 + is_complex, lanes)
    require_memory(math.prod(shape) * dtype.itemsize, "the filter", "ask for fewer times, or fewer cells")
    weights = empty_aligned(shape, dtype)
    arrays = {
        pair: (
            by_point,
            as_pairs(of_points, FLOAT64),
            np.ascontiguousarray(by_lane),
            as_vectors(of_lanes, FLOAT64),
        )
        for pair, (by_point, of_points, by_lane, of_lanes) in lookups.items()
    }

    def fill(values: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
        for pair, (by_point, of_points, by_lane, of_lanes) in arrays.items():
            gather_weights(
                values, (by_point, of_points, by_lane[start:stop], of_lanes[start:stop]), pair, start, out
            )

    for time, out in enumerate(weights):
        values = np.require(layout.values(time), requirements=["C", "W"])[..., None].view(float)
        run_ranges(
            functools.partial(fill, values, out), strips, max(8, _PART_NUMBERS * strips // out.size), threads
        )
    return weights.reshape(-1, *shape[2:])


def _spectra_shape(side: Side, channels: int) -> tuple[int, ...]:
    """Room for a plane or whole blocks, and a line more to keep strips out of each other's cache sets."""
    strips, lanes, _ = side.lines.positions.shape
    lines = side.lines.total + -side.lines.total % (2 * lanes)
    return channels, strips, max(lines, _plane_points(side)) + 1, 2, lanes


def _plane_points(side: Side) -> int:
    return side.pitch * len(side.outer.transform.circle)


class PlaneEngine:
    def __init__(
        self, layout: Layout, table: Table, edges: Edges | None, dtype: np.dtype, threads: int
    ) -> None:
        self._plan, self._dtype = layout.plan, dtype
        self._weights = _weights(layout, table, dtype, threads)
        times, _, outputs, inputs = table.values.shape
        before, after = edges.means if edges else (np.zeros(inputs), np.zeros((times, outputs)))
        self._means = before.astype(dtype), after.astype(dtype, order="C")

        sides = source, target = layout.plan[:2]
        self._spectra, self._results = _spectra_shape(source, inputs), _spectra_shape(target, outputs)
        self._phases = len(self._weights) // times
        self._is_in_place = times == 1 and math.prod(table.ratios) == 1
        point = math.prod(self._spectra[-2:])
        transforms = [axis.transform for side in sides for axis in (side.lines, side.outer, side.inner)]
        signal = max(len(target.lines.places), _plane_points(target))
        # Each of the first two has a spare point.
        sizes = signal + 1, max(map(work_points, transforms)) + 1, inputs * _plane_points(source)
        self._scratch = [point * size for size in sizes]

    @contextlib.contextmanager
    def _areas(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Memory for the spectra and the results."""
        spectra, results = math.prod(self._spectra), math.prod(self._results)
        start = 0 if self._is_in_place else spectra
        with borrow_bytes(max(spectra, start + results) * self._dtype.itemsize) as memory:
            numbers = memory.view(self._dtype)
            yield numbers[:spectra].reshape(self._spectra), numbers[start:][:results].reshape(self._results)

    def _run(
        self, data: np.ndarray, areas: tuple[np.ndarray, np.ndarray], out: np.ndarray, first: int, task: _Task
    ) -> bool:
        signal, work, planes = self._scratch
        with borrow_bytes((signal + work + planes) * self._dtype.itemsize) as memory:
            numbers = memory.view(self._dtype)
            scratch = numbers[:signal], numbers[signal : signal + work], numbers[signal + work :]
            return filter_planes(
                data, self._plan, self._weights, self._means, areas, scratch, out, first, task
            )

    def _run_whole(self, data: np.ndarray, out: np.ndarray, first: int, start: int, stop: int) -> bool:
        """All the stages, for these steps."""
        with self._areas() as areas:
            return self._run(data, areas, out, first, (_ALL_STAGES, 0, 1, start, stop - start))

    def __call__(self, data: np.ndarray, out: np.ndarray, first: int, slab: slice) -> bool:
        start, stop, _ = slab.indices(len(out))
        return self._run_whole(data, out, first, start * self._phases, stop * self._phases)

    def share(self, field: np.ndarray, out: np.ndarray, member: int, threads: int) -> bool:
        """The same for all times of one member, with the same bits, on several threads."""
        steps, spectra, results = len(self._weights), math.prod(self._spectra), math.prod(self._results)
        finite = []
        if steps >= threads and max(spectra, results) <= _PART_NUMBERS:  # then no thread waits for another
            run_ranges(
                lambda start, stop: finite.append(self._run_whole(field, out, member, start, stop)),
                steps,
                min(-(-steps // threads), _MOST_STEPS),
                threads,
            )
            return all(finite)

        def run(stages: int, step: int, numbers: int) -> None:
            parts = threads * -(-numbers // (threads * _PART_NUMBERS)) if numbers > _UNSHARED_NUMBERS else 1
            run_tasks(
                lambda part: finite.append(
                    self._run(field, areas, out, member, (stages, part, parts, step, 1))
                ),
                parts,
                threads,
            )

        with self._areas() as areas:
            run(ANALYSE, 0, spectra)
            for step in range(steps):
                run(MULTIPLY if step else FORWARD | MULTIPLY, step, max(spectra, results))
                run(SYNTHESISE, step, results)
        return all(finite)
