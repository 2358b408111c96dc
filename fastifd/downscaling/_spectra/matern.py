"""Fit a Matérn prior by the product of its patches' densities, with Fisher's scoring method.

The coordinates are the logarithms of the prior's level, its smoothness, and its length along each axis in
cells. The level is half the mean square difference of neighbours, which the others hardly change.
`white_floor` adds the logarithm of a white noise's variance over the level.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...fitting._likelihoods.stencils import Patterns, Stencil, commonest_patterns, stencil_for
from ...grid import Grid
from ...priors import Matern

_MOST_PATCHES = 4096
_BUDGETS = (2**18, 2**16, 2**14)  # entries of the patterns' matrices, at each stride
_VALUES_PER_PARAMETER = 12
_USUAL = (1.0, 10.0)  # smoothness and length, for fields too small to say
_PRIOR_STD = (1e3, 2.0, 4.0, 1e2)  # how far the coordinates may lie from there
_SMOOTHNESS, _LENGTH = (0.1, 12.0), (0.05, 1e5)
# A little white noise is added to data and prior alike, as a share of the power at the finest scale.
# Without it, a map that is constant along one axis would be fitted by an ever smoother prior.
_DITHER = 1e-2
_ROUND_OFF = 1e-12  # of a field's variance
_HIGHEST_ORDER, _FEW_DIFFERENCES = 6, 8
_FLOOR = (1e-14, 1e3)  # over the level
_GAUSSIAN = 100.0  # the most smoothness beside a floor, which the tail of a rougher spectrum would hide
# Standard errors. Aliases also flatten a Matérn spectrum, but not one that falls as fast as a Gaussian.
_SURE, _SURE_IF_STEEP, _STEEP = 8.0, 2.0, 15.0
_NUDGE, _SETTLED, _MOST_STEPS = 1e-3, 0.02, 60


class Fitted(NamedTuple):
    prior: Matern
    stderr: dict[str, Any]  # of the parameters that were fitted


def usual_prior(grid: Grid, variance: float) -> Matern:
    return Matern(smoothness=_USUAL[0], length=tuple(_USUAL[1] * np.array(grid.spacings)), variance=variance)


def _white_levels(patches: np.ndarray, stencil: Stencil) -> np.ndarray:
    """[order, member]: the variance of white noise with the same differences, along the roughest axis."""
    blocks = patches[..., np.argsort(stencil.order)].reshape(*patches.shape[:2], *stencil.sides)
    within = tuple(range(1, blocks.ndim))
    levels = np.full((_HIGHEST_ORDER, len(blocks)), np.nan)
    for axis, side in enumerate(stencil.sides, 2):
        differences = blocks
        for order in range(1, min(side, _HIGHEST_ORDER + 1)):
            differences = np.diff(differences, axis=axis)
            count = np.count_nonzero(~np.isnan(differences), axis=within)
            level = np.nansum(differences**2, axis=within) / np.where(count < _FEW_DIFFERENCES, np.nan, count)
            levels[order - 1] = np.fmax(levels[order - 1], level / math.comb(2 * order, order))
    return levels


class _Level(NamedTuple):
    """The patches at one stride."""

    number: int
    patterns: Patterns
    copies: np.ndarray  # [pattern]
    scatter: np.ndarray  # [pattern, :, :]: the sum of the outer products of their differences


class _Likelihood:
    """`noise` is the data's own, and `dither` is added to them."""

    def __init__(self, stencil: Stencil, patches: list[np.ndarray], noise: float, dither: float) -> None:
        self._stencil, self._white = stencil, np.eye(1, len(stencil.order))[0]
        self._noise, self.levels = (noise + dither) * self._white, []
        self.ndim = len(stencil.sides)
        for number, (some, budget) in enumerate(zip(patches, _BUDGETS, strict=False)):
            missing, chosen, pattern = commonest_patterns(np.isnan(some), budget)
            if len(chosen):
                patterns, copies = Patterns.of(missing, stencil), np.bincount(pattern)
                differences = patterns.differences(some[chosen], pattern)[np.argsort(pattern, kind="stable")]
                scatter = np.array([rows.T @ rows for rows in np.split(differences, copies.cumsum()[:-1])])
                scatter += copies[:, None, None] * patterns.among_differences(dither * self._white)
                self.levels.append(_Level(number, patterns, copies, scatter))
        self.values = max(
            (level.copies @ level.patterns.is_used.sum(axis=1) for level in self.levels), default=0
        )

    def signal(self, x: np.ndarray) -> tuple[np.ndarray, float]:
        """The prior's covariances as [level, lag], and its variance."""
        lengths, floor = np.split(np.exp(x[2:]), [self.ndim])
        tables = self._stencil.tables(math.exp(x[1]), lengths)
        near = tables[0].reshape(self._stencil.sides)[(slice(2),) * self.ndim]
        variance = math.exp(x[0]) / (near.flat[0] - near.min())
        return variance * (tables - tables[:, :1]) + math.exp(x[0]) * floor.sum() * self._white, variance

    def cost(self, x: np.ndarray) -> tuple[float, list[tuple[np.ndarray, np.ndarray]]]:
        """−ln density, and for each level the whitening and the whitened scatter."""
        tables, cost, whitened = self.signal(x)[0] + self._noise, 0.0, []
        for level in self.levels:
            try:
                whitening = level.patterns.whitening(tables[level.number])
            except np.linalg.LinAlgError:
                return math.inf, []
            scatter = whitening @ level.scatter @ whitening.swapaxes(1, 2)
            log_determinants = np.log(np.einsum("paa->pa", whitening)).sum(axis=1)
            cost += np.einsum("paa->", scatter) / 2 - level.copies @ log_determinants
            whitened.append((whitening, scatter))
        return cost, whitened

    def slope_and_information(
        self, x: np.ndarray, whitened: list[tuple[np.ndarray, np.ndarray]]
    ) -> tuple[np.ndarray, np.ndarray]:
        here = self.signal(x)[0]
        changes = [
            here,
            *((self.signal(x + _NUDGE * unit)[0] - here) / _NUDGE for unit in np.eye(len(x))[1:]),
        ]
        slope, information = np.zeros(len(x)), np.zeros((len(x), len(x)))
        for level, (whitening, scatter) in zip(self.levels, whitened, strict=True):
            moved = np.array([level.patterns.among_differences(change[level.number]) for change in changes])
            moved = whitening @ moved @ whitening.swapaxes(1, 2)
            flat = moved.reshape(len(x), -1)
            slope += (np.einsum("ipaa->ip", moved) @ level.copies - flat @ scatter.ravel()) / 2
            information += (moved * level.copies[:, None, None]).reshape(len(x), -1) @ flat.T / 2
        return slope, information


def _minimise(
    likelihood: _Likelihood, varies: np.ndarray, start: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The best coordinates and their covariance."""
    repeats = [1, 1, likelihood.ndim, len(varies) - 2 - likelihood.ndim]
    usual, firmness = np.repeat([0.0, *np.log(_USUAL), 0.0], repeats), np.repeat(_PRIOR_STD, repeats) ** -2
    low, high = np.repeat([(-40.0, 40.0), *np.log([_SMOOTHNESS, _LENGTH, _FLOOR])], repeats, axis=0).T
    if repeats[-1]:
        high[1] = math.log(_GAUSSIAN)

    def total_cost(x: np.ndarray) -> tuple[float, Any]:
        cost, whitened = likelihood.cost(x)
        return cost + firmness @ (x - usual) ** 2 / 2, whitened

    x, reach = usual if start is None else start.clip(low, high), 1.0
    cost, whitened = total_cost(x)
    for _ in range(_MOST_STEPS):
        slope, information = likelihood.slope_and_information(x, whitened)
        slope, information = slope + firmness * (x - usual), information + np.diag(firmness)
        is_free = varies & ~((x <= low) & (slope > 0)) & ~((x >= high) & (slope < 0))
        curvatures, directions = np.linalg.eigh(information[np.ix_(is_free, is_free)])
        pulls = -slope[is_free] @ directions
        if (pulls**2 / curvatures).sum() / 2 < _SETTLED:
            break
        while reach > _NUDGE:  # along a flat direction, Newton's step would go too far
            trial = x.copy()
            trial[is_free] += directions @ np.clip(pulls / curvatures, -reach, reach)
            trial = trial.clip(low, high)
            trial_cost, trial_whitened = total_cost(trial)
            if trial_cost < cost:
                break
            reach = min(reach, float(np.abs(trial - x).max())) / 3
        else:
            break
        x, cost, whitened, reach = trial, trial_cost, trial_whitened, min(2 * reach, 2.0)
    covariance = np.zeros_like(information)
    covariance[np.ix_(varies, varies)] = np.linalg.inv(information[np.ix_(varies, varies)])
    return x, covariance


def white_floor(lines: np.ndarray, guess: float) -> float:
    """The variance of white noise on a Matérn field along lines[line, cell], or 0 if it is in doubt."""
    level = np.nanmean(np.square(np.diff(lines))) / 2
    stencil = stencil_for(lines.shape[1:])
    likelihood = _Likelihood(stencil, [lines[:, stencil.order] / math.sqrt(level)], 0.0, _ROUND_OFF)
    start = np.log([1.0, _SMOOTHNESS[1] / 2, _USUAL[1] / 2, guess / level + _ROUND_OFF])
    x, covariance = _minimise(likelihood, np.ones(len(start), bool), start)
    sure = _SURE_IF_STEEP if math.exp(x[1]) > _STEEP else _SURE
    return math.exp(x[0] + x[-1]) * level if covariance[-1, -1] < sure**-2 else 0.0


def fit_prior(fields: np.ndarray, grid: Grid, noise_variance: float) -> Fitted:
    """For fields[member, *cells] that all vary, with as many parameters as their values can bear."""
    if not len(fields):
        return Fitted(usual_prior(grid, noise_variance or 1.0), {})
    stencil, flat = stencil_for(grid.shape), fields.reshape(len(fields), -1)
    most = -(-_MOST_PATCHES // len(fields))
    patches = [flat[:, stencil.cells(level, most)].astype(float) for level in range(len(stencil.strides))]
    variances = np.nanvar(flat, axis=1, dtype=float)
    levels = np.maximum(_white_levels(patches[0], stencil), _ROUND_OFF * variances)
    # Each member counts alike, however large it is. Noise is the same for all, and fixes the scale.
    sizes = np.where(levels[0] > _ROUND_OFF * variances, levels[0], variances)
    if noise_variance:
        sizes[:] = sizes.mean()
    scaled = [(some / np.sqrt(sizes)[:, None, None]).reshape(-1, some.shape[-1]) for some in patches]
    dither = _DITHER * np.mean(np.fmin.reduce([*levels, sizes]) / sizes)
    likelihood = _Likelihood(stencil, scaled, noise_variance / sizes[0], dither)
    values = min(likelihood.values, np.count_nonzero(~np.isnan(flat)) - len(flat))  # patches share them
    if not values:  # a few cells, far apart
        return Fitted(usual_prior(grid, float(np.median(variances))), {"variance": math.inf})

    fits_smoothness = values >= 2 * _VALUES_PER_PARAMETER
    fits_lengths = values >= (2 + grid.ndim) * _VALUES_PER_PARAMETER and min(grid.shape) > 2
    x, covariance = _minimise(likelihood, np.array([True, fits_smoothness, *[fits_lengths] * grid.ndim]))
    variance, covariance = likelihood.signal(x)[1], covariance * likelihood.values / values
    prior = Matern(
        smoothness=math.exp(x[1]),
        length=tuple(np.exp(x[2:]) * grid.spacings),
        variance=variance * np.median(sizes),
    )
    of_variance = (
        np.log([likelihood.signal(x + _NUDGE * unit)[1] / variance for unit in np.eye(len(x))]) / _NUDGE
    )
    relative = np.sqrt([of_variance @ covariance @ of_variance, *np.diag(covariance)[1:]])
    errors = np.where(relative < 1, relative, np.inf) * np.hstack(
        [prior.variance, prior.smoothness, prior.length]
    )
    stderr: dict[str, Any] = {"variance": float(errors[0])}
    if fits_smoothness:
        stderr["smoothness"] = float(errors[1])
    if fits_lengths:
        stderr["length"] = tuple(errors[2:].tolist())
    return Fitted(prior, stderr)
