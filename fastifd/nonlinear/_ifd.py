"""Information field dynamics for a nonlinear law."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from .. import _labels
from .._engine.sampling import MOST_MEMBERS
from .._inputs import checks
from .._inputs.arrays import is_finite, output
from .._runtime.memory import require_memory
from .._runtime.threads import run_ranges
from ..grid import Grid, refinement
from ._faces.fronts import reconstruct_fronts
from ._faces.prior import unwrap_prior, wrap_prior
from ._faces.profiles import reconstruct_fitted
from ._laws.polynomial import ConservationLaw
from ._laws.waves import Waves
from ._runs.labelled import layout, plain_runs
from ._runs.march import Ensemble
from ._runs.scheme import check_periodic_polynomial, checked_states, state_shape
from ._training.fitting import fit_prior
from ._volumes.prior_scheme import PriorScheme
from ._volumes.scheme import problem_of

if TYPE_CHECKING:
    from .._labels.kinds import Labelled, Plain

_MOST_FITTED_CELLS = 2**16  # a prior serves any box, so a longer one is never needed
_CELLS_PER_TASK, _PARTS_PER_TASK = 2**11, 2**18  # of a reconstruction, so that its arrays stay in cache


@dataclass(frozen=True)
class IFD(PriorScheme):
    """Finite volumes whose faces get the posterior mean of the true field, given the cells around them.

    The built-in prior serves any law and cell width, and holds a shock or a contact in a cell or two. For
    one polynomial law and cell width, `IFD.fit` makes a prior that also knows viscous fronts and chaos.

    Parameters
    ----------
    law : Law
    grid : Grid
        Its boundaries are "periodic", "wall" or "open".
    prior : Prior, optional
        One that was fitted to the same law and cell width. While a field is unlike its training runs, or
        too weak or smooth for it, it hands that field over to the built-in prior.
    dt : float, optional
        The longest step. By default each member takes the longest that is stable for it.
    ends : dict, optional
        Overrules single sides, "x-", "x+", "y-" and so on, with one of those words or an `Inflow`.

    Examples
    --------
    >>> water, grid = ifd.nonlinear.ShallowWater(), ifd.Grid(100, 50.0, "wall")
    >>> dam = water.state(grid, depth=np.where(grid.centers < 25, 3.0, 1.0))
    >>> print(ifd.nonlinear.IFD(water, grid).forecast(dam, 2.0)[0, 55].round(2))
    1.85
    """

    @classmethod
    def fit(
        cls,
        law: ConservationLaw,
        grid: Grid,
        runs: ArrayLike,
        seed: int = 0,
        *,
        kind: Literal["gaussian", "mixture", "both"] | None = None,
        components: int | None = None,
        dt: float | None = None,
        threads: int | None = None,
    ) -> IFD:
        """Fit a prior to resolved fields, and return the scheme that uses it.

        A fifth of the fields are held out. Trial runs from those choose the kind of prior, its size, the
        time step, and the correlation time and strength of the noise.

        Parameters
        ----------
        law : ConservationLaw
        grid : Grid
            The coarse grid of the scheme, periodic and in one dimension. The prior then serves any ends.
        runs : array_like or DataArray, shape (..., 1, fine cells)
            Cell averages on the same box, with at least twice the cells, such as snapshots from `Spectral`.
            They should be like the fields to be forecast. Some hundreds are enough.
        seed : int
            The same seed and runs give the same prior.
        kind : {"gaussian", "mixture", "both"}, optional
            Try only this kind. "both" is a mixture for what the single Gaussian's filter misses.
        components : int, optional
            Try only mixtures of this size, from 2 to 128.
        dt : float, optional
            The scheme's longest step.
        threads : int, optional
            For the trial runs.

        Returns
        -------
        IFD

        Examples
        --------
        >>> runs = np.sin(ifd.Grid(128).centers) * np.linspace(0.1, 0.2, 8)[:, None, None]
        >>> scheme = ifd.nonlinear.IFD.fit(ifd.nonlinear.Burgers(), ifd.Grid(16), runs, kind="gaussian")
        >>> scheme.prior
        <Prior: gaussian, for Burgers(viscosity=0.04) on cells of width 0.392699>
        """
        check_periodic_polynomial(law, grid, "fit")
        if not 2 <= grid.size <= _MOST_FITTED_CELLS:
            raise ValueError(
                f"fit takes 2 to {_MOST_FITTED_CELLS} cells, got {grid.size}; its prior then serves any box"
            )
        dt = None if dt is None else checks.positive(dt, "dt")
        seed, workers = checks.seed(seed), checks.thread_count(threads)
        fitted = fit_prior(law, grid, plain_runs(runs, law, grid), seed, kind, components, workers)
        return cls(law, grid, wrap_prior(fitted), dt)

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
        self, data: Plain, fine: Grid, *, out: np.ndarray | None = None, threads: int | None = None
    ) -> np.ndarray: ...
    @overload
    def reconstruct(
        self, data: Labelled, fine: Grid, *, out: np.ndarray | None = None, threads: int | None = None
    ) -> Labelled: ...
    def reconstruct(
        self, data: Any, fine: Grid, *, out: np.ndarray | None = None, threads: int | None = None
    ) -> Any:
        """The expected field inside the cells. It is sharp at fronts, and averages back to the data.

        Parameters
        ----------
        data : array_like, shape (..., components, *cells), or a DataArray, Dataset or Dask array
            Cell averages, such as a forecast.
        fine : Grid
            The same box, with a multiple of the cells. A fitted prior's detail ends at a sixteenth of a cell.
        out, threads
            As for `forecast`.

        Returns
        -------
        The same kind as `data`, shape (..., components, *fine cells)

        Examples
        --------
        >>> runs = np.sin(ifd.Grid(128).centers) * np.linspace(0.1, 0.2, 8)[:, None, None]
        >>> scheme = ifd.nonlinear.IFD.fit(ifd.nonlinear.Burgers(), ifd.Grid(16), runs, kind="gaussian")
        >>> field = scheme.reconstruct(scheme.grid.average(runs), ifd.Grid(128))
        >>> np.allclose(field, runs, atol=1e-4)
        True
        """
        refinement(self.grid, fine)
        if _labels.is_labelled(data):
            return _labels.transfer(self._refine, layout(self.law, self.grid), data, None, fine, out, threads)
        return self._refine(data, None, fine, out, threads)

    def _refine(
        self, data: Any, _: object, fine: Grid, out: np.ndarray | None, threads: int | None, *part: object
    ) -> np.ndarray:
        problem, workers, ratios = problem_of(self), checks.thread_count(threads), refinement(self.grid, fine)
        batch, shape = checked_states(data, state_shape(self)), (len(problem.names), *fine.shape)
        numbers = math.prod(shape)
        problem.check_start(batch)
        size = 400 * (math.prod(batch.state) + ratios[0] * bool(self.prior)) + 80 * numbers
        require_memory(size * min(workers, batch.members), f"a reconstruction on {fine}", "use fewer cells")
        result = output(out, (*batch.leading, *shape), batch.dtype, batch)
        fields = np.asarray(result).reshape(batch.members, *shape)

        def task(start: int, stop: int) -> None:
            states, own = batch.block(start, stop), fields[start:stop]
            with np.errstate(over="ignore"):
                if self.prior is None:
                    own[:] = reconstruct_fronts(problem, states, ratios)
                else:
                    reconstruct_fitted(unwrap_prior(self.prior), problem, states, own)
            if not is_finite(own):
                batch.explain_failure()

        per_task = min(_CELLS_PER_TASK // self.grid.size, _PARTS_PER_TASK // numbers)
        run_ranges(task, batch.members, per_task, workers)
        return result
