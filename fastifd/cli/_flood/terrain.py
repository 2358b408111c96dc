"""A terrain in metres, the maps that lie on it, and places in its coordinates."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._formats import formats
from ..._inputs import si
from ..._labels.contents import Contents
from ..._labels.dimensions.structure import Structure, Wanted
from ..._labels.fields import Field
from ..._labels.objects.flow_warnings import points_down
from ..._labels.results.wrapping import Wrapping
from ..._labels.variables import lasting, stated
from ...grid import Grid
from .. import _files
from .._flow_units import axis_scale

_MISFIT = 0.05  # of a cell, between the edges of a map and of the terrain
_LARGEST_ANGLE = 0.1  # of a cell that may be in degrees


def _read_map(path: Path, name: str | None) -> tuple[Field, np.ndarray]:
    """[x, y] along rising axes, with NaN in its gaps."""
    with formats.open_fields(path, Wanted(variable=name, ndim=2, positions="centres", gaps=True)) as fields:
        field = fields[0]
        if len(fields) > 1:
            names = ", ".join(one.name for one in fields)
            raise ValueError(f"{path} has {names}; choose one as FILE:NAME, or for the terrain by --variable")
        if np.prod(field.batch_shape) > 1:
            raise ValueError(f"{path} must hold one map, but has the dimensions {field.structure.sizes}")
        if not all(axis.read_as for axis in field.axes):
            raise ValueError(
                f"{path} gives its cells no positions along x and y, or is rotated; save it as a north-up "
                "GeoTIFF, an ESRI grid, or NetCDF with coordinates"
            )
        return field, formats.read_members(path, field, next(field.blocks(1))).reshape(field.shape)


def _size(field: Field, unit: str, given: str = "") -> float | None:
    """That of the values in `unit`, or None if they state none. Heights count upwards."""
    variable, units = field.variable, field.contents.encoding.get("units", {})
    if not si.is_stated(own := given or stated(variable, "units") or units.get(field.name, "")):
        return None
    if (size := si.size_in(own, unit)) is None:
        raise ValueError(f"its values are in {own!r}, which does not convert to {unit}")
    return size


def _scaled(values: np.ndarray, factor: float) -> np.ndarray:
    """A large map stays in float32 where that loses nothing."""
    return np.multiply(values, factor, dtype=values.dtype if abs(factor) == 1 else float, order="C")


def _upwards(field: Field) -> int:
    return -1 if points_down(field.variable) else 1


def _describe(structure: Structure) -> str:
    spans = (f"{axis.label} from {axis.edges[0]:.10g} to {axis.edges[-1]:.10g}" for axis in structure.axes)
    return f"{'x'.join(map(str, structure.shape))} cells, with {' and '.join(spans)}"


@dataclass(frozen=True)
class Terrain:
    heights: np.ndarray  # in metres, with NaN where they are missing
    solid: np.ndarray
    grid: Grid  # in metres
    structure: Structure  # in the file's coordinates
    labels: Contents  # its coordinates and CRS
    links: dict[str, str]  # the attribute by which a map names that CRS

    def __str__(self) -> str:
        dx, dy = self.grid.spacings
        return (
            f"{_describe(self.structure)}; each is {dx:.4g} by {dy:.4g} m, and {self.solid.sum():,} are "
            f"solid; heights from {np.nanmin(self.heights):.5g} to {np.nanmax(self.heights):.5g} m"
        )

    def read_map(self, word: str, unit: str | None = None, default: float = 1.0) -> np.ndarray:
        """From FILE or FILE:NAME, in `unit`. If the file states none, a value is `default` times that."""
        field, values = _read_map(*_files.file_and_name(word))
        if field.shape != self.grid.shape or any(
            np.abs(theirs.edges - ours.edges).max() > _MISFIT * ours.step
            for theirs, ours in zip(field.axes, self.structure.axes, strict=True)
        ):
            raise ValueError(
                f"{word} has {_describe(field.structure)}, but the terrain has {_describe(self.structure)}; "
                "resample it onto the terrain's cells, as gdalwarp does"
            )
        with formats.blamed_on(Path(word)):
            size = (unit and _size(field, unit)) or default
        return _scaled(values, size * _upwards(field))

    def from_corner(self, position: Any, axis: int) -> Any:
        """In metres."""
        own = self.structure.axes[axis]
        return (position - own.edges[0]) * (self.grid.lengths[axis] / own.length)

    def position(self, metres: Any, axis: int) -> Any:
        """The inverse of `from_corner`."""
        own = self.structure.axes[axis]
        return own.edges[0] + metres * (own.length / self.grid.lengths[axis])

    def first_place(self, where: np.ndarray) -> str:
        cell = np.unravel_index(np.argmax(where), where.shape)
        x, y = (self.position(self.grid.centers[axis][cell[axis]], axis) for axis in range(2))
        return f"({x:.10g}, {y:.10g})"

    def distances(self, place: np.ndarray) -> np.ndarray:
        """Of each cell's centre, and infinite for the solid ones."""
        x, y = self.grid.centers
        return np.where(self.solid, np.inf, np.hypot(x[:, None] - place[0], y - place[1]))

    def place(self, x: float, y: float, what: str) -> np.ndarray:
        """In metres from the corner. Water must be able to get there."""
        place = np.array([self.from_corner(x, 0), self.from_corner(y, 1)])
        cell, what = place / self.grid.spacings, f"{what} at ({x:.10g}, {y:.10g})"
        if not (np.abs(cell - np.divide(self.grid.shape, 2)) <= np.divide(self.grid.shape, 2) + 1e-6).all():
            raise ValueError(f"{what} lies outside the terrain, which has {_describe(self.structure)}")
        if self.solid[tuple(np.minimum(cell.astype(int), np.subtract(self.grid.shape, 1)))]:
            nearest = self.first_place((distances := self.distances(place)) == distances.min())
            raise ValueError(f"{what} lies in a building or a missing cell; the nearest other is {nearest}")
        return np.clip(place, 0, self.grid.lengths)


def read_terrain(path: Path, variable: str | None, height_unit: str | None, buildings: str | None) -> Terrain:
    field, heights = _read_map(path, variable)
    with formats.blamed_on(path):
        scales, size = [axis_scale(field, axis) for axis in field.axes], _size(field, "m", height_unit or "")
        if size is None and 0.3 < scales[0].factor < 0.31:
            raise ValueError(
                "its positions are in feet, but its heights in no unit; give --height-unit ft or m"
            )
        if np.isnan(heights).all():
            raise ValueError("all its cells are missing")
        relief = np.nanmax(heights) - np.nanmin(heights)
        if not scales[0].unit and field.axes[0].step < _LARGEST_ANGLE and relief > max(field.lengths):
            raise ValueError(
                f"it has no CRS, and is {max(field.lengths):.3g} wide but {relief:.3g} high, as if its "
                "positions were degrees; give it its CRS, such as a .prj file, or project it to metres"
            )
    heights = _scaled(heights, (size or 1.0) * _upwards(field))
    lengths = tuple(axis.length * scale.factor for axis, scale in zip(field.axes, scales, strict=True))
    at_centres = Wrapping(replace(field, carried=(), left_out=()), field.shape, None).labels
    coords, helpers, links = replace(field, contents=at_centres).place()
    labels = Contents({}, coords, field.contents.attrs, helpers)
    labels = labels.mapped(lambda _, label: replace(label, attrs=lasting(label.attrs)))
    terrain = Terrain(
        heights, np.isnan(heights), Grid(field.shape, lengths, "wall"), field.structure, labels, links
    )
    if buildings:
        terrain.solid[np.nan_to_num(terrain.read_map(buildings)) != 0] = True
        if terrain.solid.all():
            raise ValueError(
                f"{buildings} leaves no cell open; it must be 0 or missing outside the buildings"
            )
    return terrain
