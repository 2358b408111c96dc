"""A mixture prior's features and weights in NumPy, for fitting and for reconstructions.

The tables are laid out as `fastifd_kernels._nonlinear.faces.mixture` describes.
"""

from typing import NamedTuple

import numpy as np

from fastifd_kernels._nonlinear.faces.expected_flux import LEAST_NORM
from fastifd_kernels._nonlinear.faces.mixture import FARTHEST, OFFSET, POWER

PARTS = 16  # of a cell: the shifts at which faces are cut, and the pieces of a reconstruction
PROFILE = 2  # a filter's first column for the profile, after those for the face value and the linear flux


class Units(NamedTuple):
    """What the training runs were like. In these units a prior's numbers are all of order one."""

    scale: float  # a large typical norm of the differences at a face
    speed: float  # a large typical flux over the field
    centre: float
    half_range: float
    largest: float  # norm, over the scale


class Features(NamedTuple):
    columns: np.ndarray  # [..., (1, x₁, ..., x_d)]
    norm: np.ndarray  # s, over the scale


def middle(differences: np.ndarray, count: int) -> np.ndarray:
    """The `count` differences nearest to the face, along the last axis."""
    start = (differences.shape[-1] - count) // 2
    return differences[..., start : start + count]


def face_features(differences: np.ndarray, mean: np.ndarray, units: Units, with_level: bool) -> Features:
    """From a stencil's differences, and the mean of the two cells at the face."""
    deltas = differences / units.scale
    norm = np.sqrt(np.einsum("...i,...i", deltas, deltas) + LEAST_NORM**2)
    level = (mean - units.centre) / units.half_range
    extras = np.stack([norm / (1 + norm), level][: 1 + with_level], -1)
    columns = np.concatenate([np.ones_like(extras[..., :1]), deltas / norm[..., None], extras], -1)
    return Features(columns, norm)


def component_shares(tables: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each component's posterior probability as [..., component], and the mixture's density."""
    count, _, width = tables.shape
    gates = tables[:, : width - 1].reshape(-1, width).astype(np.float64)
    whitened = (columns @ gates.T).reshape(*columns.shape[:-1], count, width - 1)
    distance = np.einsum("...i,...i", whitened, whitened) + tables[:, -1, OFFSET]
    weights = np.minimum(distance, FARTHEST) ** -float(POWER)
    density = weights.sum(-1)
    return weights / density[..., None], density
