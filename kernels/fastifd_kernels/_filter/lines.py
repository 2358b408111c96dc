"""Between a real field and the spectra of its lines, which are kept as [strip, line].

A block of lines goes through the FFT side by side, half of them as real parts and half as imaginary
ones. The spectra are then turned, so that the lanes hold a strip of neighbouring modes.
"""

from collections.abc import Callable, Iterator

from .._fft.any_length import Ahead, transform_any
from .._simd.tracing import Memory, Value, Variable, branches, loop, minimum, transpose, when, where
from .lanes import Rows, restoring
from .plane_plan import Lines

_STRIPS_AHEAD, _CELLS_AHEAD = 3, 12  # how early memory is asked for
_CACHED_CELLS = 2**19


def _in_both_parts(
    signal: Memory, field: Memory, rows: Memory, cells: Value
) -> Iterator[tuple[Memory, Rows]]:
    """The imaginary parts of the signal with their rows, and then the real ones."""
    lanes = signal.lanes
    for half in loop(2):
        first = (1 - half) * lanes  # so the true last row is written last
        offsets = [(rows[first + lane] - rows[first]) * cells for lane in range(lanes)]
        yield signal + first, Rows(field + rows[first] * cells, offsets, cells)


def _ask_for(memory: Memory, vectors: int) -> None:
    for offset in range(0, vectors * memory.lanes, 64 // memory.itemsize):
        memory.prefetch(offset)


def _read_rows(signal: Memory, lines: Lines, field: Memory, first: Value, signs: Memory, mean: Value) -> None:
    for part, rows in _in_both_parts(signal, field, lines.rows + first, lines.stored):
        rows.read(part, _placing(lines, signal), lambda j, values: (values - mean) * signs[j])


def _placing(lines: Lines, signal: Memory) -> Callable[[Value], Value]:
    return lambda j: lines.places[j] * (2 * signal.lanes)


def _read_columns(
    signal: Memory, lines: Lines, field: Memory, first: Value, signs: Memory, mean: Value
) -> None:
    width, cells = 2 * signal.lanes, lines.places.shape[0]
    for j in loop(lines.stored):
        start = field + j * lines.total + first
        _ask_for(start + _CELLS_AHEAD * lines.total, 3)
        signal[j * width] = start.load(0, width) - mean
    for j in loop(cells - lines.stored):
        start = field + ((j + 1) * lines.total - first - width)
        _ask_for(start + _CELLS_AHEAD * lines.total, 3)
        image = start.load(0, width).shuffle(reversed(range(width)))
        signal[(cells - 1 - j) * width] = (image - mean) * signs[cells - 1]


def _first_line(lines: Lines, block: Value, lanes: int) -> Value:
    """The last block of columns overlaps the one before."""
    first = block * (2 * lanes)
    return where(lines.are_columns.equals(1), minimum(first, lines.total - 2 * lanes), first)


def _needed_soon(field: Memory, lines: Lines, rows: Memory, blocks_on: int) -> Ahead:
    """The rows of this block or of a later one. Columns touch all of a field, so they fetch the next."""
    cells, width, by_rows = lines.stored, 2 * field.lanes, lines.are_columns.equals(0)
    step = where(by_rows, rows[1] - rows[0], 1)
    start = rows[0] + where(by_rows, step * (blocks_on * width), lines.total)
    is_useful = by_rows | (cells * lines.total < _CACHED_CELLS)
    return Ahead(field + start * cells, step * cells, where(is_useful, cells, 0))


def _tiles(spectra: Memory, lines: Lines, first: Value, strip_size: Value) -> Iterator[tuple[Memory, Memory]]:
    """For each strip, the block's part of the spectra, and the positions of its modes."""
    lanes = spectra.lanes
    for strip in loop(lines.positions.shape[0]):
        tile = spectra + strip * strip_size + first * (2 * lanes)
        _ask_for(tile + _STRIPS_AHEAD * strip_size, 4 * lanes)
        yield tile, lines.positions + strip * (2 * lanes)


def analyse_block(
    field: Memory,
    lines: Lines,
    channel: Value,
    mean: Value,
    block: Value,
    spectra: Memory,
    strip_size: Value,
    signal: Memory,
    work: Memory,
) -> None:
    """Store twice the spectra of a block of lines. With Z those of a + ib, they are Z_k ± conj Z_−k."""
    lanes, cells = signal.lanes, lines.places.shape[0]
    first, signs = _first_line(lines, block, lanes), lines.signs + channel * cells
    for by_columns in branches(lines.are_columns.equals(1)):
        (_read_columns if by_columns else _read_rows)(signal, lines, field, first, signs, mean)
    transform_any(
        signal, lines.transform, work, False, ahead=_needed_soon(field, lines, lines.rows + first, 1)
    )

    real, imag, second = 0, lanes, 2 * lanes * lanes
    for tile, positions in _tiles(spectra, lines, first, strip_size):
        own, opposite = (
            [signal + positions[2 * i + side] * (2 * lanes) for i in range(lanes)] for side in (0, 1)
        )
        for part in (real, imag):
            pairs = [(z.load(part), w.load(part)) for z, w in zip(own, opposite, strict=True)]
            sums = [z + w for z, w in pairs]
            differences = [w - z if part == real else z - w for z, w in pairs]
            targets = (real, second + imag) if part == real else (second + real, imag)
            for target, modes in zip(targets, (sums, differences), strict=True):
                for line, vector in enumerate(transpose(modes)):
                    tile[target + line * 2 * lanes] = vector


def synthesise_block(
    field: Memory,
    lines: Lines,
    channel: Value,
    mean: Value,
    block: Value,
    spectra: Memory,
    strip_size: Value,
    signal: Memory,
    work: Memory,
    phase: Value,
    poison: Variable,
) -> None:
    """Write a block of lines from their spectra. `poison` turns NaN if a number is not finite."""
    lanes, cells = signal.lanes, lines.places.shape[0]
    first, signs = _first_line(lines, block, lanes), lines.signs + channel * cells

    real, imag, second = 0, lanes, 2 * lanes * lanes
    for tile, positions in _tiles(spectra, lines, first, strip_size):
        # Z_k = A_k + iB_k, and Z_−k = conj A_k + i conj B_k.
        for part in (real, imag):
            starts = [tile + line * 2 * lanes for line in range(lanes)]
            pairs = [(start.load(part), start.load(second + imag - part)) for start in starts]
            own = [a - b if part == real else a + b for a, b in pairs]
            opposite = [a + b if part == real else b - a for a, b in pairs]
            for side, by_line in ((1, opposite), (0, own)):
                for i, vector in enumerate(transpose(by_line)):
                    signal[positions[2 * i + side] * (2 * lanes) + part] = vector

    numbers = lines.rows + phase * lines.rows.shape[1] + first
    transform_any(signal, lines.transform, work, True, ahead=_needed_soon(field, lines, numbers, 0))
    with when(lines.are_columns.equals(0)):
        for half, rows in _in_both_parts(signal, field, numbers, cells):
            rows.write(half, _placing(lines, signal), poison, restoring(signs, mean))
    with when(lines.are_columns.equals(1)):
        for j in loop(lines.stored):
            start = field + j * lines.total + first
            _ask_for(start + _CELLS_AHEAD * lines.total, 3)
            start[0] = values = signal.load(j * 2 * lanes, 2 * lanes) + mean
            low, high = (values * 0.0).split(2)
            poison.value += low + high
