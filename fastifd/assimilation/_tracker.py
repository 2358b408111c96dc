"""`Tracker`: lead a filter through time, and keep the score of its forecasts."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _labels
from .._inputs import checks
from .._inputs.arrays import first_index
from .._runtime.progress import Progress, reporter
from ..grid import Grid, refinement
from ._choosing import Options, choose_filter
from ._filter import Observe, Sensors
from ._health import Cycle, is_lost, running_misfit, warn_if_lost
from ._labelling import Labelling, in_memory, layout_of
from ._result import Analyses, Logbook
from ._storage import ARCHIVE, check_fingerprint, fingerprint, options_in


def _refuse_infinity(data: np.ndarray, *snapshot: int) -> None:
    if np.isinf(data).any():
        index = *snapshot, *first_index(np.isinf(data))
        raise ValueError(f"the data hold infinity at index {index}; mark what is not observed with NaN")


class Tracker:
    """Assimilate data as they arrive, at a cost for each snapshot that does not grow.

    Without an ensemble, it is a Kalman filter for each mode of a linear `IFD`. With one, it is a localised
    square-root filter for any scheme. Time starts at 0, and NaN means "not observed".

    Parameters
    ----------
    scheme : IFD, another linear scheme, or a nonlinear one
    ensemble : array_like or labelled data, shape (members, C, *cells), optional
        At least two states at time 0.
    noise_variance : float or array_like, optional
        With an ensemble, that of the data: a number, one per component, or one per datum. By default a
        linear IFD's own, which a Kalman filter always takes.
    radius : float, optional
        The length over which a datum's pull falls as a Gaussian. It may be infinite. By default it is tuned.
    inflation : float, optional
        The factor on the members' anomalies before each analysis, near the data. By default it is tuned.
    seed : int
        Of the members' noise.
    source : nonlinear.Waves, optional
        As for a nonlinear scheme's `forecast`.
    estimate : list of str, optional
        Parameters of a nonlinear law, or sides such as "x-", that are given as an `Each` with a value for
        each member. They are estimated along with the state.
    aliases : int, optional
        How many the Kalman filter keeps on each side of a mode. By default up to 16, 3 or 1 in one, two or
        three dimensions, and fewer on large grids.
    threads : int, optional
        By default all cores.

    Examples
    --------
    >>> tracker = ifd.Tracker(ifd.IFD(ifd.KleinGordon(), ifd.Grid(16), noise_variance=1e-4))
    >>> tracker.update(np.zeros((2, 16)), 0.5)
    >>> tracker.time, tracker.mean(2.0, onto=ifd.Grid(64)).shape
    (0.5, (2, 64))
    """

    def __init__(
        self,
        scheme: Any,
        ensemble: Any = None,
        noise_variance: Any = None,
        radius: float | None = None,
        inflation: float | None = None,
        seed: int = 0,
        *,
        source: Any = None,
        estimate: Sequence[str] | None = None,
        aliases: int | None = None,
        threads: int | None = None,
    ) -> None:
        self._scheme, layout = scheme, layout_of(scheme)
        self._seed, threads = checks.seed(seed), checks.thread_count(threads)
        self._labelling, members = Labelling(layout).with_members(ensemble)
        options = Options(noise_variance, radius, inflation, source, estimate, aliases, self._seed, threads)
        self._filter = choose_filter(scheme, layout, members, options)
        self._state = (len(layout.components), *scheme.grid.shape)
        self._time = 0.0
        self._evidence: Any = 0.0
        self._misfit: Any = 1.0

    def __repr__(self) -> str:
        lost = ", lost" * bool(np.any(self.is_lost))
        return f"<Tracker at t = {self._time:g}: {self._filter.describe()} on {self.scheme.grid}{lost}>"

    @property
    def scheme(self) -> Any:
        """The one that it steps with. For another, make a new tracker."""
        return self._scheme

    @property
    def time(self) -> float:
        """How far it has come. With dates, this counts seconds from the first."""
        return self._time

    @property
    def log_evidence(self) -> Any:
        """The log density of all data so far: a number, or one for each member of a batch."""
        return self._evidence.copy() if np.ndim(self._evidence) else float(self._evidence)

    @property
    def is_lost(self) -> Any:
        """Whether the recent data lie much further from their forecasts than the error bars allow."""
        return is_lost(self._misfit) if np.ndim(self._misfit) else bool(is_lost(self._misfit))

    @property
    def ensemble(self) -> Any:
        """A copy of the members, or None for a Kalman filter."""
        fields, frame = self._filter.ensemble(), self._labelling.of_members
        return fields if frame is None else frame.wrap(fields, self._labelling.label_of(self._time))

    @property
    def parameters(self) -> dict[str, Any]:
        """For each name in `estimate`, the members' values, as (members, ...)."""
        return self._filter.parameters()

    @property
    def radius(self) -> float | None:
        """That of the next analysis, or None if there is none yet."""
        return self._filter.radius()

    @property
    def inflation(self) -> float | None:
        """That of the next analysis, or None for a Kalman filter."""
        return self._filter.inflation()

    def _cycle(self, data: np.ndarray, t: float, sensors: Sensors) -> Cycle:
        cycle = self._filter.update(data, t, sensors)
        self._time, self._evidence = t, self._evidence + cycle.log_evidence
        self._misfit = running_misfit(self._misfit, cycle)
        if cycle.used:
            warn_if_lost(self._misfit, t, self._filter.remedy)
        return cycle

    def update(
        self,
        data: Any,
        t: Any = None,
        *,
        at: Any = None,
        observe: Observe | None = None,
        noise_variance: Any = None,
    ) -> None:
        """Move on to `t`, and condition on the data. If they are refused, nothing changes.

        Parameters
        ----------
        data : array_like or labelled data, shape (..., C, *cells)
            Cell averages. A Kalman filter takes a batch, and may lack whole components. An ensemble takes
            any gaps, and coarser cells. With `at`, the shape is (C, sensors), or that of the readings.
        t : float, duration or date
            Not before `time`. By default the data's own `time` coordinate.
        at : array_like, shape (sensors, axes), optional
            The positions of sensors, which measure each component at a point.
        observe : callable, optional
            From the members to what the sensors would read instead, shape (members, ..., sensors).
        noise_variance : float or array_like, optional
            Of these data, in place of the tracker's.

        Examples
        --------
        >>> scheme = ifd.nonlinear.FiniteVolume(ifd.nonlinear.Burgers(), ifd.Grid(16))
        >>> tracker = ifd.Tracker(scheme, np.random.default_rng(0).normal(size=(8, 1, 16)), 0.1)
        >>> tracker.update([0.2, -0.1], 0.1, at=[1.0, 4.0])
        """
        if t is None and "time" not in getattr(data, "coords", ()):
            raise TypeError("update needs the time t of the data")
        labelling, times, _ = self._labelling.with_times(data["time"] if t is None else t, self._time, "t", 0)
        sensors = self._filter.sensors(at, observe, noise_variance, labelling.origin)
        labelling, values = labelling.with_snapshot(data, at is not None, self._filter.takes_coarser_cells)
        self._filter.check(values, sensors)
        _refuse_infinity(values)
        self._cycle(values, float(times), sensors)
        self._labelling = labelling

    def advance(self, t: Any) -> None:
        """Move on without data. Each member goes on with its own noise.

        Parameters
        ----------
        t : float, duration or date
            Not before `time`.

        Examples
        --------
        >>> tracker = ifd.Tracker(ifd.IFD(ifd.KleinGordon(), ifd.Grid(16)))
        >>> tracker.advance(2.0)
        >>> tracker.time
        2.0
        """
        labelling, times, _ = self._labelling.with_times(t, self._time, "t", 0)
        self._filter.advance(float(times))
        self._labelling, self._time = labelling, float(times)

    def _forecast(self, t: Any, onto: Grid | None, is_std: bool) -> Any:
        labelling, grid = self._labelling, self.scheme.grid
        refinement(grid, onto := grid if onto is None else onto)
        if t is None:
            times, labels = np.asarray(self._time), labelling.label_of(self._time)
        else:
            labelling.clock.read(t)  # no date can start the clock here
            _, times, labels = labelling.with_times(t, self._time, "t", None)
        moment = self._filter.std if is_std else self._filter.mean
        fields = [moment(float(each), onto) for each in times.flat]
        result = np.array(fields) if fields else np.empty((0, self._state[0], *onto.shape))
        return labelling.wrap(result if times.ndim else result[0], labels, is_std)

    def mean(self, t: Any = None, onto: Grid | None = None) -> Any:
        """The expected field, now or as a forecast that changes nothing.

        Parameters
        ----------
        t : float, duration or date, or a 1-D array of them, optional
            Not before `time`. An array adds a leading axis.
        onto : Grid, optional
            A finer grid.

        Returns
        -------
        ndarray, shape ([times,] ..., C, *cells), or labelled as the ensemble or the last data were

        Examples
        --------
        >>> ifd.Tracker(ifd.IFD(ifd.Static(), ifd.Grid(2), mean=3.0)).mean()
        array([[3., 3.]])
        """
        return self._forecast(t, onto, is_std=False)

    def std(self, t: Any = None, onto: Grid | None = None) -> Any:
        """The standard deviation. It is infinite while a mean that is unknown is not yet fixed by the data.

        Parameters
        ----------
        t, onto
            As for `mean`.

        Returns
        -------
        Like the mean, but without the axes of a batch, whose members share it.

        Examples
        --------
        >>> ifd.Tracker(ifd.IFD(ifd.Static(), ifd.Grid(2), mean="unknown")).std()
        array([[inf, inf]])
        """
        return self._forecast(t, onto, is_std=True)

    def run(
        self,
        snapshots: Any,
        times: Any = None,
        *,
        at: Any = None,
        observe: Observe | None = None,
        noise_variance: Any = None,
        progress: Progress = None,
    ) -> Analyses:
        """`update` with each snapshot in turn. After an error or Ctrl-C, it stands at the last whole one.

        Parameters
        ----------
        snapshots : array_like, shape (times, ..., C, *cells), or labelled or Dask data
        times : array_like, optional
            They must not fall. By default the data's time coordinate.
        at, observe, noise_variance
            As for `update`, and the same for all snapshots.
        progress : bool or callable, optional
            True for a bar, or a function that is called with each number of snapshots done. By default long
            runs show a bar in a terminal or notebook.

        Returns
        -------
        Analyses

        Examples
        --------
        >>> tracker = ifd.Tracker(ifd.IFD(ifd.Static(), ifd.Grid(8), noise_variance=1.0))
        >>> tracker.run(np.ones((3, 1, 8)), [1.0, 2.0, 3.0]).mean.shape
        (3, 1, 8)
        """
        labelling, snapshots, times = self._labelling.with_history(
            snapshots, times, at is not None, self._filter.takes_coarser_cells
        )
        labelling, numbers, labels = labelling.with_times(times, self._time, "times", 1)
        sensors = self._filter.sensors(at, observe, noise_variance, labelling.origin)
        if snapshots.shape[:1] != numbers.shape:
            raise ValueError(
                f"there are {len(numbers)} times, but the snapshots have the shape {snapshots.shape}"
            )
        if not (is_lazy := _labels.is_lazy(snapshots)):
            _refuse_infinity(snapshots)
            for data in snapshots:
                self._filter.check(data, sensors)
        logbook = Logbook(len(numbers), self._filter.batch_of(snapshots.shape[1:]), self._state)
        with reporter(progress, len(numbers), "snapshots", "assimilating") as report:
            for i, t in enumerate(numbers.tolist()):
                data = in_memory(snapshots[i], "snapshots") if is_lazy else snapshots[i]
                if is_lazy:
                    self._filter.check(data, sensors)
                    _refuse_infinity(data, i)
                cycle = self._cycle(data, t, sensors)
                self._labelling = labelling
                logbook.enter(i, cycle, *self._filter.moments(t, self.scheme.grid))
                report(1)
        return logbook.analyses(labels, labelling)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the state as a NumPy .npz file, whole or not at all. Every later release can load it.

        Parameters
        ----------
        path : str or path
            It is used as given, and an existing file is replaced.

        Examples
        --------
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     ifd.Tracker(ifd.IFD(ifd.Static(), ifd.Grid(8))).save(f"{folder}/state.npz")
        """
        entries = {
            "time": self._time,
            "log_evidence": self._evidence,
            "misfit": self._misfit,
            "seed": np.uint64(self._seed),
        }
        entries |= self._labelling.entries() | self._filter.entries()
        ARCHIVE.save(path, entries | fingerprint(self.scheme, entries))

    @classmethod
    def load(cls, path: str | os.PathLike[str], scheme: Any, *, threads: int | None = None) -> Tracker:
        """Go on where `save` stopped, with the same numbers. Nothing in the file is run.

        Parameters
        ----------
        path : str or path
        scheme
            The one that the tracker had. Another kind, grid, model, law, prior, `ends` or `dt` is refused.
        threads : int, optional

        Examples
        --------
        >>> import tempfile
        >>> scheme = ifd.IFD(ifd.Static(), ifd.Grid(8))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     ifd.Tracker(scheme).save(f"{folder}/state.npz")
        ...     tracker = ifd.Tracker.load(f"{folder}/state.npz", scheme)
        """
        layout_of(scheme), checks.thread_count(threads)  # these faults are not the file's
        with ARCHIVE.loading(path) as (entries, _):
            check_fingerprint(entries, scheme)
            tracker = cls(scheme, **options_in(entries), threads=threads)
            tracker._restore(entries)
        return tracker

    def _restore(self, entries: dict[str, np.ndarray]) -> None:
        self._filter.restore(entries)
        self._time = checks.non_negative(entries["time"], "its time")
        self._labelling = self._labelling.restored(entries)
        self._evidence = entries["log_evidence"].astype(float)[()]
        self._misfit = entries["misfit"].astype(float)[()]
