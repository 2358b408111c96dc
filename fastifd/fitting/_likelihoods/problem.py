"""The covariances of a scheme's data, mode by mode, under each trial."""

import math
from collections.abc import Sequence

import numpy as np

from ..._linear.covariance.assumptions import Assumptions, infinite_sums
from ..._linear.covariance.exact import ExactSums
from ..._linear.covariance.gaussians import can_sum
from ..._linear.covariance.separable import alias_covariances
from ..._linear.covariance.truncated import CutSums
from ..._linear.dynamics.evolution import uniform_propagators
from ..._linear.engine.blocks import diagonal, from_diagonal
from ..._linear.engine.fourier import Axes
from ...grid import Grid
from ...posterior._joint import Joint, noise_among, stacked
from .._coordinates import Trial
from .._scales import Scales

_MOST_RADIUS = 256


class Problem:
    """A fit's fixed parts, and the covariances of its trials."""

    def __init__(self, assumed: Assumptions, times: np.ndarray, scales: Scales, threads: int) -> None:
        self.assumed, self.times, self.scales, self.threads = assumed, times, scales, threads
        model = assumed.model
        # Another model's prior may be stationary for some parameters, but does not stay so.
        self._is_stationary = model.is_static or model.thermal_waves is not None
        self._origin = float(times.max()) if self._is_stationary else 0.0
        falloffs = model.falloffs_in(assumed.grid.ndim)
        self.is_separable = (
            list(times) == [self._origin]
            and assumed.response == "average"
            and np.ndim(assumed.noise_variance) < 2
            and falloffs is not None
            and all(map(can_sum, falloffs))
        )

    def extra_noise(self, nugget: float) -> np.ndarray:
        return self.scales.rounding + nugget * self.scales.variances

    def variances(
        self, trial: Trial, box: Grid, fractions: Sequence[np.ndarray], nugget: float
    ) -> np.ndarray:
        """For a separable problem: K as [C, *modes], at all combinations of the fractions k/N."""
        a = np.ix_(*fractions)
        k = [2 * math.pi * along / spacing for along, spacing in zip(a, box.spacings, strict=True)]
        window = math.prod([np.sinc(along) ** 2 for along in a], start=np.ones(1) / box.volume)
        noise = (trial.noise_variance + self.extra_noise(nugget)) / box.size
        falloffs = zip(trial.model.falloffs_in(box.ndim) or (), noise, strict=True)
        return np.array([f(*k) * window + alias_covariances(f, box, fractions) + n for f, n in falloffs])

    def factors(
        self, trial: Trial, grid: Grid, index: Axes, entries: np.ndarray, budget: int, nugget: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The own factor [mode, time × C, C] and the rest's covariance, at these table `entries`.

        The cut depends on the `budget` of terms alone, so the evidence is smooth in the parameters.
        """
        assumed = Assumptions(trial.model, grid, self.assumed.response, None, trial.noise_variance)
        box, size = assumed.box, assumed.size
        radius = int(np.clip(((budget / len(entries)) ** (1 / box.ndim) - 1) / 2, 1, _MOST_RADIUS))
        sums = infinite_sums(trial.model, box, assumed.response, self.times)
        if sums is None or (
            isinstance(sums, ExactSums) and sums.aliases_for(np.ptp(self.times)) > 2 * _MOST_RADIUS
        ):
            sums = CutSums(
                trial.model, box, assumed.response, radius, self._is_stationary, has_tail=not nugget
            )
        joint = Joint(assumed, box, sums, self._origin, np.zeros(size, bool), self.threads)
        noise = from_diagonal(self.extra_noise(nugget) / box.size)[None]
        noise = noise if assumed.noise is None else noise + assumed.noise[entries]
        rest = joint.rest_matrix(index, self.times) + noise_among(noise, np.arange(len(self.times) * size))
        return stacked(joint.factors(index, self.times)), rest

    def uniform_channels(self, trial: Trial) -> tuple[np.ndarray, np.ndarray]:
        """The known mean of each channel, and [channel, :] the uniform fields that have a flat prior."""
        assumed, zero = self.assumed, [0.0] * self.assumed.grid.ndim
        is_flat = assumed.unknown_means | np.isinf(diagonal(trial.model.spectrum_at(*zero)))
        known = np.zeros(assumed.size) + (0.0 if isinstance(assumed.mean, str) else assumed.mean)
        if not self.times.any():
            flat_fields = np.eye(assumed.size)[:, is_flat]
            return np.tile(known, len(self.times)), np.tile(flat_fields, (len(self.times), 1))
        propagators = uniform_propagators(trial.model, assumed.box, self.times - self._origin)
        moved = propagators.reshape(-1, assumed.size)
        from_start = uniform_propagators(trial.model, assumed.box, self.times) if known.any() else moved
        return (from_start @ known).ravel(), moved[:, is_flat]
