"""Along one axis, the sum of a Gaussian spectrum over all aliases of the cell averages.

    Σ_m sinc²(πx) exp(−βx²) exp(−2πixc)        with x = a + m

Here a = k/N is the data mode, and c is how many cells the field has moved. The window's sin²(πa)/π² is
the same in all terms, and stays outside the sums, so that they keep their digits as a goes to 0.
"""

import math
from typing import NamedTuple

import numpy as np

from ..engine.falloff import Falloff
from ..engine.transport import Transport

E_FOLDINGS = 37.0  # round-off
_NARROW = 0.25  # a Gaussian with a smaller β reaches only the next cell
_TINY = 1e-140  # products of smaller factors are denormal, and slow


class AxisSums(NamedTuple):
    """As [Gaussian, point]: the term of the mode itself, and the sum over its aliases."""

    own: np.ndarray
    rest: np.ndarray


class Passage(NamedTuple):
    """What a transport does to the covariance between two times, along one axis."""

    spread: float  # the diffusivity times the sum of the times
    later: float  # the distances moved
    earlier: float

    @classmethod
    def of(cls, transport: Transport, axis: int, later: float, earlier: float) -> "Passage":
        velocity = transport.velocities[axis] * (later != earlier)
        return cls(transport.diffusivity * (later + earlier), velocity * later, velocity * earlier)

    @property
    def is_even(self) -> bool:
        """Whether the modes k and −k have the same sums, which are then real."""
        return self.later == self.earlier


UNMOVED = Passage(0.0, 0.0, 0.0)


def _past_linear(angle: np.ndarray) -> np.ndarray:
    """exp(i angle) − 1 − i angle, for |angle| ≤ π."""
    series = np.zeros_like(angle)
    for n in range(29, 1, -2):
        series = (series + 1) * (-(angle**2) / (n * (n - 1)))
    return -2 * np.sin(angle / 2) ** 2 + 1j * angle * series


def _rounded_corner(beta: np.ndarray, distance: float) -> np.ndarray:
    """By how much a Gaussian raises the ramp max(x, 0), at this distance from its corner."""
    from scipy.special import erfc

    sigma = np.sqrt(beta / 2) / math.pi
    z = np.minimum(distance / np.maximum(sigma, _TINY), E_FOLDINGS) / math.sqrt(2)
    return sigma * np.exp(-z * z) / math.sqrt(2 * math.pi) - distance * erfc(z) / 2


def _narrow_aliases(beta: np.ndarray, a: np.ndarray, part: float) -> np.ndarray:
    """Σ_{m≠0} exp(−βx² − 2πim part)/x², from position space, where only two cells take part.

    White noise overlaps them by 1 − part and by part, and the Gaussian rounds the corners of that overlap.
    """
    from scipy.special import zeta

    white, own = zeta(2.0, 1 + a) + zeta(2.0, 1 - a), np.expm1(-beta * a**2) / a**2
    if not part:
        return white - 2 * np.sqrt(math.pi * beta) - own
    sums = white - own
    for distance, angle in ((part, 2 * math.pi * a * part), (1 - part, -2 * math.pi * a * (1 - part))):
        overlap = (1 - distance) * _past_linear(angle) * (math.pi / np.sin(math.pi * a)) ** 2
        sums = sums + overlap - 4 * math.pi**2 * _rounded_corner(beta, distance) * np.exp(1j * angle)
    return sums


def _wide_aliases(beta: np.ndarray, a: np.ndarray, part: float) -> np.ndarray:
    """The same sum, term by term. `beta` rises."""
    sums = np.zeros((len(beta), len(a)), complex if part else float)
    for m in range(math.ceil(math.sqrt(E_FOLDINGS / _NARROW)), 0, -1):
        # A term counts while it is above round-off beside the nearest alias.
        reaching = np.searchsorted(beta[:, 0] * (m * m - m), E_FOLDINGS)
        for step in (m, -m) if reaching else ():
            squared = (step + a) ** 2
            terms = np.exp(-beta[:reaching] * squared) / squared
            sums[:reaching] += terms * np.exp(-2j * math.pi * (step * part % 1)) if part else terms
    return sums


def _flushed(values: np.ndarray) -> np.ndarray:
    """Beside the narrowest Gaussian's, as diffusion may have made all of them small."""
    sizes = np.abs(values)
    values[sizes < _TINY * sizes[0]] = 0
    return values


def _part_of_cell(shifts: tuple[float, float]) -> float:
    """Each shift is reduced by itself, so that all pairs of a history see the same round-off of a time."""
    return (shifts[0] % 1 - shifts[1] % 1) % 1


def _phase(fractions: np.ndarray, shifts: tuple[float, float]) -> np.ndarray:
    """exp(−2πiac), likewise."""
    later, earlier = (np.exp(-2j * math.pi * (fractions * shift % 1)) for shift in shifts)
    return later * earlier.conj()


def axis_sums(betas: np.ndarray, fractions: np.ndarray, shifts: tuple[float, float]) -> AxisSums:
    """For rising `betas`, and c the first shift less the second."""
    sizes, which = np.unique(np.abs(fractions), return_inverse=True)
    beta, a = betas[:, None], np.where(sizes > 0, sizes, 0.5)  # mode 0 has no aliases, so any value will do
    part = _part_of_cell(shifts)
    narrow, wide = np.split(beta, [np.searchsorted(betas, _NARROW)])
    aliases = np.vstack([_narrow_aliases(narrow, a, part), _wide_aliases(wide, a, part)])

    own = _flushed(np.sinc(sizes) ** 2 * np.exp(-beta * sizes**2)).take(which, axis=1)
    rest = _flushed((np.sin(math.pi * sizes) / math.pi) ** 2 * aliases).take(which, axis=1)
    if shifts[0] == shifts[1]:
        return AxisSums(own, rest)
    phase = _phase(fractions, shifts)
    return AxisSums(own * phase, np.where(fractions < 0, rest.conj(), rest) * phase)


def is_wide(passage: Passage, spacing: float) -> bool:
    """Whether diffusion alone ends the sum after a few aliases."""
    return passage.spread * (2 * math.pi / spacing) ** 2 >= _NARROW


def diffused_aliases(falloff: Falloff, spacing: float, fractions: np.ndarray, passage: Passage) -> np.ndarray:
    """On a line, for a passage that `is_wide`: the spectrum's own terms, with no need of Gaussians."""
    sampling, shifts = 2 * math.pi / spacing, (passage.later / spacing, passage.earlier / spacing)
    beta, part = passage.spread * sampling**2, _part_of_cell(shifts)
    total = np.zeros(len(fractions), complex if part else float)
    for m in range(1 + math.ceil(math.sqrt(E_FOLDINGS / beta)), 0, -1):
        for step in (m, -m):
            x = step + fractions
            terms = falloff(sampling * x) * np.exp(-beta * x**2) / x**2
            total += terms * np.exp(-2j * math.pi * (step * part % 1)) if part else terms
    total *= (np.sin(math.pi * fractions) / math.pi) ** 2
    return total if passage.is_even else total * _phase(fractions, shifts)
