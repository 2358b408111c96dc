"""Fill the rows of a finer periodic grid a bundle of neighbouring cells at a time.

Every fourth cell of a row makes a row of its own, whose modes are sums of four aliases. The weights hold
those sums, so the four rows can go through a transform side by side. That is a quarter as long, and its
result needs no transposing. The lanes of a strip are then [mode, cell], and those of a signal [row, cell].
"""

from .._fft.any_length import transform_any
from .._fft.prefetching import Ahead
from .._simd.complex_values import Complex
from .._simd.tracing import Memory, Value, Variable, branches, join, loop, minimum, multiply_add, transpose
from .lines import Block, ask_for

BUNDLE = 4  # two would gain nothing


def split_modes(plane: Memory, points: Value, out: Memory) -> None:
    """Part a plane into those that fill one strip of bundles each, as out[strip, point, part, mode]."""
    size = 2 * plane.lanes // BUNDLE
    for point in loop(points):
        z = Complex.load(plane, point)
        for strip, parts in enumerate(zip(z.real.split(BUNDLE), z.imag.split(BUNDLE), strict=True)):
            out[(strip * points + point) * size] = join(parts)


def load_split(point: Memory) -> Complex:
    """A point of such a plane, with each mode once for every cell."""
    modes, picks = point.lanes // BUNDLE, [lane // BUNDLE for lane in range(point.lanes)]
    return Complex(point.load(0, modes).shuffle(picks), point.load(modes, modes).shuffle(picks))


class BundledBlock(Block):
    """Its lines take turns, as only a quarter of them fit in the lanes."""

    def _gather(self, spectra: Memory, signal: Memory) -> None:
        rows = self.lanes // BUNDLE  # in each half, and as many modes are in a strip
        for strip in loop(self.lines.positions.shape[0]):
            tile, positions = spectra + strip * self.strip_size, self.lines.positions + strip * (2 * rows)
            ask_for(tile + 2 * rows * self.width, 4 * rows)
            halves = [(Complex.load(tile, row), Complex.load(tile, rows + row)) for row in range(rows)]
            own = [a - b.times_minus_i() for a, b in halves]
            opposite = [(a + b.times_minus_i()).conjugate() for a, b in halves]
            for which, by_row in ((1, opposite), (0, own)):
                real, imag = transpose([z.real for z in by_row]), transpose([z.imag for z in by_row])
                for mode in range(rows):
                    Complex(real[mode], imag[mode]).store(signal, positions[2 * mode + which])

    def _write_bundles(self, signal: Memory, starts: list[Memory], mean: Value, poison: Variable) -> None:
        width, points, half = self.width, self.lines.transform.points, BUNDLE // 2

        def checked(j: Value | int) -> Value:
            values = signal.load(j * width, width) + mean
            low, high = values.split(2)
            poison.value += multiply_add(low, 0.0, high * 0.0)
            return values

        def store(cell: Value | int, values: Value) -> None:
            # Backward, so that the true last row overwrites the spare ones.
            for start, bundle in zip(starts[::-1], values.split(len(starts))[::-1], strict=True):
                start[cell] = bundle

        # NumPy's arrays tend to start half a bundle off, where every other store would span two cache lines.
        straddling = [i + half if i % BUNDLE < half else width + i - half for i in range(width)]
        for is_off in branches((starts[0].misalignment() & (BUNDLE - 1)).equals(half)):
            if not is_off:
                for j in loop(points):
                    store(j * BUNDLE, checked(j))
                continue
            last = Variable(checked(0))
            store(0, last.value)
            for j in loop(points - 1):
                values = checked(j + 1)
                store(j * BUNDLE + half, last.value.shuffle(straddling, values))
                last.value = values
            store((points - 1) * BUNDLE, last.value)

    def synthesise(self, mean: Value, signal: Memory, work: Memory, poison: Variable) -> None:
        together, transform = self.width // BUNDLE, self.lines.transform
        for done in loop(minimum(self.lines.total - self.first, self.width), together):
            self._gather(self.spectra + done * self.width, signal)
            rows = self.rows + done
            starts = [self.field + rows[i] * self.cells for i in range(together)]
            stride = (rows[1] - rows[0]) * self.cells
            ahead = Ahead.rows(
                starts[0] + together * stride, stride, self.cells, together, transform.butterflies
            )
            transform_any(signal, transform, work, True, ahead=ahead)
            self._write_bundles(signal, starts, mean, poison)
