"""Check each call's first member against the prior, at a cost that does not show in a time loop."""

import functools
from typing import Any

import numpy as np

from fastifd_kernels._filter.screening import ORDERS, STENCIL, excess_signature

from .._inputs.arrays import Batch
from .._inputs.markers import warn_of_markers
from .._linear.covariance.assumptions import Assumptions
from .._linear.covariance.plausibility import judge_snapshot
from .._linear.engine import fourier
from .._linear.engine.blocks import diagonal
from .._linear.engine.filter import Filter, Shortcut
from .._runtime.warning import warn
from ..grid import Grid

_MOST_STENCILS = 256  # along each axis; on a thousand cells they see every one
_MOST_VERDICTS = 4096


@functools.lru_cache(maxsize=16)
def _stencils(grid: Grid, components: int) -> np.ndarray:
    """[component × axis, stencil, cell]: short rows of cells, spread over the field. Some cross each seam."""
    count, lines = min(_MOST_STENCILS, -(-grid.size // (STENCIL - 1))), []
    for axis, (cells, kind) in enumerate(zip(grid.shape, grid.boundaries, strict=True)):
        rows = np.moveaxis(np.arange(grid.size).reshape(grid.shape), axis, -1).reshape(-1, cells)
        row, start = np.divmod(np.arange(count) * grid.size // count, cells)
        first = start - 1 if kind == "periodic" else np.minimum(start, cells - STENCIL)
        positions = first[:, None] + np.arange(STENCIL)
        lines.append(rows[row[:, None], positions % cells])
    offsets = grid.size * np.arange(components).reshape(-1, 1, 1, 1)
    return (offsets + lines).reshape(-1, count, STENCIL).astype(np.uint64)


def _expected(assumed: Assumptions, precision: np.ndarray) -> np.ndarray:
    """As `excess_signature` takes it. Each component counts with the variance that the others leave."""
    box, inverse = assumed.box, diagonal(precision).real
    variances = np.divide(fourier.multiplicity(box)[:, None], inverse, out=0 * inverse, where=inverse > 0)
    variances = variances.reshape(*fourier.table_shape(box.shape), assumed.size)
    means, expected = assumed.mean_at(np.zeros(1)), np.zeros((assumed.size, box.ndim, 1 + len(ORDERS)))
    expected[..., 0] = 0.0 if means is None else means.T
    for axis, cells in enumerate(box.shape):
        along = variances.sum(axis=tuple(other for other in range(box.ndim) if other != axis))
        gains = np.square(2 * np.sin(np.pi * np.arange(len(along)) / cells))
        expected[:, axis, 1:] = along.T @ gains[:, None] ** ORDERS + np.finfo(float).tiny
    return expected.reshape(-1, 1 + len(ORDERS))


class JudgedFilter:
    """A test of a few cells clears most data. Others get the full check, whose verdict is kept for like data.

    precision[mode, C, C] is the data's inverse covariance.
    """

    def __init__(self, plain: Filter, assumed: Assumptions, precision: np.ndarray) -> None:
        self._plain, self._assumed, self._precision = plain, assumed, precision
        self._stencils, self._expected = _stencils(assumed.grid, assumed.size), _expected(assumed, precision)
        self._verdicts: dict[int, str] = {0: ""}

    def _judge(self, data: np.ndarray) -> None:
        """`data` is flat, and begins with the member that counts."""
        signature = excess_signature(data, self._stencils, self._expected)
        complaint = self._verdicts.get(signature)
        if complaint is None:
            assumed = self._assumed
            first = data.reshape(-1, assumed.size, assumed.grid.size)[:1]
            complaint, is_clear = judge_snapshot(assumed, self._precision, first)
            if is_clear and len(self._verdicts) < _MOST_VERDICTS:
                self._verdicts[signature] = complaint
        if complaint:
            warn(complaint)
            state = self._assumed.size, *self._assumed.grid.shape
            warn_of_markers(data.reshape(-1, *state)[0], "the data's first member")

    def apply(self, batch: Batch, result: np.ndarray, threads: int) -> None:
        if batch.members:
            self._judge(batch.block(0, 1).reshape(-1))
        self._plain.apply(batch, result, threads)

    def shortcut(self, batch: Batch, shape: tuple[int, ...]) -> Shortcut | None:
        repeat = self._plain.shortcut(batch, shape)
        if repeat is None:
            return None

        def judged(data: Any, out: Any) -> np.ndarray | None:
            result = repeat(data, out)
            if result is not None:
                self._judge(data.ravel())
            return result

        return judged
