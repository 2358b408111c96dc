"""Plain NumPy twins of the kernels, for the Klein-Gordon field in one dimension.

They are written to be read beside the paper, and check only that a grid is periodic and has one axis. The
tests compare the kernels with them, and the benchmarks compare their speed. Alias sums stop after
`aliases` terms a side, which leaves an error of order 1/aliases. A grid has cells // 2 + 1 modes.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .grid import Grid
from .models import KleinGordon


def _require_ring(grid: Grid) -> None:
    if grid.ndim != 1 or not grid.is_periodic:
        raise ValueError(f"fastifd.reference needs a periodic grid in one dimension, got {grid}")


def frequency(model: KleinGordon, k: np.ndarray) -> np.ndarray:
    """ω = √(c²k² + μ²).

    Parameters
    ----------
    model : KleinGordon
        The field.
    k : ndarray
        Wavenumbers.

    Returns
    -------
    ndarray, shape k.shape

    Examples
    --------
    >>> ifd.reference.frequency(ifd.KleinGordon(mass=3.0), np.array([0.0, 4.0]))
    array([3., 5.])
    """
    return np.hypot(model.speed * k, model.mass)


def wavenumbers(grid: Grid) -> np.ndarray:
    """The wavenumbers of the modes of `rfft`.

    Parameters
    ----------
    grid : Grid
        The grid of the data.

    Returns
    -------
    ndarray, shape (modes,)

    Examples
    --------
    >>> ifd.reference.wavenumbers(ifd.Grid(4))
    array([0., 1., 2.])
    """
    _require_ring(grid)
    return 2 * np.pi * np.fft.rfftfreq(grid.size, grid.spacing)


def _matrix(rows: list[list[np.ndarray]]) -> np.ndarray:
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def time_translation(omega: np.ndarray, t: ArrayLike) -> np.ndarray:
    """T_t = [[cos ωt, sin(ωt)/ω], [−ω sin ωt, cos ωt]].

    Parameters
    ----------
    omega : ndarray
        Frequencies, none of them zero.
    t : float or array_like
        The time, or an array of times.

    Returns
    -------
    ndarray, shape (*t.shape, *omega.shape, 2, 2)

    Examples
    --------
    >>> np.allclose(ifd.reference.time_translation(np.ones(1), np.pi), -np.eye(2))
    True
    """
    phase = np.multiply.outer(t, omega)
    cos, sin = np.cos(phase), np.sin(phase)
    return _matrix([[cos, sin / omega], [-omega * sin, cos]])


def spectral_operator(model: KleinGordon, grid: Grid, t: ArrayLike) -> np.ndarray:
    """T_t at each mode's own frequency, as if the data held no aliases.

    Parameters
    ----------
    model : KleinGordon
        The field.
    grid : Grid
        The grid of the data.
    t : float or array_like
        The time, or an array of times.

    Returns
    -------
    ndarray, shape (*t.shape, modes, 2, 2)

    Examples
    --------
    >>> model, grid = ifd.KleinGordon(), ifd.Grid(8)
    >>> table = ifd.reference.spectral_operator(model, grid, 1.0)
    >>> np.allclose(table, ifd.Spectral(model, grid).operator(1.0))
    True
    """
    return time_translation(frequency(model, wavenumbers(grid)), t)


def finite_difference_operator(model: KleinGordon, grid: Grid, t: ArrayLike) -> np.ndarray:
    """T_t with k replaced by (2/Δ) sin(kΔ/2), as the three-point Laplacian has it.

    Parameters
    ----------
    model : KleinGordon
        The field.
    grid : Grid
        The grid of the data.
    t : float or array_like
        The time, or an array of times.

    Returns
    -------
    ndarray, shape (*t.shape, modes, 2, 2)

    Examples
    --------
    >>> model, grid = ifd.KleinGordon(), ifd.Grid(8)
    >>> table = ifd.reference.finite_difference_operator(model, grid, 1.0)
    >>> np.allclose(table, ifd.FiniteDifference(model, grid).operator(1.0))
    True
    """
    k = wavenumbers(grid)
    seen_by_stencil = 2 / grid.spacing * np.sin(k * grid.spacing / 2)
    return time_translation(frequency(model, seen_by_stencil), t)


def data_covariance(model: KleinGordon, grid: Grid, t: ArrayLike, aliases: int) -> np.ndarray:
    """K_t = R T_t Φ R† = [[A, B], [−B, C]] / βL.

    Parameters
    ----------
    model : KleinGordon
        The field.
    grid : Grid
        The grid of the data.
    t : float or array_like
        The time, or an array of times.
    aliases : int
        The terms of each alias sum, on either side.

    Returns
    -------
    ndarray, shape (*t.shape, modes, 2, 2)

    Examples
    --------
    >>> ifd.reference.data_covariance(ifd.KleinGordon(), ifd.Grid(8), [0.0, 1.0], 16).shape
    (2, 5, 2, 2)
    """
    q = wavenumbers(grid)[:, None] + 2 * np.pi / grid.spacing * np.arange(-aliases, aliases + 1)
    omega, window = frequency(model, q), np.sinc(q * grid.spacing / (2 * np.pi)) ** 2
    phase = np.multiply.outer(t, omega)
    cos, sin = np.cos(phase), np.sin(phase)
    a, b, c = (np.einsum("...km,km->...k", f, window / omega**p) for f, p in ((cos, 2), (sin, 1), (cos, 0)))
    return _matrix([[a, b], [-b, c]]) / (model.beta * grid.length)


def _prior_variances(model: KleinGordon, grid: Grid, aliases: int) -> np.ndarray:
    return np.diagonal(data_covariance(model, grid, 0.0, aliases), axis1=1, axis2=2)[:, None]


def ifd_operator(model: KleinGordon, grid: Grid, t: ArrayLike, aliases: int = 16) -> np.ndarray:
    """T̃_t = K_t K₀⁻¹. K₀ is diagonal.

    Parameters
    ----------
    model : KleinGordon
        The field.
    grid : Grid
        The grid of the data.
    t : float or array_like
        The time, or an array of times.
    aliases : int
        The terms of each alias sum, on either side.

    Returns
    -------
    ndarray, shape (*t.shape, modes, 2, 2)

    Examples
    --------
    >>> model, grid = ifd.KleinGordon(), ifd.Grid(8)
    >>> table = ifd.reference.ifd_operator(model, grid, 1.0, aliases=1000)
    >>> np.allclose(table, ifd.IFD(model, grid).operator(1.0), atol=1e-3)
    True
    """
    return data_covariance(model, grid, t, aliases) / _prior_variances(model, grid, aliases)


def wiener_operator(model: KleinGordon, grid: Grid, fine: Grid, t: float, aliases: int = 16) -> np.ndarray:
    """The matrices that take data mode q mod N to mode q of the fine grid.

    Parameters
    ----------
    model : KleinGordon
        The field.
    grid : Grid
        The grid of the data.
    fine : Grid
        A grid with a multiple of the data's cells.
    t : float
        The time.
    aliases : int
        The terms of each alias sum, on either side.

    Returns
    -------
    ndarray, shape (fine modes, 2, 2)

    Examples
    --------
    >>> ifd.reference.wiener_operator(ifd.KleinGordon(), ifd.Grid(8), ifd.Grid(32), 0.0).shape
    (17, 2, 2)
    """
    ratio, q = fine.size // grid.size, np.arange(fine.size // 2 + 1)
    block_mean = np.fft.rfft(np.ones(ratio), fine.size)
    parent = np.minimum(q % grid.size, -q % grid.size)
    prior = _prior_variances(model, grid, aliases * ratio + ratio // 2)[parent]
    return data_covariance(model, fine, t, aliases) * block_mean[:, None, None] / prior


def _multiply(operator: np.ndarray, modes: np.ndarray) -> np.ndarray:
    rows = np.ascontiguousarray(np.moveaxis(operator, 0, -1))
    return np.stack([row[0] * modes[..., 0, :] + row[1] * modes[..., 1, :] for row in rows], axis=-2)


def forecast(operator: np.ndarray, data: np.ndarray) -> np.ndarray:
    """Multiply each mode of the data by its matrix.

    Parameters
    ----------
    operator : ndarray, shape (modes, 2, 2)
        Such as that of `ifd_operator`.
    data : ndarray, shape (..., 2, cells)
        The cell averages of φ and π.

    Returns
    -------
    ndarray, shape (..., 2, cells)

    Examples
    --------
    >>> half_period = ifd.reference.ifd_operator(ifd.KleinGordon(), ifd.Grid(4), np.pi)
    >>> ifd.reference.forecast(half_period, np.ones((2, 4)))[0].round(12)
    array([-1., -1., -1., -1.])
    """
    return np.fft.irfft(_multiply(operator, np.fft.rfft(data)), data.shape[-1])


def reconstruct(operator: np.ndarray, data: np.ndarray, fine: Grid) -> np.ndarray:
    """Apply a Wiener filter, which gives the field on a finer grid.

    Parameters
    ----------
    operator : ndarray, shape (fine modes, 2, 2)
        From `wiener_operator`.
    data : ndarray, shape (..., 2, cells)
        The cell averages of φ and π.
    fine : Grid
        A grid with a multiple of the data's cells.

    Returns
    -------
    ndarray, shape (..., 2, fine cells)

    Examples
    --------
    >>> grid, fine, data = ifd.Grid(4), ifd.Grid(16), np.arange(8.0).reshape(2, 4)
    >>> wiener = ifd.reference.wiener_operator(ifd.KleinGordon(), grid, fine, 0.0, aliases=1000)
    >>> np.allclose(grid.average(ifd.reference.reconstruct(wiener, data, fine)), data, atol=1e-6)
    True
    """
    _require_ring(fine)
    modes = np.fft.fft(data).take(np.arange(len(operator)) % data.shape[-1], axis=-1)
    return np.fft.irfft(_multiply(operator, modes), fine.size)


def average(field: np.ndarray, grid: Grid) -> np.ndarray:
    """The means of a fine field over the cells of a grid.

    Parameters
    ----------
    field : ndarray, shape (..., fine cells)
        Its cells are a multiple of the grid's.
    grid : Grid
        The grid of the data.

    Returns
    -------
    ndarray, shape (..., cells)

    Examples
    --------
    >>> ifd.reference.average(np.array([1.0, 3.0, 5.0, 7.0]), ifd.Grid(2))
    array([2., 6.])
    """
    return field.reshape(*field.shape[:-1], grid.size, -1).mean(axis=-1)


def sample(model: KleinGordon, grid: Grid, members: int, generator: np.random.Generator) -> np.ndarray:
    """Draw the cell averages of thermal fields that hold the modes below Nyquist.

    Parameters
    ----------
    model : KleinGordon
        The field.
    grid : Grid
        The grid of the data.
    members : int
        How many fields to draw.
    generator : numpy.random.Generator
        The source of random numbers.

    Returns
    -------
    ndarray, shape (members, 2, cells)

    Examples
    --------
    >>> ifd.reference.sample(ifd.KleinGordon(), ifd.Grid(8), 3, np.random.default_rng(0)).shape
    (3, 2, 8)
    """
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
    """Evolve fine fields exactly, and take the RMS error of each scheme's forecast of their averages.

    Parameters
    ----------
    model : KleinGordon
        The field.
    coarse : Grid
        The grid of the data.
    fields : ndarray, shape (members, 2, fine cells)
        The truths at time zero.
    times : ndarray, shape (times,)
        The times of the forecasts.
    operators : ndarray, shape (schemes, times, modes, 2, 2)
        The schemes' tables.

    Returns
    -------
    ndarray, shape (schemes, times, members, 2)

    Examples
    --------
    >>> model, grid = ifd.KleinGordon(), ifd.Grid(8)
    >>> fields, times = model.sample(ifd.Grid(64), 5), np.array([1.0, 2.0, 3.0])
    >>> operators = ifd.reference.ifd_operator(model, grid, times)[None]
    >>> ifd.reference.member_errors(model, grid, fields, times, operators).shape
    (1, 3, 5, 2)
    """
    _require_ring(coarse)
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
