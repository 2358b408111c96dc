"""Invert the channels of each data mode, as far as round-off allows.

The channels are d = factor z + motion β, with z a vector of unit normals. β is any part of the mode's own
amplitude that the prior does not describe: a mean with a flat prior, or data in a direction that it holds
impossible. Each channel is known only to its `blur`, and what is smaller than that is no information.
"""

from typing import NamedTuple

import numpy as np

from .._linear.engine.blocks import adjoint, from_diagonal

_DISTINCT = 2.0  # a direction counts if the prior lets it vary by this many blurs
_PASSABLE = 0.01  # so β amplifies the blur at most a hundredfold
_UNEVEN = 30.0  # a ratio of blurs
_INDEPENDENT = 1e-10  # flat means whose traces in the data are more alike than this cannot be told apart


class Inversion(NamedTuple):
    """Each but the last takes a mode's channels to something, as [mode, row, channel]."""

    latent: np.ndarray  # the expected z
    amplitudes: np.ndarray  # the expected β
    whitening: np.ndarray  # unit normals, in the informative rows
    constraints: np.ndarray  # orthonormal rows that the prior holds to be zero
    null: np.ndarray  # the same space, in rows whose blur is about 1
    conflicts: np.ndarray  # those rows, once β has explained what it can
    informative: np.ndarray  # [mode, row]


class Undetermined(ValueError):
    """The data leave a flat prior flat."""


def _by_gram_schmidt(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows with rows @ matrices = basis, which is orthonormal wherever no singular value is below 1."""
    basis, rows = matrices.copy(), from_diagonal(np.ones(matrices.shape[:2], matrices.dtype))
    for i in range(matrices.shape[1]):
        for j in [*range(i)] * 2:  # the second round removes what round-off left of the first
            overlap = np.vecdot(basis[:, j], basis[:, i])[:, None]
            basis[:, i] -= overlap * basis[:, j]
            rows[:, i] -= overlap * rows[:, j]
        length = np.maximum(np.sqrt(np.vecdot(basis[:, i], basis[:, i]).real), 1.0)[:, None]
        basis[:, i] /= length
        rows[:, i] /= length
    return rows, basis


def _directions(matrices: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Combinations of the channels, which of them are informative, and the latent vectors that they see.

    An informative one has unit variance, and any other unit length. They come in that order. The channels
    of one snapshot, of `size` components, need an SVD only in the modes that are nearly singular.
    """
    modes, channels, _ = matrices.shape
    if channels <= size:
        rows, basis = _by_gram_schmidt(matrices)
        # The inverse of the rows' norm is a lower bound on the least singular value.
        near_singular = np.flatnonzero(np.vecdot(rows, rows).real.sum(axis=1) >= 1 / _DISTINCT**2)
    else:
        rows, basis = np.empty((modes, channels, channels), matrices.dtype), np.empty_like(matrices)
        near_singular = np.arange(modes)
    informative = np.ones((modes, channels), bool)
    left, singular, basis[near_singular] = np.linalg.svd(matrices[near_singular], full_matrices=False)
    informative[near_singular] = singular > _DISTINCT
    rows[near_singular] = adjoint(left) / np.where(singular > _DISTINCT, singular, 1.0)[..., None]
    return rows, informative, basis


def _orthonormal(rows: np.ndarray, blur: np.ndarray) -> np.ndarray:
    """Orthonormalise from the last row on. With the sharpest channels first, QR keeps each one's digits."""
    order = np.argsort(blur, axis=1)[:, None, :]
    basis = adjoint(np.linalg.qr(adjoint(np.take_along_axis(rows, order, axis=2)[:, ::-1]))[0])[:, ::-1]
    return np.take_along_axis(basis, np.argsort(order, axis=2), axis=2)


def _passing(null: np.ndarray, motion: np.ndarray, units: np.ndarray) -> np.ndarray:
    """The least β that makes null (d − motion β) vanish. `units` is a blur for each entry of β."""
    left, singular, right = np.linalg.svd(null @ motion * units[:, None, :], full_matrices=False)
    inverse = 1 / np.where(singular > _PASSABLE, singular, np.inf)
    return units[..., None] * (adjoint(right) * inverse[:, None, :]) @ adjoint(left) @ null


def invert(factor: np.ndarray, motion: np.ndarray, blur: np.ndarray, units: np.ndarray) -> Inversion:
    """For factor[mode, channel, latent], motion[mode, channel, C], blur[mode, channel] and units[mode, C]."""
    rows, informative, right = _directions(factor / blur[..., None], motion.shape[-1])
    directions = rows / blur[:, None, :]
    whitening = directions * informative[..., None]
    constraints, null, conflicts = np.zeros((3, *whitening.shape), whitening.dtype)
    amplitudes = np.zeros(adjoint(motion).shape, whitening.dtype)

    lacking = np.flatnonzero(~informative.all(axis=1))
    is_null = ~informative[lacking, :, None]
    constraints[lacking] = _orthonormal(directions[lacking], blur[lacking]) * is_null
    # Projecting the data onto what is possible makes this the plain least-squares answer. Where the
    # blurs differ widely, that would move a sharp channel by a blunt one's error, so they keep their weight.
    even = lacking[
        blur[lacking].max(axis=1, initial=0.0) < _UNEVEN * blur[lacking].min(axis=1, initial=np.inf)
    ]
    whitening[even] -= whitening[even] @ adjoint(constraints[even]) @ constraints[even]
    latent = adjoint(right) @ whitening

    null[lacking] = directions[lacking] * is_null
    amplitudes[lacking] = _passing(null[lacking], motion[lacking], units[lacking])
    unexplained = np.eye(factor.shape[1]) - motion[lacking] @ amplitudes[lacking]
    latent[lacking] = latent[lacking] @ unexplained
    conflicts[lacking] = null[lacking] @ unexplained
    return Inversion(latent, amplitudes, whitening, constraints, null, conflicts, informative)


def invert_with_flat(
    factor: np.ndarray,
    motion: np.ndarray,
    blur: np.ndarray,
    units: np.ndarray,
    flat: np.ndarray,
    sizes: np.ndarray,
) -> tuple[Inversion, np.ndarray]:
    """`invert` for one mode, without its axis, in which the entries `flat` of β have a flat prior.

    Only the contrasts, the combinations of channels that those entries do not move, say anything of z.
    `sizes` puts the channels into like units. The second result holds the rows that give the flat
    entries, in the places that the whitening and the constraints leave empty.
    """
    count, traces = int(flat.sum()), motion[:, flat] / sizes[:, None]
    lengths = np.linalg.norm(traces, axis=0)
    if len(traces) < count or not lengths.all():
        raise Undetermined
    left, singular, right = np.linalg.svd(traces / lengths)
    if singular[-1] < _INDEPENDENT:
        raise Undetermined
    to_flat = (adjoint(right) / singular / lengths[:, None]) @ adjoint(left[:, :count]) / sizes
    contrasts = adjoint(np.linalg.qr(left[:, count:] / sizes[:, None])[0])

    contrast_blur = np.sqrt(np.abs(contrasts) ** 2 @ blur**2)
    inner = invert(
        (contrasts @ factor)[None], (contrasts @ motion * ~flat)[None], contrast_blur[None], units[None]
    )
    latent, amplitudes, *rows = (table[0] @ contrasts for table in inner[:-1])
    amplitudes[flat] = to_flat @ (np.eye(len(blur)) - factor @ latent - motion @ amplitudes)

    whitening, constraints, null, conflicts = (np.pad(some, ((count, 0), (0, 0))) for some in rows)
    informative = np.pad(inner.informative[0], (count, 0))
    flat_rows = np.pad(to_flat, ((0, len(blur) - count), (0, 0)))
    return Inversion(latent, amplitudes, whitening, constraints, null, conflicts, informative), flat_rows
