"""Short lists in text: the times and values of a hydrograph, or the names and places of gauges.

Unlike a table of cells, their rows are unevenly spaced, and their columns may have any names.
"""

import itertools
import re
import unicodedata
from typing import NamedTuple

import numpy as np

from ..._inputs import si
from ..._labels.coordinates.axis_roles import Role, named_role
from ..._labels.variables import folded
from .dates import is_date, join_dates, parse_dates
from .headers import WIDE_GAP, counts_time
from .numerals import Cell, is_number, parse_numbers
from .rows import DELIMITERS, Line, content_lines, find_delimiter, is_value, split_row

_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_TIME_FIRST = re.compile(r"(?P<time>(?P<word>[^\W_]+)\S*( (in )?(h|hr|hour|min|minute|day)s?)?) (?P<rest>.+)")
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d))?")
_RUN_TOGETHER = {"m3s": "m3/s", "cms": "m3/s", "ls": "l/s", "lps": "l/s", "mmh": "mm/h", "mmhr": "mm/h"}
_OTHER_UNITS = re.compile(
    r"\b(hours|hrs|min(ute)?s?|days|l/s|cfs|cm|mm(?!/h)|ft|feet)\b|[(\[][hd][)\]]", re.I
)
_NAMES = ("name", "gauge", "gage", "station", "site", "point", "label", "id")
_JUMP = 1e-4  # of the shortest interval: how long a value takes to change between two rows of one time


class Column(NamedTuple):
    label: str  # with any unit, or "" without a header
    cells: list[Cell]

    @property
    def name(self) -> str:
        return folded(_BRACKETS.sub("", self.label))

    @property
    def first_word(self) -> str:
        return re.split(r"[\W_]", self.name)[0]


class Record(NamedTuple):
    times: np.ndarray  # rising, in seconds from the `date` if there is one
    values: np.ndarray  # in SI
    date: np.datetime64 | None


def _is_entry(field: str) -> bool:
    return is_value(field) or bool(_CLOCK.fullmatch(field))


def _is_row(line: Line) -> bool:
    fields = split_row(line, find_delimiter([line]))
    is_prose = find_delimiter([line]) == " " and 2 * sum(map(_is_entry, fields)) <= len(fields)
    return sum(map(_is_entry, fields)) > 1 and not is_prose


def _is_bad_row(line: Line, below: Line, delimiter: str) -> bool:
    """It must not pass for a title or a header, as "time,4711" and "Run 3" may."""
    fields, width = split_row(line, delimiter), len(split_row(below, delimiter))
    is_like_a_row = len(fields) == width > 2 and not counts_time(Column(fields[0], []).first_word)
    return any(map(_is_entry, fields if is_like_a_row else fields[:1]))


def _are_lined_up(lines: list[Line]) -> bool:
    """Whether spare tabs only line things up. If each row has as many, they may mark empty cells."""
    if not any("\t\t" in line.text or line.text[0] == "\t" for line in lines):
        return False
    rows = [split_row(line, "\t") for line in lines]
    tabs, values = {line.text.count("\t") for line in lines}, {sum(map(bool, row)) for row in rows}
    has_hole = any("" in column and any(column) for column in itertools.zip_longest(*rows))
    return not (len(tabs) == 1 and len(values) > 1 and has_hole)


def _labels(line: Line, width: int) -> list[str] | None:
    """A line above the rows as one label for each column. Labels may hold spaces."""
    text = line.without_label().text.strip(" ")
    splits = [split_row(Line(line.number, text), mark) for mark in DELIMITERS[:-1] if mark in text]
    splits += [WIDE_GAP.split(text), re.split(r"\s+(?![\s(\[])", text)]
    if (clock := _TIME_FIRST.fullmatch(text)) and counts_time(clock["word"]):
        splits.append([clock["time"], clock["rest"]])
    return next((fields for fields in splits if len(fields) == width), None)


def _columns(text: str) -> tuple[list[Column], str]:
    """With their delimiter."""
    sheet = content_lines(join_dates(unicodedata.normalize("NFKC", text)))
    lines = sheet.lines
    first = next((i for i, line in enumerate(lines) if _is_row(line)), None)
    if first is None:
        raise ValueError("it has no rows with two numbers, or a date such as 2024-01-31T12:00 and a number")
    delimiter = find_delimiter(lines[first:])
    if delimiter == "\t" and _are_lined_up(lines[first:]):
        delimiter = " "
    while first and _is_bad_row(lines[first - 1], lines[first], delimiter):
        first -= 1
    rows = [(line.number, split_row(line, delimiter)) for line in lines[first:]]
    width = max(len(fields) for _, fields in rows)
    above = lines[:first] or [line for line in sheet.comments_above(first)[::-1] if line.text]
    headers = [_labels(line, width) for line in above[-2:]]
    labels = (headers and headers[-1]) or [""] * width
    for line in (line for line in above if not any(labels) and _OTHER_UNITS.search(line.text)):
        raise ValueError(f"line {line.number} speaks of units; state them in a header, as: time (h), Q (l/s)")
    if len(headers) == 2 and headers[0] and headers[1] and _is_row_of_units(labels):
        labels = [f"{name} ({unit.strip('()[]')})" for name, unit in zip(headers[0], labels, strict=True)]
    return [
        Column(label, [(n, label or f"column {i + 1}", "".join(fields[i : i + 1])) for n, fields in rows])
        for i, label in enumerate(labels)
    ], delimiter


def _is_row_of_units(labels: list[str]) -> bool:
    last = labels[-1].strip("()[]")
    return not si.is_stated(last) or any(si.size_in(last, kind) for kind in ("s", "m", "m s-1", "m3 s-1"))


def _size(column: Column, unit: str) -> float | None:
    """Of the unit that a label states, as in "Q (l/s)", "rain_mm_h" or "hours". None if there is none."""
    stated = [text for text in _BRACKETS.findall(column.label) if si.is_stated(text)]
    endings = [column.label[word.start() :] for word in re.finditer(r"(?<![^\s_/,])\w", column.label)]
    for text in stated or endings:
        spelled = _RUN_TOGETHER.get(text.lower(), re.sub(r"[_ ]per[_ ]|_", "/", text))
        if size := si.size_in(spelled, unit):
            return size
    if stated or (unit == "m s-1" and _size(column, "m")):
        advice = "; give the rate, as in mm/h, and not the depth in each interval" * (unit == "m s-1")
        raise ValueError(f"the unit of its column {column.label!r} does not convert to {unit}{advice}")
    return None


def _seconds(column: Column, delimiter: str) -> tuple[np.ndarray, np.datetime64 | None]:
    if is_date(column.cells[0][2]):
        dates = parse_dates(column.cells)
        return (dates - dates[0]) / np.timedelta64(1, "s"), dates[0]
    clocks = [clock.groups("0") for _, _, text in column.cells if (clock := _CLOCK.fullmatch(text))]
    if len(clocks) == len(column.cells):
        return np.array(clocks, float) @ [3600, 60, 1], None
    if (size := _size(column, "s")) is None and column.first_word.startswith("date"):
        raise ValueError(f"its column {column.label!r} has no dates such as 2024-01-31T12:00")
    return np.array(parse_numbers(column.cells, delimiter)) * (size or 1.0), None


def read_record(text: str, name: str | None, unit: str, default: float, lowest: float = -np.inf) -> Record:
    """The only column of values, or the one of this `name`. With no unit, each is `default` times `unit`."""
    columns, delimiter = _columns(text)
    timed = (one for one in columns if counts_time(one.first_word) or is_date(one.cells[0][2]))
    clock = next(timed, columns[0])
    others = [one for one in columns if one is not clock and any(is_number(cell[2]) for cell in one.cells)]
    others = [one for one in others if one.label or not clock.label] or others  # as pandas' row numbers
    chosen = [one for one in others if name is None or folded(name) in (one.name, folded(one.label))]
    if len(chosen) != 1:
        listing = ", ".join(one.cells[0][1] for one in others) or "none"
        raise ValueError(
            f"beside the times it needs one column of values{f' named {name!r}' * bool(name)}, but has "
            f"{listing}; choose one by its header, as FILE:NAME"
        )
    (times, date), cells = _seconds(clock, delimiter), chosen[0].cells
    values, steps = np.array(parse_numbers(cells, delimiter)), np.diff(times)
    if (values < lowest).any():
        line, label, number = cells[np.argmax(values < lowest)]
        raise ValueError(f"line {line}: {label} is {number}, but must be at least {lowest:g}")
    times[1:] += (steps == 0) * _JUMP * min(steps[steps > 0], default=1.0)
    if (is_early := np.diff(times) <= 0).any():
        line, _, time = clock.cells[np.argmax(is_early) + 1]
        raise ValueError(f"line {line}: the times must rise, but {time} does not")
    return Record(times, values * (_size(chosen[0], unit) or default), date)


def read_places(text: str) -> list[tuple[str, float, float]]:
    """Names, X and Y. Without a header, those are the first columns; without names, the rows are counted."""
    columns, delimiter = _columns(text)
    by_role = {named_role(one.first_word): one for one in reversed(columns)}
    if Role.X in by_role and Role.Y in by_role:
        x, y = by_role[Role.X], by_role[Role.Y]
    else:
        numeric = [one for one in columns if is_number(one.cells[0][2])]
        if len(numeric) != 2 and (len(columns) != 3 or len(numeric) != 3):
            raise ValueError("cannot tell which columns hold the places; name them x and y in a header")
        x, y = numeric[-2:]
    rest = [one for one in columns if one is not x and one is not y]
    named = [one for one in rest if one.first_word in _NAMES]
    named += [one for one in rest if one is columns[0] or not is_number(one.cells[0][2])]
    names = [text for _, _, text in named[0].cells] if named else [""] * len(x.cells)
    places = zip(names, parse_numbers(x.cells, delimiter), parse_numbers(y.cells, delimiter), strict=True)
    return [(name or str(number), east, north) for number, (name, east, north) in enumerate(places, 1)]
