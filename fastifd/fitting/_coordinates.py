"""Named parameters as coordinates of order one, with the ranges in which to look for them."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._linear.engine import windows
from ..models import Model
from ..priors import Matern, PowerLaw, Thermal, White
from ._scales import Scales

NOISE = "noise_variance"
LARGEST_NOISE = 1e3  # times the data's variance
_SPECTRA = (Matern, PowerLaw, White, Thermal)
_STRENGTHS = ("variance", "amplitude", "beta")
_LONGEST = 30.0  # boxes; a prior is a power law on the grid long before that
_PADDING = 20.0  # lengths that an open edge may need


class Range(NamedTuple):
    """A value is unit × exp(u), or unit × u if it has a sign. The search starts at u = 0."""

    unit: float
    low: float
    high: float
    is_signed: bool = False

    @classmethod
    def between(cls, low: float, start: float, high: float) -> "Range":
        return cls(
            min(max(start, low), high), min(0.0, math.log(low / start)), max(0.0, math.log(high / start))
        )

    def value(self, u: float) -> float:
        return self.unit * (u if self.is_signed else math.exp(u))

    def coordinate(self, value: float) -> float:
        if self.is_signed:
            return value / self.unit
        return math.log(value / self.unit) if value > 0 else self.low


@dataclass(frozen=True)
class Coordinate:
    label: str  # as the user named it
    owner: str  # "model", "spectrum", "forcing" or NOISE
    name: str
    entry: int | None  # of a tuple
    range: Range

    @property
    def is_strength(self) -> bool:
        """Whether it sets a spectrum's level. Its coordinate is then that level at the pivot."""
        return self.name in _STRENGTHS

    @property
    def is_dynamic(self) -> bool:
        return self.owner == "model" and not self.is_strength


class Trial:
    """A noise, and a model with some `changes` to its arguments.

    The model is built on first use, as that takes longer than all the work of some likelihoods.
    """

    def __init__(self, model: Model, noise_variance: Any, changes: dict[str, Any] | None = None) -> None:
        self._given, self._changes, self.noise_variance = model, changes or {}, noise_variance
        self.arguments = model.parameters | self._changes

    @functools.cached_property
    def model(self) -> Model:
        return self._given.replace(**self._changes) if self._changes else self._given


def _is_numeric(value: Any) -> bool:
    return isinstance(value, float | int) or (
        isinstance(value, tuple) and all(isinstance(v, float) for v in value)
    )


def available(given: Trial) -> dict[str, dict[str, Any]]:
    """The values that could vary, by owner and name."""
    arguments = given.arguments
    owners = {"model": {name: value for name, value in arguments.items() if _is_numeric(value)}}
    for owner in ("spectrum", "forcing"):
        if isinstance(spectrum := arguments.get(owner), _SPECTRA):
            fields = {field.name: getattr(spectrum, field.name) for field in dataclasses.fields(spectrum)}
            owners[owner] = {name: value for name, value in fields.items() if _is_numeric(value)}
    if np.ndim(noise := given.noise_variance) < 2:
        owners[NOISE] = {NOISE: tuple(map(float, noise)) if np.ndim(noise) else noise}
    return owners


def _locate(label: str, owners: dict[str, dict[str, Any]]) -> tuple[str, str]:
    prefix, _, name = label.rpartition(".")
    for owner in [prefix] if prefix else ("model", "spectrum", NOISE):
        if name in owners.get(owner, {}):
            return owner, name
    known = [f"forcing.{name}" if owner == "forcing" else name for owner in owners for name in owners[owner]]
    raise ValueError(f"cannot vary {label!r}; this scheme has {', '.join(known)}")


def _length_range(scales: Scales, axis: int | None) -> Range:
    grid = scales.grid
    cell, box = (scales.cell, scales.box) if axis is None else (grid.spacings[axis], grid.lengths[axis])
    longest = _LONGEST * box
    for along in windows.open_axes(grid):
        if axis in (None, along):
            room = (windows.most_cells_along(grid, along) - grid.shape[along]) * grid.spacings[along]
            longest = min(longest, grid.lengths[along], room / _PADDING)
    return Range.between(cell / 20, min(math.sqrt(cell * box), longest), longest)


def _spectrum_range(name: str, entry: int | None, scales: Scales) -> Range:
    if name == "length":
        return _length_range(scales, entry)
    return {
        "smoothness": Range.between(0.1, 1.5, 12.0),
        "index": Range.between(0.2, scales.grid.ndim + 2.0, 25.0),
        "knee": Range.between(1 / (_LONGEST * scales.box), 1 / scales.middle, 20 / scales.cell),
    }[name]


def _model_range(name: str, entry: int | None, value: float, model: Model, scales: Scales) -> Range:
    """From a dimensional estimate, with room for anything that the grid and the snapshots could show."""
    cells, lag = scales.box / scales.cell, math.sqrt(scales.shortest * scales.longest)
    if name == "velocity":  # beyond half a box between snapshots, it could as well be the other way round
        box = scales.box if entry is None else scales.grid.lengths[entry]
        reach = max(box / (2 * scales.shortest), 2 * abs(value))
        return Range(scales.cell / lag, -reach * lag / scales.cell, reach * lag / scales.cell, True)
    if name == "coriolis":
        reach = max(math.pi / scales.shortest, 2 * abs(value))
        return Range(1 / lag, -reach * lag, reach * lag, True)
    speed = scales.middle / lag
    if model.thermal_waves:
        frequency = math.sqrt(scales.variances[1] / scales.variances[0])
        estimate = frequency / math.sqrt(cells) if name == "mass" else frequency * scales.cell
    elif name in ("gravity", "depth"):  # waves have u/h = √(gravity/depth)
        ratio = math.sqrt(scales.variances[1] / scales.variances[0])
        estimate = speed * ratio if name == "gravity" else speed / ratio
    elif name in ("diffusivity", "mass"):
        estimate = scales.cell**2 / lag if name == "diffusivity" else lag / (scales.cell * scales.middle)
    else:  # of a user's own equation, which only its starting value gives a scale
        return Range(abs(value) or 1.0, -10.0, 10.0, value <= 0)
    width = math.log(1e4 * cells)
    return Range(estimate, -width, width)


def _range(owner: str, name: str, entry: int | None, value: float, model: Model, scales: Scales) -> Range:
    component = entry or 0
    if owner == NOISE:
        variance = scales.variances.min() if entry is None else scales.variances[entry]
        return Range.between(
            min(scales.rounding[component] / 100, 1e-12 * variance),
            1e-4 * variance,
            LARGEST_NOISE * scales.variances.max(),
        )
    if name in _STRENGTHS:
        level = scales.variances[component] * math.prod(scales.grid.spacings)
        return Range(level / (scales.longest if owner == "forcing" else 1.0), -80.0, 25.0)
    if owner == "model":
        return _model_range(name, entry, value, model, scales)
    return _spectrum_range(name, entry, scales)


class Space:
    """The parameters that vary, as a point u. Any `ranges` replace the usual ones, by label."""

    def __init__(
        self, given: Trial, labels: Sequence[str], scales: Scales, ranges: Mapping[str, Range] | None = None
    ) -> None:
        self._model, self._noise, self._owners = given.model, given.noise_variance, available(given)
        self._pivot = np.array(scales.pivot)[:, None]
        self.coordinates: list[Coordinate] = []
        places = [_locate(label, self._owners) for label in labels]
        if not places or len(set(places)) < len(places):
            raise ValueError(
                f"vary must name at least one parameter, and each only once, got {tuple(labels)}"
            )
        guess = []
        for label, (owner, name) in zip(labels, places, strict=True):
            value = self._owners[owner][name]
            for entry, number in enumerate(value) if isinstance(value, tuple) else [(None, value)]:
                extent = (ranges or {}).get(label) or _range(owner, name, entry, number, given.model, scales)
                self.coordinates.append(Coordinate(label, owner, name, entry, extent))
                guess.append(extent.coordinate(number))
        self.low, self.high = np.array([(c.range.low, c.range.high) for c in self.coordinates]).T
        # The data suggest the prior. The dynamics may be ambiguous, and then the user's guess decides.
        is_dynamic = np.array([c.is_dynamic for c in self.coordinates])
        self.start = np.where(is_dynamic & (self.low <= guess) & (guess <= self.high), guess, 0.0)
        self.scaling = np.array([c.is_strength or c.owner == NOISE for c in self.coordinates])

    def _changes(self, values: Sequence[float]) -> dict[str, dict[str, Any]]:
        changes: dict[str, dict[str, Any]] = {}
        for coordinate, value in zip(self.coordinates, values, strict=True):
            of_owner = changes.setdefault(coordinate.owner, {})
            earlier = of_owner.get(coordinate.name, ())
            of_owner[coordinate.name] = value if coordinate.entry is None else (*earlier, value)
        return changes

    def trial(self, values: Sequence[float]) -> Trial:
        changes = self._changes([float(value) for value in values])
        arguments = changes.get("model", {})
        for owner in changes.keys() & {"spectrum", "forcing"}:
            arguments[owner] = dataclasses.replace(self._model.parameters[owner], **changes[owner])
        noise = changes[NOISE][NOISE] if NOISE in changes else self._noise
        return Trial(self._model, noise, arguments)

    def values(self, u: np.ndarray) -> np.ndarray:
        """The parameters at u. A strength is whatever gives its spectrum that level at the pivot."""
        values = np.array([c.range.value(x) for c, x in zip(self.coordinates, u, strict=True)])
        is_strength = [c.is_strength for c in self.coordinates]
        if not any(is_strength):
            return values
        unit = self.trial(np.where(is_strength, 1.0, values).tolist())
        for i, coordinate in enumerate(self.coordinates):
            if coordinate.is_strength:
                owner, component = coordinate.owner, coordinate.entry or 0
                spectrum = unit.model.spectrum_at if owner == "model" else unit.arguments[owner]
                shape = np.atleast_2d(spectrum(*self._pivot))[..., component, component].real.item()
                if not shape > 0:
                    raise ValueError(f"cannot vary {coordinate.label}, as its spectrum vanishes on the grid")
                values[i] = shape / values[i] if coordinate.name == "beta" else values[i] / shape
        return values

    def trial_at(self, u: np.ndarray) -> Trial:
        return self.trial(self.values(u).tolist())

    def clipped(self, u: np.ndarray) -> np.ndarray:
        return np.clip(u, self.low, self.high)

    def by_label(self, numbers: Sequence[float] | np.ndarray) -> dict[str, Any]:
        changes = self._changes([float(number) for number in numbers])
        return {c.label: changes[c.owner][c.name] for c in self.coordinates}
