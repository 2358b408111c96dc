"""The gaps' covariance where few values are observed, as in a window with a wide padding.

    Σ = K − K_o K_oo⁻¹ K_oᵀ + v (Hᵀ K_oo⁻¹ H)⁻¹ vᵀ

K_o holds the columns of the data's covariance K for the observed values. H holds the uniform fields that
have a flat prior, and v = H − K_o K_oo⁻¹ H.
"""

import numpy as np

from ..._linear.engine.blocks import adjoint
from ..._linear.engine.filter import Filter
from ..._linear.engine.table import Table
from .._density import Density
from .base import Directions, Spread, block_rows, from_rows
from .neighbours import Covariances
from .precision import Precision

_LEAST_PIVOT = 1e-11  # of a variance; the first difference then keeps at least four digits


def kriged_spread(density: Density, precision: Precision, missing: np.ndarray) -> Spread | None:
    """None if the observed values are too nearly redundant for it."""
    import scipy.linalg

    observed, state, root = np.flatnonzero(~missing), density.state, precision.covariance_root()
    spectrum = root @ adjoint(root)
    matrix = Covariances(density.images, spectrum).matrix(observed)
    try:
        lower = scipy.linalg.cholesky(matrix, lower=True)
    except np.linalg.LinAlgError:
        return None
    if (np.diag(lower) ** 2 < _LEAST_PIVOT * np.diag(matrix)).any():
        return None
    whitening = scipy.linalg.solve_triangular(lower, np.eye(len(observed)), lower=True)
    covariance = Filter(Table.of(spectrum[None] * density.box.size, density.box.shape), density.images)
    step = block_rows(state, density.images.count)

    def explained(rows: np.ndarray) -> np.ndarray:
        return covariance(from_rows(rows, observed, state), 1)

    blocks = -(-len(observed) // step)
    directions = [Directions(blocks, lambda number: explained(whitening[number * step :][:step]), -1.0)]
    if len(flat := precision.flat_channels()):
        uniform = np.repeat(flat, state[1], axis=1)
        white = uniform[:, observed] @ whitening.T
        unexplained = uniform - explained(white @ whitening).reshape(uniform.shape)
        scaled = np.linalg.solve(np.linalg.cholesky(white @ white.T), unexplained)
        directions.append(Directions(1, lambda _: scaled.reshape(-1, *state)))
    return Spread(directions, root)
