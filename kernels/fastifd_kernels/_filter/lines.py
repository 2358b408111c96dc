"""Between a real field and the spectra of its lines, which are kept as [strip, line].

A block of lines goes through the FFT side by side, half of them as real parts and half as imaginary
ones. The spectra are then transposed, so that the lanes hold a strip of neighbouring modes.
"""

from collections.abc import Iterator

from .._fft.any_length import transform_any
from .._fft.prefetching import Ahead
from .._simd.tracing import Memory, Value, Variable, branches, loop, minimum, transpose, where
from .lanes import Rows, restoring
from .plane_plan import Lines

_STRIPS_AHEAD, _CELLS_AHEAD = 3, 12  # how early memory is asked for
_CACHED_CELLS = 2**19


def ask_for(memory: Memory, vectors: int) -> None:
    for offset in range(0, vectors * memory.lanes, 64 // memory.itemsize):
        memory.prefetch(offset)


def _pairs(
    points: list[Memory], part: int, others: list[Memory], other_part: int
) -> list[tuple[Value, Value]]:
    return [(one.load(part), other.load(other_part)) for one, other in zip(points, others, strict=True)]


def _store_transposed(square: list[Value], points: list[Memory], part: int) -> None:
    for point, vector in zip(points, transpose(square), strict=True):
        point[part] = vector


class Block:
    """A block of lines of one channel's field, with their part of area[channel, strip, line]."""

    def __init__(
        self, field: Memory, lines: Lines, area: Memory, channel: Value, number: Value, phase: Value | int = 0
    ) -> None:
        self.field, self.lines, self.lanes, self.width = field, lines, field.lanes, 2 * field.lanes
        self.cells, self.by_rows = lines.places.shape[0], lines.are_columns.equals(0)
        first = number * self.width  # the last block of columns overlaps the one before
        self.first = where(self.by_rows, first, minimum(first, lines.total - self.width))
        self.rows = lines.rows + (phase * lines.rows.shape[1] + self.first)
        self.signs, self.strip_size = lines.signs + channel * self.cells, area.shape[2] * self.width
        self.spectra = area + (channel * area.shape[1] * self.strip_size + self.first * self.width)

    def _place(self, cell: Value) -> Value:
        return self.lines.places[cell] * self.width

    def _halves(self, signal: Memory) -> Iterator[tuple[Memory, Rows]]:
        """The imaginary parts of the signal with their rows, and then the real ones."""
        for half in loop(2):
            first = (1 - half) * self.lanes  # so the true last row is written last
            rows = self.rows + first
            offsets = [(rows[lane] - rows[0]) * self.cells for lane in range(self.lanes)]
            yield signal + first, Rows(self.field + rows[0] * self.cells, offsets, self.cells)

    def _down_columns(self, count: Value, first: Value) -> Iterator[tuple[Value, Memory]]:
        for j in loop(count):
            start = self.field + (j * self.lines.total + first)
            ask_for(start + _CELLS_AHEAD * self.lines.total, 3)
            yield j, start

    def _read(self, signal: Memory, mean: Value) -> None:
        width, cells, lines = self.width, self.cells, self.lines
        for by_rows in branches(self.by_rows):
            if by_rows:
                for part, rows in self._halves(signal):
                    for has_walls in branches(lines.has_walls.equals(1)):
                        if has_walls:
                            rows.read(part, self._place, lambda j, values: (values - mean) * self.signs[j])
                        else:
                            rows.read(part, lambda j: j * width, lambda _, values: values - mean)
                continue
            for j, start in self._down_columns(lines.stored, self.first):
                signal[j * width] = start.load(0, width) - mean
            for j, start in self._down_columns(cells - lines.stored, lines.total - self.first - width):
                image = start.load(0, width).shuffle(reversed(range(width)))
                signal[(cells - 1 - j) * width] = (image - mean) * self.signs[cells - 1]

    def _write(self, signal: Memory, mean: Value, poison: Variable) -> None:
        for by_rows in branches(self.by_rows):
            if by_rows:
                for part, rows in self._halves(signal):
                    for has_walls in branches(self.lines.has_walls.equals(1)):
                        if has_walls:
                            rows.write(part, self._place, poison, restoring(self.signs, mean))
                        else:
                            rows.write(
                                part, lambda j: j * self.width, poison, lambda _, values: values + mean
                            )
                continue
            for j, start in self._down_columns(self.lines.stored, self.first):
                start[0] = values = signal.load(j * self.width, self.width) + mean
                low, high = (values * 0.0).split(2)
                poison.value += low + high

    def _needed_soon(self, blocks_on: int) -> Ahead:
        """The rows of this block or of a later one. Columns touch all of a field, so they fetch the next."""
        cells, total, rows = self.lines.stored, self.lines.total, self.rows
        step = where(self.by_rows, rows[1] - rows[0], 1)
        start = rows[0] + where(self.by_rows, step * (blocks_on * self.width), total)
        is_useful = self.by_rows | (cells * total < _CACHED_CELLS)
        length, ticks = where(is_useful, cells, 0), self.lines.transform.butterflies
        return Ahead.rows(
            self.field + start * cells, where(is_useful, step * cells, 0), length, self.width, ticks
        )

    def _tiles(self, signal: Memory) -> Iterator[tuple[list[Memory], ...]]:
        """For each strip, the points of each half's lines, of its modes, and of the opposite modes."""
        lanes, width = self.lanes, self.width
        for strip in loop(self.lines.positions.shape[0]):
            tile, positions = self.spectra + strip * self.strip_size, self.lines.positions + strip * width
            ask_for(tile + _STRIPS_AHEAD * self.strip_size, 2 * width)
            by_line = [tile + line * width for line in range(width)]
            by_mode = [signal + positions[i] * width for i in range(width)]
            yield by_line[:lanes], by_line[lanes:], by_mode[::2], by_mode[1::2]

    def analyse(self, mean: Value, signal: Memory, work: Memory) -> None:
        """Store twice the spectra. With Z those of a + ib, 2A = Z_k + conj Z_−k and 2iB = Z_k − conj Z_−k."""
        self._read(signal, mean)
        transform_any(signal, self.lines.transform, work, False, ahead=self._needed_soon(1))
        real, imag = 0, self.lanes
        for a, b, own, opposite in self._tiles(signal):
            pairs = _pairs(own, real, opposite, real)
            _store_transposed([z + w for z, w in pairs], a, real)
            _store_transposed([w - z for z, w in pairs], b, imag)
            pairs = _pairs(own, imag, opposite, imag)
            _store_transposed([z + w for z, w in pairs], b, real)
            _store_transposed([z - w for z, w in pairs], a, imag)

    def synthesise(self, mean: Value, signal: Memory, work: Memory, poison: Variable) -> None:
        """Z_k = A + iB, and Z_−k = conj A + i conj B. `poison` turns NaN if a number is not finite."""
        real, imag = 0, self.lanes
        for a, b, own, opposite in self._tiles(signal):
            pairs = _pairs(a, real, b, imag)
            _store_transposed([x + y for x, y in pairs], opposite, real)
            _store_transposed([x - y for x, y in pairs], own, real)
            pairs = _pairs(a, imag, b, real)
            _store_transposed([y - x for x, y in pairs], opposite, imag)
            _store_transposed([x + y for x, y in pairs], own, imag)
        transform_any(signal, self.lines.transform, work, True, ahead=self._needed_soon(0))
        self._write(signal, mean, poison)
