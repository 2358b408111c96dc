"""Fit a mixture prior to faces: first to their joint distribution, and then to the flux alone.

Expectation-maximisation spends the Gaussians on the features' density as much as on the flux. Descending
the flux's squared error from there keeps the form of the posterior mean, and makes it far more accurate.
"""

from typing import NamedTuple

import numpy as np

from fastifd_kernels._nonlinear.faces.mixture import LINEAR, MEAN, OFFSET, POWER, SCALARS, UPWIND, VARIANCE
from fastifd_kernels._nonlinear.training.gradient import GROUP, loss_gradient

from ..._runtime.memory import aligned_zeros
from .._faces.mixture import PROFILE, Features, face_features, middle, responsibilities
from .._laws.polynomial import ConservationLaw, kernel_degree, taylor_terms
from .clustering import fit_gaussians
from .examples import Faces

_CLUSTERED = 2**13  # faces
_LEAST_OFFSET = 1e-2  # its weight, 1e16, is far from float32's overflow
_STEPS, _GROUPS_PER_STEP = 8000, 32  # more of either gains a few per cent
_LEARNING_RATE, _WARM_UP = 0.02, 0.03  # at its peak, and the share of the steps in which it rises
_BETA_1, _BETA_2 = 0.9, 0.99  # Adam's decay rates for the gradient and its square
# The face value's own error counts a little, so that the flux stays right when the fields drift faster.
_VALUE_WEIGHT = 0.03
_DISTURBED_WEIGHT = 2e-4  # settles what real faces leave open; more costs accuracy on those
_SPREAD_GAUSSIANS, _SPREAD_STEPS = 16, 2000  # a longer descent only overfits
_CAP_FACTOR, _CAP_QUANTILE = 1.5, 0.998  # no std exceeds this many times this quantile of the real errors
_TINY = 1e-30


class Examples(NamedTuple):
    """What a Wiener filter leaves to the mixture, over s and in the prior's units."""

    features: Features
    taylor: np.ndarray  # [face, power]
    speed: np.ndarray
    value: np.ndarray
    linear: np.ndarray
    flux: np.ndarray
    is_real: np.ndarray

    @classmethod
    def of(cls, law: ConservationLaw, faces: Faces, stencil: int, filters: np.ndarray) -> "Examples":
        units = faces.units
        features = face_features(law, units, middle(faces.differences, stencil), faces.mean)
        size, powers = features.norm * units.scale, np.arange(kernel_degree(law))
        base_value, base_linear = (middle(faces.differences, len(filters)) @ filters[:, :PROFILE]).T
        value, linear = (faces.value - base_value) / size, (faces.linear - base_linear) / (size * units.speed)
        taylor = taylor_terms(law, faces.mean + base_value).T * size[:, None] ** powers / units.speed
        speed = np.abs(taylor[:, 0])
        flux = linear + (taylor * value[:, None] ** (powers + 1)).sum(1)
        return cls(features, taylor, speed, value, linear, flux, faces.is_real)


def _start(examples: Examples, gaussians: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Tables from a joint mixture, and for each Gaussian the map from (1, x) to (1, whitened x)."""
    joint = np.column_stack([examples.features.columns[:, 1:], examples.value, examples.linear])
    probabilities, means, covariances = fit_gaussians(joint[examples.is_real][:_CLUSTERED], gaussians, rng)
    size = joint.shape[1] - 2
    roots = np.linalg.cholesky(covariances)
    whitening = np.zeros((gaussians, size + 1, size + 1))
    whitening[:, 0, 0], whitening[:, 1:, 1:] = 1, np.tril(np.linalg.inv(roots[:, :size, :size]))
    whitening[:, 1:, 0] = -np.einsum("kij,kj->ki", whitening[:, 1:, 1:], means[:, :size])

    # A density p (1 + q / freedom)⁻⁸ / √det is (c + c q / freedom)⁻⁸ with this c.
    log_heights = np.log(probabilities) - np.log(np.einsum("kii->ki", roots)[:, :size]).sum(1)
    offsets = _LEAST_OFFSET * np.exp((log_heights.max() - log_heights) / POWER)
    freedom = 2 * POWER - size
    tables = np.zeros((gaussians, size + 4, size + 1))
    tables[:, :size] = whitening[:, 1:] * np.sqrt(offsets / freedom)[:, None, None]
    tables[:, [MEAN, LINEAR]] = np.concatenate([means[:, size:, None], roots[:, size:, :size]], 2) @ whitening
    tables[:, SCALARS, OFFSET], tables[:, SCALARS, VARIANCE] = offsets, roots[:, size, size] ** 2
    return tables, whitening


def _packed(examples: Examples, value_share: float) -> np.ndarray:
    """[group, column, lane], as `loss_gradient` takes it."""
    mean_square = np.mean(examples.flux[examples.is_real] ** 2) + _TINY
    weight = np.where(examples.is_real, 1, _DISTURBED_WEIGHT) / mean_square
    value_weight = weight * examples.is_real * value_share * np.mean(examples.speed**2)
    targets = examples.flux, examples.value, weight, value_weight
    columns = np.column_stack([examples.features.columns[:, 1:], examples.taylor, examples.speed, *targets])
    packed = aligned_zeros(len(columns) // GROUP, columns.shape[1], GROUP, dtype=np.float32)
    packed[:] = columns.reshape(-1, GROUP, columns.shape[1]).swapaxes(1, 2)
    return packed


def _descend(
    examples: Examples, gaussians: int, steps: int, value_share: float, rng: np.random.Generator
) -> np.ndarray:
    """Adam, in coordinates where each Gaussian's features are white and its entries of order one."""
    start, whitening = _start(examples, gaussians, rng)
    width = start.shape[2]
    faces, shape = _packed(examples, value_share), ((0,) * (width - 1), (0,) * examples.taylor.shape[1])
    deviation = np.sqrt(start[:, SCALARS, VARIANCE])
    sizes = np.zeros_like(start)
    sizes[:, :MEAN] = np.sqrt(start[:, SCALARS, OFFSET] / POWER)[:, None, None] * np.tri(width - 1, width, 1)
    sizes[:, [MEAN, UPWIND]] = deviation[:, None, None]
    flux_std, value_std = examples.flux[examples.is_real].std(), examples.value[examples.is_real].std()
    sizes[:, LINEAR] = deviation[:, None] * flux_std / (value_std + _TINY)
    sizes[:, SCALARS, [OFFSET, VARIANCE]] = 1  # these two stay positive by moving in their logarithms

    tables, gradient = start.astype(np.float32), np.empty_like(start)
    sums, current = aligned_zeros(start.size * GROUP, dtype=np.float32), start.copy()
    first, second, unwhitening = np.zeros_like(start), np.zeros_like(start), whitening.swapaxes(1, 2).copy()
    done = (np.arange(steps) + 0.5) / steps
    rates = _LEARNING_RATE * np.minimum(done / _WARM_UP, 1) * np.cos(np.pi / 2 * done) ** 2
    for rate, groups in zip(rates, rng.integers(len(faces), size=(steps, _GROUPS_PER_STEP)), strict=True):
        loss_gradient(faces, groups, shape, tables, sums, gradient)
        slope = gradient @ unwhitening
        slope[:, SCALARS] = gradient[:, SCALARS] * current[:, SCALARS]
        first += (1 - _BETA_1) * (slope - first)
        second += (1 - _BETA_2) * (slope * slope - second)
        move = first / np.sqrt(second + _TINY) * (sizes * -rate)
        current[:, :SCALARS] += move[:, :SCALARS] @ whitening
        current[:, SCALARS] *= np.exp(move[:, SCALARS])
        tables[:] = current
    # Scaling all distances alike changes no responsibility, and restores the range of the weights.
    factor = _LEAST_OFFSET / current[:, SCALARS, OFFSET].min()
    current[:, :MEAN] *= np.sqrt(factor)
    current[:, SCALARS, OFFSET] *= factor
    return current.astype(np.float32)


def fit_mixture(examples: Examples, gaussians: int, rng: np.random.Generator) -> np.ndarray:
    """The Gaussians' tables. A single one is the plain Gaussian prior, and adds only its variance."""
    if gaussians > 1:
        return _descend(examples, gaussians, _STEPS, _VALUE_WEIGHT, rng)
    width = examples.features.columns.shape[1]
    tables = np.zeros((1, width + 3, width), np.float32)
    tables[:, SCALARS, OFFSET] = 1
    tables[:, SCALARS, VARIANCE] = np.mean(examples.value[examples.is_real] ** 2)
    return tables


def _expected_flux(examples: Examples, tables: np.ndarray) -> np.ndarray:
    mean, flux, upwind = (examples.features.columns @ tables[:, row].T for row in (MEAN, LINEAR, UPWIND))
    flux += examples.speed[:, None] * upwind
    moments = [np.ones_like(mean), mean]  # of a normal variable
    for power, term in enumerate(examples.taylor.T, 1):
        flux += term[:, None] * moments[power]
        moments.append(mean * moments[power] + power * tables[:, SCALARS, VARIANCE] * moments[power - 1])
    return (responsibilities(tables, examples.features.columns)[0] * flux).sum(1)


def fit_spread(examples: Examples, tables: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """The tables of a second mixture, for the size of the first one's error, and a cap on that size.

    The Gaussians' own variances are too even: most of the error is at a few rare kinds of face.
    """
    # This is the std on average, if the errors are normal.
    std = np.sqrt(np.pi / 2) * np.abs(_expected_flux(examples, tables) - examples.flux)
    unit = std[examples.is_real].mean() + _TINY  # errors near round-off would underflow in the descent
    size = std / unit
    targets = examples._replace(taylor=np.zeros_like(examples.taylor), value=size, linear=size, flux=size)
    spreads = _descend(targets, _SPREAD_GAUSSIANS, _SPREAD_STEPS, 0.0, rng)
    spreads[:, [LINEAR, UPWIND]] *= unit
    real_sizes = (std * examples.features.norm)[examples.is_real]
    return spreads, _CAP_FACTOR * float(np.quantile(real_sizes, _CAP_QUANTILE))
