"""Find the dimension along which labelled data hold a history, and its times."""

from typing import Any

import numpy as np

from ..coordinates.axis_roles import Role, role_of
from ..coordinates.dates import are_dates
from ..variables import Coords, find_name, folded
from .sorting import are_stand_ins
from .structure import Structure


def _time_dims(sizes: Any, coords: Coords) -> list[Any]:
    """The dimensions that may be the history's. One called time beats all others."""
    dims = [
        dim
        for dim in sizes
        if role_of(dim, coords) is Role.TIME or (dim in coords and are_dates(np.asarray(coords[dim].values)))
    ]
    return [dim for dim in dims if folded(dim) == "time"] or dims


def given_times(data: Any, times: Any) -> Any:
    """The snapshots' times as the user means them: those given, a coordinate by its name, or the data's."""
    if isinstance(times, str) and (name := find_name(times, data.coords)) is not None:
        return data[name]
    if isinstance(times, str) and not times[:4].isdigit():
        raise ValueError(f"times={times!r} is not one of the data's coordinates, {tuple(data.coords)}")
    if times is not None or data.ndim == 1:  # a lone time dimension is the grid's
        return times
    dims = [dim for dim in _time_dims(data.sizes, data.coords) if dim in data.coords]
    if len(dims) > 1:
        raise ValueError(f"{dims[0]!r} and {dims[1]!r} could both hold the times; name one with times=")
    return data[dims[0]] if dims else None


def labelled_dim(array: Any, times: Any, count: int) -> Any:
    """The dimension of `count` snapshots, if its labels give it away."""
    own = [dim for dim in getattr(times, "dims", ()) if dim in array.dims]
    dims = own or _time_dims(array.sizes, array.coords)
    fitting = [dim for dim in dims if array.sizes[dim] == count]
    if dims and not fitting:
        raise ValueError(f"there are {count} times, but {array.sizes[dims[0]]} snapshots along {dims[0]!r}")
    return fitting[0] if len(fitting) == 1 else None


def unlabelled_dim(structure: Structure, coords: Coords, count: int) -> Any:
    """The one dimension of the batch that has `count` entries."""
    dims = [dim for dim in structure.batch if structure.sizes[dim] == count]
    dims = [dim for dim in dims if role_of(dim, coords) is not Role.MEMBER] or dims
    if dims and are_stand_ins(dims):
        return dims[int(np.argmax([int(dim[4:]) for dim in dims]))]
    if len(dims) != 1:
        raise ValueError(
            f"cannot tell which of the dimensions {structure.sizes} holds one snapshot for each of the "
            f"{count} times; name one of that size 'time'"
        )
    return dims[0]
