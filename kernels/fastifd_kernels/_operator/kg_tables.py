"""The noise-free Klein-Gordon tables at unit speed, for callers that have no Python."""

import cmath
import math

import numpy as np

from .._fft.any_size import synthesise_rows
from .._simd.compiling import kernel
from .._simd.limits import (
    BAD_PARAMETER,
    BAD_SIZE,
    LARGEST,
    MAX_PHASE,
    MAX_TERMS,
    MOST_CELLS,
    OK,
    SMALLEST,
    TIME_TOO_LONG,
)
from .kg_sums import add_alias_sums, direct_terms
from .rotation import rotations

_ALL_TERMS = 2**62


@kernel
def check_sizes(cells: int, fine: int) -> int:
    return OK if 1 <= cells <= fine <= MOST_CELLS and fine % cells == 0 else BAD_SIZE


@kernel
def check_problem(cells: int, fine: int, length: float, mass: float, t: float) -> int:
    if check_sizes(cells, fine) != OK:
        return BAD_SIZE
    if not (SMALLEST <= length <= LARGEST and 0 <= mass <= LARGEST and math.isfinite(t)):
        return BAD_PARAMETER
    unit = 2 * math.pi * fine / length
    terms = max(fine, 16) * direct_terms(mass / unit, t * fine / length) if fine > 1 else 0.0
    return OK if math.hypot(mass, unit / 2) * abs(t) <= MAX_PHASE and terms <= MAX_TERMS else TIME_TOO_LONG


@kernel
def _covariance(cells: int, length: float, mass: float, t: float) -> np.ndarray:
    """K_t per mode, times beta and length; mode 0 holds its rotation, which stays finite without mass."""
    modes, unit = cells // 2 + 1, 2 * math.pi * cells / length
    fractions, omega = np.empty(modes, np.float64), np.empty(modes, np.float64)
    for k in range(modes):
        fractions[k], omega[k] = k / cells, math.hypot(unit * k / cells, mass)
    table = np.empty((1, modes, 2, 2), np.float64)
    rotations(omega, np.full(1, t), table)
    for k in range(1, modes):
        window = (math.sin(math.pi * fractions[k]) / (math.pi * fractions[k])) ** 2
        for a in range(2):
            table[0, k, a, 0] *= window / omega[k] ** 2
            table[0, k, a, 1] *= window
    if modes > 1:
        add_alias_sums(
            fractions, mass / unit, unit, np.full(1, t * cells / length), 1, _ALL_TERMS, 0, modes, table
        )
    return table[0]


@kernel
def kg_table(cells: int, fine: int, length: float, mass: float, t: float) -> np.ndarray:
    """The Wiener filter onto `fine` cells as [1, offset, mode, a, b]; with fine = cells, the operator.

    Fine mode q = k + cells j is share(q) K_t(q) K₀(k)⁻¹ times data mode k, where K₀ is diagonal. A
    transform over j then gives one matrix for each offset of a fine cell within its coarse one.
    """
    ratio, modes = fine // cells, cells // 2 + 1
    start, later = _covariance(cells, length, mass, 0.0), _covariance(fine, length, mass, t)
    rows = np.zeros((4 * modes, ratio), np.complex128)
    for k in range(modes):
        for j in range(ratio if k else 1):  # the mean has no aliases
            q = k + cells * j
            q = q - fine if 2 * q > fine else q
            # The conjugate of what block averaging does to fine mode q.
            half_turn, fine_half_turn = math.pi * k / cells, math.pi * q / fine
            share = 1 + 0j
            if k and ratio > 1:
                share = cmath.exp(1j * (fine_half_turn - half_turn)) * (
                    math.sin(half_turn) / (ratio * math.sin(fine_half_turn))
                )
            for entry in range(4):
                a, b = divmod(entry, 2)
                rows[4 * k + entry, j] = share * (later[abs(q), a, b] / start[k, b, b])
    if ratio > 1:
        synthesise_rows(rows)
    table = np.empty((1, ratio, modes, 2, 2), np.complex128)
    for offset in range(ratio):
        for k in range(modes):
            shift = cmath.exp(2j * math.pi * k * offset / fine)
            for entry in range(4):
                table[0, offset, k, entry // 2, entry % 2] = rows[4 * k + entry, offset] * shift
    return table
