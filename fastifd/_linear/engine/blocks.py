"""Algebra on stacks of small matrices, one per mode."""

from collections.abc import Callable

import numpy as np

from fastifd_kernels._filter.products import add_products

# Below this a variance has lost digits to underflow, and counts as zero.
UNDERFLOW = 1e-290
EIGENVALUE_ERROR = 2e-15  # of a small matrix, relative to its largest eigenvalue
_FAULT = 1e-10  # an asymmetry or a negative eigenvalue of this relative size is no round-off


def adjoint(blocks: np.ndarray) -> np.ndarray:
    return blocks.conj().swapaxes(-1, -2)


def diagonal(blocks: np.ndarray) -> np.ndarray:
    return np.diagonal(blocks, axis1=-2, axis2=-1).real


def is_diagonal(blocks: np.ndarray) -> bool:
    return np.count_nonzero(blocks) == np.count_nonzero(np.diagonal(blocks, axis1=-2, axis2=-1))


def from_diagonal(entries: np.ndarray) -> np.ndarray:
    blocks = np.zeros(entries.shape + entries.shape[-1:], entries.dtype)
    np.einsum("...ii->...i", blocks)[...] = entries
    return blocks


def product(*pairs: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """The sum over the pairs of left[time, mode] @ right[mode]."""
    dtype = np.result_type(*(factor for pair in pairs for factor in pair))
    result = np.zeros(pairs[0][0].shape[:-1] + pairs[0][1].shape[-1:], dtype)
    for left, right in pairs:
        add_products(np.ascontiguousarray(left, dtype), np.ascontiguousarray(right, dtype), result)
    return result


def scales(variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Standard deviations and their inverses, both zero where the variance underflows."""
    alive = variances > UNDERFLOW
    scale = np.sqrt(np.where(alive, variances, 1.0))
    return scale * alive, alive / scale


def eigenpairs(covariance: np.ndarray, noise: float = 0.0) -> tuple[np.ndarray, ...]:
    """(s, 1/s, λ, V) with covariance = s V λ V† s.

    Scaling to unit diagonal first keeps components of very different size apart. An eigenvalue that
    round-off, or a relative `noise` in the entries, could have made is set to zero.
    """
    scale, inverse = scales(diagonal(covariance))
    if is_diagonal(covariance):  # no LAPACK call per mode
        return scale, inverse, 1.0 * (scale > 0), from_diagonal(np.ones(scale.shape, covariance.dtype))
    values, vectors = np.linalg.eigh(covariance * inverse[..., :, None] * inverse[..., None, :])
    floor = (EIGENVALUE_ERROR + noise) * np.maximum(values[..., -1:], values.shape[-1] ** 0.5)
    return scale, inverse, np.where(values > floor, values, 0.0), vectors


def square_root(covariance: np.ndarray) -> np.ndarray:
    """A factor F with F F† = covariance. It is unique, so a seed's fields do not depend on LAPACK."""
    if is_diagonal(covariance):
        return from_diagonal(np.sqrt(np.maximum(diagonal(covariance), 0.0)))
    scale, _, values, vectors = eigenpairs(covariance)
    return scale[..., :, None] * ((vectors * np.sqrt(values)[..., None, :]) @ adjoint(vectors))


def pseudo_inverse(covariance: np.ndarray) -> np.ndarray:
    """The inverse, on the directions that have any variance."""
    if is_diagonal(covariance):
        variances = diagonal(covariance)
        return from_diagonal(1 / np.where(variances > UNDERFLOW, variances, np.inf))
    _, inverse, values, vectors = eigenpairs(covariance)
    vectors = vectors * inverse[..., :, None]
    return (vectors / np.where(values > 0, values, np.inf)[..., None, :]) @ adjoint(vectors)


def check_covariance(blocks: np.ndarray, describe: Callable[[int], str]) -> None:
    """Raise unless each of blocks[i] is Hermitian and has no negative eigenvalue."""
    sizes = np.sqrt(np.abs(np.diagonal(blocks, axis1=-2, axis2=-1)))
    natural = sizes[:, :, None] * sizes[:, None, :]
    slack = _FAULT * np.maximum(natural, np.abs(blocks)) + UNDERFLOW
    faulty = (np.abs(blocks - adjoint(blocks)) > slack).any(axis=(1, 2))
    fault = "is not Hermitian"
    if not faulty.any():
        fault = "is not positive semi-definite"
        faulty = (diagonal(blocks) < 0).any(axis=1) | (np.abs(blocks) > natural + slack).any(axis=(1, 2))
        if blocks.shape[-1] > 2 and not is_diagonal(blocks):
            inverse = scales(sizes**2)[1]
            faulty |= np.linalg.eigvalsh(blocks * inverse[:, :, None] * inverse[:, None, :])[:, 0] < -_FAULT
    if faulty.any():
        first = int(np.argmax(faulty))
        raise ValueError(f"{describe(first)} {fault}, as a covariance must be")
