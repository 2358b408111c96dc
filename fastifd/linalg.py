"""Forecast, response and Wiener filter as SciPy operators with exact adjoints.

A vector is one flattened state, (C, *cells).ravel(). The columns of a matrix go through as one batch.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ._engine.coarsening import Transposed, spreading
from ._engine.filter import Filter
from ._inputs import checks
from .grid import Grid, refinement
from .schemes import IFD, Scheme

__all__ = ["forecast_operator", "response_operator", "wiener_operator"]


def _operator(table: Filter, scheme: Scheme, onto: Grid, threads: int) -> LinearOperator:
    def on_columns(
        apply: Callable[[np.ndarray, int], np.ndarray], rows: int
    ) -> Callable[[np.ndarray], np.ndarray]:
        def multiply(columns: np.ndarray) -> np.ndarray:
            if np.iscomplexobj(columns):
                return multiply(columns.real) + 1j * multiply(columns.imag)
            return apply(np.asarray(columns, float).T, threads).reshape(-1, rows).T

        return multiply

    size = len(scheme.model.components)
    shape = size * onto.size, size * scheme.grid.size
    forward, backward = on_columns(table, shape[0]), on_columns(Transposed(table), shape[1])
    return LinearOperator(shape, forward, rmatvec=backward, matmat=forward, rmatmat=backward, dtype=float)


def _scheme_operator(scheme: Scheme, onto: Grid, t: float, threads: int | None) -> LinearOperator:
    workers = checks.thread_count(threads)
    return _operator(scheme._filter(np.array([checks.real(t, "t")]), onto, workers), scheme, onto, workers)


def forecast_operator(scheme: Scheme, t: float, *, threads: int | None = None) -> LinearOperator:
    """x ↦ scheme.forecast(x, t)."""
    checks.instance(scheme, Scheme, "scheme", "IFD(model, grid)")
    return _scheme_operator(scheme, scheme.grid, t, threads)


def wiener_operator(scheme: IFD, fine: Grid, t: float = 0.0, *, threads: int | None = None) -> LinearOperator:
    """x ↦ scheme.reconstruct(x, fine, t)."""
    checks.instance(scheme, IFD, "scheme", "IFD(model, grid)")
    refinement(scheme.grid, fine)
    return _scheme_operator(scheme, fine, t, threads)


def response_operator(scheme: Scheme, fine: Grid, *, threads: int | None = None) -> LinearOperator:
    """A field on `fine` ↦ the scheme's data: by default, its block means."""
    checks.instance(scheme, Scheme, "scheme", "IFD(model, grid)")
    return _operator(
        spreading(scheme.grid, fine, scheme.response), scheme, fine, checks.thread_count(threads)
    ).H
