"""`Simulation`: check what the user gives, and show what the run has found."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ... import _labels
from ..._inputs import checks
from ..._inputs.arrays import Batch
from ..._linear.engine.sampling import MOST_MEMBERS
from ..._runtime.progress import check_progress, reporter
from ..._runtime.warning import warn
from .._inferring import InferringScheme
from .._laws.waves import Waves
from .._runs.advancing import Wishes
from .._runs.labelled import layout
from .._runs.run import solid_of, solver_for
from .._runs.scheme import Scheme
from .._runs.start import Ensemble, checked_source, checked_states, start_run
from . import storage
from .history import History, read_only
from .labelled import Cells, run_dataset
from .observed import checked_observed, variable_number

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

_PER_CENT = 100


def _one_time(value: Any, name: str) -> float:
    times, axis = checks.times(value, name)
    if axis:
        raise ValueError(f"{name} must be one time, got shape {axis}")
    return checks.real(float(times[0]), name)


def _check_scheme(scheme: Any) -> None:
    checks.instance(scheme, Scheme, "scheme", "nonlinear.OneStepIFD(law, grid)")


class Simulation:
    """A nonlinear scheme with a state and a clock, for one field or a batch.

    Parameters
    ----------
    scheme : OneStepIFD, IFD, FiniteVolume or Spectral
        Its law is taken as it is now.
    data : array_like, shape (..., components, *cells), or a DataArray or Dataset
        Cell averages. Leading axes are the batch, whose last broadcasts with any `Each`.
    time : float
        That of the data. A `Series`, an inflow and a source all see this clock.
    gauges : dict, optional
        Places by name, in the data's coordinates, or else from the box's corner.
    every : float, optional
        The time between the gauges' readings. By default they are read at the start and after each `advance`.
    peaks : list of str
        The variables whose largest values are kept, such as "depth" or "speed".
    seed : int, optional
        Gives each member the scheme's own noise, as `sample` does.
    arrival : dict or False, optional
        One variable and the level that it must pass, as in {"depth": 0.05}. For water, the default is a
        thousandth of the largest depth. Other laws have none.
    source : Waves, optional
        As for `forecast`.

    Examples
    --------
    >>> water, grid = nonlinear.ShallowWater(), ifd.Grid(100, 50.0, "wall")
    >>> dam = water.state(grid, depth=np.where(grid.centers < 25, 3.0, 1.0))
    >>> run = nonlinear.Simulation(nonlinear.OneStepIFD(water, grid), dam, gauges={"bridge": 30.0}, every=0.5)
    >>> run.advance(2.0)
    >>> run.gauges["depth"][:, 0].round(1)
    array([1. , 1. , 1.5, 1.8, 1.8])
    """

    def __init__(
        self,
        scheme: Any,
        data: Any,
        time: float = 0.0,
        gauges: Mapping[str, Any] | None = None,
        every: float | None = None,
        peaks: Sequence[str] = (),
        seed: int | None = None,
        *,
        arrival: Mapping[str, float] | bool | None = None,
        source: Waves | None = None,
    ) -> None:
        _check_scheme(scheme)
        if seed is not None and not isinstance(scheme, InferringScheme):
            raise TypeError(f"{type(scheme).__name__} has no noise, and takes no seed; use OneStepIFD or IFD")
        frame, time = None, _one_time(time, "time")
        if _labels.is_xarray(data):
            frame = _labels.only(
                _labels.unwrap(data, layout(scheme.law, scheme.grid, solid_of(scheme))),
                "a simulation takes one state",
            )
        values = frame.values if frame else data
        given = checked_states(np.asarray(values) if _labels.is_lazy(values) else values, scheme)
        plan, now = start_run(scheme, given, checked_source(scheme, source), time)
        members = checks.integer(now.batch.members, "the number of members", 1, MOST_MEMBERS)
        if frame and given.leading != now.batch.leading and (given.leading or now.batch.leading[1:]):
            raise ValueError(f"labelled data must be one state, or have the whole batch {now.batch.leading}")
        self._cells = Cells.of(scheme, frame)
        observed = checked_observed(plan.problem, gauges, every, peaks, arrival, self._cells.corner)
        ensemble = None if seed is None else Ensemble(members, checks.seed_word(seed))
        plan = plan._replace(ensemble=ensemble, watch=observed.watch(plan.problem, keeps_budget=True))
        dtype = solver_for(scheme, plan.problem, given.dtype, members, 1, False).dtype
        own = np.array(given.array, dtype, order="C")  # the user may change theirs
        batch = Batch(np.broadcast_to(own, now.batch.array.shape), len(given.state), "data")
        self._history = History(plan, observed, now._replace(batch=batch), time)

    def __repr__(self) -> str:
        members = self._history.moment.batch.members
        batch = f", {members} members" * (members > 1)
        return f"<Simulation at t = {self.time:g}: {self.scheme.law!r} on {self.scheme.grid}{batch}>"

    def _keep(self, history: History) -> None:
        self._history = history

    def _started(self) -> History:
        """The kernels observe the data too, but need not compile before they are asked."""
        if not self._history.has_started:
            self.advance(self.time)
        return self._history

    def advance(
        self, t: float, threads: int | None = None, progress: bool | Callable[[int], object] | None = False
    ) -> None:
        """Go on to a later time.

        After an error or Ctrl-C the run is valid at an earlier time. One field stands at a recent step, and
        a batch where this call began.

        Parameters
        ----------
        t : float
            On the run's clock. The steps land on it.
        threads : int, optional
            By default FASTIFD_NUM_THREADS, or else all cores.
        progress : bool or callable, optional
            True for a bar, and None for one in long runs that someone watches. A function is told how many
            more per cent are done.
        """
        t, threads = _one_time(t, "t"), checks.thread_count(threads)
        if t < self.time:
            raise ValueError(f"time runs backward, from {self.time:g} to {t:g}; a simulation only goes on")
        with reporter(check_progress(progress), _PER_CENT, "%") as report:
            self._history, message = self._history.advanced(t, Wishes(threads, report, _PER_CENT), self._keep)
        if message:
            warn(message)

    @property
    def scheme(self) -> Any:
        """The one that it steps with."""
        return self._history.plan.scheme

    @property
    def time(self) -> float:
        """That of the state."""
        return self._history.time

    @property
    def state(self) -> Any:
        """The cell averages, (..., components, *cells), read-only and in the type that they are stepped in.

        They are labelled if the data were.
        """
        fields, frame = read_only(self._history.moment.batch.array), self._cells.frame
        if frame is None:
            return fields
        elapsed = self._history.moment.time if "time" in frame.contents.coords else self.time
        return frame.wrap(fields, elapsed, members=fields.ndim > frame.values.ndim)

    @property
    def gauge_times(self) -> np.ndarray:
        """Those of the readings so far, from the start."""
        return self._started().gauge_times

    @property
    def gauges(self) -> dict[str, Any]:
        """For each component, each key of the law's `variables` and "speed": (gauge_times, ..., gauges)."""
        return (history := self._started()).named(history.gauges(), axis=1)

    @property
    def peaks(self) -> dict[str, np.ndarray]:
        """For each variable that was asked for, its largest value after any step, as (..., *cells)."""
        return self._started().peaks()

    @property
    def arrival(self) -> np.ndarray | None:
        """When each cell was first above the level, as (..., *cells). It is NaN where that is yet to come."""
        return self._started().arrival()

    @property
    def budget(self) -> dict[str, np.ndarray]:
        """What each side, each source, the "background" and the "solid" cells have added: (..., components).

        Their sum is the change of each component's integral over the box. Periodic sides are left out.
        """
        return self._started().budget()

    def to_xarray(self) -> xarray.Dataset:
        """The variables and all that was observed, with CF's names. This needs the `io` extra.

        Gas and water are stated to be in SI units.
        """
        return run_dataset(self._started(), self._cells)

    def plot(self, variable: str | None = None, member: int = 0) -> Figure:
        """Draw the state, the peaks, the arrival times and the gauges' curves. This needs the `plot` extra.

        Parameters
        ----------
        variable : str, optional
            By default the first component.
        member : int
            Of a batch, counted as if it had one axis.
        """
        from ..._plot.flows import Gauges, plot_flow

        history, problem = self._started(), self._history.plan.problem
        picks = [variable_number(problem, name := variable or problem.names[0], "variable")]
        member = checks.integer(member, "member", 0, history.moment.batch.members - 1)
        maps = {f"{name} at t = {self.time:g}": history.variables(picks)[0]}
        maps |= {f"peak {peak}": values for peak, values in self.peaks.items()}
        maps |= {} if (arrival := self.arrival) is None else {"arrival time": arrival}
        own = {title: values.reshape(-1, *problem.grid.shape)[member] for title, values in maps.items()}
        curves = history.gauges(picks)[0][:, member, None]
        gauges = Gauges(history.observed.gauges, history.observed.places, self.gauge_times, curves, name)
        return plot_flow(problem.grid, self._cells.corner, own, gauges, solid=problem.solid)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the run as a NumPy .npz file, whole or not at all. Every later release can load it.

        Parameters
        ----------
        path : str or path
            It is used as given, and an existing file is replaced.
        """
        storage.save(path, self._started(), self._cells.corner)

    @classmethod
    def load(cls, path: str | os.PathLike[str], scheme: Any) -> Simulation:
        """Go on where `save` stopped, bit for bit. Nothing in the file is run, and it keeps no labels.

        Parameters
        ----------
        path : str or path
        scheme
            The one that the run had. Another kind, grid, law, prior, `ends` or `dt` is refused.
        """
        _check_scheme(scheme)
        run = object.__new__(cls)
        history, corner = storage.load(path, scheme)
        vars(run).update(_history=history, _cells=Cells.of(scheme, None, corner))
        return run


def parts_of(run: Simulation) -> tuple[History, Cells]:
    return run._history, run._cells  # noqa: SLF001
