"""What a scheme's own code must offer, so that a batch can be driven through it."""

import abc
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fastifd_kernels._nonlinear import clock

from ..._runtime.cache import keep, lookup
from .._laws.problem import Problem
from .._laws.recording import Recorded, record
from .._laws.waves import Waves
from .lanes import into_lanes
from .watch import Watch

ADVICE_WITH_DT, ADVICE = "give a shorter dt, or none", "check the law's signs and source, or use more cells"
_SOURCE_PHASE = 0.25  # radians in a step; Simpson's rule then errs by 1e-6
_TINY = 1e-300

# By name, what members need besides their fields to go on. Each is [member, ...].
Carried = dict[str, np.ndarray]


class Members(NamedTuple):
    """Whole blocks of members, about to be run. Times are those of their clocks."""

    fields: np.ndarray  # [member, component, *cells], in the solver's type
    carried: Carried  # what it lacks begins anew
    each: np.ndarray  # [member]: its entry in an `Each`
    source: Waves  # [lane of any block, wave]
    clocks: np.ndarray  # [block, row, lane]; a block of one member has it in all lanes
    seed: int | None  # of the noise, if there is any
    origin: float  # the time at which the clocks show zero
    start: float  # the time of the fields
    watch: Watch
    gauge_times: np.ndarray


class Run(abc.ABC):
    """Members with their fields, times and noise. They go on from wherever they are."""

    clocks: np.ndarray
    numbers: int  # that it keeps for each member and time
    readings: np.ndarray  # [member, gauges' time, gauge, component or background field]

    @abc.abstractmethod
    def aim_at(self, times: np.ndarray, room: np.ndarray | None = None) -> None:
        """Set the next times, which rise. The states may be written to `room`, if it suits them."""

    @abc.abstractmethod
    def advance(self, steps: float) -> bool:
        """Do the work of about so many steps of one block. True once all times are reached, or one fails."""

    @abc.abstractmethod
    def states(self) -> np.ndarray:
        """[time, member, component and cell]"""

    @abc.abstractmethod
    def pause(self) -> np.ndarray:
        """Finish the step under way, and give the fields at each member's own time."""

    @abc.abstractmethod
    def carried(self) -> Carried:
        """At the last time, or in a pause. The "budget" is that of this run alone."""

    def troubled_cell(self, block: int, lane: int) -> int | None:
        """Where a member failed, if that means anything."""
        return None

    def advice(self, block: int, lane: int) -> str | None:
        """For a member that failed, if the run knows better than its solver."""
        return None


class Solver(NamedTuple):
    """How one call will run its members."""

    start: Callable[[Members], Run]
    dtype: np.dtype  # that it steps in
    advice: str  # for a run that blows up
    per_block: int  # members: one in each lane, or one alone
    is_shared: bool  # whether all threads work on each block
    block_bytes: int
    # The sizes beyond which members have blown up, from their fields and what a source adds.
    ceilings: Callable[[np.ndarray, np.ndarray], np.ndarray | float]
    warning: Callable[[float, str, Waves], str | None]  # from the largest inaccuracy and its member's name


@functools.singledispatch
def recorder_for(scheme: Any) -> Callable[..., Recorded]:
    """What records all that the scheme needs of its law."""
    return record


def solid_of(scheme: Any) -> np.ndarray | None:
    return getattr(scheme, "solid", None)


def problem_of(scheme: Any) -> Problem:
    """Unless it is vetted, a law is recorded anew, as its code or a global that it reads may have changed."""
    if kept := lookup(scheme, "problem"):
        return kept
    ends = getattr(scheme, "ends", None)
    problem = Problem(scheme.law, scheme.grid, ends, recorder_for(scheme), solid_of(scheme))
    return keep(scheme, "problem", problem) if problem.is_vetted else problem


@functools.singledispatch
def solver_for(
    scheme: Any, problem: Problem, dtype: np.dtype, members: int, threads: int, is_noisy: bool
) -> Solver:
    """Plan a run of so many members, from data of this type. Each scheme registers its own."""
    raise NotImplementedError


def limit_by_frequency(clocks: np.ndarray, source: Waves, frequency: np.ndarray) -> None:
    """Keep the steps short enough to follow the source's waves."""
    fastest = np.abs(frequency * (source.amplitude != 0)).max(-1, initial=_TINY)
    clocks[:, clock.LONGEST] = np.minimum(clocks[:, clock.LONGEST], into_lanes(_SOURCE_PHASE / fastest))
