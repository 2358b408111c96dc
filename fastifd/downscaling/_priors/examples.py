"""Turn fine maps of the same quantity into guides: their mean, and their leading patterns."""

import numpy as np

from ...grid import Grid
from .._maps.coarse_and_fine import Ratios, averaged, averaged_over_gaps, interpolated, smoothed

_MOST_PATTERNS = 6
_WIDTH = 2.0  # cells, over which a map's departure from the mean is carried into its gaps


def _closed(maps: np.ndarray, grid: Grid, ratios: Ratios) -> np.ndarray:
    """The maps, with gaps only where all have one. Else the mean would jump at the edge of each cloud."""
    missing = np.isnan(maps)
    counts = np.count_nonzero(~missing, axis=0)
    if (missing == missing[0]).all():
        return maps
    offsets, cells = np.zeros_like(maps), tuple(range(1, maps.ndim))
    for _ in range(4):
        mean = np.nansum(maps - offsets, axis=0) / np.where(counts > 0, counts, np.nan)
        departures = averaged_over_gaps(maps - mean, ratios)
        is_there, known = 1.0 * ~np.isnan(departures), np.nan_to_num(departures)
        level = known.sum(axis=cells, keepdims=True) / np.maximum(is_there.sum(axis=cells, keepdims=True), 1)
        for width in (4 * _WIDTH, _WIDTH):
            level = (smoothed(known, grid, width) + 1e-3 * level) / (smoothed(is_there, grid, width) + 1e-3)
        offsets = interpolated(level, grid, ratios)
    return np.where(missing, mean + offsets, maps)


def guides_from(maps: np.ndarray, grid: Grid, ratios: Ratios) -> np.ndarray:
    """[guide, *fine cells], from maps[example, *fine cells]. The patterns are those of the detail."""
    maps = _closed(maps, grid, ratios)
    mean = maps.mean(axis=0)
    anomalies = maps - mean
    detail = np.nan_to_num(anomalies - interpolated(averaged(anomalies, ratios), grid, ratios))
    rows = detail.reshape(len(maps), -1)
    variances, mixtures = np.linalg.eigh(rows @ rows.T)
    leading = np.flatnonzero(variances > 1e-12 * variances[-1])[::-1][: min(_MOST_PATTERNS, len(maps) - 1)]
    return np.concatenate([mean[None], np.tensordot(mixtures[:, leading].T, anomalies, 1)])
