"""The Wiener filter of a prior that is the same everywhere, for fields with gaps and open edges."""

import functools
import math

import numpy as np

from ..._linear.covariance.assumptions import Assumptions
from ..._linear.engine import fourier
from ..._linear.engine.filter import Filter
from ..._linear.engine.table import Table
from ..._linear.engine.windows import window_in
from ..._runtime.progress import Progress
from ...grid import refined
from ...posterior import Posterior
from ...posterior._inference import snapshot_inference
from .._maps.coarse_and_fine import Ratios, averaged, split, spread
from .._spectra.grain import Grain

_STD_TOLERANCE = 0.25  # of the part that the gaps add, which is all of it only where they are filled
_FILLED_STD_TOLERANCE = 0.15
_NEIGHBOURS, _NEIGHBOURS_WITH_GRAIN = 0.4, 1.5  # with few, a very smooth map takes thousands of iterations
_NOW = np.zeros(1)


class Kriging:
    """Fields are [member, *cells], with NaN in their gaps. Inside, they have their margins too.

    The noise of `given` includes the grain, which is part of the field, and so goes back into the mean.
    """

    def __init__(self, given: Assumptions, ratios: Ratios, grain: Grain) -> None:
        self._ratios, self._grain = ratios, grain
        self._kept = grain.variance and grain.variance / float(np.sum(given.noise_variance))  # of a misfit
        self._assumed = assumed = given.closed(_NOW, _NOW)
        self.grid = given.grid
        self._onto = refined(assumed.grid, ratios)
        self._coarse, self._fine = (window_in(assumed.grid, self.grid, some) for some in (None, ratios))
        self.has_margins, self.fine_size = assumed.grid.shape != self.grid.shape, self._onto.size

    @functools.cached_property
    def _inverse_root(self) -> np.ndarray:
        """Of the data's variance in each mode."""
        return np.abs(snapshot_inference(self._assumed, 1).density.weights.whitening[:, 0, 0])

    def _filter(self, gains: np.ndarray) -> Filter:
        return Filter(Table.of(gains.reshape(1, -1, 1, 1), self._assumed.box.shape), self._assumed.images)

    @functools.cached_property
    def _scoring(self) -> Filter:
        """It whitens each mode, and weights it by its aliases' variance, which the mean misses."""
        assumed = self._assumed
        aliases = assumed.sums.between(fourier.indices(assumed.box), _NOW, _NOW, 1)[0, :, 0, 0].real
        noise = assumed.noise_variance / assumed.box.size
        missed = (np.maximum(aliases, 0.0) + noise) * (self._inverse_root > 0)
        # White noise shows its size in the modes where it outweighs the rest. Streaks lie in only a few.
        if self._grain.variance > 2 * self._grain.streaks:
            shares = np.square(noise * self._inverse_root**2)
            fine = self._grain.in_fine_cells(self._ratios)
            missed += fine * shares / (float(fourier.multiplicity(assumed.box) @ shares) or 1.0)
        total = float(fourier.multiplicity(assumed.box) @ missed) or 1.0
        return self._filter(np.sqrt(missed / total) * self._inverse_root)

    def _padded(self, fields: np.ndarray) -> np.ndarray:
        padded = np.full((len(fields), *self._assumed.grid.shape), np.nan)
        padded[self._coarse] = fields
        return padded

    def _posterior(self, padded: np.ndarray, threads: int, progress: Progress = False) -> Posterior:
        neighbours = _NEIGHBOURS_WITH_GRAIN if self._kept else _NEIGHBOURS
        return Posterior(
            self._assumed, padded[:, None], threads=threads, progress=progress, rough_neighbours=neighbours
        )

    def _scores(self, whole: np.ndarray, threads: int) -> np.ndarray:
        """Under the prior they have unit variance."""
        return self._scoring(whole, threads).reshape(whole.shape)[self._coarse]

    def _filled(self, padded: np.ndarray, posterior: Posterior) -> np.ndarray:
        missing = np.isnan(padded)
        return np.where(missing, posterior.mean()[:, 0], padded) if missing.any() else padded

    def _add_misfit(self, fine: np.ndarray, fields: np.ndarray) -> None:
        misfit = np.nan_to_num(fields - averaged(fine, self._ratios))
        split(fine, self._ratios)[...] += spread(self._kept * misfit, self.grid.ndim)

    def mean_and_scores(
        self, fields: np.ndarray, threads: int, progress: Progress = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean on the fine cells, and how large the data's finest detail is in each coarse one."""
        # An unknown mean lets us take off any level, and a constant field then leaves no round-off.
        largest = np.fmax.reduce(fields, tuple(range(1, fields.ndim)), keepdims=True)
        level = largest * (self._assumed.mean == "unknown")
        padded = self._padded(fields - level)
        posterior = self._posterior(padded, threads, progress)
        mean = posterior.mean(0.0, self._onto)[:, 0][self._fine] + level
        if self._kept:
            self._add_misfit(mean, fields)
        return mean, self._scores(self._filled(padded, posterior), threads)

    def scores_of_draws(self, missing: np.ndarray, count: int, threads: int) -> tuple[np.ndarray, np.ndarray]:
        """Those of fields from the prior, always the same ones: whole, and with these gaps filled."""
        shape, inverse = self._assumed.grid.shape, self._inverse_root / math.sqrt(self._assumed.box.size)
        colouring = self._filter(np.divide(1, inverse, out=0 * inverse, where=inverse > 0))
        white = np.random.default_rng(0).standard_normal((count, *shape))
        whole = colouring(white, threads).reshape(-1, *shape)
        padded = self._padded(np.where(missing, np.nan, whole[self._coarse]))
        filled = self._filled(padded, self._posterior(padded, threads))
        return self._scores(whole, threads), self._scores(filled, threads)

    def _of_zeros(self, missing: np.ndarray, threads: int, progress: Progress = False) -> Posterior:
        return self._posterior(self._padded(np.where(missing, np.nan, 0.0)[None]), threads, progress)

    def std(self, missing: np.ndarray, fills_gaps: bool, threads: int, progress: Progress) -> np.ndarray:
        tolerance = _FILLED_STD_TOLERANCE if fills_gaps else _STD_TOLERANCE
        std = self._of_zeros(missing, threads, progress).std(0.0, self._onto, tolerance=tolerance)
        if not self._kept:
            return std[0][self._fine]
        variance, grain = split(np.square(std[0][self._fine]), self._ratios), self._grain
        kept = spread(self._kept * ~missing, self.grid.ndim)
        # Nearly the part that a cell's fine cells share, which its misfit takes away.
        shared = np.minimum(variance, grain.variance / self._kept)
        variance += (1 - kept) * grain.variance - kept * (2 - kept) * shared
        return np.sqrt(variance + grain.in_fine_cells(self._ratios)).reshape(std[0][self._fine].shape)

    def errors(self, missing: np.ndarray, count: int, seed: int, threads: int) -> np.ndarray:
        """[sample, *fine cells]: random differences between the field and its mean."""
        errors = self._of_zeros(missing, threads).sample(0.0, self._onto, count, seed)[:, 0, 0][self._fine]
        if self._kept:
            variance = self._grain.in_fine_cells(self._ratios) + self._grain.variance
            errors = errors + np.random.default_rng([seed, 1]).normal(0, math.sqrt(variance), errors.shape)
            self._add_misfit(errors, np.where(missing, np.nan, 0.0))
        return errors
