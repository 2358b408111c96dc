"""Complex numbers in traced code."""

from __future__ import annotations

from .tracing import Memory, Value


class Complex:
    """In memory, a signal's point is a vector of real parts and then one of imaginary parts."""

    def __init__(self, real: Value, imag: Value) -> None:
        self.real, self.imag = real, imag

    @staticmethod
    def load(signal: Memory, point: Value | int) -> Complex:
        start = signal + point * (2 * signal.lanes)
        return Complex(start.load(0), start.load(signal.lanes))

    @staticmethod
    def number(pairs: Memory, index: Value | int) -> Complex:
        """One of the plain complex numbers in `pairs`, for all lanes."""
        return Complex(pairs[2 * index], pairs[2 * index + 1])

    def store(self, signal: Memory, point: Value | int) -> None:
        start = signal + point * (2 * signal.lanes)
        start[0], start[signal.lanes] = self.real, self.imag

    def __add__(self, other: Complex) -> Complex:
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: Complex) -> Complex:
        return Complex(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: Complex | complex) -> Complex:
        re, im = other.real, other.imag
        if isinstance(other, float):
            return Complex(self.real * re, self.imag * re)
        return Complex(self.real * re - self.imag * im, self.real * im + self.imag * re)

    def pinned(self) -> Complex:
        return Complex(self.real.pinned(), self.imag.pinned())

    def scaled(self, factor: Value) -> Complex:
        return Complex(self.real * factor, self.imag * factor)

    def conjugate(self) -> Complex:
        return Complex(self.real, -self.imag)

    def times_minus_i(self) -> Complex:
        return Complex(self.imag, -self.real)

    def swapped(self) -> Complex:
        return Complex(self.imag, self.real)
