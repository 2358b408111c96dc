"""Find the header of a text table: by the names that it must hold, or else by what a header looks like."""

import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..._labels.coordinates.axis_roles import SPACE, Role, named_role
from ..._labels.variables import folded
from .dates import is_date
from .numerals import is_missing, is_number, parse_numbers
from .rows import (
    DELIMITERS,
    SAMPLE,
    Line,
    Sheet,
    content_lines,
    find_delimiter,
    find_gap,
    is_full,
    is_value,
    split_row,
)

UNIT = re.compile(r"\s*(?:\([^()]*\)|\[[^][]*\])")
WIDE_GAP = re.compile(r"(?:\s{2,}|\t|(?<=[)\]])\s)(?![\s(\[])")  # between names that may hold spaces
_NO_UNIT = re.compile(r"[-−–—]+")
_UNIT_LIKE = re.compile(r"[\[(].*|.*[/°^].*|[kcmµn]?[msgKVAJWNT]|h?Pa|Hz|deg\w*|rad")
_GREEK = {"φ": "phi", "π": "pi"}
_PROSE = {"and", "or", "of", "for", "then", "vs", "&"}
_PLACES = (Role.X, Role.Y, Role.Z, Role.TIME)
_COUNTS_TIME = re.compile(r"(date_?time|timestamp|date|year|month|week|day|hour|min(ute)?|sec(ond)?|step)s?")
_MOST_TITLES = 50  # lines above a header
_HEAD = 10_000  # characters that hold those


class Header(NamedTuple):
    line: Line
    delimiter: str  # between its names
    sheet: Sheet
    start: int  # the index of the first of the sheet's lines that lie below it
    is_comment: bool

    @property
    def names(self) -> list[str]:
        return written_names(self.line, self.delimiter)

    @property
    def keys(self) -> list[str]:
        return column_keys(self.line, self.delimiter)

    @property
    def first_below(self) -> list[Line]:
        """Enough of them to judge it by, even after a row of units."""
        return self.sheet.lines[self.start : self.start + SAMPLE + 1]


def written_names(line: Line, delimiter: str) -> list[str]:
    """The names in a header, without their units."""
    return [name.strip("'") for name in split_row(Line(line.number, UNIT.sub("", line.text)), delimiter)]


def column_key(name: str) -> str:
    """The name under which a `Table` has a column."""
    return _GREEK.get(folded(name), folded(name))


def column_keys(line: Line, delimiter: str) -> list[str]:
    return [column_key(name) for name in written_names(line, delimiter)]


def are_units(fields: list[str]) -> bool:
    """Words or dashes, but not just those that stand for a missing value. Beside a word, 1 is a unit."""
    if fields and all(_NO_UNIT.fullmatch(field) or not field for field in fields):
        return True
    words = [field for field in fields if not is_missing(field) and field != "1"]
    if any(is_number(word) or re.match(r"[-+−.,]*\d(?!/)", word) for word in words):
        return False
    return bool(words) and ("1" not in fields or all(map(_UNIT_LIKE.fullmatch, words)))


def names_a_place(names: list[str]) -> bool:
    return any(named_role(name) in _PLACES for name in names)


def runs_one_way(values: np.ndarray) -> bool:
    return len(values) > 1 and bool((np.diff(values) > 0).all() or (np.diff(values) < 0).all())


def _search(
    sheet: Sheet, indices: Iterable[int], first_row: int, fits: Callable[[Header], bool]
) -> Header | None:
    """The first of these lines that fits with any delimiter, or else the nearest comment above the rows."""
    lines = ((sheet.lines[index], index + 1, False) for index in indices)
    comments = ((comment.without_label(), first_row, True) for comment in sheet.comments_above(first_row))
    for line, start, is_comment in itertools.chain(lines, comments):
        for delimiter in DELIMITERS:
            if fits(header := Header(line, delimiter, sheet, start, is_comment)):
                return header
    return None


def _holds(line: Line, delimiter: str, keys: Sequence[str]) -> bool:
    found = set(column_keys(line, delimiter))
    return found.issuperset(keys) and not _PROSE & found


def header_with(sheet: Sheet, keys: Sequence[str], likely: Header | None) -> Header | None:
    """The one that has these columns. The line of a `likely` one goes before any title that names them."""

    def fits(header: Header) -> bool:
        if not _holds(header.line, header.delimiter, keys):
            return False
        below = header.first_below
        if header.is_comment:  # one that names nothing else is meant as a header, even if the rows differ
            width = len(split_row(below[0], find_gap(below)))
            return len(header.keys) == width or set(header.keys) <= {*keys, *SPACE}
        is_repeated = bool(below) and any(_holds(below[0], delimiter, keys) for delimiter in DELIMITERS)
        return not is_repeated or all(map(is_number, keys))  # a row may hold the stations' numbers

    first = [likely.start - 1] if likely and not likely.is_comment else []
    texts = enumerate(line.text for line in sheet.lines)
    others = (index for index, text in texts if keys[0] in text.casefold() or not text.isascii())  # as in φ
    return _search(sheet, itertools.chain(first, others), sheet.first_row(), fits)


def _holds_values(fields: list[str], at_least_one: Callable[[str], bool] = is_number) -> bool:
    return any(map(at_least_one, fields)) and all(is_value(field) or is_missing(field) for field in fields)


def _starts_with_date(lines: list[Line]) -> bool:
    return bool(lines) and any(map(is_date, split_row(lines[0], find_delimiter(lines))[:1]))


def counts_time(name: str) -> bool:
    return named_role(name) is Role.TIME or bool(_COUNTS_TIME.fullmatch(folded(name)))


def _names_stations(names: list[str], below: list[Line], delimiter: str) -> bool:
    """Whether the numbers in a line are the names of series, such as gauges, beside a column of times.

    Beside positions, several numbers may be the positions of a matrix's columns.
    """
    rows = [row for line in below[:SAMPLE] if (row := split_row(line, delimiter)) and not are_units(row)]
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


def _row_delimiter(header: Header) -> str | None:
    """One that gives the first row a value for each name. np.savetxt spaces its header in any case."""
    below, width = header.first_below, len(header.names) or 1
    for delimiter in dict.fromkeys((header.delimiter, find_delimiter(below))):
        body = below[1:] if below and are_units(split_row(below[0], delimiter)) else below
        first = split_row(body[0], delimiter) if body else []
        has_values = any(map(is_number, first)) or _holds_values(first, is_date)
        if has_values and is_full(body[0], first, delimiter, width):
            return delimiter
    return None


def _heads_rows(header: Header, must_place: bool = True) -> bool:
    if header.delimiter != " " and header.delimiter not in header.line.text:
        return False
    names, below = header.names or [""], header.first_below
    if any(map(is_number, split_row(header.line, header.delimiter))):
        is_apt = _names_stations(names, below, find_delimiter(below))
    else:
        is_placed = names_a_place(names) or (counts_time(names[0]) and _starts_with_date(below[1:]))
        is_apt = is_placed or not must_place
    return is_apt and _row_delimiter(header) is not None


def _heads_unplaced_rows(header: Header) -> bool:
    """Without a position, only delimiters or dates tell a header from a title."""
    text = header.line.text
    is_marked = re.search(r"[,;\t|]", text) or len(text.split()) == 1 or _starts_with_date(header.first_below)
    return bool(is_marked) and not header.is_comment and _heads_rows(header, must_place=False)


def _is_row(lines: list[Line], index: int) -> bool:
    fields = split_row(lines[index], find_delimiter([lines[index]]))
    has_no_corner = fields[:1] == [""] and _starts_with_date(lines[index + 1 :])  # as pandas writes a header
    return _holds_values(fields) and not has_no_corner


def likely_header(sheet: Sheet) -> Header | None:
    """When nothing says which columns to expect. One that names a position or a time goes first."""
    indices = range(min(len(sheet.lines), _MOST_TITLES))
    above = list(itertools.takewhile(lambda index: not _is_row(sheet.lines, index), indices))
    return _search(sheet, above, 0, _heads_rows) or _search(sheet, above, 0, _heads_unplaced_rows)


def find_header(text: str) -> Header | None:
    return likely_header(content_lines(text))


def are_numeric(header: Header) -> list[bool]:
    """For each name of a likely header, whether its column has any number."""
    delimiter, body = _row_delimiter(header) or header.delimiter, header.sheet.lines[header.start :]
    body = body[1:] if are_units(split_row(body[0], delimiter)) else body

    def has_numbers(column: int) -> bool:
        cells = (split_row(line, delimiter)[column : column + 1] for line in body)
        return any(cell and is_number(cell[0]) for cell in cells)

    return [has_numbers(column) for column in range(len(header.names))]


def quote_long_names(text: str) -> str:
    """A header such as "time (s)   water level (m)", with quotes that keep each name in one piece."""
    lines = content_lines(text[:_HEAD]).lines
    for line, row in itertools.pairwise(lines[:_MOST_TITLES]):
        names = WIDE_GAP.split(line.text.strip())
        is_spaced = find_delimiter([row]) in " \t" and not re.search(r'[",;|]', line.text)
        values = row.text.split()
        fits = len(names) == len(values) != len(written_names(line, " ")) and all(map(is_value, values))
        if is_spaced and fits and names_a_place(written_names(Line(0, "\t".join(names)), "\t")):
            gap = find_delimiter([row])
            return text.replace(line.text, gap.join(f'"{name}"' for name in names), 1)
    return text
