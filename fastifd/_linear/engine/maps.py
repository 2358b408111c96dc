"""Fields of two or three dimensions, as the kernel for planes sees them."""

import math

import numpy as np

from fastifd_kernels._filter.bundles import BUNDLE
from fastifd_kernels._filter.plane_plan import Lines, PlanePlan, Side

from .edges import Edges
from .images import Images
from .plane_axes import Axis, Weighting, weighting
from .plane_layouts import Lookup, in_strips, strip_positions
from .table import Table, outer_sum
from .transforms import as_pairs, as_vectors, transform_plan, unit_roots

_CACHED_BYTES, _MOST_PHASES = 2**20, 8


def _axes(shape: tuple[int, ...], images: Images | None) -> list[Axis]:
    """Always three. A plane gets a first one of one cell."""
    axes = [
        Axis(cells, images.signs[:, i] if images and images.mirrored[i] else None)
        for i, cells in enumerate(shape)
    ]
    return [Axis(1, None)] * (3 - len(shape)) + axes


def _pitch(outer: Axis, inner: Axis) -> int:
    """An odd one keeps the steps along the outer axis out of each other's cache sets."""
    return inner.cells if outer.cells == 1 else inner.cells | 1


def _phases(ratio: int, has_walls: bool, size: int) -> int:
    """Into how many interleaved sets to part the output's rows, if their spectra take `size` bytes."""
    if size <= _CACHED_BYTES:
        return 1
    divisors = [n for n in range(2, _MOST_PHASES + 1, 1 + has_walls) if ratio % n == 0]
    return max(divisors, default=1)


class Maps:
    """A `PlaneLayout` whose lines are the rows."""

    def __init__(self, table: Table, edges: Edges | None, dtype: np.dtype, lanes: int) -> None:
        self._table, self._dtype, self._lanes = table, dtype, lanes
        shape = edges.source.grid.shape if edges else table.shape
        fine = tuple(n * ratio for n, ratio in zip(shape, table.ratios, strict=True))
        self._source = _axes(shape, edges.source if edges else None)
        self._target = _axes(fine, edges.target if edges else None)
        is_bundled = table.ratios[-1] % BUNDLE == 0 and self._source[-1].signs is None
        self._bundle = bundle = BUNDLE if is_bundled else 1
        # A strip takes modes that the transform leaves close together, and is followed by its aliases.
        modes = np.argsort(transform_plan(shape[-1], dtype)[1][: shape[-1] // 2 + 1])
        own, narrow = in_strips(modes, lanes), in_strips(modes, lanes // bundle)
        aliases = shape[-1] * np.arange(table.ratios[-1] // bundle)
        self._strips = (narrow[:, None] + aliases[:, None]).reshape(-1, lanes // bundle)
        outputs, inputs = table.values.shape[2:]
        outer, inner, last = self._target
        size = math.prod(fine) * outputs * dtype.itemsize
        self._stride = _phases(table.ratios[-2], inner.signs is not None, size)
        rows, signs = np.arange(inner.cells)[None], inner.cell_signs(outputs)
        if self._stride > 1:
            inner, rows, signs = inner.in_phases(self._stride, outputs)
        self._phases = len(rows)
        # The output's mode at each point of its plane. A spare point repeats one.
        outer_modes, inner_modes = (
            np.argsort(transform_plan(axis.cells, dtype)[1]) for axis in (outer, inner)
        )
        self._modes = [outer_modes, np.resize(inner_modes, _pitch(outer, inner))]
        all_rows = np.arange(outer.cells)[:, None] * fine[-2] + rows[:, None]
        lines = np.arange(math.prod(shape[:-1]))
        self.plan = PlanePlan(
            self._side(self._source, own, lines[None], self._source[1].cell_signs(inputs), False),
            self._side([outer, inner, last], self._strips, all_rows.reshape(len(rows), -1), signs, True),
            np.stack([self._origins(1), self._origins(-1)], axis=-1) * (2 * lanes // bundle),
            is_paired=int(last.signs is not None),
            aliases=table.ratios[-1],
            is_bundled=int(is_bundled),
        )

    def _side(
        self, axes: list[Axis], strips: np.ndarray, rows: np.ndarray, inner_signs: np.ndarray, inverse: bool
    ) -> Side:
        (outer, inner, last), dtype, channels = axes, self._dtype, len(inner_signs)
        count, pitch = outer.cells * inner.cells, _pitch(outer, inner)
        line = np.minimum(np.arange(count + -count % (2 * self._lanes)), count - 1)
        points = last.cells // (self._bundle if inverse else 1)
        lines = Lines(
            transform=transform_plan(points, dtype)[0],
            has_walls=int(last.signs is not None),
            places=last.places(),
            signs=last.cell_signs(channels).astype(dtype),
            positions=strip_positions(strips, points, dtype),
            total=count,
            rows=rows.take(line, axis=1),
            are_columns=0,
            stored=last.cells,
        )
        line = line if inverse else line[:count]
        places = outer_sum([outer.places() * pitch, inner.places()]).ravel()[line]
        signs = np.einsum("ci,cj->cij", outer.cell_signs(channels), inner_signs).reshape(channels, 1, count)
        are_turns_in_weights = inverse and self._table.ratios[-1] % 2 == 0
        if last.signs is not None and not are_turns_in_weights:
            spins = last.turns(strips)[:, :, None]
        else:
            spins = np.ones((int((signs < 0).any()), 1, 1, self._lanes))
        return Side(
            lines=lines,
            outer=outer.across(dtype, inverse),
            inner=inner.across(dtype, inverse),
            pitch=pitch,
            places=places,
            is_in_order=int(not len(spins) and (places == line).all()),
            spins=as_vectors(spins.conj() if inverse else spins, dtype),
            factors=as_pairs(signs[..., line], dtype),
        )

    def _origins(self, sign: int) -> np.ndarray:
        """For each point of the output's plane, the input's that has its data mode, or the opposite one."""
        along = []
        for axis, modes in zip(self._source, self._modes, strict=False):
            if axis.signs is None:
                sources = sign * modes
            else:
                sources = np.minimum(modes % (2 * axis.cells), -modes % (2 * axis.cells))
            along.append(transform_plan(axis.cells, self._dtype)[1][sources % axis.cells])
        return outer_sum([along[0] * _pitch(*self._source[:2]), along[1]]).ravel()

    def values(self, time: int) -> np.ndarray:
        return self._table.values[time]

    def lookup(self, a: int, b: int) -> Lookup:
        entries, factors = self._along_inner(a, b)
        if len(self._table.axes) == 3:
            outer = self._along(0, self._modes[0], a, b)
            entries, factors = np.add.outer(outer.entries, entries), np.multiply.outer(outer.factors, factors)
        by_point = entries.reshape(-1, self._stride)
        return Lookup(by_point, factors.reshape(*by_point.shape, -1), *self._along_lines(a, b))

    def _along(self, axis: int, modes: np.ndarray, a: int, b: int) -> Weighting:
        target = self._target[axis]
        if target.signs is not None and target.signs[a] < 0:
            modes = np.where(modes == 0, target.cells, modes)
        return weighting(self._table.axes[axis - 3], modes, self._source[axis], target, a, b)

    def _along_inner(self, a: int, b: int) -> tuple[np.ndarray, np.ndarray]:
        """Entries [point, term] and factors [point, term, phase]. Each phase sees a sum of several modes."""
        if self._stride == 1:
            found = self._along(1, self._modes[1], a, b)
            return found.entries[:, None], found.factors[:, None, None]
        table, target = self._table.axes[-2], self._target[1]
        period = table.cells * table.ratio
        modes = self._modes[1][:, None] + np.arange(0, period, period // self._stride)
        entries, factors, _ = weighting(table, modes, self._source[1], target, a, b)
        if target.signs is not None:  # from sines or cosines to the modes of the box
            factors = factors * target.turns(modes)[a].conj()
        return entries, factors[..., None] * unit_roots(modes[..., None] * np.arange(self._phases), period)

    def _along_lines(self, a: int, b: int) -> tuple[np.ndarray, np.ndarray]:
        table, source, target = self._table.axes[-1], self._source[-1], self._target[-1]
        if source.signs is None:
            # Each cell of a bundle sees a sum of several modes, as each phase of the rows does.
            steps = np.arange(0, target.cells, target.cells // self._bundle)
            modes = self._strips.repeat(self._bundle, axis=1)[:, None] + steps[:, None]
            found = weighting(table, modes, source, target, a, b)
            turns = unit_roots(modes * (np.arange(self._lanes) % self._bundle), target.cells)
            return found.entries, (found.factors * turns / 2)[:, None]
        # Lane p is to hold R'_p − i R'_{p−N}. The kernel's columns are 2 R_k and −2is R_{n−k}.
        modes = self._strips[:, None] - [[0], [target.cells]]
        found, is_second = weighting(table, modes, source, target, a, b), modes // source.cells % 2
        factors = found.factors * [[0.5], [-0.5j]] * np.where(is_second, 1j * source.signs[b], 1)
        if table.ratio % 2 == 0:  # both terms read the same column
            # The weights are complex anyway, so they take the output's turns, and spare those a pass.
            return found.entries, (factors * target.turns(self._strips)[a, :, None].conj())[:, None]
        return found.entries, np.stack([factors * (1 - is_second), factors * is_second], axis=1)
