"""Stored numbers as values: NaN for whatever netCDF4 would mask, and the rest unpacked."""

import base64
import struct
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._inputs.markers import warn_of_markers
from ..array_types import is_xarray
from ..variables import Variable
from .meanings import has_special_values

_FLOAT_FILL = 9.969209968386869e36
# What the NetCDF library leaves in cells that were never written. Bytes have no value to spare.
_DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": _FLOAT_FILL,
    "f8": _FLOAT_FILL,
}
_PACKING = ("scale_factor", "add_offset")
_FILLS = ("_FillValue", "missing_value")
_RANGES = ("valid_range", "valid_min", "valid_max")


def _number(value: Any) -> Any:
    """Zarr's attributes are JSON, so NaN is text, and xarray writes a fill value in base 64."""
    if not isinstance(value, str | bytes):
        return value
    try:
        return float(value)
    except ValueError:
        try:
            return struct.unpack("<d", base64.b64decode(value, validate=True))[0]
        except (ValueError, struct.error):
            return np.nan


def _in_type(attribute: Any, stored: np.dtype) -> list[Any]:
    """An attribute's numbers in the stored type. Like netCDF4, ignore it if they have no place there."""
    numbers = [_number(value) for value in np.ravel(attribute).tolist() if value is not None]
    if stored.kind == "f":
        with np.errstate(over="ignore"):
            return list(np.array(numbers, stored))
    limits = np.iinfo(stored)
    fits = all(limits.min <= number <= limits.max and number == int(number) for number in numbers)
    return list(np.array(numbers, stored)) if fits else []


@dataclass(frozen=True)
class Coding:
    """How a variable is stored. Calling it turns a block of what was read into values of `dtype`."""

    dtype: np.dtype
    stored: np.dtype
    fills: tuple[Any, ...] = ()
    low: Any = None
    high: Any = None
    scale: Any = 1
    offset: Any = 0
    is_unpacked: bool = False  # by xarray, which leaves default fills and valid ranges alone

    @property
    def _is_packed(self) -> bool:
        return bool(self.scale != 1 or self.offset != 0)

    @property
    def does_nothing(self) -> bool:
        has_marks = bool(self.fills) or self.low is not None or self.high is not None
        return self.is_unpacked and not has_marks

    def _as_read(self, number: Any, dtype: np.dtype) -> Any:
        """A stored number as it shows in a block of `dtype`: the same arithmetic gives the same bits."""
        value = np.array(number).astype(dtype)
        if self.is_unpacked and self._is_packed:
            with np.errstate(over="ignore"):
                value *= self.scale
                value += self.offset
        return value

    def missing(self, block: np.ndarray) -> np.ndarray:
        gaps = np.zeros(block.shape, bool)
        for fill in self.fills:
            gaps |= block == self._as_read(fill, block.dtype)
        is_reversed = self.is_unpacked and self.scale < 0
        low, high = (self.high, self.low) if is_reversed else (self.low, self.high)
        if low is not None:
            gaps |= block < self._as_read(low, block.dtype)
        if high is not None:
            gaps |= block > self._as_read(high, block.dtype)
        return gaps

    def __call__(self, block: np.ndarray) -> np.ndarray:
        block = np.asarray(block)
        if block.dtype.kind == "i" and self.stored.kind == "u" and not self.is_unpacked:
            block = block.astype(self.stored)
        gaps = self.missing(block)
        must_unpack = self._is_packed and not self.is_unpacked
        if not must_unpack and not gaps.any():
            return block.astype(self.dtype, copy=False)
        values = block.astype(self.dtype)
        values[gaps] = np.nan
        if must_unpack:
            values *= self.scale
            values += self.offset
        return values


def _value_type(dtype: np.dtype, attrs: Mapping[Any, Any]) -> np.dtype:
    """float32 where that is all the precision there is, as xarray has it."""
    packing = [np.asarray(attrs[key]).dtype for key in _PACKING if key in attrs]
    is_short = dtype.kind != "f" and dtype.itemsize <= 2 and bool(packing or attrs.keys() & set(_FILLS))
    is_single = (is_short or dtype.char == "f") and all(kind.char == "f" for kind in packing)
    return np.dtype(np.float32 if is_single else np.float64)


def zarr_fills(encoding: Mapping[Any, Any], store: str) -> list[Any]:
    """What Zarr 3 gives for chunks that were never written, unless it is 0, its default, or NaN."""
    fill = encoding.get("fill_value") if store == "zarr3" else None
    return [fill] if fill and not np.isnan(fill) else []


def find_coding(dtype: np.dtype, attrs: Mapping[Any, Any], encoding: Mapping[Any, Any], store: str) -> Coding:
    """The coding of an array of `dtype`. What xarray has applied already is in `encoding`.

    `store` is "netcdf", "zarr2", "zarr3", or "" where the type's default fill value does not apply.
    """
    if dtype.kind not in "fiu":
        return Coding(dtype, dtype, is_unpacked=True)
    every = {**encoding, **attrs}
    signed = np.dtype(encoding.get("dtype", dtype)).newbyteorder("=")
    signed = signed if signed.kind in "fiu" else dtype
    is_unsigned = signed.kind == "i" and str(every.get("_Unsigned")).lower() == "true"
    stored = np.dtype(f"u{signed.itemsize}") if is_unsigned else signed

    def numbers(key: str) -> list[Any]:
        found = _in_type(attrs.get(key), signed) or _in_type(attrs.get(key), stored)
        return [number.astype(stored) for number in found if not np.isnan(number)]

    # Zarr 2 has no way to say that there is no fill value but 0, its default.
    fills = [fill for fill in numbers("_FillValue") if fill != 0 or store != "zarr2"]
    fills += numbers("missing_value")
    if has_special_values(Variable((), np.empty(0, dtype), dict(attrs), dict(encoding))):
        fills += [flag for flag in numbers("flag_values") if flag]  # zero is an amount
    fills += [fill.astype(stored) for fill in _in_type(zarr_fills(encoding, store), signed)]
    default = _DEFAULT_FILLS.get(signed.str[1:])
    if default is not None and store and not is_unsigned:
        is_default = store == "netcdf" and every.get("_FillValue") is None
        fills += [signed.type(default)] * (is_default or signed.kind == "f")
    limits = numbers("valid_range")
    if len(limits) != 2:
        limits = [next(iter(numbers(key)), None) for key in ("valid_min", "valid_max")]
    return Coding(
        _value_type(dtype, attrs),
        stored,
        tuple(fills),
        limits[0],
        limits[1],
        scale=np.ravel(_number(every.get("scale_factor", 1)))[0],
        offset=np.ravel(_number(every.get("add_offset", 0)))[0],
        is_unpacked=not attrs.keys() & {*_PACKING, "_Unsigned"},
    )


def store_of(encoding: Mapping[Any, Any]) -> str:
    """The kind of file that xarray read a variable from, or ""."""
    if encoding.keys() & {"compressor", "compressors"}:
        return "zarr3" if encoding.get("serializer") is not None else "zarr2"
    return "netcdf" if "dtype" in encoding and "source" in encoding else ""


def valid_range(variable: Any) -> tuple[float, float]:
    """The lowest and highest value that a variable's attributes allow, unpacked. They may be infinite."""
    coding = find_coding(variable.dtype, variable.attrs, variable.encoding, "")
    limits = (-np.inf if coding.low is None else coding.low, np.inf if coding.high is None else coding.high)
    low, high = sorted(float(limit) * float(coding.scale) + float(coding.offset) for limit in limits)
    return low, high


def with_gaps(variable: Variable, name: Any) -> Any:
    """The values, unpacked and with NaN where they are missing. A file's reader has seen to that."""
    if not is_xarray(variable.values):
        return variable.values
    attrs, values = variable.attrs, variable.values.data
    is_lazy = hasattr(values, "map_blocks")
    coding = find_coding(values.dtype, attrs, variable.encoding, store_of(variable.encoding))
    has_range = coding.low is not None or coding.high is not None
    if has_range and "dtype" not in variable.encoding and not attrs.keys() & set(_PACKING):
        # Arithmetic keeps the attributes but drops the encoding, so the range may be for other units.
        if (
            not is_lazy
            and Coding(coding.dtype, coding.stored, (), coding.low, coding.high).missing(values).any()
        ):
            warnings.warn(
                f"{name} has values outside its valid range; they count as data, since it is no longer as "
                "it was read from a file; set them to NaN if they are missing, or drop the attribute",
                stacklevel=2,
            )
        coding = find_coding(values.dtype, {k: v for k, v in attrs.items() if k not in _RANGES}, {}, "")
    if is_lazy:
        meta = np.empty((0,) * values.ndim, coding.dtype)
        return values if coding.does_nothing else values.map_blocks(coding, meta=meta)
    values = values if coding.does_nothing else coding(values)
    warn_of_markers(np.asarray(values), str(name))
    return values
