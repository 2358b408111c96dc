"""The sums over all aliases of a field that only drifts and diffuses, in any dimension."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from ..._runtime.memory import require_memory
from ...grid import Grid
from ..dynamics.flows import check_phases
from ..engine.falloff import Falloff
from ..engine.fourier import Axes, distinct_modes
from ..engine.transport import Transport
from .axis_sums import UNMOVED, Passage, diffused_aliases, is_wide
from .gaussians import Gaussians
from .sums import AliasSums

_PIECE = 2**9  # modes along one axis; with a number per Gaussian, they stay in cache


def alias_covariances(
    falloff: Falloff, grid: Grid, fractions: Sequence[np.ndarray], passages: Sequence[Passage] | None = None
) -> np.ndarray:
    """That of the aliases of all modes that combine these fractions k/N, one list per axis."""
    if grid.ndim == 1 and passages and is_wide(passages[0], grid.spacing):
        return diffused_aliases(falloff, grid.spacing, fractions[0], passages[0]) / grid.volume
    gaussians = Gaussians(falloff, grid.spacings)
    along = [
        functools.partial(gaussians.along, axis, spacing, passage=passages[axis] if passages else UNMOVED)
        for axis, spacing in enumerate(grid.spacings)
    ]
    leading = [sums(some) for sums, some in zip(along, fractions[:-1], strict=False)]
    pieces = np.array_split(fractions[-1], -(-len(fractions[-1]) // _PIECE))
    sums = [gaussians.aliases([*leading, along[-1](some)], grid.volume) for some in pieces]
    return np.concatenate(sums, axis=-1)


class SeparableSums:
    truncation_error = 0.0

    def __init__(self, falloffs: tuple[Falloff, ...], transport: Transport, grid: Grid) -> None:
        self.falloffs, self.transport, self._grid = falloffs, transport, grid

    def refined(self, fine: Grid) -> "SeparableSums":
        return SeparableSums(self.falloffs, self.transport, fine)

    def reaching(self, times: np.ndarray) -> AliasSums:
        return self

    def check_times(self, times: np.ndarray) -> None:
        axes = zip(self.transport.velocities, self._grid.shape, self._grid.lengths, strict=True)
        check_phases(
            sum(abs(velocity) * 2 * math.pi * (n // 2) / length for velocity, n, length in axes), times
        )

    def between(self, index: Axes, later: np.ndarray, earlier: np.ndarray, threads: int | None) -> np.ndarray:
        grid, size = self._grid, len(self.falloffs)
        require_memory(8 * grid.size * size, f"a table for {grid}", "use fewer cells")
        self.check_times(np.r_[later, earlier])
        pairs: dict[tuple[Passage, ...], list[int]] = {}
        for pair, times in enumerate(zip(later, earlier, strict=True)):
            passages = tuple(Passage.of(self.transport, axis, *times) for axis in range(grid.ndim))
            pairs.setdefault(passages, []).append(pair)
        is_even = [all(passages[axis].is_even for passages in pairs) for axis in range(grid.ndim)]
        modes, places = zip(*map(distinct_modes, index, is_even), strict=True)
        fractions = [some / n for some, n in zip(modes, grid.shape, strict=True)]

        sums = np.zeros((len(later), len(index[0]), size, size), float if all(is_even) else complex)
        for passages, alike in pairs.items():
            for c, falloff in enumerate(self.falloffs):
                sums[alike, :, c, c] = alias_covariances(falloff, grid, fractions, passages)[places]
        return sums
