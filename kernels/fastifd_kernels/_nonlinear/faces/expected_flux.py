"""IFD's flux: its posterior mean, given the cells around a face.

    F = f(u₀) + l₀ + s U Σ_k w_k g_k / Σ_k w_k

u₀ and l₀ are the face value and linear flux by a wide Wiener filter, in float64. The mixture adds what
that misses, from the differences δ of the nearest cells: s is their norm, and U the prior's unit of
speed. Far from the prior, F blends into Godunov's flux with second-order linear terms.

For an ensemble, F gains its posterior std times a unit Ornstein-Uhlenbeck noise at each face. A second
mixture gives that std, as s U times the mean of l + |t₁| r.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._simd.compiling import kernel
from ..._simd.elementary import exp, polynomial
from ..._simd.random_numbers import normal
from ..._simd.tracing import (
    FLOAT32,
    FLOAT64,
    INT64,
    LANES,
    Memory,
    Value,
    Variable,
    constant,
    loop,
    maximum,
    minimum,
    traced,
    when,
    where,
)
from ..clock import DRAW, STEP, TAKEN, Clock, any_lane, filled, next_step
from ..laws.godunov import godunov
from ..volumes.runge_kutta import derivative, limit_step, take_step
from .mixture import Component

FACES = 4  # at once: two vectors of float32 share each coefficient, and hide each other's latency
_WIDTH = FACES * LANES
# The entries of `settings`.
SCALE, SPEED, CENTRE, HALF_RANGE, LARGEST, LEAST_DENSITY, NOISE_TIME, NOISE_GAIN, LARGEST_SPREAD = range(9)
# In units of the training runs' extremes, the blend starts a little beyond them and ends here.
BLEND_START, BLEND_END = 1.2, 1.6
LEAST_NORM = 1e-15  # of δ in units of the scale; its square is still a normal float32
# The Fourier modes of grids have smaller numbers, so this noise shares no counter with their samples.
_FIRST_COUNTER = 3 << 61
_FACE_BITS = 24


def _taylor(flux: Sequence[Value], u: Value, norm: Value, settings: Memory) -> list[Value]:
    """tₚ = f⁽ᵖ⁾(u) sᵖ⁻¹ / (p! U), for p from 1. `norm` is s in units of the scale."""
    terms, coefficients, unit, power = [], list(flux), 1.0 / settings[SPEED], None
    for p in range(1, len(flux)):
        coefficients = derivative(coefficients)
        scaled = [coefficient * unit * (1 / math.factorial(p)) for coefficient in coefficients]
        term = (polynomial(u, scaled) if scaled[1:] else scaled[0]).convert(FLOAT32)
        terms.append(term if power is None else term * power)
        unit, power = unit * settings[SCALE], norm if power is None else power * norm
    return terms


def _mix(tables: Memory, features: list[Value], taylor: list[Value], speed: Value) -> tuple[Value, Value]:
    """Σ w, and the weighted mean of g."""
    total, flux = (Variable(constant(0, FLOAT32, _WIDTH)) for _ in range(2))
    for k in loop(tables.shape[0]):
        component = Component(tables, k, features)
        total.value += component.weight
        flux.value += component.weight * component.flux(taylor, speed)
    return total.value, flux.value / total.value


class _Faces:
    """A few neighbouring faces in all lanes, and what the mixture sees of them."""

    def __init__(self, field: Memory, stencil: int, settings: Memory, with_level: bool) -> None:
        self._field, inverse_scale = field, 1.0 / settings[SCALE]
        self.middle = (self.cell(-1) + self.cell(0)) * 0.5
        offsets = range(-(stencil // 2), stencil // 2 + 1)
        deltas = [(self.difference(i) * inverse_scale).convert(FLOAT32) for i in offsets]
        square = sum((delta * delta for delta in deltas[1:]), deltas[0] * deltas[0])
        self.norm = (square + LEAST_NORM**2).sqrt()
        self.level = ((self.middle - settings[CENTRE]) * (1.0 / settings[HALF_RANGE])).convert(FLOAT32)
        inverse_norm = 1.0 / self.norm
        self.size = square * inverse_norm  # the norm, but exactly zero where the field is flat
        self.features = [delta * inverse_norm for delta in deltas] + [self.norm / (self.norm + 1.0)]
        if with_level:
            self.features.append(self.level)

    def cell(self, offset: Value | int) -> Value:
        return self._field.load(offset * LANES, _WIDTH)

    def difference(self, offset: Value | int) -> Value:
        return self.cell(offset) - self.cell(offset - 1)

    def filtered(self, filters: Memory) -> tuple[Value, Value]:
        """u₀ and l₀."""
        value, linear, taps = Variable(self.middle), Variable(filled(0.0, _WIDTH)), filters.shape[0]
        for tap in loop(taps):
            difference = self.difference(tap - taps // 2)
            value.value += difference * filters[2 * tap]
            linear.value += difference * filters[2 * tap + 1]
        return value.value, linear.value


def _fall_back(faces: _Faces, density: Value, law: Any, settings: Memory, out: Memory) -> None:
    """Blend the fluxes in `out` into monotone ones where the data are too large or of too odd a shape."""
    flux, turning_points, plain_linear = law
    least_density = settings[LEAST_DENSITY].convert(FLOAT32)
    distance = maximum(faces.norm * (1.0 / settings[LARGEST]).convert(FLOAT32), abs(faces.level))
    is_far = (distance > BLEND_START) | (density < least_density)
    with when(any_lane(is_far)):
        too_large = (distance - BLEND_START) * (1 / (BLEND_END - BLEND_START))
        blend = maximum(1.0 - density / least_density, too_large).convert(FLOAT64)
        monotone = godunov(faces.cell(-1), faces.cell(0), flux, turning_points)
        for offset, weight in enumerate(plain_linear, -1):
            monotone = monotone + faces.difference(offset) * weight
        expected = out.load(0, _WIDTH)
        blended = where(blend < 1.0, expected + (monotone - expected) * blend, monotone)
        out[0] = where(is_far, blended, expected)


def _fill_fluxes(law: Any, prior: Any, noise: Memory, field: Memory, fluxes: Memory, cells: Value) -> None:
    flux, (stencil, filters, tables, spreads, settings) = law[0], prior
    unit = settings[SCALE] * settings[SPEED]
    for at in loop(cells * LANES, _WIDTH):
        # Only a quadratic flux makes the same fronts at every level.
        faces = _Faces(field + at, len(stencil), settings, with_level=len(flux) > 3)
        value, linear = faces.filtered(filters)
        fluxes[at] = polynomial(value, flux) + linear
        taylor, size = _taylor(flux, value, faces.norm, settings), faces.size
        density, mean = _mix(tables, faces.features, taylor, abs(taylor[0]))
        fluxes[at] = fluxes.load(at, _WIDTH) + (size * mean).convert(FLOAT64) * unit
        _fall_back(faces, density, law, settings, fluxes + at)
        with when(noise.shape[0] > 0):
            # The noise is capped, or else it could feed on the strange shapes that it makes.
            spread = abs(size * _mix(spreads, faces.features, [], abs(taylor[0]))[1]).convert(FLOAT64)
            std = minimum(spread, settings[LARGEST_SPREAD]) * (unit * settings[NOISE_GAIN])
            fluxes[at] = fluxes.load(at, _WIDTH) + std * noise.load(at, _WIDTH)


def _renew_noise(noise: Memory, clock: Clock, cells: Value, seed: Value, noise_time: Value) -> None:
    """η' = ρ η + √(1 − ρ²) ξ with ρ = exp(−h/τ). ξ is a function of seed, member, step and face."""

    def whole(number: Value) -> Value:
        return (number + 2.0**52).view(INT64) & (2**52 - 1)

    memory = where(clock[TAKEN] > 0.0, exp(-clock[STEP] / noise_time), 0.0)
    fresh = (maximum(1.0 - memory * memory, 0.0) * 2.0).sqrt()  # each part of a normal has variance ½
    first = (whole(clock[TAKEN]) << _FACE_BITS) | _FIRST_COUNTER
    for face in loop(cells, 2):
        pair = normal(seed, whole(clock[DRAW]), first + face, constant(0))
        for i, draw in enumerate((pair.real, pair.imag)):
            old = noise.load((face + i) * LANES)
            noise[(face + i) * LANES] = where(clock.is_running(), old * memory + draw * fresh, old)


@traced
def _step(
    state: Memory, rows: Memory, law: Any, prior: Any, method: Memory, source: Any, work: Any, chance: Any
) -> None:
    clock, (noise, seed), (stencil, filters, _, _, settings) = Clock(rows), chance, prior
    with when(noise.shape[0] > 0):
        _renew_noise(noise, clock, state.shape[0] // LANES, seed, settings[NOISE_TIME])
    halo = maximum(filters.shape[0], len(stencil)) // 2 + FACES
    take_step(state, clock, method, source, work, halo, functools.partial(_fill_fluxes, law, prior, noise))


@kernel
def advance_ifd(
    clocks: np.ndarray,
    times: np.ndarray,
    dt: float,
    out: np.ndarray,
    budget: int,
    states: np.ndarray,
    law: Any,
    limits: tuple[float, float, float],
    method: np.ndarray,
    source: Any,
    work: Any,
    prior: Any,
    noises: np.ndarray,
    seed: int,
) -> bool:
    """As `advance_weno`, with three weights for the fallback's linear flux.

    `prior` holds a tuple as long as δ, filters[tap, (u₀, l₀)], the tables of the mean and of the std,
    and the settings. noises[block] is empty for the mean forecast.
    """
    (waves, slots, shapes), extent = source, np.empty(LANES)
    for block in range(len(clocks)):
        state, clock = states[block], clocks[block]
        own_source, chance = (waves[block], slots[block], shapes), (noises[block], seed)
        limit_step(state, clock, law[0], limits, dt > 0, extent)
        while next_step(clock, times, dt, state, out[block]):
            if budget == 0:
                return False
            budget -= 1
            _step(state, clock, law, prior, method, own_source, work, chance)
            limit_step(state, clock, law[0], limits, dt > 0, extent)
    return True
