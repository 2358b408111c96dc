"""Choose the prior for a batch of fields."""

import dataclasses
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._runtime.progress import Progress
from ..fitting._fit import find_optimum
from ..grid import Grid
from ..models import Static
from ..priors import Matern
from ..schemes import IFD
from ._margins import Margins

_MOST_MEMBERS, _MOST_VALUES = 24, 2**19  # that the fit looks at
_WINDOW = {1: 4096, 2: 192, 3: 32}  # cells along each axis that it looks at, by dimension
_TERMS = 1500  # the shape of the prior needs no more, and its level is set cell by cell
_VALUES_PER_PARAMETER = 12
_DEFAULT_SMOOTHNESS, _DEFAULT_CELLS = 1.0, 10.0  # for fields too small to say


class Choice(NamedTuple):
    scheme: IFD
    stderr: dict[str, Any]  # of the parameters that were fitted


def sample_of_members(
    read: Callable[[tuple[int, ...]], np.ndarray], batch: tuple[int, ...], grid: Grid
) -> np.ndarray:
    """Members spread over the batch, as [member, *cells]. `read` gives the one at an index.

    Members that are constant or missing say nothing of the prior, so more are read in their place.
    """
    members = math.prod(batch)
    wanted = min(members, _MOST_MEMBERS, max(1, _MOST_VALUES // grid.size))
    # Steps of the golden ratio spread evenly, and fall in with no season.
    spread = (np.arange(min(members, 8 * _MOST_MEMBERS)) * (math.sqrt(5) - 1) / 2 % 1 * members).astype(int)
    order = dict.fromkeys([*spread.tolist(), *range(min(members, 8 * _MOST_MEMBERS))])
    chosen, has_values = [], False
    for number in order:
        field = read(tuple(map(int, np.unravel_index(number, batch))))
        highest = np.fmax.reduce(field, axis=None)
        has_values |= not np.isnan(highest)
        if highest > np.fmin.reduce(field, axis=None):
            chosen.append(field)
        if len(chosen) == wanted:
            break
    if 0 < members == len(order) and not has_values:
        raise ValueError("there is nothing to downscale: the data are all missing")
    return np.stack(chosen) if chosen else np.empty((0, *grid.shape))


def _starts(cells: int, window: int) -> list[int]:
    """Where a window may start, from the middle outward."""
    starts = np.linspace(0, cells - window, 2 * (cells // window) + 1).astype(int).tolist()
    return sorted(set(starts), key=lambda start: abs(2 * start + window - cells))


def _best_window(fields: np.ndarray, grid: Grid) -> tuple[np.ndarray, Grid]:
    """A part of the map that is quick to fit: the one with the most cells that vary."""
    shape = tuple(min(n, _WINDOW[grid.ndim]) for n in grid.shape)
    if shape == grid.shape:
        return fields, grid
    varies = (np.abs(np.diff(fields, axis=1 + int(np.argmax(grid.shape)), append=np.nan)) > 0).sum(axis=0)
    starts = [_starts(n, m) for n, m in zip(grid.shape, shape, strict=True)]
    windows = [tuple(map(slice, corner, np.add(corner, shape))) for corner in itertools.product(*starts)]
    best = max(windows, key=lambda window: varies[window].sum())
    boundaries = (
        kind if m == n else "open" for kind, m, n in zip(grid.boundaries, shape, grid.shape, strict=True)
    )
    return fields[(slice(None), *best)], Grid(
        shape, tuple(np.multiply(shape, grid.spacings)), tuple(boundaries)
    )


def choose_scheme(
    fields: np.ndarray, grid: Grid, noise_variance: float, threads: int, progress: Progress
) -> Choice:
    """Fit a Matérn prior to fields[member, *cells], with as many parameters as their values can bear."""
    mean = 0.0 if "fixed" in grid.boundaries else "unknown"
    lengths = tuple(_DEFAULT_CELLS * spacing for spacing in grid.spacings)
    prior = Matern(smoothness=_DEFAULT_SMOOTHNESS, length=lengths, variance=noise_variance or 1.0)
    scheme = IFD(Static(spectrum=prior), grid, noise_variance=noise_variance, mean=mean)
    if not len(fields):
        return Choice(scheme, {})
    fields, window = _best_window(fields, grid)
    values = np.count_nonzero(~np.isnan(fields)) - len(fields)
    vary = ["variance"]
    if values >= 2 * _VALUES_PER_PARAMETER:
        vary.append("smoothness")
    if values >= (2 + grid.ndim) * _VALUES_PER_PARAMETER and min(grid.shape) > 2:
        vary.append("length")
    margins = Margins(window)
    on_margins = dataclasses.replace(scheme, grid=margins.grid)
    found = find_optimum(on_margins, margins.add(fields)[:, None], None, vary, threads, progress, _TERMS)
    return Choice(dataclasses.replace(scheme, model=found.trial.model), found.stderr)
