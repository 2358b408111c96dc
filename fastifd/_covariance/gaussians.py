"""Infinite alias sums of cell averages, for spectra that are sums of Gaussians.

    z⁻ᵖ = ∫ sᵖ exp(−s z) d ln s / Γ(p)        with z = floor + Σ_i area_i k_i²

The trapezoid rule in ln s turns such a spectrum into a sum of Gaussians. A Gaussian and the cell window
both factor over the axes, so the sum over all aliases is a product of sums along single axes.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._engine.falloff import Falloff

STEEPEST = 50.0  # power; the weights of a steeper spectrum would leave float64
_E_FOLDINGS = 37.0  # round-off
_NARROW = 0.25  # a Gaussian with a smaller β reaches only the next cell
_TINY = 1e-140  # products of smaller factors are denormal, and slow


class AxisSums(NamedTuple):
    """Along one axis, as [Gaussian, point]: the term of the mode itself, and the sum over its aliases."""

    own: np.ndarray
    rest: np.ndarray


def can_sum(falloff: Falloff) -> bool:
    return 0 <= falloff.power <= STEEPEST


def _flushed(values: np.ndarray) -> np.ndarray:
    values[values < _TINY] = 0
    return values


class Gaussians:
    """Spectrum = Σ_j weights[j] exp(−Σ_i area_i k_i² times[j]), wherever cells of `spacings` have aliases.

    It holds out to the aliases of cells that are smaller by `ratios`.
    """

    def __init__(
        self, falloff: Falloff, spacings: Sequence[float], ratios: Sequence[int] | None = None
    ) -> None:
        self._areas, power = falloff.areas, falloff.power
        if power == 0:
            self._scale, self._weights, self._times = falloff.peak, np.ones(1), np.zeros(1)
            return
        at_nyquist = np.array(falloff.areas) * (math.pi / np.array(spacings)) ** 2
        lowest = falloff.floor + at_nyquist.min()
        highest = falloff.floor + 4 * (at_nyquist * np.square(ratios or 1)).sum()
        step = 1 / (4 + 1.2 * math.sqrt(power))  # the integrand narrows as the power grows
        first = math.log(lowest / highest) - _E_FOLDINGS / (power + 0.5)
        logs = step * np.arange(math.floor(first / step), math.log(_E_FOLDINGS + 3 * power) / step + 1)
        nodes = np.exp(logs)
        weights = step * np.exp(power * logs - nodes * (falloff.floor / lowest) - math.lgamma(power))
        # All narrower Gaussians count as white. Their weights are a geometric series.
        white = weights[0] / math.expm1(power * step)
        self._scale = falloff.peak * float(np.exp(-power * np.log(lowest)))
        self._weights, self._times = np.r_[white, weights], np.r_[0.0, nodes / lowest]

    def along(self, axis: int, spacing: float, fractions: np.ndarray) -> AxisSums:
        """Σ_m sinc²(π(a + m)) exp(−β(a + m)²) for each Gaussian's β, at the modes a from 0 to ½."""
        from scipy.special import zeta

        beta = (self._times * self._areas[axis] * (2 * math.pi / spacing) ** 2)[:, None]
        a = np.where(fractions > 0, fractions, 0.5)  # mode 0 has no aliases, so any value will do
        narrow, wide = np.split(beta, [np.searchsorted(beta[:, 0], _NARROW)])

        # In position space, a narrow Gaussian moves the share √(β/4π³) to each neighbouring cell.
        white = zeta(2.0, 1 + a) + zeta(2.0, 1 - a)
        of_narrow = white - 2 * np.sqrt(math.pi * narrow) - np.expm1(-narrow * a**2) / a**2

        of_wide = np.zeros((len(wide), len(a)))
        for m in range(math.ceil(math.sqrt(_E_FOLDINGS / _NARROW)), 0, -1):
            # A term counts while it is above round-off beside the nearest alias.
            reaching = np.searchsorted(wide[:, 0] * (m * m - m), _E_FOLDINGS)
            for squared in ((m + a) ** 2, (m - a) ** 2):
                of_wide[:reaching] += np.exp(-wide[:reaching] * squared) / squared

        own = np.sinc(fractions) ** 2 * np.exp(-beta * fractions**2)
        rest = (np.sin(math.pi * fractions) / math.pi) ** 2 * np.vstack([of_narrow, of_wide])
        return AxisSums(_flushed(own), _flushed(rest))

    def aliases(self, axes: Sequence[AxisSums]) -> np.ndarray:
        """Σ_j weights[j] (Π (own + rest) − Π own), with one axis of the result for each of `axes`.

        The difference is taken term by term, by the first axis that has an alias, so nothing cancels.
        """
        stacks = [
            np.vstack([own + rest] * axis + [rest] + [own] * (len(axes) - 1 - axis))
            for axis, (own, rest) in enumerate(axes)
        ]
        weights = np.tile(self._weights, len(axes))[:, None]

        def outer(left: np.ndarray, right: np.ndarray) -> np.ndarray:
            return (left[:, :, None] * right[:, None, :]).reshape(len(weights), -1)

        total = functools.reduce(outer, stacks[:-1], weights).T @ stacks[-1]
        total *= self._scale
        return total.reshape([stack.shape[1] for stack in stacks])
