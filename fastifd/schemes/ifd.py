"""The optimal scheme: the posterior mean of the later data, given the data at time 0."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import ArrayLike

from .. import _labels
from .._inputs import checks
from .._inputs.arrays import real_array
from .._inputs.renamed import fine_means_onto
from .._linear.covariance.assumptions import Assumptions
from .._linear.covariance.mean import checked_mean
from .._linear.covariance.noise import checked_noise
from .._linear.engine.windows import with_margins
from .._runtime.immutable import set_fields
from .._runtime.progress import Progress
from .._runtime.warning import warn
from ..grid import Grid, refinement
from ..models.base import images_of
from ..posterior import Posterior
from ..posterior._labelled import LabelledPosterior
from ._forecaster import Forecaster
from ._tables import WienerTables, checked_times
from .base import Scheme

if TYPE_CHECKING:
    from .._labels.array_types import Labelled, Plain

_LARGE_TRUNCATION = 0.01  # an error that nobody should get without having asked for it
_WIDEST_MARGIN = 2**16


@dataclass(frozen=True, kw_only=True, eq=False)
class IFD(Scheme):
    """Information field dynamics: operator = K_t (K_0 + N)⁻¹, with K_t = R T_t Φ R†.

    Parameters
    ----------
    model, grid, response
        As for `Scheme`.
    noise_variance : float or array_like
        The variance of a datum's error: a number, one per component, a (C, C) matrix, or on a periodic
        grid such a matrix per mode.
    tolerance : float, optional
        A bound on `truncation_error`. By default the alias sums stop at round-off or at a work budget.
    mean : float, sequence of float, or "unknown"
        The prior's mean at t = 0, for all components or for each. An unknown mean is uniform in space,
        has a flat prior, and is found from each member's data.
    margin : int, optional
        For a field without dynamics: end each open axis at a wall, at least so many missing cells beyond
        the data. That serves a prior of any length. By default open axes are padded until they are as good
        as endless, which a long prior never allows.

    Examples
    --------
    >>> grid = ifd.Grid(4, boundary="wall")
    >>> scheme = ifd.IFD(ifd.Static(), grid, noise_variance=1.0, mean=290.0)
    >>> scheme.forecast(np.full((1, 4), 290.0), 0.0)
    array([[290., 290., 290., 290.]])
    """

    noise_variance: Any = 0.0
    tolerance: float | None = None
    mean: Any = 0.0
    margin: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        set_fields(
            self,
            noise_variance=checked_noise(self.noise_variance, images_of(self.model, self.grid)),
            mean=checked_mean(self.mean, self.model, self.grid),
        )
        if self.tolerance is not None:
            set_fields(self, tolerance=checks.positive(self.tolerance, "tolerance"))
        if self.margin is not None:
            set_fields(self, margin=checks.integer(self.margin, "margin", 0, _WIDEST_MARGIN))
            if not self.model.is_static:
                raise ValueError(
                    "a margin ends at a wall, which would reflect what moves; it needs a Static model "
                    f"without forcing, got {self.model}"
                )
            self.model.check_on(with_margins(self.grid, self.margin))
        # This also refuses a prior or a tolerance now, and not at the first forecast.
        if self.truncation_error > _LARGE_TRUNCATION and self.tolerance is None:
            warn(
                f"IFD's alias sums are cut with truncation_error={self.truncation_error:.1g} on {self.grid}. "
                "Error bars allow for that, but forecasts fall short of the best; pass a smaller tolerance "
                "to sum further, or a larger one to accept it"
            )

    @functools.cached_property
    def _assumed(self) -> Assumptions:
        return Assumptions(
            self.model, self.grid, self.response, self.tolerance, self.noise_variance, self.mean, self.margin
        )

    @functools.cached_property
    def _forecaster(self) -> Forecaster:
        return Forecaster(WienerTables(self._assumed))

    def _identity(self) -> tuple[Any, ...]:
        noise = np.asarray(self.noise_variance)
        options = self.response, self.tolerance, self.mean, self.margin
        return self.model, self.grid, *options, noise.shape, noise.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, IFD) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    @property
    def truncation_error(self) -> float:
        """An estimate, from above, of the largest error of an operator entry from cutting the alias sums.

        In each mode, the input counts in its prior standard deviations at t = 0. The output counts in
        the largest that it has at t = 0 or at the later times that were probed.
        """
        return self._assumed.sums.truncation_error

    @overload
    def reconstruct(
        self,
        data: Plain,
        onto: Grid,
        t: ArrayLike = 0.0,
        *,
        out: np.ndarray | None = None,
        threads: int | None = None,
    ) -> np.ndarray: ...
    @overload
    def reconstruct(
        self,
        data: Labelled,
        onto: Grid,
        t: ArrayLike = 0.0,
        *,
        out: np.ndarray | None = None,
        threads: int | None = None,
    ) -> Labelled: ...
    @fine_means_onto
    def reconstruct(
        self,
        data: Any,
        onto: Grid,
        t: ArrayLike = 0.0,
        *,
        out: np.ndarray | None = None,
        threads: int | None = None,
    ) -> Any:
        """The Wiener filter: the expected field on a finer grid.

        It averages back to the forecast, and at t = 0 without noise, to the data.

        Parameters
        ----------
        data : array_like, shape (..., C, *grid.shape), or a DataArray, Dataset or Dask array
            The values at time 0. Leading axes are a batch.
        onto : Grid
            The same box and boundaries, with a multiple of the cells along each axis.
        t : float or array_like, shape (times,)
            Counted from the data.
        out : ndarray, optional
            A C-contiguous array for the result.
        threads : int, optional
            By default all cores that the process may use.

        Returns
        -------
        The same kind as `data`, shape ([times,] ..., C, *onto.shape)

        Examples
        --------
        >>> grid = ifd.Grid(2, boundary="wall")
        >>> ifd.IFD(ifd.Static(), grid).reconstruct([[0.0, 1.0]], grid.with_shape(4)).round(2)
        array([[-0.14,  0.14,  0.86,  1.14]])
        """
        refinement(self.grid, onto, "onto")
        return self._forecaster.apply(data, t, onto, out, threads)

    def wiener_filter(self, modes: ArrayLike, t: ArrayLike = 0.0) -> np.ndarray:
        """The blocks W_q of the Wiener filter, for any field modes q.

        The expected field is Σ_q W_q d_q exp(2πi q·x / length), with d = fftn(data) / cells taken at q
        modulo the cells. Along a walled or fixed axis, data and length include the mirror image.

        Parameters
        ----------
        modes : array_like of int
            In several dimensions, its last axis runs over the dimensions.
        t : float or array_like, shape (times,)
            Counted from the data.

        Returns
        -------
        ndarray, shape ([times,] *the modes' shape, C, C)

        Examples
        --------
        >>> ifd.IFD(ifd.KleinGordon(), ifd.Grid(8)).wiener_filter([1, 9, -7]).shape
        (3, 2, 2)
        """
        self._assumed.require_table("wiener_filter")
        wanted, ndim = real_array(modes, "modes"), self.grid.ndim
        if not (np.abs(wanted) <= 2**53).all() or (wanted != np.round(wanted)).any():
            raise ValueError(f"modes must be integers of size at most 2**53, got {modes!r}")
        if ndim > 1 and wanted.shape[-1:] != (ndim,):
            raise ValueError(f"modes must have shape (..., {ndim}) on {self.grid}, got {wanted.shape}")
        times, axis = checked_times(self._assumed, t, wanted.size)
        index = list(wanted.astype(np.int64).reshape(-1, ndim).T)
        blocks = WienerTables(self._assumed).wiener(times).blocks(index, times)
        return blocks.reshape(axis + (wanted.shape if ndim == 1 else wanted.shape[:-1]) + blocks.shape[-2:])

    def expected_error(
        self, t: ArrayLike, *, truth: Grid | None = None, threads: int | None = None
    ) -> np.ndarray:
        if not self._assumed.is_open or truth is not None:
            return super().expected_error(t, truth=truth, threads=threads)
        zeros = np.zeros((self._assumed.size, *self.grid.shape))
        std = Posterior(self._assumed, zeros, threads=checks.thread_count(threads)).std(t)
        return np.sqrt(np.square(std).mean(axis=tuple(range(-self.grid.ndim, 0))))

    @overload
    def posterior(
        self,
        data: Plain,
        times: ArrayLike | None = None,
        *,
        copy: bool = True,
        threads: int | None = None,
        progress: Progress = None,
    ) -> Posterior: ...
    @overload
    def posterior(
        self,
        data: Labelled,
        times: Any = None,
        *,
        copy: bool = True,
        threads: int | None = None,
        progress: Progress = None,
    ) -> LabelledPosterior[Labelled]: ...
    def posterior(
        self,
        data: Any,
        times: Any = None,
        *,
        copy: bool = True,
        threads: int | None = None,
        progress: Progress = None,
    ) -> Posterior:
        """The field's distribution at all times, given one snapshot or several.

        Parameters
        ----------
        data : array_like, shape (..., [len(times),] C, *grid.shape), or a DataArray or Dataset
            NaN and masked entries are missing. Leading axes are a batch.
        times : array_like, optional
            Of the snapshots. Without them, the data are one snapshot at time 0, or labelled
            data take them from their time coordinate.
        copy : bool
            If false, the posterior may keep reading `data`, which then must not change.
        threads : int, optional
            By default all cores that the process may use.
        progress : bool, optional
            Whether solves for gaps show a bar. By default long ones do, in a terminal or notebook.

        Returns
        -------
        Posterior
            Its results are labelled as the data are.

        Examples
        --------
        >>> scheme = ifd.IFD(ifd.KleinGordon(), ifd.Grid(64))
        >>> posterior = scheme.posterior(np.zeros((4, 2, 64)), [-0.37, -0.21, -0.09, 0.0])
        >>> print(posterior.std(10.0)[0, 0].round(5))
        0.00946
        """
        assumed, workers = self._assumed, checks.thread_count(threads)
        of_array = functools.partial(
            Posterior, assumed, copy=copy, threads=workers, progress=progress, check_at=()
        )
        if _labels.is_xarray(data):
            return LabelledPosterior(of_array, assumed.layout, data, assumed.snapshot_times(times))
        return of_array(data, times)
