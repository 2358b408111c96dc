"""What the two finite-volume schemes hand to their kernels."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fastifd_kernels._nonlinear import clock
from fastifd_kernels._nonlinear.volumes.runge_kutta import HALO
from fastifd_kernels._simd.tracing import LANES

from ..._runtime.memory import aligned_zeros, require_memory
from .._laws.waves import Waves
from .._runs.lanes import into_lanes, out_of_lanes, wave_rows
from .._runs.march import Integrator, Members, limit_by_frequency
from .._runs.scheme import Scheme

_SOURCE_COURANT = 0.5  # cells that a field at rest may be pushed across in one step
_UNSTABLE = 1.5  # times the automatic step, which has a margin of its own
_TINY = 1e-300


def stencil_rates(weights: np.ndarray) -> np.ndarray:
    """The λ of a flux Σ weights δ that is centred on its face, for waves down to two cells."""
    phases = np.linspace(0, np.pi, 65)[:, None]
    offsets = np.arange(len(weights)) - len(weights) // 2
    return (4 * np.sin(phases / 2) ** 2 * np.exp(1j * phases * offsets) * weights).sum(-1)


class VolumeScheme(Scheme):
    """A scheme that changes each cell by the fluxes through its faces."""

    def _linear_weights(self, derivatives: np.ndarray) -> np.ndarray:
        """The linear flux over Δ, as weights of differences."""
        return self.law._linear_weights(derivatives, self.grid.spacing) / self.grid.spacing

    def _kernel_law(self, linear_weights: np.ndarray) -> tuple[tuple[float, ...], ...]:
        flux, terms = self.law._polynomial, self.law._terms

        def padded(values: np.ndarray, size: int) -> tuple[float, ...]:
            return tuple(np.pad(values, (0, size - len(values))).tolist())

        # A point at which the slope is not zero does no harm among the turning points.
        turning_points = padded(flux.deriv().roots().real, terms - 1)
        return (
            padded(flux.coef / self.grid.spacing, terms + 1),
            turning_points,
            tuple(linear_weights.tolist()),
        )

    def _kernel_source(self, members: Members) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        source, clocks, cells = members.source, members.clocks, self.grid.size
        if not source.mode.size:
            nothing = np.empty((len(clocks), 0, LANES), np.int64)
            return np.empty((len(clocks), 0, 4, LANES)), nothing, np.empty((cells, 0), complex)
        modes, slots = np.unique(np.abs(source.mode), return_inverse=True)
        require_memory(48 * cells * len(modes), f"a source with {len(modes)} modes", "use fewer")
        shapes = np.exp(2j * np.pi / cells * (np.arange(cells)[:, None] * modes % cells))
        window = np.sinc(source.mode / cells)
        limit_by_frequency(clocks, source, source.frequency)
        for power, factor in enumerate(self.law.flux[2:], 2):
            # From rest, the speed after a step h is this times h^(power − 1).
            gain = power * abs(factor) * clocks[:, clock.PUSH] ** (power - 1) / self.grid.spacing
            longest = (_SOURCE_COURANT / np.maximum(gain, _TINY)) ** (1 / power)
            clocks[:, clock.LONGEST] = np.minimum(
                clocks[:, clock.LONGEST], np.where(gain > 0, longest, np.inf)
            )
        return (
            wave_rows(source, cells, (window, window)),
            into_lanes(slots.reshape(source.mode.shape)),
            shapes,
        )

    def _integrator(
        self,
        kernel: Callable[..., bool],
        members: Members,
        law: tuple[tuple[float, ...], ...],
        limits: tuple[float, float, float],
        method: Sequence[Sequence[float]],
        *more: Any,
    ) -> Integrator:
        blocks, cells = len(members.clocks), self.grid.size
        states = aligned_zeros(blocks, cells * LANES)
        states[:] = into_lanes(members.fields).reshape(blocks, -1)
        source = self._kernel_source(members)
        sizes = cells + 2 * HALO, cells + HALO, cells, 2 * source[2].shape[1]
        work = tuple(aligned_zeros(size * LANES) for size in sizes)
        arguments = states, law, limits, np.array(method, np.float64), source, work, *more
        return Integrator(kernel, arguments, cells, lambda out, _: out_of_lanes(out))

    def _warning(self, doubt: float, member: str, source: Waves) -> str | None:
        if self.law._is_ill_posed:  # the scheme's own damping can keep such a run from blowing up
            return f"{self.law!r} is ill-posed, as its shortest waves grow fastest; check the signs of linear"
        if doubt <= _UNSTABLE:
            return None
        return (
            f"dt is {doubt:.2g} times the stable step, so {member} may be wrong; give a shorter dt, or none"
        )
