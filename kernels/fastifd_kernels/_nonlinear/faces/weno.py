"""Finite volumes with WENO5 (Jiang and Shu, 1996), Godunov's flux and a central linear flux.

With a, b, c, d the differences of five cells, the middle cell's edges lie at

    right = u + (b + 2c − (2 w₀ T₀ + 3 w₂ T₁) / (w₀ + 6 w₁ + 3 w₂)) / 6
    left  = u − (c + 2b − (3 w₀ T₀ + 2 w₂ T₁) / (3 w₀ + 6 w₁ + w₂)) / 6

where T₀ = a − 2b + c, T₁ = b − 2c + d and wᵢ ∝ (ε + βᵢ)⁻². Both edges share the roughnesses β, and each
cell hands its differences on to the next in registers.
"""

import functools
from typing import Any

import numpy as np

from ..._simd.compiling import kernel
from ..._simd.tracing import LANES, Memory, Value, Variable, loop, maximum, traced
from ..clock import PUSH, STEP, Clock, filled, next_step
from ..laws.godunov import godunov
from ..volumes.runge_kutta import limit_step, take_step

_EPSILON = 1e-6  # in units of the field's range squared, which keeps the scheme free of units
_TINY = 1e-300
_REACH = 4  # cells beyond the box


def _bend_term(bend: Value) -> Value:
    """The part of 4 (ε + β) that three stencils share."""
    return bend * bend * (13 / 3) + _EPSILON


def _fill_fluxes(law: Any, unit: Value, field: Memory, fluxes: Memory, cells: Value) -> None:
    flux, turning_points, linear = law
    scale, sixth = 1.0 / unit, unit * (1 / 6)
    linear_weights = [unit * weight for weight in linear]

    def difference(face: Value | int) -> Value:
        return (field.load(face * LANES) - field.load((face - 1) * LANES)) * scale

    # The loop starts a cell early, for the value on the left of the first face.
    first = [difference(face) for face in range(-3, 1)]
    bends = first[2] - first[1], first[3] - first[2]
    carried = [Variable(value) for value in (*first, *bends, *map(_bend_term, bends), filled(0.0))]
    for count in loop(cells + 1):
        cell = count - 1
        earlier, a, b, c, bend_0, bend_1, term_0, term_1, left_of_face = (one.value for one in carried)
        d = difference(cell + 2)
        bend_2 = d - c
        term_2 = _bend_term(bend_2)
        slopes = b * 3.0 - a, b + c, c * 3.0 - d
        rough = [term + slope * slope for term, slope in zip((term_0, term_1, term_2), slopes, strict=True)]
        # Multiplied through by the product of all three, the weights need no division.
        roots = rough[1] * rough[2], rough[0] * rough[2], rough[0] * rough[1]
        w0, w1, w2 = (root * root for root in roots)
        pull_0, pull_1 = w0 * (bend_1 - bend_0), w2 * (bend_2 - bend_1)
        shared_pull, shared_weight = (pull_0 + pull_1) * 2.0, w0 + w2 + w1 * 6.0
        u = field.load(cell * LANES)
        right = u + (slopes[1] + c - (shared_pull + pull_1) / (shared_weight + w2 * 2.0)) * sixth
        left = u - (slopes[1] + b - (shared_pull + pull_0) / (shared_weight + w0 * 2.0)) * sixth
        total = godunov(left_of_face, left, flux, turning_points)
        for weight, value in zip(linear_weights, (earlier, a, b, c, d), strict=True):
            total = total + weight * value
        fluxes[maximum(cell, 0) * LANES] = total
        for one, value in zip(carried, (a, b, c, d, bend_1, bend_2, term_1, term_2, right), strict=True):
            one.value = value


@traced
def _step(
    state: Memory, rows: Memory, law: Any, method: Memory, source: Any, work: Any, extent: Memory
) -> None:
    clock = Clock(rows)
    unit = extent.load(0) + clock[PUSH] * clock[STEP] + _TINY
    take_step(state, clock, method, source, work, _REACH, functools.partial(_fill_fluxes, law, unit))


@kernel
def advance_weno(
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
) -> bool:
    """Take at most `budget` steps, and write the cells to out[block, time]. True once all are written.

    `law` holds the flux's coefficients, its turning points, and the linear flux's five weights.
    """
    (waves, slots, shapes), extent = source, np.empty(LANES)
    for block in range(len(clocks)):
        state, clock = states[block], clocks[block]
        limit_step(state, clock, law[0], limits, dt > 0, extent)
        while next_step(clock, times, dt, state, out[block]):
            if budget == 0:
                return False
            budget -= 1
            _step(state, clock, law, method, (waves[block], slots[block], shapes), work, extent)
            limit_step(state, clock, law[0], limits, dt > 0, extent)
    return True
