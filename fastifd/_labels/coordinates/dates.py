"""Dates of any calendar as seconds from an origin."""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np

from ..._inputs import checks
from ..._runtime.extras import require

_SECOND = datetime.timedelta(seconds=1)
_ISO_DATE = re.compile(r"(-?\d{4,})(?:-(\d+)(?:-(\d+)(?:[T ](\d+)(?::(\d+)(?::(\d+\.?\d*))?)?)?)?)?")
_OUR_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")


def _is_date(value: Any) -> bool:
    return isinstance(value, datetime.date | np.datetime64) or hasattr(value, "calendar")  # cftime's


def are_dates(values: np.ndarray) -> bool:
    kind = values.dtype.kind
    return kind == "M" or (kind == "O" and values.size > 0 and all(map(_is_date, values.flat)))


def _as_datetime64(date: Any) -> np.datetime64:
    if getattr(date, "calendar", "standard") not in _OUR_CALENDARS:
        raise ValueError(f"{date} is in the {date.calendar} calendar, but the data are in the standard one")
    if getattr(date, "tzinfo", None) is not None:
        date = date.astimezone(datetime.UTC).replace(tzinfo=None)
    return np.datetime64(date.isoformat() if hasattr(date, "isoformat") else date)


def _in_calendar(date: Any, origin: Any) -> Any:
    """`date` as a cftime date like `origin`."""
    if hasattr(date, "calendar"):
        if date.calendar != origin.calendar:
            raise ValueError(f"{date} is in the {date.calendar} calendar, but the data in {origin.calendar}")
        return date
    if (match := _ISO_DATE.fullmatch(str(date))) is None:
        raise ValueError(f"cannot read {str(date)!r} as a date; write it as 2000-01-31T12:00")
    year, month, day, hour, minute, second = match.groups()
    midnight = origin.replace(
        year=int(year), month=int(month or 1), day=int(day or 1), hour=0, minute=0, second=0, microsecond=0
    )
    return midnight + datetime.timedelta(
        hours=int(hour or 0), minutes=int(minute or 0), seconds=float(second or 0)
    )


def seconds_between(origin: Any, dates: np.ndarray) -> np.ndarray:
    if hasattr(origin, "calendar"):
        seconds = [(_in_calendar(date, origin) - origin) / _SECOND for date in dates.flat]
        return np.reshape(seconds, dates.shape)
    if dates.dtype.kind == "m":
        return (dates - origin) / np.timedelta64(1, "s")
    if dates.dtype.kind != "M":
        dates = np.reshape([_as_datetime64(date) for date in dates.flat], dates.shape)
    # Whole seconds apart from the rest, as nanoseconds overflow after 292 years.
    start = np.asarray(_as_datetime64(origin))
    whole, whole_start = dates.astype("M8[s]"), start.astype("M8[s]")
    second = np.timedelta64(1, "s")
    return (whole - whole_start) / second + (dates - whole) / second - (start - whole_start) / second


def later(origin: Any, seconds: np.ndarray) -> np.ndarray:
    """The dates that lie `seconds` after `origin`."""
    if isinstance(origin, np.datetime64 | np.timedelta64):
        return origin + np.round(seconds * 1e6).astype("m8[us]")
    return np.reshape([origin + value * _SECOND for value in seconds.flat], seconds.shape)


def as_dates(t: Any) -> np.ndarray | None:
    """`t` as an array of dates, if it holds dates, their text, or CF's "hours since ..."."""
    attrs = getattr(t, "attrs", {})
    if " since " in str(attrs.get("units", "")):
        xarray = require("xarray", "io")
        coding = {key: attrs[key] for key in ("units", "calendar") if key in attrs}
        coded = xarray.Dataset({"dates": (t.dims, np.asarray(t), coding)})
        return xarray.decode_cf(coded)["dates"].values
    first = t[0] if isinstance(t, list | tuple) and t else t
    if isinstance(first, str) or _is_date(first):
        return np.asarray(t, object)
    if getattr(getattr(t, "dtype", None), "kind", "") in ("M", "O", "U"):
        values = np.asarray(t)
        return values if are_dates(values) or values.dtype.kind == "U" else None
    return None


def _like(origin: Any, dates: np.ndarray) -> np.ndarray:
    """`dates`, however they were written, in the type of `origin`."""
    if hasattr(origin, "calendar"):
        return np.reshape([_in_calendar(date, origin) for date in dates.flat], dates.shape)
    if dates.dtype.kind == "M":
        return dates
    return np.reshape([_as_datetime64(date) for date in dates.flat], dates.shape)


class Clock(NamedTuple):
    """Turns times into plain numbers. `origin` is the date at which they are 0, if the data have dates."""

    origin: Any = None

    @classmethod
    def starting_with(cls, times: Any) -> "Clock":
        """The clock that starts at the earliest of `times`, if they are dates."""
        dates = as_dates(times)
        if dates is None or not dates.size:
            return cls()
        return cls(_like(dates.flat[0], dates).min())

    def read(self, t: Any, name: str = "t") -> tuple[np.ndarray, np.ndarray]:
        """`t` as plain numbers with no axis or one, and as the labels of a result."""
        dates = as_dates(t)
        if dates is not None:
            if self.origin is None:
                raise TypeError(
                    f"{name} must be a number or a duration, as the data have no dates; got {t!r}"
                )
            dates = _like(self.origin, dates)
            t = seconds_between(self.origin, dates)
        flat, axis = checks.times(t, name)
        return flat.reshape(axis), flat.reshape(axis) if dates is None else dates
