"""Long 1-D fields, folded into matrices for the kernel for planes."""

import math

import numpy as np

from fastifd_kernels._filter.plane_plan import Lines, PlanePlan, Side

from .edges import Edges
from .plane_axes import Axis
from .plane_layouts import Lookup, in_strips, strip_positions
from .table import Table
from .transforms import MOST_PRIMES, as_pairs, as_vectors, large_primes, transform_plan, unit_roots

_LONGEST_COLUMN = 2**13  # a block of longer ones would leave the cache
_NARROW_ROW = 96  # cells; stores down the columns of wider ones miss the cache


def column_length(cells: int, ratio: int, lanes: int, has_walls: bool) -> int | None:
    """How to fold a long field into a matrix, if it can be. With walls, the image starts a row."""
    best = min(cells * ratio / _NARROW_ROW, _LONGEST_COLUMN / 4)

    def cost(length: int) -> float:
        """Roughly the share of time lost to empty lanes, to large primes and to the cache."""
        columns = cells // length
        unused = -columns % (2 * lanes) / columns + lanes / length
        primes = sum(min(prime, MOST_PRIMES) for prime in large_primes(length) + large_primes(columns))
        return unused + primes / 50 + abs(math.log2(length / best)) / 20

    lengths = np.arange(lanes, min(_LONGEST_COLUMN, cells // (2 * lanes)) + 1)
    lengths = lengths[(cells % lengths == 0) & ((lengths % 2 == 0) | (not has_walls))]
    return min(lengths.tolist(), key=cost, default=None)


class LongRows:
    """A `PlaneLayout` whose lines are the columns. Mode q is lane q % length of point q // length."""

    def __init__(self, table: Table, edges: Edges | None, dtype: np.dtype, lanes: int, length: int) -> None:
        self._table, self._dtype, self._lanes, self._length = table, dtype, lanes, length
        (cells,), (ratio,), (outputs, inputs) = table.shape, table.ratios, table.values.shape[2:]
        self._strips, columns = in_strips(np.arange(length // 2 + 1), lanes), cells // length
        self._points = np.argsort(transform_plan(columns * ratio, dtype)[1])
        origins = transform_plan(columns, dtype)[1][self._points % columns]
        has_walls = edges is not None and edges.source.count > 1
        self._stored = length // 2 if has_walls else length
        self.plan = PlanePlan(
            self._side(columns, edges.source.signs if edges else np.ones((inputs, 1)), -1),
            self._side(columns * ratio, np.ones((outputs, 1)), 1),
            np.stack([origins, origins], axis=-1) * (2 * lanes),
            0,
        )

    def _side(self, columns: int, signs: np.ndarray, direction: int) -> Side:
        length, dtype, column = self._length, self._dtype, np.arange(columns)
        positions = strip_positions(self._strips, length, dtype)
        if direction > 0:  # spare lanes have the wrong twiddles, and go to a spare point
            positions.reshape(-1, 2)[length // 2 + 1 :] = length
        lines = Lines(
            transform=transform_plan(length, dtype)[0],
            has_walls=int(self._stored < length),
            places=np.arange(length),
            signs=signs.repeat(length, axis=1).astype(dtype),
            positions=positions,
            total=columns,
            rows=column[None],
            are_columns=1,
            stored=self._stored,
        )
        # The twiddle of a strip's first mode, times that of the lane's distance from it.
        spins = unit_roots(direction * np.outer(column, np.arange(self._lanes)), length * columns)
        factors = unit_roots(direction * np.outer(self._strips[:, 0], column), length * columns)
        outer, inner = (Axis(cells, None).across(dtype, direction > 0) for cells in (1, columns))
        twiddles = as_vectors(spins[None, None], dtype), as_pairs(factors[None], dtype)
        return Side(lines, outer, inner, columns, column, 0, *twiddles)

    def values(self, time: int) -> np.ndarray:
        """For all the output's modes, since a lane holds some that the table has only as mirror images."""
        (axis,), values = self._table.axes, self._table.values[time]
        cells, count = axis.cells, len(axis.own)
        held = values[axis.entries.T] * axis.factors.T[..., None, None]  # [alias, data mode, a, b]
        mirrored = held[::-1, cells - count : 0 : -1].conj()
        return np.concatenate([held, mirrored], axis=1).reshape(-1, *values.shape[1:])

    def lookup(self, a: int, b: int) -> Lookup:
        scale = np.full((len(self._points), 1, 1), 1 / (2 * self._table.shape[0]))
        ones = np.ones((len(self._strips), 1, 1, self._lanes))
        return Lookup(self._points[:, None] * self._length, scale, self._strips[:, None], ones)
