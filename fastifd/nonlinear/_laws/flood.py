"""Water on real ground: with friction, rain, infiltration and tracers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._inputs import checks
from ..._inputs.arrays import first_index, real_array
from ..._labels import warn_of_map_labels
from ..._runtime.immutable import set_fields
from ...grid import Grid
from .fluids import checked_tracer_names, with_tracers
from .hook_types import Values
from .shallow_water import ShallowWater, water_state
from .tables import describe_knot
from .variations import is_zero
from .varying import Derived, Varying, in_one_cell, knots_of, maps_in, table_of, tables_in, values_at

_OF_GROUND = "manning", "rain", "infiltration"
_OF_SHEET = 4  # water begins to be a sheet where its surface falls by its depth over this, from cell to cell
_SHORT = 0.995  # of the way to a neighbour's surface; round-off must not put a bank's edge under water
_TINY = 1e-30  # float32 holds it too


def _is_never_negative(value: Any, name: str) -> bool:
    """As far as that shows without a map for each member and time."""
    if isinstance(value, Derived):
        is_monotone = value.function in (np.add, np.multiply)
        return is_monotone and all(_is_never_negative(one, name) for one in value.operands)
    values = table_of(value, name).values if isinstance(value, Varying) else np.asarray(value)
    return bool(values.min(initial=0) >= 0 and np.isfinite(values.max(initial=0)))


def _checked_ground(value: Any, name: str) -> Any:
    """A number or a map that is not negative, and may vary."""
    if not isinstance(value, Varying):
        warn_of_map_labels(value, name)
        if not (value := np.array(real_array(value, name), np.float64)).ndim:
            return checks.non_negative(float(value), name)
        value.setflags(write=False)
    if _is_never_negative(value, name):
        return value
    members, times = knots_of(value)
    for member, time in zip(members[:, None], times[:, None], strict=True):
        values = values_at(value, member, time)[0] if isinstance(value, Varying) else value
        if not np.all(is_good := (values >= 0) & np.isfinite(values)):
            cell, knot = first_index(~is_good), describe_knot(tables_in(value), member[0], time[0])
            place = f" in cell {cell}" * bool(cell) + knot
            raise ValueError(f"{name} must be finite and not negative, but is {values[cell]:g}{place}")
    return value


class Flood(ShallowWater, vetted=True):
    """Shallow water with Manning's friction, rain, infiltration and tracers, in one or two dimensions.

        ∂t h + ∇·(hv) = rain − infiltration        ∂t hc + ∇·(hc v) = −infiltration c
        ∂t hv + ∇·(hv v) + g h ∇(h + b) = −g n² |v| v / h^(1/3) − infiltration v

    The components are the depth, a discharge for each axis, and the amount hc of each tracer.

    Parameters
    ----------
    gravity, bottom
        As for `ShallowWater`.
    manning : float or array_like of shape cells, or a Series or Each of those
        The roughness n, in s/m^(1/3) if lengths are metres. It acts implicitly, and so shortens no step.
    rain, infiltration : the same
        In length over time: 36 mm/h are 1e-5 m/s. Rain brings no tracer. Infiltration stops on dry land.
    tracers : tuple of str
        Their names.

    Examples
    --------
    >>> grid, rain = ifd.Grid(50, 100.0, "wall"), 1e-5
    >>> field = nonlinear.Flood(bottom=-0.01 * grid.centers, manning=0.03, rain=rain)
    >>> scheme = nonlinear.OneStepIFD(field, grid, ends={"x+": "outfall"})
    >>> depth, discharge = scheme.forecast(field.state(grid, depth=0), 3600.0)
    >>> print((discharge[25] / rain).round())  # all that falls on the metres above
    51.0
    """

    manning: Any = 0
    rain: Any = 0
    infiltration: Any = 0
    tracers: Any = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        set_fields(self, **{name: _checked_ground(getattr(self, name), name) for name in _OF_GROUND})
        taken = "depth", "discharge", "velocity", "surface"
        set_fields(self, tracers=checked_tracer_names(self.tracers, taken))

    @property
    def _maps(self) -> list[tuple[str, Any]]:
        """With their parameters' names. A Series times a map takes one map, and not one for each time."""
        return [(name, one) for name in _OF_GROUND for one in maps_in(getattr(self, name))]

    @property
    def _background_count(self) -> int:
        return len(self._maps) + 1

    def _in_cell(self, name: str, u: Values) -> Any:
        entries = zip(self._maps, u[len(u) - self._background_count :], strict=False)
        return in_one_cell(getattr(self, name), (entry for (owner, _), entry in entries if owner == name))

    def components_in(self, ndim: int) -> tuple[str, ...]:
        return *super().components_in(ndim), *self.tracers

    def passive_count(self) -> int:
        return len(self.tracers)

    def background(self, grid: Grid) -> Any:
        """The maps among the parameters, and then the bottom, even a flat one.

        Parameters
        ----------
        grid : Grid
        """
        for name, shape in ((name, one.shape) for name, one in self._maps if one.shape != grid.shape):
            raise ValueError(f"{name} must be a number or have the grid's shape {grid.shape}, got {shape}")
        (bottom,) = [np.broadcast_to(0.0, grid.shape)] if self.bottom is None else super().background(grid)
        return [*(one for _, one in self._maps), bottom]

    def state(
        self,
        grid: Grid,
        depth: Any = None,
        velocity: Any = 0,
        surface: Any = None,
        *,
        t: float = 0.0,
        tracers: Mapping[str, Any] | None = None,
    ) -> np.ndarray:
        """The conserved cell averages, shaped (..., components, *cells).

        Parameters
        ----------
        grid, depth, velocity, surface, t
            As for `ShallowWater`.
        tracers : dict, optional
            Concentrations by name, each in any form that the depth takes. The others are zero.
        """
        return water_state(self, grid, depth, velocity, surface, t, with_tracers(self.tracers, tracers))

    def cell_variables(self, u: Values) -> dict[str, Any]:
        named = super().cell_variables(u)
        velocity, count = named["velocity"], len(named["velocity"]) - len(self.tracers)
        return named | {"velocity": velocity[:count]} | dict(zip(self.tracers, velocity[count:], strict=True))

    def _g_times_n_squared(self, u: Values) -> Any:
        if is_zero(self.manning):
            return None
        return self.gravity * self._in_cell("manning", u) * self._in_cell("manning", u)

    def limited_edges(self, cells: Sequence[Values], edges: Sequence[Values]) -> Sequence[Values]:
        """A sheet runs over a bottom without steps. At each one it would pond or fall, whatever the friction.

        Parameters
        ----------
        cells, edges
            As for any law.
        """
        if is_zero(self.manning):
            return edges
        behind, own, ahead = cells
        rises = [(one[0] - own[0]) + (one[-1] - own[-1]) for one in (behind, ahead)]  # of the surface
        fall = np.where(
            (rises[0] * rises[1] < 0) & (self._g_times_n_squared(own) > 0),
            np.minimum(abs(rises[0]), abs(rises[1])),
            0,
        )
        share = np.clip(_OF_SHEET * fall / (own[0] + _TINY) - 1, 0, 1)
        found = []
        for edge, other, rise in zip(edges, (behind, ahead), rises, strict=True):
            over_own = (other[-1] - own[-1]) / 2 + (edge[0] - own[0])  # over the mean of the two bottoms
            over_own = np.clip(over_own, np.minimum(_SHORT * rise, 0), np.maximum(_SHORT * rise, 0))
            found.append([*edge[:-1], edge[-1] + share * (own[0] + own[-1] + over_own - edge[-1])])
        return found

    def _slowed(self, before: Values, after: Values, axis: int, dt: Any, axes: int) -> Any:
        """The discharge q along an axis, from h^(7/3) (q* − q) = dt g n² |discharge| q.

        In |discharge|, the part along the axis goes from the old one to q as the friction gets stiffer. That
        is of second order for a stream along the axis, and a steady one stays steady. It leaves a quadratic.
        """
        depth, pushed = np.maximum(before[0] + after[0], 0) / 2, after[1 + axis]
        inertia, resistance = depth * depth * np.cbrt(depth), dt * self._g_times_n_squared(before)
        old = abs(before[1 + axis])
        whole = np.sqrt(old * old + before[2 - axis] ** 2) if axes > 1 else old
        drag = resistance * abs(pushed)
        stiffness = drag / (inertia + drag + _TINY)
        linear = inertia + resistance * (whole - stiffness * old)
        root = np.sqrt(linear * linear + 4 * stiffness * drag * inertia)
        return pushed * np.minimum(2 * inertia / (linear + root + _TINY), 1)

    def sweep_sources(self, before: Values, after: Values, axis: int, dt: Any) -> dict[str, Any]:
        """Each axis has an equal part of the rain and the infiltration, and the friction along itself.

        Parameters
        ----------
        before, after, axis, dt
            As for any law.
        """
        state, found = list(after[: -self._background_count]), {}
        axes = len(state) - 1 - len(self.tracers)
        if not is_zero(self.rain):
            found["rain"] = state = [state[0] + self._in_cell("rain", before) * dt / axes, *state[1:]]
        if not is_zero(self.infiltration):
            left = np.maximum(state[0] - self._in_cell("infiltration", before) * dt / axes, 0)
            share = np.where(state[0] > 0, left / np.where(state[0] > 0, state[0], 1), 1)
            found["infiltration"] = state = [share * amount for amount in state]
        if not is_zero(self.manning):
            slowed = self._slowed(before, state, axis, dt, axes)
            found["friction"] = [*state[: 1 + axis], slowed, *state[2 + axis :]]
        return found
