"""Check what the user asks of `downscale`, and choose the grid and the prior for a batch."""

import math
import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._inputs import checks
from ..._inputs.arrays import first_index
from ..._labels import Axis
from ..._labels.blocks import Describe
from ..._labels.cf.fill_values import valid_range
from ..._labels.cf.meanings import full_circle
from ..._labels.results.finer_cells import Refinement, shared_along
from ..._runtime.memory import require_memory
from ..._runtime.progress import Progress
from ...grid import Grid, for_each_axis
from ...schemes import IFD
from .._maps.sources import Source
from .._priors.learning import Survey, learn, sample_of_members
from .._priors.prior import DownscalingPrior, VariablePrior, prior_of_variable
from .bounds import Constraints
from .directions import DirectionRefiner, across
from .refiner import Refiner

_MOST_FACTOR = 2**16
_BEYOND_BOUND = 1e-6  # of a field's largest value: as far as a model's round-off may overshoot


class Options(NamedTuple):
    factor: Any
    boundary: Any
    noise_variance: Any
    minimum: Any
    maximum: Any
    weights: Any
    prior: Any
    fill: Any
    threads: Any
    progress: Progress

    def checked(self, has_maps: bool) -> "Options":
        """`has_maps` says whether there are guides or examples."""
        minimum = -math.inf if self.minimum is None else checks.real(self.minimum, "minimum")
        maximum = math.inf if self.maximum is None else checks.real(self.maximum, "maximum")
        if minimum >= maximum:
            raise ValueError(f"minimum must be below maximum, got {minimum:g} and {maximum:g}")
        if self.weights is not None and not (isinstance(self.weights, str) and self.weights == "area"):
            raise ValueError(f"weights must be 'area' or None, got {self.weights!r:.60}")
        if self.prior is not None and has_maps:
            raise ValueError("a prior holds its own guides and examples; leave out either it or them")
        prior = DownscalingPrior.load(self.prior) if isinstance(self.prior, str | os.PathLike) else self.prior
        if prior is not None and not isinstance(prior, DownscalingPrior):
            raise TypeError(f"prior must be a result's prior or the path of a saved one, got {prior!r:.60}")
        return self._replace(
            noise_variance=checks.non_negative(self.noise_variance, "noise_variance"),
            minimum=minimum,
            maximum=maximum,
            prior=prior,
            fill=bool(self.fill),
            threads=checks.thread_count(self.threads),
        )


def _per_axis(
    value: Any, axes: Sequence[Axis], name: str, kind: str, defaults: Sequence[Any]
) -> tuple[Any, ...]:
    """From one value, one for each axis, or a mapping from some of the axes' names."""
    if value is None:
        return tuple(defaults)
    if not isinstance(value, Mapping):
        return for_each_axis(value, len(axes), name, kind)
    dims = [axis.dim for axis in axes]
    if unknown := [dim for dim in value if dim not in dims]:
        raise ValueError(f"{name} names {unknown}, but the dimensions of space are {dims}")
    return tuple(value.get(dim, default) for dim, default in zip(dims, defaults, strict=True))


def grid_and_ratios(axes: Sequence[Axis], options: Options) -> tuple[Grid, tuple[int, ...]]:
    if options.factor is None:
        raise TypeError("factor must be an integer, got None")
    factors = _per_axis(options.factor, axes, "factor", "integer", [1] * len(axes))
    ratios = tuple(checks.integer(factor, "factor", 1, _MOST_FACTOR) for factor in factors)
    usual = ["periodic" if axis.closes_circle else "open" for axis in axes]
    boundaries = _per_axis(options.boundary, axes, "boundary", "word", usual)
    grid = Grid(tuple(axis.cells for axis in axes), tuple(axis.length for axis in axes), boundaries)
    require_memory(
        200 * grid.size * math.prod(ratios),
        f"one field of {grid} refined by {ratios}",
        "use a smaller factor",
    )
    return grid, ratios


class BlockCheck(NamedTuple):
    """Refuses values that no result could average back to."""

    ndim: int
    minimum: float
    maximum: float
    place: Describe

    def __call__(self, block: np.ndarray, corner: Sequence[int]) -> None:
        """`block` is (*batch, *cells), and starts at `corner` of the whole batch."""

        def refuse(is_bad: np.ndarray, what: str, advice: str = "clip them, or state their noise") -> None:
            if is_bad.any():
                local = first_index(is_bad)
                index = tuple(map(int, np.add(local, [*corner, *[0] * self.ndim])))
                raise ValueError(f"the data hold {block[local]:g} at {self.place(index)}, {what}; {advice}")

        refuse(np.isinf(block), "and must be finite", "mark a missing value with NaN")
        if math.isfinite(self.minimum) or math.isfinite(self.maximum):
            slack = _BEYOND_BOUND * np.fmax.reduce(np.abs(block), tuple(range(-self.ndim, 0)), keepdims=True)
            refuse(block < self.minimum - slack, f"which is below the minimum {self.minimum:g}")
            refuse(block > self.maximum + slack, f"which is above the maximum {self.maximum:g}")


class VariablePlan(NamedTuple):
    refiner: Refiner
    prior: VariablePrior
    check: BlockCheck
    axes: tuple[Axis, ...]
    averages: str  # how they are weighted, if that needs saying

    @property
    def scheme(self) -> IFD:
        assumed = self.refiner.estimator.assumed
        options = {name: getattr(assumed, name) for name in ("noise_variance", "mean", "margin")}
        return IFD(assumed.model, assumed.grid, **options)

    def describe(self) -> list[str]:
        assumed = self.refiner.estimator.assumed
        kinds = zip(self.axes, assumed.grid.boundaries, strict=True)
        topics = {
            "edges": [", ".join(f"{axis.label} {kind}" for axis, kind in kinds)],
            "cells": [self.averages] * bool(self.averages),
            "angle": ["a direction, estimated through its unit vector"] * bool(self.refiner.circle),
            "guide": self.prior.describe_guides(),
            "prior": [f"Matérn, with mean {assumed.mean}", *self.prior.describe()],
        }
        return [
            f"{f'{topic}:' * (number == 0):7}{line}"
            for topic, lines in topics.items()
            for number, line in enumerate(lines)
        ]


def _area_weights(data: Source, ratios: tuple[int, ...]) -> np.ndarray:
    """Of the fine cells. They are the areas that a file gets, and average to 1 in each coarse cell."""
    areas = data.cell_areas() if data.cell_areas else None
    if areas is None and not any(axis.read_as for axis in data.axes):
        raise ValueError(
            "weights='area' needs a latitude or cell areas, and the data have no coordinates; "
            "pass a DataArray, or a NetCDF file"
        )
    areas = np.ones([axis.cells for axis in data.axes]) if areas is None else areas
    fine = coarse = np.where(areas > 0, areas, np.nan)
    for index, (axis, ratio) in enumerate(zip(data.axes, ratios, strict=True)):
        fine, coarse = shared_along(fine, axis, index, ratio), coarse.repeat(ratio, index) / ratio
    return np.nan_to_num(fine / coarse, nan=1.0)


def make_plan(
    data: Source, is_alone: bool, options: Options, guides: Sequence[Source], examples: Sequence[Source]
) -> VariablePlan:
    """`is_alone` says that the data have no other variables."""
    grid, ratios = grid_and_ratios(data.axes, options)
    refinement = Refinement(data.axes, np.multiply(grid.shape, ratios).tolist())
    # Totals are estimated as averages, and shared out as they are written.
    parts = 1 if data.variable is None else refinement.parts(data.variable)
    bounds = parts * options.minimum, parts * options.maximum
    weights = _area_weights(data, ratios) if options.weights and parts == 1 else None
    least, most = (-math.inf, math.inf) if options.noise_variance else bounds
    check = BlockCheck(grid.ndim, least, most, data.place)

    circle = 0.0 if data.variable is None else full_circle(data.name, data.variable)
    if circle and options.maximum - options.minimum < circle:
        circle = 0.0  # the bounds leave no way round

    def read(index: tuple[int, ...]) -> np.ndarray:
        field = data.member(index)
        check(field[(None,) * len(index)], index)
        return across(field[None], circle)[0] if circle else field

    if options.prior is None:
        fields = sample_of_members(read, data.batch, grid)
        prior = learn(data, fields, grid, ratios, options.noise_variance, guides, examples)
    else:
        prior = prior_of_variable(options.prior, data.name, is_alone)
        prior.check(data, grid)
    estimator, persistence = prior.estimator(data, grid, ratios, options.noise_variance), prior.persistence
    if math.isnan(persistence) and options.prior is not None and math.prod(data.batch) > 1:
        persistence = Survey(sample_of_members(read, data.batch, grid), grid, estimator.guides).persistence
    low, high = (-math.inf, math.inf) if data.variable is None else valid_range(data.variable)
    refiner = (DirectionRefiner if circle else Refiner)(
        estimator,
        Constraints(ratios, *bounds, weights),
        options.fill,
        float(np.nan_to_num(persistence)),
        (parts * low, parts * high),
        data.batch,
        data.place,
        circle,
    )
    averages = "" if weights is None else "averages are weighted by area"
    if weights is None and parts == 1 and any(axis.angle == "latitude" for axis in data.axes):
        averages = 'all count alike; weights="area" (--weights area) conserves averages on the sphere'
    return VariablePlan(refiner, prior, check, data.axes, averages)
