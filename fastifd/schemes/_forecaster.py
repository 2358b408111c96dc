"""Apply a scheme's tables to data of any kind, and keep the filters for the next call."""

from typing import Any, NamedTuple

import numpy as np

from .. import _labels
from .._inputs import checks
from .._inputs.arrays import Batch, check_shape, output, real_array
from .._linear.engine.filter import Filter, Shortcut
from .._runtime.cache import recall
from ..grid import Grid, refinement
from ._judged import JudgedFilter
from ._open import OpenFilter
from ._tables import Tables, WienerTables, checked_times


class _LastCall(NamedTuple):
    """A small call that can be repeated on other data with few checks, as in a user's time loop."""

    t: float
    onto: Grid
    threads: int | None
    repeat: Shortcut


class Forecaster:
    def __init__(self, tables: Tables) -> None:
        self.tables, self._assumed = tables, tables.assumed
        self._last_call: _LastCall | None = None

    def apply(self, data: Any, t: Any, onto: Grid, out: np.ndarray | None, threads: int | None) -> Any:
        """The forecast on `onto`: a repeat of the last call, of labelled data, or of a plain array."""
        last = self._last_call
        if last and type(t) is type(last.t) and t == last.t and onto is last.onto and threads is last.threads:
            result = last.repeat(data, out)
            if result is not None:
                return result
        if _labels.is_labelled(data):
            return _labels.transfer(self._apply_to_array, self._assumed.layout, data, t, onto, out, threads)
        return self._apply_to_array(data, t, onto, out, threads)

    def _apply_to_array(
        self, data: Any, t: Any, onto: Grid, out: np.ndarray | None, threads: int | None, *part: object
    ) -> np.ndarray:
        assumed, array = self._assumed, real_array(data, "data")
        check_shape(array.shape, (assumed.size, *assumed.grid.shape), "data")
        batch = Batch(array, onto.ndim + 1, "data")
        times, axis = checked_times(assumed, t, onto.size)
        result = output(out, (*axis, *batch.leading, assumed.size, *onto.shape), batch.dtype, batch)
        workers = checks.thread_count(threads)

        prepared = recall(self, (times.tobytes(), onto.shape), lambda: self._filter(times, onto, workers))
        prepared.apply(batch, result, workers)
        if isinstance(t, float | int) and (repeat := prepared.shortcut(batch, result.shape)):
            self._last_call = _LastCall(t, onto, threads, repeat)
        return result

    def _filter(self, times: np.ndarray, onto: Grid, threads: int) -> Filter | JudgedFilter | OpenFilter:
        assumed = self._assumed
        if assumed.is_open:
            return OpenFilter(assumed, times, onto)
        ratios = refinement(assumed.grid, onto)
        plain = Filter(
            self.tables.onto(times, ratios, threads), assumed.images, means=assumed.means_for(times)
        )
        if not isinstance(self.tables, WienerTables):  # only IFD leans on the prior
            return plain
        return JudgedFilter(plain, assumed, self.tables.precision(times, ratios, threads))
