"""Exact solutions on the unit interval: Riemann problems, whose jump starts at ½, and smooth waves."""

import numpy as np
from scipy.optimize import brentq

POINTS = 400  # in each cell


def cell_means(solution, cells, t):
    speeds = ((np.arange(cells * POINTS) + 0.5) / (cells * POINTS) - 0.5) / t
    return np.reshape(solution(speeds), (-1, cells, POINTS)).mean(-1)


def conserved(density, velocity, pressure, gamma=1.4):
    parts = density, density * velocity, pressure / (gamma - 1) + density * velocity**2 / 2
    return np.array(np.broadcast_arrays(*parts), float)


def _behind_wave(state, pressure, direction, gamma):
    """Density and velocity at this pressure, behind a wave that runs into `state`; and a shock's speed."""
    density, velocity, own = state
    if pressure <= own:  # along the isentrope
        thinner = density * (pressure / own) ** (1 / gamma)
        slowing = np.sqrt(gamma * own / density) - np.sqrt(gamma * pressure / thinner)
        return thinner, velocity - direction * 2 * slowing / (gamma - 1), None
    mass_flux = np.sqrt(density * ((gamma + 1) * pressure + (gamma - 1) * own) / 2)  # Rankine-Hugoniot
    denser = 1 / (1 / density - (pressure - own) / mass_flux**2)
    return (
        denser,
        velocity + direction * (pressure - own) / mass_flux,
        velocity + direction * mass_flux / density,
    )


def shock_tube(left, right, cells, t, gamma=1.4):
    """The sides are (density, velocity, pressure)."""

    def mismatch(log):
        return _behind_wave(left, np.exp(log), -1, gamma)[1] - _behind_wave(right, np.exp(log), 1, gamma)[1]

    pressure = np.exp(brentq(mismatch, -150, 60, xtol=1e-14))

    def side(state, direction, s):
        density, velocity, shock = _behind_wave(state, pressure, direction, gamma)
        if shock is not None:
            return np.where(
                direction * (s - shock) > 0, np.c_[list(state)], np.c_[[density, velocity, pressure]]
            )
        ahead, behind = np.sqrt(gamma * state[2] / state[0]), np.sqrt(gamma * pressure / density)
        invariant = state[1] - direction * 2 * ahead / (gamma - 1)
        sound = np.clip(direction * (s - invariant) * (gamma - 1) / (gamma + 1), behind, ahead)
        fan = state[0] * (sound / ahead) ** (2 / (gamma - 1))
        return np.array([fan, invariant + direction * 2 * sound / (gamma - 1), fan * sound**2 / gamma])

    contact = _behind_wave(left, pressure, -1, gamma)[1]
    return cell_means(
        lambda s: conserved(*np.where(s < contact, side(left, -1, s), side(right, 1, s)), gamma), cells, t
    )


def dam_break(high, low, cells, t, gravity):
    """Stoker's solution, or Ritter's on a dry bed."""

    def velocity(depth):
        return 2 * (np.sqrt(gravity * high) - np.sqrt(gravity * depth))

    def momentum_lost(depth):
        bore = depth * velocity(depth) / (depth - low)
        return depth * velocity(depth) * (bore - velocity(depth)) - gravity * (depth**2 - low**2) / 2

    middle = brentq(momentum_lost, low * (1 + 1e-9), high) if low else 0.0
    front = middle * velocity(middle) / (middle - low) if low else np.inf

    def solution(s):
        depth = (
            np.clip((velocity(0) - s) / 3, np.sqrt(gravity * middle), np.sqrt(gravity * high)) ** 2 / gravity
        )
        return np.where(s < front, [depth, depth * velocity(depth)], [[low], [0]])

    return cell_means(solution, cells, t)


def entropy_solution(flux, left, right, cells, t):
    """Osher's formula for any scalar flux: the state that makes f(u) − s u least, or largest if u falls."""
    u = np.linspace(left, right, 4001)
    edges = (np.linspace(0, 1, cells + 1) - 0.5) / t
    extremes = (np.min if left < right else np.max)(flux(u) - edges[:, None] * u, 1)
    return -np.diff(extremes)[None] / np.diff(edges)


def smooth_means(solution, cells):
    """By Gauss's rule, which is exact to round-off on smooth flows."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    return solution((np.arange(cells)[:, None] + (1 + nodes) / 2) / cells) @ weights / 2


def origins(x, travel):
    """Where the characteristics that end at `x` began. They must not have crossed."""
    start = x
    for _ in range(100):
        start = x - travel(start)
    return start


def simple_wave(x, t, drift, gamma):
    """Velocity and speed of sound. It runs forward through a drifting fluid, and breaks at t = 1.06."""

    def excess(start):
        """Of u + c, which each characteristic keeps. The other Riemann invariant is the same everywhere."""
        return 0.15 * np.sin(2 * np.pi * start + 1)

    carried = excess(origins(x, lambda start: t * (drift + 1 + excess(start))))
    return drift + carried * 2 / (gamma + 1), 1 + carried * (gamma - 1) / (gamma + 1)


def wave_of_gas(x, t, drift, gamma=1.4):
    velocity, sound = simple_wave(x, t, drift, gamma)
    density = sound ** (2 / (gamma - 1))
    return conserved(density, velocity, density * sound**2 / gamma, gamma)


def wave_of_water(x, t, drift, gravity=9.81):
    velocity, celerity = simple_wave(x, t, drift, gamma=2)
    depth = celerity**2 / gravity
    return np.array([depth, depth * velocity])
