"""A text table of bare numbers, as one field."""

import itertools
import re
import warnings

import numpy as np

from ..._labels.contents import Contents
from ..._labels.dimensions.structure import Wanted
from ..._labels.variables import Variable
from ..conventions import BARE_NAME
from .headers import names_a_place, runs_one_way, written_names
from .numerals import is_missing, is_number, parse_numbers
from .rows import SAMPLE, Line, Row, find_delimiter, full_rows, is_data, is_full, split_row


def _is_title(line: Line, delimiter: str, width: int) -> bool:
    """Whether a line above a matrix can be skipped. One that may be a header does not go silently."""
    fields = split_row(line, delimiter)
    if all(is_number(field) or is_missing(field) for field in fields):
        return False
    is_as_wide = is_full(line, fields, delimiter, width)
    if is_as_wide and any(map(is_number, fields)) and (delimiter, width) != (" ", 2):  # unlike "Run 3"
        return False  # a row with a bad value
    if len(fields) > 1 and names_a_place(written_names(line, delimiter)) and delimiter != " ":
        raise ValueError(f"line {line.number} names {len(fields)} column(s), but the rows have {width}")
    if is_as_wide or names_a_place(written_names(line, delimiter)[:1]):
        warnings.warn(
            f"line {line.number} is skipped as a title, and the rest read as a matrix", stacklevel=2
        )
    return True


def _matrix_rows(text: str, lines: list[Line]) -> tuple[list[Row], str]:
    sample = list(itertools.islice(filter(is_data, reversed(lines)), SAMPLE))
    if not sample:
        raise ValueError("it has no rows of numbers")
    delimiter = find_delimiter(sample)
    if delimiter == "\t" and len({line.text.count("\t") for line in sample}) > 1:
        delimiter = " "  # the tabs only line things up
    width = max(len(split_row(line, delimiter)) for line in sample)
    body = list(itertools.dropwhile(lambda line: _is_title(line, delimiter, width), lines))
    if not body:
        raise ValueError("it has no rows of numbers")
    width = max(len(split_row(line, delimiter)) for line in body)  # a column may be empty in the sample
    rows = full_rows(body, delimiter, width, f"other rows have {width}")
    if (
        delimiter != " "
        and width > 1
        and re.search(rf"^[{delimiter}]{{{width - 1}}}\r?$", text, re.MULTILINE)
    ):
        warnings.warn("rows of empty cells are skipped; write NaN in them if they are gaps", stacklevel=2)
    return rows, delimiter


def read_matrix(text: str, lines: list[Line], wanted: Wanted) -> Contents:
    """Bare numbers as one field, like an array: rows along x, and columns along y."""
    rows, delimiter = _matrix_rows(text, lines)
    cells = [(line, f"column {i}", field) for line, fields in rows for i, field in enumerate(fields, 1)]
    has_no_corner = not cells[0][2]
    numbers = parse_numbers(cells[has_no_corner:], delimiter, wanted.gaps)
    matrix = np.reshape([np.nan] * has_no_corner + numbers, (len(rows), -1))
    if has_no_corner and runs_one_way(matrix[0, 1:]) and runs_one_way(matrix[1:, 0]):  # as pandas writes
        coords = {"x": Variable(("x",), matrix[1:, 0]), "y": Variable(("y",), matrix[0, 1:])}
        return Contents({BARE_NAME: Variable(("x", "y"), matrix[1:, 1:])}, coords)
    if 1 in matrix.shape and wanted.ndim != 2:
        return Contents({BARE_NAME: Variable(("x",), matrix.ravel())})
    return Contents({BARE_NAME: Variable(("member", "x") if wanted.ndim == 1 else ("x", "y"), matrix)})
