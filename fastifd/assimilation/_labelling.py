"""Take the labels off a tracker's data and times, and put the latest ones on its results."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .. import _labels
from .._inputs import checks
from .._inputs.arrays import nan_for_masks
from .._labels.coordinates.dates import Clock, later
from .._labels.dimensions.snapshots import given_times, labelled_dim
from .._runtime.extras import require
from ..schemes import Scheme
from ..schemes.base import tables_of


def layout_of(scheme: Any) -> _labels.Wanted:
    """The components and cells of a linear or a nonlinear scheme."""
    if isinstance(scheme, Scheme):
        return tables_of(scheme).assumed.layout
    from ..nonlinear._runs import labelled
    from ..nonlinear._runs import scheme as schemes

    checks.instance(scheme, schemes.Scheme, "scheme", "IFD(model, grid) or nonlinear.IFD(law, grid)")
    return labelled.layout(scheme.law, scheme.grid, getattr(scheme, "solid", None))


def in_memory(data: Any, name: str) -> np.ndarray:
    """The values as they lie, with NaN for masked ones."""
    return nan_for_masks(np.asarray(data) if _labels.is_labelled(data) else data, name)


class Labelling(NamedTuple):
    """It is replaced, never changed, so that a call that is refused leaves no trace."""

    layout: _labels.Wanted
    clock: Clock = Clock()
    of_data: _labels.Frame | None = None
    of_members: _labels.Frame | None = None

    def _one_frame(self, data: Any, may_be_coarser: bool, **history: Any) -> _labels.Frame:
        try:
            frames = _labels.unwrap(data, self.layout, **history)
        except ValueError:
            if not may_be_coarser:
                raise
            frames = _labels.unwrap(data, self.layout.or_coarser(), **history)
        # The results get their own time, which does not count from that of these data.
        frame = _labels.only(frames, "a tracker takes one state").undated()
        return dataclasses.replace(frame, times=np.zeros(()) if frame.times is None else frame.times)

    def with_members(self, ensemble: Any) -> tuple["Labelling", np.ndarray | None]:
        if ensemble is None:
            return self, None
        if not _labels.is_xarray(ensemble):
            return self, in_memory(ensemble, "ensemble")
        frame = self._one_frame(ensemble, may_be_coarser=False)
        is_dated = "time" in ensemble.coords and not ensemble["time"].ndim
        clock = Clock.starting_with(ensemble["time"]) if is_dated else self.clock
        return self._replace(of_members=frame, clock=clock), np.asarray(frame.values)

    def with_times(
        self, t: Any, now: float, name: str, ndim: int | None
    ) -> tuple["Labelling", np.ndarray, np.ndarray]:
        """`t` as numbers and as labels. A first date is time 0, unless the tracker has moved.

        None lies before `now`. If `ndim` is given, they have so many axes and do not fall.
        """
        clock = Clock.starting_with(t) if self.clock.origin is None and not now else self.clock
        times, labels = clock.read(t, name)
        if ndim not in (None, times.ndim):
            raise ValueError(
                f"{name} must be {'one time for each snapshot' if ndim else 'one time'}, got {t!r:.60}"
            )
        before = np.r_[now, times.ravel()[:-1]] if ndim else np.full(times.size, now)
        if times.size and (is_early := times.ravel() < before).any():
            first = np.argmax(is_early)
            raise ValueError(
                f"time runs backward, from {before[first]:g} to {times.flat[first]:g}; a tracker only goes on"
            )
        return self._replace(clock=clock), times, labels

    def with_snapshot(
        self, data: Any, are_readings: bool, may_be_coarser: bool
    ) -> tuple["Labelling", np.ndarray]:
        """The labels of sensors' readings say nothing of the cells."""
        if are_readings or not _labels.is_xarray(data):
            return self, in_memory(data, "data")
        frame = self._one_frame(data, may_be_coarser)
        return self._replace(of_data=frame), np.asarray(frame.values)

    def with_history(
        self, data: Any, times: Any, are_readings: bool, may_be_coarser: bool
    ) -> tuple["Labelling", Any, Any]:
        """The snapshots along the first axis, which stay lazy, and their times."""
        if are_readings and _labels.is_xarray(data):
            times = given_times(data, times)
            dim = None if times is None else labelled_dim(data, times, np.size(times))
            data = (data.transpose(dim, ...) if dim else data).data
        if not _labels.is_xarray(data):
            if times is None:
                raise TypeError("run needs the times of the snapshots, unless those have a time coordinate")
            return self, data if _labels.is_lazy(data) else nan_for_masks(data, "snapshots"), times
        frame = self._one_frame(data, may_be_coarser, is_history=True, times=times)
        if frame.times is None or not frame.times.ndim:
            raise ValueError("the snapshots need a time dimension with a coordinate, or else their times")
        given = frame.times if frame.clock.origin is None else later(frame.clock.origin, frame.times)
        return self._replace(of_data=frame), np.moveaxis(frame.values, len(frame.batch), 0), given

    @property
    def origin(self) -> np.ndarray | float:
        """Where the box starts, in the coordinates that sensors are placed by."""
        frame = self.of_members or self.of_data
        return 0.0 if frame is None else np.array([axis.edges[0] for axis in frame.axes])

    def label_of(self, t: float) -> np.ndarray:
        return np.asarray(t if self.clock.origin is None else later(self.clock.origin, np.asarray(t)))

    def wrap(self, result: np.ndarray, times: np.ndarray, is_std: bool = False) -> Any:
        frame = self.of_members or self.of_data
        return result if frame is None else frame.wrap(result, times, is_std=is_std)

    def entries(self) -> dict[str, str]:
        if (origin := self.clock.origin) is None:
            return {}
        is_cftime = hasattr(origin, "calendar")
        return (
            {"date": origin.isoformat(), "calendar": origin.calendar} if is_cftime else {"date": str(origin)}
        )

    def restored(self, entries: Mapping[str, np.ndarray]) -> "Labelling":
        if "date" not in entries:
            return self
        if "calendar" not in entries:
            return self._replace(clock=Clock(np.datetime64(str(entries["date"]))))
        like = Clock(require("cftime", "io").datetime(2000, 1, 1, calendar=str(entries["calendar"])))
        return self._replace(clock=Clock(like.read(str(entries["date"]))[1][()]))
