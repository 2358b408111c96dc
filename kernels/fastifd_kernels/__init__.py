"""The compiled kernels of fastifd. These four are public, and callable from `numba.njit` code."""

from ._embedding.njit_api import apply_table, apply_wiener, kg_operator, kg_wiener_table

__all__ = ["apply_table", "apply_wiener", "kg_operator", "kg_wiener_table"]
