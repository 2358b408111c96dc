"""How much rougher or smoother a field is, place by place, than its prior says.

The local mean square of its scores scales the posterior's variance. A filled gap is smooth, and lowers the
scores around it; draws from the prior with the same gaps tell by how much.
"""

import numpy as np

from .._maps.coarse_and_fine import smoothed
from .kriging import Kriging

# A few cells give a noisy estimate, which would too often fall short. So wider surroundings have a say.
_WIDTHS = {1: (10.0, 2.0), 2: (3.5, 1.0), 3: (3.5, 1.0)}  # cells, by dimension
_SHARES, _SHARE_OF_WHOLE = (0.45, 0.5), 0.05
_TRACE = 1e-2  # of a full neighbourhood
_DRAWS = 8


class Roughness:
    """For fields with one pattern of gaps."""

    def __init__(self, kriging: Kriging, missing: np.ndarray, threads: int) -> None:
        self._grid, self._is_observed = kriging.grid, ~missing
        # What the prior expects of the mean square, over the whole field and at each width.
        self._expected: list[np.ndarray] = [np.ones(())] * (1 + len(_SHARES))
        if kriging.has_margins or missing.any():
            whole, filled = (
                np.square(s).sum(axis=0) for s in kriging.scores_of_draws(missing, _DRAWS, threads)
            )
            pairs = zip(self._averages(filled * ~missing), self._averages(whole), strict=True)
            self._expected = [np.divide(part, of, out=0 * part, where=of > 0) for part, of in pairs]

    def _averages(self, squares: np.ndarray) -> list[np.ndarray]:
        everywhere = squares.mean(axis=tuple(range(-self._grid.ndim, 0)), keepdims=True)
        return [everywhere, *(smoothed(squares, self._grid, width) for width in _WIDTHS[self._grid.ndim])]

    def __call__(self, scores: np.ndarray) -> np.ndarray:
        """The factor on the variance, as [member, *cells]."""
        everywhere, *nearby = self._averages(scores**2 * self._is_observed)
        wider = everywhere / np.maximum(self._expected[0], 1e-12)
        factor = _SHARE_OF_WHOLE * wider
        for found, expected, share in zip(nearby, self._expected[1:], _SHARES, strict=True):
            # Deep in a gap there is nothing nearby, and the wider estimate takes over.
            wider = (found + _TRACE * wider) / (expected + _TRACE)
            factor = factor + share * wider
        return factor
