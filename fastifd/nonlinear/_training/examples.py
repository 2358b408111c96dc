"""Turn fine fields into examples: what the coarse cells around a face hold, and what happens at it."""

from typing import NamedTuple

import numpy as np

from fastifd_kernels._nonlinear.faces.expected_flux import MOST_TAPS

from ...grid import Grid
from .._faces.mixture import PARTS, Units, middle
from .._laws.polynomial import ConservationLaw, linear_symbol, wave_speed

NEAR = 5  # differences that say how rough a face is
_TYPICAL = 0.95  # the quantile of that roughness that is its unit
_SMOOTH_ODDS = 0.5  # of a flat face being drawn, in units of the mean roughness
_FACES = 2**16  # four times as many gain nothing


class Spectra(NamedTuple):
    """Fields as Fourier modes [field, mode] about a common level, exact between their cells."""

    modes: np.ndarray
    level: float
    length: float

    @classmethod
    def of(cls, fields: np.ndarray, length: float) -> "Spectra":
        cells, level = fields.shape[-1], float(fields.mean())
        index = np.arange((cells + 1) // 2)
        averaged = cls(np.fft.rfft(fields - level, norm="forward")[:, index], level, length)
        return averaged._replace(modes=averaged.modes / averaged.window(length / cells))

    @property
    def wavenumbers(self) -> np.ndarray:
        return 2 * np.pi / self.length * np.arange(self.modes.shape[1])

    def values(self, symbol: np.ndarray | float, points: int) -> np.ndarray:
        """The fields less their level, filtered by `symbol`, at evenly spaced points."""
        surplus = -(-2 * self.modes.shape[1] // points)
        return np.fft.irfft(self.modes * symbol, points * surplus, norm="forward")[:, ::surplus]

    def window(self, width: float) -> np.ndarray:
        """The symbol of the mean over `width` to the right of a point."""
        half_phase = self.wavenumbers * width / 2
        return np.sinc(half_phase / np.pi) * np.exp(1j * half_phase)

    def averages(self, cells: int) -> np.ndarray:
        """As states [field, 1, cell]."""
        return self.values(self.window(self.length / cells), cells)[:, None] + self.level

    def shifted(self, picks: np.ndarray, rng: np.random.Generator) -> "Spectra":
        """Those fields, each moved by a random distance."""
        shifts = rng.uniform(0, self.length, (len(picks), 1))
        return self._replace(modes=self.modes[picks] * np.exp(1j * self.wavenumbers * shifts))


class Faces(NamedTuple):
    differences: np.ndarray  # [face, MOST_TAPS]
    mean: np.ndarray  # of the two adjacent cells
    value: np.ndarray  # u at the face, less that mean
    linear: np.ndarray  # the linear part of the flux
    profile: np.ndarray  # [face, 2 PARTS]: the two cells in parts, less that mean
    is_real: np.ndarray  # and not disturbed
    units: Units


def draw_faces(law: ConservationLaw, grid: Grid, spectra: Spectra, rng: np.random.Generator) -> Faces:
    """Faces at all shifts, the rough ones more often, since they decide the error."""
    points = PARTS * grid.size
    cells = spectra.values(spectra.window(grid.spacing), points)
    steps = cells - np.roll(cells, PARTS, -1)
    roughness = np.sqrt(sum(np.roll(steps, (i - NEAR // 2) * PARTS, -1) ** 2 for i in range(NEAR))).ravel()
    scale = float(np.quantile(roughness[roughness > 0], _TYPICAL)) if roughness.any() else 0.0
    low, high = float(cells.min()), float(cells.max())
    if not scale > 1e3 * np.finfo(float).eps * (abs(spectra.level) + high - low):
        raise ValueError(f"runs must vary from cell to cell of {grid}, but they are constant")
    odds = np.cumsum(roughness + roughness.mean() * _SMOOTH_ODDS)
    field, point = np.divmod(np.searchsorted(odds, rng.uniform(0, odds[-1], _FACES)), points)

    def around(array: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        return array[field[:, None], (point[:, None] + offsets) % points]

    differences = around(steps, (np.arange(MOST_TAPS) - MOST_TAPS // 2) * PARTS)
    mean = cells[field, point] - middle(differences, 1)[:, 0] / 2
    linear = spectra.values(linear_symbol(law, spectra.wavenumbers), points)[field, point]
    parts = around(spectra.values(spectra.window(grid.spacing / PARTS), points), np.arange(-PARTS, PARTS))
    value = spectra.values(1.0, points)[field, point]
    speed = np.abs(wave_speed(law, value + spectra.level)).max() + np.abs(linear).max() / scale
    centre, largest = spectra.level + (low + high) / 2, float(roughness.max()) / scale
    units = Units(scale, float(speed) or 1.0, centre, (high - low) / 2, largest)
    profile, is_real = parts - mean[:, None], np.ones(_FACES, bool)
    return Faces(differences, mean + spectra.level, value - mean, linear, profile, is_real, units)
