"""Check the scalar arguments and times that users pass."""

import math
import numbers
import operator
from typing import Any

import numpy as np

from .._runtime.threads import MOST_THREADS, default_threads
from .arrays import real_array
from .units import in_seconds

# Products of three such parameters, squared, stay inside float64.
_LARGEST, _SMALLEST = 1e50, 1e-50


def integer(value: Any, name: str, low: int = 0, high: int = 2**62) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__") or np.ndim(value):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    number = operator.index(value)
    if not low <= number <= high:
        bound = f"at least {low}" if number < low else f"at most {high}"
        raise ValueError(f"{name} must be {bound}, got {number}")
    return number


def real(value: Any, name: str) -> float:
    if type(value) is float and abs(value) <= _LARGEST:  # the usual case, spared the slow abstract class
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, got {value!r}")
    if not isinstance(value, int) and not math.isfinite(value):
        raise ValueError(f"{name} must be finite, got {value}")
    if abs(value if isinstance(value, int) else float(value)) > _LARGEST:
        raise ValueError(f"{name} must be at most {_LARGEST:g} in size, got {value}; choose other units")
    return float(value)


def non_negative(value: Any, name: str) -> float:
    number = real(value, name)
    if number < 0:
        raise ValueError(f"{name} must not be negative, got {number}")
    return number


def positive(value: Any, name: str) -> float:
    number = real(value, name)
    if number <= 0:
        raise ValueError(f"{name} must be positive, got {number}")
    if number < _SMALLEST:
        raise ValueError(f"{name} must be at least {_SMALLEST:g}, got {number}; choose other units")
    return number


def thread_count(threads: Any) -> int:
    """How many threads a call may use, given its `threads` argument."""
    if threads is None:
        return default_threads()
    return min(integer(threads, "threads", 1), MOST_THREADS)


def seed(value: Any, name: str = "seed") -> int:
    return integer(value, name, 0, 2**64 - 1)


def seed_word(value: Any) -> int:
    """A seed as the signed word that the kernels take."""
    number = seed(value)
    return number - 2**64 if number >= 2**63 else number


def instance(value: Any, kind: type, name: str, example: str) -> None:
    if not isinstance(value, kind):
        article = "an" if kind.__name__[0] in "AEIOU" else "a"
        raise TypeError(f"{name} must be {article} {kind.__name__}, such as {example}, got {value!r}")


def times(t: Any, name: str = "t") -> tuple[np.ndarray, tuple[int, ...]]:
    """The times as a 1-D float64 array, and the leading axis that they add to a result, if any.

    Times with units come back in seconds.
    """
    if type(t) is float:
        t = np.asarray(t)
    elif type(t) is not np.ndarray or t.dtype.kind not in "fiu":
        t = in_seconds(t, name)
    array = real_array(t, name)
    if array.ndim > 1:
        raise ValueError(f"{name} must be a number or a 1-D array of times, got shape {array.shape}")
    flat = array.astype(np.float64).reshape(-1)
    if not np.isfinite(flat).all():
        index = int(np.argmin(np.isfinite(flat)))
        raise ValueError(f"{name} must be finite, got {flat[index]}" + f" at index {index}" * array.ndim)
    return flat, array.shape
