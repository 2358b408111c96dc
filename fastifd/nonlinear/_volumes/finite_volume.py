"""The classic finite-volume scheme."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastifd_kernels._nonlinear.faces.weno import advance_weno
from fastifd_kernels._nonlinear.volumes.runge_kutta import SSP_RK3

from ...grid import Grid
from .._laws.polynomial import ConservationLaw
from .._runs.march import Integrator, Members
from .scheme import VolumeScheme, stencil_rates

# The first three derivatives at a face to fourth order, from the five nearest differences of cells.
_DERIVATIVES = np.array([[0, -1, 14, -1, 0], [1, -6, 0, 6, -1], [-1, 10, -18, 10, -1]]) / [[12], [8], [6]]
# SSP-RK3 is stable up to 1.43 for WENO5's advection, 1.73 for oscillation and 2.51 for decay. A Courant
# number above 1 would let fronts ring; the other two keep a tenth in hand.
_COURANT, _MOST_TURN, _MOST_DECAY = 1.0, 1.55, 2.25


@dataclass(frozen=True)
class FiniteVolume(VolumeScheme):
    """WENO5 with Godunov's flux and fourth-order linear terms, stepped by SSP-RK3. It needs no prior.

    Parameters
    ----------
    law : ConservationLaw
    grid : Grid
        Periodic, in one dimension.
    dt : float, optional
        The longest step. By default each member takes the longest that is stable for it.

    Examples
    --------
    >>> grid = ifd.Grid(256)
    >>> scheme = ifd.nonlinear.FiniteVolume(ifd.nonlinear.Burgers(viscosity=0.04), grid)
    >>> print(scheme.forecast(np.sin(grid.centers)[None], 2.0).max().round(3))
    0.864
    """

    law: ConservationLaw
    grid: Grid
    dt: float | None = None

    def _law_and_limits(self) -> tuple[Any, tuple[float, float, float]]:
        weights = self._linear_weights(_DERIVATIVES)
        rates = stencil_rates(weights)
        stiffness = np.abs(rates.imag).max() / _MOST_TURN + np.abs(rates.real).max() / _MOST_DECAY
        return self._kernel_law(weights), (1 / _COURANT, float(stiffness), 0.0)

    def _prepare(self, members: Members) -> Integrator:
        law, limits = self._recall("constants", self._law_and_limits)
        return self._integrator(advance_weno, members, law, limits, SSP_RK3)
