"""Infinite alias sums of cell averages, for spectra that are sums of Gaussians.

    z⁻ᵖ = ∫ sᵖ exp(−s z) d ln s / Γ(p)        with z = floor + Σ_i area_i k_i²

The trapezoid rule in ln s turns such a spectrum into a sum of Gaussians. A Gaussian, the cell window and
the propagator of advection and diffusion all factor over the axes, so the sum over all aliases is a
product of sums along single axes.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from ..engine.falloff import Falloff
from .axis_sums import E_FOLDINGS, UNMOVED, AxisSums, Passage, axis_sums

STEEPEST = 50.0  # power; the weights of a steeper spectrum would leave float64


def can_sum(falloff: Falloff) -> bool:
    return 0 <= falloff.power <= STEEPEST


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
        first = math.log(lowest / highest) - E_FOLDINGS / (power + 0.5)
        logs = step * np.arange(math.floor(first / step), math.log(E_FOLDINGS + 3 * power) / step + 1)
        nodes = np.exp(logs)
        weights = step * np.exp(power * logs - nodes * (falloff.floor / lowest) - math.lgamma(power))
        # All narrower Gaussians count as white. Their weights are a geometric series.
        white = weights[0] / math.expm1(power * step)
        self._scale = falloff.peak * float(np.exp(-power * np.log(lowest)))
        self._weights, self._times = np.r_[white, weights], np.r_[0.0, nodes / lowest]

    def along(self, axis: int, spacing: float, fractions: np.ndarray, passage: Passage = UNMOVED) -> AxisSums:
        """Each Gaussian's sums at the modes k/N, from −½ to ½."""
        widths = self._times * self._areas[axis] + passage.spread
        shifts = passage.later / spacing, passage.earlier / spacing
        return axis_sums(widths * (2 * math.pi / spacing) ** 2, fractions, shifts)

    def aliases(self, axes: Sequence[AxisSums], volume: float) -> np.ndarray:
        """Σ_j weights[j] (Π (own + rest) − Π own) / volume, with one axis of the result for each of `axes`.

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
        total /= volume
        return total.reshape([stack.shape[1] for stack in stacks])
