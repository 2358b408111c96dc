"""Adapters for xarray, CF and Dask. They know grids and arrays, never a scheme or a result.

xarray objects and files are both read into `Contents`. `read_field` finds a `Field` in those, and a
`Wrapping` gives its results their labels. `unwrap` does the first two for an xarray object, and returns
frames: fields that hold their plain values, and wrap results as xarray objects again.
"""

from .array_types import is_labelled, is_lazy, is_xarray
from .coordinates.axis import Axis
from .dimensions.structure import Wanted
from .objects.flow_warnings import warn_of_map_labels
from .objects.forecasts import Part, transfer
from .objects.frames import Frame, join, only
from .objects.unwrapping import unwrap

__all__ = [
    "Axis",
    "Frame",
    "Part",
    "Wanted",
    "is_labelled",
    "is_lazy",
    "is_xarray",
    "join",
    "only",
    "transfer",
    "unwrap",
    "warn_of_map_labels",
]
