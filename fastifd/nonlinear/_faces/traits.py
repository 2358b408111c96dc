"""The traits by which a fitted prior knows a field, in NumPy, for fitting and for reconstructions."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fastifd_kernels._nonlinear.volumes.handover import (
    FAINTEST,
    LIKELY,
)

from .._laws.problem import Problem
from .mixture import FittedPrior, face_features, responsibilities

_FACES_AT_ONCE = 2**12


def _log_likelihood(prior: FittedPrior, cells: np.ndarray) -> np.ndarray:
    """From cells[member, cell], with half a stencil of ghosts before the first and after the last face."""
    totals, reach = np.zeros((2, len(cells))), prior.stencil // 2
    stencils = sliding_window_view(np.diff(cells), prior.stencil, -1)
    means = ((cells[:, 1:] + cells[:, :-1]) / 2)[:, reach:-reach]
    members = max(1, _FACES_AT_ONCE // means.shape[1])
    for first in range(0, len(cells), members):
        for start in range(0, means.shape[1], _FACES_AT_ONCE):
            some = slice(first, first + members), slice(start, start + _FACES_AT_ONCE)
            features = face_features(prior.law, prior.units, stencils[some], means[some])
            density = responsibilities(prior.tables, features.columns)[1] / prior.least_density
            weights = features.norm * stencils[some].any(-1)
            totals[:, some[0]] += (weights * np.log(density + FAINTEST)).sum(-1), weights.sum(-1)
    return np.divide(totals[0], totals[1], out=np.full(len(cells), LIKELY), where=totals[1] > 0)


def log_traits(prior: FittedPrior, problem: Problem, states: np.ndarray) -> np.ndarray:
    """[member, trait] from states[member, 1, cell], without a source."""

    def padded(before: int, after: int) -> np.ndarray:
        index = np.arange(-before, states.shape[2] + after)
        return problem.with_ghosts(states.astype(np.float64, copy=False), 0, index)[:, 0]

    cells, units, reach = padded(3, 3), prior.units, prior.stencil // 2
    steps = np.diff(cells) / units.scale
    strength = np.sqrt(sliding_window_view(steps**2, 5, -1).sum(-1).max(-1)) + FAINTEST
    roughness = np.abs(np.diff(steps[:, 1:-1], 2)).max(-1) / strength + FAINTEST
    level = np.abs((cells[:, 2:-3] + cells[:, 3:-2]) / 2 - units.centre).max(-1) / units.half_range + FAINTEST
    likelihood = np.full(len(states), LIKELY)
    if prior.least_density:
        likelihood = _log_likelihood(prior, padded(reach + 1, reach))
    return np.column_stack([*np.log([strength, roughness, level, strength]), likelihood])
