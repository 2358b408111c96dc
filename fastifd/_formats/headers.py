"""Make sense of a text table when no model says which columns to expect."""

import itertools
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._labels.roles import Role, named_role
from .._labels.variables import folded
from .dates import is_date
from .numerals import is_missing, is_number, parse_numbers
from .rows import (
    DELIMITERS,
    Line,
    are_units,
    content_lines,
    find_delimiter,
    is_full,
    split_row,
    written_names,
)

_PLACES = (Role.X, Role.Y, Role.Z, Role.TIME)
_COUNTS_TIME = re.compile(r"(date_?time|timestamp|date|year|month|week|day|hour|min(ute)?|sec(ond)?|step)s?")
_SAMPLE = 20  # rows that are enough to tell a table's shape
_MOST_TITLES = 50  # lines above a header
_HEAD = 10_000  # characters that hold those


class Header(NamedTuple):
    names: list[str]  # as they were written
    is_numeric: list[bool]
    line: int  # its number


def _is_value(field: str) -> bool:
    return is_number(field) or is_date(field)


def _holds_values(fields: list[str], at_least_one: Callable[[str], bool] = is_number) -> bool:
    return any(map(at_least_one, fields)) and all(_is_value(field) or is_missing(field) for field in fields)


def _starts_with_date(lines: list[Line]) -> bool:
    return bool(lines) and any(map(is_date, split_row(lines[0], find_delimiter(lines))[:1]))


def _has_numbers(column: int, lines: list[Line], delimiter: str) -> bool:
    cells = (split_row(line, delimiter)[column : column + 1] for line in lines)
    return any(cell and is_number(cell[0]) for cell in cells)


def counts_time(name: str) -> bool:
    return named_role(name) is Role.TIME or bool(_COUNTS_TIME.fullmatch(folded(name)))


def _names_stations(names: list[str], below: list[Line], delimiter: str) -> bool:
    """Whether the numbers in a line are the names of series, such as gauges, beside a column of times.

    Beside positions, several numbers may be the positions of a matrix's columns.
    """
    rows = [row for line in below[:_SAMPLE] if (row := split_row(line, delimiter)) and not are_units(row)]
    for column, name in enumerate(names):
        cells = [row[column] for row in rows if len(row) > column]
        if not cells or is_number(name) or is_date(name):
            continue
        if all(map(is_date, cells)):
            is_above_header = are_units(split_row(below[0], delimiter)) and not counts_time(name)
            return not any(map(is_date, names)) and not is_above_header  # as "elevation,120" may be
        if counts_time(name) or (names_a_place([name]) and len(names) == 2):
            # A title such as "time 3" may lie above a matrix of two columns.
            is_plain = all(map(is_number, cells)) and delimiter == " "
            return not is_plain or runs_one_way(np.array(parse_numbers([(0, name, c) for c in cells], ";")))
    return False


def _as_header(line: Line, below: list[Line], must_place: bool) -> Header | None:
    """`line` as the header of the rows `below`, if it has a name for each of their columns."""
    for delimiter in DELIMITERS:
        if delimiter != " " and delimiter not in line.text:
            continue
        names = written_names(line, delimiter) or [""]
        if any(map(is_number, split_row(line, delimiter))):
            if not _names_stations(names, below, find_delimiter(below)):
                continue
        elif must_place and not (
            names_a_place(names) or (counts_time(names[0]) and _starts_with_date(below[1:]))
        ):
            continue
        for gap in dict.fromkeys((delimiter, find_delimiter(below))):  # np.savetxt spaces its header
            body = below[1:] if below and are_units(split_row(below[0], gap)) else below
            first = split_row(body[0], gap) if body else []
            if (any(map(is_number, first)) or _holds_values(first, is_date)) and is_full(
                body[0], first, gap, len(names)
            ):
                is_numeric = [_has_numbers(column, body, gap) for column in range(len(names))]
                return Header(names, is_numeric, line.number)
    return None


def names_a_place(names: list[str]) -> bool:
    return any(named_role(name) in _PLACES for name in names)


def quote_long_names(text: str) -> str:
    """A header such as "time (s)   water level (m)", with quotes that keep each name in one piece."""
    lines = content_lines(text[:_HEAD])[0]
    for line, row in itertools.pairwise(lines[:_MOST_TITLES]):
        names = re.split(r"(?:\s{2,}|\t|(?<=[)\]])\s)(?![\s(\[])", line.text.strip())
        is_spaced = find_delimiter([row]) in " \t" and not re.search(r'[",;|]', line.text)
        values = row.text.split()
        fits = len(names) == len(values) != len(written_names(line, " ")) and all(map(_is_value, values))
        if is_spaced and fits and names_a_place(written_names(Line(0, "\t".join(names)), "\t")):
            gap = find_delimiter([row])
            return text.replace(line.text, gap.join(f'"{name}"' for name in names), 1)
    return text


def find_header(text: str) -> Header | None:
    """The header, if there is one. A comment counts only if it names a position."""
    lines, comments = content_lines(text)
    for must_place in (True, False):
        for index, line in enumerate(lines[:_MOST_TITLES]):
            fields = split_row(line, find_delimiter([line]))
            has_no_corner = fields[:1] == [""] and _starts_with_date(lines[index + 1 :])  # as pandas writes
            if _holds_values(fields) and not has_no_corner:
                break
            # Without a position, only delimiters tell a header from a title.
            is_candidate = must_place or re.search(r"[,;\t|]", line.text) or len(line.text.split()) == 1
            is_candidate = is_candidate or _starts_with_date(lines[index + 1 :])
            if is_candidate and (header := _as_header(line, lines[index + 1 :], must_place)):
                return header
        for comment in comments[::-1] if must_place and lines else ():
            line = comment.without_label()
            if comment.number < lines[0].number and (header := _as_header(line, lines, True)):
                return header
    return None


def runs_one_way(values: np.ndarray) -> bool:
    return len(values) > 1 and bool((np.diff(values) > 0).all() or (np.diff(values) < 0).all())
