"""An approximate evidence for data with gaps or open edges.

The density of the observed values is a product of conditional ones, from a coarse lattice to the finest.
Each is taken given only a few earlier neighbours (Vecchia), and of many values only a sample gets a term.
Every term is a true conditional density, so the estimates stay consistent, and the standard errors count
only what was used.
"""

import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..._linear.engine import fourier, windows
from ..._linear.engine.blocks import adjoint, from_diagonal
from ..._linear.engine.images import Images
from ...grid import Grid
from ...posterior._gaps.neighbours import Covariances, Neighbourhoods, coarse_to_fine
from ...posterior._history import Group
from .._coordinates import Trial
from .problem import Problem
from .terms import Terms, joined

_MOST_PATTERNS = 24
_MOST_VALUES = 2**18  # members × terms
_BUDGET = 2**16  # alias terms for each pair of times
_OPEN_WINDOWS = {1: 16, 2: 4, 3: 2}  # in the box that stands for endless space, by dimension
_FLAT = 1e2  # times the data's variance, for a mean with a flat prior


def _at(cells: Iterable[np.ndarray]) -> Any:
    return (..., *cells)


def crudely_filled(group: Group, grid: Grid) -> Group:
    """The group with its gaps diffused shut, which is good enough for a first guess."""
    from scipy.ndimage import distance_transform_edt, uniform_filter

    fields = group.values.reshape(*group.values.shape[:2], *grid.shape).astype(float)
    ends = ["nearest", *("wrap" if kind == "periodic" else "nearest" for kind in grid.boundaries)]
    for channel, missing in enumerate(group.missing.reshape(-1, *grid.shape)):
        nearest = distance_transform_edt(missing, return_distances=False, return_indices=True)
        filled = fields[:, channel][_at(nearest)]
        for _ in range(8 * bool(missing.any())):
            filled = np.where(missing, uniform_filter(filled, (1, *[3] * grid.ndim), mode=ends), filled)
        fields[:, channel] = filled
    return group._replace(values=fields.reshape(group.values.shape), missing=np.zeros_like(group.missing))


class _Pattern(NamedTuple):
    """Terms of members with the same gaps. Places count the channels of all snapshots, on the padded grid."""

    targets: np.ndarray
    neighbours: np.ndarray  # [term, :], or −1
    values: np.ndarray  # [member, place], but only at the `known` places
    known: np.ndarray


class GappyEvidence:
    def __init__(self, problem: Problem, groups: list[Group], guess: Trial, terms: int) -> None:
        """The patterns of gaps share the `terms`."""
        self._problem, window = problem, problem.assumed.grid
        growth = [_OPEN_WINDOWS[window.ndim] if kind == "open" else 1 for kind in window.boundaries]
        self._grid = windows.padded(window, tuple(np.multiply(window.shape, growth)))
        channels = np.arange(len(problem.times) * problem.assumed.size)
        self._images = Images(self._grid, problem.assumed.images.of_channels(channels).signs)
        groups = [group for group in groups if len(group.channels)]
        groups = groups[:: -(-len(groups) // _MOST_PATTERNS)]
        # The nugget keeps the choice of neighbours from leaning on a guess too hard.
        spectrum = self._spectrum(guess, 1e-8)
        self._patterns = [self._choose_terms(group, spectrum, terms // len(groups)) for group in groups]

    def _spectrum(self, trial: Trial, nugget: float) -> np.ndarray:
        problem, box = self._problem, self._images.box
        index = fourier.indices(box)
        if problem.is_separable:
            variances = problem.variances(trial, box, [np.arange(n // 2 + 1) / n for n in box.shape], nugget)
            spectrum = from_diagonal(variances[_at(map(np.abs, index))].T)
        else:
            own, rest = problem.factors(trial, self._grid, index, np.arange(len(index[0])), _BUDGET, nugget)
            spectrum = own @ adjoint(own) + rest
        flat = problem.uniform_channels(trial)[1]
        sizes = np.sqrt(np.tile(problem.scales.variances, len(problem.times)))
        flat = flat / np.abs(flat / sizes[:, None]).max(axis=0)
        # Beside a flat prior, that variance would only drown the others in round-off.
        if problem.is_separable:
            spectrum[0] *= ~flat.any(axis=1)
        spectrum[0] += _FLAT * flat @ flat.T
        return spectrum

    def _choose_terms(self, group: Group, spectrum: np.ndarray, most: int) -> _Pattern:
        images, window = self._images, self._problem.assumed.grid
        observed = np.zeros((len(images.signs), *self._grid.shape), bool)
        is_missing = group.missing.reshape(-1, *window.shape)
        observed[windows.first_cells(window.shape)][group.channels] = ~is_missing
        observed = observed.reshape(len(observed), -1)
        places, strides = coarse_to_fine(images, observed, np.zeros_like(observed))
        rank = np.full(observed.shape, len(places))
        rank.flat[places] = np.arange(len(places))
        if len(places) > most:  # the coarsest all stay, as only they see the long scales
            finer = np.random.default_rng(0).choice(
                np.arange(most // 4, len(places)), most - most // 4, replace=False
            )
            chosen = np.r_[: most // 4, np.sort(finer)]
            places, strides = places[chosen], strides[chosen]

        near = Neighbourhoods(images, rank, np.linalg.pinv(spectrum) if len(rank) > 1 else 1 / spectrum)
        covariances = Covariances(images, spectrum)
        count, candidates = near.sizes(1)
        neighbours = []
        for stride in np.unique(strides)[::-1].tolist():
            targets = places[strides == stride]
            pool = functools.partial(near.candidates, stride=stride, count=2 * candidates)
            found = covariances.regress(
                targets, pool, 5 * count // 8, self._problem.threads, near.reach(stride)
            ).neighbours
            neighbours.append(np.where(found == targets[:, None], -1, found))

        values = group.values[:: -(-len(group.values) * len(places) // _MOST_VALUES)][:, ~group.missing]
        return _Pattern(places, np.vstack(neighbours), values.astype(float), np.flatnonzero(observed))

    def _deviations(self, pattern: _Pattern, trial: Trial) -> np.ndarray:
        """The values less the known mean, and less an estimate of any unknown one."""
        mean, flat = self._problem.uniform_channels(trial)
        channel = pattern.known // self._grid.size
        deviations = pattern.values - mean[channel]
        if flat.size:
            deviations -= (flat[channel] @ np.linalg.lstsq(flat[channel], deviations.T)[0]).T
        return deviations

    def __call__(self, trial: Trial, nugget: float = 0.0) -> Terms:
        covariances, parts = Covariances(self._images, self._spectrum(trial, nugget)), []
        for pattern in self._patterns:
            found = covariances.regress_on(pattern.targets, pattern.neighbours, self._problem.threads)
            terms = len(pattern.targets)
            columns = np.searchsorted(pattern.known, np.c_[pattern.targets, found.neighbours])
            weights = np.c_[np.ones(terms), -found.coefficients] / np.sqrt(found.variances)[:, None]
            white = np.einsum("mtn,tn->mt", self._deviations(pattern, trial)[:, columns], weights)
            parts.append(Terms.of(white, np.log(found.variances), len(white)))
        return joined(parts)
