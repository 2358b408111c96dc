"""How much rougher or smoother a field is, place by place, than its prior says.

K⁻¹d, divided by its diagonal's root, is each cell's error when it is predicted from all the others, in
standard deviations. Its local mean square scales the posterior's variance.
"""

import math

import numpy as np

from .._engine import fourier
from .._engine.filter import Filter
from .._engine.table import Table
from ..grid import Grid
from ..schemes import IFD

# A few cells give a noisy estimate, which would too often fall short. So wider surroundings have a say.
_NEAR, _FAR = 1.0, 3.5  # cells
_SHARES = (0.5, 0.45, 0.05)  # of the near cells, the far ones and the whole field
_TRACE = 1e-2  # of a full neighbourhood


def _smoothed(values: np.ndarray, grid: Grid, width: float) -> np.ndarray:
    from scipy.ndimage import gaussian_filter

    ends = ["wrap" if kind == "periodic" else "reflect" for kind in grid.boundaries]
    return gaussian_filter(values, width, mode=ends, axes=range(-grid.ndim, 0), truncate=3.0)


class Roughness:
    def __init__(self, scheme: IFD) -> None:
        self._grid, assumed = scheme.grid, scheme._assumed
        precision = scheme._wiener(np.zeros(1)).precision.real
        typical = float(fourier.multiplicity(assumed.box) @ precision.ravel()) / assumed.box.size
        scores = precision[None] / math.sqrt(typical * assumed.box.size or 1.0)
        self._scores = Filter(Table.of(scores, assumed.box.shape), assumed.images)

    def __call__(self, filled: np.ndarray, is_observed: np.ndarray, threads: int) -> np.ndarray:
        """The factor on the variance, for filled[member, *cells] whose gaps hold their expected values."""
        grid, cells = self._grid, tuple(range(1, filled.ndim))
        level = 0.0 if "fixed" in grid.boundaries else filled[(slice(None), *[slice(1)] * grid.ndim)]
        squares = self._scores(filled - level, threads).reshape(filled.shape) ** 2 * is_observed
        # Beside a gap, a cell has fewer neighbours to be compared with, and so a smaller score.
        weights = is_observed * _smoothed(1.0 * is_observed, grid, 1.0)
        whole = squares.sum(axis=cells, keepdims=True) / weights.sum(axis=cells, keepdims=True)
        factor = _SHARES[2] * whole
        wider = whole
        for width, share in ((_FAR, _SHARES[1]), (_NEAR, _SHARES[0])):
            # Deep in a gap there is nothing nearby, and the wider estimate takes over.
            wider = (_smoothed(squares, grid, width) + _TRACE * wider) / (
                _smoothed(weights, grid, width) + _TRACE
            )
            factor = factor + share * wider
        return factor


def interpolated(values: np.ndarray, grid: Grid, ratios: tuple[int, ...]) -> np.ndarray:
    """(..., *cells) on finer cells, linearly between the centres."""
    for axis, (n, ratio, kind) in enumerate(
        zip(grid.shape, ratios, grid.boundaries, strict=True), -grid.ndim
    ):
        position = (np.arange(n * ratio) + 0.5) / ratio - 0.5
        left = np.floor(position).astype(int)
        share = (position - left).astype(values.dtype).reshape(-1, *[1] * (-axis - 1))
        below, above = (
            values.take(i % n if kind == "periodic" else i.clip(0, n - 1), axis) for i in (left, left + 1)
        )
        values = below + share * (above - below)
    return values
