"""Series of calendar months, quarters or years, whose cells differ in length by a few days."""

import datetime
from typing import Any

import numpy as np

from ..._runtime.extras import require
from ..variables import stated
from .dates import are_dates, as_dates, later

_MONTH = datetime.timedelta(days=30.44)
_PERIODS = (1, 2, 3, 4, 6, 12)  # months
_SAME_DAY = 0.15  # of a month; the 28th lies that much later in February than in March
_SAME_PLACE = 0.01  # of a cell


def _dates(coord: Any, x: np.ndarray) -> list[Any] | None:
    """Python's or cftime's. `x` is in the coordinate's unit, or for dates in seconds from the earliest."""
    if are_dates(given := np.asarray(coord.values)):
        dates = later(given.min(), x)
    elif " since " in stated(coord, "units"):
        coding = {key: stated(coord, key) for key in ("units", "calendar") if stated(coord, key)}
        try:
            dates = np.asarray(as_dates(require("xarray", "io").Variable("time", x, coding)))
        except (ValueError, OverflowError):  # as for "months since", which are even
            return None
    else:
        return None
    return (dates.astype("M8[us]") if dates.dtype.kind == "M" else dates).tolist()


def _month(date: Any) -> int:
    return 12 * date.year + date.month - 1


class _Calendar:
    """Places the starts of months among the rising positions `x`, which stand for `dates`."""

    def __init__(self, x: np.ndarray, dates: list[Any]) -> None:
        self._x, self._dates = x, dates
        self._per_second = (x[-1] - x[0]) / (dates[-1] - dates[0]).total_seconds()

    def _starts(self, months: np.ndarray) -> np.ndarray:
        first = self._dates[0]
        midnight = first.replace(day=1, hour=0, minute=0, second=0, microsecond=0)
        starts = (midnight.replace(year=month // 12, month=month % 12 + 1) for month in months.tolist())
        return self._x[0] + self._per_second * np.array([(start - first).total_seconds() for start in starts])

    def whole_periods(self) -> np.ndarray | None:
        """The edges, if each date stands for a period of whole months by its first, middle or last day."""
        months = np.array([_month(date) for date in self._dates])
        starts, count = self._starts(months), int(months[1] - months[0])
        into = (self._x - starts) / (self._starts(months + 1) - starts)
        if not count or (np.diff(months) != count).any() or np.ptp(into) > _SAME_DAY:
            return None
        before = (
            0 if all(date.day == 1 for date in self._dates) else count - 1 if into.min() > 0.9 else count // 2
        )
        return self._starts(months[0] - before + count * np.arange(len(months) + 1))

    def parts_of_periods(self) -> np.ndarray | None:
        """The edges, if the dates are the centres of equal parts of such periods, as in our results."""
        cells, step = len(self._x), (self._dates[-1] - self._dates[0]) / (len(self._x) - 1)
        first, months = _month(self._dates[0] - step / 2 + _MONTH / 2), round(cells * step / _MONTH)
        for count in (
            count for count in _PERIODS if months and not months % count and not cells * count % months
        ):
            starts = self._starts(np.arange(first, first + months + 1, count))
            edges = np.interp(np.linspace(0, len(starts) - 1, cells + 1), np.arange(len(starts)), starts)
            if (np.abs((edges[1:] + edges[:-1]) / 2 - self._x) <= _SAME_PLACE * np.diff(edges)).all():
                return edges
        return None


def calendar_edges(coord: Any, x: np.ndarray, edges: np.ndarray | None) -> np.ndarray | None:
    """Those of the cells at the rising positions `x`, if they follow the months. Given `edges` must do so."""
    x = np.asarray(x if edges is None else (edges[1:] + edges[:-1]) / 2, float)
    if (dates := _dates(coord, x)) is None:
        return None
    calendar = _Calendar(x, dates)
    if (found := calendar.parts_of_periods()) is None:
        found = calendar.whole_periods()
    if found is None or edges is None:
        return found
    return edges.astype(float) if (np.abs(edges - found) < _SAME_DAY * np.diff(found).min()).all() else None
