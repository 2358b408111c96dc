"""The forms in which users state the noise of their data."""

from typing import Any

import numpy as np

from ..._inputs.arrays import real_array
from ..._inputs.units import refuse_units
from ...grid import Grid
from ..engine import fourier
from ..engine.blocks import check_covariance, from_diagonal
from ..engine.images import Images
from ..engine.table import mirror_pairs

_ASYMMETRY = 1e-10  # far above the round-off of a transform


def checked_noise(noise: Any, images: Images) -> float | np.ndarray:
    """A variance, a read-only array of one per component, or one of a matrix per mode."""
    refuse_units(noise, "noise_variance")
    grid, size = images.grid, len(images.signs)
    modes = fourier.table_shape(grid.shape)
    array = np.array(noise, complex) if np.iscomplexobj(noise) else real_array(noise, "noise_variance")
    if array.shape not in ((), (size,), (size, size), (*modes, size, size)):
        raise ValueError(
            f"noise_variance must be a number, or have shape {(size,)} (per component), {(size, size)} "
            f"(between components) or {(*modes, size, size)} (per mode), got {array.shape}"
        )
    array = array.astype(complex) if array.imag.any() else array.real.astype(float)
    if not np.isfinite(array).all():
        raise ValueError(f"noise_variance must be finite, got {noise!r}")
    if array.ndim < 2 and (array.imag.any() or (array.real < 0).any()):
        raise ValueError(f"noise_variance must be real and not negative, got {noise!r}")
    if array.ndim == 0:
        return float(array)
    if array.ndim > 2 and not grid.is_periodic:
        raise ValueError(f"noise_variance per mode needs a periodic grid, got {grid}")
    signs = images.signs[:, list(images.mirrored)]
    if array.ndim == 2 and array[(signs[:, None] != signs).any(axis=2)].any():
        raise ValueError("at a wall, noise_variance cannot correlate an even component with an odd one")
    blocks = noise_blocks(array, grid, size)
    check_covariance(blocks, lambda mode: f"noise_variance at mode {mode}")
    entries, mirrors = mirror_pairs(grid.shape)
    if np.abs(blocks[entries] - blocks[mirrors].conj()).max() > _ASYMMETRY * np.abs(blocks[entries]).max():
        raise ValueError(
            "noise_variance would make the noise complex: it must be conjugate at k and −k, so real at "
            "mode 0 and at the Nyquist mode"
        )
    array.setflags(write=False)
    return array


def noise_blocks(noise: float | np.ndarray, grid: Grid, size: int) -> np.ndarray:
    """N(k) as [mode, C, C], with Cov(n_i, n_j) = Σ_k N(k) exp(ik(x_i − x_j))."""
    array = np.asarray(noise)
    blocks = array if array.ndim > 1 else from_diagonal(np.broadcast_to(array, size))
    shape = (*fourier.table_shape(grid.shape), size, size)
    return np.broadcast_to(blocks / grid.size, shape).reshape(-1, size, size).copy()
