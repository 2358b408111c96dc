"""What the nonlinear schemes share: their arguments, and `forecast`."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import ArrayLike

from ... import _labels
from ..._inputs import checks
from ..._inputs.arrays import Batch, output
from ..._runtime.immutable import Immutable, set_fields
from ..._runtime.progress import Progress, check_progress, reporter
from ..._runtime.warning import warn
from ...grid import Grid
from .._laws.base import Law, check_dimension
from .._laws.polynomial import ConservationLaw, added_terms, check_coefficients
from .._laws.problem import place_in_whole
from .._laws.spelling import check_spelling
from .._laws.waves import NO_SOURCE, Waves, waves_of_block
from .advancing import Wishes, fill_states
from .labelled import layout
from .run import problem_of, solid_of
from .start import Ensemble, check_phase, checked_source, checked_states, start_run

if TYPE_CHECKING:
    from ..._labels.array_types import Labelled, Plain

MOST_CELLS = 2**22  # along an axis; a step of the spectral scheme then takes about a second


def check_law_and_grid(law: Any, grid: Any) -> None:
    checks.instance(law, Law, "law", "nonlinear.Euler() or nonlinear.ConservationLaw(flux)")
    check_spelling(law)
    if isinstance(law, ConservationLaw):
        check_coefficients(law)
    check_dimension(law, grid)
    names = law.components_in(grid.ndim)
    if not isinstance(names, tuple | list) or not all(isinstance(name, str) for name in names) or not names:
        raise TypeError(
            f"{type(law).__name__}.components must be a tuple of names, such as ('u',), got {names!r}"
        )
    if len(set(names)) < len(names):
        raise ValueError(f"the components of {type(law).__name__} must differ, got {names}")
    if max(grid.shape) > MOST_CELLS:
        raise ValueError(f"the nonlinear schemes take at most {MOST_CELLS} cells along an axis, got {grid}")


def check_periodic_polynomial(law: Any, grid: Any, user: str) -> None:
    """What is built on Fourier modes takes no more."""
    checks.instance(law, ConservationLaw, f"the law of {user}", "nonlinear.Burgers()")
    checks.instance(grid, Grid, "grid", "Grid(64)")
    if grid.ndim != 1:
        raise ValueError(f"{user} takes one dimension, got {grid}")
    if not grid.is_periodic:
        raise ValueError(f"{user} takes only a periodic boundary, got {grid}")
    if added := added_terms(law):
        raise ValueError(
            f"{user} cannot take the {added[0]} of {type(law).__name__}; use FiniteVolume or IFD"
        )


def corner_of(part: _labels.Part) -> tuple[int, ...] | None:
    """Where a chunk of lazy data starts in their batch."""
    return None if part.block is None else tuple(along.start for along in part.block)


class Scheme(Immutable):
    """A way to step a conservation law on a grid."""

    law: Law
    grid: Grid
    dt: float | None

    def __post_init__(self) -> None:
        check_law_and_grid(self.law, self.grid)
        if self.dt is not None:
            set_fields(self, dt=checks.positive(self.dt, "dt"))

    @overload
    def forecast(
        self,
        data: Plain,
        t: ArrayLike,
        *,
        source: Waves | None = None,
        out: np.ndarray | None = None,
        threads: int | None = None,
        progress: bool | Callable[[int], object] | None = False,
        chunks: int | None = None,
    ) -> np.ndarray: ...
    @overload
    def forecast(
        self,
        data: Labelled,
        t: ArrayLike,
        *,
        source: Waves | None = None,
        out: np.ndarray | None = None,
        threads: int | None = None,
        progress: bool | Callable[[int], object] | None = False,
        chunks: int | None = None,
    ) -> Labelled: ...
    def forecast(
        self,
        data: Any,
        t: ArrayLike,
        *,
        source: Waves | None = None,
        out: np.ndarray | None = None,
        threads: int | None = None,
        progress: bool | Callable[[int], object] | None = False,
        chunks: int | None = None,
    ) -> Any:
        """The cell averages at later times.

        Parameters
        ----------
        data : array_like, shape (..., components, *cells), or a DataArray, Dataset or Dask array
            Cell averages at time 0. Leading axes are the batch, whose last broadcasts with any `Each`.
        t : float or array_like, shape (times,)
            Zero or more, in any order. An array adds a leading axis. The steps land on each time.
        source : Waves, optional
            For one component in one dimension. Its leading axes broadcast with the batch.
        out : ndarray, optional
            C-contiguous, with the result's shape and type. It may be `data`.
        threads : int, optional
            By default FASTIFD_NUM_THREADS, or else all cores.
        progress : bool or callable
            True for a bar, or a function that is called with each number of newly finished members.
        chunks : int, optional
            Give a lazy Dask array, with so many entries of the batch's first axis in each task.

        Returns
        -------
        The same kind as `data`, shape ([times,] ..., components, *cells)
            float32 for float32 data, and else float64.

        Raises
        ------
        ValueError
            If the law does not allow the data, or a run blows up. The message names the member, the time
            and the cell.

        Examples
        --------
        >>> grid = ifd.Grid(64)
        >>> scheme = ifd.nonlinear.FiniteVolume(ifd.nonlinear.Burgers(), grid)
        >>> scheme.forecast(np.sin(grid.centers)[None], [1.0, 2.0]).shape
        (2, 1, 64)
        """
        return self._evolve(None, data, t, source, out, threads, progress, chunks)

    def _evolve(
        self,
        ensemble: Ensemble | None,
        data: Any,
        t: Any,
        source: Any,
        out: np.ndarray | None,
        threads: int | None,
        progress: Progress,
        chunks: int | None,
    ) -> Any:
        """`forecast` or `sample`, of any kind of data."""
        times, axis = checks.times(t)
        if times.min(initial=0) < 0:
            raise ValueError(f"t must not be negative, as these schemes only run forward; got {times.min()}")
        check_progress(progress)
        waves, times = checked_source(self, source), times.reshape(axis)
        check_phase(waves, times.max(initial=0))
        draws = ensemble and range(ensemble.first, ensemble.first + ensemble.members)
        chunks = None if chunks is None else checks.integer(chunks, "chunks", 1)
        is_lazy = chunks or getattr(data, "chunks", None)
        compute = functools.partial(self._part, ensemble, waves, False if is_lazy else progress)
        if not (chunks or _labels.is_labelled(data)):
            return compute(data, times, self.grid, out, threads, _labels.Part(draws))
        state = layout(self.law, self.grid, solid_of(self))
        batch = np.broadcast_shapes(waves.mode.shape[:-1], problem_of(self).batch)
        return _labels.transfer(
            compute, state, data, times, self.grid, out, threads, draws=draws, batch=batch, chunks=chunks
        )

    def _part(
        self,
        whole: Ensemble | None,
        waves: Waves,
        progress: Progress,
        data: Any,
        times: np.ndarray,
        _: Grid,
        out: Any,
        threads: int | None,
        part: _labels.Part,
    ) -> np.ndarray:
        ensemble, first = None, 0
        if whole is not None and part.draws is not None:
            ensemble = Ensemble(len(part.draws), whole.seed, part.draws.start)
            first = part.draws.start - whole.first
        own = waves if part.block is None else waves_of_block(waves, part.block)
        result, message = run_scheme(
            self, data, times, threads, ensemble, own, out, progress, corner_of(part), first
        )
        if message:
            warn(message)
        return result


def run_scheme(
    scheme: Scheme,
    data: Any,
    t: np.ndarray,
    threads: int | None,
    ensemble: Ensemble | None = None,
    waves: Waves = NO_SOURCE,
    out: np.ndarray | None = None,
    progress: Progress = False,
    corner: tuple[int, ...] | None = None,
    first_draw: int = 0,
) -> tuple[np.ndarray, str | None]:
    """The result for plain arrays, and any warning about it. The last two say where a chunk starts."""
    times = t.reshape(-1)
    workers = checks.thread_count(threads)
    given = checked_states(data, scheme)
    plan, now = start_run(scheme, given, waves, corner=corner)
    batch = now.batch
    if ensemble is not None:
        batch = Batch(
            np.broadcast_to(batch.array, (ensemble.members, *batch.array.shape)), len(batch.state), "data"
        )
        place_in_whole(batch, (first_draw, *(corner or [0] * len(now.batch.leading))))
    result = output(out, t.shape + batch.array.shape, given.dtype, given)
    flat = np.asarray(result).reshape(len(times), batch.members, math.prod(given.state))
    with reporter(progress if flat.size else False, batch.members, "members") as report:
        wishes = Wishes(workers, report, batch.members)
        return result, fill_states(
            plan._replace(ensemble=ensemble), now._replace(batch=batch), times, flat, wishes
        )
