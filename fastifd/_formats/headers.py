"""Make sense of a text table when no model says which columns to expect."""

import itertools
import re
import warnings
from typing import NamedTuple

import numpy as np

from .._labels.roles import Role, named_role
from .._labels.variables import Variable
from .contents import BARE_NAME, Contents, Request
from .numerals import is_missing, is_number, parse_numbers
from .rows import (
    DELIMITERS,
    Line,
    are_units,
    content_lines,
    find_delimiter,
    is_data,
    split_row,
    written_names,
)

_PLACES = (Role.X, Role.Y, Role.Z, Role.TIME)
_SAMPLE = 20  # rows that are enough to tell a table's shape
_MOST_TITLES = 50  # lines above a header


class Header(NamedTuple):
    names: list[str]  # as they were written
    is_numeric: list[bool]


def _holds_numbers(fields: list[str]) -> bool:
    return any(map(is_number, fields)) and all(is_number(field) or is_missing(field) for field in fields)


def _is_full(line: Line, fields: list[str], delimiter: str, width: int) -> bool:
    """Cells at the end of a row are empty, not lacking, if their delimiters are there."""
    is_padded = delimiter != " " and line.text.count(delimiter) >= width - 1 > 0
    return len(fields) == width or (len(fields) < width and is_padded)


def _has_numbers(column: int, lines: list[Line], delimiter: str) -> bool:
    cells = (split_row(line, delimiter)[column : column + 1] for line in lines)
    return any(cell and is_number(cell[0]) for cell in cells)


def _as_header(line: Line, below: list[Line], must_place: bool) -> Header | None:
    """`line` as the header of the rows `below`, if it has a name for each of their columns."""
    for delimiter in DELIMITERS:
        if delimiter != " " and delimiter not in line.text:
            continue
        names = written_names(line, delimiter)
        if any(map(is_number, split_row(line, delimiter))) or (must_place and not _names_a_place(names)):
            continue
        for gap in dict.fromkeys((delimiter, find_delimiter(below))):  # np.savetxt spaces its header
            body = below[1:] if below and are_units(split_row(below[0], gap)) else below
            if not body or not any(map(is_number, first := split_row(body[0], gap))):
                continue
            if _is_full(body[0], first, gap, len(names)):
                return Header(names, [_has_numbers(column, body, gap) for column in range(len(names))])
    return None


def _names_a_place(names: list[str]) -> bool:
    return any(named_role(name) in _PLACES for name in names)


def find_header(text: str) -> Header | None:
    """The header, if there is one. A comment counts only if it names a position."""
    lines, comments = content_lines(text)
    for must_place in (True, False):
        for index, line in enumerate(lines[:_MOST_TITLES]):
            if _holds_numbers(split_row(line, find_delimiter([line]))):
                break
            # Without a position, only delimiters tell a header from a title.
            is_candidate = must_place or re.search(r"[,;\t|]", line.text) or len(line.text.split()) == 1
            if is_candidate and (header := _as_header(line, lines[index + 1 :], must_place)):
                return header
        for comment in comments[::-1] if must_place and lines else ():
            line = comment.without_label()
            if comment.number < lines[0].number and (header := _as_header(line, lines, True)):
                return header
    return None


def _is_title(line: Line, delimiter: str, width: int) -> bool:
    """Whether a line above a matrix can be skipped. One that may be a header does not go silently."""
    fields = split_row(line, delimiter)
    if all(is_number(field) or is_missing(field) for field in fields):
        return False
    is_full = _is_full(line, fields, delimiter, width)
    if is_full and any(map(is_number, fields)) and (delimiter, width) != (" ", 2):  # unlike "Run 3"
        return False  # a row with a bad value
    if len(fields) > 1 and _names_a_place(written_names(line, delimiter)) and delimiter != " ":
        raise ValueError(f"line {line.number} names {len(fields)} column(s), but the rows have {width}")
    if is_full:
        warnings.warn(
            f"line {line.number} is skipped as a title, and the rest read as a matrix", stacklevel=2
        )
    return True


def _matrix_rows(text: str) -> tuple[list[tuple[int, list[str]]], str]:
    lines = content_lines(text)[0]
    sample = list(itertools.islice(filter(is_data, reversed(lines)), _SAMPLE))
    if not sample:
        raise ValueError("it has no rows of numbers")
    delimiter = find_delimiter(sample)
    if delimiter == "\t" and len({line.text.count("\t") for line in sample}) > 1:
        delimiter = " "  # the tabs only line things up
    width = max(len(split_row(line, delimiter)) for line in sample)
    body = list(itertools.dropwhile(lambda line: _is_title(line, delimiter, width), lines))
    if not body:
        raise ValueError("it has no rows of numbers")
    rows = [(line, split_row(line, delimiter)) for line in body]
    width = max(len(fields) for _, fields in rows)  # a column may be empty throughout the sample
    for line, fields in rows:
        if not _is_full(line, fields, delimiter, width):
            raise ValueError(f"line {line.number} has {len(fields)} value(s), but other rows have {width}")
    if (
        delimiter != " "
        and width > 1
        and re.search(rf"^[{delimiter}]{{{width - 1}}}\r?$", text, re.MULTILINE)
    ):
        warnings.warn("rows of empty cells are skipped; write NaN in them if they are gaps", stacklevel=2)
    return [(line.number, fields + [""] * (width - len(fields))) for line, fields in rows], delimiter


def _runs_one_way(values: np.ndarray) -> bool:
    return len(values) > 1 and bool((np.diff(values) > 0).all() or (np.diff(values) < 0).all())


def read_matrix(text: str, request: Request) -> Contents:
    """Bare numbers as one field, like an array: rows along x, and columns along y."""
    rows, delimiter = _matrix_rows(text)
    cells = [(line, f"column {i}", field) for line, fields in rows for i, field in enumerate(fields, 1)]
    has_no_corner = not cells[0][2]
    numbers = parse_numbers(cells[has_no_corner:], delimiter, request.gaps)
    matrix = np.reshape([np.nan] * has_no_corner + numbers, (len(rows), -1))
    if has_no_corner and _runs_one_way(matrix[0, 1:]) and _runs_one_way(matrix[1:, 0]):  # as pandas writes
        coords = {"x": Variable(("x",), matrix[1:, 0]), "y": Variable(("y",), matrix[0, 1:])}
        return Contents({BARE_NAME: Variable(("x", "y"), matrix[1:, 1:])}, coords)
    if 1 in matrix.shape and request.ndim != 2:
        return Contents({BARE_NAME: Variable(("x",), matrix.ravel())})
    return Contents({BARE_NAME: Variable(("member", "x") if request.ndim == 1 else ("x", "y"), matrix)})
