"""Fetch memory during a transform, so that memory and the FPU work at the same time."""

from collections.abc import Callable
from typing import NamedTuple

from .._simd.tracing import LANES, Memory, Value, Variable, constant, maximum, minimum, when

_CACHE_LINE = 64  # bytes
_LINES_PER_TICK = LANES


class Ahead(NamedTuple):
    """Rows to fetch, `stride` apart. Each tick moves `pace` numbers along them."""

    start: Memory
    stride: Value
    length: Value
    pace: Value

    @classmethod
    def rows(cls, start: Memory, stride: Value, length: Value, count: int, ticks: Value) -> "Ahead":
        ticks_per_row = maximum(ticks // count, 1)
        pace = (length + ticks_per_row - 1) // ticks_per_row
        return cls(start, stride, length, minimum(pace, _LINES_PER_TICK * _CACHE_LINE // start.itemsize))

    @classmethod
    def in_one_piece(cls, start: Memory, size: Value, ticks: Value) -> "Ahead":
        return cls.rows(start, size, size, 1, ticks)

    @classmethod
    def nothing(cls, anywhere: Memory) -> "Ahead":
        return cls(anywhere, constant(0), constant(1), constant(0))

    def ticker(self) -> Callable[[], None]:
        """Neighbouring lines share one address register, which leaves the others to the butterfly."""
        done, row_end = Variable(constant(0)), Variable(self.length - 1)

        def tick() -> None:
            for line in range(_LINES_PER_TICK):
                (self.start + done.value).prefetch(line * _CACHE_LINE // self.start.itemsize)
            done.value += self.pace
            with when(row_end.value < done.value, likely=False):
                row_end.value += self.stride
                done.value = row_end.value + 1 - self.length

        return tick
