"""Warn where a flow takes labelled numbers as they stand, though their labels ask for more.

Nothing is converted: xarray keeps attributes through arithmetic, so the user may have done it already.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..._inputs import si
from ..._runtime.warning import warn
from ..array_types import is_xarray
from ..coordinates.axis import Axis
from ..coordinates.axis_roles import Role, position_name, role_of
from ..variables import Coords, folded, stated

CONCENTRATION = "concentration of "  # begins the long name of a tracer
_PLACES = {Role.X: 0, Role.Y: 1, Role.Z: 2, Role.VERTICAL: 2}


def points_down(variable: Any) -> bool:
    if direction := folded(stated(variable, "positive")):
        return direction == "down"
    return "depth_below" in stated(variable, "standard_name")


def _is_falling(dim: Any, coords: Any) -> bool:
    name = position_name(dim, coords)
    return name is not None and bool(np.any(coords[name].values[-1:] < coords[name].values[:1]))


def _unheeded(array: Any, is_height: bool) -> list[str]:
    coords = dict(getattr(getattr(array, "coords", None), "variables", {}))
    places = {dim: _PLACES[role] for dim in array.dims if (role := role_of(dim, coords)) in _PLACES}
    found = [f"has a falling {dim}" for dim in places if _is_falling(dim, coords)]
    if list(places.values()) != sorted(places.values()):
        found.append(f"has the dimensions {tuple(places)}")
    if si.differs_from_si(unit := stated(array, "units")):
        found.append(f"is in {unit}")
    if is_height and points_down(array):
        found.append("is positive down")
    return found


def warn_of_map_labels(value: Any, name: str, is_height: bool = False) -> None:
    """For a map, or a list of maps, of which only the numbers are taken."""
    for array in value if isinstance(value, list | tuple) else [value]:
        if is_xarray(array) and hasattr(array, "dtype") and (found := _unheeded(array, is_height)):
            warn(
                f"{name} {' and '.join(found)}, but its numbers are taken as they stand: with X first, along "
                "rising axes, in the flow's units, and heights upwards. Bring it into that form, and pass "
                "its .values"
            )


def refuse_concentrations(arrays: Coords) -> None:
    """A tracer's concentration has the same name as its component, which is the amount."""
    for name in (
        name for name, array in arrays.items() if stated(array, "long_name").startswith(CONCENTRATION)
    ):
        raise ValueError(
            f"{name} is a concentration, but a state holds a tracer's amount; use the law's `state`"
        )


def warn_of_state_units(arrays: Coords, axes: Iterable[Axis]) -> None:
    """For the components of a labelled state of gas or water, and its positions."""
    units = {name or "data": stated(array, "units") for name, array in arrays.items()}
    found = [f"{name} is in {unit}" for name, unit in units.items() if si.differs_from_si(unit)]
    found += [
        f"{axis.label} is in {'degrees' if axis.angle else axis.units}"
        for axis in axes
        if axis.angle or si.differs_from_si(axis.units)
    ]
    if found:
        warn(
            f"{', '.join(found)}, but a flow's numbers are taken as they stand. Convert them to SI, or "
            "remove the units if they agree with each other and with the law's constants"
        )
