"""Dates in a text table."""

import re
from collections.abc import Sequence

import numpy as np

from .numerals import Cell

_DAY = r"(?:\d{4}-\d\d?-\d\d?|\d{4}/\d\d?/\d\d?|\d\d?\.\d\d?\.\d{4})"
_CLOCK = r"\d\d?:\d\d"
_DATE = re.compile(
    rf"(?P<day>{_DAY}|\d{{4}}-\d\d)"
    r"(?:[T ](?P<hour>\d\d?)(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?:Z|UTC|GMT|(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?)?"
)
_EITHER_ORDER = re.compile(r"\d\d?([-/])\d\d?\1\d\d(\d\d)?([T ]\d.*)?")
_TWO_COLUMNS = re.compile(r'\b(date|day|datum)"?[ \t,;|]+"?(time|hour|(uhr)?zeit)\b', re.IGNORECASE)


def is_date(text: str, or_ambiguous: bool = True) -> bool:
    return bool(_DATE.fullmatch(text) or (or_ambiguous and _EITHER_ORDER.fullmatch(text)))


def join_dates(text: str) -> str:
    """With each day and its time as one word, even where the header gives them a column each."""
    if ":" not in text:
        return text
    gap = r'"?[ \t,;|]+"?' if _TWO_COLUMNS.search(text) else " "
    joined, count = re.subn(rf"(?<![\d.])({_DAY}){gap}(?={_CLOCK})", r"\1T", text)
    has_changed_rows = count and re.search(rf"(?m)^[^#\n]*{_DAY}T", joined)
    return _TWO_COLUMNS.sub("time", joined) if has_changed_rows else text


def _date(text: str) -> np.datetime64:
    if (match := _DATE.fullmatch(text)) is None:
        raise ValueError
    parts = re.split("[-/.]", match["day"])[:: -1 if "." in match["day"] else 1]
    hour, minute, hours, minutes = (int(match[key] or 0) for key in ("hour", "minute", "hours", "minutes"))
    second = float((match["second"] or "0").replace(",", "."))
    seconds = 3600 * hour + 60 * minute + second
    if minute >= 60 or second >= 60 or seconds > 86400:  # gauges call the end of a day 24:00
        raise ValueError
    seconds -= (3600 * hours + 60 * minutes) * (-1 if match["sign"] == "-" else 1)
    return np.datetime64("-".join(part.zfill(2) for part in parts)) + np.timedelta64(
        round(1e6 * seconds), "us"
    )


def _shortest(dates: np.ndarray, *units: str) -> np.ndarray:
    """In the first of these units that loses nothing."""
    return next((short for unit in units if ((short := dates.astype(f"M8[{unit}]")) == dates).all()), dates)


def parse_dates(cells: Sequence[Cell]) -> np.ndarray:
    """Those with an offset come in UTC."""
    dates = {}
    for line, column, text in cells:
        try:
            if text not in dates:
                dates[text] = _date(text)
        except ValueError:
            cause = "may have the day or the month first" if _EITHER_ORDER.fullmatch(text) else "is no date"
            raise ValueError(
                f"line {line}: {column} is {text!r}, which {cause}; write 2024-01-31 or 2024-01-31T12:00"
            ) from None
    return _shortest(np.array([dates[text] for _, _, text in cells], "M8[us]"), "s")


def format_dates(dates: np.ndarray) -> np.ndarray:
    return np.datetime_as_string(_shortest(dates, "D", "s"))
