"""The oscillating tail Z_s = Σ_{m≥M} exp(iθm) / mˢ, by the Euler-Maclaurin formula."""

import cmath
import math

import numpy as np

from .._simd.compiling import kernel

_CORRECTIONS = 32  # enough for M ≥ 16 at |θ| = π
_SERIES = 56


def _cotangent_table() -> np.ndarray:
    """table[n, j] θ^(2n+1−j), summed over n, is the j-th Taylor coefficient of ½cot(θ/2) − 1/θ."""
    table, series = np.zeros((_SERIES, _CORRECTIONS)), [1 / 12]
    for n in range(2, _SERIES + 1):
        series.append(sum(series[i] * series[n - 2 - i] for i in range(n - 1)) / (2 * n + 1))
    for n, coefficient in enumerate(series):
        table[n] = [-coefficient * math.comb(2 * n + 1, j) for j in range(_CORRECTIONS)]
    return table


def _by_power(table: np.ndarray) -> np.ndarray:
    """Re-index so that row i multiplies θ^(2i), times θ where j is even."""
    shifted = np.zeros_like(table)
    for j in range(_CORRECTIONS):
        shifted[: _SERIES - j // 2, j] = table[j // 2 :, j]
    return shifted


_COTANGENT = _by_power(_cotangent_table())


@kernel
def _exponential_integrals(y: float, top: int, out: np.ndarray) -> None:
    """out[s] = exp(z) E_s(z) at z = iy, for s from 2 to top."""
    z, size = 1j * y, abs(y)
    # The recurrence in s is stable only when it runs away from s = |z|.
    anchor = int(min(max(size, 2.0), top))
    if size == 0:
        out[2] = 1
    elif size < 2:
        total, term = -np.euler_gamma - complex(math.log(size), math.copysign(math.pi / 2, y)), -1 + 0j
        for k in range(1, 26):
            term *= z * (-1 / k)
            total += term * (1 / k)
        out[2] = 1 - z * cmath.exp(z) * total
    else:
        rest = 0j
        for k in range(int(200 / size) + 20, -1, -1):
            below = z + (anchor + 2 * k) - rest * ((k + 1) * (anchor + k))
            rest = below.conjugate() * (1 / (below.real**2 + below.imag**2))
        out[anchor] = rest
    for s in range(anchor, top):
        out[s + 1] = (1 - z * out[s]) * (1 / s)
    for s in range(anchor - 1, 1, -1):
        out[s] = (1 - s * out[s + 1]) * (-1j * (1 / y))


@kernel
def scaled_tails(theta: float, start: float, top: int) -> np.ndarray:
    """Mˢ exp(−iθM) Z_s for s from 2 to top, with M = start ≥ 16 and |θ| ≤ π."""
    tails, taylor = np.empty(top + 1, np.complex128), np.empty(_CORRECTIONS, np.float64)
    _exponential_integrals(-theta * start, top, tails)
    for j in range(_CORRECTIONS):
        taylor[j] = 0
    for i in range(_SERIES - 1, -1, -1):
        for j in range(_CORRECTIONS):
            taylor[j] = taylor[j] * (theta * theta) + _COTANGENT[i, j]
    step = 1 / (start * start)
    for s in range(2, top + 1):
        real = imag = 0.0
        for j in range(_CORRECTIONS - 2, -1, -2):
            imag = taylor[j] - imag * ((s + j) * (s + j + 1) * step)
            real = taylor[j + 1] - real * ((s + j + 1) * (s + j + 2) * step)
        tails[s] = start * tails[s] + complex(0.5 - real * s / start, imag * theta)
    return tails
