"""What the nonlinear schemes share: their arguments, and `forecast`."""

from __future__ import annotations

import abc
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import ArrayLike

from fastifd_kernels._simd.limits import MAX_PHASE
from fastifd_kernels._simd.tracing import LANES

from .. import _labels
from .._inputs import checks
from .._inputs.arrays import Batch, check_shape, output, real_array
from .._runtime.immutable import Immutable
from .._runtime.memory import require_memory
from ..grid import Grid
from ._laws import ConservationLaw
from ._march import Ensemble, Integrator, March, Members, Progress
from ._waves import NO_SOURCE, Waves

if TYPE_CHECKING:
    from xarray import DataArray

MOST_CELLS = 2**22  # one step of a block then takes about a second
_BYTES_PER_CELL = 256 * LANES  # of a block's work arrays, at most
_LARGEST = 1e50  # of the data; its fourth power must stay finite


def check_law_and_grid(law: Any, grid: Any) -> None:
    checks.instance(law, ConservationLaw, "law", "nonlinear.Burgers()")
    checks.instance(grid, Grid, "grid", "Grid(64)")
    if grid.ndim != 1:
        raise ValueError(f"the nonlinear schemes take one dimension, got {grid}")
    if not grid.is_periodic:
        raise ValueError(f"the nonlinear schemes take only a periodic boundary, got {grid}")
    if grid.size > MOST_CELLS:
        raise ValueError(f"the nonlinear schemes take at most {MOST_CELLS} cells, got {grid.size}")


def checked_states(data: Any, cells: int, name: str = "data") -> Batch:
    array = real_array(data, name)
    check_shape(array.shape, (1, cells), name)
    batch = Batch(array, 2, name)
    batch.require_finite()
    if array.size and max(float(array.max()), -float(array.min())) > _LARGEST:
        raise ValueError(f"{name} must be at most {_LARGEST:g} in size; choose other units")
    return batch


def _checked_source(source: Any, times: np.ndarray) -> Waves:
    if source is None:
        return NO_SOURCE
    checks.instance(source, Waves, "source", "nonlinear.Waves(0.5, mode=1)")
    phase = np.abs(source.frequency).max(initial=0) * times.max(initial=0) + np.abs(source.phase).max(initial=0)
    if phase > MAX_PHASE:
        raise ValueError(f"the source's phase reaches {phase:.3g} radians, beyond the limit of {MAX_PHASE:g}")
    return source


class Scheme(Immutable, abc.ABC):
    """A way to step a conservation law on a grid."""

    law: ConservationLaw
    grid: Grid
    dt: float | None

    def __post_init__(self) -> None:
        check_law_and_grid(self.law, self.grid)
        if self.dt is not None:
            self._set(dt=checks.positive(self.dt, "dt"))

    @abc.abstractmethod
    def _prepare(self, members: Members) -> Integrator: ...

    @abc.abstractmethod
    def _warning(self, doubt: float, member: str, source: Waves) -> str | None:
        """What to tell the user, given the largest doubt on the clocks."""

    @overload
    def forecast(  # type: ignore[overload-overlap]
        self,
        data: DataArray,
        t: ArrayLike,
        *,
        source: Waves | None = None,
        out: np.ndarray | None = None,
        threads: int | None = None,
        progress: bool | Callable[[int], object] = False,
    ) -> DataArray: ...

    @overload
    def forecast(
        self,
        data: ArrayLike,
        t: ArrayLike,
        *,
        source: Waves | None = None,
        out: np.ndarray | None = None,
        threads: int | None = None,
        progress: bool | Callable[[int], object] = False,
    ) -> np.ndarray: ...

    def forecast(
        self,
        data: ArrayLike,
        t: ArrayLike,
        *,
        source: Waves | None = None,
        out: np.ndarray | None = None,
        threads: int | None = None,
        progress: bool | Callable[[int], object] = False,
    ) -> np.ndarray | DataArray:
        """The cell averages at later times.

        Parameters
        ----------
        data : array_like or DataArray, shape (..., 1, cells)
            Cell averages at time 0. Leading axes are the batch.
        t : float or array_like, shape (times,)
            Zero or more, in any order. An array adds a leading axis. The steps land on each time.
        source : Waves, optional
            Its leading axes broadcast with the batch.
        out : ndarray, optional
            C-contiguous, with the result's shape and type. It may be `data`.
        threads : int, optional
            By default FASTIFD_NUM_THREADS, or else all cores.
        progress : bool or callable
            True for a bar, or a function that is called with each number of newly finished members.

        Returns
        -------
        ndarray or DataArray, shape ([times,] ..., 1, cells)
            float32 for float32 data, and else float64.

        Raises
        ------
        ValueError
            If a run blows up. The message names the member and the time.

        Examples
        --------
        >>> grid = ifd.Grid(64)
        >>> scheme = ifd.nonlinear.FiniteVolume(ifd.nonlinear.Burgers(), grid)
        >>> scheme.forecast(np.sin(grid.centers)[None], [1.0, 2.0]).shape
        (2, 1, 64)
        """
        return self._evolve(None, data, t, source, out, threads, progress)

    def _evolve(
        self,
        ensemble: Ensemble | None,
        data: Any,
        t: Any,
        source: Any,
        out: np.ndarray | None,
        threads: int | None,
        progress: Progress,
    ) -> Any:
        result, message = self._run(data, t, threads, ensemble, source, out, progress)
        if message:
            warnings.warn(message, stacklevel=3)
        return result

    def _run(
        self,
        data: Any,
        t: Any,
        threads: int | None,
        ensemble: Ensemble | None = None,
        source: Any = None,
        out: np.ndarray | None = None,
        progress: Progress = False,
    ) -> tuple[np.ndarray, str | None]:
        """The result for plain arrays, and any warning about it."""
        times, axis = checks.times(t)
        if times.min(initial=0) < 0:
            raise ValueError(f"t must not be negative, as these schemes only run forward; got {times.min()}")
        if not isinstance(progress, bool | np.bool_) and not callable(progress):
            raise TypeError(f"progress must be True, False or a function, got {progress!r}")
        waves, workers, cells = _checked_source(source, times), checks.thread_count(threads), self.grid.size
        given = checked_states(data, cells)
        try:
            leading = np.broadcast_shapes(given.leading, waves.mode.shape[:-1])
        except ValueError:
            raise ValueError(
                f"the source's leading axes {waves.mode.shape[:-1]} must broadcast with the batch {given.leading}"
            ) from None
        shape = (*(() if ensemble is None else (ensemble.members,)), *leading, 1, cells)
        result = output(out, axis + shape, given.dtype, given)
        batch = given if shape == given.array.shape else Batch(np.broadcast_to(given.array, shape), 2, "data")
        at_once = min(workers, -(-batch.members // LANES))
        require_memory(at_once * cells * _BYTES_PER_CELL, f"a run on {cells} cells", "use fewer cells or threads")
        march = March(self.law, self.grid, self.dt, self._prepare, batch, waves, times, ensemble)
        flat = np.asarray(result).reshape(len(times), batch.members, cells)
        return result, self._warning(*march.fill(flat, workers, progress), waves)
