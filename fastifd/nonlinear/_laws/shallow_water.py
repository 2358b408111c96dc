"""The shallow-water equations, over a bottom that may fall dry."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._inputs import checks
from ..._inputs.arrays import Batch, real_array
from ..._labels import warn_of_map_labels
from ..._runtime.immutable import set_fields
from ...grid import Grid
from .base import Law, check_dimension, hll_flux, vector_names
from .fluids import CRITICAL, cell_averages, mirror_parities, named_variables, steady_gain, with_arrays
from .hook_types import Balance, Characteristic, SideCells, Values
from .open_water import OpenWater, inverse
from .variations import checked_number
from .varying import Varying

_SLOPE, _CLIFF = 0.2, 0.4  # steps of the bottom, over the depth, between which the high order fades
# Water is deep at a face if its shallower side exceeds twice the sum of these times: the bottom's rise, the
# step that slopes leave in the bottom, and the deeper side. Below the sum itself, no waves are followed.
_OF_RISE, _OF_STEP, _OF_DEEPER = 8.0, 100.0, 0.02
_LEVEL = 1e-6  # where the bottom rises by less of the depth, waves are followed even in critical flow
_STIFF = 0.5  # no waves are followed where friction would take this share of the speed in a step
_SHELVING = 0.25  # the contrast at which a cell has no slope of velocity left
_EVEN, _ROUGH = 0.2, 0.6  # bends of the bottom, over the depth, between which the surface's slope fades
_OF_SHELF = 0.04  # times the contrast, the share of a rise that blocks an oblique current


def _contrast(one: Values, other: Values) -> Any:
    """The share of the greater depth that the bottom takes from the lesser. A uniform sheet has none."""
    lost = np.minimum(abs(other[0] - one[0]), abs(other[-1] - one[-1]))
    return lost * inverse(np.maximum(one[0], other[0]))


def _limited_slope(behind: Any, ahead: Any) -> Any:
    """The MC limiter's."""
    low, high = np.minimum(2 * np.maximum(behind, ahead), 0), np.maximum(2 * np.minimum(behind, ahead), 0)
    return np.clip((behind + ahead) / 2, low, high)


class ShallowWater(Law, vetted=True):
    """Water of depth h over a bottom of height b, in one or two dimensions.

        ∂t h + ∇·(hv) = 0        ∂t hv + ∇·(hv v) + g h ∇(h + b) = 0

    The components are the depth and a discharge for each axis. Land may be dry, and a lake at rest stays so.

    Parameters
    ----------
    gravity : float, Series or Each
    bottom : array_like, shape cells, or a Series or Each of such maps, optional
        The cell averages of its height. By default it is flat.

    Examples
    --------
    >>> grid = ifd.Grid(50, 10.0, "wall")
    >>> water = nonlinear.ShallowWater(gravity=9.81, bottom=np.exp(-((grid.centers - 5) ** 2)))
    >>> lake = water.state(grid, surface=0.5)  # with an island
    >>> np.allclose(nonlinear.IFD(water, grid).forecast(lake, 10.0), lake, rtol=0, atol=1e-13)
    True
    """

    gravity: Any = 9.81
    bottom: Any = None
    dimensions = (1, 2)
    can_run_dry = True

    def __post_init__(self) -> None:
        set_fields(self, gravity=checked_number(self.gravity, "gravity", checks.positive))
        if self.bottom is not None and not isinstance(self.bottom, Varying):
            warn_of_map_labels(self.bottom, "bottom", is_height=True)
            bottom = np.array(real_array(self.bottom, "bottom"), np.float64)
            if bottom.ndim not in self.dimensions:
                raise ValueError(f"bottom must be an array with the grid's shape, got shape {bottom.shape}")
            Batch(bottom, bottom.ndim, "bottom").require_finite()
            bottom.setflags(write=False)
            set_fields(self, bottom=bottom)

    @property
    def _background_count(self) -> int:
        """How many background fields there are. The last is the bottom."""
        return int(self.bottom is not None)

    def _g_times_n_squared(self, u: Values) -> Any:
        """g n², if there is friction."""
        return None

    def components_in(self, ndim: int) -> tuple[str, ...]:
        return "depth", *vector_names("discharge", ndim)

    def background(self, grid: Grid) -> Any:
        if self.bottom is not None and self.bottom.shape != grid.shape:
            raise ValueError(f"bottom must have the grid's shape {grid.shape}, got {self.bottom.shape}")
        if isinstance(self.bottom, Varying):
            return [self.bottom]
        return None if self.bottom is None else self.bottom[None]

    def state(
        self, grid: Grid, depth: Any = None, velocity: Any = 0, surface: Any = None, *, t: float = 0.0
    ) -> np.ndarray:
        """The conserved cell averages, shaped (..., components, *cells).

        Parameters
        ----------
        grid : Grid
        depth, velocity : float, array_like or callable
            A number, an array of shape (..., *cells), or a function of the coordinates, which is averaged
            over each cell. In two dimensions, the velocity is a tuple with one for each axis.
        surface : float, array_like or callable
            The height of the water, in place of its depth. Cells with a higher bottom are dry.
        t : float
            The time at which a `Series` is read.
        """
        return water_state(self, grid, depth, velocity, surface, t, {})

    def variables(self, grid: Grid, data: Any, *, t: float | None = None) -> dict[str, Any]:
        """The "depth", "velocity" and "surface" of the cell averages. Dry land has no velocity.

        Parameters
        ----------
        grid : Grid
        data : array_like, shape (..., components, *cells), or a DataArray or Dataset
        t : float, optional
            The time of the data, if the bottom is a `Series`.
        """
        heights = _heights(self, grid, t)

        def derive(u: np.ndarray) -> dict[str, Any]:
            bottom = (
                heights
                if isinstance(heights, Varying)
                else np.asarray(heights, np.result_type(u, np.float32))
            )
            return self.cell_variables([*u, *[bottom] * self._background_count])

        return named_variables(self, grid, data, derive)

    def cell_variables(self, u: Values) -> dict[str, Any]:
        depth, *discharge = u[: len(u) - self._background_count]
        velocity = [np.where(depth > 0, q / np.where(depth > 0, depth, 1), 0) for q in discharge]
        return {
            "depth": depth,
            "velocity": velocity,
            "surface": depth + u[-1] if self._background_count else depth,
        }

    def _velocity(self, u: Values) -> list[Any]:
        """And then any concentrations, which the water carries as it does its velocity along a face."""
        return [q * inverse(u[0]) for q in u[1 : len(u) - self._background_count]]

    def _flux(self, depth: Any, velocity: list[Any], axis: int) -> list[Any]:
        discharge, pressure = depth * velocity[axis], self.gravity / 2 * depth * depth
        return [discharge, *(discharge * v + pressure * (a == axis) for a, v in enumerate(velocity))]

    def flux(self, u: Values, axis: int) -> Values:
        return self._flux(u[0], self._velocity(u), axis)

    def wave_speeds(self, u: Values, axis: int) -> Any:
        normal, celerity = self._velocity(u)[axis], np.sqrt(self.gravity * u[0])
        return normal - celerity, normal + celerity

    def positive(self, u: Values) -> dict[str, Any]:
        return {"depth": u[0]}

    def parities(self, axis: int, ndim: int) -> tuple[int, ...]:
        return mirror_parities(ndim + 1 + self.passive_count(), axis)

    def eigenvectors(self, u: Values, axis: int) -> list[Characteristic]:
        """The gravity waves see the surface, not the depth, so a lake at rest has none.

        Parameters
        ----------
        u, axis
            As for any law.
        """
        velocity, celerity = self._velocity(u), np.sqrt(self.gravity * u[0])
        axes, tail = range(len(velocity)), [0] * self._background_count

        def gravity_wave(sign: int) -> Characteristic:
            rise = celerity - sign * velocity[axis]
            left = [rise, *(sign * (a == axis) for a in axes), *tail[1:], *[rise] * bool(tail)]
            right = [1, *(v + sign * (a == axis) * celerity for a, v in enumerate(velocity))]
            left = [entry * (inverse(celerity) / 2) for entry in left]
            return Characteristic(left, right + tail, sign, right[1 + axis])

        def shear(across: int) -> Characteristic:
            unit = [int(a == across) for a in axes]
            return Characteristic([-velocity[across], *unit, *tail], [0, *unit, *tail], None, velocity[axis])

        waves = [gravity_wave(-1), *(shear(a) for a in axes if a != axis), gravity_wave(1)]
        units = np.eye(len(u), dtype=int).tolist()
        waves += [Characteristic(unit, unit, None, 0) for unit in units[1 + len(axes) : -1]]
        if tail:  # a rise of the bottom under a level surface
            displaced = [-1, *(-v * (a != axis) for a, v in enumerate(velocity)), *tail[1:], 1]
            waves.append(Characteristic([0] * (len(u) - 1) + [1], displaced, None, 0))
        return waves

    def jump(self, left: Values, right: Values) -> Values:
        """Nothing at a shore, at a cliff or in a thin sheet. Limited slopes take over there.

        Parameters
        ----------
        left, right
            As for any law.
        """
        jumps = super().jump(left, right)
        if not self._background_count:
            return jumps
        shallower = np.minimum(left[0], right[0])
        share = np.clip((_CLIFF * shallower - abs(jumps[-1])) * inverse(shallower) / (_CLIFF - _SLOPE), 0, 1)
        return [share * jump for jump in jumps]

    def _depth_over_step(self, edge: Values, facing: Values) -> Any:
        if not self._background_count:
            return edge[0]
        return np.maximum(edge[0] - np.maximum(facing[-1] - edge[-1], 0), 0)

    def face_flux(self, left: Values, right: Values, axis: int) -> Values:
        """HLL with Einfeldt's speeds, of the water above the higher bottom. Shear goes with the flow.

        Parameters
        ----------
        left, right, axis
            As for any law.
        """
        depths = self._depth_over_step(left, right), self._depth_over_step(right, left)
        velocities = self._velocity(left), self._velocity(right)
        normals = [np.where(h > 0, v[axis], 0) for h, v in zip(depths, velocities, strict=True)]
        celerities = [np.sqrt(self.gravity * h) for h in depths]
        mean = (celerities[0] * normals[0] + celerities[1] * normals[1]) * inverse(sum(celerities))
        celerity = np.sqrt(self.gravity / 2 * sum(depths))
        slowest = np.minimum(normals[0] - celerities[0], mean - celerity)
        fastest = np.maximum(normals[1] + celerities[1], mean + celerity)
        states = [[h, h * v] for h, v in zip(depths, normals, strict=True)]
        fluxes = [self._flux(h, [v], 0) for h, v in zip(depths, normals, strict=True)]
        mass, momentum = hll_flux(states[0], states[1], fluxes, slowest, fastest)
        carried = [mass * np.where(mass > 0, *pair) for pair in zip(*velocities, strict=True)]
        return [mass, *carried[:axis], momentum, *carried[axis + 1 :]]

    def face_force(self, edge: Values, facing: Values, cell: Values, axis: int) -> Values:
        """g ∫ h db from the cell's middle to its edge, and on over the step, as in Chen and Noelle (2017).

        Parameters
        ----------
        edge, facing, cell, axis
            As for any law.
        """
        if not self._background_count:
            return None
        step = facing[-1] - edge[-1]
        climb = np.minimum(np.clip(step, 0, edge[0]), step + facing[0])
        inside = (cell[0] + edge[0]) * (edge[-1] - cell[-1])
        force = self.gravity / 2 * (inside + (edge[0] + self._depth_over_step(edge, facing)) * climb)
        return [force if c == 1 + axis else 0 for c in range(len(edge) - self._background_count)]

    def face_mean(self, left: Values, right: Values) -> Values:
        """Roe's.

        Parameters
        ----------
        left, right
            As for any law.
        """
        depth, *rest = super().face_mean(left, right)
        velocity = self._mean_velocity(left, right)
        return [depth, *(depth * v for v in velocity), *rest[len(velocity) :]]

    def _mean_velocity(self, left: Values, right: Values) -> list[Any]:
        weights = [np.sqrt(self.gravity * u[0]) for u in (left, right)]
        pairs = zip(self._velocity(left), self._velocity(right), strict=True)
        return [(weights[0] * one + weights[1] * other) * inverse(sum(weights)) for one, other in pairs]

    def face_balance(self, cells: Sequence[Values], axis: int, dt: Any, width: Any) -> Balance:
        """Waves are followed in deep water, and a steady flow makes none. A step in the bottom is a wall.

        Parameters
        ----------
        cells, axis, dt, width
            As for any law.
        """
        _, left, right, _ = cells
        count = len(left) - self._background_count
        jump = [after - before for before, after in zip(left[:count], right[:count], strict=True)]
        rise, step = 0, 0
        if self._background_count:
            behind, rise, ahead = (after[-1] - before[-1] for before, after in itertools.pairwise(cells))
            step = rise - (_limited_slope(behind, rise) + _limited_slope(rise, ahead)) / 2
        steepness, loss, share = abs(rise), 0, 1
        if self._g_times_n_squared(left) is not None:
            rates = [self._slowing(u) for u in (left, right)]
            loss = (self._loss(left, axis) + self._loss(right, axis)) * (width / 2)
            steepness, share = np.maximum(steepness, abs(loss)), np.clip(2 - dt * sum(rates) / _STIFF, 0, 1)
        needed = _OF_RISE * steepness + _OF_STEP * abs(step) + _OF_DEEPER * np.maximum(left[0], right[0])
        share = share * np.clip(np.minimum(left[0], right[0]) * inverse(needed) - 1, 0, 1)
        if not self._background_count:
            return Balance(share, jump)

        def along_axis(value: Any) -> list[Any]:
            return [value if c == 1 + axis else 0 for c in range(count)]

        # In a steady flow, the depth falls by the bottom's rise and the friction's loss, over 1 − Froude².
        depth, velocity = (left[0] + right[0]) / 2, self._mean_velocity(left, right)
        froude_squared = velocity[axis] ** 2 * inverse(depth) / self.gravity
        margin, fall = 1 - froude_squared, (rise + loss) * steady_gain(froude_squared)
        is_level = steepness <= _LEVEL * depth
        share = np.where(is_level, share, share * np.clip(margin * margin / CRITICAL - 1, 0, 1))
        departure = [jump[0] + fall, *(jump[1 + a] + (a != axis) * fall * v for a, v in enumerate(velocity))]
        force = self.gravity * (depth - dt / width * jump[1 + axis] / 2) * rise
        shelf = np.minimum(_OF_SHELF * _contrast(left, right) * abs(rise), np.minimum(left[0], right[0]))
        drag = [
            along_axis(side * self._drag(u, axis, side * step, shelf)) for side, u in ((1, left), (-1, right))
        ]
        return Balance(share, departure, along_axis(force), drag)

    def _slowing(self, u: Values) -> Any:
        """The rate of friction, g n² |v| / h^(4/3)."""
        velocity = self._velocity(u)[: len(u) - self._background_count - self.passive_count() - 1]
        speed = np.sqrt(sum(v * v for v in velocity)) if velocity[1:] else abs(velocity[0])
        return self._g_times_n_squared(u) * speed * inverse(u[0]) * np.cbrt(inverse(u[0]))

    def _loss(self, u: Values, axis: int) -> Any:
        """Of head, to friction, over a unit of length."""
        return self._slowing(u) * self._velocity(u)[axis] / self.gravity

    def _drag(self, u: Values, axis: int, step: Any, shelf: Any) -> Any:
        """Without the step's part, sweeps turn a ripple on rough ground into waves of metres.

        Without the shelf's, they slowly feed a current that follows a curved shore across both axes.
        """
        velocity = self._velocity(u)
        blocked = velocity[axis] * np.clip(step, 0, u[0])
        if self.bottom is not None and self.bottom.ndim > 1:
            across = abs(velocity[1 - axis])
            blocked = blocked + np.clip(velocity[axis], -across, across) * shelf
        return np.sqrt(self.gravity * u[0]) * blocked

    def to_limited(self, u: Values) -> Values:
        """The depth, the velocity and, over a bottom, the surface.

        Parameters
        ----------
        u
            As for any law.
        """
        velocity = self._velocity(u)
        return [u[0], *velocity, *u[1 + len(velocity) : -1], *[u[0] + u[-1]] * bool(self._background_count)]

    def from_limited(self, limited: Values) -> Values:
        depth, count = np.maximum(limited[0], 0), len(limited) - self._background_count
        bottom = [limited[-1] - limited[0]] * bool(self._background_count)
        return [depth, *(depth * v for v in limited[1:count]), *limited[count:-1], *bottom]

    def slope_shares(self, cells: Sequence[Values]) -> Values:
        """Slopes would feed noise: the velocity's near a shore, and the surface's on rough ground.

        Parameters
        ----------
        cells
            As for any law.
        """
        if not self._background_count:
            return None
        behind, own, ahead = cells
        contrast = np.maximum(_contrast(own, behind), _contrast(own, ahead))
        bend = abs((behind[-1] - own[-1]) + (ahead[-1] - own[-1])) * inverse(own[0])
        of_velocity = np.maximum(1 - contrast / _SHELVING, 0)
        of_surface = np.clip((_ROUGH - bend) / (_ROUGH - _EVEN), 0, 1)
        level = self.passive_count() + self._background_count - 1
        return [1, *[of_velocity] * (len(own) - 2 - level), *[0] * level, of_surface]

    def _open_water(self, side: SideCells, loss: Any = 0) -> OpenWater:
        def over_bottom(states: Sequence[Values]) -> list[Values]:
            return [
                [*u[: len(u) - self._background_count], u[-1] if self._background_count else 0]
                for u in states
            ]

        cells, start, rise = over_bottom(side.cells), over_bottom(side.start), [0, *side.rise][-1:]
        return OpenWater(dataclasses.replace(side, cells=cells, start=start, rise=rise), self.gravity, loss)

    def ghost_cell(self, side: SideCells, distance: Any) -> Values:
        """The water outside stays as the start implies: a lake, a river down its slope, or dry land.

        Parameters
        ----------
        side, distance
            As for any law.
        """
        if not self._background_count or len(side.rise) > self._background_count:
            return None
        outside = self._open_water(side)
        return outside.open_ghost(distance) if side.given is None else outside.inflow_ghost(distance)

    def last_cell(self, side: SideCells) -> Values:
        return self._open_water(side).last_cell()

    def water_ghost(self, end: str, side: SideCells, distance: Any) -> Values:
        last, has_friction = side.cells[0], self._g_times_n_squared(side.cells[0]) is not None
        loss = self._loss(last, side.axis) * side.width * side.outward if has_friction else 0
        outside = self._open_water(side, loss)
        ghosts = {"discharge": outside.discharge_ghost, "level": outside.level_ghost}
        return ghosts.get(end, outside.outfall_ghost)(distance)


def _heights(law: ShallowWater, grid: Grid, t: float | None) -> Any:
    check_dimension(law, grid)
    fields = law.background(grid)
    return with_arrays(0.0 if fields is None else fields[-1], grid, t)


def water_state(
    law: ShallowWater, grid: Grid, depth: Any, velocity: Any, surface: Any, t: float, tracers: dict[str, Any]
) -> np.ndarray:
    if (depth is None) == (surface is None):
        raise TypeError("state needs either a depth or a surface")
    bottom = _heights(law, grid, t)

    def conserved(velocity: list[Any], depth: Any = None, surface: Any = None, **shares: Any) -> list[Any]:
        depth = np.maximum(surface - bottom, 0) if depth is None else depth
        return [depth, *(depth * one for one in (*velocity, *shares.values()))]

    height = {"surface": surface} if depth is None else {"depth": depth}
    return cell_averages(grid, conserved, velocity, **height, **tracers)
