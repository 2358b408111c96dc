"""Write a flood's maps and gauges with CF's names, on the terrain's coordinates."""

import contextlib
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._formats import formats
from ..._formats.conventions import Blank
from ..._labels.contents import Contents
from ..._labels.variables import Variable, with_history
from ..._version import __version__
from .scenario import Scenario

_MEANINGS = {
    "terrain": ("height of the ground", "m", None),
    "depth": ("depth", "m", "flood_water_thickness"),
    "surface": ("water level", "m", "water_surface_height_above_reference_datum"),
    "speed": ("speed", "m s-1", "flood_water_speed"),
    "arrival": ("arrival time", "s", "time_when_flood_water_rises_above_threshold"),
}
_PREFIXES = {
    "mean": ("mean of", "realization: mean"),
    "std": ("standard deviation of", "realization: standard_deviation"),
    "peak": ("peak", "time: maximum"),
    "gauge": ("gauged", ""),
}
_CREDITS = re.compile(r"history|institution|references|license")
_COMPRESSED = {"zlib": True, "complevel": 1}  # dry land takes next to no room

Write = Callable[[str, tuple[int, ...], np.ndarray], None]


def meaning(name: str) -> dict[str, str]:
    """The attributes of a name such as mean_peak_depth."""
    *prefixes, variable = name.split("_")
    words, unit, standard_name = _MEANINGS[variable]
    attrs = {"long_name": " ".join([*(_PREFIXES[one][0] for one in prefixes), words]), "units": unit}
    methods = " ".join(_PREFIXES[one][1] for one in reversed(prefixes))
    return attrs | {
        key: text for key, text in (("standard_name", standard_name), ("cell_methods", methods)) if text
    }


class Results:
    """A file in the making. Its maps are only named at first, so that one at a time is in memory."""

    def __init__(self, scenario: Scenario, times: Sequence[float], attrs: Mapping[str, Any]) -> None:
        self._scenario, self._terrain = scenario, scenario.terrain
        given = self._terrain.labels
        credits = {key: text for key, text in given.attrs.items() if _CREDITS.fullmatch(key)}
        header: dict[str, Any] = {
            "Conventions": "CF-1.11",
            "title": "A flood",
            "source": f"fastifd {__version__}",
        }
        header |= {
            **attrs,
            "arrival_depth": scenario.arrival_depth,
            **with_history(credits, attrs["history"]),
        }
        self._layout = Contents({}, dict(given.coords), header, dict(given.extras), {"unlimited_dims": set()})
        self._add_times("time", times)
        self.add_map("terrain")

    def _add_times(self, name: str, times: Any) -> None:
        attrs, start = {"standard_name": "forecast_period", "units": "s"}, self._scenario.start
        if start is not None:
            attrs = {"standard_name": "time", "units": f"seconds since {start}", "calendar": "standard"}
        self.add(name, (name,), np.array(times, float), attrs | {"long_name": "time"})

    def add(self, name: str, dims: tuple[str, ...], values: Any, attrs: Mapping[str, Any]) -> None:
        part = (
            self._layout.coords if dims == (name,) or name in ("gauge_x", "gauge_y") else self._layout.extras
        )
        part[name] = Variable(dims, np.asarray(values), dict(attrs))

    def add_map(self, name: str, dims: tuple[str, ...] = (), **attrs: Any) -> None:
        structure = self._terrain.structure
        space, sizes = structure.space[::-1], [len(self._layout.coords[dim].values) for dim in dims]
        cells = [structure.sizes[dim] for dim in space]
        blank = Blank((*sizes, *cells), np.dtype(np.float32), (*[1] * len(dims), *cells))
        attrs = (attrs or meaning(name)) | self._terrain.links
        if "time" not in dims:  # CF has no way to name a time that the map lacks
            attrs.pop("cell_methods", None)
        self._layout.variables[name] = Variable((*dims, *space), blank, attrs, _COMPRESSED)

    def add_gauges(self, times: np.ndarray, curves: Mapping[str, np.ndarray], batch: tuple[str, ...]) -> None:
        if not (gauges := self._scenario.gauges):
            return
        self._add_times("gauge_time", times)
        self.add("gauge", ("gauge",), list(gauges), {"long_name": "gauge", "cf_role": "timeseries_id"})
        for i, (letter, axis) in enumerate(zip("xy", self._terrain.structure.axes, strict=True)):
            places = [self._terrain.position(place[i], i) for place in gauges.values()]
            attrs = {"long_name": f"{letter} of the gauge"} | ({"units": axis.units} if axis.units else {})
            self.add(f"gauge_{letter}", ("gauge",), places, attrs)
        for name, values in self._scenario.readings(curves).items():
            self.add(f"gauge_{name}", ("gauge_time", *batch, "gauge"), values, meaning(f"gauge_{name}"))

    @contextlib.contextmanager
    def writing(self, path: Path, force: bool) -> Iterator[Write]:
        """Gives a function of a map's name, its index and its values. Solid cells become missing."""
        terrain = self._terrain
        with formats.create(path, self._layout, force) as arrays:

            def write(name: str, index: tuple[int, ...], values: np.ndarray) -> None:
                values = values.astype(np.float32)
                if name != "terrain":
                    values[terrain.solid] = np.nan
                arrays[name][(*index, ...)] = terrain.structure.cells_as_given(values).T

            write("terrain", (), terrain.heights)
            yield write
