"""The prior and the dynamics of a model, as matrices on a fine periodic grid.

The unknowns are the grid's cell averages, (components, *grid.shape) flattened in C order, of a field
that holds only the grid's modes. Each operator is one (C, C) block per mode, so its matrix is circulant.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._inputs.checks import instance, non_negative
from .._linear.engine.blocks import check_covariance, square_root
from ..grid import Grid
from ..models import Model
from ._checks import finite_copy, require_periodic, require_room
from ._dynamics import Dynamics
from ._gaussian import Gaussian, wrap
from ._roots import RootGaussian, bounded

# Stands in for an infinite variance of the spatial mean, as a multiple of the largest finite one.
_NEARLY_FLAT = 1e6
# Round-off in a model's formula may part M(−k) from conj M(k) by this fraction of its largest entry.
_ASYMMETRY = 1e-9


def model_prior(
    model: Model, grid: Grid, *, mean: ArrayLike = 0.0, zero_mode_variance: float | None = None
) -> Gaussian:
    """Φ_ij = Σ_k spectrum(k) sinc²(kΔ/2) exp(ik·(x_i − x_j)) / volume, over the modes of the grid.

    Parameters
    ----------
    model : Model
        It gives the spectrum.
    grid : Grid
        The fine periodic grid. Its cell averages are the n = components × grid.size unknowns.
    mean : float or array_like, shape (..., n)
        The prior's mean.
    zero_mode_variance : float, optional
        The variance of a component's spatial mean, where the spectrum is infinite at k = 0, as for a
        massless field. The default is nearly flat: 10⁶ times that of its strongest mode.

    Returns
    -------
    Gaussian

    Examples
    --------
    >>> ifd.dense.model_prior(ifd.KleinGordon(), ifd.Grid(8)).covariance.shape
    (16, 16)
    """
    wavenumbers = _wavenumbers(model, grid)
    size = len(model.components) * grid.size
    center = finite_copy(mean, "mean")
    if center.ndim and center.shape[-1] != size:
        raise ValueError(f"mean must be a number or have shape (..., {size}), got {center.shape}")
    if zero_mode_variance is not None:
        non_negative(zero_mode_variance, "zero_mode_variance")
    spectrum = np.array(model.spectrum_at(*wavenumbers))
    at_zero = spectrum[(0,) * grid.ndim]
    for component in np.flatnonzero(np.isposinf(np.diag(at_zero).real)):
        at_zero[component, :] = at_zero[:, component] = 0
        if zero_mode_variance is None:
            at_zero[component, component] = _NEARLY_FLAT * spectrum[..., component, component].real.max()
        else:
            at_zero[component, component] = zero_mode_variance * np.prod(grid.lengths)
    root = _circulant_root(spectrum, wavenumbers, grid, "spectrum")
    return wrap(RootGaussian(center + np.zeros(size), bounded(root)))


def model_dynamics(
    model: Model, grid: Grid, *, source: ArrayLike | Callable[[float], ArrayLike] | None = None
) -> Dynamics:
    """∂t u_k = generator(k) u_k for the modes of the grid, with the model's forcing.

    Parameters
    ----------
    model : Model
        It gives the generator and the forcing.
    grid : Grid
        The fine periodic grid. Its cell averages are the n = components × grid.size unknowns.
    source : float, array_like of shape (n,), or callable, optional
        As in `Dynamics`.

    Returns
    -------
    Dynamics

    Examples
    --------
    >>> ifd.dense.model_dynamics(ifd.KleinGordon(), ifd.Grid(8))
    Dynamics(generator=<shape (16, 16)>)
    """
    wavenumbers = _wavenumbers(model, grid)
    generator = _circulant(_real_operator(model.generator_at(*wavenumbers), grid, "generator"), grid)
    spectrum = model.forcing_at(*wavenumbers)
    if spectrum is None:
        return Dynamics(generator, source)
    root = _circulant_root(spectrum, wavenumbers, grid, "forcing")
    return Dynamics(generator, source, root @ root.T)


def _wavenumbers(model: Model, grid: Grid) -> list[np.ndarray]:
    instance(model, Model, "model", "KleinGordon()")
    instance(grid, Grid, "grid", "Grid(64)")
    require_periodic(grid, "a model's matrix", "write your own, and pass it to Gaussian or Dynamics")
    require_room(len(model.components) * grid.size)
    axes = [2 * np.pi * np.fft.fftfreq(n, width) for n, width in zip(grid.shape, grid.spacings, strict=True)]
    return list(np.meshgrid(*axes, indexing="ij"))


def _real_operator(blocks: np.ndarray, grid: Grid, name: str) -> np.ndarray:
    """Blocks with M(−k) = conj M(k). A Nyquist mode is both +k and −k, and gets the mean of the two."""
    if not np.isfinite(blocks).all():
        raise ValueError(f"the model's {name} must be finite on the modes of the grid, got NaN or infinity")
    mirrored = blocks[np.ix_(*(-np.arange(n) % n for n in grid.shape))].conj()
    paired = np.ix_(*(2 * np.arange(n) != n for n in grid.shape))
    if (np.abs(blocks - mirrored)[paired] > _ASYMMETRY * np.abs(blocks).max()).any():
        raise ValueError(f"the field is real, so the model's {name} at −k must be the conjugate of that at k")
    return (blocks + mirrored) / 2


def _circulant_root(spectrum: np.ndarray, wavenumbers: list[np.ndarray], grid: Grid, name: str) -> np.ndarray:
    """A root of the covariance of the cell averages. Taken mode by mode, it keeps weak modes exact."""
    blocks = _real_operator(spectrum, grid, name)
    by_mode = blocks.reshape(-1, *blocks.shape[-2:])
    check_covariance(
        by_mode, lambda mode: f"the model's {name} at k = {[float(k.flat[mode]) for k in wavenumbers]}"
    )
    root = square_root(blocks)
    for k, width in zip(wavenumbers, grid.spacings, strict=True):
        root = root * (np.sinc(k * width / (2 * np.pi)) / np.sqrt(width))[..., None, None]
    return _circulant(root, grid)


def _circulant(blocks: np.ndarray, grid: Grid) -> np.ndarray:
    """The matrix that multiplies each Fourier mode by its block, from blocks (*grid.shape, C, C)."""
    kernel = np.fft.ifftn(blocks, axes=range(grid.ndim)).real
    cells = np.indices(grid.shape).reshape(grid.ndim, -1)
    lags = tuple((index[:, None] - index) % n for index, n in zip(cells, grid.shape, strict=True))
    size = blocks.shape[-1] * grid.size
    return kernel[lags].transpose(2, 0, 3, 1).reshape(size, size)
