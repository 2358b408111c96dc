"""Godunov's monotone flux: the least f(u) between the two sides if left < right, and else the largest."""

from collections.abc import Sequence

from ..._simd.elementary import polynomial
from ..._simd.tracing import Value, maximum, minimum, where


def godunov(left: Value, right: Value, flux: Sequence[Value], turning_points: Sequence[Value]) -> Value:
    """`flux` holds the coefficients of f, and `turning_points` include every zero of its slope."""
    low, high = minimum(left, right), maximum(left, right)
    ends = polynomial(left, flux), polynomial(right, flux)
    least, largest = minimum(*ends), maximum(*ends)
    for point in turning_points:
        inner = polynomial(minimum(maximum(low, point), high), flux)
        least, largest = minimum(inner, least), maximum(inner, largest)
    return where(left < right, least, largest)
