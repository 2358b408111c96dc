"""`Tracker`: check what the user gives, and hand it to one of two filters."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _labels
from .._inputs import checks
from .._inputs.arrays import FLOAT64, Batch, check_shape, first_index, nan_for_masks, output
from .._labels.snapshots import given_times, labelled_dim
from .._runtime.progress import Progress, reporter
from .._runtime.warning import warn
from ..grid import Grid, checked_places, refinement
from ..schemes import IFD, Scheme
from ..schemes.base import tables_of
from ._ensemble import observations as _observations
from ._ensemble.filter import EnsembleFilter
from ._ensemble.movers import LinearMover
from ._ensemble.observations import Observe, checked_noise
from ._ensemble.weighing import FIRST_INFLATION, Tuning
from ._health import Cycle, is_lost, running_misfit
from ._kalman.aliases import usual_aliases
from ._kalman.filter import ModeFilter
from ._labelling import Labelling, in_memory
from ._result import Analyses
from ._storage import ARCHIVE, check_fingerprint, fingerprint

if TYPE_CHECKING:
    from ._ensemble.unknowns import Unknowns

_MOST_ALIASES = 1024


def _layout(scheme: Any) -> _labels.Wanted:
    if isinstance(scheme, Scheme):
        return tables_of(scheme).assumed.layout
    from ..nonlinear._runs import labelled
    from ..nonlinear._runs import scheme as schemes

    checks.instance(scheme, schemes.Scheme, "scheme", "IFD(model, grid) or nonlinear.IFD(law, grid)")
    return labelled.layout(scheme.law, scheme.grid, getattr(scheme, "solid", None))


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
        self._scheme, self._labelling, self._source = scheme, Labelling(_layout(scheme)), source
        self._seed, threads = checks.seed(seed), checks.thread_count(threads)
        self._state = (len(self._labelling.layout.components), *scheme.grid.shape)
        self._time, self._noise = 0.0, None
        self._evidence: Any = 0.0
        self._misfit: Any = 1.0
        self._filter: ModeFilter | EnsembleFilter
        if source is not None and isinstance(scheme, Scheme):
            raise TypeError("source is for nonlinear schemes; a linear model has its forcing")
        if estimate is not None and isinstance(scheme, Scheme):
            raise TypeError(
                "estimate is for nonlinear schemes; fastifd.fit finds a linear model's parameters"
            )
        self._unknowns: Unknowns | None = None
        if ensemble is None:
            if not isinstance(scheme, IFD):
                raise TypeError(
                    "only a linear IFD has a Kalman filter; pass an ensemble: Tracker(scheme, ensemble)"
                )
            if any(option is not None for option in (noise_variance, radius, inflation)):
                raise TypeError(
                    "noise_variance, radius and inflation are for an ensemble; give IFD the noise"
                )
            assumed = tables_of(scheme).assumed
            aliases = usual_aliases(assumed) if aliases is None else aliases
            self._filter = ModeFilter(assumed, checks.integer(aliases, "aliases", 0, _MOST_ALIASES), threads)
            return
        if aliases is not None:
            raise TypeError("aliases is for the Kalman filter, which takes no ensemble")
        if noise_variance is None and isinstance(scheme, IFD) and np.ndim(scheme.noise_variance) < 2:
            noise_variance = scheme.noise_variance if np.all(scheme.noise_variance) else None
        self._noise = None if noise_variance is None else checked_noise(noise_variance)
        self._labelling, fields = self._labelling.with_members(ensemble)
        self._filter = self._ensemble_filter(
            np.array(fields, float, order="C"), radius, inflation, estimate, threads
        )

    def _ensemble_filter(
        self, fields: np.ndarray, radius: Any, inflation: Any, estimate: Any, threads: int
    ) -> EnsembleFilter:
        check_shape(fields.shape, self._state, "ensemble")
        if fields.shape[1:] != self._state or len(fields) < 2:
            raise ValueError(
                f"ensemble must have two or more members of shape {self._state}, got {fields.shape}"
            )
        if (solid := self._labelling.layout.solid) is not None:
            fields = np.where(solid & np.isnan(fields), 0, fields)
        Batch(fields, len(self._state), "ensemble").require_finite()
        if radius is not None and radius != math.inf:
            radius = checks.positive(radius, "radius")
        tuning = Tuning(
            math.nan if radius is None else float(radius),
            FIRST_INFLATION if inflation is None else checks.positive(inflation, "inflation"),
            tunes_radius=radius is None,
            tunes_inflation=inflation is None,
        )
        if isinstance(self.scheme, Scheme):
            return EnsembleFilter(LinearMover(self.scheme, self._seed, threads), fields, tuning, threads)
        from ._ensemble.law_mover import LawMover

        mover = LawMover(self.scheme, self._source, fields, self._seed, threads, estimate)
        self._unknowns = mover.unknowns
        return EnsembleFilter(mover, fields, tuning, threads, mover.unknowns.estimation)

    def __repr__(self) -> str:
        method = (
            f"{len(self._filter.members.fields)} members"
            if isinstance(self._filter, EnsembleFilter)
            else "a Kalman filter per mode"
        )
        lost = ", lost" * bool(np.any(self.is_lost))
        return f"<Tracker at t = {self._time:g}: {method} on {self.scheme.grid}{lost}>"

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
        if not isinstance(self._filter, EnsembleFilter):
            return None
        fields, frame = self._filter.members.fields.copy(), self._labelling.of_members
        return fields if frame is None else frame.wrap(fields, self._labelling.label_of(self._time))

    @property
    def parameters(self) -> dict[str, Any]:
        """For each name in `estimate`, the members' values, as (members, ...)."""
        if self._unknowns is None or not isinstance(self._filter, EnsembleFilter):
            return {}
        return self._unknowns.by_name(self._filter.members.parameters)

    @property
    def radius(self) -> float | None:
        """That of the next analysis, or None if there is none yet."""
        radius = self._filter.tuning.radius if isinstance(self._filter, EnsembleFilter) else math.nan
        return None if math.isnan(radius) else radius

    @property
    def inflation(self) -> float | None:
        """That of the next analysis, or None for a Kalman filter."""
        return self._filter.tuning.inflation if isinstance(self._filter, EnsembleFilter) else None

    def _times(
        self, labelling: Labelling, t: Any, name: str, ndim: int | None
    ) -> tuple[Labelling, np.ndarray, np.ndarray]:
        """None lies before now. If `ndim` is given, they have so many axes and do not fall."""
        labelling, times, labels = labelling.with_times(t, self._time, name)
        if ndim not in (None, times.ndim):
            raise ValueError(
                f"{name} must be {'one time for each snapshot' if ndim else 'one time'}, got {t!r:.60}"
            )
        before = np.r_[self._time, times.ravel()[:-1]] if ndim else np.full(times.size, self._time)
        if times.size and (is_early := times.ravel() < before).any():
            first = np.argmax(is_early)
            raise ValueError(
                f"time runs backward, from {before[first]:g} to {times.flat[first]:g}; a tracker only goes on"
            )
        return labelling, times, labels

    def _sensors(
        self, labelling: Labelling, at: Any, observe: Any, noise_variance: Any
    ) -> tuple[np.ndarray | None, np.ndarray | None]:
        """Their places, and the variances of the data."""
        if isinstance(self._filter, ModeFilter) and any(
            each is not None for each in (at, observe, noise_variance)
        ):
            raise ValueError(
                "for sensors or a noise of their own, pass an ensemble: Tracker(scheme, ensemble)"
            )
        if observe is not None and (at is None or not callable(observe)):
            raise TypeError(
                "observe must be a function of the members, and needs at=, the places of its readings"
            )
        places = None
        if at is not None and isinstance(self._filter, EnsembleFilter):
            places = checked_places(at, self._filter.grid, labelling.origin, "at")
        return places, self._noise if noise_variance is None else checked_noise(noise_variance)

    def _check(self, data: np.ndarray, places: np.ndarray | None) -> None:
        if isinstance(self._filter, ModeFilter):
            self._filter.check(data)
        elif places is None:
            _observations.check_cells(data.shape, self._state)

    def _cycle(
        self,
        data: np.ndarray,
        t: float,
        places: np.ndarray | None,
        observe: Observe | None,
        noise: np.ndarray | None,
    ) -> Cycle:
        if isinstance(self._filter, ModeFilter):
            cycle = self._filter.update(data, t)
        elif places is None:
            cycle = self._filter.update(_observations.on_cells(data, self._filter.grid, noise), t)
        else:
            values, grid = np.atleast_1d(data), self._filter.grid
            land = self._filter.can_run_dry, self._labelling.layout.solid
            seen = _observations.at_sensors(values, places, observe, grid, self._state[0], noise, *land)
            cycle = self._filter.update(seen, t)
        self._time, self._evidence = t, self._evidence + cycle.log_evidence
        self._misfit = running_misfit(self._misfit, cycle)
        if cycle.used and is_lost(self._misfit).any():
            cure = (
                "noise_variance, or use more members or a smaller radius"
                if self.inflation
                else "the prior and its noise"
            )
            warn(
                f"the filter has lost the truth at t = {t:g}: the data lie at least "
                f"{np.max(self._misfit) ** 0.5:.2g} times as far from their forecasts as the error bars "
                f"allow; check the model, {cure}"
            )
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
        labelling, times, _ = self._times(self._labelling, data["time"] if t is None else t, "t", 0)
        places, noise = self._sensors(labelling, at, observe, noise_variance)
        if places is None:
            labelling, values = labelling.with_snapshot(data, isinstance(self._filter, EnsembleFilter))
        else:
            values = in_memory(data, "data")
        self._check(values, places)
        _refuse_infinity(values)
        self._cycle(values, float(times), places, observe, noise)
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
        labelling, times, _ = self._times(self._labelling, t, "t", 0)
        self._filter.advance(float(times))
        self._labelling, self._time = labelling, float(times)

    def _forecast(self, t: Any, onto: Grid | None, is_std: bool) -> Any:
        labelling, grid = self._labelling, self.scheme.grid
        refinement(grid, onto := grid if onto is None else onto)
        if t is None:
            times, labels = np.asarray(self._time), labelling.label_of(self._time)
        else:
            labelling.clock.read(t)  # no date can start the clock here
            _, times, labels = self._times(labelling, t, "t", None)
        fields = [
            (self._filter.std if is_std else self._filter.mean)(float(each), onto) for each in times.flat
        ]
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

    def _snapshots(self, snapshots: Any, times: Any, has_sensors: bool) -> tuple[Labelling, Any, Any]:
        if not _labels.is_xarray(snapshots):
            if times is None:
                raise TypeError("run needs the times of the snapshots, unless those have a time coordinate")
            return (
                self._labelling,
                snapshots if _labels.is_lazy(snapshots) else nan_for_masks(snapshots, "snapshots"),
                times,
            )
        if not has_sensors:
            return self._labelling.with_history(snapshots, times, isinstance(self._filter, EnsembleFilter))
        times = given_times(snapshots, times)
        dim = None if times is None else labelled_dim(snapshots, times, np.size(times))
        return self._snapshots((snapshots.transpose(dim, ...) if dim else snapshots).data, times, True)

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
        labelling, snapshots, times = self._snapshots(snapshots, times, at is not None)
        labelling, numbers, labels = self._times(labelling, times, "times", 1)
        places, noise = self._sensors(labelling, at, observe, noise_variance)
        if snapshots.shape[:1] != numbers.shape:
            raise ValueError(
                f"there are {len(numbers)} times, but the snapshots have the shape {snapshots.shape}"
            )
        if not (is_lazy := _labels.is_lazy(snapshots)):
            _refuse_infinity(snapshots)
            for data in snapshots if isinstance(self._filter, ModeFilter) else snapshots[:1]:
                self._check(data, places)
        batch = snapshots.shape[1 : -len(self._state)] if isinstance(self._filter, ModeFilter) else ()
        fields = output(None, (2, len(numbers), *batch, *self._state), FLOAT64)
        figures = np.empty((4, len(numbers), *batch))
        with reporter(progress, len(numbers), "snapshots", "assimilating") as report:
            for i, t in enumerate(numbers.tolist()):
                data = in_memory(snapshots[i], "snapshots") if is_lazy else snapshots[i]
                if is_lazy:
                    self._check(data, places)
                    _refuse_infinity(data, i)
                for row, figure in zip(figures, self._cycle(data, t, places, observe, noise), strict=False):
                    row[i] = figure
                self._labelling = labelling
                fields[0, i], fields[1, i] = self._filter.moments(t, self.scheme.grid)
                report(1)
        squares = np.square(fields[1]).reshape(
            len(numbers), math.prod(batch), self._state[0], self.scheme.grid.size
        )
        spreads = dict(zip(labelling.layout.components, np.sqrt(squares.mean(axis=(1, 3))).T, strict=True))
        mean, std = labelling.wrap(fields[0], labels), labelling.wrap(fields[1], labels, is_std=True)
        return Analyses(labels, mean, std, figures[1], figures[2], figures[3], figures[0], spreads)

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
        entries |= {} if self._noise is None else {"noise_variance": self._noise}
        if self._unknowns is not None:
            from ..nonlinear._laws.waves import entries_of_waves

            entries |= entries_of_waves(self._source)
            entries |= {"estimate": np.array(self._unknowns.names)} if self._unknowns.names else {}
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
        _layout(scheme), checks.thread_count(threads)  # these faults are not the file's
        with ARCHIVE.loading(path) as (entries, _):
            check_fingerprint(entries, scheme)
            options: dict[str, Any] = {
                name: entries[name][()]
                for name in ("ensemble", "noise_variance", "aliases", "seed")
                if name in entries
            }
            if "source.mode" in entries:
                from ..nonlinear._laws.waves import waves_from

                options["source"] = waves_from(entries)
            if "estimate" in entries:
                options["estimate"] = entries["estimate"].tolist()
            tracker = cls(scheme, **options, threads=threads)
            tracker._restore(entries)
        return tracker

    def _restore(self, entries: dict[str, np.ndarray]) -> None:
        self._filter.restore(entries)
        self._time = checks.non_negative(entries["time"], "its time")
        self._labelling = self._labelling.restored(entries)
        self._evidence = entries["log_evidence"].astype(float)[()]
        self._misfit = entries["misfit"].astype(float)[()]
