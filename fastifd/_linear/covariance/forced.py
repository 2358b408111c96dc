"""The sums over all aliases of a field that drifts or stands still while a random force stirs it.

Undamped, the force has added t times its spectrum by the time t, and that drifts as the prior does.
Under diffusion it adds (1 − exp(−2κk²t)) / 2κk² times as much, which does not factor over the axes.
"""

import numpy as np

from ...grid import Grid
from ...models import Model
from ..engine.fourier import Axes
from .separable import SeparableSums
from .sums import AliasSums
from .terms import alias_terms


class ForcedSums:
    truncation_error = 0.0

    def __init__(self, model: Model, prior: SeparableSums, forcing: SeparableSums, grid: Grid) -> None:
        self._model, self._prior, self._forcing, self._grid = model, prior, forcing, grid

    def refined(self, fine: Grid) -> AliasSums:
        return ForcedSums(self._model, self._prior.refined(fine), self._forcing.refined(fine), fine)

    def reaching(self, times: np.ndarray) -> AliasSums:
        return self

    def between(self, index: Axes, later: np.ndarray, earlier: np.ndarray, threads: int | None) -> np.ndarray:
        sums, durations = self._prior.between(index, later, earlier, threads), np.minimum(later, earlier)
        if not durations.any():
            return sums
        added = self._forcing.between(index, later, earlier, threads) * durations[:, None, None, None]
        total = (sums + added).astype(complex)
        no_step = [np.zeros(1, int)] * self._grid.ndim
        alias_terms(self._model, self._grid, "average", index, no_step).add(
            later, earlier, total, own_prior=False
        )
        return total if total.imag.any() else total.real
