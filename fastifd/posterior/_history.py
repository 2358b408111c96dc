"""Read a user's snapshots: their times, their gaps, and which of them say nothing new."""

from typing import Any

import numpy as np

from fastifd_kernels._filter.finite import row_moments

from .._inputs import checks
from .._inputs.arrays import Batch, check_shape, is_finite, nan_for_masks, output
from .._runtime.threads import run_ranges
from ..grid import Grid


class History:
    """Snapshots as values[member, channel, cell]. A channel is one component of one snapshot.

    `channels` numbers those that were kept, and `missing[channel, cell]` marks the gaps in them.
    `moments[member, channel]` holds the sum of the values and of their squares.
    """

    values: np.ndarray
    moments: np.ndarray

    def __init__(
        self,
        data: Any,
        times: Any,
        grid: Grid,
        components: tuple[str, ...],
        is_exact: bool,
        copy: bool,
        threads: int,
    ) -> None:
        self.times, axis = checks.times(0.0 if times is None else times, "times")
        _check_labels(data, components, grid.ndim)
        array, size = nan_for_masks(data, "data"), len(components)
        check_shape(array.shape, (size, *grid.shape), "data")
        state = (*axis, size, *grid.shape)
        if array.shape[-len(state) :] != state:
            raise ValueError(
                f"data must have shape (..., {', '.join(map(str, state))}), with one snapshot for each of "
                f"the {len(self.times)} times, got {array.shape}"
            )
        batch = Batch(array, len(state), "data")
        self.leading, self.dtype = batch.leading, batch.dtype
        self.channels = np.arange(len(self.times) * size)
        self._read(batch, grid.size, copy, threads)
        self.missing = self._find_gaps(array)
        keep = ~self.missing.all(axis=1)
        if is_exact:
            keep &= ~self._repeats(size)
        if not keep.all() or self.missing.any():
            self.channels, self.missing = self.channels[keep], self.missing[keep]
            self.values, self.moments = self.values.compress(keep, axis=1), self.moments[:, keep]

    def _read(self, batch: Batch, cells: int, copy: bool, threads: int) -> None:
        shape, copy = (batch.members, len(self.channels), cells), copy or not batch.is_clean
        self.values = (
            output(None, shape, self.dtype) if copy else batch.block(0, batch.members).reshape(shape)
        )
        self.moments = np.empty((*shape[:2], 2))

        def task(start: int, stop: int) -> None:
            rows = batch.block(start, stop).reshape(-1, cells)
            row_moments(rows, self.moments[start:stop].reshape(-1, 2))
            if copy:
                self.values[start:stop] = rows.reshape(stop - start, *shape[1:])

        run_ranges(task, batch.members, 2**18 // max(1, shape[1] * cells), threads)

    def _find_gaps(self, array: np.ndarray) -> np.ndarray:
        if is_finite(self.moments):
            return np.zeros(self.values.shape[1:], bool)
        missing = np.isnan(self.values[0])
        for member, values in enumerate(self.values):
            if (np.isfinite(values) == missing).any() or np.isinf(values).any():
                if np.isinf(values).any():
                    flat = member * values.size + int(np.argmax(np.isinf(values)))
                    index = tuple(map(int, np.unravel_index(flat, array.shape)))
                    raise ValueError(f"data holds infinity at index {index}; mark a missing value with NaN")
                where = tuple(map(int, np.unravel_index(member, self.leading)))
                raise ValueError(
                    f"the members of a batch must all have the same gaps, but member {where} differs from "
                    "the first; call posterior once for each pattern of gaps"
                )
        return missing

    def _repeats(self, size: int) -> np.ndarray:
        """Which channels equal an earlier one at the same time."""
        repeats = np.zeros(len(self.channels), bool)
        for later, earlier in zip(*np.nonzero(np.tril(self.times[:, None] == self.times, -1)), strict=True):
            for c in range(size):
                one, other = self.values[:, later * size + c], self.values[:, earlier * size + c]
                repeats[later * size + c] |= np.array_equal(one, other, equal_nan=True)
        return repeats


def _check_labels(data: Any, components: tuple[str, ...], ndim: int) -> None:
    """A DataArray is read by position, so its labels must not say otherwise."""
    names = [name.lower() for name in components]
    for dim, index in getattr(data, "indexes", {}).items():
        labels = [str(label).lower() for label in index] if len(index) == len(names) else []
        if sorted(labels) == sorted(names) and (labels != names or data.dims[-ndim - 1 :][0] != dim):
            raise ValueError(
                f"posterior reads data by position, so {dim!r} must come just before the cells, in the "
                f"order {components}; use data.sel and data.transpose"
            )
