"""All that the flags say of one flood, and the simulations that it makes."""

import argparse
import contextlib
import dataclasses
import functools
import hashlib
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ... import nonlinear
from ..._formats import formats
from ..._formats.text.records import read_places
from ..._inputs import checks
from .ends import SIDES, End, read_ends
from .inflows import Inflow, read_inflows
from .terrain import Terrain
from .values import LEVEL, RATE, ROUGHNESS, Reader, number

UNCERTAIN = "manning", "inflow", "rain"
_ARRIVAL, _ARRIVAL_IN_RAIN = 0.01, 0.05  # metres; rain alone makes a sheet of a centimetre or two
_READINGS = 1000  # at least
_ROUGHEST = 1.0
_MANY_CELLS = 10**6


def _digest(value: Any) -> str:
    if isinstance(value, nonlinear.Series):
        value = [value.times, value.values]
    if isinstance(value, list | tuple):
        value = " ".join(map(_digest, value))
    if isinstance(value, np.ndarray):
        return hashlib.sha256(np.ascontiguousarray(value).data).hexdigest()
    return hashlib.sha256(str(value).encode()).hexdigest()


@dataclasses.dataclass(frozen=True)
class Scenario:
    """In SI, with places from the terrain's corner."""

    terrain: Terrain
    manning: Any
    rain: Any
    infiltration: Any
    level: Any
    ends: list[End]
    inflows: list[Inflow]
    gauges: dict[str, np.ndarray]
    gauge_every: float | None  # as given
    arrival_depth: float
    start: np.datetime64 | None
    spreads: tuple[float, ...]  # of all that is UNCERTAIN
    seed: int
    float32: bool

    @property
    def datum(self) -> float:
        """The height that the run counts from, so that float32 keeps its digits for the depths."""
        heights = self.terrain.heights
        return float(np.nanmin(heights) + np.nanmax(heights)) / 2 if self.float32 else 0.0

    def readings(self, gauges: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """Of a run's gauges, with the levels above the terrain's own zero."""
        surface = gauges["surface"].astype(float) + self.datum
        return {"depth": gauges["depth"], "surface": surface, "speed": gauges["speed"]}

    def digests(self) -> dict[str, str]:
        """Of all that a checkpoint must share with the run that resumes it."""
        terrain, found = self.terrain, dict(vars(self))
        found["terrain"] = [terrain.heights, *(axis.edges for axis in terrain.structure.axes)]
        found |= {"buildings": terrain.solid, "gauges": list(self.gauges.items())}
        return {name: _digest(value) for name, value in found.items()}

    def factors(self, members: np.ndarray) -> np.ndarray:
        """[uncertain, member]. A member's own do not depend on how many there are."""
        draws = [np.random.default_rng([self.seed, one]).normal(size=len(UNCERTAIN)) for one in members]
        return np.exp(np.multiply(draws, self.spreads)).T

    def scheme(self, members: np.ndarray | None = None) -> nonlinear.OneStepIFD:
        terrain, grid = self.terrain, self.terrain.grid
        manning, inflow, rain = (
            nonlinear.Each(self.factors(members)[i]) if spread and members is not None else 1.0
            for i, spread in enumerate(self.spreads)
        )
        top = np.nanmax(terrain.heights) - self.datum
        law = nonlinear.Flood(
            rain=sum((one.as_rain(grid, inflow) for one in self.inflows), rain * self.rain),
            bottom=np.nan_to_num(terrain.heights.astype(float) - self.datum, copy=False, nan=top),
            manning=manning * self.manning,
            infiltration=self.infiltration,
        )
        ends: dict[str, Any] = {}
        for end in self.ends:
            ends.setdefault(SIDES[end.side], []).append(end.built(inflow, self.datum))
        return nonlinear.OneStepIFD(law, grid, ends=ends, solid=terrain.solid)

    def first_depth(self) -> np.ndarray:
        level = -np.inf if self.level is None else self.level
        return np.where(
            self.terrain.solid, 0, np.fmax(np.subtract(level, self.terrain.heights, dtype=float), 0)
        )

    def _first_state(self, dtype: Any) -> np.ndarray:
        state = np.zeros((3, *self.terrain.grid.shape), dtype)
        state[0] = self.first_depth()
        return state

    def simulation(self, end: float, members: np.ndarray | None = None) -> nonlinear.Simulation:
        start = functools.partial(
            nonlinear.Simulation,
            self.scheme(members),
            gauges=self.gauges,
            every=self.gauge_every or 10.0 ** math.floor(math.log10(end / _READINGS)),
            peaks=["depth", "speed"],
            arrival={"depth": self.arrival_depth},
        )
        if self.float32:
            with contextlib.suppress(ValueError):  # the scheme refuses it where it has too few digits
                return start(self._first_state(np.float32))
        return start(self._first_state(np.float64))


def _gauges(arguments: argparse.Namespace, terrain: Terrain) -> dict[str, np.ndarray]:
    listed: list[tuple[Any, ...]] = [
        (name, *(number(word, f"the place of --gauge {name}") for word in place))
        for name, *place in arguments.gauge or ()
    ]
    if arguments.gauges:
        text = formats.table_text(arguments.gauges)
        with formats.blamed_on(arguments.gauges):
            listed += read_places(text or "")
    gauges = {}
    for name, x, y in listed:
        if name in gauges:
            raise ValueError(f"two gauges are called {name!r}; rename one")
        gauges[name] = terrain.place(x, y, f"the gauge {name!r}")
    return gauges


def _largest(value: Any) -> float:
    return float(np.max(value.values if isinstance(value, nonlinear.Series) else value))


def read_scenario(arguments: argparse.Namespace, terrain: Terrain, end: float) -> Scenario:
    reader = Reader(terrain, arguments.start, end)
    quantities = {"manning": ROUGHNESS, "rain": RATE, "infiltration": RATE, "level": LEVEL}
    values: dict[str, Any] = {"rain": 0.0, "infiltration": 0.0, "level": None}
    for name, quantity in quantities.items():
        if (word := getattr(arguments, name)) is not None:
            values[name] = reader.read(word, f"--{name}", quantity)
    ends = read_ends(arguments.end or (), terrain, reader)
    inflows = read_inflows(arguments.inflow or (), terrain, reader)
    sizes = {name: _largest(values[name]) for name in ("manning", "rain")}
    sizes["inflow"] = len(inflows) + sum(one.kind == "discharge" for one in ends)
    spreads = tuple(getattr(arguments, f"{name}_spread") or 0.0 for name in UNCERTAIN)
    for name, spread in zip(UNCERTAIN, spreads, strict=True):
        if spread and not sizes[name]:
            raise ValueError(f"--{name}-spread has nothing to vary, as this flood has no {name}")
    if sizes["manning"] > _ROUGHEST:
        warnings.warn(
            f"--manning reaches {sizes['manning']:g}, but Manning's n is mostly 0.01 to 0.2; it is no class "
            "of land, nor Strickler's coefficient",
            stacklevel=2,
        )
    scenario = Scenario(
        terrain,
        **values,
        ends=ends,
        inflows=inflows,
        gauges=_gauges(arguments, terrain),
        gauge_every=arguments.gauge_every,
        arrival_depth=arguments.arrival_depth or (_ARRIVAL_IN_RAIN if sizes["rain"] else _ARRIVAL),
        start=reader.start,
        spreads=spreads,
        seed=checks.seed(arguments.seed or 0, "--seed"),
        float32=terrain.grid.size > _MANY_CELLS and not arguments.float64,
    )
    is_fed = sizes["rain"] or sizes["inflow"] or any(one.kind == "level" for one in ends)
    if not is_fed and not scenario.first_depth().any():
        raise ValueError("there is no water; give --rain, --inflow, --end, or a --level above the ground")
    return scenario
