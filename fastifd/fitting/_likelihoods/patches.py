"""An approximate evidence for maps under a Matérn prior: the product of their patches' densities."""

from typing import NamedTuple

import numpy as np

from .._coordinates import Trial
from .stencils import JITTER, Patterns, Stencil, commonest_patterns
from .terms import Terms, joined

_BUDGETS = (2**18, 2**16, 2**14)  # entries of the patterns' matrices, at each stride


class _Level(NamedTuple):
    """The patches at one stride."""

    number: int
    patterns: Patterns
    counts: np.ndarray  # [pattern, difference]
    scatter_factors: np.ndarray  # [pattern, :, :], of the sum of the outer products of the differences


class PatchEvidence:
    """For patches[level][patch, cell], and priors whose lengths count cells.

    `dither` is the variance of white noise that is added to the data and to every trial alike.
    """

    def __init__(self, stencil: Stencil, patches: list[np.ndarray], dither: float) -> None:
        self._stencil, self._dither, self._levels = stencil, dither, []
        self._white = np.eye(1, len(stencil.order))[0]
        for number, (some, budget) in enumerate(zip(patches, _BUDGETS, strict=False)):
            missing, chosen, pattern = commonest_patterns(np.isnan(some), budget)
            if len(chosen):
                patterns, copies = Patterns.of(missing, stencil), np.bincount(pattern)
                differences = patterns.differences(some[chosen], pattern)[np.argsort(pattern, kind="stable")]
                scatter = np.array([rows.T @ rows for rows in np.split(differences, copies.cumsum()[:-1])])
                scatter += copies[:, None, None] * patterns.among_differences(dither * self._white)
                scatter *= 1 + JITTER * np.eye(scatter.shape[1])
                factors = patterns.factors(scatter) * patterns.is_used[:, None]
                self._levels.append(_Level(number, patterns, copies[:, None] * patterns.is_used, factors))
        self.values = max((int(level.counts.sum()) for level in self._levels), default=0)

    def __call__(self, trial: Trial, nugget: float = 0.0) -> Terms:
        from scipy.linalg.blas import dtrsm

        tables = self._stencil.tables(trial.arguments["spectrum"])
        noise = trial.noise_variance + self._dither + nugget
        tables = (
            tables - tables[:, :1] + noise * self._white
        )  # beside a large variance, a small noise would be lost
        parts = []
        for level in self._levels:
            factors = level.patterns.factors(level.patterns.among_differences(tables[level.number]))
            pairs = zip(factors, level.scatter_factors, strict=True)
            # factor⁻¹ data, on the transposes, which BLAS takes without a copy
            residuals = np.array([dtrsm(1.0, factor.T, data.T, side=1).T for factor, data in pairs])
            parts.append(Terms.of(residuals, 2 * np.log(np.einsum("paa->pa", factors)), level.counts))
        return joined(parts)
