"""Weigh the spectra of rows, a mode and its mirror at a time. `rows` defines the weights P and Q."""

import itertools
from collections.abc import Iterable, Iterator

from .._simd.complex_values import Complex
from .._simd.tracing import Memory, Value, Variable, branches, constant, loop

ANY_MAP = 16  # weights in place of P and Q, as [side, part] by both parts of own and mirror


def signal_size(pairs: Memory, lanes: int) -> Value:
    """The numbers from one signal to the next, with its point of padding."""
    return (pairs[1] + 1) * (2 * lanes)


def _terms(own: Complex, mirror: Complex, side: int, width: int) -> Iterator[tuple[int, Value, int]]:
    """What one input adds to one side of a pair: to which part, what, and the number of its weight."""
    if width == ANY_MAP:
        for part in range(2):
            for i, value in enumerate((own.real, own.imag, mirror.real, mirror.imag)):
                yield part, value, 8 * side + 4 * part + i
        return
    p, q = 2 * side, 2 * side + 1
    yield from ((0, own.real, p), (0, mirror.imag, q), (1, own.imag, p), (1, mirror.real, q))
    if width == 8:
        p, q = p + 4, q + 4
        yield from ((0, -own.imag, p), (0, mirror.real, q), (1, own.real, p), (1, -mirror.imag, q))


def mix(
    spectra: Memory, inputs: Value, weights: Memory, widths: Iterable[int], pairs: Memory, signal: Memory
) -> None:
    """signal = Σ_b P_b Z_b + Q_b conj(Z_b mirrored), over the input components b."""
    size, zero = signal_size(pairs, signal.lanes), constant(0, signal.element, signal.lanes)
    # Real tables need half the work, and two components are common enough to unroll.
    for width, two in ((width, two) for width in widths for two in branches(inputs.equals(2))):
        for pair in loop(pairs.shape[0]):
            places = pairs[4 * pair + 2], pairs[4 * pair + 3]
            totals = [(Variable(zero), Variable(zero)) for _ in places]
            for b in range(2) if two else loop(inputs):
                w = weights + (pair * (2 if two else inputs) + b) * width
                z = [Complex.load(spectra + size * b + place, 0) for place in places]
                for side, parts in enumerate(totals):
                    for part, value, number in _terms(z[side], z[1 - side], side, width):
                        parts[part].value += value * w[number]
            for place, (real, imag) in zip(places, totals, strict=True):
                Complex(real.value, imag.value).store(signal + place, 0)


def mix_two_in_place(spectra: Memory, weights: Memory, widths: Iterable[int], pairs: Memory) -> None:
    """`mix` for both outputs of two inputs. One pass moves half as much between the caches."""
    count, zero = pairs.shape[0], constant(0, spectra.element, spectra.lanes)
    signals = spectra, spectra + signal_size(pairs, spectra.lanes)
    for width in widths:
        for pair in loop(count):
            places = pairs[4 * pair + 2], pairs[4 * pair + 3]
            inputs = [[Complex.load(signal + place, 0) for place in places] for signal in signals]
            for (a, signal), (side, place) in itertools.product(enumerate(signals), enumerate(places)):
                parts = [zero, zero]
                for b, z in enumerate(inputs):
                    w = weights + ((a * count + pair) * 2 + b) * width
                    for part, value, number in _terms(z[side], z[1 - side], side, width):
                        parts[part] += value * w[number]
                Complex(*parts).store(signal + place, 0)
