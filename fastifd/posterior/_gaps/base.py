"""What the ways of filling gaps share."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from ..._runtime.progress import Progress, reporter
from ..._runtime.threads import run_tasks


class NotConverged(ValueError):
    """The iteration for the gaps failed."""


class Workers(NamedTuple):
    """How many threads a call may use, and whether they show a progress bar."""

    threads: int
    progress: Progress

    def in_order(self, task: Callable[[int], np.ndarray], count: int, doing: str) -> Iterator[np.ndarray]:
        """task(0), task(1) and so on, computed a few at a time."""
        results: dict[int, np.ndarray] = {}

        def keep(first: int, index: int) -> None:
            results[first + index] = task(first + index)

        with reporter(self.progress, count, "blocks", doing) as report:
            for first in range(0, count, self.threads):
                wave = range(first, min(count, first + self.threads))
                run_tasks(functools.partial(keep, first), len(wave), self.threads)
                yield from (results.pop(index) for index in wave)
                report(len(wave))


class Directions(NamedTuple):
    """Fields [direction, channel, cell] whose outer products, times `weight`, add to the gaps' covariance."""

    blocks: int
    block: Callable[[int], np.ndarray]
    weight: float = 1.0


class Spread(NamedTuple):
    """The covariance of the gaps: that of `directions`, plus root root† per mode if there is a root."""

    directions: list[Directions]
    root: np.ndarray | None = None


class Gaps(Protocol):
    def fill(self, values: np.ndarray, workers: Workers) -> None:
        """Put the expected values into the gaps of values[member, channel, cell]."""

    def spread(self, tolerance: float, workers: Workers) -> Spread:
        """`tolerance` is the relative error that a standard deviation may have, if it is estimated."""

    def log_volume(self, workers: Workers) -> float:
        """What integrating over the gaps adds to the log density of the filled data."""


def from_rows(rows: np.ndarray, places: np.ndarray, state: tuple[int, int]) -> np.ndarray:
    """Fields that hold rows[field] at the flat `places`, and are zero elsewhere."""
    fields = np.zeros((len(rows), state[0] * state[1]))
    for field, row in zip(fields, rows, strict=True):
        field[places] = row
    return fields.reshape(len(rows), *state)


def block_rows(state: tuple[int, int], copies: int) -> int:
    """How many fields go through together: whole SIMD vectors, in a block of a few MiB."""
    return 8 * max(1, min(2**16 // (state[0] * state[1] * copies), 64))
