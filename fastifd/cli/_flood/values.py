"""The value of a flag, in SI: a number, a map, or a series from a file."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from ..._formats import formats
from ..._formats.text.dates import parse_dates
from ..._formats.text.records import read_record
from ..._inputs import checks
from ...nonlinear import Series
from .. import _files
from .terrain import Terrain


class Quantity(NamedTuple):
    unit: str | None  # in SI
    usual: str  # that of a bare number
    size: float  # of the usual unit
    lowest: float
    may_be_map: bool
    may_be_series: bool


ROUGHNESS = Quantity(None, "", 1.0, 0.0, True, False)
RATE = Quantity("m s-1", "mm/h", 1e-3 / 3600, 0.0, True, True)
DISCHARGE = Quantity("m3 s-1", "m3/s", 1.0, 0.0, False, True)
TIDE = Quantity("m", "m", 1.0, -math.inf, False, True)
LEVEL = Quantity("m", "m", 1.0, -math.inf, True, False)


def number(word: str, what: str) -> float:
    try:
        return checks.real(float(word), what)
    except ValueError:
        raise ValueError(f"{what} must be a finite number, got {word!r}") from None


class Reader:
    """Prints what it makes of each value. Series with dates share the `start`."""

    def __init__(self, terrain: Terrain, start: str | None, end: float) -> None:
        self._terrain, self._end, self._is_start_given = terrain, end, start is not None
        try:
            self.start = None if start is None else parse_dates([(0, "", start)])[0]
        except ValueError:
            raise ValueError(f"--start must be a date such as 2024-01-31T12:00, got {start!r}") from None

    def read(self, word: str, what: str, quantity: Quantity) -> Any:
        try:
            float(word)
        except ValueError:
            return self._from_file(word, what, quantity)
        if (value := number(word, what)) < quantity.lowest:
            raise ValueError(f"{what} must not be negative, got {word}")
        print(f"{what}: {value:g} {quantity.usual}".rstrip())
        return value * quantity.size

    def _from_file(self, word: str, what: str, quantity: Quantity) -> Any:
        path, name = _files.file_and_name(word)
        if not path.exists():
            raise FileNotFoundError(f"{what} needs a number or a file, but {path} does not exist")
        text = formats.table_text(path) if quantity.may_be_series else None
        if text is not None:
            with formats.blamed_on(path):
                value: Any = self._series(text, word, name, quantity)
            values, kind = (
                value.values,
                f"{len(value.times)} times from {value.times[0]:g} to {value.times[-1]:g} s",
            )
        elif quantity.may_be_map:
            value = self._map(word, what, quantity)
            values, kind = value[~self._terrain.solid], "a map"
        else:
            raise ValueError(
                f"{what} needs a number or a text file of times and values, but {path} is neither"
            )
        low, high = (pick.reduce(values) / quantity.size for pick in (np.fmin, np.fmax))
        print(f"{what}: {low:g} to {high:g} {quantity.usual}".rstrip() + f", as {kind}, in {word}")
        return value

    def _map(self, word: str, what: str, quantity: Quantity) -> np.ndarray:
        values = self._terrain.read_map(word, quantity.unit, quantity.size)
        if quantity is not LEVEL:
            values[self._terrain.solid] = 0
            if (is_bad := ~(values >= 0)).any():
                raise ValueError(
                    f"{word} is missing or negative in {is_bad.sum():,} cell(s) of the terrain, first at "
                    f"{self._terrain.first_place(is_bad)}; {what} needs a value in each"
                )
        return values

    def _series(self, text: str, word: str, name: str | None, quantity: Quantity) -> Series:
        times, values, date = read_record(text, name, quantity.unit or "", quantity.size, quantity.lowest)
        if date is not None:
            self.start = date if self.start is None else self.start
            if date != self.start and not self._is_start_given:
                raise ValueError(f"it begins at {date}, and another file at {self.start}; give --start")
            times = times + (date - self.start) / np.timedelta64(1, "s")
        is_held = [times[0] > 0, times[-1] < self._end] & (values[[0, -1]] > quantity.lowest)
        if is_held.any() or times[-1] < 0 or times[0] > self._end:
            warnings.warn(
                f"{word} covers {times[0]:g} to {times[-1]:g} s, and the run 0 to {self._end:g} s; its first "
                "and last values hold beyond it",
                stacklevel=2,
            )
        return Series(times, values)
