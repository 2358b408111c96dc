"""What gas and water share: a mass, its momentum along each axis, and states from primitive variables."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ... import _labels
from ..._inputs import checks
from ..._inputs.arrays import check_shape, first_index, real_array
from ..._inputs.markers import warn_of_markers
from ..._labels.objects.dask_arrays import check_array
from ..._runtime.memory import require_memory
from ...grid import Grid
from .base import Law, check_dimension, vector_names
from .variations import for_members
from .varying import Varying, member_count

_NODES = {1: 8, 2: 4, 3: 3}  # of Gauss's rule along each axis, by dimension
# Below this (1 − M²)², a steady flow answers a rise too strongly for waves to be told from it.
CRITICAL = 0.1


def mirror_parities(count: int, axis: int) -> tuple[int, ...]:
    """Only the momentum across the mirror changes sign."""
    return tuple(-1 if c == 1 + axis else 1 for c in range(count))


def steady_gain(squared: Any) -> Any:
    """1 / (1 − M²), by which a flow of that Mach or Froude number answers a rise more than a fluid at rest.

    It is tamed near M = 1.
    """
    margin = 1 - squared
    return 1 + squared * margin / np.maximum(margin * margin, CRITICAL)


def checked_tracer_names(tracers: Any, taken: tuple[str, ...]) -> tuple[str, ...]:
    names = (tracers,) if isinstance(tracers, str) else tracers
    if not isinstance(names, tuple | list) or not all(isinstance(name, str) and name for name in names):
        raise TypeError(f"tracers must be a tuple of names, such as ('dye',), got {tracers!r:.80}")
    others = {"speed", *(part for name in taken for part in (name, *vector_names(name, 3)))}
    for name in (name for name in names if name in others or names.count(name) > 1):
        raise ValueError(f"the tracer {name!r} needs a name that no other variable has")
    return tuple(names)


def with_tracers(names: tuple[str, ...], given: Any) -> dict[str, Any]:
    """A concentration for each, under a key that messages can use."""
    if not isinstance(given, Mapping | None):
        raise TypeError(
            f"tracers must be a dict of concentrations, such as {{'dye': 1.0}}, got {given!r:.80}"
        )
    for name in (name for name in given or () if name not in names):
        raise ValueError(f"tracers names {name!r}, but those of the law are {names}")
    return {f"the tracer {name!r}": (given or {}).get(name, 0.0) for name in names}


def _real(value: Any, name: str) -> Any:
    """A NumPy array, or a Dask array if it was one or held one."""
    if _labels.is_xarray(value) and _labels.is_lazy(getattr(value, "data", None)):
        value = value.data
    if not _labels.is_lazy(value) or not hasattr(value, "chunks"):
        return real_array(value, name)
    check_array(value, name)
    return value


def _checked(name: str, block: np.ndarray, block_info: Any = None) -> np.ndarray:
    """A whole array, or a chunk with what Dask says of it."""
    spans = block_info[0]["array-location"] if block_info else [(0, 0)] * block.ndim

    def describe(index: tuple[int, ...]) -> str:
        return f"index {tuple(i + start for i, (start, _) in zip(index, spans, strict=True))}"

    if not np.isfinite(block).all():
        index = first_index(~np.isfinite(block))
        raise ValueError(
            f"{name} must be finite, but holds {block[index]}" + f" at {describe(index)}" * bool(index)
        )
    warn_of_markers(block, name, describe)
    return block


def _evaluated(name: str, value: Any, grid: Grid, points: list[np.ndarray]) -> Any:
    value = with_arrays(value, grid, None) if isinstance(value, Varying) else value
    value = value(*points) if callable(value) else value
    _labels.warn_of_map_labels(value, name, is_height=name == "surface")
    array = _real(value, name)
    array = array if array.dtype == np.float64 else array.astype(np.float64)
    if any(n not in (1, cells) for n, cells in zip(array.shape[::-1], grid.shape[::-1], strict=False)):
        raise ValueError(
            f"{name} must broadcast with the grid's cells, {grid.shape}, got shape {array.shape}"
        )
    if _labels.is_lazy(array):
        return array.map_blocks(functools.partial(_checked, name), meta=np.empty((0,) * array.ndim))
    return _checked(name, array)


def _velocities(velocity: Any, grid: Grid, points: list[np.ndarray]) -> list[np.ndarray]:
    velocity = velocity(*points) if callable(velocity) else velocity
    if grid.ndim == 1:
        is_wrapped = isinstance(velocity, tuple) and len(velocity) == 1
        return [_evaluated("velocity", velocity[0] if is_wrapped else velocity, grid, points)]
    if np.isscalar(velocity) and velocity == 0:
        velocity = (0,) * grid.ndim
    is_array = isinstance(velocity, np.ndarray) or _labels.is_lazy(velocity)
    is_stacked = is_array and velocity.ndim not in (0, grid.ndim)
    if not (isinstance(velocity, tuple | list) or is_stacked) or len(velocity) != grid.ndim:
        raise ValueError(f"velocity must be 0, or have an entry for each of the {grid.ndim} axes, as a tuple")
    return [_evaluated("velocity", part, grid, points) for part in velocity]


def cell_averages(
    grid: Grid, conserved: Callable[..., list[Any]], velocity: Any, **scalars: Any
) -> np.ndarray:
    """Of `conserved(velocities, **scalars)`, as (..., components, *cells). Functions are integrated.

    It is lazy if any value is.
    """
    require_memory(200.0 * grid.size, f"a state on {grid}", "use fewer cells")
    parts = [velocity, *(velocity if isinstance(velocity, tuple | list) else ()), *scalars.values()]
    nodes, weights = np.polynomial.legendre.leggauss(_NODES[grid.ndim] if any(map(callable, parts)) else 1)
    first: Any = None
    total: Any = None
    for picks in itertools.product(range(len(nodes)), repeat=grid.ndim):
        axes = zip(grid.shape, grid.spacings, picks, strict=True)
        lines = [(np.arange(cells) + (1 + nodes[i]) / 2) * width for cells, width, i in axes]
        points = list(np.meshgrid(*lines, indexing="ij", copy=len(nodes) > 1))  # functions may change them
        values = {name: _evaluated(name, value, grid, points) for name, value in scalars.items()}
        components = np.broadcast_arrays(points[0], *conserved(_velocities(velocity, grid, points), **values))
        state = np.stack(components[1:], -1 - grid.ndim)
        # Summed as departures from the first, a constant comes out exact.
        if first is None:
            first = total = state
        else:
            total = total + np.prod(weights[list(picks)] / 2) * (state - first)
    return total.rechunk({total.ndim - 1 - grid.ndim: -1}) if _labels.is_lazy(total) else total


def with_arrays(value: Any, grid: Grid, t: Any) -> Any:
    """A copy of a law or a parameter, in which what varies broadcasts with a batch of fields."""
    checks.instance(grid, Grid, "grid", "Grid(64)")
    time = None if t is None else checks.real(t, "t")
    return for_members(value, np.arange(member_count(value) or 1), time, grid.ndim)


def named_variables(
    law: Law, grid: Grid, data: Any, derive: Callable[[np.ndarray], dict[str, Any]]
) -> dict[str, Any]:
    """`derive(u)` for plain, labelled or lazy states. A list in its result has an entry for each axis."""
    check_dimension(law, grid)
    names = law.components_in(grid.ndim)
    frame = None
    if _labels.is_xarray(data):
        frames = _labels.unwrap(data, _labels.Wanted(names, grid, is_fluid=True))
        frame = _labels.only(frames, "data must hold one state")
    array = _real(frame.values if frame else data, "data")
    check_shape(array.shape, (len(names), *grid.shape), "data")
    if (members := member_count(law) or 1) > 1 and array.shape[-2 - grid.ndim : -1 - grid.ndim] not in (
        (),
        (1,),
        (members,),
    ):
        raise ValueError(
            f"the law has {members} members, so the data's batch must end with as many, got {array.shape}"
        )

    def finished(name: str, value: Any) -> Any:
        if isinstance(value, Varying):
            raise TypeError(f"the {name} depends on a Series; pass the time of the data as t")
        if isinstance(value, list):
            parts = tuple(map(finished, vector_names(name, grid.ndim), value))
            return parts if grid.ndim > 1 else parts[0]
        if frame:
            return frame.wrap_derived(value, name)
        return value if _labels.is_lazy(value) else np.array(value)

    return {
        name: finished(name, value) for name, value in derive(np.moveaxis(array, -1 - grid.ndim, 0)).items()
    }
