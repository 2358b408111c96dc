"""Adapters for Matplotlib. They know grids and arrays, never a scheme or a result."""
