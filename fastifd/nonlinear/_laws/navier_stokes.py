"""A real gas: with viscosity, heat conduction, gravity and tracers."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._inputs import checks
from ..._runtime.immutable import set_fields
from ...grid import Grid
from .euler import Euler, gas_state
from .fluids import (
    checked_tracer_names,
    mirror_parities,
    named_variables,
    steady_gain,
    with_arrays,
    with_tracers,
)
from .hook_types import Balance, Characteristic, SideCells, Values
from .variations import checked_number, is_zero
from .varying import Varying

_FAINT = 1e-3  # a contrast of density that makes no front
_LEAST_SAG = 0.95  # that of a scale height in a cell or two; a shock would get far less
_MOST_CHANGE = 0.5  # of a pressure, by the weight of half a cell


def _checked_gravity(gravity: Any) -> tuple[Any, ...] | None:
    if gravity is None:
        return None
    is_vector = isinstance(gravity, tuple | list) or (
        isinstance(gravity, np.ndarray | Varying) and gravity.ndim
    )
    return tuple(
        checked_number(part, "each part of gravity") for part in (gravity if is_vector else [gravity])
    )


class NavierStokes(Euler, vetted=True):
    """An ideal gas with viscous stress τ, heat conduction, gravity g and tracers, in one to three dimensions.

        ∂t ρv + ∇·(ρv v) + ∇p = ∇·τ + ρg           τ = μ (∇v + ∇vᵀ − ⅔ ∇·v)
        ∂t E + ∇·((E + p) v) = ∇·(τ v + κ ∇(p/ρ)) + ρv·g        κ = μγ / ((γ − 1) Pr)

    The components are those of `Euler`, and then the amount ρc of each tracer. An atmosphere stays at rest.

    Parameters
    ----------
    gamma : float, Series or Each
        The ratio of the specific heats, above 1.
    viscosity : float, Series or Each
        The dynamic one, μ.
    prandtl : float, Series or Each
        No heat passes a wall.
    gravity : tuple, optional
        The acceleration along each axis, such as (0, -9.81). Each may be a `Series` or an `Each`.
    tracers : tuple of str
        Their names. They move with the gas, and do not diffuse.

    Examples
    --------
    >>> grid, air = ifd.Grid(64, 3.0, "wall"), nonlinear.NavierStokes(gravity=(-1,))
    >>> rest = air.state(grid, density=lambda x: np.exp(-x), pressure=lambda x: np.exp(-x))
    >>> np.allclose(nonlinear.OneStepIFD(air, grid).forecast(rest, 50.0), rest, atol=1e-4)
    True
    """

    viscosity: Any = 0
    prandtl: Any = 0.72
    gravity: Any = None
    tracers: Any = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        set_fields(
            self,
            viscosity=checked_number(self.viscosity, "viscosity", checks.non_negative),
            prandtl=checked_number(self.prandtl, "prandtl", checks.positive),
            gravity=_checked_gravity(self.gravity),
            tracers=checked_tracer_names(
                self.tracers, ("density", "momentum", "energy", "velocity", "pressure")
            ),
        )

    @property
    def _pulled(self) -> list[int]:
        """The axes with gravity. A cell's position along each is a background field."""
        return [axis for axis, part in enumerate(self.gravity or ()) if not is_zero(part)]

    def _parts(self, u: Values) -> tuple[list[Any], list[Any], list[Any]]:
        """Euler's components, the tracers, and the position."""
        stop = len(u) - len(self._pulled)
        first = stop - len(self.tracers)
        return list(u[:first]), list(u[first:stop]), list(u[stop:])

    def _concentrations(self, u: Values) -> list[Any]:
        return [amount * (1 / u[0]) for amount in self._parts(u)[1]]

    def _climb(self, start: Values, end: Values) -> Any:
        """The rise of the potential."""
        ways = zip(self._pulled, self._parts(start)[2], self._parts(end)[2], strict=True)
        return sum(self.gravity[axis] * (here - there) for axis, here, there in ways)

    def _sag(self, one: Values, other: Values) -> Any:
        """The density between two cells over their mean, as in a polytropic atmosphere. A front is none."""
        pressures = [self.positive(u)["pressure"] for u in (one, other)]
        of_pressure = (pressures[1] - pressures[0]) / sum(pressures)
        of_density = np.clip(
            (other[0] - one[0]) / (other[0] + one[0]), -2 * abs(of_pressure), 2 * abs(of_pressure)
        )
        return np.maximum(1 - of_density * (2 * of_density - of_pressure) / 3, _LEAST_SAG)

    def components_in(self, ndim: int) -> tuple[str, ...]:
        return *super().components_in(ndim), *self.tracers

    def passive_count(self) -> int:
        return len(self.tracers)

    def parities(self, axis: int, ndim: int) -> tuple[int, ...]:
        return mirror_parities(len(self.components_in(ndim)), axis)

    def background(self, grid: Grid) -> Any:
        if self.gravity is not None and len(self.gravity) != grid.ndim:
            example = (0,) * (grid.ndim - 1) + (-9.81,)
            raise ValueError(
                f"gravity needs a part for each axis, as in {example}, but has {len(self.gravity)}"
            )
        cells = np.indices(grid.shape, sparse=True)
        return [np.broadcast_to(cells[a] * grid.spacings[a], grid.shape) for a in self._pulled] or None

    def background_rise(self, grid: Grid, axis: int) -> Values:
        return [grid.lengths[axis] * (a == axis) for a in self._pulled]

    def state(
        self,
        grid: Grid,
        density: Any,
        velocity: Any = 0,
        pressure: Any = None,
        *,
        t: float = 0.0,
        tracers: Mapping[str, Any] | None = None,
    ) -> np.ndarray:
        """The conserved cell averages, shaped (..., components, *cells).

        Parameters
        ----------
        grid, density, velocity, pressure, t
            As for `Euler`.
        tracers : dict, optional
            Shares of the mass by name, each in any form that the density takes. The others are zero.
        """
        return gas_state(self, grid, density, velocity, pressure, t, with_tracers(self.tracers, tracers))

    def variables(self, grid: Grid, data: Any, *, t: float | None = None) -> dict[str, Any]:
        """The "density", "velocity", "pressure" and each tracer's share, as `state` takes them.

        Parameters
        ----------
        grid, data, t
            As for `Euler`.
        """
        law, nowhere = with_arrays(self, grid, t), [0] * len(self._pulled)
        return named_variables(self, grid, data, lambda u: law.cell_variables([*u, *nowhere]))

    def cell_variables(self, u: Values) -> dict[str, Any]:
        shares = dict(zip(self.tracers, self._concentrations(u), strict=True))
        return super().cell_variables(self._parts(u)[0]) | shares

    def flux(self, u: Values, axis: int) -> Values:
        return [*super().flux(self._parts(u)[0], axis), *(u[1 + axis] * c for c in self._concentrations(u))]

    def wave_speeds(self, u: Values, axis: int) -> Any:
        return super().wave_speeds(self._parts(u)[0], axis)

    def positive(self, u: Values) -> dict[str, Any]:
        return super().positive(self._parts(u)[0])

    def eigenvectors(self, u: Values, axis: int) -> list[Characteristic]:
        gas, shares = self._parts(u)[0], self._concentrations(u)
        more, none = len(u) - len(gas), [0] * len(self._pulled)
        waves = [
            Characteristic(
                [*wave.left, *[0] * more],
                [*wave.right, *(wave.right[0] * c for c in shares), *none],
                wave.steepening,
                wave.speed,
            )
            for wave in super().eigenvectors(gas, axis)
        ]
        speeds = [u[1 + axis] * (1 / u[0])] * len(shares) + none
        units = np.eye(len(u), dtype=int)[len(gas) :].tolist()
        return waves + [
            Characteristic([-share, *unit[1:]], unit, None, speed)
            for unit, share, speed in zip(units, shares + none, speeds, strict=True)
        ]

    def face_mean(self, left: Values, right: Values) -> Values:
        pairs = zip(self._concentrations(left), self._concentrations(right), strict=True)
        mean = super().face_mean(self._parts(left)[0], self._parts(right)[0])
        return [*mean, *((one + other) / 2 for one, other in pairs), *self._parts(left)[2]]

    def _unsteady(self, left: Values, right: Values, weight: Any, axis: int | None) -> list[Any]:
        """The components' jumps, less those of a steady adiabatic flow along an axis that bears a weight."""
        mean = self.face_mean(left, right)
        (_, *velocity, energy), shares, _ = self._parts(mean)
        pressure = self.positive(mean)["pressure"]
        normal = 0 if axis is None else velocity[axis]
        slowness = 1 / (self.gamma * pressure)  # squared, as the mean has unit density
        thinning = weight * slowness * (1 if axis is None else steady_gain(normal * normal * slowness))
        carried = [1, *(v * (a != axis) for a, v in enumerate(velocity)), energy + pressure - normal * normal]
        return [b - a + thinning * one for a, b, one in zip(left, right, carried + shares, strict=False)]

    def jump(self, left: Values, right: Values) -> Values:
        """An atmosphere at rest has none but that of its entropy.

        Parameters
        ----------
        left, right
            As for any law.
        """
        if not self._pulled:
            return super().jump(left, right)
        weight = (left[0] + right[0]) / 2 * self._sag(left, right) * self._climb(left, right)
        return [*self._unsteady(left, right, weight, None), *[0] * len(self._pulled)]

    def _share_of_waves(self, cells: Sequence[Values], axis: int, climb: Any) -> Any:
        """None at a slow front of light gas over heavy. Roe's waves heat the heavy side, which would boil."""

        def lightening(one: Values, other: Values) -> Any:
            below, above = (self.positive(u)["pressure"] for u in (one, other))
            return (above - below) / (above + below) / self.gamma - (other[0] - one[0]) / (other[0] + one[0])

        behind, own, ahead = itertools.starmap(lightening, itertools.pairwise(cells))
        is_wall = self._climb(*cells[:2]) * self._climb(*cells[2:]) == 0  # whose mirror image says nothing
        beside = np.where(is_wall, abs(behind) + abs(ahead), np.minimum(abs(behind), abs(ahead)))
        sharpness = (abs(own) - 2 * beside) / (abs(own) + _FAINT)
        speed = (cells[1][1 + axis] + cells[2][1 + axis]) / (cells[1][0] + cells[2][0])
        buoyancy = np.maximum(own * climb, 0)
        slowness = np.where(buoyancy > 0, 2 - speed * speed / np.where(buoyancy > 0, buoyancy, 1), 0)
        return 1 - np.clip(np.minimum(slowness, 4 * sharpness), 0, 1)

    def face_balance(self, cells: Sequence[Values], axis: int, dt: Any, width: Any) -> Balance | None:
        """The pressure bears the weight between two cells, and only the rest of its jump makes sound.

        Parameters
        ----------
        cells, axis, dt, width
            As for any law.
        """
        if not self._pulled:
            return None
        _, left, right, _ = cells
        count, climb = len(left) - len(self._pulled), self._climb(left, right) * (axis in self._pulled)
        density = (left[0] + right[0]) / 2 * self._sag(left, right)
        later = density - dt / width * (right[1 + axis] - left[1 + axis]) / 2
        energy = count - len(self.tracers) - 1
        return Balance(
            share=self._share_of_waves(cells, axis, climb),
            jump=self._unsteady(left, right, density * climb, axis),
            force=[later * climb * (c == 1 + axis) for c in range(count)],
            work=[climb * (c == energy) for c in range(count)],
        )

    def _halfway(self, own: Values, facing: Values) -> list[Any]:
        """Euler's components, taken adiabatically to the height between two cells."""
        gas, pressure = self._parts(own)[0], self.positive(own)["pressure"]
        if not self._pulled:
            return gas
        loss = np.clip(
            own[0] * self._sag(own, facing) * self._climb(own, facing) / 2 / pressure,
            -_MOST_CHANGE,
            _MOST_CHANGE,
        )
        carried = [*gas[:-1], gas[-1] + pressure]
        return [one - loss / self.gamma * other for one, other in zip(gas, carried, strict=True)]

    def face_flux(self, left: Values, right: Values, axis: int) -> Values:
        """Euler's, between the two states at the face's height, as in Käppeli and Mishra (2016).

        Parameters
        ----------
        left, right, axis
            As for any law.
        """
        flux = super().face_flux(self._halfway(left, right), self._halfway(right, left), axis)
        pairs = zip(self._concentrations(left), self._concentrations(right), strict=True)
        return [*flux, *(flux[0] * np.where(flux[0] > 0, *pair) for pair in pairs)]

    def face_force(self, edge: Values, facing: Values, cell: Values, axis: int) -> Values:
        """The weight of half the cell, and its work.

        Parameters
        ----------
        edge, facing, cell, axis
            As for any law.
        """
        if not self._pulled:
            return None
        (gas, tracers, _), climb = self._parts(cell), self._climb(edge, facing) / 2
        weights = [edge[0] * self._sag(edge, facing) * climb * (a == axis) for a in range(len(gas) - 2)]
        return [0, *weights, cell[1 + axis] * climb, *[0] * len(tracers)]

    def ghost_cell(self, side: SideCells, distance: Any) -> Values:
        """Copies would be unstable. So the gas above and below stays as it began, or as an inflow says.

        Parameters
        ----------
        side, distance
            As for any law.
        """
        if not self._pulled or len(side.rise) > len(self._pulled):
            return None
        first, nowhere = list(side.start[0][: -len(side.rise)]), [0] * len(side.rise)
        own = first if side.given is None else list(side.given)
        gas, climb = self._parts(own + nowhere)[0], self._climb(own + nowhere, [*own, *side.rise])
        pressure, normal = self.positive(own + nowhere)["pressure"], own[1 + side.axis] / own[0]
        thinning = own[0] * climb / pressure * steady_gain(own[0] * normal * normal / pressure)  # isothermal
        if side.given is not None:  # it holds at the side itself, unless it began as the last cell's state
            is_middle = abs(side.first_given[0] / first[0] - 1) < abs(thinning) / 4
            distance = distance - np.where(is_middle, 0, 1 / 2)
        factor = np.exp(-distance * thinning)
        ghost = [amount * factor for amount in own]
        ghost[1 + side.axis] = own[1 + side.axis]  # a steady flow keeps its flux
        ghost[len(gas) - 1] += own[1 + side.axis] * normal / 2 * (1 / factor - factor)
        return ghost

    def gradient_variables(self, u: Values) -> Values:
        """The velocity and p/ρ, in the places of the momentum and the energy.

        Parameters
        ----------
        u
            As for any law.
        """
        if is_zero(self.viscosity):
            return None
        named = Euler.cell_variables(self, self._parts(u)[0])
        return [0, *named["velocity"], named["pressure"] * (1 / u[0]), *[0] * len(self.tracers)]

    def gradient_flux(self, values: Values, gradients: Sequence[Values], axis: int) -> Values:
        axes = range(len(gradients))
        expansion = sum(gradients[a][1 + a] for a in axes)
        strain = [
            gradients[axis][1 + a] + gradients[a][1 + axis] - 2 * expansion * (a == axis) / 3 for a in axes
        ]
        heat = self.gamma / (self.gamma - 1) / self.prandtl * gradients[axis][1 + len(axes)]
        fluxes = [*strain, heat + sum(values[1 + a] * strain[a] for a in axes)]
        return [0, *(-self.viscosity * flux for flux in fluxes), *[0] * len(self.tracers)]

    def gradient_diffusivity(self, u: Values) -> Any:
        return self.viscosity * np.maximum(4 / 3, self.gamma / self.prandtl) * (1 / u[0])
