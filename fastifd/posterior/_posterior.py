"""Mean, error bars, samples and evidence."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._inputs import checks
from .._inputs.arrays import output
from .._linear.covariance.assumptions import Assumptions
from .._linear.engine.images import tile
from .._linear.engine.sampling import MOST_MEMBERS
from .._linear.engine.windows import window_in
from .._plot.posteriors import plot_posterior
from .._runtime.cache import recall
from .._runtime.progress import Progress, reporter
from .._runtime.warning import warn
from ..grid import Grid, refinement
from ._gaps.base import Workers
from ._group import GroupPosterior
from ._history import Group, History
from ._inference import Ratios

_FINEST_TOLERANCE = 1e-3  # two million samples


class Posterior:
    """The Gaussian distribution of the field at all times, given snapshots. `IFD.posterior` makes it.

    In each method `t` is a number, or a 1-D array that adds a leading axis, and `onto` is a finer grid.

    Attributes
    ----------
    model, grid
        Those of the scheme.
    times : ndarray
        Of the snapshots.

    Examples
    --------
    >>> scheme = ifd.IFD(ifd.Static(), ifd.Grid(6, boundary="wall"), mean="unknown")
    >>> posterior = scheme.posterior([[290.0, 290.0, np.nan, np.nan, 290.0, 290.0]])
    >>> posterior.mean().round(6)
    array([[290., 290., 290., 290., 290., 290.]])
    """

    def __init__(
        self,
        assumed: Assumptions,
        data: Any,
        times: Any = None,
        *,
        threads: int,
        copy: bool = False,
        progress: Progress = None,
        rough_neighbours: float = 0.0,  # see `GapSolver`
        check_at: ArrayLike | None = None,  # to warn of unlikely data: the times that will be asked for
    ) -> None:
        self._history = History(data, times, assumed, copy, threads)
        self.model, self.grid, self.times = assumed.model, assumed.grid, self._history.times.copy()
        self._assumed, self._threads, self._progress = assumed, threads, progress
        self._rough_neighbours = rough_neighbours
        if check_at is not None:
            groups = self._groups(np.asarray(check_at, float), lambda group: group.needs_all_to_judge)[1]
            complaints = (group.complaint(self._threads) for group in groups)
            if complaint := next(filter(None, complaints), None):
                warn(complaint)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_progress": None}

    def __repr__(self) -> str:
        return (
            f"Posterior({self.model!r}, {self.grid}, {len(self.times)} snapshot(s), "
            f"batch shape {self._history.leading})"
        )

    def _workers(self, threads: int | None) -> Workers:
        return Workers(self._threads if threads is None else checks.thread_count(threads), self._progress)

    def _groups(
        self, targets: np.ndarray, fills: Callable[[GroupPosterior], bool] = lambda _: True
    ) -> tuple[Grid, list[GroupPosterior]]:
        """A grid that is padded far enough for these times, and the posterior on it of each pattern of gaps.

        `fills` says which of them need their gaps filled.
        """
        closed = self._assumed.closed(self.times, targets)

        def on_closed_grid(group: Group) -> GroupPosterior:
            return GroupPosterior(closed, self.times, group, self.grid, self._threads, self._rough_neighbours)

        groups = recall(self, closed.grid, lambda: list(map(on_closed_grid, self._history.groups)))
        if pending := [group for group in groups if not group.is_filled and fills(group)]:
            outer, inner = (self._progress, False) if len(groups) > 1 else (False, self._progress)
            with reporter(outer, len(pending), "patterns", "filling gaps") as report:
                for group in pending:
                    group.fill(Workers(self._threads, inner))
                    report(1)
        return closed.grid, groups

    def _request(
        self, t: ArrayLike, onto: Grid | None
    ) -> tuple[np.ndarray, tuple[int, ...], Ratios, tuple[int, ...]]:
        """The times, the axis that they add, the refinement, and the shape of one field."""
        times, axis = checks.times(t)
        onto = self.grid if onto is None else onto
        return times, axis, refinement(self.grid, onto, "onto"), (self._assumed.size, *onto.shape)

    def _add_prior_mean(self, fields: np.ndarray, times: np.ndarray) -> None:
        """`fields` is [time, ..., C, *cells]."""
        means, ndim = self._assumed.mean_at(times), self.grid.ndim
        if means is not None:
            fields += means.reshape(
                len(times), *[1] * (fields.ndim - ndim - 2), self._assumed.size, *[1] * ndim
            )

    def mean(
        self,
        t: ArrayLike = 0.0,
        onto: Grid | None = None,
        *,
        out: np.ndarray | None = None,
        threads: int | None = None,
    ) -> np.ndarray:
        """The expected field.

        Parameters
        ----------
        t : float or array_like, shape (times,)
            When.
        onto : Grid, optional
            A finer grid for the result.
        out : ndarray, optional
            A C-contiguous array for the result.
        threads : int, optional
            By default as many as the posterior was made with.

        Returns
        -------
        ndarray, shape ([times,] ..., C, *cells)

        Examples
        --------
        >>> posterior = ifd.IFD(ifd.KleinGordon(), ifd.Grid(8)).posterior(np.zeros((5, 2, 8)))
        >>> posterior.mean([1.0, 2.0, 3.0], ifd.Grid(32)).shape
        (3, 5, 2, 32)
        """
        (times, axis, ratios, state), history = self._request(t, onto), self._history
        workers = self._workers(threads)
        result = output(out, (*axis, *history.leading, *state), history.dtype)
        if any(np.may_share_memory(result, group.values) for group in history.groups):
            raise ValueError("out overlaps the snapshots, which this posterior still needs")
        fields = np.asarray(result).reshape(len(times), history.members, *state)
        grid, groups = self._groups(times)
        for group in groups:
            if grid == self.grid and len(groups) == 1:
                group.mean(times, ratios, fields, workers)
                continue
            shape = (len(times), group.size, state[0], *np.multiply(grid.shape, ratios))
            whole = output(None, shape, history.dtype)
            group.mean(times, ratios, whole, workers)
            fields[:, group.members] = whole[window_in(grid, self.grid, ratios)]
        self._add_prior_mean(fields, times)
        return result

    def std(self, t: ArrayLike = 0.0, onto: Grid | None = None, *, tolerance: float = 0.05) -> np.ndarray:
        """The standard deviation of the field about its mean.

        Parameters
        ----------
        t : float or array_like, shape (times,)
            When.
        onto : Grid, optional
            A finer grid for the result.
        tolerance : float
            With thousands of gaps the result is estimated from 2 / tolerance² samples, always the same
            ones. It is then within this relative error in at least 95% of the cells.

        Returns
        -------
        ndarray, shape ([times,] C, *cells)
            It depends on the gaps and not on the values, so it has the batch's axes, in front of C, only
            if the members have different gaps.

        Examples
        --------
        >>> posterior = ifd.IFD(ifd.KleinGordon(), ifd.Grid(64)).posterior(np.zeros((2, 64)))
        >>> posterior.std(10.0)[:, 0].round(4)
        array([0.0625, 1.6784])
        """
        (times, axis, ratios, state), history = self._request(t, onto), self._history
        if not _FINEST_TOLERANCE <= checks.real(tolerance, "tolerance") <= 1:
            raise ValueError(f"tolerance must be from {_FINEST_TOLERANCE} to 1, got {tolerance}")
        leading = history.leading if len(history.groups) > 1 else ()
        result = output(None, (*axis, *leading, *state), history.dtype)
        fields = result.reshape(len(times), history.members if leading else 1, *state)
        grid, groups = self._groups(times, fills=lambda _: False)
        for group in groups:
            variance = group.variance(times, ratios, tolerance, self._workers(None))
            std, ndim = np.sqrt(variance[window_in(grid, self.grid, ratios)])[:, None], self.grid.ndim
            if leading:
                fields[:, group.members] = tile(std, np.empty((len(times), 1, *state)), ndim)
            else:
                tile(std, fields, ndim)
        return result

    def sample(
        self,
        t: ArrayLike = 0.0,
        onto: Grid | None = None,
        members: int = 100,
        seed: int = 0,
        *,
        out: np.ndarray | None = None,
        threads: int | None = None,
    ) -> np.ndarray:
        """Random fields with the posterior's full covariance.

        Parameters
        ----------
        t : float or array_like, shape (times,)
            When. Over an array of times, each sample is one trajectory.
        onto : Grid, optional
            A finer grid for the result.
        members, seed : int
            How many samples, and which.
        out : ndarray, optional
            A C-contiguous array for the result.
        threads : int, optional
            By default as many as the posterior was made with.

        Returns
        -------
        ndarray, shape ([times,] members, ..., C, *cells)

        Examples
        --------
        >>> grid = ifd.Grid(8)
        >>> samples = ifd.IFD(ifd.Static(), grid).posterior(np.ones((1, 8))).sample(0.0, ifd.Grid(32), 5)
        >>> samples.shape, np.allclose(grid.average(samples), 1.0)
        ((5, 1, 32), True)
        """
        (times, axis, ratios, state), history = self._request(t, onto), self._history
        members, word = checks.integer(members, "members", 0, MOST_MEMBERS), checks.seed_word(seed)
        workers = self._workers(threads)
        result = output(out, (*axis, members, *history.leading, *state), history.dtype)
        if not result.size:
            return result
        fields = np.asarray(result).reshape(len(times), members, history.members, *state)
        grid, groups = self._groups(times)
        for group in groups:
            part = fields[:, :, group.members]  # a view, if the group is the whole batch
            group.sample(times, ratios, word, window_in(grid, self.grid, ratios), part, workers)
            if len(history.groups) > 1:
                fields[:, :, group.members] = part
        self._add_prior_mean(fields, times)
        return result

    def log_evidence(self) -> Any:
        """ln p(data) under the model and the noise.

        Exact snapshots can be redundant; this is then the density among the data that are possible. An
        unknown mean has the prior density 1. With thousands of gaps, the result is an estimate.

        Returns
        -------
        float or ndarray, shape (...)
            One number for each member of the batch.

        Examples
        --------
        >>> scheme = ifd.IFD(ifd.Static(spectrum=ifd.priors.White()), ifd.Grid(1, 1.0))
        >>> print(f"{scheme.posterior([[0.0]]).log_evidence():.6f}")
        -0.918939
        """
        evidence = np.empty(self._history.members)
        for group in self._groups(np.empty(0))[1]:
            evidence[group.members] = group.log_evidence(self._workers(None))
        return evidence.reshape(self._history.leading)[()]

    def plot(
        self,
        t: float = 0.0,
        onto: Grid | None = None,
        *,
        members: int = 3,
        seed: int = 0,
        truth: ArrayLike | None = None,
    ) -> Any:
        """A Matplotlib figure of the mean, its 95% band, some samples, and any data taken at time t.

        Parameters
        ----------
        t : float
            When.
        onto : Grid, optional
            A finer grid to draw on.
        members, seed : int
            How many samples, and which.
        truth : array_like, shape (C, *cells), optional
            A field to draw beside them.

        Examples
        --------
        >>> posterior = ifd.IFD(ifd.KleinGordon(), ifd.Grid(8)).posterior(np.ones((2, 8)))
        >>> len(posterior.plot(0.0, ifd.Grid(64)).axes)
        2
        """
        history, t, size = self._history, checks.real(t, "t"), self._assumed.size
        if history.members != 1:
            raise ValueError(
                f"plot shows one case, but the batch has shape {history.leading}; pass one member's data"
            )
        state, (group,) = self._request(t, onto)[3], history.groups
        means = self._assumed.mean_at(self.times)
        data = np.where(group.missing, np.nan, group.values[0])
        if means is not None:
            data += means.ravel()[group.channels, None]
        channels = zip(group.channels, data, strict=True)
        shown = [(int(channel % size), row) for channel, row in channels if self.times[channel // size] == t]
        mean, std = self.mean(t, onto).reshape(state), self.std(t, onto)
        samples = self.sample(t, onto, members, seed).reshape(members, *state)
        return plot_posterior(
            self.model.components, self.grid, onto or self.grid, t, shown, mean, std, samples, truth
        )
