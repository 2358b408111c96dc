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
_NEGLIGIBLE = 1e-19  # a coefficient this small is lost in round-off beside the first, which is 1
# From this b on, S₂ at u = 0 comes from S₀ without cancellation, and needs no more terms as b grows.
_HEAVY = 2
# The rows of a table of series in M/x. Row _TERM + p holds exp(iφ) (x/w)ᵖ, with φ = 2πu(w − x).
_PHASE, _X_OVER_W, _TERM = range(3)


@kernel
def direct_terms(b: float, u: float) -> float:
    """M: from here on, both series converge to round-off within their orders."""
    return 16.0 if u == 0 else np.ceil(max(16.0, 8 * b, math.pi * abs(u) * b * b))


@kernel
def _expand_in_x(b: float, u: float, start: float, series: np.ndarray) -> int:
    """Fill the rows of `series` for M = `start`, and return how many orders matter."""
    # iφ and x/w are binomial series of (1 + b²/x²)^±½. The first is odd and the second even.
    small = (b / start) ** 2
    root, inverse_root = 2 * math.pi * u * start, 1.0
    for n in range(0, _ORDERS_IN_X, 2):
        root *= small * (1 - n) / (n + 2)
        series[_PHASE, n + 1], series[_X_OVER_W, n] = 1j * root, inverse_root
        inverse_root *= -small * (n + 1) / (n + 2)

    # E = exp(iφ), from E' = iφ' E.
    orders = 1
    series[_TERM, 0] = 1
    for n in range(1, _ORDERS_IN_X):
        total = 0j
        for i in range(1, n + 1, 2):
            total += series[_PHASE, i] * i * series[_TERM, n - i]
        series[_TERM, n] = total * (1 / n)
        from_mass = abs(series[_X_OVER_W, n].real) if n % 2 == 0 else 0.0
        if abs(total.real) + abs(total.imag) + from_mass > _NEGLIGIBLE:
            orders = n + 1

    # Each further p is one more factor x/w.
    for p in range(1, 3):
        for n in range(orders):
            total = 0j
            for i in range(0, n + 1, 2):
                total += series[_TERM + p - 1, n - i] * series[_X_OVER_W, i].real
            series[_TERM + p, n] = total
    return orders


@kernel
def _tail_polynomials(b: float, u: float, start: float, out: np.ndarray) -> None:
    """The tail of S_p is cos(2πua) times the even part of out[p] in a, plus sin(2πua) times the odd part.

    Order n in M/x holds x⁻ˢ with s = n + 2 + p, and (m + a)⁻ˢ = Σ_j C(s − 1 + j, j) (−a)ʲ m⁻ˢ⁻ʲ.
    """
    series = np.empty((_TERM + 3, _ORDERS_IN_X), np.complex128)
    orders = _expand_in_x(b, u, start, series)
    tails = scaled_tails(2 * math.pi * (u - np.rint(u)), start, orders + _ORDERS_IN_A + 2)
    turns = (u - np.rint(u)) * start
    factor = cmath.exp(2j * math.pi * (turns - np.rint(turns))) * (2 / (start * start))
    for p in range(3):
        scale = factor
        for j in range(_ORDERS_IN_A):
            total = 0j
            for n in range(orders):
                total += series[_TERM + p, n] * tails[n + 2 + p + j] * _BINOMIALS[n + 1 + p, j]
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
def _gather_aliased(fractions: np.ndarray, first: int, last: int, modes: np.ndarray, out: np.ndarray) -> int:
    """List the modes from `first` to `last` that have aliases, with their fractions, and count them."""
    count = 0
    for k in range(first, last):
        if fractions[k] > 0:  # the mean has none
            modes[count], out[count] = k, fractions[k]
            count += 1
    for lane in range(LANES):  # the last vector reads past the end
        out[count + lane] = 0.0
    return count


@kernel
def _heavy_sum(a: float, b: float, massless: float) -> float:
    """S₂ at u = 0, from S₀ = `massless` and 1/(x²w²) = (1/x² − 1/w²) / b².

    Over all m, Σ 1/w² = (π/b) (1 − d²) / (1 + d² − 2d cos 2πa), with d = exp(−2πb).
    """
    decay = math.exp(-2 * math.pi * b)
    all_terms = math.pi / b * (1 - decay**2) / (1 + decay**2 - 2 * decay * math.cos(2 * math.pi * a))
    principal_term = 1 / (a * a + b * b)
    window = (math.sin(math.pi * a) / math.pi) ** 2
    return (massless - window * (all_terms - principal_term)) / (b * b)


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

        A = Re S₂ / unit²,    B = Im S₁ / unit,    C = Re S₀

    `fractions` holds a for each mode, `turns` holds u for each time, and `unit` is ω/w. The call covers
    low ≤ |m| < high, and with low = 1 also the tail, so that a long sum can be taken in pieces.
    """
    padded = last - first + LANES
    modes, aliased = np.empty(padded, np.int64), np.empty(padded, np.float64)
    count = _gather_aliased(fractions, first, last, modes, aliased)
    sums, tail = np.empty((3, padded), np.float64), np.zeros((3, _ORDERS_IN_A), np.float64)
    for t in range(len(turns)):
        u = turns[t]
        tail_start = direct_terms(b, u)
        if low >= tail_start:
            continue
        is_heavy = u == 0 and b > _HEAVY
        if low <= 1:
            _tail_polynomials(0.0 if is_heavy else b, u, tail_start, tail)
        _sum(aliased, count, b, u, low, int(min(tail_start, high)), tail, sums)
        for i in range(count):
            k, s0, s1 = modes[i], sums[0, i], sums[1, i]
            s2 = _heavy_sum(aliased[i], b, s0) if is_heavy else sums[2, i]
            out[t, k, 0, 0] += s2 * (1 / (unit * unit))
            out[t, k, 0, 1] += s1 * (1 / unit)
            out[t, k, 1, 0] -= s1 * (1 / unit)
            out[t, k, 1, 1] += s0
