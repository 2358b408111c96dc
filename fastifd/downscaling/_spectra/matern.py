"""Fit a Matérn prior to the patches of maps, with as many parameters as their values can bear."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...fitting._coordinates import NOISE, Range, Space, Trial
from ...fitting._likelihoods.patches import PatchEvidence
from ...fitting._likelihoods.stencils import stencil_for
from ...fitting._likelihoods.terms import Evidence, Terms
from ...fitting._scales import PIVOT, Scales
from ...fitting._search.descent import descend
from ...fitting._search.landscape import Landscape
from ...fitting._search.uncertainty import assess, standard_errors
from ...grid import Grid
from ...models import Static
from ...priors import Matern

_MOST_PATCHES = 4096
_VALUES_PER_PARAMETER = 12
_USUAL_SMOOTHNESS, _USUAL_CELLS = 1.0, 10.0  # for fields too small to say
_SMOOTHNESS_STD, _LENGTH_STD = 2.0, 4.0  # how far their logarithms may lie from there
# In cells. A patch lies in no box, and a map may be constant along one axis.
_LENGTHS = Range.between(0.05, _USUAL_CELLS, 1e5)
# A little white noise is added to data and prior alike, as a share of the power at the finest scale.
# Without it, a map that is constant along one axis would be fitted by an ever smoother prior.
_DITHER = 1e-2
_ROUND_OFF = 1e-12  # of a field's variance
_HIGHEST_ORDER, _FEW_DIFFERENCES = 6, 8
# Beside a floor, the tail of a rougher spectrum would hide it. So the smoothness may reach a Gaussian's.
_BESIDE_FLOOR = {"length": Range.between(0.05, 5.0, 1e5), "smoothness": Range.between(0.1, 6.0, 100.0)}
# Standard errors. Aliases also flatten a Matérn spectrum, but not one that falls as fast as a Gaussian.
_SURE, _SURE_IF_STEEP, _STEEP = 8.0, 2.0, 15.0


class Fitted(NamedTuple):
    prior: Matern
    stderr: dict[str, Any]  # of the parameters that were fitted


def usual_prior(grid: Grid, variance: float) -> Matern:
    lengths = tuple(_USUAL_CELLS * np.array(grid.spacings))
    return Matern(smoothness=_USUAL_SMOOTHNESS, length=lengths, variance=variance)


def _white_levels(blocks: np.ndarray) -> np.ndarray:
    """[order, member]: the variance of white noise with the same differences, along the roughest axis."""
    within = tuple(range(1, blocks.ndim))
    levels = np.full((_HIGHEST_ORDER, len(blocks)), np.nan)
    for axis, side in enumerate(blocks.shape[2:], 2):
        differences = blocks
        for order in range(1, min(side, _HIGHEST_ORDER + 1)):
            differences = np.diff(differences, axis=axis)
            count = np.count_nonzero(~np.isnan(differences), axis=within)
            level = np.nansum(differences**2, axis=within) / np.where(count < _FEW_DIFFERENCES, np.nan, count)
            levels[order - 1] = np.fmax(levels[order - 1], level / math.comb(2 * order, order))
    return levels


def _pivot(blocks: np.ndarray) -> tuple[float, ...]:
    """For blocks[patch, *cells]. It is as much lower along an axis as the maps vary less along it."""
    steps = (np.abs(np.diff(blocks, axis=axis)) for axis in range(1, blocks.ndim))
    sizes = np.array([np.nansum(step) / max(1, np.count_nonzero(~np.isnan(step))) for step in steps])
    return tuple(PIVOT * (sizes / sizes.max() if sizes.any() else np.ones(len(sizes))))


def _near_usual(evidence: Evidence, weight: float) -> Evidence:
    """The evidence times a weak preference for the usual prior, all to the power of `weight`."""

    def terms_of(trial: Trial, nugget: float = 0.0) -> Terms:
        prior, terms = trial.arguments["spectrum"], evidence(trial, nugget)
        of_smoothness = math.log(prior.smoothness / _USUAL_SMOOTHNESS) / _SMOOTHNESS_STD
        of_lengths = np.log(np.atleast_1d(prior.length) / _USUAL_CELLS) / _LENGTH_STD
        residuals = np.concatenate([terms.residuals, [of_smoothness], of_lengths])
        return Terms.of(math.sqrt(weight) * residuals, terms.log_variances, weight * terms.counts)

    return terms_of


def _space(blocks: np.ndarray, noise_variance: float, names: list[str], ranges: dict[str, Range]) -> Space:
    """With lengths in cells, for blocks[patch, *cells] whose neighbours differ by about 1."""
    grid = Grid(blocks.shape[1:], blocks.shape[1:])
    scales = Scales(grid, variances=np.ones(1), rounding=np.full(1, _ROUND_OFF), pivot=_pivot(blocks))
    return Space(Trial(Static(spectrum=usual_prior(grid, 1.0)), noise_variance), names, scales, ranges)


def white_floor(lines: np.ndarray) -> float:
    """The variance of white noise on a Matérn field along lines[line, cell], or 0 if it is in doubt."""
    level, stencil = np.nanmean(np.square(np.diff(lines))) / 2, stencil_for(lines.shape[1:])
    evidence = PatchEvidence(stencil, [lines[:, stencil.order] / math.sqrt(level)], _ROUND_OFF)
    space = _space(lines, 0.0, ["variance", "length", "smoothness", NOISE], _BESIDE_FLOOR)
    landscape = Landscape(space, _near_usual(evidence, 1.0))

    def log_share(u: np.ndarray) -> np.ndarray:
        """The floor over the power in the differences of the prior's neighbours."""
        trial = space.trial_at(u)
        variance, covariance = stencil.tables(trial.arguments["spectrum"])[0, :2]
        return np.log([trial.noise_variance / (variance - covariance)])

    u = descend(landscape, space.start)
    (stderr,) = standard_errors(log_share, landscape, u, np.ones(len(u), bool))
    found = space.by_label(space.values(u))
    sure = _SURE_IF_STEEP if found["smoothness"] > _STEEP else _SURE
    return found[NOISE] * level if sure * stderr < 1 else 0.0


def _names(values: int, grid: Grid) -> list[str]:
    """The parameters that so many values can bear."""
    names = ["variance"]
    if values >= 2 * _VALUES_PER_PARAMETER:
        names.append("smoothness")
    if values >= (2 + grid.ndim) * _VALUES_PER_PARAMETER and min(grid.shape) > 2:
        names.append("length")
    return names


def _in_units(prior: Matern, stderr: dict[str, Any], grid: Grid, variance: float) -> Fitted:
    """From lengths in cells, and variances as multiples of `variance`."""
    stderr = stderr | {"variance": stderr["variance"] * variance}
    if "length" in stderr:
        stderr["length"] = tuple(np.multiply(stderr["length"], grid.spacings).tolist())
    prior = Matern(
        smoothness=prior.smoothness,
        length=tuple(np.multiply(prior.length, grid.spacings)),
        variance=float(np.multiply(prior.variance, variance)),
    )
    return Fitted(prior, stderr)


def fit_prior(fields: np.ndarray, grid: Grid, noise_variance: float) -> Fitted:
    """For fields[member, *cells] that all vary."""
    if not len(fields):
        return Fitted(usual_prior(grid, noise_variance or 1.0), {})
    stencil, flat = stencil_for(grid.shape), fields.reshape(len(fields), -1)
    most = -(-_MOST_PATCHES // len(fields))
    patches = [flat[:, stencil.cells(level, most)].astype(float) for level in range(len(stencil.strides))]
    variances = np.nanvar(flat, axis=1, dtype=float)
    levels = np.maximum(_white_levels(stencil.blocks(patches[0])), _ROUND_OFF * variances)
    # Each member counts alike, however large it is. Noise is the same for all, and fixes the scale.
    sizes = np.where(levels[0] > _ROUND_OFF * variances, levels[0], variances)
    if noise_variance:
        sizes[:] = sizes.mean()
    scaled = [(some / np.sqrt(sizes)[:, None, None]).reshape(-1, some.shape[-1]) for some in patches]
    dither = _DITHER * np.mean(np.fmin.reduce([*levels, sizes]) / sizes)
    evidence = PatchEvidence(stencil, scaled, dither)
    values = min(evidence.values, int(np.count_nonzero(~np.isnan(flat))) - len(flat))  # patches share them
    if not values:  # a few cells, far apart
        return Fitted(usual_prior(grid, float(np.median(variances))), {"variance": math.inf})

    space = _space(
        stencil.blocks(scaled[0]), noise_variance / sizes[0], _names(values, grid), {"length": _LENGTHS}
    )
    landscape = Landscape(space, _near_usual(evidence, values / evidence.values))
    found, errors = assess(landscape, descend(landscape, space.start))
    prior = space.trial(found.tolist()).arguments["spectrum"]
    return _in_units(prior, space.by_label(errors), grid, float(np.median(sizes)))
