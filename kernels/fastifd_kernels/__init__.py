"""The compiled kernels of fastifd. These are public, and callable from `numba.njit` code."""

from ._embedding.faces import CONCAVE, CONVEX, LINEAR, MIXED
from ._embedding.njit_api import apply_table, apply_wiener, face_values, kg_operator, kg_wiener_table

__all__ = [
    "CONCAVE",
    "CONVEX",
    "LINEAR",
    "MIXED",
    "apply_table",
    "apply_wiener",
    "face_values",
    "kg_operator",
    "kg_wiener_table",
]
