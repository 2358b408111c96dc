"""The mean of fields on finer cells, and the size of its errors, under a prior and its guides."""

import dataclasses
import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._linear.covariance.assumptions import Assumptions
from ..._runtime.cache import recall
from ..._runtime.immutable import Immutable
from ..._runtime.progress import Progress
from ...grid import Grid
from ...models import Static
from ...priors import Matern
from .._maps.coarse_and_fine import Ratios, averaged, by_pattern, interpolated, split, spread
from .._spectra.grain import Grain, fit_with_grain
from .._spectra.matern import fit_prior
from .cross_validation import LeftOutCells, is_off_by
from .guide_slopes import Slopes
from .guides import Details, Guides
from .kriging import Kriging
from .local_roughness import Roughness
from .outliers import stray_cells

_MARGIN = 6  # missing cells between an open edge and a wall
_UNLIKE = 1.7  # by how much a member's error bars must fail for it to get a fit of its own
FEW_VALUES = 9  # fewer cannot set the size of a field's error bars alone


class Estimate(NamedTuple):
    """For some members that have the same gaps and prior. The fine arrays are [member, *fine cells]."""

    members: np.ndarray
    estimator: "Estimator"
    missing: np.ndarray
    mean: np.ndarray
    scales: np.ndarray  # of the prior's own errors
    slopes: Slopes | None
    error_over_std: np.ndarray  # [member], in cells that were left out


@dataclass(frozen=True, eq=False)
class Estimator(Immutable):
    """Fields are [member, *cells], with NaN in their gaps. What depends on the gaps alone is kept."""

    matern: Matern
    is_fitted: bool
    grid: Grid
    ratios: Ratios
    noise_variance: float
    guides: Guides | None
    grain: Grain | None  # None for a prior of format 1, which gives the results that it always gave

    @property
    def _white_variance(self) -> float:
        return self.noise_variance + (self.grain or Grain()).variance

    @property
    def assumed(self) -> Assumptions:
        mean = 0.0 if "fixed" in self.grid.boundaries else "unknown"
        model, margin = Static(spectrum=self.matern), _MARGIN if "open" in self.grid.boundaries else None
        return Assumptions(
            model, self.grid, "average", noise_variance=self._white_variance, mean=mean, margin=margin
        )

    @functools.cached_property
    def kriging(self) -> Kriging:
        return Kriging(self.assumed, self.ratios, self.grain or Grain())

    @staticmethod
    def _key(what: object, missing: np.ndarray) -> tuple[object, bytes]:
        return what, np.packbits(missing).tobytes()

    def _details(self, guides: Guides, missing: np.ndarray, threads: int) -> Details:
        build = functools.partial(guides.details, self.kriging, missing, not self.noise_variance, threads)
        return recall(self, self._key("details", missing), build)

    def left_out_ratio(self, rest: np.ndarray) -> np.ndarray:
        """For each member, the error over the std in cells that are left out in turn."""
        missing = np.isnan(rest[0])
        build = functools.partial(LeftOutCells, self.matern, self.grid, self._white_variance, missing)
        return recall(self, self._key("left out", missing), build).error_over_std(rest)

    def strays(self, fields: np.ndarray) -> np.ndarray:
        found = np.array([stray_cells(field, self.grid) for field in fields])
        return found & ~self.guides.spikes if self.guides and found.any() else found

    def _refitted(self, fields: np.ndarray, rest: np.ndarray) -> "Estimator":
        """`rest` is what the guides leave of the fields."""
        if self.grain is None:
            (matern, _), grain = fit_prior(rest, self.grid, self.noise_variance), None
        else:
            (matern, _), grain = fit_with_grain(rest, fields, self.grid, self.noise_variance)
        return self if matern == self.matern else dataclasses.replace(self, matern=matern, grain=grain)

    def estimates(
        self, fields: np.ndarray, is_stray: np.ndarray, threads: int, progress: Progress
    ) -> Iterator[Estimate]:
        """Stray cells count as gaps. No member's estimate depends on the others."""
        clean = np.where(is_stray, np.nan, fields)
        for missing, group in by_pattern(clean):
            members = np.array(group)
            slopes = self.guides.slopes(clean[members], missing) if self.guides else None
            rest = (
                self.guides.rest(clean[members], missing, slopes)
                if self.guides and slopes
                else clean[members]
            )
            misses = self.left_out_ratio(rest)
            is_unlike = is_off_by(misses, _UNLIKE)
            parts = [(self, np.flatnonzero(~is_unlike))]
            for own in np.flatnonzero(is_unlike)[:, None]:
                parts.append((self._refitted(clean[members[own]], rest[own]), own))
                misses[own] = parts[-1][0].left_out_ratio(rest[own])
            for estimator, some in (part for part in parts if len(part[1])):
                theirs = slopes and Slopes(*(each[some] for each in slopes))
                mean, scales = estimator.mean_and_scales(
                    clean[members[some]], missing, theirs, threads, progress
                )
                if is_stray[members[some]].any():
                    estimator.restore_strays(fields[members[some]], missing, mean, scales, threads)
                yield Estimate(members[some], estimator, missing, mean, scales, theirs, misses[some])

    def mean_and_scales(
        self, fields: np.ndarray, missing: np.ndarray, slopes: Slopes | None, threads: int, progress: Progress
    ) -> tuple[np.ndarray, np.ndarray]:
        mean, scores = self.kriging.mean_and_scores(fields, threads, progress)
        if self.guides and slopes:
            details = self._details(self.guides, missing, threads)
            mean += self.guides.added_detail(details, slopes.local, ~missing & (not self.noise_variance))
            scores = scores - (slopes.local * details.scores).sum(axis=1)
            # The prior is that of what the guides leave. Where one is missing, the field may be rougher.
            if (is_unguided := np.isnan(self.guides.rest(fields, missing, slopes)[0]) & ~missing).any():
                scores[:, is_unguided] *= np.maximum(self.left_out_ratio(fields), 1.0)[:, None]
        build = functools.partial(Roughness, self.kriging, missing, threads)
        factor = recall(self, self._key("roughness", missing), build)(scores)
        if self.is_fitted and (count := np.count_nonzero(~missing)) < FEW_VALUES:
            factor += (1 - factor) * (FEW_VALUES - count) / (FEW_VALUES - 1)
        scales = interpolated(np.sqrt(factor), self.grid, self.ratios)
        if self.guides and slopes and self.grain is not None and self.guides.has_gaps:
            usual = np.square(self._prior_std(missing, False, threads, False))
            lacking = self.guides.lacking_variance(details, slopes, missing) / np.where(
                usual > 0, usual, np.inf
            )
            own, lacking = split(np.square(scales), self.ratios), split(lacking, self.ratios)
            # In a cell with no guide at all, the field's own roughness already shows some of it.
            shown = np.minimum(own, lacking) * spread(is_unguided, self.grid.ndim)
            scales = np.sqrt(own + lacking - shown).reshape(scales.shape)
        return mean, scales

    def restore_strays(
        self, fields: np.ndarray, missing: np.ndarray, mean: np.ndarray, scales: np.ndarray, threads: int
    ) -> None:
        """Give each stray cell its own average back, in place, and error bars as large as that change."""
        shifts = np.nan_to_num(fields - averaged(mean, self.ratios)) * missing
        split(mean, self.ratios)[...] += spread(shifts, self.grid.ndim)
        usual = averaged(self._prior_std(missing, False, threads, False), self.ratios)
        by_cell = split(scales, self.ratios)
        np.hypot(by_cell, spread(shifts / np.where(usual > 0, usual, np.inf), self.grid.ndim), out=by_cell)

    def _prior_std(
        self, missing: np.ndarray, fills_gaps: bool, threads: int, progress: Progress
    ) -> np.ndarray:
        build = functools.partial(self.kriging.std, missing, fills_gaps, threads, progress)
        return recall(self, self._key(("std", fills_gaps), missing), build)

    def std(self, estimate: Estimate, fills_gaps: bool, threads: int, progress: Progress) -> np.ndarray:
        std = estimate.scales * self._prior_std(estimate.missing, fills_gaps, threads, progress)
        if not (self.guides and estimate.slopes):
            return std
        variance = np.square(std)
        for guide, detail in enumerate(self._details(self.guides, estimate.missing, threads).fine):
            by_cell = spread(estimate.slopes.variances[:, guide], self.grid.ndim)
            split(variance, self.ratios)[...] += by_cell * split(np.square(detail), self.ratios)
        return np.sqrt(variance)

    def draws(
        self, missing: np.ndarray, count: int, seed: int, threads: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The prior's errors [sample, *fine cells], and the slopes' in their std, [sample, guide, *cells]."""
        shape = (count, len(self.guides.fine) if self.guides else 0, *self.grid.shape)
        of_prior = self.kriging.errors(missing, count, seed, threads)
        return of_prior, np.random.default_rng(seed).normal(size=shape)

    def errors(
        self, estimate: Estimate, member: int, of_prior: np.ndarray, of_slopes: np.ndarray, threads: int
    ) -> np.ndarray:
        """[sample, *fine cells] for one of the estimate's members, from `draws`."""
        errors, ndim = of_prior * estimate.scales[member], self.grid.ndim
        if self.guides and estimate.slopes:
            of_slopes = of_slopes * np.sqrt(estimate.slopes.variances[member])
            for guide, detail in enumerate(self._details(self.guides, estimate.missing, threads).fine):
                by_cell = spread(of_slopes[:, guide], ndim)
                split(errors, self.ratios)[...] += by_cell * split(detail, self.ratios)
        return errors
