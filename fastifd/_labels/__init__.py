"""Adapters for xarray, CF and Dask. They know grids and arrays, never a scheme or a result."""

from .data_arrays import transfer
from .layout import Layout, is_labelled

__all__ = ["Layout", "is_labelled", "transfer"]
