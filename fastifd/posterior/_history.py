"""Read a user's snapshots: their times, their gaps, and which of them say nothing new."""

from typing import Any, NamedTuple

import numpy as np

from fastifd_kernels._filter.finite import row_moments

from .._inputs import checks
from .._inputs.arrays import Batch, check_shape, is_finite, nan_for_masks, output
from .._inputs.markers import warn_of_markers
from .._linear.covariance.assumptions import Assumptions
from .._runtime.threads import run_ranges


class Group(NamedTuple):
    """Members with the same gaps. A channel is one component of one snapshot."""

    members: np.ndarray | slice  # their places in the flattened batch
    first: int  # how many members the earlier groups have
    channels: np.ndarray  # the numbers of those that hold any news
    missing: np.ndarray  # [channel, cell]
    values: np.ndarray  # [member, channel, cell], less the prior's mean
    moments: np.ndarray  # [member, channel, 2]: the sum of `values`, and of the squares as they came


class History:
    def __init__(self, data: Any, times: Any, assumed: Assumptions, copy: bool, threads: int) -> None:
        self.times, axis = checks.times(0.0 if times is None else times, "times")
        self._size, grid = assumed.size, assumed.grid
        array = nan_for_masks(data, "data")
        check_shape(array.shape, (self._size, *grid.shape), "data")
        state = (*axis, self._size, *grid.shape)
        if array.shape[-len(state) :] != state:
            raise ValueError(
                f"data must have shape (..., {', '.join(map(str, state))}), with one snapshot for each of "
                f"the {len(self.times)} times, got {array.shape}"
            )
        warn_of_markers(array, "data")
        batch = Batch(array, len(state), "data")
        self.leading, self.dtype, self.members = batch.leading, batch.dtype, batch.members
        means = assumed.mean_at(self.times)
        values, moments = _read(
            batch, len(self.times) * self._size, grid.size, copy or means is not None, threads
        )
        if is_finite(moments):
            patterns = [(slice(None), np.zeros(values.shape[1:], bool))]
        else:
            _refuse_infinity(values, array.shape)
            patterns = _patterns(values)
            moments[..., 1] = [np.nansum(np.square(member, dtype=float), axis=1) for member in values]
        if means is not None:
            values -= means.reshape(-1, 1)
            moments[..., 0] -= grid.size * means.ravel()
        self.groups, first = [], 0
        for members, missing in patterns:
            group = Group(members, first, np.arange(len(missing)), missing, values[members], moments[members])
            self.groups.append(self._pruned(group, assumed.noise is None))
            first += len(group.values)

    def _pruned(self, group: Group, is_exact: bool) -> Group:
        """Without the channels that say nothing. Values with gaps come back as a copy, to be filled."""
        keep = ~group.missing.all(axis=1)
        if is_exact:
            keep &= ~self._repeats(group.values)
        if keep.all() and not group.missing.any():
            return group
        return group._replace(
            channels=group.channels[keep],
            missing=group.missing[keep],
            values=group.values.compress(keep, axis=1),
            moments=group.moments[:, keep],
        )

    def _repeats(self, values: np.ndarray) -> np.ndarray:
        """Which channels equal an earlier one at the same time."""
        repeats, size = np.zeros(values.shape[1], bool), self._size
        for later, earlier in zip(*np.nonzero(np.tril(self.times[:, None] == self.times, -1)), strict=True):
            for c in range(size):
                one, other = values[:, later * size + c], values[:, earlier * size + c]
                repeats[later * size + c] |= np.array_equal(one, other, equal_nan=True)
        return repeats


def _read(batch: Batch, channels: int, cells: int, copy: bool, threads: int) -> tuple[np.ndarray, np.ndarray]:
    """values[member, channel, cell] and their moments, in one pass."""
    shape, copy = (batch.members, channels, cells), copy or not batch.is_clean
    values = output(None, shape, batch.dtype) if copy else batch.block(0, batch.members).reshape(shape)
    moments = np.empty((*shape[:2], 2))

    def task(start: int, stop: int) -> None:
        rows = batch.block(start, stop).reshape(-1, cells)
        row_moments(rows, moments[start:stop].reshape(-1, 2))
        if copy:
            values[start:stop] = rows.reshape(stop - start, *shape[1:])

    run_ranges(task, batch.members, 2**18 // max(1, channels * cells), threads)
    return values, moments


def _refuse_infinity(values: np.ndarray, shape: tuple[int, ...]) -> None:
    for member, some in enumerate(values):
        if np.isinf(some).any():
            flat = member * some.size + int(np.argmax(np.isinf(some)))
            index = tuple(map(int, np.unravel_index(flat, shape)))
            raise ValueError(f"data holds infinity at index {index}; mark a missing value with NaN")


def _patterns(values: np.ndarray) -> list[tuple[Any, np.ndarray]]:
    """Each pattern of gaps, after the members that have it."""
    found: dict[bytes, list[int]] = {}
    for member, some in enumerate(values):
        found.setdefault(np.packbits(np.isnan(some)).tobytes(), []).append(member)
    if len(found) == 1:
        return [(slice(None), np.isnan(values[0]))]
    return [(np.array(members), np.isnan(values[members[0]])) for members in found.values()]
