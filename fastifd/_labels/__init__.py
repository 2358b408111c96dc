"""Adapters for xarray, CF and Dask. They know grids and arrays, never a scheme or a result."""
