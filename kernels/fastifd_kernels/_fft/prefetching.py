"""Fetch memory during a transform, so that memory and the FPU work at the same time."""

from collections.abc import Callable
from typing import NamedTuple

from .._simd.tracing import (
    CACHE_LINE,
    LANES,
    Memory,
    Value,
    Variable,
    choose,
    constant,
    loop,
    maximum,
    minimum,
    when,
    where,
)

_LINES_PER_TICK = LANES
_LEAD_BYTES = 2**14


class Ahead(NamedTuple):
    """Rows to fetch, `stride` apart. Each tick moves `pace` numbers along them."""

    start: Memory
    stride: Value
    length: Value
    pace: Value

    @classmethod
    def rows(cls, start: Memory, stride: Value, length: Value, count: Value | int, ticks: Value) -> "Ahead":
        ticks_per_row = maximum(ticks // count, 1)
        pace = (length + ticks_per_row - 1) // ticks_per_row
        return cls(start, stride, length, minimum(pace, _LINES_PER_TICK * CACHE_LINE // start.itemsize))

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
                (self.start + done.value).prefetch(line * CACHE_LINE // self.start.itemsize)
            done.value += self.pace
            with when(row_end.value < done.value, likely=False):
                row_end.value += self.stride
                done.value = row_end.value + 1 - self.length

        return tick


def batch_ticker(
    rows: Memory, block: Memory, channel: Value, stride: Value, length: Value, ticks: Value
) -> Callable[[], None]:
    """Fetch the `rows` that are needed next, one for each lane, in a batch of [member, channel, cell].

    A short row's transform is over before memory answers. Then this channel fetches its share of a block
    well after the present `block`, in one piece, and what the ticks would not reach at once.
    """
    block_size, share = stride * block.lanes, length * block.lanes
    lead = constant(_LEAD_BYTES // block.itemsize) // block_size * block_size
    is_short = lead > 0
    tick = Ahead.rows(
        choose(is_short, block + (lead + channel * share), rows),
        where(is_short, share, stride),
        where(is_short, share, length),
        where(is_short, constant(1), block.lanes),
        ticks,
    ).ticker()
    reach = _LINES_PER_TICK * CACHE_LINE // block.itemsize
    for _ in loop(where(is_short, share - ticks * reach, 0), reach):
        tick()
    return tick
