"""The symmetries that spare a cut sum most of its data modes."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...grid import Grid
from ...models import Model
from ...models._symmetries import probe_wavenumbers
from ..engine.fourier import Axes, distinct_modes

_ROUND_OFF = 1e-14
_PROBED_CELLS = 6


class Folding(NamedTuple):
    """Modes as the images of fewer."""

    distinct: list[np.ndarray]
    which: np.ndarray
    signs: np.ndarray | None  # [mode, C]

    def unfold(self, blocks: np.ndarray) -> np.ndarray:
        """[pair, distinct mode, C, C] to all the modes."""
        blocks = blocks.take(self.which, axis=1)
        if self.signs is not None:
            blocks *= self.signs[:, :, None] * self.signs[:, None, :]
        return blocks


class Symmetry:
    """The reflections and the exchanges of axes that leave a model on a grid as it is."""

    def __init__(self, model: Model, grid: Grid) -> None:
        self._grid, self._parities = grid, model.parities_in(grid.ndim)
        self._mirrors: list[int] = []
        self._exchanges: list[tuple[int, int]] = []
        if grid.ndim == 1 or not model.is_regular_in(grid.ndim):
            return
        # The modes of a few cells probe the longest waves, and scaled up, the grid's shortest.
        longest = probe_wavenumbers(Grid((_PROBED_CELLS,) * grid.ndim, grid.lengths))
        k = [np.r_[q, q * (n / _PROBED_CELLS)] for q, n in zip(longest, grid.shape, strict=True)]
        functions: list[Callable[..., Any]] = [model.generator_at, model.spectrum_at]
        if model.forcing_at(*k) is not None:
            functions.append(model.forcing_at)

        def holds(image: Axes, signs: np.ndarray | int = 1) -> bool:
            return all(np.allclose(f(*image), f(*k) * signs, rtol=_ROUND_OFF, atol=0) for f in functions)

        for axis, parities in enumerate(self._parities.T):
            if holds([-q if other == axis else q for other, q in enumerate(k)], np.outer(parities, parities)):
                self._mirrors.append(axis)
        for one, other in itertools.combinations(range(grid.ndim), 2):
            swapped = [k[{one: other, other: one}.get(axis, axis)] for axis in range(grid.ndim)]
            is_square = grid.shape[one] == grid.shape[other] and grid.lengths[one] == grid.lengths[other]
            if is_square and {one, other} <= set(self._mirrors) and holds(swapped):
                self._exchanges.append((one, other))

    def fold(self, index: Axes) -> Folding:
        """The distinct modes are in rising order, so any order of the same modes gives the same."""
        folded = [np.abs(i) if axis in self._mirrors else i for axis, i in enumerate(index)]
        for one, other in self._exchanges:  # these steps sort up to three
            pair = folded[one], folded[other]
            folded[one], folded[other] = np.minimum(*pair), np.maximum(*pair)
        halves = [n // 2 for n in self._grid.shape]
        sizes = [2 * half + 1 for half in halves]
        numbers = np.ravel_multi_index([i + half for i, half in zip(folded, halves, strict=True)], sizes)
        present, which = distinct_modes(numbers, False)
        distinct = [i - half for i, half in zip(np.unravel_index(present, sizes), halves, strict=True)]

        signs = None
        for axis in self._mirrors:
            if (self._parities[:, axis] < 0).any():
                turned = np.where(index[axis][:, None] < 0, self._parities[:, axis], 1)
                signs = turned if signs is None else signs * turned
        return Folding(distinct, which, signs)
