"""The sums over all aliases of a static field, in any dimension."""

import functools
from collections.abc import Sequence

import numpy as np

from .._engine.blocks import from_diagonal
from .._engine.falloff import Falloff
from .._engine.fourier import Axes
from .._runtime.memory import require_memory
from ..grid import Grid
from .gaussians import Gaussians
from .sums import AliasSums

_PIECE = 2**13  # modes along one axis; each takes a number per Gaussian


def alias_variances(falloff: Falloff, grid: Grid, fractions: Sequence[np.ndarray]) -> np.ndarray:
    """The variance of the aliases of all modes that combine these fractions k/N, one list per axis."""
    gaussians = Gaussians(falloff, grid.spacings)
    along = [functools.partial(gaussians.along, axis, spacing) for axis, spacing in enumerate(grid.spacings)]
    leading = [sums(some) for sums, some in zip(along, fractions[:-1], strict=False)]
    pieces = np.array_split(fractions[-1], -(-len(fractions[-1]) // _PIECE))
    return (
        np.concatenate([gaussians.aliases([*leading, along[-1](some)]) for some in pieces], axis=-1)
        / grid.volume
    )


class SeparableSums:
    truncation_error = 0.0

    def __init__(self, falloffs: tuple[Falloff, ...], grid: Grid) -> None:
        self.falloffs, self._grid = falloffs, grid

    def refined(self, fine: Grid) -> AliasSums:
        return SeparableSums(self.falloffs, fine)

    def reaching(self, times: np.ndarray) -> AliasSums:
        return self

    @functools.cached_property
    def _variances(self) -> np.ndarray:
        """[*the modes from 0 to Nyquist, C]. The other modes are their mirror images."""
        require_memory(
            8 * self._grid.size * len(self.falloffs), f"a table for {self._grid}", "use fewer cells"
        )
        fractions = [np.arange(n // 2 + 1) / n for n in self._grid.shape]
        return np.stack(
            [alias_variances(falloff, self._grid, fractions) for falloff in self.falloffs], axis=-1
        )

    def between(self, index: Axes, later: np.ndarray, earlier: np.ndarray, threads: int | None) -> np.ndarray:
        blocks = from_diagonal(self._variances[tuple(abs(i) for i in index)])
        return np.repeat(blocks[None], len(later), axis=0)
