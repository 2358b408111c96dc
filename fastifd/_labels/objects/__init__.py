"""The way of xarray and Dask objects into the library, and out again."""
