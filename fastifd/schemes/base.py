"""What all schemes do with their table of one matrix per mode."""

import abc
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _labels
from .._engine import fourier
from .._engine.filter import Filter
from .._inputs import checks
from .._inputs.arrays import Batch, check_shape, output, real_array
from .._runtime.immutable import Immutable
from .._runtime.memory import require_memory
from ..grid import Grid, refinement
from ..models.base import AliasSums, Model, check_model
from ._errors import BandLimitedTruth, continuum_variance, noise_variance


@dataclass(frozen=True)
class Scheme(Immutable, abc.ABC):
    """A linear forecast of the values on `grid`.

    `response` says what those values are: cell averages ("average"), samples at the cells' left edges
    ("point"), or such samples of the field cut sharply above the Nyquist mode ("cut").
    """

    model: Model
    grid: Grid
    _: KW_ONLY
    response: str = "average"

    def __post_init__(self) -> None:
        check_model(self.model)
        checks.instance(self.grid, Grid, "grid", "Grid(64)")
        if not isinstance(self.response, str) or self.response not in fourier.RESPONSES:
            raise ValueError(f"response must be one of {fourier.RESPONSES}, got {self.response!r}")
        self.model._check_grid(self.grid)

    @abc.abstractmethod
    def _table(self, times: np.ndarray, threads: int | None) -> np.ndarray:
        """The operator as [time, mode, C, C]."""

    @abc.abstractmethod
    def _dispersion(self, times: np.ndarray) -> np.ndarray: ...

    @property
    def truncation_error(self) -> float:
        """An estimate, from above, of the operator's relative error from cutting the alias sums."""
        return 0.0

    @property
    def _sums(self) -> AliasSums:
        return self._keep("_kept_sums", lambda: self.model._alias_sums(self.grid, self.response, None))

    @property
    def _noise(self) -> np.ndarray | None:
        """The covariance of the data's noise per mode, if it has any."""
        return None

    def _checked_times(self, t: ArrayLike, cells: int) -> tuple[np.ndarray, tuple[int, ...]]:
        times, axis = checks.times(t)
        size = 48 * len(times) * cells * len(self.model.components) ** 2
        require_memory(size, f"the table for {len(times)} times on {cells} cells", "ask for fewer per call")
        return times, axis

    def operator(self, t: ArrayLike, *, threads: int | None = None) -> np.ndarray:
        """The matrices that take the `rfftn` modes of the data to time t: (*modes, C, C)."""
        times, axis = self._checked_times(t, self.grid.size)
        table = self._table(times, checks.thread_count(threads))
        return table.reshape(axis + fourier.table_shape(self.grid.shape) + table.shape[-2:])

    def dispersion(self, t: ArrayLike = 0.0) -> np.ndarray:
        """−∂t²d / d for each mode of data released from rest: its squared frequency, as (*modes,)."""
        times, axis = self._checked_times(t, self.grid.size)
        return self._dispersion(times).reshape(axis + fourier.table_shape(self.grid.shape))

    def forecast(
        self, data: ArrayLike, t: ArrayLike, *, out: np.ndarray | None = None, threads: int | None = None
    ) -> Any:
        """The data (..., C, *grid.shape) at time t. An array of times adds a leading axis.

        Always forecast from the original data: feeding a forecast back in loses information.
        """
        return self._transfer(data, t, self.grid, out, threads)

    def _filter(self, times: np.ndarray, onto: Grid, threads: int | None) -> Filter:
        return Filter(self._table(times, threads)[:, None], self.grid.shape)

    def _transfer(self, data: Any, t: Any, onto: Grid, out: np.ndarray | None, threads: int | None) -> Any:
        last = self.__dict__.get("_last_call")
        is_repeat = last and type(t) is last[0] and t == last[1] and onto is last[2] and threads is last[3]
        if last and is_repeat and (result := last[4](data, out)) is not None:
            return result
        if _labels.is_labelled(data):
            layout = _labels.Layout(self.model.components, self.grid, self.response)
            return _labels.transfer(self._transfer, layout, data, t, onto, out, threads)
        components, array = len(self.model.components), real_array(data, "data")
        check_shape(array.shape, (components, *self.grid.shape), "data")
        batch = Batch(array, onto.ndim + 1, "data")
        times, axis = self._checked_times(t, onto.size)
        result = output(out, (*axis, *batch.leading, components, *onto.shape), batch.dtype, batch)
        workers = checks.thread_count(threads)
        table = self._recall((times.tobytes(), onto.shape), lambda: self._filter(times, onto, workers))
        table.apply(batch, result, workers)
        if isinstance(t, float | int) and (repeat := table.shortcut(batch, result.shape)):
            self._set(_last_call=(type(t), t, onto, threads, repeat))
        return result

    def expected_error(
        self, t: ArrayLike, *, truth: Grid | None = None, threads: int | None = None
    ) -> np.ndarray:
        """The forecast's root-mean-square error per component under the prior, as (C,).

        The truth is the continuum, or with `truth`, a field that `model.sample` draws on that grid.
        """
        times, axis = self._checked_times(t, self.grid.size)
        cells = self.grid.size * int(np.prod(() if truth is None else refinement(self.grid, truth, "truth")))
        threads = checks.thread_count(threads)
        variance, step = np.empty((len(times), len(self.model.components))), max(1, 2**21 // cells)
        for start in range(0, len(times), step):
            some = times[start : start + step]
            table = self._table(some, threads)
            if truth is None:
                part = continuum_variance(
                    self.model, self.grid, self.response, self._sums, some, table, threads
                )
            else:
                part = BandLimitedTruth(self.model, self.grid, truth, self.response, some, threads).variance(
                    table
                )
            variance[start : start + step] = part + noise_variance(self.grid, table, self._noise)
        return np.sqrt(variance).reshape(axis + variance.shape[1:])
