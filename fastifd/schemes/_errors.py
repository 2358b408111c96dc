"""Mean square errors of a forecast table under the prior, by Parseval's theorem."""

import numpy as np

from .._linear.covariance.assumptions import Assumptions
from .._linear.dynamics.evolution import propagators
from .._linear.engine import fourier
from .._linear.engine.blocks import diagonal, product
from ..models._prior_fields import prior_root


def row_products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The diagonal of left @ right†."""
    return sum(left[..., b] * right[..., b].conj() for b in range(left.shape[-1])).real  # type: ignore[return-value]


def over_modes(assumed: Assumptions, variances: np.ndarray) -> np.ndarray:
    """[time, mode, C] to the mean over the cells, [time, C]."""
    variances = np.maximum(variances, 0.0)
    if assumed.images.count > 1:
        variances *= assumed.images.share()
    return fourier.multiplicity(assumed.box) @ variances


def noise_variance(assumed: Assumptions, table: np.ndarray) -> np.ndarray | float:
    """What noise in the data adds."""
    if assumed.noise is None:
        return 0.0
    return over_modes(assumed, row_products(product((table, assumed.noise)), table))


def continuum_variance(
    assumed: Assumptions, times: np.ndarray, table: np.ndarray, threads: int
) -> np.ndarray:
    """Σ_k diag(K(t, t) − F K(0, t) − K(t, 0) F† + F K(0, 0) F†) for the table F, as [time, C]."""
    model, box = assumed.model, assumed.box
    index, zero = fourier.indices(box), np.zeros_like(times)
    window = abs(fourier.window(box, index, assumed.response))
    root = prior_root(model.spectrum_at, box, index) * window[:, None, None]
    own = product((propagators(model, box, index, times) - table, root))
    sums = assumed.sums_among(times)
    rest = sums.between(index, np.r_[times, times, 0.0], np.r_[times, zero, 0.0], threads)
    later, across, start = rest[: len(times)], rest[len(times) : -1], rest[-1]
    aliased = diagonal(later) + row_products(product((table, start)) - 2 * across, table)
    return over_modes(assumed, row_products(own, own) + aliased)
