"""Forecast, response and Wiener filter as SciPy operators with exact adjoints.

A vector is one flattened state, (C, *cells).ravel(). The columns of a matrix go through as one batch.
The operators are linear, so under a prior with a known mean they act on the deviations from it.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ._inputs import checks
from ._inputs.renamed import fine_means_onto
from ._linear.engine.coarsening import spreading, transposed
from ._linear.engine.filter import Filter
from .grid import Grid, refinement
from .schemes import IFD, Scheme
from .schemes.base import tables_of

__all__ = ["forecast_operator", "response_operator", "wiener_operator"]

_Map = Callable[[np.ndarray, int], np.ndarray]


def _operator(forward: _Map, backward: _Map, shape: tuple[int, int], threads: int) -> LinearOperator:
    def on_columns(apply: _Map, rows: int) -> Callable[[np.ndarray], np.ndarray]:
        def multiply(columns: np.ndarray) -> np.ndarray:
            if np.iscomplexobj(columns):
                return multiply(columns.real) + 1j * multiply(columns.imag)
            return apply(np.asarray(columns, float).T, threads).reshape(-1, rows).T

        return multiply

    times, transposed_times = on_columns(forward, shape[0]), on_columns(backward, shape[1])
    return LinearOperator(
        shape, times, rmatvec=transposed_times, matmat=times, rmatmat=transposed_times, dtype=float
    )


def _shape(scheme: Scheme, onto: Grid) -> tuple[int, int]:
    size = len(scheme.model.components)
    return size * onto.size, size * scheme.grid.size


def _scheme_operator(scheme: Scheme, onto: Grid, t: float, threads: int | None) -> LinearOperator:
    tables = tables_of(scheme)
    tables.assumed.require_table("a linear operator")
    workers, images = checks.thread_count(threads), tables.assumed.images
    ratios = refinement(scheme.grid, onto)
    table = tables.onto(np.array([checks.real(t, "t")]), ratios, workers)
    return _operator(Filter(table, images), transposed(table, images), _shape(scheme, onto), workers)


def forecast_operator(scheme: Scheme, t: float, *, threads: int | None = None) -> LinearOperator:
    """x ↦ scheme.forecast(x, t).

    Parameters
    ----------
    scheme : Scheme
        On a grid without open edges.
    t : float
        Counted from the data.
    threads : int, optional
        By default all cores that the process may use.

    Examples
    --------
    >>> ifd.linalg.forecast_operator(ifd.IFD(ifd.KleinGordon(), ifd.Grid(8)), 1.0).shape
    (16, 16)
    """
    checks.instance(scheme, Scheme, "scheme", "IFD(model, grid)")
    return _scheme_operator(scheme, scheme.grid, t, threads)


@fine_means_onto
def wiener_operator(scheme: IFD, onto: Grid, t: float = 0.0, *, threads: int | None = None) -> LinearOperator:
    """x ↦ scheme.reconstruct(x, onto, t).

    Parameters
    ----------
    scheme : IFD
        On a grid without open edges.
    onto : Grid
        For the result.
    t : float
        Counted from the data.
    threads : int, optional
        By default all cores that the process may use.

    Examples
    --------
    >>> ifd.linalg.wiener_operator(ifd.IFD(ifd.KleinGordon(), ifd.Grid(8)), ifd.Grid(32)).shape
    (64, 16)
    """
    checks.instance(scheme, IFD, "scheme", "IFD(model, grid)")
    return _scheme_operator(scheme, onto, t, threads)


def response_operator(scheme: Scheme, fine: Grid, *, threads: int | None = None) -> LinearOperator:
    """A field on `fine` ↦ the scheme's data: by default, its block means.

    Parameters
    ----------
    scheme : Scheme
        It gives the data's grid and the response.
    fine : Grid
        The field's grid.
    threads : int, optional
        By default all cores that the process may use.

    Examples
    --------
    >>> scheme = ifd.IFD(ifd.Static(), ifd.Grid(2))
    >>> (ifd.linalg.response_operator(scheme, ifd.Grid(4)) @ np.arange(4.0)).round(12)
    array([0.5, 2.5])
    """
    checks.instance(scheme, Scheme, "scheme", "IFD(model, grid)")
    if scheme.response == "cut":
        tables_of(scheme).assumed.require_table("a sharp cut")
    refinement(scheme.grid, fine)
    # The other responses stay inside a cell, so no edge matters.
    spread = spreading(scheme.grid, fine, scheme.response)
    return _operator(Filter(spread), transposed(spread), _shape(scheme, fine), checks.thread_count(threads)).H
