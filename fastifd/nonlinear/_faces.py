"""Turn fine fields into examples: what the coarse cells around a face hold, and what happens at it."""

from typing import NamedTuple

import numpy as np

from fastifd_kernels._nonlinear.runge_kutta import MOST_TAPS

from ..grid import Grid
from ._laws import PLAIN_DERIVATIVES, ConservationLaw
from ._mixture import Units, middle

PARTS = 16  # of a cell: the shifts at which faces are cut, and the pieces of a reconstruction
PROFILE = 2  # a filter's first column for the profile, after those for the face value and the linear flux
_NEAR = 5  # differences that say how rough a face is
_TYPICAL = 0.95  # the quantile of that roughness that is its unit
_SMOOTH_ODDS = 0.5  # of a flat face being drawn, in units of the mean roughness
_DISTURBED = 4  # one face in so many
_DISTURBED_CELLS = 10  # as many as the widest mixture sees
_LEAST_DISTURBANCE, _DISTURBANCE_RANGE = 0.03, 1e3  # in units of the face's own roughness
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
    roughness = np.sqrt(sum(np.roll(steps, (i - _NEAR // 2) * PARTS, -1) ** 2 for i in range(_NEAR))).ravel()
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
    linear = spectra.values(law._linear_flux(spectra.wavenumbers), points)[field, point]
    parts = around(spectra.values(spectra.window(grid.spacing / PARTS), points), np.arange(-PARTS, PARTS))
    value = spectra.values(1.0, points)[field, point]
    speed = np.abs(law._taylor(value + spectra.level)[0]).max() + np.abs(linear).max() / scale
    centre, largest = spectra.level + (low + high) / 2, float(roughness.max()) / scale
    units = Units(scale, float(speed) or 1.0, centre, (high - low) / 2, largest)
    return Faces(
        differences,
        mean + spectra.level,
        value - mean,
        linear,
        parts - mean[:, None],
        np.ones(_FACES, bool),
        units,
    )


def _monotone_flux(law: ConservationLaw, grid: Grid, differences: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Nearly the flux that the scheme falls back to: Godunov's, with second-order linear terms."""
    step = middle(differences, 1)
    between = law._polynomial(mean[:, None] + step * np.linspace(-0.5, 0.5, 9))
    linear = middle(differences, 3) @ law._linear_weights(PLAIN_DERIVATIVES, grid.spacing)
    return np.where(step[:, 0] > 0, between.min(1), between.max(1)) + linear


def disturb(law: ConservationLaw, grid: Grid, faces: Faces, rng: np.random.Generator) -> Faces:
    """Add noise or a step to some faces' cells, and to their flux what a monotone scheme would add.

    True fields never hold such shapes, so they do not teach a prior to damp them, and a run's own errors
    could then grow.
    """
    is_real = np.arange(_FACES) % _DISTURBED > 0
    some, count, reach = ~is_real, _FACES // _DISTURBED, _DISTURBED_CELLS // 2
    ramps = np.clip(np.arange(1 - reach, 1 + reach) - rng.uniform(1 - reach, reach - 1, (count, 1)), 0, 1)
    steps = (ramps - 0.5) * rng.choice([-2, 2], (count, 1))
    shapes = np.where(rng.random((count, 1)) < 0.5, steps, rng.normal(size=steps.shape) / 2)
    roughness = np.linalg.norm(middle(faces.differences[some], _NEAR), axis=1)
    sizes = roughness * _LEAST_DISTURBANCE * _DISTURBANCE_RANGE ** rng.random(count)
    added = shapes * np.minimum(sizes, faces.units.scale * rng.random(count))[:, None]
    beside = added[:, reach - 1 : reach + 1]
    lift = beside.mean(1)

    differences, mean, linear, profile = (
        array.copy() for array in (faces.differences, faces.mean, faces.linear, faces.profile)
    )
    middle(differences, _DISTURBED_CELLS - 1)[some] += np.diff(added)
    mean[some] += lift
    profile[some] += np.repeat(beside - lift[:, None], PARTS, 1)

    def excess(differences: np.ndarray, mean: np.ndarray) -> np.ndarray:
        monotone = _monotone_flux(law, grid, differences[some], mean[some])
        return monotone - law._polynomial(mean[some] + faces.value[some])

    linear[some] += excess(differences, mean) - excess(faces.differences, faces.mean)
    return Faces(differences, mean, faces.value, linear, profile, is_real, faces.units)
