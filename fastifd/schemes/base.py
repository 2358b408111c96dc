"""The methods that all linear schemes share."""

from __future__ import annotations

import abc
import math
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import ArrayLike

from .._inputs import checks
from .._linear.engine import fourier
from .._runtime.immutable import Immutable
from ..grid import Grid, refinement
from ..models.base import Model, check_model
from ._band_limited import BandLimitedTruth, FineModes
from ._errors import continuum_variance, noise_variance
from ._forecaster import Forecaster
from ._tables import Tables, checked_times

if TYPE_CHECKING:
    from .._labels.array_types import Labelled, Plain

_PIECE_CELLS = 2**21  # times × cells whose expected errors are worked out together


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

    @property
    @abc.abstractmethod
    def _forecaster(self) -> Forecaster: ...

    @property
    def truncation_error(self) -> float:
        """An estimate, from above, of the operator's relative error from cutting the alias sums."""
        return 0.0

    def _tables_for(self, what: str, t: ArrayLike) -> tuple[Tables, np.ndarray, tuple[int, ...]]:
        tables = self._forecaster.tables
        tables.assumed.require_table(what)
        return tables, *checked_times(tables.assumed, t, self.grid.size)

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
        tables, times, axis = self._tables_for("operator", t)
        table = tables.operator(times, checks.thread_count(threads))
        return table.reshape(axis + fourier.table_shape(tables.assumed.box.shape) + table.shape[-2:])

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
        tables, times, axis = self._tables_for("dispersion", t)
        return tables.dispersion(times).reshape(axis + fourier.table_shape(tables.assumed.box.shape))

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
        return self._forecaster.apply(data, t, self.grid, out, threads)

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
        tables, times, axis = self._tables_for("expected_error", t)
        assumed, threads = tables.assumed, checks.thread_count(threads)
        ratios = (1,) if truth is None else refinement(self.grid, truth, "truth")
        variance = np.empty((len(times), assumed.size))
        step = max(1, _PIECE_CELLS // (assumed.box.size * math.prod(ratios)))
        for start in range(0, len(times), step):
            some = times[start : start + step]
            table = tables.operator(some, threads)
            if truth is None:
                part = continuum_variance(assumed, some, table, threads)
            else:
                part = BandLimitedTruth(FineModes(assumed, ratios), some, threads).variance(table)
            variance[start : start + step] = part + noise_variance(assumed, table)
        return np.sqrt(variance).reshape(axis + variance.shape[1:])


def tables_of(scheme: Scheme) -> Tables:
    """For the rest of the library: the scheme's tables, and by their `assumed`, its prior and noise."""
    return scheme._forecaster.tables  # noqa: SLF001
