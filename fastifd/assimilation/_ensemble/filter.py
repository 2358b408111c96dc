"""A localised square-root filter for an ensemble of any scheme."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fastifd_kernels._assimilation.moments import compare, moments

from ...grid import Grid, checked_places
from .._filter import Sensors
from .._health import NO_DATA, WILD, Cycle, screen
from .movers import Members, Mover
from .observations import Observations, at_sensors, check_cells, checked_noise, on_cells
from .updating import Tiles
from .weighing import Tuning, first_radius, weigh_and_tune

_DATA_PER_MEMBER = 2.0  # independent ones within the taper, at first
_PAIRS = 6
_WIDEST = 2.0  # times the radius that holds so many data


def _correlation_length(fields: np.ndarray, grid: Grid) -> float:
    """The longest of any component's anomalies, by the size of their slopes in a few members."""
    squares, slopes = np.zeros((2, fields.shape[1]))
    long = [axis for axis, cells in enumerate(grid.shape) if cells > 1]
    for member, c in np.ndindex(min(len(fields) - 1, _PAIRS), fields.shape[1]):
        anomaly = fields[member + 1, c] - fields[member, c]
        squares[c] += len(long) * np.mean(np.square(anomaly))
        slopes[c] += sum(np.mean(np.square(np.diff(anomaly, axis=i))) / grid.spacings[i] ** 2 for i in long)
    return math.sqrt(np.max(squares / np.where(slopes > 0, slopes, np.inf)))


class EnsembleFilter:
    """A `Filter`."""

    takes_coarser_cells = True
    remedy = "noise_variance, or use more members or a smaller radius"

    def __init__(
        self,
        mover: Mover,
        fields: np.ndarray,
        tuning: Tuning,
        noise: np.ndarray | None,
        solid: np.ndarray | None,
        threads: int,
    ) -> None:
        """`noise` is the variance of data that come without their own."""
        self.grid, self._mover, self._threads = mover.grid, mover, threads
        self.members, self.tuning = Members(0.0, fields, parameters=mover.estimation.first), tuning
        self._state, self._noise, self._solid = fields.shape[1:], noise, solid
        self._tiles = Tiles(self.grid.shape, self.grid.spacings)
        self._surplus = np.ones((fields.shape[1], self.grid.size))

    def describe(self) -> str:
        return f"{len(self.members.fields)} members"

    def ensemble(self) -> np.ndarray:
        return self.members.fields.copy()

    def parameters(self) -> dict[str, Any]:
        return self._mover.by_name(self.members.parameters)

    def radius(self) -> float | None:
        return None if math.isnan(self.tuning.radius) else self.tuning.radius

    def inflation(self) -> float:
        return self.tuning.inflation

    def sensors(self, at: Any, observe: Any, noise_variance: Any, origin: np.ndarray | float) -> Sensors:
        if observe is not None and (at is None or not callable(observe)):
            raise TypeError(
                "observe must be a function of the members, and needs at=, the places of its readings"
            )
        places = None if at is None else checked_places(at, self.grid, origin, "at")
        return Sensors(
            places, observe, self._noise if noise_variance is None else checked_noise(noise_variance)
        )

    def batch_of(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return ()

    def check(self, data: np.ndarray, sensors: Sensors) -> None:
        if sensors.places is None:
            check_cells(data.shape, self._state)

    def _observations(self, data: np.ndarray, sensors: Sensors) -> Observations:
        places, observe, noise = sensors
        if places is None:
            return on_cells(data, self.grid, noise)
        land = self._mover.can_run_dry, self._solid
        return at_sensors(np.atleast_1d(data), places, observe, self.grid, self._state[0], noise, *land)

    def _moved(self, t: float) -> Members:
        return self.members if t == self.members.time else self._mover.move(self.members, t)

    def _screened(self, seen: Observations, readings: np.ndarray, fields: np.ndarray) -> np.ndarray:
        """`readings` are those of all the data, flat. Which of the data that are there to keep."""
        own, inflation = readings[:, seen.picks], self.tuning.inflation
        stds = np.sqrt(inflation**2 * own.var(axis=0, ddof=1) + seen.noises)
        rows = readings.reshape(len(readings), seen.shape[0] if seen.shape[1:] else 1, -1)
        if seen.are_components:  # a few sensors see little of the field's range
            rows = fields.reshape(*rows.shape[:2], -1)
        span = np.array([np.nanmin(rows, axis=(0, 2)), np.nanmax(rows, axis=(0, 2))])

        def name(datum: int) -> str:
            return f"index {tuple(map(int, np.unravel_index(seen.picks[datum], seen.shape)))}"

        return ~screen(
            seen.values,
            own.mean(axis=0),
            stds,
            span[:, seen.picks * span.shape[1] // readings.shape[1]],
            name,
        )

    def _radii(
        self, seen: Observations, readings: np.ndarray, fields: np.ndarray
    ) -> tuple[Tuning, tuple[float, float]]:
        """The tuning, with a first guess for the radius, and the bounds on that."""
        grid, tuning = self.grid, self.tuning
        per_step = (_DATA_PER_MEMBER * len(fields)) ** (1 / grid.ndim) / math.sqrt(2 * math.pi)
        step = max((grid.volume / len(seen.values)) ** (1 / grid.ndim), seen.width)
        if math.isnan(tuning.radius):
            independent = min(step, max(1.5 * _correlation_length(fields, grid), seen.width))
            guess = max(per_step * independent, seen.width)
            tuning = tuning._replace(
                radius=first_radius(readings, seen.values, seen.noises, seen.network, guess, seen.width)
            )
        return tuning, (seen.width / 2, max(_WIDEST * per_step * step, seen.width))

    def update(self, data: np.ndarray, t: float, sensors: Sensors) -> Cycle:
        seen = self._observations(data, sensors)
        if (members := self._moved(t)) is self.members:  # a move would have done so
            self._mover.refresh(members)
        fields, count = members.fields, len(members.fields)
        if not len(seen.values):
            self.members = members
            return NO_DATA
        every = np.asarray(seen.read(fields), float).reshape(count, -1)
        readings = every.take(seen.picks, axis=1)
        innovation, expected, misfit, worst = compare(
            readings, seen.values, seen.noises, self.tuning.inflation
        )
        if not worst < WILD**2 and not (is_kept := self._screened(seen, every, fields)).all():
            if not is_kept.any():
                self.members = members
                return Cycle(0.0, innovation, expected, misfit, len(is_kept))
            seen, readings = seen.only(is_kept), readings.compress(is_kept, axis=1)
            innovation, expected, misfit, _ = compare(
                readings, seen.values, seen.noises, self.tuning.inflation
            )
        tuning, radii = self._radii(seen, readings, fields)
        weighed, later = weigh_and_tune(
            readings, seen.values, seen.noises, seen.network, tuning, radii, misfit, self._threads
        )
        if not math.isfinite(weighed.log_evidence):
            raise ValueError("the data are too large for float64 beside their noise; choose other units")
        values = fields.reshape(count, fields.shape[1], -1)
        values, surplus = self._tiles.updated(
            values, seen.network, weighed, tuning, self._surplus, self._threads
        )
        analysis = members._replace(fields=values.reshape(fields.shape))
        if members.parameters.size:
            parameters = self._mover.estimation.updated(
                members.parameters, self._tiles, seen.network, weighed, tuning, self._threads
            )
            analysis = analysis._replace(parameters=parameters)
        self.members, self.tuning, self._surplus = self._mover.allowed(members, analysis), later, surplus
        return Cycle(weighed.log_evidence, innovation, expected, misfit, len(seen.values))

    def advance(self, t: float) -> None:
        self.members = self._moved(t)

    def moments(self, t: float, onto: Grid) -> tuple[np.ndarray, np.ndarray]:
        members = self._moved(t)
        fields = members.fields if onto.shape == self.grid.shape else self._mover.refined(members, onto)
        result = np.empty((2, *fields.shape[1:]))
        moments(fields.reshape(len(fields), -1), result.reshape(2, -1))
        return result[0], result[1]

    def mean(self, t: float, onto: Grid) -> np.ndarray:
        return self.moments(t, onto)[0]

    def std(self, t: float, onto: Grid) -> np.ndarray:
        return self.moments(t, onto)[1]

    def entries(self) -> dict[str, Any]:
        _, fields, legs, noise, parameters = self.members
        noises = {} if noise is None else {"noise_steps": noise[0], "noise_values": noise[1]}
        return (
            {"ensemble": fields, "legs": legs, "surplus": self._surplus.reshape(fields.shape[1:])}
            | noises
            | ({"parameters": parameters} if parameters.size else {})
            | ({} if self._noise is None else {"noise_variance": self._noise})
            | self.tuning._asdict()
            | self._mover.entries()
        )

    def restore(self, entries: Mapping[str, np.ndarray]) -> None:
        fields, numbers = self.members.fields, [float(entries[name]) for name in Tuning._fields]
        self.tuning = Tuning(
            numbers[0], numbers[1], bool(numbers[2]), bool(numbers[3]), numbers[4], int(numbers[5])
        )
        surplus = entries.get("surplus", np.ones(fields.shape[1:])).astype(float)  # format 1 has none
        if surplus.shape != fields.shape[1:] or not (np.isfinite(surplus) & (surplus >= 1)).all():
            raise ValueError("its surplus of spread is damaged")
        self._surplus = np.ascontiguousarray(surplus).reshape(self._surplus.shape)
        if self.tuning.radius <= 0 or not 0 < self.tuning.inflation < math.inf or not min(numbers[4:]) >= 0:
            raise ValueError("its radius or inflation is damaged")
        noise = None
        if "noise_steps" in entries:
            noise = entries["noise_steps"].astype(float), entries["noise_values"].astype(float)
            if not (
                noise[0].shape == noise[1].shape[:1] == fields.shape[:1]
                and all(np.isfinite(a).all() for a in noise)
            ):
                raise ValueError("its members' noise is damaged")
        if (parameters := self.members.parameters).size:
            shape, parameters = parameters.shape, entries["parameters"].astype(float)
            if parameters.shape != shape or not np.isfinite(parameters).all():
                raise ValueError("its estimates are damaged")
        self.members = Members(float(entries["time"]), fields, int(entries["legs"]), noise, parameters)
