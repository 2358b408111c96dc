"""Plain NumPy twins of the kernels, for the Klein-Gordon field in one dimension.

They are written to be read beside the paper, and check nothing. The tests compare the kernels with
them, and the benchmarks compare their speed. Alias sums stop after `aliases` terms a side, which leaves
an error of order 1/aliases.
"""

import numpy as np
from numpy.typing import ArrayLike

from .grid import Grid
from .models import KleinGordon


def frequency(model: KleinGordon, k: np.ndarray) -> np.ndarray:
    """ω² = c²k² + μ²."""
    return np.hypot(model.speed * k, model.mass)


def wavenumbers(grid: Grid) -> np.ndarray:
    return 2 * np.pi * np.fft.rfftfreq(grid.size, grid.spacing)


def _matrix(rows: list[list[np.ndarray]]) -> np.ndarray:
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def time_translation(omega: np.ndarray, t: ArrayLike) -> np.ndarray:
    """T_t = [[cos ωt, sin(ωt)/ω], [−ω sin ωt, cos ωt]], as (*t.shape, *omega.shape, 2, 2)."""
    phase = np.multiply.outer(t, omega)
    cos, sin = np.cos(phase), np.sin(phase)
    return _matrix([[cos, sin / omega], [-omega * sin, cos]])


def spectral_operator(model: KleinGordon, grid: Grid, t: ArrayLike) -> np.ndarray:
    return time_translation(frequency(model, wavenumbers(grid)), t)


def finite_difference_operator(model: KleinGordon, grid: Grid, t: ArrayLike) -> np.ndarray:
    k = 2 / grid.spacing * np.sin(wavenumbers(grid) * grid.spacing / 2)
    return time_translation(frequency(model, k), t)


def data_covariance(model: KleinGordon, grid: Grid, t: ArrayLike, aliases: int) -> np.ndarray:
    """K_t = R T_t Φ R† = [[A, B], [−B, C]] / βL, as (*t.shape, modes, 2, 2)."""
    q = wavenumbers(grid)[:, None] + 2 * np.pi / grid.spacing * np.arange(-aliases, aliases + 1)
    omega, window = frequency(model, q), np.sinc(q * grid.spacing / (2 * np.pi)) ** 2
    phase = np.multiply.outer(t, omega)
    cos, sin = np.cos(phase), np.sin(phase)
    a, b, c = (np.einsum("...km,km->...k", f, window / omega**p) for f, p in ((cos, 2), (sin, 1), (cos, 0)))
    return _matrix([[a, b], [-b, c]]) / (model.beta * grid.length)


def _prior_variances(model: KleinGordon, grid: Grid, aliases: int) -> np.ndarray:
    return np.diagonal(data_covariance(model, grid, 0.0, aliases), axis1=1, axis2=2)[:, None]


def ifd_operator(model: KleinGordon, grid: Grid, t: ArrayLike, aliases: int = 16) -> np.ndarray:
    """T̃_t = K_t K₀⁻¹. K₀ is diagonal."""
    return data_covariance(model, grid, t, aliases) / _prior_variances(model, grid, aliases)


def wiener_operator(model: KleinGordon, grid: Grid, fine: Grid, t: float, aliases: int = 16) -> np.ndarray:
    """The matrices that take data mode q mod N to mode q of the fine grid."""
    ratio, q = fine.size // grid.size, np.arange(fine.size // 2 + 1)
    block_mean = np.fft.rfft(np.ones(ratio), fine.size)
    parent = np.minimum(q % grid.size, -q % grid.size)
    prior = _prior_variances(model, grid, aliases * ratio + ratio // 2)[parent]
    return data_covariance(model, fine, t, aliases) * block_mean[:, None, None] / prior


def _multiply(operator: np.ndarray, modes: np.ndarray) -> np.ndarray:
    rows = np.ascontiguousarray(np.moveaxis(operator, 0, -1))
    return np.stack([row[0] * modes[..., 0, :] + row[1] * modes[..., 1, :] for row in rows], axis=-2)


def forecast(operator: np.ndarray, data: np.ndarray) -> np.ndarray:
    """Apply operator[mode, 2, 2] to data[..., 2, cell]."""
    return np.fft.irfft(_multiply(operator, np.fft.rfft(data)), data.shape[-1])


def reconstruct(operator: np.ndarray, data: np.ndarray, fine: Grid) -> np.ndarray:
    """Apply a `wiener_operator` to data[..., 2, cell]."""
    modes = np.fft.fft(data).take(np.arange(len(operator)) % data.shape[-1], axis=-1)
    return np.fft.irfft(_multiply(operator, modes), fine.size)


def average(field: np.ndarray, grid: Grid) -> np.ndarray:
    return field.reshape(*field.shape[:-1], grid.size, -1).mean(axis=-1)


def sample(model: KleinGordon, grid: Grid, members: int, generator: np.random.Generator) -> np.ndarray:
    """Cell averages of thermal fields with the modes below Nyquist."""
    k = wavenumbers(grid)
    std = np.array([1 / frequency(model, k), np.ones_like(k)]) / np.sqrt(2 * model.beta * grid.length)
    std *= grid.size * np.sinc(k * grid.spacing / (2 * np.pi)) * (2 * np.arange(len(k)) < grid.size)
    modes = generator.standard_normal((members, 2, 2 * len(k))).view(complex)
    modes *= std
    modes[..., 0] = np.sqrt(2) * modes[..., 0].real
    return np.fft.irfft(modes, grid.size)


def member_errors(
    model: KleinGordon, coarse: Grid, fields: np.ndarray, times: np.ndarray, operators: np.ndarray
) -> np.ndarray:
    """RMS errors [scheme, time, member, 2] of operators[scheme, time] on the fine `fields`."""
    fine = Grid(fields.shape[-1], coarse.length)
    field_modes, data_modes = np.fft.rfft(fields), np.fft.rfft(average(fields, coarse))
    errors = np.empty((len(operators), len(times), len(fields), 2))
    for i, t in enumerate(times):
        later = np.fft.irfft(_multiply(spectral_operator(model, fine, t), field_modes), fine.size)
        truth = average(later, coarse)
        for s, operator in enumerate(operators[:, i]):
            guess = np.fft.irfft(_multiply(operator, data_modes), coarse.size)
            errors[s, i] = np.sqrt(np.mean((guess - truth) ** 2, axis=-1))
    return errors
