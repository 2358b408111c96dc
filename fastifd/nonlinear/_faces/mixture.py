"""A fitted prior's numbers, and its mixture's features and weights in NumPy.

The tables are laid out as `fastifd_kernels._nonlinear.faces.mixture` describes.
"""

from typing import NamedTuple

import numpy as np

from fastifd_kernels._nonlinear.faces.expected_flux import LEAST_NORM
from fastifd_kernels._nonlinear.faces.mixture import FARTHEST, OFFSET, POWER

from .._laws.polynomial import ConservationLaw, kernel_degree

PARTS = 16  # of a cell: the shifts at which faces are cut, and the pieces of a reconstruction
PROFILE = 2  # a filter's first column for the profile, after those for the face value and the linear flux


class Units(NamedTuple):
    """What the training runs were like. In these units a prior's numbers are all of order one."""

    scale: float  # a large typical norm of the differences at a face
    speed: float  # a large typical flux over the field
    centre: float
    half_range: float
    largest: float  # norm, over the scale


class FittedPrior(NamedTuple):
    """All that a fit finds. A public `Prior` holds one, and its file has these names."""

    law: ConservationLaw
    spacing: float
    units: Units
    filters: np.ndarray  # [tap, (face value, linear flux, *profile)]; no taps for a plain mixture
    tables: np.ndarray  # [gaussian, row, (1, *features)]
    spreads: np.ndarray  # the same, for the size of the flux's error
    profiles: np.ndarray  # [gaussian, (1, *features), part]: what the filter's profile misses, over s
    bounds: np.ndarray  # [row, (*slopes, offset)], beyond which it hands a field over to the built-in prior
    least_density: float  # below which a stencil's shape is an outlier
    largest_spread: float  # in units of the scale times the speed
    noise_time: float
    noise_gain: float
    courant: float  # the step, times the fastest rate

    @property
    def gaussians(self) -> int:
        return len(self.tables)

    @property
    def stencil(self) -> int:
        """How many differences the mixture sees."""
        return self.tables.shape[2] - other_columns(self.law)


class Features(NamedTuple):
    columns: np.ndarray  # [..., (1, x₁, ..., x_d)]
    norm: np.ndarray  # s, the norm of the stencil's differences, over the scale


def other_columns(law: ConservationLaw) -> int:
    """A table's columns besides the differences: the constant, the norm, and above degree 2 the level."""
    return 2 + (kernel_degree(law) > 2)


def middle(differences: np.ndarray, count: int) -> np.ndarray:
    """The `count` differences nearest to the face, along the last axis."""
    start = (differences.shape[-1] - count) // 2
    return differences[..., start : start + count]


def face_features(law: ConservationLaw, units: Units, differences: np.ndarray, mean: np.ndarray) -> Features:
    """From a stencil's differences, and the mean of the two cells at the face."""
    deltas = differences / units.scale
    norm = np.sqrt(np.einsum("...i,...i", deltas, deltas) + LEAST_NORM**2)
    level = (mean - units.centre) / units.half_range
    extras = np.stack([norm / (1 + norm), level][: other_columns(law) - 1], -1)
    columns = np.concatenate([np.ones_like(extras[..., :1]), deltas / norm[..., None], extras], -1)
    return Features(columns, norm)


def responsibilities(tables: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each Gaussian's posterior probability as [..., gaussian], and the mixture's density."""
    count, _, width = tables.shape
    gates = tables[:, : width - 1].reshape(-1, width).astype(np.float64)
    whitened = (columns @ gates.T).reshape(*columns.shape[:-1], count, width - 1)
    distance = np.einsum("...i,...i", whitened, whitened) + tables[:, -1, OFFSET]
    weights = np.minimum(distance, FARTHEST) ** -float(POWER)
    density = weights.sum(-1)
    return weights / density[..., None], density
