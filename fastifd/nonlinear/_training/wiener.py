"""The Wiener filter of a stationary Gaussian prior, from the nearest differences to what is at a face."""

import math

import numpy as np

from ...grid import Grid
from .._faces.mixture import PARTS
from .._laws.polynomial import ConservationLaw, linear_rates, linear_symbol, wave_speed
from .examples import Spectra

_NODES = 64  # wavenumbers from zero to the coarse Nyquist mode; far more than a filter has taps
_MOST_BANDS = 64  # of that width; the aliases beyond are left out
# Every resolved wave gets this share of the largest power, so that the filter treats it sensibly.
_LEAST_POWER = 1e-12
_UPWINDING = 0.25  # of full upwinding at the largest speed; more blurs fields that are just resolved


def wiener_filter(law: ConservationLaw, grid: Grid, spectra: Spectra, taps: int, rate: float) -> np.ndarray:
    """Weights [tap, target] for the face value, the linear flux and the profile.

    The spectrum is interpolated between the box's own modes, so that the filter suits any box. `rate`
    is how fast the fields typically change.
    """
    measured = spectra.wavenumbers[1:] * grid.spacing
    power = np.mean(np.abs(spectra.modes[:, 1:] / np.abs(spectra.modes[:, 1:]).max()) ** 2, 0)
    bands = int(np.clip(measured[-1] / np.pi, 1, _MOST_BANDS))
    phase = np.pi / _NODES * (np.arange(bands * _NODES)[:, None] + 0.5)  # k Δ
    prior = np.exp(np.interp(phase, measured, np.log(power / power.max() + np.finfo(float).tiny)))
    amplitude = np.sqrt(prior + _LEAST_POWER * (phase < np.pi))
    # A short filter cannot be right for all waves, and an error matters less in a coarse mode that the law
    # soon damps. All aliases of a mode get the same weight, so a long filter is not changed by it.
    damping = np.maximum(-linear_rates(law, np.arccos(np.cos(phase)) / grid.spacing).real, 0)
    amplitude /= 1 + damping / rate

    # What each quantity is for the wave exp(ikx), at a face at x = 0.
    window = np.sinc(phase / (2 * np.pi))
    differences = 2j * np.sin(phase / 2) * window * np.exp(1j * phase * (np.arange(taps) - taps // 2))
    mean = window * np.cos(phase / 2)
    centres = np.arange(-PARTS, PARTS) + 0.5
    parts = np.sinc(phase / (2 * np.pi * PARTS)) * np.exp(1j * phase * centres / PARTS)
    targets = np.hstack([1 - mean, linear_symbol(law, phase / grid.spacing), parts - mean])

    def weighted(waves: np.ndarray) -> np.ndarray:
        return np.vstack([waves.real * amplitude, waves.imag * amplitude])

    # No symmetric filter sees a wave two cells long, so aliasing could feed it unchecked. The highest
    # difference damps it as upwinding would, and leaves longer waves alone.
    order = taps - 1
    upwinding = [-0.5 * (-1) ** (tap + order // 2) * math.comb(order, tap) / 2**order for tap in range(taps)]
    filters = np.linalg.lstsq(weighted(differences), weighted(targets))[0]
    filters[:, 1] += (
        np.abs(wave_speed(law, spectra.averages(grid.size))).max() * np.array(upwinding) * _UPWINDING
    )
    return filters
