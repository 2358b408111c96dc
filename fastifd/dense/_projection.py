"""Step 6, data update: the data, and the noise, whose posterior is closest to the evolved one.

A posterior of the new prior can differ from that prior only in what the new response sees. Those
degrees of freedom are the amplitudes a in φ = ψ' + B a + (unseen), scaled to unit prior variance.
Each direction of the divergence asks for one mean and one covariance of a:

    moment        KL(evolved‖new)    those that a has under the evolved posterior
    information   KL(new‖evolved)    a = V Bᵀ D*⁻¹ (m* − ψ'),  V = (Bᵀ D*⁻¹ B)⁻¹

The data follow from the mean and the best noise from the covariance, alike for both.
"""

import numpy as np

from ._roots import CERTAIN, OUTSIDE, Covariance, RootGaussian, Support, narrowed, thin_svd

PROJECTIONS = ("moment", "information")

# Data that tell nothing would need infinite noise. They get this multiple of their prior variance.
MAX_NOISE_RATIO = 1e6

# A signal is dropped if its standard deviation is below this share of both the noise and the prior's scale.
_DROWNED = 1e-6
# Or below this share of the prior's scale alone, where it is as large as the round-off that it causes.
_UNRESOLVED = 1e-8

_UNDEFINED = (
    'projection="information" is undefined here: the evolved posterior is certain of something that the '
    "new one cannot be, as after noise-free data or strong damping, so KL(new‖evolved) is infinite; "
    'use projection="moment", a positive noise_variance from the start, or response="comoving"'
)


class Projection:
    """An evolved posterior as seen through a new prior and response (p, n)."""

    def __init__(
        self, evolved: RootGaussian, prior: RootGaussian, response: np.ndarray, direction: str
    ) -> None:
        self._expected = prior.mean @ response.T
        self._seen = Support.of(response @ prior.root, np.abs(response) @ prior.std())
        self._allowed: Support | None = None
        shift = evolved.mean - prior.mean
        if direction == "moment":
            self._amplitudes = self._seen.whiten(shift @ response.T)
            self._spread = self._seen.whiten((response @ evolved.root).T).T
        else:
            self._allowed = Support.of(evolved.root, np.maximum(prior.std(), evolved.std()))
            patterns = (prior.root @ self._seen.right).T
            self._amplitudes, self._spread = _least_squares(patterns, shift, self._allowed)
            if not self._allowed.contains(self._amplitudes @ patterns - shift, np.abs(shift)).all():
                raise ValueError(_UNDEFINED)

    def data(self, noise: Covariance) -> np.ndarray:
        """d' = R'ψ' + (Φ̃' + N') Φ̃'⁻¹ R' B a, of shape (..., p)."""
        whitener, spread = self._seen.whitener(), self._seen.spread
        noise_to_signal = np.einsum("ij,ij->i", noise.times(whitener), whitener)
        # Restoring a very faint signal from noisy data would spread more round-off than it is worth.
        drowned = np.minimum(noise_to_signal, spread**-2) > _DROWNED**-2
        unresolved = (spread < _UNRESOLVED) & (noise_to_signal > 0)
        amplitudes = np.where(drowned | unresolved, 0, self._amplitudes)
        return self._expected + amplitudes @ self._seen.basis().T + noise.times(amplitudes @ whitener)

    def noise(self) -> Covariance:
        """N' with 1/N' = 1/V − 1 in each eigendirection of V: the optimum over all noise matrices."""
        axes, std, _ = thin_svd(narrowed(self._spread))
        axes, variance = axes[:, std > CERTAIN], std[std > CERTAIN] ** 2
        ratio = variance / np.maximum(1 - variance, variance / MAX_NOISE_RATIO)
        return Covariance(self._seen.basis() @ axes * np.sqrt(ratio))

    def require_defined(self, posterior: RootGaussian) -> None:
        if self._allowed is not None and not self._allowed.contains(posterior.root.T).all():
            raise ValueError(_UNDEFINED)


def _least_squares(
    patterns: np.ndarray, shift: np.ndarray, evolved: Support
) -> tuple[np.ndarray, np.ndarray]:
    """The a (..., k) that brings a @ patterns closest to `shift` under D*⁻¹, and a root of its covariance.

    Where D* is singular the misfit must vanish, which pins some combinations of a.
    """
    axes, leak, directions = thin_svd(evolved.outside(patterns))
    pinned = leak > OUTSIDE
    amplitudes = (evolved.outside(shift) @ directions[pinned].T / leak[pinned]) @ axes[:, pinned].T
    free = axes[:, ~pinned].T
    axes, weight, directions = thin_svd(evolved.whiten(free @ patterns))
    if len(weight) < len(free) or not (weight > 0).all():
        raise ValueError(_UNDEFINED)
    spread = free.T @ axes / weight
    return amplitudes + evolved.whiten(shift - amplitudes @ patterns) @ directions.T @ spread.T, spread
