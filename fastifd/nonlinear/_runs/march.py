"""Drive a scheme's kernel over a batch: in tasks, in slabs of times, and in calls short enough for Ctrl-C."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastifd_kernels._nonlinear import clock
from fastifd_kernels._simd.tracing import LANES

from ..._inputs.arrays import Batch
from ..._runtime.progress import Progress, reporter
from ..._runtime.threads import run_ranges
from ...grid import Grid
from .._laws.polynomial import ConservationLaw
from .._laws.waves import Waves
from .lanes import into_lanes

_CELL_STEPS_PER_CALL = 2**17  # of a block; at most a few tenths of a second
_NUMBERS_PER_TASK, _NUMBERS_PER_SLAB = 2**15, 2**18
_TASKS_PER_THREAD = 2  # more would balance better, but each spends 0.2 ms in Python
_GROWTH = 100.0  # no sound run exceeds by this much what its data, source and instability can explain
_LARGEST, _TINY = 1e100, 1e-300
_SOURCE_PHASE = 0.25  # radians in a step; Simpson's rule then errs by 1e-6


class BlowUpError(FloatingPointError, ValueError):
    """A run grew without bound, or its steps shrank to nothing."""


class Ensemble(NamedTuple):
    members: int
    seed: int  # as the kernels take it


class Members(NamedTuple):
    """Whole blocks of members, about to be run."""

    fields: np.ndarray  # [member, cell], in float64
    source: Waves  # [member, wave]
    clocks: np.ndarray  # [block, row, lane]
    seed: int | None  # of the noise, if there is any


class Integrator(NamedTuple):
    """A kernel, and its arguments after (clocks, times, dt, out, budget)."""

    kernel: Callable[..., bool]
    arguments: tuple[object, ...]
    numbers: int  # that it writes for each member and time
    to_cells: Callable[[np.ndarray, np.ndarray], np.ndarray]  # (out, times) to [time, member, cell]


def limit_by_frequency(clocks: np.ndarray, source: Waves, frequency: np.ndarray) -> None:
    """Keep the steps short enough to follow the source's waves."""
    fastest = np.abs(frequency * (source.amplitude != 0)).max(-1, initial=_TINY)
    clocks[:, clock.LONGEST] = np.minimum(clocks[:, clock.LONGEST], into_lanes(_SOURCE_PHASE / fastest))


def _saturation(law: ConservationLaw, grid: Grid) -> float:
    """The size at which a field crosses the box as fast as its most unstable mode grows."""
    growth = law._rates(2 * np.pi / grid.length * np.arange(grid.size // 2 + 1)).real.max()
    if growth <= 0:
        return 0.0
    terms = [(power, abs(factor)) for power, factor in enumerate(law.flux) if power > 1 and factor]
    return max(
        ((growth * grid.length / factor) ** (1 / (power - 1)) for power, factor in terms), default=np.inf
    )


@dataclass
class March:
    """One call of `forecast` or `sample`."""

    law: ConservationLaw
    grid: Grid
    dt: float | None
    prepare: Callable[[Members], Integrator]
    batch: Batch  # for an ensemble, its first axis runs over the draws
    source: Waves
    times: np.ndarray
    ensemble: Ensemble | None

    def __post_init__(self) -> None:
        self._order = np.argsort(self.times, kind="stable")
        self._saturation = _saturation(self.law, self.grid)
        self._cancelled = threading.Event()
        self._doubts = [(0.0, 0)]

    def fill(self, result: np.ndarray, threads: int, progress: Progress) -> tuple[float, str]:
        """Fill result[time, member, cell]. Return the largest doubt, and the member that has it."""
        total, waves = self.batch.members, self.source.mode.shape[-1]
        if not total or not len(self.times):
            return 0.0, ""
        share = -(-total // (_TASKS_PER_THREAD * threads)) if threads > 1 else total
        blocks = -(-min(share, max(1, _NUMBERS_PER_TASK // (self.grid.size + waves))) // LANES)

        lock = threading.Lock()

        def count(members: int) -> None:
            if members:
                with lock:
                    report(members)

        def task(start: int, stop: int) -> None:
            try:
                self._run(start, stop, result, count)
            except BaseException:
                self._cancelled.set()
                raise

        with reporter(progress, total, "members") as report:
            try:
                run_ranges(task, total, blocks * LANES, threads)
            finally:
                self._cancelled.set()
        doubt, member = max(self._doubts)
        return doubt, self._name(member)

    def _name(self, member: int) -> str:
        index = tuple(map(int, np.unravel_index(member, self.batch.leading or (1,))))
        return f"member {index if index[1:] else index[0]}"

    def _members(self, start: int, stop: int) -> tuple[Members, np.ndarray]:
        """Those members in blocks, and the index in the batch of each lane's."""
        fields = self.batch.block(start, stop)[:, 0]
        # A block takes as many steps as its fastest member, so like ones go together.
        order = np.argsort(np.abs(self.law._speed(fields)).max(-1), kind="stable")
        order = np.append(order, order[-1:].repeat(-len(order) % LANES))  # spare lanes repeat the last
        fields, picks = fields[order].astype(np.float64, copy=False), start + order
        source = self.source._of_members(self.batch.leading, picks)
        push = np.abs(source.amplitude).sum(-1)
        rows = np.zeros((len(picks), clock.ROWS))
        explained = np.minimum(np.abs(fields).max(-1) + push * self.times.max() + self._saturation, _LARGEST)
        rows[:, clock.CEILING] = np.clip(_GROWTH * explained, _TINY, _LARGEST)
        rows[:, clock.PUSH], rows[:, clock.LONGEST] = push, np.inf
        draws, seed = self.ensemble or (1, None)
        rows[:, clock.DRAW] = picks // (self.batch.members // draws)
        return Members(fields, source, into_lanes(rows), seed), picks

    def _run(self, start: int, stop: int, result: np.ndarray, count: Callable[[int], None]) -> None:
        members, picks = self._members(start, stop)
        clocks, size, counted = members.clocks, stop - start, 0
        kernel, arguments, numbers, to_cells = self.prepare(members)
        budget = max(1, _CELL_STEPS_PER_CALL // (self.grid.size + self.source.mode.shape[-1]))
        span, end = max(1, _NUMBERS_PER_SLAB // (len(members.fields) * numbers)), max(self.times.max(), _TINY)
        for first in range(0, len(self.times), span):
            slab = self._order[first : first + span]
            times, is_done = self.times[slab], False
            out = np.empty((len(clocks), len(slab), numbers * LANES))
            clocks[:, clock.WRITTEN] = 0
            while not is_done:
                if self._cancelled.is_set():
                    return
                is_done = kernel(clocks, times, self.dt or 0.0, out, budget, *arguments)
                self._check(clocks, picks)
                reached = max(counted, int(size * clocks[:, clock.TIME].mean() / end))
                count(reached - counted)
                counted = reached
            cells = to_cells(out, times)[:, :size]
            cells[times == 0] = members.fields[:size]
            if result.itemsize < cells.itemsize and np.abs(cells).max() > np.finfo(result.dtype).max:
                self.batch.explain_failure()
            result[slab[:, None], picks[:size]] = cells
        count(size - counted)
        doubts = clocks[:, clock.DOUBT].reshape(-1)[:size]
        self._doubts.append((float(doubts.max()), int(picks[doubts.argmax()])))

    def _check(self, clocks: np.ndarray, picks: np.ndarray) -> None:
        if not clocks[:, clock.FAULT].any():
            return
        block, lane = np.argwhere(clocks[:, clock.FAULT])[0]
        rows, name = clocks[block, :, lane], self._name(picks[block * LANES + lane])
        if rows[clock.FAULT] == clock.STALLED:
            raise BlowUpError(
                f"{name} stalled at t = {rows[clock.TIME]:.6g}: it would take more than {clock.MOST_STEPS:g} "
                f"steps to reach t = {rows[clock.STOP]:.6g}; check the units of the data, the times and dt"
            )
        advice = "give a shorter dt, or none" if self.dt else "check the signs of the law, or use more cells"
        raise BlowUpError(f"{name} blew up at t = {rows[clock.TIME]:.6g}; {advice}")
