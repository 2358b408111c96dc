"""Put CF's names and the data's coordinates on what simulations have found."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ... import _labels
from ..._inputs.solids import in_solids
from ..._labels.coordinates.axis_roles import SPACE
from ..._labels.objects.conversion import to_variable
from ..._labels.objects.flow_warnings import CONCENTRATION
from ..._labels.variables import unused_name
from ..._runtime.extras import require
from ..._version import __version__
from ...grid import Grid
from .._laws.base import Law
from .._laws.euler import Euler
from .._laws.shallow_water import ShallowWater
from .._runs.run import solid_of
from .history import History
from .observed import Observed

# For each variable, its SI unit and any standard name.
_WATER = {
    "depth": ("m", "flood_water_thickness"),
    "surface": ("m", "water_surface_height_above_reference_datum"),
    "speed": ("m s-1", "flood_water_speed"),
    "arrival of depth": ("s", "time_when_flood_water_rises_above_threshold"),
    **dict.fromkeys(("velocity", "velocity_x"), ("m s-1", "flood_water_x_velocity")),
    "velocity_y": ("m s-1", "flood_water_y_velocity"),
    **dict.fromkeys(("discharge", "discharge_x", "discharge_y"), ("m2 s-1", None)),
}
_GAS = {
    "density": ("kg m-3", "air_density"),
    "pressure": ("Pa", "air_pressure"),
    "energy": ("J m-3", None),
    "speed": ("m s-1", "wind_speed"),
    **dict.fromkeys(("velocity", "velocity_x"), ("m s-1", "x_wind")),
    "velocity_y": ("m s-1", "y_wind"),
    "velocity_z": ("m s-1", "upward_air_velocity"),
    **dict.fromkeys(("momentum", "momentum_x", "momentum_y", "momentum_z"), ("kg m-2 s-1", None)),
}


def _meanings(law: Law) -> dict[str, Any]:
    return _WATER if isinstance(law, ShallowWater) else _GAS if isinstance(law, Euler) else {}


class Cells(NamedTuple):
    """Where a grid lies."""

    grid: Grid
    corner: np.ndarray
    frame: _labels.Frame | None
    solid: np.ndarray | None

    @classmethod
    def of(cls, scheme: Any, frame: _labels.Frame | None, corner: Any = 0.0) -> "Cells":
        corner = [axis.edges[0] for axis in frame.axes] if frame else corner
        return cls(scheme.grid, np.zeros(scheme.grid.ndim) + corner, frame, solid_of(scheme))


class Sheet:
    """A Dataset in the making."""

    def __init__(self, law: Law, cells: Cells) -> None:
        self._xarray, self._cells, self._meanings = require("xarray", "io"), cells, _meanings(law)
        names = law.components_in(cells.grid.ndim)
        self._tracers = names[len(names) - law.passive_count() :]
        self._variables: dict[str, Any] = {}
        self._coords: dict[Any, Any] = {}
        self._of_maps: dict[str, Any] = {}
        if frame := cells.frame:
            coords, helpers, self._of_maps = frame.place()
            self._space = frame.structure.space
            self._coords = {name: to_variable(one) for name, one in (coords | helpers).items()}
            return
        self._space = tuple(SPACE[: cells.grid.ndim])
        for dim, count, width, corner in zip(
            self._space, cells.grid.shape, cells.grid.spacings, cells.corner, strict=True
        ):
            self.label(dim, dim, corner + (np.arange(count) + 0.5) * width, "m", axis=dim.upper())

    def _unit(self, unit: str | None) -> dict[str, str]:
        return {"units": unit} if unit and self._meanings else {}

    def label(self, name: str, dims: Any, values: Any, unit: str | None = None, **attrs: Any) -> str:
        """Without `dims`, it is a dimension of its own. Returns its name in the Dataset."""
        name = self._free(name) if dims is None else name
        dims = name if dims is None else dims
        encoding = {"_FillValue": None} if np.asarray(values).dtype.kind == "f" else {}
        self._coords[name] = self._xarray.Variable(dims, values, attrs | self._unit(unit), encoding)
        return name

    def meaning(self, variable: str, long_name: str, **attrs: Any) -> dict[str, Any]:
        unit, standard_name = self._meanings.get(variable, (None, None))
        return (
            {"long_name": CONCENTRATION + variable if long_name == variable in self._tracers else long_name}
            | self._unit(unit)
            | ({"standard_name": standard_name} if standard_name else {})
            | attrs
        )

    def _free(self, name: str) -> str:
        """A user's name may hold what no file takes. The long name keeps it."""
        return unused_name(re.sub(r"\W", "_", name), self._variables | self._coords)

    def add(self, name: str, dims: Sequence[Any], values: np.ndarray, attrs: dict[str, Any]) -> None:
        self._variables[self._free(name)] = dims, np.array(values), attrs

    def add_map(self, name: str, dims: Sequence[Any], values: np.ndarray, attrs: dict[str, Any]) -> None:
        frame, values = self._cells.frame, in_solids(values, self._cells.solid, np.nan)
        values = frame.structure.cells_as_given(values) if frame else values
        self.add(name, (*dims, *self._space), values, attrs | self._of_maps)

    def add_gauges(
        self, observed: Observed, times: np.ndarray, batch: Sequence[Any], curves: dict[str, np.ndarray]
    ) -> None:
        if not observed.gauges:
            return
        self.label("gauge", "gauge", np.array(observed.gauges, object), cf_role="timeseries_id")
        self.label("gauge_time", "gauge_time", times, "s", long_name="time of the readings")
        for axis, places in zip(SPACE, (observed.places + self._cells.corner).T, strict=False):
            self.label(
                f"gauge_{axis}",
                "gauge",
                places,
                None if self._cells.frame else "m",
                long_name=f"{axis} of the gauge",
            )
        for name, values in curves.items():
            self.add(
                f"gauge_{name}",
                ("gauge_time", *batch, "gauge"),
                values,
                self.meaning(name, f"{name} at the gauges"),
            )

    def dataset(self) -> Any:
        dataset = self._xarray.Dataset(
            self._variables, self._coords, {"Conventions": "CF-1.11", "source": f"fastifd {__version__}"}
        )
        if frame := self._cells.frame:  # maps run as the data did
            order = [dim for dim in frame.variable.dims if dim in self._space]
            for name in [name for name in dataset.data_vars if order[0] in dataset[name].dims]:
                dataset[name] = dataset[name].transpose(..., *order)
        return dataset


def run_dataset(history: History, cells: Cells) -> Any:
    law, leading, frame = history.plan.problem.law, history.moment.batch.leading, cells.frame
    sheet = Sheet(law, cells)
    batch = ("member",) if len(leading) == 1 else tuple(f"member_{i}" for i in range(len(leading)))
    if frame and frame.structure.batch_shape == leading:
        batch = frame.batch
        for dim in set(batch) & set(frame.contents.coords):
            sheet.label(dim, dim, frame.contents.coords[dim].part({}))
    sheet.label("time", (), history.time, "s", long_name="time on the simulation's clock")
    for name, values in history.named(history.variables()).arrays().items():
        sheet.add_map(name, batch, values, sheet.meaning(name, name))
    for name, values in history.peaks().items():
        sheet.add_map(
            f"peak_{name}", batch, values, sheet.meaning(name, f"peak {name}", cell_methods="time: maximum")
        )
    if (arrival := history.arrival()) is not None and history.observed.arrival:
        name = history.observed.arrival[0]
        sheet.add_map(
            "arrival", batch, arrival, sheet.meaning(f"arrival of {name}", f"arrival time of {name}")
        )
    curves = history.named(history.gauges(), axis=1)
    sheet.add_gauges(history.observed, history.gauge_times, batch, curves.arrays())
    if budget := history.budget():
        sheet.label("account", "account", np.array(list(budget), object))
        for c, name in enumerate(history.plan.problem.names):
            amounts = np.array([values[..., c] for values in budget.values()])
            sheet.add(
                f"budget_{name}",
                ("account", *batch),
                amounts,
                {"long_name": f"gain of the integral of {name} over the box"},
            )
    return sheet.dataset()
