"""Step a law with the flux that a prior expects."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastifd_kernels._nonlinear.faces.expected_flux import FACES, advance_ifd
from fastifd_kernels._nonlinear.volumes.runge_kutta import RK4
from fastifd_kernels._simd.tracing import LANES

from ..._runtime.memory import aligned_zeros
from ...grid import Grid
from .._faces.mixture import PROFILE
from .._faces.prior import Prior, check_prior
from .._laws.polynomial import PLAIN_DERIVATIVES, ConservationLaw
from .._runs.march import Integrator, Members
from .scheme import VolumeScheme, stencil_rates

_NARROW_REACH = 2.3  # a bound on the kΔ that a stencil of ten cells makes of a wave; a wide one nears π


@dataclass(frozen=True)
class PriorScheme(VolumeScheme):
    """The part of IFD that a fit needs for its trial runs."""

    law: ConservationLaw
    grid: Grid
    prior: Prior
    dt: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_prior(self.prior, self.law, self.grid.spacing)

    def _constants(self) -> tuple[Any, tuple[float, float, float], Any]:
        prior, spacing, units = self.prior, self.grid.spacing, self.prior._units
        filters = prior._filters[:, :PROFILE] / (1, spacing)
        # The fastest rates are those of a wave two cells long: its own, or what the filter makes of it.
        rates = np.append(self.law._rates(np.linspace(0, np.pi / spacing)), stencil_rates(filters[:, 1]))
        reach = np.pi if len(filters) else _NARROW_REACH
        turning, damping = np.abs(rates.imag).max(), np.abs(rates.real).max()
        limits = reach / prior._courant, float(turning) / prior._courant, float(damping) / prior._courant
        noise = prior.noise_time, prior._noise_gain, prior._largest_spread
        settings = *units._replace(speed=units.speed / spacing), prior._least_density, *noise
        tables = (0,) * prior._stencil, filters, prior._tables, prior._spreads, np.array(settings)
        return self._kernel_law(self._linear_weights(PLAIN_DERIVATIVES)), limits, tables

    def _prepare(self, members: Members) -> Integrator:
        law, limits, tables = self._recall("constants", self._constants)
        seed = members.seed
        noises = aligned_zeros(len(members.clocks), 0 if seed is None else (self.grid.size + FACES) * LANES)
        return self._integrator(advance_ifd, members, law, limits, RK4, tables, noises, seed or 0)
