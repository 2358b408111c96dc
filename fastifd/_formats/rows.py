"""Split a text file into a header and rows, however it was saved."""

import codecs
import csv
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .._labels.roles import SPACE
from .._labels.variables import folded
from .contents import OTHER_MODEL
from .numerals import is_missing, is_number

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
DELIMITERS = (";", "\t", "|", ",", " ")
_COMMENT = re.compile(r'\s*"?(?:[#%!]+|//)')
_END_COMMENT = re.compile(r'(?:(?<=\d)#|\s+(?:[#!]|//|%\s*\w))[^"]*$')
_EMPTY = re.compile(r"""[\s,;|"]*|[\s|+:=-]*[=-]{3}[\s|+:=-]*|```\w*\s*""")  # or a rule or fence
_UNIT = re.compile(r"\s*(?:\([^()]*\)|\[[^][]*\])")
_NO_UNIT = re.compile(r"[-−–—]+")
_UNIT_LIKE = re.compile(r"[\[(].*|.*[/°^].*|[kcmµn]?[msgKVAJWNT]|h?Pa|Hz|deg\w*|rad")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))
_GREEK = {"φ": "phi", "π": "pi"}
_PROSE = {"and", "or", "of", "for", "then", "vs", "&"}


class Line(NamedTuple):
    number: int
    text: str

    def without_label(self) -> "Line":
        """Less a start such as "columns: "."""
        return Line(self.number, re.sub(r"^\w+\s*[:=]\s*", "", self.text))


class Table(NamedTuple):
    names: list[str]
    rows: list[tuple[int, list[str]]]  # with their line numbers
    delimiter: str
    units: Mapping[str, str] = {}  # by name, where the header states them


def decode(raw: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:1000].count(0) > len(raw[:1000]) / 4:
        encoding = "utf-16-le" if raw[1:1000:2].count(0) > raw[:1000:2].count(0) else "utf-16-be"
    # Only numbers and the components' names matter, and all code pages agree on those.
    text = raw.decode(encoding or "utf-8", errors="replace")
    if "\0" in text:
        raise ValueError("it is not a text table, nor .npy, .npz, NetCDF, Zarr or GeoTIFF")
    return text.translate(_INVISIBLE)


def split_row(line: Line, delimiter: str) -> list[str]:
    text = " ".join(line.text.split()) if delimiter == " " else line.text
    try:
        fields = [
            field.strip() for field in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        ]
    except csv.Error as error:
        raise ValueError(f"line {line.number}: {error}") from None
    while fields and not fields[-1]:
        fields.pop()
    return fields


def is_full(line: Line, fields: list[str], delimiter: str, width: int) -> bool:
    """Cells at the end of a row are empty, not lacking, if their delimiters are there."""
    is_padded = delimiter != " " and line.text.count(delimiter) >= width - 1 > 0
    return len(fields) == width or (len(fields) < width and is_padded)


def written_names(line: Line, delimiter: str) -> list[str]:
    """The names in a header, without their units."""
    return [name.strip("'") for name in split_row(Line(line.number, _UNIT.sub("", line.text)), delimiter)]


def column_key(name: str) -> str:
    """The name under which a `Table` has a column."""
    return _GREEK.get(folded(name), folded(name))


def _names(line: Line, delimiter: str) -> list[str]:
    return [column_key(name) for name in written_names(line, delimiter)]


def _bracketed_units(line: Line, delimiter: str) -> dict[str, str]:
    """Each belongs to the name before it."""
    units = {}
    for unit in _UNIT.finditer(line.text):
        if before := _names(Line(line.number, line.text[: unit.start()]), delimiter):
            units[before[-1]] = unit[0].strip()[1:-1].strip()
    return units


def _row_of_units(line: Line, names: list[str], delimiter: str) -> dict[str, str]:
    """Spaces may lie inside a unit too. If there are too few or too many, each name gets the whole row."""
    fields = split_row(line, delimiter)
    if delimiter == " " and len(fields) != len(names):
        fields = _UNIT.findall(line.text) or re.split(r"\s{2,}|\t", line.text.strip())
        fields = fields if len(fields) == len(names) else [line.text] * len(names)
    bare = (field.strip()[1:-1] if _UNIT.fullmatch(field) else field for field in fields)
    return dict(zip(names, bare, strict=False))


def _header(line: Line, components: Sequence[str]) -> tuple[list[str], str] | None:
    """The names and their delimiter, if this line names all components."""
    found = [(_names(line, delimiter), delimiter) for delimiter in DELIMITERS]
    return next((h for h in found if set(components) <= set(h[0]) and not _PROSE & set(h[0])), None)


def is_data(line: Line) -> bool:
    words = [word for word in re.split(r"""[\s,;|"']+""", line.text) if word]
    return 2 * sum(map(is_number, words)) >= len(words)


def are_units(fields: list[str]) -> bool:
    """Words or dashes, but not just those that stand for a missing value. Beside a word, 1 is a unit."""
    if fields and all(_NO_UNIT.fullmatch(field) or not field for field in fields):
        return True
    words = [field for field in fields if not is_missing(field) and field != "1"]
    if any(is_number(word) or re.match(r"[-+−.,]*\d(?!/)", word) for word in words):
        return False
    return bool(words) and ("1" not in fields or all(map(_UNIT_LIKE.fullmatch, words)))


def find_delimiter(lines: Sequence[Line]) -> str:
    """That of rows of numbers, which may have decimal commas."""
    sample = "\n".join(re.sub(r'"[^"]*"', "0", line.text).strip() for line in lines[:20])
    marked = next((delimiter for delimiter in ";\t|" if delimiter in sample), None)
    return marked or ("," if "," in sample and not re.search(r"\d +[-+−]?\d", sample) else " ")


def content_lines(text: str) -> tuple[list[Line], list[Line]]:
    """The lines that hold something, and the comments."""
    lines, comments = [], []
    for number, line in enumerate(re.split(r"\r*\n|\r", text), 1):
        if (mark := _COMMENT.match(line)) and not re.match(r"#(N/A|[A-Z/0]+[!?])", line):  # Excel's errors
            comments.append(Line(number, line[mark.end() :].strip()))
        elif not _EMPTY.fullmatch(line):
            lines.append(Line(number, _END_COMMENT.sub("", line)))
    return lines, comments


def _below_header(lines: list[Line], components: Sequence[str]) -> Table | None:
    candidates = (
        i for i, line in enumerate(lines) if components[0] in line.text.casefold() or not line.text.isascii()
    )
    for index in candidates:
        if (header := _header(lines[index], components)) is None:
            continue
        (names, delimiter), body = header, lines[index + 1 :]
        if body and _header(body[0], components) and not all(map(is_number, components)):
            continue  # this one was a title
        units = _bracketed_units(lines[index], delimiter)
        if body and are_units(split_row(body[0], delimiter)):
            warnings.warn(f"line {body[0].number} is taken as a row of units", stacklevel=2)
            units = _row_of_units(body[0], names, delimiter) | units
            body = body[1:]
        above = split_row(lines[index - 1], delimiter) if index else []
        if len(above) == len(names) and all(map(is_number, above)):
            raise ValueError(
                f"line {lines[index].number}: the header comes after rows of numbers; move it up"
            )
        if delimiter == "\t" and any(len(split_row(line, "\t")) != len(names) for line in body[:1]):
            names, delimiter = _names(lines[index], " "), " "  # the tabs only line things up
        return Table(names, [(line.number, split_row(line, delimiter)) for line in body], delimiter, units)
    return None


def _without_header(lines: list[Line], comments: list[Line], components: Sequence[str]) -> Table:
    """Rows of bare numbers. A comment may name them, as np.savetxt does."""
    first = next((index for index, line in enumerate(lines) if is_data(line)), len(lines))
    body, wanted = lines[first:], ", ".join(components)
    if not body:
        raise ValueError(f"it has no rows of numbers; expected the columns {wanted}")
    delimiter = find_delimiter(body)
    delimiter = " " if delimiter == "\t" else delimiter
    rows = [(line.number, split_row(line, delimiter)) for line in body]
    width = len(rows[0][1])
    above = [comment for comment in comments if comment.number < body[0].number][::-1]
    above = [line.without_label() for line in above]
    for comment in above:
        if header := _header(comment, components):
            if len(header[0]) == width:
                return Table(header[0], rows, delimiter, _bracketed_units(comment, header[1]))
            if set(header[0]) <= {*components, *SPACE}:
                raise ValueError(
                    f"line {comment.number} names {len(header[0])} columns, but line "
                    f"{body[0].number} has {width}"
                )
    suspects = [(line, True) for line in lines[:first][-1:]] + [(line, False) for line in above[:1]]
    for line, is_bare in suspects:
        for gap in (delimiter, " "):
            names = _names(line, gap)
            if len(names) == width and ((is_bare and gap == delimiter) or {*components, *SPACE} & set(names)):
                raise ValueError(
                    f"line {line.number}: expected columns named {wanted}, got {', '.join(names)}; "
                    "rename them, " + "put # before a title, " * is_bare + OTHER_MODEL
                )
    if width != len(components):
        example = " ".join(["x"] * (width > len(components)) + [*components])
        raise ValueError(
            f"line {body[0].number} has {width} column(s), but without a header they must be {wanted}; "
            f"add a header that names them, such as: {example}; or {OTHER_MODEL}"
        )
    return Table(list(components), rows, delimiter)


def split_table(text: str, components: Sequence[str], start: int = 0) -> Table:
    """The names come in lower case, and no row is longer or shorter than they are.

    Lines before the number `start` are known to be titles.
    """
    components = [column_key(name) for name in components]
    lines, comments = content_lines(text)
    lines = [line for line in lines if line.number >= start]
    table = _below_header(lines, components) or _without_header(lines, comments, components)
    if not table.rows:
        raise ValueError("it has a header, but no rows")
    width = len(table.names)
    by_number = {line.number: line.text for line in lines}
    for number, fields in table.rows:
        # Cells at the end are empty, not lacking, if their delimiters are there.
        is_padded = table.delimiter != " " and by_number[number].count(table.delimiter) >= width - 1
        if len(fields) > width or (len(fields) < width and not is_padded):
            hint = "; with decimal commas, separate the columns by semicolons"
            raise ValueError(
                f"line {number} has {len(fields)} value(s), but the table has {width} column(s): "
                f"{', '.join(table.names)}" + hint * (table.delimiter == "," and len(fields) > width)
            )
        fields += [""] * (width - len(fields))
    return table
