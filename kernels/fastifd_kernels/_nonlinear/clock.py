"""Each lane keeps its own time and step, so that a member's result never depends on its neighbours.

A clock is an array [row, lane]. It holds all that a run needs to pause and resume.
"""

import numpy as np

from .._simd.compiling import kernel
from .._simd.tracing import FLOAT64, LANES, Memory, Value, constant, maximum, where

TIME = 0
STOP = 1  # where the planned steps end
STEP = 2
LEFT = 3  # planned steps; zero asks for a new plan
TAKEN = 4
WANTED = 5  # the longest step that the scheme allows
LONGEST = 6  # the longest step that the source allows
PUSH = 7  # a bound on the source's size
CEILING = 8  # a field larger than this has blown up
FAULT = 9
DOUBT = 10  # the worst sign so far that the result is inaccurate; each scheme has its own measure
TAIL = 11  # the energy in the shortest waves
DRAW = 12  # which member of an ensemble this is
WRITTEN = 13  # how many of the times are done, in lane 0
ROWS = 14

BLOWN_UP, STALLED = 1.0, 2.0
MOST_STEPS = 1e12  # to one time; days of work, and the clock's round-off nears a step
_SLACK = 1 - 1e-13  # a span that is a whole number of steps but for round-off gets no extra one


@kernel
def next_step(clock: np.ndarray, times: np.ndarray, dt: float, state: np.ndarray, out: np.ndarray) -> bool:
    """Plan equal steps that land on the next time, and copy `state` to out[time] when all lanes are there.

    False once every time is written or a lane has failed. A `dt` of zero leaves the step to the scheme.
    """
    for index in range(int(clock[WRITTEN, 0]), len(times)):
        stop, is_busy = times[index], False
        for lane in range(LANES):
            if clock[LEFT, lane] == 0 and clock[TIME, lane] < stop and not clock[FAULT, lane]:
                longest = dt if dt else min(clock[WANTED, lane], clock[LONGEST, lane])
                steps = np.ceil((stop * _SLACK - clock[TIME, lane]) / longest)
                if not steps <= MOST_STEPS:
                    clock[FAULT, lane] = STALLED
                clock[STOP, lane], clock[LEFT, lane] = stop, max(steps, 1.0)
                clock[STEP, lane] = (stop - clock[TIME, lane]) / clock[LEFT, lane]
            if clock[FAULT, lane]:
                return False
            is_busy |= clock[LEFT, lane] > 0
        if is_busy:
            return True
        for i in range(out.shape[1]):
            out[index, i] = state[i]
        clock[WRITTEN, 0] = index + 1
    return False


def filled(number: float, lanes: int = LANES) -> Value:
    return constant(number, FLOAT64, lanes)


def any_lane(condition: Value) -> Value:
    return where(condition, filled(1.0, condition.lanes), 0.0).reduce(maximum) > 0.0


class Clock:
    """A clock in traced code. `clock[row]` is a vector."""

    def __init__(self, rows: Memory) -> None:
        self._rows = rows

    def __getitem__(self, row: int) -> Value:
        return self._rows.load(row * LANES)

    def __setitem__(self, row: int, value: Value) -> None:
        self._rows[row * LANES] = value

    def update(self, row: int, condition: Value, value: Value | float) -> None:
        self[row] = where(condition, value if isinstance(value, Value) else filled(value), self[row])

    def is_running(self) -> Value:
        return self[LEFT] > 0.0

    def tick(self, moved: Value) -> None:
        """Count a step in the lanes that took one. The last lands on its time exactly."""
        self.update(LEFT, moved, self[LEFT] - 1.0)
        self.update(TAKEN, moved, self[TAKEN] + 1.0)
        self.update(TIME, moved, self[STOP] - self[LEFT] * self[STEP])

    def check_size(self, size: Value) -> None:
        """Mark the lanes whose field is too large, or NaN."""
        self[FAULT] = where(size < self[CEILING], self[FAULT], BLOWN_UP)
