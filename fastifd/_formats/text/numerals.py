"""Numbers as people and programs print them."""

import math
import re
from collections.abc import Collection, Sequence

_SIGNS = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
# Fortran writes D for E, and leaves the letter out before an exponent of three digits.
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ]([+-]?\d+))?")
_BARE_EXPONENT = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # a fraction, or thousands
_MISSING = re.compile(r"[-+−–—?.*]*(n/?a|nan|null|none|missing|#.*)?", re.IGNORECASE)

Cell = tuple[int, str, str]  # line, column, text


def _plain(text: str) -> str:
    text = text if text.isascii() else text.translate(_SIGNS)
    if (grouped := _GROUPED.fullmatch(text)) and not _EITHER.fullmatch(text):
        return text.replace(grouped[1], "")
    return text


def _value(text: str) -> float | None:
    text = text.replace(",", ".")
    match = _NUMBER.fullmatch(text) or _BARE_EXPONENT.fullmatch(text)
    return float(f"{match[1]}e{match[2] or 0}") if match else None


def is_number(text: str) -> bool:
    return _value(_plain(text)) is not None or text.lstrip("+-").lower() in ("nan", "inf", "infinity")


def is_missing(text: str) -> bool:
    """Whether this is one of the ways to write that there is no value."""
    return bool(_MISSING.fullmatch(text))


def parse_numbers(cells: Sequence[Cell], delimiter: str, gaps: bool | Collection[str] = False) -> list[float]:
    """The cells' values. They must agree on the decimal mark.

    Missing ones are NaN in the columns that `gaps` names, or in all if it is True.
    """
    values: list[float] = []
    marks: dict[str, Cell] = {}
    commas_are_decimal = delimiter == ";"
    for cell in cells:
        line, column, text = cell
        plain = _plain(text)
        value = _value(plain)
        if value is None and (gaps is True or column in (gaps or ())) and is_missing(text):
            values.append(math.nan)
            continue
        if value is None or not math.isfinite(value):
            came = f"is {text!r}" if text else "is empty"
            raise ValueError(f"line {line}: {column} {came}, but must be a finite number")
        values.append(value)
        if "," in plain:
            marks.setdefault(",", cell)
            commas_are_decimal = commas_are_decimal or not _EITHER.fullmatch(text)
        elif "." in plain:
            marks.setdefault(".", cell)
    if len(marks) == 2:
        first, second = marks.values()
        raise ValueError(
            f"line {second[0]}: {second[2]!r} is ambiguous, as line {first[0]} has {first[2]!r}; "
            "use one decimal mark throughout, and no thousands separators"
        )
    if "," in marks and not commas_are_decimal:
        line, _, text = marks[","]
        raise ValueError(
            f"line {line}: {text!r} is ambiguous, as its comma may mark decimals or thousands; "
            "use decimal points, and no thousands separators"
        )
    return values
