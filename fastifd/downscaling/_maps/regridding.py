"""Average guides and examples onto the result's cells, by their coordinates or else by their shape."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._inputs.arrays import first_index
from ..._labels import Axis
from ..._labels.coordinates.lon_lat import CIRCLE
from .coarse_and_fine import Ratios
from .sources import Source

_SAME_PLACE = 0.02  # of a cell
_OVERHANG = 0.51  # of a cell of the result, which may lie beyond the end of a map


class Cells(NamedTuple):
    """Along one axis. Without a position, the edges only count the cells."""

    label: str
    edges: np.ndarray
    has_position: bool
    is_longitude: bool
    origin_shift: float = 0.0  # how much lower the edges lie if an x that starts at 0 holds centres after all

    @classmethod
    def of(cls, axis: Axis, ratio: int = 1) -> "Cells":
        edges = axis.divided(ratio)
        has_position = bool(axis.read_as) and not (axis.is_depth_or_time and axis.units == "s")
        origin_shift = axis.step / 2 * (axis.read_as == "left edges")
        return cls(str(axis.label), edges, has_position, axis.angle == "longitude", origin_shift)

    @property
    def step(self) -> float:
        return float(np.median(np.diff(self.edges)))

    def __str__(self) -> str:
        return f"{self.label} {self.edges[0]:.6g} to {self.edges[-1]:.6g}"


def result_cells(axes: Sequence[Axis], ratios: Ratios) -> tuple[Cells, ...]:
    return tuple(map(Cells.of, axes, ratios))


def _snapped(edges: np.ndarray, onto: Cells) -> np.ndarray:
    nearest = np.interp(edges, onto.edges, np.arange(len(onto.edges))).round().astype(int)
    return np.where(np.abs(onto.edges[nearest] - edges) < _SAME_PLACE * onto.step, onto.edges[nearest], edges)


def _aligned(given: Cells, wanted: Cells) -> tuple[Cells, np.ndarray] | None:
    """The given cells, twice round if they close the circle, and the wanted edges among them if they fit."""
    edges, turns = given.edges, 0.0
    if given.is_longitude and wanted.is_longitude:
        turns = np.floor((wanted.edges[0] + _OVERHANG * wanted.step - edges[0]) / CIRCLE)
        if abs(edges[-1] - edges[0] - CIRCLE) < _SAME_PLACE * given.step:
            edges = np.r_[edges[:-1], edges + CIRCLE]
    given, fitting = given._replace(edges=edges), []
    for own, other in itertools.product({0.0, given.origin_shift}, {0.0, wanted.origin_shift}):
        moved = _snapped(wanted.edges + own - other - CIRCLE * turns, given)
        if max(edges[0] - moved[0], moved[-1] - edges[-1]) < _OVERHANG * wanted.step:
            fitting.append((moved[0] not in edges, own + other, moved.clip(edges[0], edges[-1])))
    return (given, min(fitting, key=lambda each: each[:2])[2]) if fitting else None


def _overlaps(given: np.ndarray, wanted: np.ndarray, count: int) -> Any:
    """[wanted cell, given cell]: how much of the one the other covers."""
    from scipy.sparse import csr_array

    cuts = np.union1d(wanted, given[(given > wanted[0]) & (given < wanted[-1])])
    rows, columns = (np.searchsorted(edges, cuts[:-1], "right") - 1 for edges in (wanted, given))
    shares = np.diff(cuts) / np.diff(wanted)[rows]
    return csr_array((shares, (rows, columns % count)), (len(wanted) - 1, count))


class Placement:
    """From the `given` cells of `what` to the `wanted` ones."""

    def __init__(self, given: Sequence[Cells], wanted: Sequence[Cells], what: str) -> None:
        shapes = [tuple(len(cells.edges) - 1 for cells in some) for some in (given, wanted)]
        self._matrices = []
        for own, other, count, needed in zip(given, wanted, *shapes, strict=True):
            if not (own.has_position and other.has_position):
                if count % needed or not count:
                    raise ValueError(
                        f"{what} must lie on the result's {shapes[1]} cells, or on a multiple of them, but "
                        f"has {shapes[0]}; give both coordinates if they cover different regions"
                    )
                edges = np.arange(count + 1.0), np.arange(needed + 1.0) * (count // needed)
            elif (aligned := _aligned(own, other)) is None:
                raise ValueError(
                    f"{what} does not cover the data: it spans {', '.join(map(str, given))}, "
                    f"and the data {', '.join(map(str, wanted))}"
                )
            elif own.step > (1 + 2 * _SAME_PLACE) * other.step:
                raise ValueError(
                    f"{what} has cells of {own.step:.6g} along {own.label}, which are coarser than the "
                    f"result's {other.step:.6g}; use a smaller factor"
                )
            else:
                edges = aligned[0].edges, aligned[1]
            self._matrices.append(_overlaps(*edges, count))

    def _averaged(self, values: np.ndarray) -> np.ndarray:
        for axis, matrix in enumerate(self._matrices):
            rows = np.moveaxis(values, axis, 0)
            values = np.moveaxis((matrix @ rows.reshape(len(rows), -1)).reshape(-1, *rows.shape[1:]), 0, axis)
        return values

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Each cell is the average of the values that are there, or NaN."""
        if not (missing := np.isnan(values)).any():
            return self._averaged(values)
        share = self._averaged(1.0 * ~missing)
        return self._averaged(np.where(missing, 0.0, values)) / np.where(share > 0, share, np.nan)


def _laid_out_as(data: Source, values: np.ndarray) -> np.ndarray:
    """A bare map beside labelled data has their order and directions."""
    space = [axis.dim for axis in data.axes]
    given = [dim for dim in data.variable.dims if dim in space]
    values = values.transpose([given.index(dim) for dim in space])
    for index, axis in enumerate(data.axes):
        values = axis.rising(values, index)
    return values


def placed(maps: Source, index: tuple[int, ...], data: Source, ratios: Ratios, what: str) -> np.ndarray:
    """One of `maps` on the cells of the result."""
    values = maps.member(index)
    if np.isinf(values).any():
        place = maps.place((*index, *first_index(np.isinf(values))))
        raise ValueError(f"{what} holds infinity at {place}; mark gaps by NaN")
    given = list(map(Cells.of, maps.axes))
    if maps.variable is None and data.variable is not None:
        values = _laid_out_as(data, values)
        given = [
            cells._replace(edges=np.arange(n + 1.0)) for cells, n in zip(given, values.shape, strict=True)
        ]
    return Placement(given, result_cells(data.axes, ratios), what)(values)
