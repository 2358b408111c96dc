"""What is known of the snapshots before their values are."""

import math
from typing import NamedTuple

import numpy as np

from .._linear.covariance.assumptions import Assumptions
from .._linear.dynamics.evolution import uniform_propagators
from .._linear.engine import fourier
from .._linear.engine.blocks import diagonal, is_diagonal

# A spatial mean with this many times the scatter of all else counts as flat. That biases results by the
# inverse square, where keeping it would cost the same factor in round-off.
_DOMINANT = 1e6


class Snapshots(NamedTuple):
    times: np.ndarray
    channels: np.ndarray  # snapshot × C + component, for those that were observed
    origin: float  # the time at which the prior is stated; a stationary one is moved to the data
    precision: float  # of the values, relative to their size
    magnitudes: np.ndarray  # [C]: the values' root mean square, rounded up; zero where it does not matter

    def key(self) -> tuple[object, ...]:
        return self.times.tobytes(), self.channels.tobytes(), self.precision, self.magnitudes.tobytes()


def describe_snapshots(
    assumed: Assumptions, times: np.ndarray, channels: np.ndarray, dtype: np.dtype, squares: np.ndarray
) -> Snapshots:
    """`squares` holds each channel's largest mean square."""
    is_stationary = len(times) > 0 and assumed.model.is_stationary_on(assumed.grid)
    origin, magnitudes = float(times.max()) if is_stationary else 0.0, np.zeros(assumed.size)
    if len(times) == 1 and times[0] == origin:  # nothing amplifies the round-off of such data
        return Snapshots(times, channels, origin, float(np.finfo(float).eps), magnitudes)
    np.maximum.at(magnitudes, channels % assumed.size, np.sqrt(np.minimum(squares, np.finfo(float).max)))
    rounded = np.ldexp(magnitudes > 0, np.frexp(magnitudes)[1], dtype=float)
    return Snapshots(times, channels, origin, float(np.finfo(dtype).eps), rounded)


def flat_means(assumed: Assumptions, snapshots: Snapshots) -> tuple[np.ndarray, np.ndarray]:
    """The components whose spatial mean has a flat prior, and the log of that prior's density.

    An unknown mean has the density 1. An improper prior, as without mass, has 0.
    """
    box, model = assumed.box, assumed.model
    # Mode 0, and the first mode along each axis.
    index = list(np.eye(box.ndim + 1, dtype=np.int64)[1:])
    spectra = model.spectrum_at(*fourier.wavenumbers(box, index)) / box.volume
    own, others = diagonal(spectra[0]), diagonal(spectra[1:]).max(axis=0)
    if assumed.noise is not None:
        others = others + diagonal(assumed.noise[0])
    moved = uniform_propagators(model, box, snapshots.times - snapshots.origin)
    fed = (moved * (1 - np.eye(assumed.size))) ** 2 @ np.where(np.isinf(own), 0.0, own)
    others = others + fed.max(axis=0, initial=0.0)

    is_observed = np.isin(range(assumed.size), snapshots.channels % assumed.size)
    dominates = (own > _DOMINANT**2 * others) & (others > 0) & is_observed & is_diagonal(spectra[0])
    flat = assumed.unknown_means | np.isinf(own) | dominates
    log_density = np.zeros(assumed.size)
    stated = flat & ~assumed.unknown_means
    log_density[stated] = -0.5 * np.log(2 * math.pi * assumed.images.count * own[stated])
    return flat, log_density
