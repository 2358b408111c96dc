"""Make sense of a text table when no model says which columns to expect."""

import re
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


class Header(NamedTuple):
    names: list[str]  # as they were written
    is_numeric: list[bool]


def _holds_numbers(fields: list[str]) -> bool:
    return any(map(is_number, fields)) and all(is_number(field) or is_missing(field) for field in fields)


def _as_header(line: Line, below: list[Line], must_place: bool) -> Header | None:
    """`line` as the header of the rows `below`, if it has a name for each of their columns."""
    for delimiter in DELIMITERS:
        names = written_names(line, delimiter)
        if delimiter != " " and delimiter not in line.text:
            continue
        if any(map(is_number, names)) or (must_place and not any(named_role(n) in _PLACES for n in names)):
            continue
        for gap in dict.fromkeys((delimiter, find_delimiter(below))):  # np.savetxt spaces its header
            rows = [split_row(row, gap) for row in below[:20]]
            rows = rows[1:] if rows and are_units(rows[0]) else rows
            if rows and max(map(len, rows)) == len(names) and any(map(is_number, rows[0])):
                columns = [[row[i] for row in rows if i < len(row)] for i in range(len(names))]
                return Header(names, [any(map(is_number, c)) or all(map(is_missing, c)) for c in columns])
    return None


def find_header(text: str) -> Header | None:
    """The header, if there is one. A comment counts only if it names a position."""
    lines, comments = content_lines(text)
    for must_place in (True, False):
        for index, line in enumerate(lines[:50]):
            if _holds_numbers(split_row(line, find_delimiter([line]))):
                break
            # Without a position, only delimiters tell a header from a title.
            is_candidate = must_place or re.search(r"[,;\t|]", line.text) or len(line.text.split()) == 1
            if is_candidate and (header := _as_header(line, lines[index + 1 :], must_place)):
                return header
        for comment in comments[::-1] if must_place and lines else ():
            line = Line(comment.number, re.sub(r"^\w+\s*[:=]\s*", "", comment.text))
            if comment.number < lines[0].number and (header := _as_header(line, lines, True)):
                return header
    return None


def _matrix_rows(text: str) -> tuple[list[tuple[int, list[str]]], str]:
    lines = content_lines(text)[0]
    body = [line for line in lines if is_data(line)]
    if not body:
        raise ValueError("it has no rows of numbers")
    delimiter = find_delimiter(body[-20:])
    if delimiter == "\t" and len({line.text.count("\t") for line in body[-20:]}) > 1:
        delimiter = " "  # the tabs only line things up
    rows = [(line, split_row(line, delimiter)) for line in lines]
    width = max(len(fields) for line, fields in rows if is_data(line))

    def is_full(line: Line, fields: list[str]) -> bool:
        return len(fields) == width or (delimiter != " " and line.text.count(delimiter) >= width - 1 > 0)

    def is_title(line: Line, fields: list[str]) -> bool:
        if all(is_number(field) or is_missing(field) for field in fields):
            return False
        return not is_full(line, fields) or not any(map(is_number, fields)) or (delimiter, width) == (" ", 2)

    while rows and is_title(*rows[0]):
        rows.pop(0)
    if not rows:
        raise ValueError("it has no rows of numbers")
    for line, fields in rows:
        if not is_full(line, fields) or len(fields) > width:
            raise ValueError(f"line {line.number} has {len(fields)} value(s), but other rows have {width}")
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
