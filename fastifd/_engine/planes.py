"""The engine for maps, volumes and long rows: one field at a time, on one thread or on all."""

import contextlib
import itertools
import math
from collections.abc import Iterator

import numpy as np

from fastifd_kernels._filter.plane_plan import Side
from fastifd_kernels._filter.plane_weights import gather_weights
from fastifd_kernels._filter.planes import ANALYSE, MULTIPLY, SYNTHESISE, filter_planes
from fastifd_kernels._simd.tracing import VECTOR_BYTES

from .._runtime.buffers import borrow_bytes, empty_aligned
from .._runtime.memory import require_memory
from .._runtime.threads import run_ranges, run_tasks
from .edges import Edges
from .plane_layouts import Layout, LongRows, Maps, column_length
from .table import Table
from .transforms import work_points

_MOST_PADDING, _FEW_NUMBERS = 4, 2**16  # a larger field with more empty lanes than this is left to FFTW
_PART_NUMBERS = 2**19  # in a thread's part of a stage
_UNSHARED_NUMBERS = 2**17  # so few are done before a second thread has woken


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
    """[time, strip, a, point, b, column, part, lane]. Real ones have one part."""
    times, _, outputs, inputs = table.values.shape
    lookups = {pair: layout.lookup(*pair) for pair in itertools.product(range(outputs), range(inputs))}
    factors = [some for one in lookups.values() for some in (one.point_factors, one.lane_factors)]
    factors += [axis.factors for axis in table.axes]
    is_complex = any(np.iscomplexobj(some) and some.imag.any() for some in (*factors, table.values))
    strips, columns, _, lanes = lookups[0, 0].lane_factors.shape
    shape = (times, strips, outputs, len(layout.plan.origins), inputs, columns, 1 + is_complex, lanes)
    require_memory(math.prod(shape) * dtype.itemsize, "the filter", "ask for fewer times, or fewer cells")
    weights = empty_aligned(shape, dtype)
    for time, of_time in enumerate(weights):
        values = np.require(layout.values(time), requirements=["C", "W"])

        def task(start: int, stop: int, values: np.ndarray = values, out: np.ndarray = of_time) -> None:
            for (a, b), (by_point, point_factors, by_lane, lane_factors) in lookups.items():
                of_points = by_point, np.asarray(point_factors, complex)
                of_lanes = (
                    np.ascontiguousarray(by_lane[start:stop]),
                    np.array(lane_factors[start:stop], complex, order="C"),
                )
                gather_weights(values, *of_points, *of_lanes, a, b, out[start:stop])

        run_ranges(task, strips, max(8, _PART_NUMBERS // of_time[0].size), threads)
    return weights


def _spectra_shape(side: Side, channels: int) -> tuple[int, ...]:
    """With room for a whole last block, and a line more to keep strips out of each other's cache sets."""
    strips, lanes, _ = side.lines.positions.shape
    return channels, strips, side.lines.total + -side.lines.total % (2 * lanes) + 1, 2, lanes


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
        self._before, self._after = before.astype(dtype), after.astype(dtype)

        sides = source, target = layout.plan[:2]
        self._spectra, self._results = _spectra_shape(source, inputs), _spectra_shape(target, outputs)
        self._is_in_place = (
            times == 1 and self._spectra[1:] == self._results[1:] and math.prod(table.ratios) == 1
        )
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
        self,
        data: np.ndarray,
        areas: tuple[np.ndarray, np.ndarray],
        out: np.ndarray,
        first: int,
        slab: slice,
        task: tuple[int, int, int],
    ) -> bool:
        signal, work, planes = self._scratch
        with borrow_bytes((signal + work + planes) * self._dtype.itemsize) as memory:
            numbers = memory.view(self._dtype)
            scratch = numbers[:signal], numbers[signal : signal + work], numbers[signal + work :]
            means = self._before, self._after[slab]
            return filter_planes(
                data, self._plan, self._weights[slab], means, areas, scratch, out[slab], first, task
            )

    def __call__(self, data: np.ndarray, out: np.ndarray, first: int, slab: slice) -> bool:
        with self._areas() as areas:
            return self._run(data, areas, out, first, slab, (ANALYSE | MULTIPLY | SYNTHESISE, 0, 1))

    def share(self, field: np.ndarray, out: np.ndarray, member: int, threads: int) -> bool:
        """The same for all times of one member, with the same bits, on several threads."""
        finite = []
        with self._areas() as areas:

            def run(stage: int, time: int, numbers: int) -> None:
                slab = slice(time, time + 1)
                parts = (
                    threads * -(-numbers // (threads * _PART_NUMBERS)) if numbers > _UNSHARED_NUMBERS else 1
                )

                def task(part: int) -> None:
                    finite.append(self._run(field, areas, out, member, slab, (stage, part, parts)))

                run_tasks(task, parts, threads)

            spectra, results = (area.size for area in areas)
            run(ANALYSE, 0, spectra)
            for time in range(len(out)):
                run(MULTIPLY, time, max(spectra, results))
                run(SYNTHESISE, time, results)
        return all(finite)
