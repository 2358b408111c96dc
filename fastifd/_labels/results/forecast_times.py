"""A result's times beside the date of its data, under CF's names."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..coordinates.dates import are_dates, later
from ..variables import Coords, Variable, stated

_SECONDS = {"s(ec(ond)?s?)?": 1, "min(ute)?s?": 60, "h(r|our)?s?": 3600, "d(ays?)?": 86400}
_OF_A_FORECAST = ("forecast_reference_time", "forecast_period")


def _is_now(times: np.ndarray) -> bool:
    return not times.ndim and times.dtype.kind in "fiu" and bool(times == 0)


def time_renames(names: Collection[Any], times: Any) -> dict[Any, str] | None:
    """How the data's own `time` makes way for the times asked for, or None if it still holds."""
    if times is None or ("time" in names and _is_now(times)):
        return None
    renames, name = {}, "time"
    while name in names:
        renames[name] = f"initial_{name}"
        name = renames[name]
    return renames


def unlimited_dims(
    encoding: Mapping[Any, Any], dims: Collection[Any], renames: Mapping[Any, str]
) -> set[Any]:
    """Those of a result's `dims` that can grow, as the data's could. A new axis of times takes that over."""
    given = encoding.get("unlimited_dims") or ()
    given = [given] if isinstance(given, str) else given
    return {dim if dim in dims else renames.get(dim) for dim in given} & set(dims)


def _holds_dates(variable: Any) -> bool:
    return " since " in stated(variable, "units") or (
        variable.dtype.kind in "MO" and are_dates(np.asarray(variable.values))
    )


def _valid_times(start: Any, seconds: np.ndarray) -> Variable | None:
    """The dates that lie `seconds` after those of `start`, in its form. Months have no fixed length."""
    dims, values = ("time",) * seconds.ndim + tuple(start.dims), np.asarray(start.values)
    seconds = seconds.reshape(seconds.shape + (1,) * values.ndim)
    attrs = {"standard_name": "time"} | {k: start.attrs[k] for k in ("units", "calendar") if k in start.attrs}
    if values.dtype.kind in "fiu":
        unit = stated(start, "units").split()[0].lower()
        lengths = [length for pattern, length in _SECONDS.items() if re.fullmatch(pattern, unit)]
        return Variable(dims, values + seconds / lengths[0], attrs) if lengths else None
    if np.abs(seconds).max(initial=0) > 1e9:  # NumPy's dates would overflow in silence
        return None
    dates = [later(date, seconds.ravel()) for date in values.flat]
    shape = seconds.shape[: len(dims) - values.ndim] + values.shape
    return Variable(dims, np.transpose(dates).reshape(shape), attrs)


def time_coordinates(coords: Coords, times: np.ndarray, count_from_data: bool = True) -> dict[str, Variable]:
    """The result's `time`, and its dates if the data have one. `coords`, the data's, get new attributes.

    They are renamed already. Their date becomes the forecast's reference time.
    """
    dims = ("time",) * times.ndim
    is_calendar = are_dates(times)
    if not is_calendar and not count_from_data:
        return {"time": Variable(dims, times, {"long_name": "time"})}
    marked = [coord for coord in coords.values() if stated(coord, "standard_name") == "time"]
    own = coords.get("initial_time")
    is_dated = own is not None and not stated(own, "standard_name") and _holds_dates(own)
    starts = [] if _is_now(times) else marked or [own] * is_dated
    for coord in coords.values() if starts else ():
        if (name := stated(coord, "standard_name")) in _OF_A_FORECAST:  # of the one that made the data
            coord.attrs = {k: v for k, v in coord.attrs.items() if k != "standard_name"}
            coord.attrs["long_name"] = f"{name.replace('_', ' ')} of the data"
    for start in starts:
        start.attrs = {k: v for k, v in start.attrs.items() if k != "standard_name"}
        start.attrs["long_name"] = "time of the data"
    if has_date := bool(starts) and _holds_dates(starts[0]):
        starts[0].attrs["standard_name"] = "forecast_reference_time"

    if is_calendar:
        return {"time": Variable(dims, times, {"standard_name": "time"})}
    found = {"time": Variable(dims, times, {"long_name": "time since the data"})}
    if has_date:
        found["time"].attrs |= {"standard_name": "forecast_period", "units": "s"}
    if has_date and marked and (valid := _valid_times(starts[0], times)) is not None:
        name = "valid_time"
        while name in coords:
            name = f"new_{name}"
        found[name] = valid
    return found
