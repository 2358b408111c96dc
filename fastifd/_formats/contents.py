"""What a file holds, in terms that all formats share and that need no xarray."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

FORMAT_VERSION = 1
VERSION_KEY = "fastifd_field_format"
GRID_KEY = "fastifd_grid_dimensions"  # their names, which need not be x, y and z


@dataclass
class Variable:
    """`values` has a shape and a dtype, and gives an array when sliced. Bare arrays have no `dims`."""

    dims: tuple[str, ...]
    values: Any
    attrs: dict[str, Any] = field(default_factory=dict)


@dataclass
class Contents:
    variables: dict[str, Variable]
    coords: dict[str, Variable] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)


class Blank(NamedTuple):
    """The values of a variable that is yet to be written, one chunk at a time."""

    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...]


class Request(NamedTuple):
    """What a reader is to look for."""

    components: tuple[str, ...]
    variable: str | None = None
    ndim: int | None = None


def as_text(values: Any) -> np.ndarray:
    """Labels with any kind of string as NumPy's strings of fixed width."""
    array = np.asarray(values)
    return np.array(array.tolist()).astype(str) if array.dtype.kind in "OST" else array


def check_version(version: Any) -> None:
    if str(version) != str(FORMAT_VERSION):
        raise ValueError(f"it has format {version}, and this release reads {FORMAT_VERSION}; upgrade fastifd")
