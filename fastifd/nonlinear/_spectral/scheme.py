"""The dealiased spectral scheme."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fastifd_kernels._nonlinear import clock
from fastifd_kernels._nonlinear.spectral.etd_weights import WEIGHTS
from fastifd_kernels._nonlinear.spectral.steps import advance_spectral
from fastifd_kernels._simd.tracing import LANES

from ..._runtime.memory import aligned_zeros
from ...grid import Grid
from .._laws.polynomial import ConservationLaw
from .._laws.waves import Waves
from .._runs.lanes import into_lanes, out_of_lanes, wave_rows
from .._runs.march import Integrator, Members, limit_by_frequency
from .._runs.scheme import Scheme
from .transforms import plan_products

# The RMS of the shortest eighth of the waves over the field's. The error is then of about that size.
_UNRESOLVED = 1e-3
_FIRST_COURANT = 0.5  # a guess, which the error estimate corrects
_TINY = 1e-300


@dataclass(frozen=True)
class Spectral(Scheme):
    """A Fourier scheme without aliasing, stepped by ETDRK4. It makes the truth and the training runs.

    It warns if the grid does not resolve a run. An even grid's Nyquist mode is dropped.

    Parameters
    ----------
    law : ConservationLaw
    grid : Grid
        Periodic, in one dimension.
    dt : float, optional
        The longest step. By default each member adapts its own, to an estimated relative error of 1e-6
        a step.

    Examples
    --------
    >>> grid = ifd.Grid(256)
    >>> scheme = ifd.nonlinear.Spectral(ifd.nonlinear.Burgers(viscosity=0.04), grid)
    >>> print(scheme.forecast(np.sin(grid.centers)[None], 2.0).max().round(3))
    0.864
    """

    law: ConservationLaw
    grid: Grid
    dt: float | None = None

    @property
    def _modes(self) -> int:
        return (self.grid.size + 1) // 2

    def _prepare(self, members: Members) -> Integrator:
        (fields, source, clocks, _), cells, modes = members, self.grid.size, self._modes
        window = np.sinc(np.arange(modes) / cells)
        # Less its first cell a constant field is exactly zero, and seeds no instability with round-off.
        spectra = np.fft.rfft(fields - fields[:, :1], norm="forward")[:, :modes] / window
        level = fields[:, :1] + spectra[:, :1].real
        spectra[:, 0] = 0
        states = aligned_zeros(len(clocks), 4 * modes * LANES)
        states[:, : 2 * modes * LANES] = into_lanes(spectra.view(np.float64)).reshape(len(clocks), -1)

        # Each member runs in the frame that moves with its mean, so the mean limits no step.
        taylor = self.law._taylor(level)
        drift = taylor[0] / self.grid.length
        speed = np.abs(self.law._speed(fields) - taylor[0]).max(-1)
        clocks[:, clock.WANTED] = into_lanes(_FIRST_COURANT / np.maximum(speed / self.grid.spacing, _TINY))
        clocks[:, clock.LEFT] = 1  # a first step of length zero finds the rate of the data
        limit_by_frequency(clocks, source, source.frequency + 2 * np.pi * source.mode * drift)

        def to_cells(out: np.ndarray, times: np.ndarray) -> np.ndarray:
            later = out_of_lanes(out).view(np.complex128)
            shifts = np.empty_like(later)
            shifts[..., 0], shifts[..., 1:] = 1, np.exp(-2j * np.pi * (times[:, None, None] * drift % 1))
            later *= np.cumprod(shifts, -1, out=shifts)
            later *= window
            return np.fft.irfft(later, cells, norm="forward") + level

        k = 2 * np.pi / self.grid.length * np.arange(modes)
        rates, plan = self.law._rates(k), plan_products(modes, max(2, len(self.law.flux) - 1))
        parts = (rates.real.copy(), rates.imag.copy())[: 2 if rates.imag.any() else 1]
        # These hold the transforms' norm, and a quadratic flux's one coefficient, which all members share.
        slopes = k / (4 * plan.points) * (taylor[1, 0, 0] if len(taylor) == 2 else 1.0)
        sizes = 2 * plan.points, 4 * modes, WEIGHTS * len(parts) * modes, 2 * modes
        work = *(aligned_zeros(size * LANES) for size in sizes), np.full(LANES, np.nan)
        powers, fluxes = tuple(range(2, len(taylor) + 1)), into_lanes(taylor[1:, :, 0].T)
        arguments = states, fluxes, powers, parts, (*plan, slopes), self._source(source, drift), work
        return Integrator(advance_spectral, arguments, 2 * modes, to_cells)

    def _source(self, source: Waves, drift: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
        is_kept = np.abs(source.mode) < self._modes
        slots = np.abs(source.mode) * is_kept
        # C cos kx + S sin kx has the mode (C − iS) / 2, or C itself at k = 0.
        weights = np.where(slots > 0, 0.5, 1.0) * is_kept, np.where(slots > 0, -0.5, 0.0)
        rows = wave_rows(source, self.grid.size, weights, drift)
        return rows, into_lanes(slots), int(slots.max(initial=-1)) + 1

    def _warning(self, doubt: float, member: str, source: Waves) -> str | None:
        highest = np.abs(source.mode * (source.amplitude != 0)).max(initial=0)
        if highest >= self._modes:
            return (
                f"the source is unresolved: {self.grid.size} cells cannot hold its mode {highest}; use more"
            )
        if doubt > _UNRESOLVED and self.law._is_nonlinear:
            return (
                f"{member} is unresolved on {self.grid.size} cells: its shortest waves reach {doubt:.1g} "
                "of its size, and the error may be as large; use more cells"
            )
        return None
