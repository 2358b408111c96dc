"""Split a text file into lines and fields, however it was saved."""

import codecs
import csv
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from .dates import is_date
from .numerals import is_number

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
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))
SAMPLE = 20  # rows that are enough to tell a table's shape


class Line(NamedTuple):
    number: int
    text: str

    def without_label(self) -> "Line":
        """Less a start such as "columns: "."""
        return Line(self.number, re.sub(r"^\w+\s*[:=]\s*", "", self.text))


Row = tuple[int, list[str]]  # the number of a line, and its fields


class Sheet(NamedTuple):
    lines: list[Line]  # those that hold something
    comments: list[Line]

    def first_row(self) -> int:
        """The index of the first line that is mostly numbers, or else their count."""
        return next((index for index, line in enumerate(self.lines) if is_data(line)), len(self.lines))

    def comments_above(self, index: int) -> list[Line]:
        """Those above one of the lines, nearest first."""
        if index >= len(self.lines):
            return []
        return [comment for comment in self.comments[::-1] if comment.number < self.lines[index].number]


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
    is_padded = delimiter != " " and line.text.count(delimiter) >= width - 1
    return len(fields) == width or (len(fields) < width and is_padded)


def full_rows(lines: Iterable[Line], delimiter: str, width: int, expected: str) -> list[Row]:
    """Each with `width` fields. What is `expected` goes into the message about a ragged one."""
    rows = []
    for line in lines:
        if not is_full(line, fields := split_row(line, delimiter), delimiter, width):
            hint = "; with decimal commas, separate the columns by semicolons"
            raise ValueError(
                f"line {line.number} has {len(fields)} value(s), but {expected}"
                + hint * (delimiter == "," and len(fields) > width)
            )
        rows.append((line.number, fields + [""] * (width - len(fields))))
    return rows


def is_value(field: str) -> bool:
    return is_number(field) or is_date(field)


def is_data(line: Line) -> bool:
    words = [word for word in re.split(r"""[\s,;|"']+""", line.text) if word]
    return 2 * sum(map(is_number, words)) >= len(words)


def find_delimiter(lines: Sequence[Line]) -> str:
    """That of rows of numbers, which may have decimal commas."""
    sample = "\n".join(re.sub(r'"[^"]*"', "0", line.text).strip() for line in lines[:SAMPLE])
    marked = next((delimiter for delimiter in ";\t|" if delimiter in sample), None)
    return marked or ("," if "," in sample and not re.search(r"\d +[-+−]?\d", sample) else " ")


def find_gap(lines: Sequence[Line]) -> str:
    """The same, for rows without empty cells, in which any number of tabs counts as a space."""
    return find_delimiter(lines).replace("\t", " ")


def content_lines(text: str) -> Sheet:
    lines, comments = [], []
    for number, line in enumerate(re.split(r"\r*\n|\r", text), 1):
        if (mark := _COMMENT.match(line)) and not re.match(r"#(N/A|[A-Z/0]+[!?])", line):  # Excel's errors
            comments.append(Line(number, line[mark.end() :].strip()))
        elif not _EMPTY.fullmatch(line):
            lines.append(Line(number, _END_COMMENT.sub("", line)))
    return Sheet(lines, comments)
