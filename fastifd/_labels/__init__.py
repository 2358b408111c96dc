"""Adapters for xarray, CF and Dask. They know grids and arrays, never a scheme or a result.

`structure.read_structure` is the one reader of labels, for xarray objects and for files alike. The
`unwrap` functions turn an xarray object into frames, each of which holds plain values and wraps results.
"""

from .cells import Axis
from .frames import Frame, join
from .layout import StateLayout, is_labelled, is_lazy, is_xarray
from .lazy import Part
from .transferring import transfer
from .unwrapping import unwrap, unwrap_history, unwrap_scalars

__all__ = [
    "Axis",
    "Frame",
    "Part",
    "StateLayout",
    "is_labelled",
    "is_lazy",
    "is_xarray",
    "join",
    "transfer",
    "unwrap",
    "unwrap_history",
    "unwrap_scalars",
]
