"""Bring a flow from the units of its file to SI, so that its variables agree with each other."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from .._inputs import si
from .._labels import Axis
from .._labels.coordinates.axis_roles import angle_of
from .._labels.fields import Field
from .._labels.objects.flow_warnings import points_down
from .._labels.variables import stated
from ._flow_variables import Found

_DEGREE = 6_371_000 * math.pi / 180  # metres, on a sphere of the Earth's size
_NOTABLE_CURVATURE, _MOST_CURVATURE = 0.01, 0.05  # by which a row's cells differ from the middle one's
_DENSITY = "kg m-3"
_SI = {
    "density": "{density}",
    "momentum": "{density} m s-1",
    "energy": "{density} m2 s-2",
    "pressure": "{density} m2 s-2",
    "velocity": "m s-1",
    "discharge": "m2 s-1",
    **dict.fromkeys(("depth", "surface", "bottom", "position"), "m"),
}


class Scale(NamedTuple):
    """The file's numbers times `factor` are in SI, and heights count upwards."""

    name: str
    quantity: str
    unit: str  # as it was stated, or ""
    factor: float

    def __str__(self) -> str:
        return f"{self.name} in {self.unit or 'm'}" + " downwards" * (self.factor < 0)


class Units(NamedTuple):
    components: list[Scale]
    axes: list[Scale]

    @property
    def converted(self) -> list[Scale]:
        return [scale for scale in (*self.axes, *self.components) if scale.factor != 1]

    @property
    def factors(self) -> np.ndarray:
        """Shaped to multiply (..., components, *cells)."""
        return np.reshape([scale.factor for scale in self.components], (-1, *[1] * len(self.axes)))

    def gravity(self, given: float) -> float:
        """In m/s². Where all lengths are in one unit, such as feet, --gravity is in that unit too."""
        sizes = [
            abs(scale.factor) ** (0.5 if scale.quantity == "discharge" else 1)
            for scale in (*self.axes, *self.components)
        ]
        if sizes[0] == 1 or not np.allclose(sizes, sizes[0], rtol=1e-5, atol=0):
            return given
        if not math.isclose(given * sizes[0], 9.81, rel_tol=0.01):
            warnings.warn(
                f"all lengths are in {self.axes[0].unit}, and so --gravity {given:g} means "
                f"{given * sizes[0]:g} m/s²; leave it out for the Earth's",
                stacklevel=2,
            )
        return given * sizes[0]


def _scale(name: str, quantity: str, unit: str, density: str = _DENSITY) -> Scale:
    if not si.is_stated(unit):
        return Scale(name, quantity, "", 1.0)
    if (factor := si.size_in(unit, wanted := _SI[quantity].format(density=density))) is None:
        raise ValueError(
            f"{name} has the unit {unit!r}, which does not convert to {wanted}, as a flow's {quantity} must; "
            "correct the unit, or remove all units if the numbers agree as they are"
        )
    return Scale(name, quantity, unit, factor)


def _component_scales(found: Found) -> list[Scale]:
    field, (first, vector, *last) = found.field, found.form
    quantities = [first, *[vector] * len(field.axes), *last, *["bottom"] * found.has_bottom]
    variables = list(field.arrays.values())
    if len(variables) == 1:
        if si.is_stated(unit := stated(variables[0], "units")):
            warnings.warn(
                f"the unit {unit!r} cannot hold for all components of {field.name}, and is ignored; "
                "give each a variable of its own",
                stacklevel=2,
            )
        return [
            Scale(name, each, "", 1.0) for name, each in zip(field.wanted.components, quantities, strict=True)
        ]
    # A gas in a pipe or a plane may have its mass per length or per area.
    own = stated(variables[0], "units")
    density = next((unit for unit in ("kg m-1", "kg m-2") if own and si.size_in(own, unit)), _DENSITY)
    scales = []
    for name, quantity, variable in zip(field.arrays, quantities, variables, strict=True):
        scale = _scale(name, quantity, stated(variable, "units"), density)
        is_flipped = quantity in ("surface", "bottom") and points_down(variable)
        scales.append(scale._replace(factor=-scale.factor) if is_flipped else scale)
    return scales


def _latitudes(field: Field) -> np.ndarray:
    """Of the rows of cells, or of the one row."""
    for axis in field.axes:
        if axis.angle == "latitude":
            return (axis.edges[1:] + axis.edges[:-1]) / 2
    coords = {
        name: one for name, one in field.contents.coords.items() if set(one.dims) <= set(field.variable.dims)
    }
    for name, coord in (coords | field.contents.extras).items():
        if angle_of(name, coord) == "latitude":
            return np.ravel(coord.values).astype(float)
    raise ValueError("the length of a degree of longitude depends on the latitude, but the file gives none")


def axis_scale(field: Field, axis: Axis) -> Scale:
    if axis.angle != "longitude":
        name = str(axis.label)
        return (
            Scale(name, "position", "degrees", _DEGREE)
            if axis.angle
            else _scale(name, "position", axis.units)
        )
    latitudes = _latitudes(field)
    middle = math.cos(math.radians((latitudes.min() + latitudes.max()) / 2))
    error = float(np.abs(np.cos(np.radians(latitudes)) / middle - 1).max())
    cause = (
        f"from {latitudes.min():g} to {latitudes.max():g} degrees of latitude, the cells' widths differ from "
        f"the middle row's by up to {error:.1%}, but a flow's cells are all equal"
    )
    if not error <= _MOST_CURVATURE:
        raise ValueError(f"{cause}; project the map to metres, or take a smaller region")
    if error > _NOTABLE_CURVATURE:
        warnings.warn(f"{cause}; project the map to metres to avoid that error", stacklevel=2)
    return Scale(str(axis.label), "position", "degrees", _DEGREE * middle)


def find_units(found: Found) -> Units:
    """Whatever states no unit is left as it is, and so counts as SI beside anything that does."""
    units = Units(_component_scales(found), [axis_scale(found.field, axis) for axis in found.field.axes])
    scaled = [str(scale) for scale in units.converted if abs(scale.factor) != 1]
    if scaled and (bare := [scale.name for scale in (*units.axes, *units.components) if not scale.unit]):
        warnings.warn(
            f"no unit is stated for {', '.join(bare)}; beside {', '.join(scaled)}, SI units are assumed",
            stacklevel=2,
        )
    return units
