"""What a file holds, in terms that all formats share and that need no xarray."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._labels.variables import Variable

FORMAT_VERSION = 1
VERSION_KEY = "fastifd_field_format"
GRID_KEY = "fastifd_grid_dimensions"  # their names, which need not be x, y and z
BARE_NAME = "data"  # of an array that has none
OTHER_MODEL = "choose another --model, or use `fastifd downscale`, which needs none"


@dataclass
class Contents:
    """`variables` stay on disk until they are sliced. `extras` are bounds, grid mappings and scalars.

    `carried` are those of the variables that are not estimated, but go along into a result.
    """

    variables: dict[str, Variable]
    coords: dict[str, Variable] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)
    extras: dict[str, Variable] = field(default_factory=dict)
    encoding: dict[str, Any] = field(default_factory=dict)  # of the whole, in xarray's terms
    carried: list[str] = field(default_factory=list)

    @property
    def every(self) -> dict[str, Variable]:
        return self.coords | self.extras | self.variables


class Blank(NamedTuple):
    """The values of a variable that is yet to be written, one chunk at a time."""

    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...]


class Request(NamedTuple):
    """What a reader is to look for. With no `components`, it is scalar fields of any name."""

    components: tuple[str, ...] = ()
    variable: str | None = None
    ndim: int | None = None
    dims: tuple[str, ...] | None = None  # the grid's, by name
    lengths: tuple[float, ...] | None = None  # one, or one per axis
    positions: str | None = None  # "centres" or "edges", to overrule how coordinates are read
    finer: tuple[int, ...] | None = None  # the result's cells, which may settle the order of the axes
    gaps: bool = False  # whether a table may have missing values; if not, it names their line at once


def as_text(values: Any) -> np.ndarray:
    """Labels with any kind of string as NumPy's strings of fixed width."""
    array = np.asarray(values)
    return np.array(array.tolist()).astype(str) if array.dtype.kind in "OST" else array


def check_version(version: Any) -> None:
    if str(version) != str(FORMAT_VERSION):
        raise ValueError(f"it has format {version}, and this release reads {FORMAT_VERSION}; upgrade fastifd")
