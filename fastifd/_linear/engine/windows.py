"""Open axes, as windows in a periodic box so long that nothing wraps around.

A box is long enough once the covariances inside the window no longer depend on its length.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ...grid import Grid
from .blocks import diagonal
from .images import periodic_box

# The wrapped part of a correlation. Kriging then agrees with the infinite line to better than 1e-3.
_LEAK = 1e-6
_MOST_CELLS = 2**24  # in a padded box, unless the window alone comes near that
_MOST_ALONG_AXIS = 2**17
_REFERENCE_CELLS = 256  # in the window, when a sample's box is chosen
_QUICK_CELLS = 2**13  # a box that is tried in some milliseconds
_WINDOWS = (2, 3, 4, 6, 8, 12, 16, 32, 64, 128, 256, 512, 1024)  # in a sample's box; seeds depend on these

# Given the wavenumbers along an axis, the covariances per unit length as [pair of times, k, C, C], and
# for each pair the pairs that hold the variances at its two times.
LineSpectra = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def open_axes(grid: Grid) -> list[int]:
    return [axis for axis, boundary in enumerate(grid.boundaries) if boundary == "open"]


def padded(grid: Grid, shape: tuple[int, ...]) -> Grid:
    """The grid with cells added behind its open axes, which then wrap around."""
    lengths = tuple(length * (n / m) for length, n, m in zip(grid.lengths, shape, grid.shape, strict=True))
    return Grid(shape, lengths, tuple("periodic" if kind == "open" else kind for kind in grid.boundaries))


def with_margins(grid: Grid, margin: int) -> Grid:
    """The grid with at least so many cells added at both ends of its open axes, and then walls."""
    from scipy.fft import next_fast_len

    axes = zip(grid.shape, grid.boundaries, strict=True)
    shape = tuple(int(next_fast_len(n + 2 * margin, real=True)) if kind == "open" else n for n, kind in axes)
    walls = tuple("wall" if kind == "open" else kind for kind in grid.boundaries)
    return Grid(shape, padded(grid, shape).lengths, walls)


def window_in(outer: Grid, window: Grid, ratios: Sequence[int] | None = None) -> Any:
    """The index of a grid in (..., *cells) of its padded one, when both are refined by `ratios`.

    It lies at the start of a periodic box, and in the middle between walls.
    """
    parts = []
    for axis, (total, cells) in enumerate(zip(outer.shape, window.shape, strict=True)):
        before = 0 if outer.boundaries[axis] == "periodic" else (total - cells) // 2
        ratio = ratios[axis] if ratios else 1
        parts.append(slice(before * ratio, (before + cells) * ratio))
    return (..., *parts)


def fast_sizes(least: int, most: int) -> list[int]:
    """Sizes that transform fast, about a fifth apart."""
    sizes = (factor << power for power in range(1, most.bit_length()) for factor in (4, 5, 6, 7))
    return [size for size in sizes if least <= size <= max(most, 8)]


def _inside_window(
    spectra: LineSpectra, spacing: float, window: int, cells: int
) -> tuple[np.ndarray, np.ndarray]:
    """In a box of `cells`, the covariances at all lags that fit into the window, and their natural sizes."""
    per_mode, ends = spectra(2 * np.pi * np.fft.rfftfreq(cells, spacing))
    by_lag = np.fft.irfft(np.where(np.isinf(per_mode), 0, per_mode), cells, axis=1)
    std = np.sqrt(np.abs(diagonal(by_lag[:, 0])))
    sizes = std[ends[:, 0], None, :, None] * std[ends[:, 1], None, None, :]
    return by_lag[:, np.arange(1 - window, window)], sizes


def long_enough(
    spectra: Sequence[LineSpectra], spacing: float, window: int, sizes: Iterable[int]
) -> int | None:
    """The first of `sizes` that serves as a box for all of `spectra`, if any does."""

    def serves(cells: int, some: LineSpectra) -> bool:
        # What travels right around one box must not do so in the other, so they share no factor.
        short, _ = _inside_window(some, spacing, window, cells)
        long, sizes = _inside_window(some, spacing, window, 3 * cells + 1)
        return bool((np.abs(short - long) <= _LEAK * sizes).all())

    def first_of(candidates: Iterable[int]) -> int | None:
        return next((cells for cells in candidates if all(serves(cells, some) for some in spectra)), None)

    # Large boxes are slow to try. So before going through them all, see whether the largest serves.
    sizes = list(sizes)
    small, large = [n for n in sizes if n <= _QUICK_CELLS], [n for n in sizes if n > _QUICK_CELLS]
    return first_of(small) or (first_of(large) if first_of(large[-1:]) else None)


def most_cells_along(grid: Grid, axis: int) -> int:
    """How long the box may grow along one of the grid's open axes."""
    growth = max(3.0, (_MOST_CELLS / periodic_box(grid).size) ** (1 / len(open_axes(grid))))
    return max(3 * grid.shape[axis], min(int(growth * grid.shape[axis]), _MOST_ALONG_AXIS))


def refusal(grid: Grid, axis: int) -> ValueError:
    return ValueError(
        f"no padding is enough for the open axis {axis} of {grid}: the field is still correlated "
        f"over {most_cells_along(grid, axis):,} cells; use a prior with a shorter length, a time nearer "
        "to the data, or boundary='wall'"
    )


def surrounding_box(spectrum_at: Callable[..., np.ndarray], grid: Grid) -> Grid:
    """The periodic box on which the prior is sampled.

    Along an open axis it is a whole number of windows, whatever the cells, so that a member has the
    same modes on every grid.
    """
    if not open_axes(grid):
        return periodic_box(grid)
    shape = list(grid.shape)
    for axis in open_axes(grid):
        spacing = grid.lengths[axis] / _REFERENCE_CELLS

        def spectra(
            k: np.ndarray, axis: int = axis, spacing: float = spacing
        ) -> tuple[np.ndarray, np.ndarray]:
            smoothing = np.cos(k * spacing / 2) ** 4  # a sharp cut would ring for ever
            along = spectrum_at(*(k * (other == axis) for other in range(grid.ndim)))
            return (along * smoothing[:, None, None])[None], np.zeros((1, 2), int)

        most = most_cells_along(grid, axis) // grid.shape[axis]
        sizes = [_REFERENCE_CELLS * windows for windows in _WINDOWS if windows <= most]
        cells = long_enough([spectra], spacing, _REFERENCE_CELLS, sizes)
        if cells is None:
            raise refusal(grid, axis)
        shape[axis] *= cells // _REFERENCE_CELLS
    return periodic_box(padded(grid, tuple(shape)))


def first_cells(shape: Sequence[int]) -> Any:
    """The index of a window of this shape in (..., *padded cells)."""
    return (..., *map(slice, shape))
