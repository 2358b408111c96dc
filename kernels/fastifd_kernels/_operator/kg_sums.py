"""The Klein-Gordon alias sums in one dimension, to infinity.

With a = |k|/N, x = m + a, b = μΔ/2πc, w² = x² + b² and u = ct/Δ,

    S_p = sin²(πa)/π² Σ_{m≠0} exp(2πiuw) / (x² wᵖ)

Terms with |m| < M are added one by one. Beyond M a term is exp(2πiu|x|) times a series in 1/|x|, and
each power of m ± a a series in a. That leaves tails in m alone, which all modes share.
"""

import cmath
import math

import numpy as np

from .._simd.compiling import kernel
from .._simd.elementary import fraction, polynomial, sincos
from .._simd.tracing import FLOAT64, LANES, Memory, Value, Variable, loop, traced
from .zeta import scaled_tails

_ORDERS_IN_X, _ORDERS_IN_A = 22, 12
_BINOMIALS = np.array(
    [[math.comb(s + j, j) for j in range(_ORDERS_IN_A)] for s in range(_ORDERS_IN_X + 4)], dtype=float
)


@kernel
def direct_terms(b: float, u: float) -> float:
    """M: from here on, both series converge to round-off within their orders."""
    return 16.0 if u == 0 else np.ceil(max(16.0, 8 * b, math.pi * abs(u) * b * b))


@kernel
def _tail_polynomials(b: float, u: float, start: float, out: np.ndarray) -> None:
    """The tail of S_p is cos(2πua) times the even part of out[p] in a, plus sin(2πua) times the odd part."""
    # Rows: the phase 2πu(w − x), then x/w, then exp(i phase) (x/w)^p for each p; all in powers of M/x.
    series, small = np.empty((5, _ORDERS_IN_X), np.complex128), (b / start) ** 2
    root, inverse_root = 2 * math.pi * u * start, 1.0
    for n in range(0, _ORDERS_IN_X, 2):
        root *= small * (1 - n) / (n + 2)
        series[0, n + 1], series[1, n] = 1j * root, inverse_root
        inverse_root *= -small * (n + 1) / (n + 2)
    orders = 1
    series[2, 0] = 1
    for n in range(1, _ORDERS_IN_X):
        total = 0j
        for i in range(1, n + 1, 2):
            total += series[0, i] * i * series[2, n - i]
        series[2, n] = total * (1 / n)
        if abs(total.real) + abs(total.imag) + (abs(series[1, n].real) if n % 2 == 0 else 0.0) > 1e-19:
            orders = n + 1
    tails = scaled_tails(2 * math.pi * (u - np.rint(u)), start, orders + _ORDERS_IN_A + 2)
    turns = (u - np.rint(u)) * start
    factor = cmath.exp(2j * math.pi * (turns - np.rint(turns))) * (2 / (start * start))
    for p in range(3):
        for n in range(orders if p else 0):
            total = 0j
            for i in range(0, n + 1, 2):
                total += series[1 + p, n - i] * series[1, i].real
            series[2 + p, n] = total
        scale = factor
        for j in range(_ORDERS_IN_A):
            total = 0j
            for n in range(orders):
                total += series[2 + p, n] * tails[n + 2 + p + j] * _BINOMIALS[n + 1 + p, j]
            total *= scale * 1j if j % 2 else scale
            out[p, j] = total.imag if p == 1 else total.real
            scale *= -1 / start
        factor *= 1 / start


@traced
def _sum(
    fractions: Memory, count: Value, b: Value, u: Value, low: Value, high: Value, tail: Memory, out: Memory
) -> None:
    """out[p] = Re, Im and Re of S_p over low ≤ |m| < high, plus the tail."""
    for k in loop(count, LANES):
        a = fractions.load(k)
        sine, cosine = sincos(fraction(u * a))
        sums = []
        for p in range(3):
            c = [tail[p * _ORDERS_IN_A + j] for j in range(_ORDERS_IN_A)]
            sums.append(Variable(cosine * polynomial(a * a, c[::2]) + sine * a * polynomial(a * a, c[1::2])))
        both_sides = a.shuffle(range(2 * LANES), -a)
        for i in loop(high - low):  # the small terms first
            x = both_sides + (high - 1 - i).convert(FLOAT64)
            w_squared = x * x + b * b
            w, weight = w_squared.sqrt(), 1.0 / (x * x * w_squared)
            sine, cosine = sincos(fraction(u * w))
            for total, term in zip(sums, (cosine * w_squared, sine * w, cosine), strict=True):
                plus, minus = (term * weight).split(2)
                total.value = total.value + plus + minus
        window = sincos(a * 0.5)[0] * (1 / math.pi)
        for p, total in enumerate(sums):
            out[out.shape[1] * p + k] = total.value * (window * window)


@kernel
def add_alias_sums(
    fractions: np.ndarray,
    b: float,
    unit: float,
    turns: np.ndarray,
    low: int,
    high: int,
    first: int,
    last: int,
    out: np.ndarray,
) -> None:
    """Add [[A, B], [−B, C]] without the principal alias to out[time, first:last].

    `unit` is ω/w. The call covers low ≤ |m| < high, and with low = 1 also the tail, so that a long
    sum can be taken in pieces.
    """
    padded = last - first + LANES
    live, place = np.empty(padded, np.float64), np.empty(padded, np.int64)
    sums, tail = np.empty((3, padded), np.float64), np.empty((3, _ORDERS_IN_A), np.float64)
    count = 0
    for k in range(first, last + LANES):
        if k >= last or fractions[k] > 0:  # the mean has no aliases
            live[count], place[count] = fractions[k] if k < last else 0.0, k
            count += 1
    count -= LANES
    for t in range(len(turns)):
        u, stop = turns[t], direct_terms(b, turns[t])
        if low >= stop:
            continue
        heavy = u == 0 and b > 2  # has a closed form that needs only the massless sum
        _tail_polynomials(0.0 if heavy else b, u, stop, tail)
        for p in range(3 if low > 1 else 0):
            for j in range(_ORDERS_IN_A):
                tail[p, j] = 0
        _sum(live, count, b, u, low, int(min(stop, high)), tail, sums)
        for i in range(count):
            if heavy:
                a, decay = live[i], math.exp(-2 * math.pi * b)
                whole = math.pi / b * (1 - decay**2) / (1 + decay**2 - 2 * decay * math.cos(2 * math.pi * a))
                window = (math.sin(math.pi * a) / math.pi) ** 2
                sums[2, i] = (sums[0, i] - window * (whole - 1 / (a * a + b * b))) / (b * b)
            out[t, place[i], 0, 0] += sums[2, i] * (1 / (unit * unit))
            out[t, place[i], 0, 1] += sums[1, i] * (1 / unit)
            out[t, place[i], 1, 0] -= sums[1, i] * (1 / unit)
            out[t, place[i], 1, 1] += sums[0, i]
