"""Find the box that a coordinate describes, though it may have been rounded for print."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

_MOST_ROUNDING = 0.1  # of a cell; coarser digits could hide a missing row
_JITTER = 1e-4  # of a cell, for positions that were summed up step by step
_ROUNDOFF = 1e-14  # relative; positions this close to a line were computed, not printed


class Box(NamedTuple):
    """One axis of a grid. `offset` places the given positions in their cells: 0 or 0.5."""

    length: float
    start: float = 0.0
    offset: float = 0.5

    def read_as(self, offset: float, cells: int) -> "Box":
        """The box in which the same positions lie at another offset."""
        return Box(self.length, self.start + (self.offset - offset) * self.length / cells, offset)


class Uneven(ValueError):
    """The positions rise, but not in equal steps."""


class LengthMismatch(ValueError):
    """The positions are even, but not for the length that was asked for."""

    def __init__(self, name: str, found: float, wanted: float) -> None:
        super().__init__(f"{name} describes a box of length {found:.12g}, not {wanted:.12g}")


def look_like_edges(centres: np.ndarray) -> bool:
    """Whether the rule for a plain x might take these for left edges: they start at 0 or at −length/2."""
    x = centres.astype(float)
    spacing = np.ptp(x) / max(1, len(x) - 1)
    return any(abs(x.min() - start) <= _MOST_ROUNDING * spacing for start in (0.0, -len(x) * spacing / 2))


def _rounding(x: np.ndarray, spacing: float) -> np.ndarray:
    """How far each value may be off, judged by the most digits that any of them shows."""
    with np.errstate(over="ignore"):
        single = x.astype(np.float32)
    some = np.unique(np.linspace(0, len(x) - 1, 200).astype(int))
    is_single = bool((single == x).all())
    shown = [np.format_float_scientific(v).split("e") for v in (single if is_single else x)[some] if v]
    digits = [len(mantissa.strip("-").replace(".", "")) for mantissa, _ in shown]
    decimals = max(count - 1 - int(power) for count, (_, power) in zip(digits, shown, strict=True))
    arithmetic = 2 * float(np.finfo(np.float32 if is_single else np.float64).eps * np.abs(x).max())
    is_short = max(digits) < 3 or decimals <= 0
    if is_short and np.ptp(np.diff(x)) <= 2 * arithmetic:
        if decimals <= 0 and not np.ptp(np.diff(x)):  # float32 holds a northing only to about a metre
            arithmetic = 2 * float(np.finfo(np.float64).eps * np.abs(x).max())
        return np.full(len(x), arithmetic)  # such as 0, 2, 4, which is no rounding of anything
    powers = np.floor(np.log10(np.maximum(np.abs(x), 1e-300)))
    printed = 0.5 * np.maximum(10.0**-decimals, 10.0 ** (powers + 1 - max(digits)))
    return np.minimum(printed + arithmetic, _MOST_ROUNDING * spacing)


def _round_lengths(estimate: float, is_even: bool) -> Iterator[float]:
    """Lengths near the estimate that a person may have chosen, the simplest first."""
    yield from (turns * math.pi for turns in (2, 1, 4, 8))
    for digits in range(17):
        yield float(f"{estimate:.{digits}e}")
        if digits < 2 and not is_even:  # steps of 11 are not meant as 3.5π
            yield float(f"{estimate / math.pi:.{digits}e}") * math.pi


def _anchored(x: np.ndarray, length: float, slack: np.ndarray) -> Box | None:
    """The box of this length that starts at zero or is centred on it, if x fits one."""
    spacing = length / len(x)
    for start in (0.0, -length / 2):
        for offset in (0.5, 0.0):
            if abs(start + offset * spacing - x[0]) > slack[0]:
                continue
            if (np.abs(start + (np.arange(len(x)) + offset) * spacing - x) <= slack).all():
                return Box(length, start, offset)
    return None


def _shifted(x: np.ndarray, length: float, slack: np.ndarray) -> Box | None:
    """The box of this length, anywhere, whose centres are x."""
    starts = x - (np.arange(len(x)) + 0.5) * (length / len(x))
    low, high = (starts - slack).max(), (starts + slack).min()
    return Box(length, float(np.clip(starts.mean(), low, high))) if low <= high else None


def checked_positions(values: Any, name: str, place: Callable[[int], str] = "index {}".format) -> np.ndarray:
    """`values` as floats, if they are finite, and all rise or all fall."""
    array = np.asarray(values)
    if array.dtype.kind not in "fiu":
        raise TypeError(f"the coordinate {name} must hold the cells' positions, got {array.dtype} values")
    x = array.astype(float)
    if not (usable := np.abs(x) < 1e50).all():
        index = int(np.argmin(usable))
        raise ValueError(f"{name} must be finite and below 1e50, but is {x[index]} at {place(index)}")
    steps = np.diff(x)
    if not (onward := steps * np.sign(steps[:1]) > 0).all():
        index = int(np.argmin(onward)) + 1
        raise ValueError(
            f"{name} must rise or fall throughout, but goes from {x[index - 1]:g} to {x[index]:g} "
            f"at {place(index)}; sort the data by {name}"
        )
    return x


def _uneven(x: np.ndarray, name: str, place: Callable[[int], str]) -> Uneven:
    steps = np.diff(x)
    usual = float(np.sort(steps)[(len(x) - 2) // 2])
    misses = np.abs(steps - usual)
    worst = int(np.argmax(misses >= 0.75 * misses.max()))  # the first of the large ones
    return Uneven(
        f"{name} is unevenly spaced at {place(worst + 1)}: from {x[worst]:.9g} to {x[worst + 1]:.9g} is "
        f"{steps[worst]:.6g}, but the usual step is {usual:.6g}; all cells must be there, and equally "
        f"wide, and {name} needs enough digits to show it"
    )


def find_box(
    values: Any, name: str, length: float | None = None, place: Callable[[int], str] = "index {}".format
) -> Box:
    """The box whose cells have these rising centres or left edges. It must have `length`, if given."""
    x = checked_positions(values, name, place)
    cells = len(x)
    if cells == 1:
        length = length or 2 * math.pi
        return Box(length, float(x[0]) - length / 2) if x[0] else Box(length, 0.0, 0.0)

    # Fit a line, and find how far rounding alone may have moved the positions from it.
    index, middle = np.arange(cells) - (cells - 1) / 2, x.mean()
    spacing = float((index * (x - middle)).sum() / (index * index).sum())
    residual = np.abs(middle + index * spacing - x)
    slack = _rounding(x, spacing)
    with_jitter = np.maximum(slack, _JITTER * spacing)
    loose = np.full(cells, max(1.5 * slack.max(), _JITTER * spacing))

    if length and (box := _anchored(x, length, with_jitter)):
        return box
    is_exact = bool(residual.max() <= _ROUNDOFF * np.abs(x).max())
    guesses = list(_round_lengths(spacing * cells, is_exact))
    found = next(filter(None, (_anchored(x, guess, slack) for guess in guesses)), None)
    if found is None and (residual > loose).any():
        raise _uneven(x, name, place)
    if length:
        if box := _shifted(x, length, with_jitter):
            return box
        raise LengthMismatch(name, found.length if found else spacing * cells, length)
    if found:
        return found
    best = next((guess for guess in guesses if _shifted(x, guess, slack)), spacing * cells)
    return _anchored(x, best, loose) or Box(best, float(middle) - best / 2)
