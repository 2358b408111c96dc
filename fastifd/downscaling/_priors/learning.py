"""Learn a prior from a few members of a batch, and from any guides and examples."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..._runtime.memory import require_memory
from ...fitting._likelihoods.stencils import spread_evenly
from ...grid import Grid
from .._estimates.guides import Guides
from .._estimates.outliers import stray_cells
from .._maps.coarse_and_fine import Ratios, by_pattern, curvatures
from .._maps.regridding import placed, result_cells
from .._maps.sources import Source
from .._spectra.grain import fit_with_grain
from .examples import guides_from
from .prior import GuideMaps, VariablePrior

_MOST_MEMBERS, _MOST_VALUES = 24, 2**19  # that the fit looks at
_FEW_MEMBERS = 4  # that it looks at however large they are, to see how their detail persists
_MOST_GUIDES = 32
_MOST_EXAMPLES, _MOST_EXAMPLE_VALUES = 256, 2**27


def sample_of_members(
    read: Callable[[tuple[int, ...]], np.ndarray], batch: tuple[int, ...], grid: Grid
) -> np.ndarray:
    """Members spread over the batch, as [member, *cells]. `read` gives the one at an index.

    Members that are constant or missing say nothing of the prior, so more are read in their place.
    """
    members = math.prod(batch)
    wanted = min(members, _MOST_MEMBERS, max(_FEW_MEMBERS, _MOST_VALUES // grid.size))
    order = dict.fromkeys([*spread_evenly(members, wanted), *spread_evenly(members, 8 * _MOST_MEMBERS)])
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
    return np.stack(chosen, dtype=float) if chosen else np.empty((0, *grid.shape))


def _all_maps(sources: Sequence[Source]) -> list[tuple[Source, tuple[int, ...]]]:
    return [(source, index) for source in sources for index in np.ndindex(source.batch)]


def _placed_guides(
    guides: Sequence[Source], data: Source, ratios: Ratios
) -> tuple[list[np.ndarray], list[str]]:
    if (count := sum(math.prod(guide.batch) for guide in guides)) > _MOST_GUIDES:
        raise ValueError(
            f"there are {count} guides, and the limit is {_MOST_GUIDES}; each is one map for the whole "
            "batch, and maps of the same quantity at other times are examples"
        )
    maps = _all_maps(guides)
    names = [guide.name or f"guide {number}" for number, (guide, _) in enumerate(maps, 1)]
    whats = (name if name.startswith("guide") else f"the guide {name}" for name in names)
    return [placed(*each, data, ratios, what) for each, what in zip(maps, whats, strict=True)], names


def _placed_examples(examples: Sequence[Source], data: Source, ratios: Ratios, size: int) -> list[np.ndarray]:
    """Of several variables, those that are named like the data's."""
    maps = _all_maps([source for source in examples if source.name == data.name] or examples)
    chosen = spread_evenly(len(maps), min(_MOST_EXAMPLES, max(1, _MOST_EXAMPLE_VALUES // size)))
    fine = [placed(*maps[number], data, ratios, "the example") for number in chosen]
    return [each for each in fine if not np.isnan(each).all()]


def _guide_maps(
    data: Source, grid: Grid, ratios: Ratios, guides: Sequence[Source], examples: Sequence[Source]
) -> GuideMaps | None:
    size = grid.size * math.prod(ratios)
    count = min(_MOST_GUIDES, sum(math.prod(guide.batch) for guide in guides)) + 8 * bool(examples)
    require_memory(48 * count * size, f"{count} guides of {size:,} cells", "use fewer")
    maps, names = _placed_guides(guides, data, ratios)
    if fine := _placed_examples(examples, data, ratios, size):
        found = list(guides_from(np.array(fine), grid, ratios))
        maps = [found[0], *maps, *found[1:]]
        names = ["the examples' mean", *names, *["their patterns"] * len(found[1:])]
    elif examples:
        raise ValueError("the examples hold no values")
    zeros, cells = np.zeros(len(maps)), result_cells(data.axes, ratios)
    return GuideMaps(tuple(names), np.array(maps, float), cells, zeros, zeros) if maps else None


def persistence_of(curvature: np.ndarray) -> float:
    """The mean correlation of two members' curvatures, which have NaN where they are not known."""
    if len(curvature) < 2:
        return math.nan
    rows = curvature.reshape(len(curvature), -1)
    is_known, rows = 1.0 * ~np.isnan(rows), np.nan_to_num(rows)
    rows /= np.maximum(np.abs(rows).max(axis=1, keepdims=True), np.finfo(float).tiny)
    squares = np.square(rows) @ is_known.T  # of each, where the other is known
    is_pair = (squares * squares.T > 0) & ~np.eye(len(rows), dtype=bool)
    correlations = (rows @ rows.T)[is_pair] / np.sqrt((squares * squares.T)[is_pair])
    return float(correlations.mean().clip(0.0, 1.0)) if is_pair.any() else math.nan


class Survey:
    """A few members of a batch without their stray cells, and what the guides make of them.

    Attributes
    ----------
    rest
        [member, *cells]: what the guides leave, of the members in which that varies.
    slopes, explained
        For each guide, the members' mean.
    """

    def __init__(self, fields: np.ndarray, grid: Grid, guides: Guides | None) -> None:
        for field in fields:
            field[stray_cells(field, grid) & ~(guides.spikes if guides else np.False_)] = np.nan
        curvature = curvatures(fields, grid) if len(fields) > 1 or guides else fields
        slopes, explained = np.zeros((2, max(1, len(fields)), len(guides.fine) if guides else 0))
        for missing, members in by_pattern(fields) if guides else ():
            assert guides is not None
            found, regression = guides.slopes(fields[members], missing), guides.regression(missing)
            slopes[members], explained[members] = found.overall @ regression.mixing, found.explained
            curvature[members] = np.where(regression.is_known, found.residuals, np.nan)
            fields[members] = guides.rest(fields[members], missing, found)
        rows = fields.reshape(len(fields), grid.size)
        self.rest = fields[np.fmax.reduce(rows, axis=1) > np.fmin.reduce(rows, axis=1)]
        self.slopes, self.explained = slopes.mean(axis=0), explained.mean(axis=0)
        self.persistence = persistence_of(curvature)


def learn(
    data: Source,
    fields: np.ndarray,
    grid: Grid,
    ratios: Ratios,
    noise_variance: float,
    guides: Sequence[Source],
    examples: Sequence[Source],
) -> VariablePrior:
    """`fields` are some members of the data."""
    guide_maps = _guide_maps(data, grid, ratios, guides, examples)
    survey = Survey(
        fields.copy(), grid, guide_maps and Guides(guide_maps.maps, guide_maps.slopes, grid, ratios)
    )
    (matern, stderr), grain = fit_with_grain(survey.rest, fields, grid, noise_variance)
    return VariablePrior(
        matern=matern,
        stderr=stderr,
        grain=grain,
        persistence=survey.persistence,
        units=data.units,
        steps=grid.spacings,
        step_units=tuple("degrees" if axis.angle else axis.units for axis in data.axes),
        guide_maps=guide_maps and guide_maps._replace(slopes=survey.slopes, explained=survey.explained),
    )
