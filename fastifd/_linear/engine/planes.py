"""The engine for maps, volumes and long rows: one field at a time, on one thread or on all."""

import functools
import itertools
import math
from typing import Any

import numpy as np

from fastifd_kernels._filter.plane_plan import PlanePlan, Side
from fastifd_kernels._filter.plane_weights import gather_weights
from fastifd_kernels._filter.planes import (
    ANALYSE,
    FORWARD,
    FUSED_RADICES,
    MULTIPLY,
    SYNTHESISE,
    filter_planes,
)
from fastifd_kernels._simd.tracing import VECTOR_BYTES

from ..._inputs.arrays import FLOAT64
from ..._runtime.buffers import Arrays, Scratch
from ..._runtime.memory import aligned_empty, require_memory
from ..._runtime.threads import run_ranges, run_tasks
from .edges import Edges
from .long_rows import LongRows, column_length
from .maps import Maps
from .plane_layouts import PlaneLayout
from .table import Table
from .transforms import as_pairs, as_vectors, work_points

_MOST_PADDING, _FEW_NUMBERS = 4, 2**16  # a larger field with more empty lanes than this is left to FFTW
_PART_NUMBERS = 2**19  # in a thread's part of a stage
_UNSHARED_NUMBERS = 2**17  # so few are done before a second thread has woken
_MOST_STEPS = 32  # in one task, for Ctrl-C
_ALL_STAGES = ANALYSE | FORWARD | MULTIPLY | SYNTHESISE
_Task = tuple[int, int, int, int, int]  # as `filter_planes` takes it


def layout_for(table: Table, edges: Edges | None, dtype: np.dtype) -> PlaneLayout | None:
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


def _weights(layout: PlaneLayout, table: Table, dtype: np.dtype, threads: int) -> np.ndarray:
    """[step, strip, a, point, b, column, part, lane]. Real ones have one part."""
    times, _, outputs, inputs = table.values.shape
    lookups = {pair: layout.lookup(*pair) for pair in itertools.product(range(outputs), range(inputs))}
    factors = [some for one in lookups.values() for some in (one.point_factors, one.lane_factors)]
    factors += [axis.factors for axis in table.axes]
    has_imaginary = (np.iscomplexobj(some) and some.imag.any() for some in (*factors, table.values))
    (strips, columns, _, lanes), (points, _, phases) = (
        lookups[0, 0].lane_factors.shape,
        lookups[0, 0].point_factors.shape,
    )
    lacks_real_kernel = layout.plan.is_bundled or (layout.plan.is_paired and columns == 1)
    is_complex = lacks_real_kernel or any(has_imaginary)
    shape = (times, phases, strips, outputs, points, inputs, columns, 1 + is_complex, lanes)
    require_memory(math.prod(shape) * dtype.itemsize, "the filter", "ask for fewer times, or fewer cells")
    weights = aligned_empty(*shape, dtype=dtype)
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


def _spectra_shape(side: Side, channels: int, lanes: int) -> tuple[int, ...]:
    """Room for a plane or whole blocks, and a line more to keep strips out of each other's cache sets."""
    strips = len(side.lines.positions)
    lines = side.lines.total + -side.lines.total % (2 * lanes)
    return channels, strips, max(lines, _plane_points(side)) + 1, 2, lanes


def _plane_points(side: Side) -> int:
    return side.pitch * side.outer.transform.points


def _fused(plan: PlanePlan, terms: int) -> PlanePlan:
    """Hand the first pass back to the product, if nothing else comes between the two."""
    inner = plan.target.inner
    steps, points = inner.transform.steps, inner.transform.points
    is_direct = len(steps) and not len(inner.transform.response) and not len(inner.pairs)
    if terms > 1 or not is_direct or (radix := int(steps[-1, 0])) not in FUSED_RADICES:
        return plan
    rest = inner.transform._replace(
        steps=steps[steps[:, 2] > 1], butterflies=inner.transform.butterflies - points // radix
    )
    return plan._replace(target=plan.target._replace(inner=inner._replace(transform=rest)), fused_radix=radix)


def _plain(plan: Any) -> Any:
    """Named tuples as plain ones, whose types Numba finds several times as fast."""
    return tuple(map(_plain, plan)) if isinstance(plan, tuple) else plan


def _scratch_for(plan: PlanePlan, inputs: int, dtype: np.dtype) -> Scratch:
    """A signal and a transform's work, each with a spare point, and the inputs' planes."""
    source, target = plan.source, plan.target
    transforms = [
        axis.transform for side in (source, target) for axis in (side.lines, side.outer, side.inner)
    ]
    signal = max(len(target.lines.places), _plane_points(target))
    points = signal + 1, max(map(work_points, transforms)) + 1, inputs * _plane_points(source)
    return Scratch(tuple((2 * count * VECTOR_BYTES // dtype.itemsize,) for count in points), dtype)


class PlaneEngine:
    def __init__(
        self, layout: PlaneLayout, table: Table, edges: Edges | None, dtype: np.dtype, threads: int
    ) -> None:
        plan, (times, _, outputs, inputs) = layout.plan, table.values.shape
        before, after = edges.means if edges else (np.zeros(inputs), np.zeros((times, outputs)))
        self._means = before.astype(dtype), after.astype(dtype, order="C")
        self._weights = _weights(layout, table, dtype, threads)
        columns = self._weights.shape[5]
        self._plan = _plain(_fused(plan, inputs * columns))
        self._phases = len(self._weights) // times
        lanes = VECTOR_BYTES // dtype.itemsize
        shapes = [_spectra_shape(plan.source, inputs, lanes), _spectra_shape(plan.target, outputs, lanes)]
        if times == 1 and math.prod(table.ratios) == 1:  # the results may take the place of the spectra
            shapes = [max(shapes)]
        self._areas, self._scratch = Scratch(tuple(shapes), dtype), _scratch_for(plan, inputs, dtype)

    def _run(self, data: np.ndarray, areas: Arrays, out: np.ndarray, first: int, task: _Task) -> bool:
        scratch, both = self._scratch.borrow(), (areas[0], areas[-1])
        is_finite = filter_planes(
            data, self._plan, self._weights, self._means, both, scratch, out, first, task
        )
        self._scratch.give_back(scratch)
        return is_finite

    def run_steps(self, data: np.ndarray, out: np.ndarray, first: int, steps: range) -> bool:
        """All the stages, for these steps."""
        areas = self._areas.borrow()
        is_finite = self._run(data, areas, out, first, (_ALL_STAGES, 0, 1, steps.start, len(steps)))
        self._areas.give_back(areas)
        return is_finite

    def __call__(self, data: np.ndarray, out: np.ndarray, first: int, slab: slice) -> bool:
        start, stop, _ = slab.indices(len(out))
        return self.run_steps(data, out, first, range(start * self._phases, stop * self._phases))

    def portions(self, threads: int) -> list[range]:
        """A member's steps, cut up for threads that need not wait for each other. If that pays."""
        steps, largest = len(self._weights), max(map(math.prod, self._areas.shapes))
        if steps < threads or largest > _PART_NUMBERS:
            return []
        size = min(-(-steps // threads), _MOST_STEPS)
        return [range(steps)[start : start + size] for start in range(0, steps, size)]

    def share(self, field: np.ndarray, out: np.ndarray, member: int, threads: int) -> bool:
        """All times of one member, with the same bits, on several threads that go from stage to stage."""
        steps, (spectra, results) = len(self._weights), (math.prod(self._areas.shapes[i]) for i in (0, -1))
        finite = []

        def run(stages: int, step: int, numbers: int) -> None:
            parts = threads * -(-numbers // (threads * _PART_NUMBERS)) if numbers > _UNSHARED_NUMBERS else 1
            run_tasks(
                lambda part: finite.append(
                    self._run(field, areas, out, member, (stages, part, parts, step, 1))
                ),
                parts,
                threads,
            )

        areas = self._areas.borrow()
        run(ANALYSE, 0, spectra)
        for step in range(steps):
            run(MULTIPLY if step else FORWARD | MULTIPLY, step, max(spectra, results))
            run(SYNTHESISE, step, results)
        self._areas.give_back(areas)
        return all(finite)
