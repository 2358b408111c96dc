"""Find stray cells: spikes, and codes for "missing" that were taken for values."""

import numpy as np

from ...grid import Grid
from .._maps.coarse_and_fine import next_cells

_LEAST_PAIRS = 40  # of neighbours that differ; fewer cannot tell what is normal
_JUMP, _MARGIN = 8.0, 5.0  # times nearly all differences of neighbours, and times the largest normal one
_FAR = 8.0  # times the range of all other values
_FEW = 6


def _spikes(field: np.ndarray, grid: Grid) -> np.ndarray:
    """Cells that differ from each of their neighbours far more than any other two neighbours do."""
    steps = [np.abs(next_cells(field, grid, axis, 1) - field) for axis in range(grid.ndim)]
    some = np.concatenate([step.ravel()[:: 1 + step.size // 4099 * 2] for step in steps])
    some = np.sort(some[some > 0])
    if len(some) < _LEAST_PAIRS:
        return np.zeros(field.shape, bool)
    jumps = np.fmin.reduce([np.fmin(step, np.roll(step, 1, axis)) for axis, step in enumerate(steps)])
    is_suspect = jumps > _JUMP * some[int(0.9 * len(some))]
    if not is_suspect.any():
        return is_suspect
    normal = (step[~(is_suspect | np.roll(is_suspect, -1, axis))] for axis, step in enumerate(steps))
    return is_suspect & (jumps > _MARGIN * max(np.fmax.reduce(step, initial=0.0) for step in normal))


def _fill_values(field: np.ndarray) -> np.ndarray:
    """Cells that hold one value far outside the range of the others, as a code for "missing" would."""
    is_code = np.zeros(field.shape, bool)
    for extreme in (np.fmin.reduce(field, axis=None), np.fmax.reduce(field, axis=None)):
        is_extreme = field == extreme
        others = np.where(is_extreme | is_code, np.nan, field)
        low, high = np.fmin.reduce(others, axis=None), np.fmax.reduce(others, axis=None)
        count = int(np.count_nonzero((low < others) & (others < high)))
        far = _FAR * max(1.0, _LEAST_PAIRS / max(count, 1)) ** 2  # a few values say little of the range
        if count >= _FEW and max(low - extreme, extreme - high) > far * (high - low):
            is_code |= is_extreme
    return is_code


def stray_cells(field: np.ndarray, grid: Grid) -> np.ndarray:
    is_code = _fill_values(field)
    return is_code | _spikes(np.where(is_code, np.nan, field), grid)
