"""Many gaps, by conjugate gradients on the compiled filter.

With Q the inverse covariance, the gaps x solve Q_mm x = −Q_mo d, and their covariance is Q_mm⁻¹. Predicting
each gap from a few neighbours gives a sparse P with P Pᵀ close to that. All work is on A = Pᵀ Q_mm P,
which is close to the identity, and whose vectors are in standard deviations of the posterior.
"""

import functools
import math

import numpy as np

from fastifd_kernels._gaps.substitution import colour, colour_transposed, predict_in_order

from ..._engine.blocks import adjoint
from ..._runtime.progress import Report, reporter
from .._density import Density
from . import direct, krylov
from .base import Directions, Effort, Spread, block_rows
from .kriging import kriged_spread
from .neighbours import Covariances, Neighbourhoods, coarse_to_fine
from .precision import Precision

TOLERANCE = 1e-10  # on the residual, relative to the norm of the whitened data
_LOOSEST = 1e-5  # the same, where round-off in the filter allows no better
_RESTARTS = 4
_SAMPLE_RESIDUAL = 0.05  # in standard deviations, over all gaps together
_MOST_EXACT = 3000  # gaps or observed values; one pass for each is cheaper than sampling
_EVIDENCE_PROBES = 32
# The preconditioner's table must resolve the smallest scales, so its spectrum is capped at this range.
_LEAST_PRECISION = 1e-13


class IterativeGaps:
    def __init__(self, density: Density, precision: Precision, missing: np.ndarray, threads: int) -> None:
        self._density, self._precision, self._missing = density, precision, missing
        self._step = block_rows(density.state, density.images.count)
        images = density.images
        self._places, strides = coarse_to_fine(images, missing, ~missing)
        gaps = len(self._places)
        rank = np.full(missing.shape, -1)
        rank.flat[self._places] = np.arange(gaps)

        near = Neighbourhoods(images, rank, precision.spectrum())
        root = precision.covariance_root(_LEAST_PRECISION)
        covariances = Covariances(images, root @ adjoint(root))
        self._levels, rows = [], []
        for stride in np.unique(strides)[::-1].tolist():
            places, (most, count) = self._places[strides == stride], near.sizes(stride)
            candidates = functools.partial(near.candidates, stride=stride, count=count)
            found = covariances.regress(places, candidates, most, threads)
            self._levels.append((places, found.neighbours, found.coefficients))
            # P takes only the neighbours that are gaps themselves.
            columns = rank.ravel()[found.neighbours]
            is_gap = (columns >= 0) & (found.coefficients != 0)
            rows.append((is_gap.sum(axis=1), columns[is_gap], found.coefficients[is_gap], found.variances))
        counts, columns, coefficients, variances = map(np.concatenate, zip(*rows, strict=True))
        self._deviations = np.sqrt(variances)
        self._factor = np.r_[0, np.cumsum(counts)], columns, coefficients, self._deviations, self._places
        self.nbytes = 2 * sum(level[2].nbytes for level in self._levels) + 2 * coefficients.nbytes

    def _colour(self, rows: np.ndarray) -> np.ndarray:
        """P, as fields that are zero outside the gaps."""
        fields = np.zeros((len(rows), self._missing.size))
        colour(*self._factor, np.ascontiguousarray(rows), fields)
        return fields.reshape(len(rows), *self._density.state)

    def _colour_transposed(self, fields: np.ndarray) -> np.ndarray:
        rows = np.empty((len(fields), len(self._places)))
        colour_transposed(*self._factor, fields.reshape(len(fields), -1), rows)
        return rows

    def _matrix(self, effort: Effort, report: Report | None, rows: np.ndarray) -> np.ndarray:
        """A."""
        effort.check()
        if report:
            report(1)
        return self._colour_transposed(self._precision(self._colour(rows), 1))

    def _round_off(self, fields: np.ndarray) -> np.ndarray:
        """The residual that rounding the gaps' values leaves. Data with no misfit have no other measure."""
        largest = np.abs(fields).max(axis=2)[:, self._places // self._missing.shape[1]]
        return np.linalg.norm(np.spacing(largest) / self._deviations, axis=1) + np.finfo(float).tiny

    def _solve(self, fields: np.ndarray, matrix: krylov.Matrix) -> None:
        """Fill the gaps of a block. Each restart measures the true residual."""
        for level in self._levels:
            predict_in_order(*level, fields.reshape(len(fields), -1))
        for restart in range(_RESTARTS + 1):
            white = self._precision.whiten(fields, 1)
            residual = -self._colour_transposed(self._precision.whiten_transposed(white, 1))
            limits = TOLERANCE * np.linalg.norm(white.reshape(len(fields), -1), axis=1) + self._round_off(
                fields
            )
            excess = np.linalg.norm(residual, axis=1) / limits
            if excess.max() <= 2 or (restart > 1 and excess.max() <= _LOOSEST / TOLERANCE):
                return
            fields += self._colour(krylov.conjugate_gradients(matrix, residual, limits))
        raise krylov.not_converged(float(excess.max()), _RESTARTS * krylov.MOST_ITERATIONS)

    def fill(self, values: np.ndarray, effort: Effort) -> None:
        step = min(self._step, -(-len(values) // effort.threads))
        with reporter(effort.progress, None, "iterations", "filling gaps") as report:

            def task(number: int) -> None:
                block = values[number * step : (number + 1) * step]
                fields = np.where(self._missing, 0.0, block.astype(float))
                self._solve(fields, functools.partial(self._matrix, effort, report))
                np.copyto(block, fields, where=self._missing)

            effort.each(task, -(-len(values) // step))

    def _is_small(self) -> bool:
        return len(self._places) <= _MOST_EXACT or direct.is_affordable(self._density, len(self._places))

    def _cholesky(self, effort: Effort) -> np.ndarray:
        """The lower factor of A, from one pass for each gap."""
        import scipy.linalg

        gaps, step = len(self._places), self._step

        def rows(number: int) -> np.ndarray:
            return self._matrix(effort, None, np.eye(min(step, gaps - number * step), gaps, number * step))

        matrix = np.vstack(list(effort.in_order(rows, -(-gaps // step), "covariance of the gaps")))
        try:
            return scipy.linalg.cholesky(matrix.T, lower=True, overwrite_a=True)
        except np.linalg.LinAlgError:
            raise krylov.not_converged(np.inf, gaps) from None

    def _signs(self, number: int, size: int) -> np.ndarray:
        """A block of random ±1, always the same."""
        return np.random.default_rng(number).integers(0, 2, (self._step, size), np.int8) * 2.0 - 1

    def spread(self, tolerance: float, effort: Effort) -> Spread:
        import scipy.linalg

        gaps, step = len(self._places), self._step
        observed = self._missing.size - gaps
        if observed < min(gaps, _MOST_EXACT) and (
            spread := kriged_spread(self._density, self._precision, self._missing)
        ):
            return spread
        if self._is_small():
            inverse = scipy.linalg.lapack.dtrtri(self._cholesky(effort), lower=True, overwrite_c=True)[0]
            return Spread([Directions(-(-gaps // step), lambda n: self._colour(inverse[n * step :][:step]))])

        def draws(number: int) -> np.ndarray:
            # The right side has the covariance A, so the solution has A⁻¹.
            fields = self._precision.whiten_transposed(self._signs(number, self._missing.size), 1)
            matrix, limits = functools.partial(self._matrix, effort, None), np.full(step, _SAMPLE_RESIDUAL)
            return self._colour(krylov.conjugate_gradients(matrix, self._colour_transposed(fields), limits))

        # From n draws, a standard deviation has the relative error 1/√(2n). The tolerance is two of those.
        blocks = math.ceil(2 / tolerance**2 / step)
        return Spread([Directions(blocks, draws, 1 / (blocks * step))])

    def log_volume(self, effort: Effort) -> float:
        if not self._density.has_few_constraints:
            raise ValueError(
                "these exact data are redundant, and too many for their evidence; give IFD a noise_variance"
            )
        gaps = len(self._places)
        if self._is_small():
            log_determinant = 2 * np.log(np.diag(self._cholesky(effort))).sum()
        else:
            matrix = functools.partial(self._matrix, effort, None)

            def probe(number: int) -> np.ndarray:
                return krylov.log_quadratures(matrix, self._signs(number, gaps))

            log_determinant = np.mean(
                list(effort.in_order(probe, -(-_EVIDENCE_PROBES // self._step), "evidence"))
            )
        gaussian = (np.log(2 * math.pi * self._deviations**2).sum() - log_determinant) / 2
        return gaussian + direct.pinned_volume(self._density, self._places, self._precision.constraints)
