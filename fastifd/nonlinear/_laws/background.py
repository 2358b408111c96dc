"""A law's background fields, for each member and time."""

import contextlib
from typing import Any

import numpy as np

from ..._inputs.arrays import Batch, real_array
from ..._labels import warn_of_map_labels
from ...grid import Grid
from .base import Law, call
from .parameters import is_vetted
from .tables import Table
from .variations import replaced
from .varying import Given, Varying, given_in, moves, table_of, tabulated, values_at

_NAME = "the background"


def _plain(law: Law, fields: Any) -> list[Table]:
    if is_vetted(type(law)):  # which has checked its maps, and never changes them
        return [Table.steady(field[None]) for field in fields]
    warn_of_map_labels(fields, _NAME)
    # A user may change an array later, and a problem that was made before must then differ from a new one.
    array = real_array(fields, _NAME).astype(np.float64)
    Batch(array, array.ndim, _NAME).require_finite()
    return [Table.steady(field[None]) for field in np.atleast_1d(array)]


def _knot_by_knot(law: Law, grid: Grid, given: list[Given]) -> list[Table]:
    """Run the law's method with plain values for these, once for each member and time."""

    def fields(member: np.ndarray, time: np.ndarray) -> np.ndarray:
        def replace(one: Varying) -> Any:
            return values_at(one, member, time)[0] if set(given_in(one)) <= set(given) else one

        return real_array(call(replaced(law, replace), "background", grid), _NAME)

    whole = tabulated(
        lambda members, times: np.array(list(map(fields, members[:, None], times[:, None]))), given, _NAME
    )
    return [whole._replace(values=field) for field in whole.values.swapaxes(0, 1)]


def _tables(law: Law, grid: Grid) -> list[Table]:
    given = given_in(law)
    # What a Series or an Each cannot do, its plain values can. If those fail too, the fault is the law's.
    with contextlib.suppress(*[TypeError, AttributeError, ValueError] * bool(given)):
        if (fields := call(law, "background", grid)) is None:
            return []
        return [table_of(field, _NAME) for field in fields] if given_in(fields) else _plain(law, fields)
    with contextlib.suppress(TypeError, AttributeError, ValueError):
        return _knot_by_knot(law, grid, [one for one in given if not moves(one)])
    return _knot_by_knot(law, grid, given)


def background_tables(law: Law, grid: Grid) -> list[Table]:
    tables = _tables(law, grid)
    for table in tables:
        if (shape := table.values.shape[1:]) != grid.shape:
            raise ValueError(f"{_NAME} must have shape (fields, *{grid.shape}), got {(len(tables), *shape)}")
    return tables
