"""What a prior adds to a finite-volume scheme: error bars, and the field inside the cells."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import ArrayLike

from .. import _labels
from .._inputs import checks
from .._inputs.arrays import is_finite, output
from .._inputs.renamed import fine_means_onto
from .._linear.engine.sampling import MOST_MEMBERS
from .._runtime.memory import require_memory
from .._runtime.threads import run_ranges
from ..grid import Grid, refinement
from ._faces.fronts import reconstruct_fronts
from ._laws.problem import Problem, each_of
from ._laws.waves import Waves
from ._runs.labelled import layout
from ._runs.run import problem_of, solid_of
from ._runs.scheme import corner_of
from ._runs.start import Ensemble, checked_states, for_each
from ._volumes.scheme import VolumeScheme

if TYPE_CHECKING:
    from .._labels.array_types import Labelled, Plain

_CELLS_PER_TASK, _PARTS_PER_TASK = 2**11, 2**18  # of a reconstruction, so that its arrays stay in cache


class InferringScheme(VolumeScheme):
    """A scheme whose fluxes are posterior means."""

    @overload
    def sample(
        self,
        data: Plain,
        t: ArrayLike,
        members: int = 16,
        seed: int = 0,
        *,
        first: int = 0,
        chunks: int | None = None,
        source: Waves | None = None,
        out: np.ndarray | None = None,
        threads: int | None = None,
        progress: bool | Callable[[int], object] | None = False,
    ) -> np.ndarray: ...
    @overload
    def sample(
        self,
        data: Labelled,
        t: ArrayLike,
        members: int = 16,
        seed: int = 0,
        *,
        first: int = 0,
        chunks: int | None = None,
        source: Waves | None = None,
        out: np.ndarray | None = None,
        threads: int | None = None,
        progress: bool | Callable[[int], object] | None = False,
    ) -> Labelled: ...
    def sample(
        self,
        data: Any,
        t: ArrayLike,
        members: int = 16,
        seed: int = 0,
        *,
        first: int = 0,
        chunks: int | None = None,
        source: Waves | None = None,
        out: np.ndarray | None = None,
        threads: int | None = None,
        progress: bool | Callable[[int], object] | None = False,
    ) -> Any:
        """An ensemble of forecasts, whose spread is the error bar. Each face gets noise of its posterior std.

        Parameters
        ----------
        data : array_like, shape (..., components, *cells), or a DataArray, Dataset or Dask array
            Cell averages at time 0.
        t : float or array_like, shape (times,)
            Zero or more.
        members : int
            How many forecasts of each field.
        seed : int
            Member m of a seed is the same whatever the batch and `members`. So all fields of a batch
            share its random numbers.
        first : int
            The number of the first member, so that any split among machines gives the same members.
        chunks : int, optional
            Give a lazy Dask array, with so many members in each task. Dask data stay lazy anyway.
        source, out, threads, progress
            As for `forecast`.

        Returns
        -------
        The same kind as `data`, shape ([times,] members, ..., components, *cells)

        Examples
        --------
        >>> runs = np.sin(ifd.Grid(128).centers) * np.linspace(0.1, 0.2, 8)[:, None, None]
        >>> scheme = ifd.nonlinear.IFD.fit(ifd.nonlinear.Burgers(), ifd.Grid(16), runs, kind="gaussian")
        >>> scheme.sample(scheme.grid.average(runs[0]), [1.0, 2.0], members=5).shape
        (2, 5, 1, 16)
        """
        count = checks.integer(members, "members", 1, MOST_MEMBERS)
        first = checks.integer(first, "first", 0, MOST_MEMBERS)
        ensemble = Ensemble(count, checks.seed_word(seed), first)
        return self._evolve(ensemble, data, t, source, out, threads, progress, chunks)

    @overload
    def reconstruct(
        self, data: Plain, onto: Grid, *, out: np.ndarray | None = None, threads: int | None = None
    ) -> np.ndarray: ...
    @overload
    def reconstruct(
        self, data: Labelled, onto: Grid, *, out: np.ndarray | None = None, threads: int | None = None
    ) -> Labelled: ...
    @fine_means_onto
    def reconstruct(
        self, data: Any, onto: Grid, *, out: np.ndarray | None = None, threads: int | None = None
    ) -> Any:
        """The expected field inside the cells. It is sharp at fronts, and averages back to the data.

        Parameters
        ----------
        data : array_like, shape (..., components, *cells), or a DataArray, Dataset or Dask array
            Cell averages, such as a forecast.
        onto : Grid
            The same box, with a multiple of the cells. A fitted prior's detail ends at a sixteenth of a cell.
        out, threads
            As for `forecast`.

        Returns
        -------
        The same kind as `data`, shape (..., components, *onto.shape)

        Examples
        --------
        >>> runs = np.sin(ifd.Grid(128).centers) * np.linspace(0.1, 0.2, 8)[:, None, None]
        >>> scheme = ifd.nonlinear.IFD.fit(ifd.nonlinear.Burgers(), ifd.Grid(16), runs, kind="gaussian")
        >>> field = scheme.reconstruct(scheme.grid.average(runs), ifd.Grid(128))
        >>> np.allclose(field, runs, atol=1e-4)
        True
        """
        refinement(self.grid, onto, "onto")
        if _labels.is_labelled(data):
            state, batch = layout(self.law, self.grid, solid_of(self)), problem_of(self).batch
            return _labels.transfer(self._refine, state, data, None, onto, out, threads, batch=batch)
        return self._refine(data, None, onto, out, threads, _labels.Part())

    def _refine(
        self,
        data: Any,
        _: object,
        onto: Grid,
        out: np.ndarray | None,
        threads: int | None,
        part: _labels.Part,
    ) -> np.ndarray:
        problem, workers, ratios = problem_of(self), checks.thread_count(threads), refinement(self.grid, onto)
        batch, first_each = for_each(problem, checked_states(data, self), corner_of(part))
        numbers = math.prod(shape := (len(problem.names), *onto.shape))
        problem.check_start(batch, first_each)
        size = 400 * (math.prod(batch.state) + ratios[0]) + 80 * numbers
        require_memory(size * min(workers, batch.members), f"a reconstruction on {onto}", "use fewer cells")
        result = output(out, (*batch.leading, *shape), batch.dtype, batch)
        fields = np.asarray(result).reshape(batch.members, *shape)

        def task(start: int, stop: int) -> None:
            states, own = batch.block(start, stop), fields[start:stop]
            with np.errstate(over="ignore"):
                self._fill_cells(
                    problem, states, each_of(np.arange(start, stop), batch.leading, first_each), own
                )
            if not is_finite(own):
                batch.explain_failure()

        per_task = min(_CELLS_PER_TASK // self.grid.size, _PARTS_PER_TASK // numbers)
        run_ranges(task, batch.members, per_task, workers)
        return result

    def _fill_cells(self, problem: Problem, states: np.ndarray, each: np.ndarray, out: np.ndarray) -> None:
        """The states and `out` are [member, component, *cells], and `out` has more cells."""
        ratios = tuple(fine // cells for fine, cells in zip(out.shape[2:], self.grid.shape, strict=True))
        out[:] = reconstruct_fronts(problem, states, each, ratios)
