"""Step 6, data update: the data, and the noise, whose posterior is closest to the evolved one.

A posterior of the new prior can differ from that prior only in what the new response sees. Those
degrees of freedom are the amplitudes a in φ = ψ' + B a + (unobserved), scaled to unit prior variance.
Each direction of the divergence asks for one mean and one covariance of a:

    moment        KL(evolved‖new)    those that a has under the evolved posterior
    information   KL(new‖evolved)    a = V Bᵀ D*⁻¹ (m* − ψ'),  V = (Bᵀ D*⁻¹ B)⁻¹

The data follow from the mean and the best noise from the covariance, alike for both.
"""

import numpy as np

from ._roots import CERTAIN, SUBSPACE_RTOL, Covariance, RootGaussian, Support, compress_root, thin_svd

PROJECTIONS = ("moment", "information")

# Data that tell nothing would need infinite noise. They get this multiple of their prior variance.
MAX_NOISE_RATIO = 1e6

# A signal is dropped if its standard deviation is below this, relative to both noise and prior scale.
_MIN_SIGNAL_TO_NOISE = 1e-6
# Or below this, relative to the prior's scale alone, where it is as large as the round-off that it causes.
_MIN_SIGNAL = 1e-8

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
        self._observed = Support.of(response @ prior.root, np.abs(response) @ prior.std())
        self._support: Support | None = None  # of D*, in which the information projection must stay
        shift = evolved.mean - prior.mean
        if direction == "moment":
            self._amplitudes = self._observed.whiten(shift @ response.T)
            self._root = self._observed.whiten((response @ evolved.root).T).T
        else:
            self._support = Support.of(evolved.root, np.maximum(prior.std(), evolved.std()))
            basis = (prior.root @ self._observed.right).T
            self._amplitudes, self._root = _least_squares(basis, shift, self._support)
            if not self._support.contains(self._amplitudes @ basis - shift, np.abs(shift)).all():
                raise ValueError(_UNDEFINED)

    def data(self, noise: Covariance) -> np.ndarray:
        """d' = R'ψ' + (Φ̃' + N') Φ̃'⁻¹ R' B a, of shape (..., p)."""
        whitener, singular = self._observed.whitener(), self._observed.singular
        noise_to_signal = np.einsum("ij,ij->i", noise.times(whitener), whitener)
        # Restoring a very faint signal from noisy data would cause more round-off than it is worth.
        too_noisy = np.minimum(noise_to_signal, singular**-2) > _MIN_SIGNAL_TO_NOISE**-2
        unresolved = (singular < _MIN_SIGNAL) & (noise_to_signal > 0)
        amplitudes = np.where(too_noisy | unresolved, 0, self._amplitudes)
        return self._expected + amplitudes @ self._observed.basis().T + noise.times(amplitudes @ whitener)

    def noise(self) -> Covariance:
        """N' with 1/N' = 1/V − 1 in each eigendirection of V: the optimum over all noise matrices."""
        axes, std, _ = thin_svd(compress_root(self._root))
        axes, variance = axes[:, std > CERTAIN], std[std > CERTAIN] ** 2
        ratio = variance / np.maximum(1 - variance, variance / MAX_NOISE_RATIO)
        return Covariance(self._observed.basis() @ axes * np.sqrt(ratio))

    def require_defined(self, posterior: RootGaussian) -> None:
        if self._support is not None and not self._support.contains(posterior.root.T).all():
            raise ValueError(_UNDEFINED)


def _least_squares(basis: np.ndarray, shift: np.ndarray, evolved: Support) -> tuple[np.ndarray, np.ndarray]:
    """The a (..., k) that brings a @ basis closest to `shift` under D*⁻¹, and a root of its covariance.

    Where D* is singular the misfit must vanish, which fixes some combinations of a.
    """
    axes, violation, directions = thin_svd(evolved.outside(basis))
    fixed = violation > SUBSPACE_RTOL
    amplitudes = (evolved.outside(shift) @ directions[fixed].T / violation[fixed]) @ axes[:, fixed].T
    free = axes[:, ~fixed].T
    axes, weight, directions = thin_svd(evolved.whiten(free @ basis))
    if len(weight) < len(free) or not (weight > 0).all():
        raise ValueError(_UNDEFINED)
    root = free.T @ axes / weight
    return amplitudes + evolved.whiten(shift - amplitudes @ basis) @ directions.T @ root.T, root
