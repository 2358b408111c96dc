"""Forecasts on a grid with open edges. They are posterior means, with all that lies outside as a gap."""

import numpy as np

from .._inputs.arrays import Batch
from .._linear.covariance.assumptions import Assumptions
from ..grid import Grid
from ..posterior import Posterior

_BLOCK_NUMBERS = 2**23  # in the padded results of a block of members


class OpenFilter:
    def __init__(self, assumed: Assumptions, times: np.ndarray, onto: Grid) -> None:
        self._assumed, self._times, self._onto = assumed, times, onto
        padded = assumed.closed(np.zeros(1), times).grid.size * (onto.size // assumed.grid.size)
        self._step = max(1, _BLOCK_NUMBERS // (max(1, len(times)) * assumed.size * padded))

    def shortcut(self, batch: Batch, shape: tuple[int, ...]) -> None:
        return None

    def apply(self, batch: Batch, result: np.ndarray, threads: int) -> None:
        batch.require_finite()
        out = np.asarray(result).reshape(
            len(self._times), batch.members, self._assumed.size, *self._onto.shape
        )
        for start in range(0, batch.members, self._step):
            block, check_at = batch.block(start, start + self._step), None if start else self._times
            posterior = Posterior(self._assumed, block, threads=threads, check_at=check_at)
            out[:, start : start + self._step] = posterior.mean(self._times, self._onto)
