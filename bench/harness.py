"""Check a contender's result, time it, and record what the report needs.

A job is a test with a `contender` parameter. Its first contender is the one that the others are compared
with. Names that start with "fastifd" are our own, those that start with "bare" show a limit, and all
others are peers.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

Run = Callable[[], Any]
Error = Callable[[Any], float]


def is_own(contender: str) -> bool:
    return contender.startswith("fastifd")


def is_peer(contender: str) -> bool:
    return not contender.startswith(("fastifd", "bare"))


def relative_error(result: Any, accurate: Any) -> float:
    """The largest deviation, over the largest value."""
    assert np.shape(result) == np.shape(accurate)
    return float(np.abs(np.asarray(result) - accurate).max() / np.abs(accurate).max())


@dataclass(frozen=True)
class Entry:
    """One contender's way to do a job."""

    run: Run
    error: Error | None  # of what `run` returns; None only where nothing is computed
    tolerance: float = 1e-13
    share: float = 1.0  # of the job that one call does
    note: str = ""  # what differs from the job as stated


@dataclass(frozen=True)
class Measure:
    benchmark: Any
    contender: str

    def size(self, timed: Any, untimed: Any) -> Any:
        """Shrinks a big case under --benchmark-disable."""
        return timed if self.benchmark.enabled else untimed

    def members(self, cells: int) -> int:
        """A batch that is too big for the caches. It is odd, so that no SIMD width divides it."""
        return self.size(2**22, 2**17) // cells | 1

    def record(self, **figures: Any) -> None:
        self.benchmark.extra_info.update(figures)

    def __call__(self, job: str, entry: Entry, work: float, unit: str, *, once: bool = False) -> None:
        """Time `entry` on a job of `work` units. The checked call leaves the compile time out.

        With `once` there is a single call, which is both timed and checked.
        """
        self.benchmark.group = job
        self.record(contender=self.contender, share=entry.share, note=entry.note)
        if once or self.benchmark.disabled:
            self._check(entry, self.benchmark.pedantic(entry.run))
        else:
            self._check(entry, entry.run())
            time.sleep(0.1)  # BLAS threads spin for a while after their work
            self.benchmark(entry.run)
        if self.benchmark.stats:
            self.record(throughput=work * entry.share / self.benchmark.stats.stats.median, unit=f"{unit}/s")

    def _check(self, entry: Entry, result: Any) -> None:
        if entry.error is not None:
            error = entry.error(result)
            assert error <= entry.tolerance, f"off by {error:.1e}, allowed {entry.tolerance:.1e}"
            self.record(error=error)
