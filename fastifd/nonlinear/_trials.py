"""Judge priors by what they are for: forecasts of fields that they were not fitted to."""

import warnings

import numpy as np

from fastifd_kernels._nonlinear.mixture import NOISE

from ..grid import Grid
from ._faces import Spectra
from ._finite_volume import FiniteVolume
from ._laws import ConservationLaw
from ._march import BlowUpError, Ensemble
from ._prior import Prior
from ._spectral import Spectral
from ._stepping import PriorScheme

_TURNOVERS = 12  # a trial's length; fronts form, meet and decay in that time
_TIMES = 8
_FIELDS = 8, 128  # at least and at most
_COARSE_CELLS, _FINE_CELLS = 2**12, 2**16  # in all fields together, which bounds a trial's cost
_CELL_STEPS, _LEAST_STEPS = 2**16, 32  # for one field, which does so on fine grids
COURANTS = 2.6, 2.0, 1.4, 1.0  # RK4 is stable within a half-disc of radius 2.6
_STEP_SLACK = 1.1  # a longer step may cost this factor in error
_NOISE_TIMES = 0.1, 0.3, 1.0, 3.0  # in turnovers
_DRAWS = 6
_MOST_GAIN = 4.0  # by which one round of calibration may change the noise


def turnover_rate(law: ConservationLaw, spectra: Spectra) -> float:
    """How fast the fields change: the RMS rate of advection, plus that of the linear terms."""
    sizes, k = np.abs(spectra.modes[:, 1:]), spectra.wavenumbers[1:]
    power = np.mean((sizes / sizes.max()) ** 2, 0)
    speeds = law._taylor(spectra.values(1.0, 2 * len(k)) + spectra.level)[0]
    advection = np.sqrt(np.mean(speeds**2) * np.average(k**2, weights=power))
    return float(advection + np.sqrt(np.average(np.abs(law._rates(k)) ** 2, weights=power)))


def _ranked_score(draws: np.ndarray, truth: np.ndarray) -> float:
    """The continuous ranked probability score of draws[time, member, ...], unbiased for few members."""
    count = draws.shape[1]
    gaps = np.abs(draws[:, :, None] - draws[:, None]).mean() * count / (count - 1)
    return float(np.abs(draws - truth[:, None]).mean() - gaps / 2)


class Trials:
    """Held-out fields, and their true future without a source."""

    def __init__(
        self,
        law: ConservationLaw,
        grid: Grid,
        fields: np.ndarray,
        rate: float,
        rng: np.random.Generator,
        threads: int,
    ) -> None:
        self._law, self._grid, self._rate, self._threads = law, grid, rate, threads
        self._seed, fine = int(rng.integers(2**63)), grid.with_shape(fields.shape[1])
        count = np.clip(min(_COARSE_CELLS // grid.size, _FINE_CELLS // fine.size), *_FIELDS)
        spectra = Spectra.of(fields[:count], grid.length).shifted(np.arange(count) % len(fields), rng)
        self._data = spectra.averages(grid.size)

        nyquist = np.pi / grid.spacing
        fastest = nyquist * np.abs(law._taylor(self._data)[0]).max() + abs(law._rates(np.array(nyquist)))
        steps = max(_CELL_STEPS // grid.size, _LEAST_STEPS)
        length = _TURNOVERS / max(rate, _TURNOVERS * fastest / (steps * COURANTS[0]))
        self._times = length * np.arange(1, _TIMES + 1) / _TIMES

        # Without linear terms, fronts are jumps, and no Fourier series resolves them.
        solver = FiniteVolume if law._is_nonlinear and not law.linear else Spectral
        later, warning = solver(law, fine)._run(spectra.averages(fine.size), self._times, threads)
        if warning:
            message = f"runs are unresolved on their {fine.size} cells, so the prior may be poor; use more"
            warnings.warn(message, stacklevel=4)
        truth = Spectra.of(later.reshape(-1, fine.size), grid.length).averages(grid.size)
        self._truth = truth.reshape(_TIMES, *self._data.shape)

    def _run(self, prior: Prior, ensemble: Ensemble | None = None) -> np.ndarray:
        return PriorScheme(self._law, self._grid, prior)._run(self._data, self._times, self._threads, ensemble)[0]

    def error(self, prior: Prior) -> float:
        """The mean absolute error, which is infinite if a run blows up."""
        try:
            return float(np.abs(self._run(prior) - self._truth).mean())
        except BlowUpError:
            return np.inf

    def with_longest_step(self, prior: Prior) -> Prior:
        priors = [prior._but(_courant=courant) for courant in COURANTS]
        errors = [self.error(one) for one in priors]
        return next(one for one, error in zip(priors, errors, strict=True) if error <= _STEP_SLACK * min(errors))

    def _calibrated(self, prior: Prior) -> tuple[Prior, float]:
        """The prior with its noise scaled so that spread nears error, and its score before that."""
        try:
            draws = self._run(prior, Ensemble(_DRAWS, self._seed))
        except BlowUpError:
            gain, score = 1 / _MOST_GAIN, np.inf
        else:
            spread = draws.var(1, ddof=1).mean()
            error = np.mean((draws.mean(1) - self._truth) ** 2) - spread / _DRAWS
            ratio = np.sqrt(max(error, 0) / spread) if spread else 1.0
            gain, score = float(np.clip(ratio, 1 / _MOST_GAIN, _MOST_GAIN)), _ranked_score(draws, self._truth)
        tables = prior._tables.copy()
        tables[:, -1, NOISE] *= gain**2
        return prior._but(_tables=tables), score

    def with_noise(self, prior: Prior) -> Prior:
        """Choose the noise's correlation time by the ensembles' score, each at its calibrated strength."""
        results = []
        for turnovers in _NOISE_TIMES:
            prior = prior._but(noise_time=turnovers / self._rate)
            for _ in range(2 if results else 3):  # each starts from the last one's strength
                prior, score = self._calibrated(prior)
            results.append((score, prior))
        return self._calibrated(min(results, key=lambda result: result[0])[1])[0]
