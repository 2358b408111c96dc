"""What all schemes do with their table of one matrix per mode."""

from __future__ import annotations

import abc
import functools
import math
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, overload

import numpy as np
from numpy.typing import ArrayLike

from .. import _labels
from .._covariance.assumptions import Assumptions
from .._engine import fourier
from .._engine.filter import Filter, Shortcut
from .._engine.table import Table
from .._inputs import checks
from .._inputs.arrays import Batch, check_shape, output, real_array
from .._runtime.cache import recall
from .._runtime.immutable import Immutable, set_fields
from .._runtime.memory import require_memory
from ..grid import Grid, refinement
from ..models.base import Model, check_model
from ._band_limited import BandLimitedTruth, FineModes
from ._errors import continuum_variance, noise_variance

if TYPE_CHECKING:
    from .._labels.kinds import Labelled, Plain

_PIECE_CELLS = 2**21  # times × cells whose expected errors are worked out together


class Transfer(Protocol):
    """Takes a batch of data to its forecasts."""

    def apply(self, batch: Batch, result: np.ndarray, threads: int) -> None: ...

    def shortcut(self, batch: Batch, shape: tuple[int, ...]) -> Shortcut | None: ...


class _LastCall(NamedTuple):
    """A small call that can be repeated on other data with few checks, as in a user's time loop."""

    t: float
    onto: Grid
    threads: int | None
    repeat: Shortcut


@dataclass(frozen=True)
class Scheme(Immutable, abc.ABC):
    """A linear forecast of the values on a grid. `IFD`, `Spectral` and `FiniteDifference` are schemes.

    Parameters
    ----------
    model : Model
        The dynamics and the prior.
    grid : Grid
        The data's cells and boundaries.
    response : {"average", "point", "cut"}
        What the values are: cell averages, samples at the cells' left edges, or such samples of the
        field cut sharply above the Nyquist mode. Walls need averages.

    Examples
    --------
    >>> isinstance(ifd.Spectral(ifd.KleinGordon(), ifd.Grid(64)), ifd.Scheme)
    True
    """

    model: Model
    grid: Grid
    _: KW_ONLY
    response: str = "average"
    _last_call = None  # type: _LastCall | None

    def __post_init__(self) -> None:
        check_model(self.model)
        checks.instance(self.grid, Grid, "grid", "Grid(64)")
        if not isinstance(self.response, str) or self.response not in fourier.RESPONSES:
            raise ValueError(f"response must be one of {fourier.RESPONSES}, got {self.response!r}")
        if self.response != "average" and {"wall", "fixed"} & set(self.grid.boundaries):
            raise ValueError(
                f"response={self.response!r} samples the cells' left edges, which a mirror would make right "
                f"edges; on {self.grid} use response='average'"
            )
        self.model.check_on(self.grid)

    @functools.cached_property
    def _assumed(self) -> Assumptions:
        return Assumptions(self.model, self.grid, self.response)

    @property
    def _layout(self) -> _labels.StateLayout:
        return _labels.StateLayout(self.model.components, self.grid, self.response)

    @abc.abstractmethod
    def _table(self, times: np.ndarray, threads: int | None) -> np.ndarray:
        """The operator as [time, mode of the periodic box, C, C]."""

    @abc.abstractmethod
    def _dispersion(self, times: np.ndarray) -> np.ndarray: ...

    @property
    def truncation_error(self) -> float:
        """An estimate, from above, of the operator's relative error from cutting the alias sums."""
        return 0.0

    def _checked_times(self, t: ArrayLike, cells: int) -> tuple[np.ndarray, tuple[int, ...]]:
        times, axis = checks.times(t)
        size = 48 * len(times) * cells * self._assumed.images.count * self._assumed.size**2
        require_memory(size, f"the table for {len(times)} times on {cells} cells", "ask for fewer per call")
        return times, axis

    def _require_table(self, what: str) -> None:
        if self._assumed.is_open:
            raise ValueError(
                f"{what} needs one matrix per mode, and open edges mix the modes; on {self.grid} use IFD's "
                "forecast, reconstruct or posterior"
            )

    def operator(self, t: ArrayLike, *, threads: int | None = None) -> np.ndarray:
        """The matrices that take the `rfftn` modes of the data to time t.

        Along a walled or fixed axis, the modes are those of the data followed by their mirror image.

        Parameters
        ----------
        t : float or array_like, shape (times,)
            Counted from the data.
        threads : int, optional
            By default all cores that the process may use.

        Returns
        -------
        ndarray, shape ([times,] *modes, C, C)

        Examples
        --------
        >>> ifd.IFD(ifd.KleinGordon(), ifd.Grid(64)).operator(1.0).shape
        (33, 2, 2)
        """
        self._require_table("operator")
        times, axis = self._checked_times(t, self.grid.size)
        table = self._table(times, checks.thread_count(threads))
        return table.reshape(axis + fourier.table_shape(self._assumed.box.shape) + table.shape[-2:])

    def dispersion(self, t: ArrayLike = 0.0) -> np.ndarray:
        """−∂t²d / d for each mode of Klein-Gordon data released from rest: its squared frequency.

        Parameters
        ----------
        t : float or array_like, shape (times,)
            Counted from the release.

        Returns
        -------
        ndarray, shape ([times,] *modes)

        Examples
        --------
        >>> ifd.Spectral(ifd.KleinGordon(), ifd.Grid(4)).dispersion()
        array([1., 2., 5.])
        """
        self._require_table("dispersion")
        times, axis = self._checked_times(t, self.grid.size)
        return self._dispersion(times).reshape(axis + fourier.table_shape(self._assumed.box.shape))

    @overload
    def forecast(
        self, data: Plain, t: ArrayLike, *, out: np.ndarray | None = None, threads: int | None = None
    ) -> np.ndarray: ...
    @overload
    def forecast(
        self, data: Labelled, t: ArrayLike, *, out: np.ndarray | None = None, threads: int | None = None
    ) -> Labelled: ...
    def forecast(
        self, data: Any, t: ArrayLike, *, out: np.ndarray | None = None, threads: int | None = None
    ) -> Any:
        """The data at time t.

        Always forecast from the original data: feeding a forecast back in loses information.

        Parameters
        ----------
        data : array_like, shape (..., C, *grid.shape), or a DataArray, Dataset or Dask array
            The values at time 0. Leading axes are a batch.
        t : float or array_like, shape (times,)
            Counted from the data.
        out : ndarray, optional
            A C-contiguous array for the result. It may be `data`.
        threads : int, optional
            By default all cores that the process may use.

        Returns
        -------
        The same kind as `data`, shape ([times,] ..., C, *grid.shape)

        Examples
        --------
        >>> scheme = ifd.IFD(ifd.KleinGordon(), ifd.Grid(4))
        >>> scheme.forecast([[1.0] * 4, [0.0] * 4], np.pi)[0].round(12)
        array([-1., -1., -1., -1.])
        """
        return self._transfer(data, t, self.grid, out, threads)

    def _onto_table(self, times: np.ndarray, ratios: tuple[int, ...], threads: int) -> Table:
        """The filter onto a grid that is finer by `ratios`."""
        return Table.of(self._table(times, threads), self._assumed.box.shape)

    def _prepare(self, times: np.ndarray, onto: Grid, batch: Batch, threads: int) -> Transfer:
        """The filter for these times. `batch` is the first that it will get."""
        assumed, ratios = self._assumed, refinement(self.grid, onto)
        table = self._onto_table(times, ratios, threads)
        return Filter(table, assumed.images, means=assumed.means_for(times))

    def _transfer(self, data: Any, t: Any, onto: Grid, out: np.ndarray | None, threads: int | None) -> Any:
        """`forecast` onto any grid: a repeat of the last call, labelled data, or a plain array."""
        last = self._last_call
        if last and type(t) is type(last.t) and t == last.t and onto is last.onto and threads is last.threads:
            result = last.repeat(data, out)
            if result is not None:
                return result
        if _labels.is_labelled(data):
            return _labels.transfer(self._transfer_array, self._layout, data, t, onto, out, threads)
        return self._transfer_array(data, t, onto, out, threads)

    def _transfer_array(
        self, data: Any, t: Any, onto: Grid, out: np.ndarray | None, threads: int | None, *part: object
    ) -> np.ndarray:
        components, array = len(self.model.components), real_array(data, "data")
        check_shape(array.shape, (components, *self.grid.shape), "data")
        batch = Batch(array, onto.ndim + 1, "data")
        times, axis = self._checked_times(t, onto.size)
        result = output(out, (*axis, *batch.leading, components, *onto.shape), batch.dtype, batch)
        workers = checks.thread_count(threads)

        transfer = recall(
            self, (times.tobytes(), onto.shape), lambda: self._prepare(times, onto, batch, workers)
        )
        transfer.apply(batch, result, workers)
        if isinstance(t, float | int) and (repeat := transfer.shortcut(batch, result.shape)):
            set_fields(self, _last_call=_LastCall(t, onto, threads, repeat))
        return result

    def expected_error(
        self, t: ArrayLike, *, truth: Grid | None = None, threads: int | None = None
    ) -> np.ndarray:
        """The forecast's root-mean-square error under the prior.

        Parameters
        ----------
        t : float or array_like, shape (times,)
            Counted from the data.
        truth : Grid, optional
            Take as the truth a field that `model.sample` draws on this grid, and not the continuum.
        threads : int, optional
            By default all cores that the process may use.

        Returns
        -------
        ndarray, shape ([times,] C)

        Examples
        --------
        >>> ifd.IFD(ifd.KleinGordon(), ifd.Grid(64)).expected_error(10.0).round(4)
        array([0.0625, 1.6784])
        """
        self._require_table("expected_error")
        times, axis = self._checked_times(t, self.grid.size)
        assumed, threads = self._assumed, checks.thread_count(threads)
        ratios = (1,) if truth is None else refinement(self.grid, truth, "truth")
        variance = np.empty((len(times), assumed.size))
        step = max(1, _PIECE_CELLS // (assumed.box.size * math.prod(ratios)))
        for start in range(0, len(times), step):
            some = times[start : start + step]
            table = self._table(some, threads)
            if truth is None:
                part = continuum_variance(assumed, some, table, threads)
            else:
                part = BandLimitedTruth(FineModes(assumed, ratios), some, threads).variance(table)
            variance[start : start + step] = part + noise_variance(assumed, table)
        return np.sqrt(variance).reshape(axis + variance.shape[1:])
