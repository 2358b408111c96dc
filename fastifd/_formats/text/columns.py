"""Cut the rows of a text table into named columns."""

import re
import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..._labels.coordinates.axis_roles import SPACE
from ..conventions import OTHER_MODEL
from .headers import UNIT, Header, are_units, column_key, column_keys, header_with
from .numerals import is_number
from .rows import Line, Row, Sheet, find_gap, full_rows, split_row


class Table(NamedTuple):
    names: list[str]
    rows: list[Row]
    delimiter: str
    units: Mapping[str, str]  # by name, where the header states them


def _table(names: list[str], body: list[Line], delimiter: str, units: Mapping[str, str]) -> Table:
    if not body:
        raise ValueError("it has a header, but no rows")
    expected = f"the table has {len(names)} column(s): {', '.join(names)}"
    return Table(names, full_rows(body, delimiter, len(names), expected), delimiter, units)


def _bracketed_units(line: Line, delimiter: str) -> dict[str, str]:
    """Each belongs to the name before it."""
    units = {}
    for unit in UNIT.finditer(line.text):
        if before := column_keys(Line(line.number, line.text[: unit.start()]), delimiter):
            units[before[-1]] = unit[0].strip()[1:-1].strip()
    return units


def _row_of_units(line: Line, names: list[str], delimiter: str) -> dict[str, str]:
    """Spaces may lie inside a unit too. If there are too few or too many, each name gets the whole row."""
    fields = split_row(line, delimiter)
    if delimiter == " " and len(fields) != len(names):
        fields = UNIT.findall(line.text) or re.split(r"\s{2,}|\t", line.text.strip())
        fields = fields if len(fields) == len(names) else [line.text] * len(names)
    bare = (field.strip()[1:-1] if UNIT.fullmatch(field) else field for field in fields)
    return dict(zip(names, bare, strict=False))


def _below_header(header: Header) -> Table:
    names, delimiter, lines = header.keys, header.delimiter, header.sheet.lines
    body, units = lines[header.start :], _bracketed_units(header.line, delimiter)
    if header.is_comment:
        return _table(names, body, find_gap(body), units)
    if body and are_units(split_row(body[0], delimiter)):
        warnings.warn(f"line {body[0].number} is taken as a row of units", stacklevel=2)
        units = _row_of_units(body[0], names, delimiter) | units
        body = body[1:]
    above = split_row(lines[header.start - 2], delimiter) if header.start > 1 else []
    if len(above) == len(names) and all(map(is_number, above)):
        raise ValueError(f"line {header.line.number}: the header comes after rows of numbers; move it up")
    if delimiter == "\t" and body and len(split_row(body[0], "\t")) != len(names):
        names, delimiter = column_keys(header.line, " "), " "  # the tabs only line things up
    return _table(names, body, delimiter, units)


def _without_header(sheet: Sheet, keys: list[str]) -> Table:
    """Bare numbers are those columns in order, unless a line above them seems to name others."""
    first, wanted = sheet.first_row(), ", ".join(keys)
    if not (body := sheet.lines[first:]):
        raise ValueError(f"it has no rows of numbers; expected the columns {wanted}")
    delimiter = find_gap(body)
    width = len(split_row(body[0], delimiter))
    suspects = [(line, True) for line in sheet.lines[:first][-1:]]
    suspects += [(comment.without_label(), False) for comment in sheet.comments_above(first)[:1]]
    for line, is_bare in suspects:
        for gap in (delimiter, " "):
            names = column_keys(line, gap)
            if len(names) == width and ((is_bare and gap == delimiter) or {*keys, *SPACE} & set(names)):
                raise ValueError(
                    f"line {line.number}: expected columns named {wanted}, got {', '.join(names)}; "
                    "rename them, " + "put # before a title, " * is_bare + OTHER_MODEL
                )
    if width != len(keys):
        example = " ".join(["x"] * (width > len(keys)) + keys)
        raise ValueError(
            f"line {body[0].number} has {width} column(s), but without a header they must be {wanted}; "
            f"add a header that names them, such as: {example}; or {OTHER_MODEL}"
        )
    return _table(keys, body, delimiter, {})


def split_table(sheet: Sheet, components: Sequence[str], likely: Header | None) -> Table:
    """The names come in lower case, and no row is longer or shorter than they are."""
    keys = [column_key(name) for name in components]
    header = header_with(sheet, keys, likely)
    return _below_header(header) if header else _without_header(sheet, keys)
