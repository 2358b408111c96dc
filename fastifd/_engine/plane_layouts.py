"""Two ways for the kernel for planes to see a field, each with its plan and its weights."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from fastifd_kernels._filter.plane_plan import Lines, Plan, Side

from .edges import Edges
from .images import Images
from .plane_axes import Axis, weighting
from .table import Table, outer_product, outer_sum
from .transforms import as_pairs, large_primes, transform_plan, unit_roots

_LONGEST_COLUMN = 2**13  # a block of longer ones would leave the cache
_NARROW_ROW = 96  # cells; stores down the columns of wider ones miss the cache


class Lookup(NamedTuple):
    """The arguments of `gather_weights` for one pair of channels."""

    by_point: np.ndarray
    point_factors: np.ndarray
    by_lane: np.ndarray
    lane_factors: np.ndarray


class Layout(Protocol):
    plan: Plan

    def values(self, time: int) -> np.ndarray:
        """[entry, a, b]."""

    def lookup(self, a: int, b: int) -> Lookup: ...


def _strips(modes: np.ndarray, lanes: int) -> np.ndarray:
    """[strip, lane]. Spare lanes repeat the last mode."""
    return np.pad(modes, (0, -len(modes) % lanes), "edge").reshape(-1, lanes)


def _positions(modes: np.ndarray, cells: int, dtype: np.dtype) -> np.ndarray:
    return transform_plan(cells, dtype)[1][np.stack([modes, -modes], axis=-1) % cells]


def _as_vectors(numbers: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """[..., lane] to [..., part, lane]."""
    return np.ascontiguousarray(as_pairs(numbers, dtype).swapaxes(-1, -2))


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


class Maps:
    """Fields of two or three dimensions. The lines are their rows."""

    def __init__(self, table: Table, edges: Edges | None, dtype: np.dtype, lanes: int) -> None:
        self._table, self._dtype, self._lanes = table, dtype, lanes
        shape = edges.source.grid.shape if edges else table.shape
        fine = tuple(n * ratio for n, ratio in zip(shape, table.ratios, strict=True))
        self._source = _axes(shape, edges.source if edges else None)
        self._target = _axes(fine, edges.target if edges else None)
        # A strip takes modes that the transform leaves close together, and is followed by its aliases.
        own = _strips(np.argsort(transform_plan(shape[-1], dtype)[1][: shape[-1] // 2 + 1]), lanes)
        self._strips = (own[:, None] + shape[-1] * np.arange(table.ratios[-1])[:, None]).reshape(-1, lanes)
        # The output's mode at each point of its plane. A spare point repeats one.
        outer, inner = (np.argsort(transform_plan(axis.cells, dtype)[1]) for axis in self._target[:2])
        self._modes = [outer, np.resize(inner, _pitch(*self._target[:2]))]
        outputs, inputs = table.values.shape[2:]
        self.plan = Plan(
            self._side(self._source, own, inputs, False),
            self._side(self._target, self._strips, outputs, True),
            np.stack([self._origins(1), self._origins(-1)], axis=-1),
        )

    def _side(self, axes: list[Axis], strips: np.ndarray, channels: int, inverse: bool) -> Side:
        (outer, inner, last), dtype = axes, self._dtype
        count, pitch = outer.cells * inner.cells, _pitch(outer, inner)
        lines = Lines(
            transform_plan(last.cells, dtype)[0],
            last.places(),
            last.cell_signs(channels).astype(dtype),
            _positions(strips, last.cells, dtype),
            count,
            0,
            last.cells,
        )
        # The spare lanes of the output's last block repeat its last line.
        line = np.minimum(np.arange(count + inverse * (-count % (2 * self._lanes))), count - 1)
        places = outer_sum([outer.places() * pitch, inner.places()]).ravel()[line]
        signs = np.einsum("ci,cj->cij", outer.cell_signs(channels), inner.cell_signs(channels))
        factors = as_pairs(signs.reshape(channels, 1, count)[..., line], dtype)
        if last.signs is not None:
            spins = last.phases(strips)[:, :, None]
        else:
            spins = np.ones((int((signs < 0).any()), 1, 1, self._lanes))
        is_in_order = int(not len(spins) and (places == line).all())
        spins = _as_vectors(spins.conj() if inverse else spins, dtype)
        return Side(
            lines,
            outer.across(dtype, inverse),
            inner.across(dtype, inverse),
            pitch,
            places,
            is_in_order,
            spins,
            factors,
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
        entries, factors = [], []
        for axis in range(-len(self._table.axes), -1):
            target, modes = self._target[axis], self._modes[axis + 1]
            if target.signs is not None and target.signs[a] < 0:
                modes = np.where(modes == 0, target.cells, modes)
            found = weighting(self._table.axes[axis], modes, self._source[axis], target, a, b)
            entries.append(found.entries)
            factors.append(found.factors)
        return Lookup(outer_sum(entries).ravel(), outer_product(factors).ravel(), *self._along_lines(a, b))

    def _along_lines(self, a: int, b: int) -> tuple[np.ndarray, np.ndarray]:
        table, source, target = self._table.axes[-1], self._source[-1], self._target[-1]
        if source.signs is None:
            found = weighting(table, self._strips, source, target, a, b)
            return found.entries[:, None], found.factors[:, None, None] / 2
        # Lane p is to hold R'_p − i R'_{p−N}. The kernel's columns are 2 R_k and −2is R_{n−k}.
        found = weighting(table, self._strips[:, None] - [[0], [target.cells]], source, target, a, b)
        factors = found.factors * [[0.5], [-0.5j]]
        is_first = found.sources == self._strips[:, None] % source.cells
        return found.entries, np.stack(
            [factors * is_first, 1j * source.signs[b] * factors * ~is_first], axis=1
        )


def column_length(cells: int, ratio: int, lanes: int, has_walls: bool) -> int | None:
    """How to fold a long field into a matrix, if it can be. With walls, the image starts a row."""
    best = min(cells * ratio / _NARROW_ROW, _LONGEST_COLUMN / 4)

    def cost(length: int) -> float:
        columns = cells // length
        unused = -columns % (2 * lanes) / columns + lanes / length
        primes = sum(min(prime, 130) for prime in large_primes(length) + large_primes(columns))
        return unused + primes / 50 + abs(math.log2(length / best)) / 20

    lengths = np.arange(lanes, min(_LONGEST_COLUMN, cells // (2 * lanes)) + 1)
    lengths = lengths[(cells % lengths == 0) & ((lengths % 2 == 0) | (not has_walls))]
    return min(lengths.tolist(), key=cost, default=None)


class LongRows:
    """1-D fields as matrices whose columns are the lines. Mode q is lane q % length of point q // length."""

    def __init__(self, table: Table, edges: Edges | None, dtype: np.dtype, lanes: int, length: int) -> None:
        self._table, self._dtype, self._lanes, self._length = table, dtype, lanes, length
        (cells,), (ratio,), (outputs, inputs) = table.shape, table.ratios, table.values.shape[2:]
        self._strips, columns = _strips(np.arange(length // 2 + 1), lanes), cells // length
        self._points = np.argsort(transform_plan(columns * ratio, dtype)[1])
        origins = transform_plan(columns, dtype)[1][self._points % columns]
        has_walls = edges is not None and edges.source.count > 1
        self._stored = length // 2 if has_walls else length
        self.plan = Plan(
            self._side(columns, edges.source.signs if edges else np.ones((inputs, 1)), -1),
            self._side(columns * ratio, np.ones((outputs, 1)), 1),
            np.stack([origins, origins], axis=-1),
        )

    def _side(self, columns: int, signs: np.ndarray, direction: int) -> Side:
        length, dtype, column = self._length, self._dtype, np.arange(columns)
        positions = _positions(self._strips, length, dtype)
        if direction > 0:  # spare lanes have the wrong twiddles, and go to a spare point
            positions.reshape(-1, 2)[length // 2 + 1 :] = length
        lines = Lines(
            transform_plan(length, dtype)[0],
            np.arange(length),
            signs.repeat(length, axis=1).astype(dtype),
            positions,
            columns,
            1,
            self._stored,
        )
        # The twiddle of a strip's first mode, times that of the lane's distance from it.
        spins = unit_roots(direction * np.outer(column, np.arange(self._lanes)), length * columns)
        factors = unit_roots(direction * np.outer(self._strips[:, 0], column), length * columns)
        outer, inner = (Axis(cells, None).across(dtype, direction > 0) for cells in (1, columns))
        twiddles = _as_vectors(spins[None, None], dtype), as_pairs(factors[None], dtype)
        return Side(lines, outer, inner, columns, column, 0, *twiddles)

    def values(self, time: int) -> np.ndarray:
        """For all the output's modes, since a lane holds some that the table has only as mirror images."""
        (axis,), values = self._table.axes, self._table.values[time]
        cells, count = axis.cells, len(axis.own)
        held = values[axis.entries.T] * axis.factors.T[..., None, None]  # [alias, data mode, a, b]
        mirrored = held[::-1, cells - count : 0 : -1].conj()
        return np.concatenate([held, mirrored], axis=1).reshape(-1, *values.shape[1:])

    def lookup(self, a: int, b: int) -> Lookup:
        scale = np.full(len(self._points), 1 / (2 * self._table.shape[0]))
        ones = np.ones((len(self._strips), 1, 1, self._lanes))
        return Lookup(self._points * self._length, scale, self._strips[:, None], ones)
