"""Move rows of a batch into SIMD lanes and back, one member in each lane."""

from collections.abc import Callable

from .._simd.tracing import Memory, Value, Variable, branches, constant, loop, minimum, transpose, where

Change = Callable[[Value, Value], Value]  # of the values in a column, given its number


def unchanged(column: Value, values: Value) -> Value:
    return values


def restoring(signs: Memory, mean: Value) -> Change:
    return lambda column, values: values * signs[column] + mean


class Rows:
    """One row of `length` numbers for each lane, at these offsets from the first.

    Spare lanes repeat the last row, so a short block needs no code of its own. They are written first,
    and the true last row overwrites them.
    """

    def __init__(self, start: Memory, offsets: list[Value], length: Value) -> None:
        self._start, self._offsets, self._length, self._lanes = start, offsets, length, start.lanes

    @classmethod
    def evenly(cls, start: Memory, stride: Value, count: Value, length: Value) -> "Rows":
        return cls(start, [minimum(count - 1, lane) * stride for lane in range(start.lanes)], length)

    def _visit(self, tile: Callable[[Value], None], single: Callable[[Value, int], None]) -> None:
        length, lanes = self._length, self._lanes
        for narrow in branches(length < lanes):
            if narrow:
                for j in loop(length):
                    for lane in reversed(range(lanes)):
                        single(j, lane)
                continue
            # Long rows are worth one more tile, to keep the others from straddling cache lines.

            lead = where(length > 16 * lanes, -self._start.misalignment() & (lanes - 1), 0)
            whole = (length - lead) & -lanes
            # If those leave cells over, a tile at each end overlaps its neighbour.
            for run in loop(where(whole.equals(length), constant(1), 3)):
                first = where(run.equals(0), lead, (run - 1) * (length - lanes))
                for j in loop(where(run.equals(0), whole, lanes), lanes):
                    tile(first + j)

    def read(self, signal: Memory, place: Callable[[Value], Value], change: Change = unchanged) -> None:
        """Fill `signal` at `place(j)` with column j."""

        def tile(j: Value) -> None:
            for i, column in enumerate(transpose([(self._start + j).load(row) for row in self._offsets])):
                signal[place(j + i)] = change(j + i, column)

        def single(j: Value, lane: int) -> None:
            signal[place(j) + lane] = change(j, self._start[self._offsets[lane] + j])

        self._visit(tile, single)

    def write(
        self, signal: Memory, place: Callable[[Value], Value], poison: Variable, change: Change = unchanged
    ) -> None:
        """Fill column j from `signal` at `place(j)`. `poison` turns NaN if a number is not finite."""

        def tile(j: Value) -> None:
            columns = [change(j + i, signal.load(place(j + i))) for i in range(self._lanes)]
            poison.value += sum((column * 0.0 for column in columns[1:]), columns[0] * 0.0)
            for offset, row in zip(self._offsets[::-1], transpose(columns)[::-1], strict=True):
                self._start[offset + j] = row

        def single(j: Value, lane: int) -> None:
            number = change(j, signal[place(j) + lane])
            poison.value += number * 0.0
            self._start[self._offsets[lane] + j] = number

        self._visit(tile, single)
