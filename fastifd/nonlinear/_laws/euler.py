"""The Euler equations of an ideal gas."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._inputs import checks
from ..._runtime.immutable import set_fields
from ...grid import Grid
from .base import Law, check_dimension, vector_names
from .fluids import cell_averages, mirror_parities, named_variables, with_arrays
from .hook_types import Characteristic, Values
from .variations import checked_number


class _Gas(NamedTuple):
    density: Any
    velocity: list[Any]
    pressure: Any
    sound_squared: Any


def _above_one(value: Any, name: str) -> float:
    if (number := checks.real(value, name)) <= 1:
        raise ValueError(f"{name} must be above 1, got {number}")
    return number


class Euler(Law, vetted=True):
    """An ideal gas in one to three dimensions.

        ∂t ρ + ∇·(ρv) = 0        ∂t ρv + ∇·(ρv v) + ∇p = 0        ∂t E + ∇·((E + p) v) = 0

    with p = (γ − 1)(E − ρ|v|²/2). The components are the density, a momentum for each axis, and the energy.

    Parameters
    ----------
    gamma : float, Series or Each
        The ratio of the specific heats, above 1.

    Examples
    --------
    >>> gas, grid = nonlinear.Euler(gamma=1.4), ifd.Grid(100, 1.0, "open")
    >>> is_left = grid.centers < 0.5
    >>> data = gas.state(grid, density=np.where(is_left, 1, 0.125), pressure=np.where(is_left, 1, 0.1))
    >>> later = nonlinear.IFD(gas, grid).forecast(data, 0.2)
    >>> print(gas.variables(grid, later)["pressure"][60].round(2))
    0.3
    """

    gamma: Any = 1.4

    def __post_init__(self) -> None:
        set_fields(self, gamma=checked_number(self.gamma, "gamma", _above_one))

    def components_in(self, ndim: int) -> tuple[str, ...]:
        return "density", *vector_names("momentum", ndim), "energy"

    def state(
        self, grid: Grid, density: Any, velocity: Any = 0, pressure: Any = None, *, t: float = 0.0
    ) -> np.ndarray:
        """The conserved cell averages, shaped (..., components, *cells).

        Parameters
        ----------
        grid : Grid
        density, velocity, pressure : float, array_like or callable
            A number, an array of shape (..., *cells), or a function of the coordinates, which is averaged
            over each cell. In two and three dimensions, the velocity is a tuple with one for each axis.
        t : float
            The time at which a `Series` is read.
        """
        return gas_state(self, grid, density, velocity, pressure, t, {})

    def variables(self, grid: Grid, data: Any, *, t: float | None = None) -> dict[str, Any]:
        """The "density", "velocity" and "pressure" of the cell averages, as `state` takes them.

        Parameters
        ----------
        grid : Grid
        data : array_like, shape (..., components, *cells), or a DataArray or Dataset
        t : float, optional
            The time of the data, if gamma is a `Series`.
        """
        return named_variables(self, grid, data, with_arrays(self, grid, t).cell_variables)

    def cell_variables(self, u: Values) -> dict[str, Any]:
        gas = self._gas(u)
        return {"density": gas.density, "velocity": gas.velocity, "pressure": gas.pressure}

    def _gas(self, u: Values) -> _Gas:
        density, *momentum, energy = u
        volume = 1 / density
        velocity = [m * volume for m in momentum]
        kinetic = sum(m * v for m, v in zip(momentum, velocity, strict=True)) / 2
        pressure = (self.gamma - 1) * (energy - kinetic)
        return _Gas(density, velocity, pressure, self.gamma * pressure * volume)

    @staticmethod
    def _flux(u: Values, normal: Any, pressure: Any, axis: int) -> list[Any]:
        _, *momentum, energy = u
        stresses = [m * normal + pressure * (a == axis) for a, m in enumerate(momentum)]
        return [momentum[axis], *stresses, (energy + pressure) * normal]

    def flux(self, u: Values, axis: int) -> Values:
        gas = self._gas(u)
        return self._flux(u, gas.velocity[axis], gas.pressure, axis)

    def wave_speeds(self, u: Values, axis: int) -> Any:
        gas = self._gas(u)
        sound = np.sqrt(gas.sound_squared)
        return gas.velocity[axis] - sound, gas.velocity[axis] + sound

    def positive(self, u: Values) -> dict[str, Any]:
        return {"density": u[0], "pressure": self._gas(u).pressure}

    def parities(self, axis: int, ndim: int) -> tuple[int, ...]:
        return mirror_parities(ndim + 2, axis)

    def eigenvectors(self, u: Values, axis: int) -> list[Characteristic]:
        _, velocity, _, sound_squared = self._gas(u)
        sound, axes, normal = np.sqrt(sound_squared), range(len(velocity)), velocity[axis]
        slowness, kinetic = 1 / sound, sum(v * v for v in velocity) / 2
        enthalpy = sound_squared / (self.gamma - 1) + kinetic
        # What a change of the state does to p/c², and to ρ v/c along the axis.
        heat = (self.gamma - 1) * slowness * slowness
        squeeze = [heat * kinetic, *(-heat * v for v in velocity), heat]
        push = [-normal * slowness, *(slowness * (a == axis) for a in axes), 0]

        def sound_wave(sign: int) -> Characteristic:
            left = [(one + sign * other) / 2 for one, other in zip(squeeze, push, strict=True)]
            momenta = (v + sign * (a == axis) * sound for a, v in enumerate(velocity))
            right = [1, *momenta, enthalpy + sign * normal * sound]
            return Characteristic(left, right, sign, normal + sign * sound)

        def shear(across: int) -> Characteristic:
            unit = [int(a == across) for a in axes]
            return Characteristic([-velocity[across], *unit, 0], [0, *unit, velocity[across]], None, normal)

        entropy = Characteristic(
            [1 - squeeze[0], *(-s for s in squeeze[1:])], [1, *velocity, kinetic], 0, normal
        )
        return [sound_wave(-1), entropy, *(shear(a) for a in axes if a != axis), sound_wave(1)]

    def face_mean(self, left: Values, right: Values) -> Values:
        """Roe's, at unit density. The waves do not depend on that.

        Parameters
        ----------
        left, right
            As for any law.
        """

        def weighted(u: Values) -> list[Any]:
            gas, weight = self._gas(u), np.sqrt(u[0])
            enthalpy = (u[-1] + gas.pressure) * (1 / u[0])
            return [weight, *(weight * value for value in (*gas.velocity, enthalpy))]

        total, *sums = (one + other for one, other in zip(weighted(left), weighted(right), strict=True))
        *velocity, enthalpy = (value * (1 / total) for value in sums)
        kinetic = sum(v * v for v in velocity) / 2
        return [1, *velocity, kinetic + (enthalpy - kinetic) / self.gamma]

    def _outer_speeds(self, one: _Gas, other: _Gas, axis: int) -> tuple[Any, Any]:
        """Einfeldt's, from Roe's mean state. They are exact for a lone shock."""
        share = one.density / (one.density + np.sqrt(one.density * other.density))
        jumps = [a - b for a, b in zip(one.velocity, other.velocity, strict=True)]
        heating = (self.gamma - 1) / 2 * share * sum(jump * jump for jump in jumps)
        sound = np.sqrt(share * one.sound_squared + (1 - share) * (other.sound_squared + heating))
        velocity = other.velocity[axis] + share * jumps[axis]
        return (
            np.minimum(one.velocity[axis] - np.sqrt(one.sound_squared), velocity - sound),
            np.maximum(other.velocity[axis] + np.sqrt(other.sound_squared), velocity + sound),
        )

    def face_flux(self, left: Values, right: Values, axis: int) -> Values:
        """HLLC, which has a state on each side of the contact.

        Parameters
        ----------
        left, right, axis
            As for any law.
        """
        gases = self._gas(left), self._gas(right)
        speeds, normals = self._outer_speeds(*gases, axis), [gas.velocity[axis] for gas in gases]
        # The mass that crosses each outer wave in unit time.
        masses = [gas.density * (s - v) for gas, s, v in zip(gases, speeds, normals, strict=True)]
        # As a departure from the mean velocity, it is exact between equal states.
        push = gases[1].pressure - gases[0].pressure + sum(masses) * (normals[0] - normals[1]) / 2
        contact = sum(normals) / 2 + push / (masses[0] - masses[1])

        def upwind(on_left: Any, on_right: Any) -> Any:
            return np.where(contact > 0, on_left, on_right)

        u, pressure = list(map(upwind, left, right)), upwind(*(gas.pressure for gas in gases))
        speed, normal, mass = upwind(*speeds), upwind(*normals), upwind(*masses)
        # The wave changes the state by its compression times `carried`, and counts only if it runs back.
        compression = (contact - normal) / (speed - contact)
        carried = [*u[:-1], u[-1] + pressure + mass * contact]
        carried[1 + axis] = u[0] * speed
        crossing = np.where(speed * contact <= 0, speed * compression, 0)
        flux = [f + crossing * c for f, c in zip(self._flux(u, normal, pressure, axis), carried, strict=True)]
        # Between streams that part fast, the contact's pressure comes out negative. That would heat both.
        pull = np.minimum(pressure + mass * (contact - normal), 0) * speed / (speed - contact)
        pull = np.where(speed * contact <= 0, pull, 0)
        flux[1 + axis], flux[-1] = flux[1 + axis] - pull, flux[-1] - pull * contact
        return flux


def gas_state(
    law: Euler, grid: Grid, density: Any, velocity: Any, pressure: Any, t: float, tracers: dict[str, Any]
) -> np.ndarray:
    check_dimension(law, grid)
    gamma = with_arrays(law.gamma, grid, t)
    if pressure is None:
        raise TypeError("state needs a pressure")

    def conserved(velocity: list[Any], density: Any, pressure: Any, **shares: Any) -> list[Any]:
        energy = pressure / (gamma - 1) + density * sum(v * v for v in velocity) / 2
        return [density, *(density * v for v in velocity), energy, *(density * c for c in shares.values())]

    return cell_averages(grid, conserved, velocity, density=density, pressure=pressure, **tracers)
