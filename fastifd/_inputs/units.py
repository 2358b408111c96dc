"""Values that carry units: times are converted to seconds, and nothing else is let through."""

import datetime
from typing import Any

import numpy as np

_SPELLINGS = {
    1e-9: "ns nanosecond nanoseconds",
    1e-6: "us µs μs microsecond microseconds",
    1e-3: "ms msec millisecond milliseconds",
    1.0: "s sec secs second seconds",
    60.0: "min mins minute minutes",
    3600.0: "h hr hrs hour hours",
    86400.0: "d day days",
    604800.0: "week weeks",
}
_SECONDS = {word: seconds for seconds, words in _SPELLINGS.items() for word in words.split()}
_NO_UNIT = ("", "1", "-", "none", "dimensionless")
_PLAIN = {float, int, bool, np.float64, np.float32, np.int64}


def _own_unit(value: Any) -> Any:
    """The unit of a quantity from pint, astropy, unyt or the like, or None."""
    if isinstance(value, np.ndarray) or hasattr(value, "to"):
        unit = getattr(value, "units", None)
        unit = getattr(value, "unit", None) if unit is None else unit
        return None if unit is None or str(unit) in _NO_UNIT else unit
    return None


def _is_xarray(value: Any) -> bool:
    return type(value).__module__.startswith("xarray") and hasattr(value, "dtype")


def find_unit(value: Any) -> Any:
    """The unit that `np.asarray` would strip from `value` or from one of its entries, or None."""
    if isinstance(value, list | tuple):
        if _PLAIN.issuperset(map(type, value)):
            return None
        return next((unit for unit in map(find_unit, value) if unit is not None), None)
    return _own_unit(value.data if _is_xarray(value) else value)


def refuse_units(value: Any, name: str) -> None:
    if (unit := find_unit(value)) is not None:
        raise TypeError(
            f"{name} has the unit '{unit}', which would be lost; convert it to the model's units, and "
            "pass the plain numbers"
        )


def _from_timedelta(array: np.ndarray, name: str) -> np.ndarray:
    if np.datetime_data(array.dtype)[0] in ("Y", "M", "generic"):
        raise ValueError(f"{name} is a {array.dtype}, which has no fixed length in seconds; use days")
    return array / np.timedelta64(1, "s")


def _from_quantity(quantity: Any, name: str) -> np.ndarray:
    try:
        converted = quantity.to("s")
        return np.asarray(converted.magnitude if hasattr(converted, "magnitude") else converted.value)
    except Exception:  # each library has its own kind
        raise ValueError(
            f"{name} must be a time, but its unit '{_own_unit(quantity)}' does not convert to seconds"
        ) from None


def _from_attribute(values: Any, units: str, name: str) -> np.ndarray:
    if " since " in units:
        raise ValueError(f"{name} holds dates ({units}), but must be a duration; subtract the data's date")
    if units.lower() not in _SECONDS:
        raise ValueError(
            f"{name} has the units {units!r}, which do not convert to seconds; use seconds, minutes, hours "
            "or days, or pass plain numbers"
        )
    return np.asarray(values, float) * _SECONDS[units.lower()]


def _from_list(entries: Any, name: str) -> Any:
    converted = [in_seconds(entry, name) for entry in entries]
    plain = [new for new, old in zip(converted, entries, strict=True) if new is old]
    if len(plain) == len(entries):
        return entries
    if any(np.any(entry) for entry in plain):  # zero is the same in all units
        raise ValueError(f"{name} mixes times with units and plain numbers; give all of them a unit")
    return converted


def in_seconds(t: Any, name: str) -> Any:
    """Times with units as plain numbers of seconds. Anything without units comes back as it is."""
    if isinstance(t, list | tuple):
        return t if _PLAIN.issuperset(map(type, t)) else _from_list(t, name)
    if isinstance(t, datetime.timedelta):
        return t / datetime.timedelta(seconds=1)
    kind = getattr(getattr(t, "dtype", None), "kind", None)
    if kind == "m":
        return _from_timedelta(np.asarray(t), name)
    if kind == "M" or isinstance(t, datetime.date):
        raise TypeError(f"{name} holds dates, but must be a duration; subtract the data's date")
    if kind == "O":
        entries = np.asarray(t).tolist()
        converted = in_seconds(entries, name)
        return t if converted is entries else converted
    if _own_unit(quantity := t.data if _is_xarray(t) else t) is not None:
        return _from_quantity(quantity, name)
    units = str(getattr(t, "attrs", {}).get("units", "")).strip()
    return t if units.lower() in _NO_UNIT else _from_attribute(t, units, name)
