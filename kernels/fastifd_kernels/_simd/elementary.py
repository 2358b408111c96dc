"""Sine, cosine, logarithm and exponential of float64 vectors, each within 2 ulp.

Numba's own are scalar calls. The listed coefficients are Chebyshev fits in the square of the reduced
argument.
"""

import math
from collections.abc import Sequence

from .tracing import FLOAT64, INT64, Value, where

_SINE = (
    1.5707963267948966,
    -0.6459640975062443,
    0.07969262624604301,
    -0.004681754132340976,
    0.0001604411507421909,
    -3.59864335298231e-06,
    5.633933781537854e-08,
)
_COSINE = (
    1.0,
    -1.2337005501361697,
    0.2536695079010478,
    -0.020863480763340773,
    0.0009192602745468447,
    -2.5202039028029178e-05,
    4.710678405505227e-07,
    -6.329396344967424e-09,
)
_ARTANH = (
    0.666666666666667,
    0.39999999999899505,
    0.28571428625975487,
    0.2222221113479508,
    0.18182889125261723,
    0.15331721600556042,
    0.14616449685043406,
)
_ROUNDER = 1.5 * 2.0**52  # adding this rounds to an integer, which lands in the low bits
_ONE_BITS, _ROOT_HALF_BITS, _TWO_52_BITS = 0x3FF << 52, 0x3FE6A09E667F3BCD, 0x433 << 52
_LN2_HIGH = 0.693145751953125  # few bits, so that its multiples are exact
_LN2_LOW = 1.4286068203094173e-06
_MANTISSA = (1 << 52) - 1


def polynomial(x: Value, coefficients: Sequence[Value | float]) -> Value:
    """Σ_n coefficients[n] xⁿ."""
    total = x * coefficients[-1] + coefficients[-2]
    for coefficient in coefficients[-3::-1]:
        total = total * x + coefficient
    return total


def fraction(turns: Value) -> Value:
    """`turns` less a nearby integer: in [−½, ½] below 2⁵¹, and still small above."""
    return turns - ((turns + _ROUNDER) - _ROUNDER)


def sincos(turns: Value) -> tuple[Value, Value]:
    """sin and cos of 2π `turns`, for |turns| < 2⁴⁹. Counting in turns makes the reduction exact."""
    rounded = turns * 4.0 + _ROUNDER
    quadrant, x = rounded.view(INT64), turns * 4.0 - (rounded - _ROUNDER)
    sine, cosine = polynomial(x * x, _SINE) * x, polynomial(x * x, _COSINE)
    odd = (quadrant << 63) < 0

    def signed(value: Value, flips: Value) -> Value:
        return (value.view(INT64) ^ ((flips << 62) & -(1 << 63))).view(FLOAT64)

    return signed(where(odd, cosine, sine), quadrant), signed(where(odd, sine, cosine), quadrant + 1)


def log(x: Value) -> Value:
    """ln x for positive normal x, as e ln 2 + 2 artanh(f / (2 + f)) with x = 2ᵉ (1 + f)."""
    bits = x.view(INT64) + (_ONE_BITS - _ROOT_HALF_BITS)
    exponent = ((bits >> 52) | _TWO_52_BITS).view(FLOAT64) - (2.0**52 + 1023)
    f = ((bits & _MANTISSA) + _ROOT_HALF_BITS).view(FLOAT64) - 1.0
    s = f / (f + 2.0)
    return exponent * math.log(2) + (f - s * (f - s * s * polynomial(s * s, _ARTANH)))


def exp(x: Value) -> Value:
    """eˣ, as 2ⁿ eʳ with |r| ≤ ½ ln 2. It is zero below e⁻⁷⁰⁸, and infinite above e⁷⁰⁹."""
    rounded = x * (1 / math.log(2)) + _ROUNDER
    n = rounded - _ROUNDER
    r = (x - n * _LN2_HIGH) - n * _LN2_LOW
    power = ((rounded.view(INT64) + 1023) << 52).view(FLOAT64)
    result = polynomial(r, [1 / math.factorial(j) for j in range(14)]) * power
    return where(x > -708.0, where(x < 709.0, result, math.inf), 0.0)


def unit_interval(bits: Value) -> Value:
    """The top 52 bits as a number in [1, 2)."""
    return ((bits >> 12) | _ONE_BITS).view(FLOAT64)
