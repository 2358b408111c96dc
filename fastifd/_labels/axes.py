"""Tell which named dimensions hold the components, the cells and the batch."""

import itertools
import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

SPACE = ("x", "y", "z")
_COMPONENT = ("component", "components", "comp", "variable", "var", "field", "channel")
_BATCH = re.compile(r"(initial_)*time|t|(member|batch|sample|ensemble|realization|run)s?(_\d+)?")
# These describe the values that were read, and would hide or misstate new ones.
_STALE = ("actual_range", "valid_range", "valid_min", "valid_max", "bounds", "_FillValue", "missing_value")


def folded(label: Any) -> str:
    return (label.decode(errors="replace") if isinstance(label, bytes) else str(label)).strip().casefold()


def is_batch(dim: Hashable) -> bool:
    return bool(_BATCH.fullmatch(folded(dim)))


def lasting(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    return {key: value for key, value in attrs.items() if key not in _STALE}


def find_name(wanted: str, names: Collection[Any]) -> Any:
    """The name that is `wanted`, in any case, or None."""
    if wanted in names:
        return wanted
    matches = [name for name in names if folded(name) == folded(wanted)]
    if len(matches) > 1:
        raise ValueError(f"{matches[0]!r} and {matches[1]!r} could both be {wanted}; rename one")
    return matches[0] if matches else None


def time_renames(names: Collection[Any], times: np.ndarray) -> dict[Any, str] | None:
    """How the data's own `time` makes way for the times asked for, or None if it still holds."""
    if "time" not in names:
        return {}
    if not times.ndim and times == 0:
        return None
    renames, name = {}, "time"
    while name in names:
        renames[name] = f"initial_{name}"
        name = renames[name]
    return renames


def position_name(dim: Hashable, coords: Mapping[Any, Any]) -> Any:
    """The coordinate that holds the positions along `dim`, or None."""
    along = [name for name, coord in coords.items() if tuple(coord.dims) == (dim,)]
    return next((name for name in along if folded(name) in SPACE), dim if dim in along else None)


def _labels(dim: Hashable, coords: Mapping[Any, Any]) -> list[str] | None:
    if dim not in coords or coords[dim].values.dtype.kind not in "OSUT":
        return None
    return [v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in coords[dim].values]


def component_axis(
    sizes: Mapping[Any, int], coords: Mapping[Any, Any], components: Sequence[str], ndim: int | None
) -> tuple[Any, list[int]]:
    """The dimension of components (None if a single one has none), and the index of each along it."""
    count, wanted = len(components), sorted(map(folded, components))
    found = [dim for dim in sizes if sorted(map(folded, _labels(dim, coords) or ())) == wanted]
    found = found or [dim for dim in sizes if folded(dim) in _COMPONENT]
    if not found:
        found = [d for d, n in sizes.items() if n == count and folded(d) not in SPACE and not is_batch(d)]
        if list(sizes) == [f"dim_{axis}" for axis in range(len(sizes))]:  # xarray's stand-ins for no names
            found = [dim for dim in found if dim in list(sizes)[: -(ndim or 1)]][-1:]
        if count == 1 and (len(found) != 1 or len(sizes) == 1 or found[0] in coords):
            return None, [0]
    if len(found) != 1:
        raise ValueError(
            f"cannot tell which of the dimensions {dict(sizes)} holds the components {tuple(components)}; "
            f"name one of size {count} 'component'"
        )
    dim, labels = found[0], _labels(found[0], coords)
    if labels is None and sizes[dim] == count:
        return dim, list(range(count))
    if labels is None or sorted(map(folded, labels)) != wanted:
        came = labels or f"{sizes[dim]} entries"
        raise ValueError(f"{dim!r} must hold the model's components {tuple(components)}, got {came}")
    return dim, [labels.index(find_name(name, labels)) for name in components]


def named_space(dims: Collection[Any], coords: Mapping[Any, Any]) -> list[Any]:
    """Those of `dims` that run along x, y and z, in that order."""
    names = {position_name(dim, coords) or dim: dim for dim in dims}
    return [names[name] for axis in SPACE if (name := find_name(axis, names)) is not None]


def space_axes(
    sizes: Mapping[Any, int], coords: Mapping[Any, Any], component: Any, shape: tuple[int, ...]
) -> list[Any]:
    """The dimensions that are the axes of a grid of `shape`."""
    dims, ndim = list(sizes), len(shape)
    rest = [dim for dim in dims if dim != component and not is_batch(dim)]
    named = named_space(rest, coords)
    if len(named) >= ndim:
        choices = [tuple(named[:ndim])]
    else:
        choices = [choice for choice in itertools.permutations(rest, ndim) if set(named) <= set(choice)]
        choices = [
            choice
            for choice in choices
            if all(SPACE.index(folded(d)) == i for i, d in enumerate(choice) if folded(d) in SPACE)
        ]
    choices = [choice for choice in choices if tuple(sizes[dim] for dim in choice) == shape]
    if tuple(dims[-ndim:]) in choices and (component is None or dims[-ndim - 1] == component):
        return dims[-ndim:]
    if len({frozenset(choice) for choice in choices}) != 1:
        problem = "cannot tell which dimensions are" if choices else "no dimensions fit"
        raise ValueError(
            f"{problem} the grid's: data has {dict(sizes)}, and should have "
            f"{dict(zip(SPACE, shape, strict=False))}"
        )
    return list(choices[0])
