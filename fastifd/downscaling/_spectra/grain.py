"""White noise on a smooth map, such as rounding. No Matérn prior is both that smooth and that rough.

It shows as a floor under the spectrum. A square patch is too short to see one, so it is sought along lines.
"""

import math
from typing import NamedTuple

import numpy as np

from ...fitting._likelihoods.stencils import spread_evenly
from ...grid import Grid
from .._maps.coarse_and_fine import Ratios
from .matern import Fitted, fit_prior, white_floor

_LINE, _MOST_LINES, _FEW_VALUES = 32, 128, 24
_ORDER = 6  # of the differences that take a smooth map away
_SMOOTH = 30.0  # times as much power in the first differences as in those; no rougher map is searched
# Under a very smooth prior, gaps and open edges cannot be solved for without this share of its variance.
_VERY_SMOOTH, _LEAST = 5.0, {1: 1e-10, 2: 1e-10, 3: 1e-6}
_MOST_VALUES, _FEW_GAPS = 2**16, 32
_OFF_STEP = 0.1  # of a step; unpacking in float32 moves values by less
_ENOUGH = 0.4  # of a floor, for a cause to explain it


class Grain(NamedTuple):
    """Noise of this `variance` in a datum. That of `streaks` differs between its fine cells along one axis.

    The rest differs between all of them, unless it `is_rounding` of the data themselves.
    """

    variance: float = 0.0
    streaks: float = 0.0
    is_rounding: bool = False

    def in_fine_cells(self, ratios: Ratios) -> float:
        """The variance by which a fine cell departs from its datum."""
        cells = math.prod(ratios)
        white = (self.variance - self.streaks) * (1 if self.is_rounding else cells - 1)
        return white + self.streaks * (cells ** (1 / len(ratios)) - 1)


def _step(field: np.ndarray) -> float:
    """What a field's values were rounded to multiples of, or 0."""
    some = field.ravel()[:: 1 + field.size // _MOST_VALUES]
    gaps = np.sort(np.diff(np.unique(some[~np.isnan(some)])))[:_FEW_GAPS]
    if len(gaps) < 2:
        return 0.0
    multiples = gaps / gaps[0]
    return float(gaps[0]) if np.abs(multiples - multiples.round()).max() < _OFF_STEP else 0.0


def _sharpened(values: np.ndarray, axis: int, order: int) -> np.ndarray:
    """Differences that leave white noise its variance."""
    return np.diff(values, order, axis) / math.sqrt(math.comb(2 * order, order))


def _power(lines: np.ndarray, order: int) -> float:
    """The mean square of `_sharpened` lines, or NaN if it has too few values."""
    squares = np.square(_sharpened(lines, 1, order))
    return float(np.nanmean(squares)) if np.count_nonzero(~np.isnan(squares)) >= _FEW_VALUES else math.nan


def _lines(fields: np.ndarray, axis: int) -> np.ndarray:
    """[line, cell]: some runs of cells along an axis of the grid, from all over the fields."""
    rows = np.moveaxis(fields, 1 + axis, -1)
    cells = rows.shape[-1]
    length = min(_LINE, cells)
    starts = np.linspace(0, cells - length, -(-cells // length)).astype(int)
    counts = (*rows.shape[:-1], len(starts))
    *where, run = np.unravel_index(spread_evenly(math.prod(counts), _MOST_LINES), counts)
    return rows[(*(each[:, None] for each in where), starts[run, None] + np.arange(length))]


def _ceiling(lines: np.ndarray) -> float:
    """The most that white noise can have. Gaps may allow only low orders."""
    return float(np.fmin.reduce([_power(lines, order) for order in range(1, _ORDER + 1)]))


def _floor(lines: np.ndarray) -> float:
    return white_floor(lines) if _ceiling(lines) > 0 else 0.0


def _white_part(fields: np.ndarray, floor: float) -> float:
    """Of the `floor` along the axes, or under it. Only white noise outlasts differences across the lines."""
    longest = int(np.argmax(fields.shape[1:]))
    for axis in set(range(fields.ndim - 1)) - {longest}:
        fields = _sharpened(fields, 1 + axis, min(_ORDER, fields.shape[1 + axis] // 2))
    lines = _lines(fields, longest)
    if math.isnan(ceiling := _ceiling(lines)):
        return floor
    # If they leave nothing but noise, there is no spectrum for it to be the floor of.
    return ceiling if _ENOUGH * ceiling < floor < ceiling / _ENOUGH else _floor(lines)


def _find(fields: np.ndarray) -> Grain:
    along = [_lines(fields, axis) for axis in range(fields.ndim - 1)]
    floors = [_floor(lines) for lines in along if _power(lines, 1) > _SMOOTH * _ceiling(lines)]
    if not floors or len(along) == 1:
        return Grain(sum(floors))
    white = _white_part(fields, max(floors))
    streaks = sum(floor - white for floor in floors if white < _ENOUGH * floor)
    return Grain(white + streaks, streaks)


def fit_with_grain(
    rest: np.ndarray, fields: np.ndarray, grid: Grid, noise_variance: float
) -> tuple[Fitted, Grain]:
    """`rest` is what any guides leave of fields[member, *cells]. Stated noise takes a grain's place."""
    if noise_variance or not len(rest):
        return fit_prior(rest, grid, noise_variance), Grain()
    grain = _find(rest)
    if grain.variance and np.median([_step(field) for field in fields]) ** 2 / 12 > _ENOUGH * grain.variance:
        grain = Grain(grain.variance, is_rounding=True)
    fitted = fit_prior(rest, grid, grain.variance)
    least = _LEAST[grid.ndim] * float(np.sum(fitted.prior.variance))
    if fitted.prior.smoothness > _VERY_SMOOTH and grain.variance < least:
        grain = Grain(least, streaks=least)
    return fitted, grain
