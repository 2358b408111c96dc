"""Check what the user asks of `downscale`, and choose the grid and the prior for a batch."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._inputs import checks
from .._labels import Axis
from .._labels.blocks import Describe
from .._runtime.memory import require_memory
from .._runtime.progress import Progress
from ..fitting._result import describe
from ..grid import Grid, for_each_axis
from ._choice import choose_scheme, sample_of_members
from ._refiner import Refiner

_MOST_FACTOR = 2**16
_BELOW_MINIMUM = 1e-6  # of a field's largest value: as far as a model's round-off may undershoot


class Options(NamedTuple):
    factor: Any
    boundary: Any
    noise_variance: float
    minimum: float | None
    fill: bool
    threads: int
    progress: Progress


def checked_options(
    factor: Any, boundary: Any, noise_variance: Any, minimum: Any, fill: Any, threads: Any, progress: Progress
) -> Options:
    noise = checks.non_negative(noise_variance, "noise_variance")
    least = None if minimum is None else checks.real(minimum, "minimum")
    return Options(factor, boundary, noise, least, bool(fill), checks.thread_count(threads), progress)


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


def check_block(
    block: np.ndarray, corner: Sequence[int], ndim: int, options: Options, place: Describe
) -> None:
    """`block` is (*batch, *cells), and starts at `corner` of the whole batch."""

    def refuse(is_bad: np.ndarray, what: str, advice: str) -> None:
        if is_bad.any():
            local = np.unravel_index(np.argmax(is_bad), block.shape)
            index = tuple(int(i) + start for i, start in zip(local, [*corner, *[0] * ndim], strict=True))
            raise ValueError(f"the data hold {block[local]:g} at {place(index)}, {what}; {advice}")

    refuse(np.isinf(block), "and must be finite", "mark a missing value with NaN")
    if options.minimum is not None and not options.noise_variance:
        sizes = np.fmax.reduce(np.abs(block), tuple(range(-ndim, 0)), keepdims=True)
        is_below = block < options.minimum - _BELOW_MINIMUM * sizes
        refuse(is_below, f"which is below the minimum {options.minimum:g}", "clip them, or state their noise")


class Plan(NamedTuple):
    refiner: Refiner
    stderr: dict[str, Any]
    axes: tuple[Axis, ...]

    def describe_edges(self) -> str:
        kinds = zip(self.axes, self.refiner.scheme.grid.boundaries, strict=True)
        return ", ".join(f"{axis.label} {kind}" for axis, kind in kinds)

    def describe_prior(self) -> list[str]:
        scheme = self.refiner.scheme
        prior = scheme.model.parameters["spectrum"]
        fitted = describe({name: getattr(prior, name) for name in self.stderr}, self.stderr)
        held = [name for name in ("smoothness", "length") if name not in self.stderr]
        if not fitted:
            fitted = ["nothing is fitted, as no field varies"]
        elif held:
            fitted.append(f"too few cells to fit the {' and '.join(held)}: {prior}")
        return [f"Matérn, with mean {scheme.mean}", *fitted]


def make_plan(
    axes: Sequence[Axis],
    batch: tuple[int, ...],
    read: Callable[[tuple[int, ...]], np.ndarray],
    options: Options,
    place: Describe,
) -> Plan:
    """`read` gives the member at an index of the batch."""
    grid, ratios = grid_and_ratios(axes, options)

    def read_checked(index: tuple[int, ...]) -> np.ndarray:
        field = read(index)
        check_block(field[(None,) * len(index)], index, grid.ndim, options, place)
        return field

    fields = sample_of_members(read_checked, batch, grid)
    scheme, stderr = choose_scheme(fields, grid, options.noise_variance, options.threads, options.progress)
    return Plan(Refiner(scheme, ratios, options.minimum, options.fill), stderr, tuple(axes))
