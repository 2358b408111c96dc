"""Runge-Kutta steps of du_j/dt = (F_j − F_j+1) / Δ + source_j.

F_j is the flux through cell j's left face. Each face has one flux, so the sum of the cells changes by
round-off alone. Arrays are [cell, lane], and fluxes and speeds arrive divided by Δ.
"""

from collections.abc import Callable, Sequence
from typing import Any

from ..._simd.elementary import polynomial
from ..._simd.tracing import (
    LANES,
    Memory,
    Value,
    Variable,
    branches,
    loop,
    maximum,
    minimum,
    traced,
    when,
    where,
)
from ..clock import DOUBT, LEFT, STEP, TIME, WANTED, Clock, filled
from ..laws.waves import sum_waves

MOST_TAPS = 63  # differences in the widest stencil
HALO = MOST_TAPS // 2 + 8  # cells beyond each end, with room for the overhang of a vector of faces
_SPEED_SAMPLES = 9  # across the field's range; they find the largest of a cubic to a few per cent

# A stage is (time, weight, share of the sum, share of the rate). With k its rate, it does
#     sum += weight k,    next field = u + h (share of the sum × sum + share of the rate × k)
SSP_RK3 = (0, 1 / 6, 0, 1), (1, 1 / 6, 1.5, 0), (0.5, 2 / 3, 1, 0)
RK4 = (0, 1 / 6, 0, 0.5), (0.5, 1 / 3, 0, 0.5), (0.5, 1 / 3, 0, 1), (1, 1 / 6, 1, 0)


def value_range(state: Memory) -> tuple[Value, Value]:
    """Each lane's least and largest value. Both are NaN if a cell is not finite."""
    low, high, poison = Variable(state.load(0)), Variable(state.load(0)), Variable(filled(0.0))
    for at in loop(state.shape[0], LANES):
        u = state.load(at)
        low.value, high.value = minimum(u, low.value), maximum(u, high.value)
        poison.value += u - u
    return low.value + poison.value, high.value + poison.value


def derivative(coefficients: Sequence[Value]) -> list[Value]:
    return [coefficient * float(power) for power, coefficient in enumerate(coefficients)][1:]


@traced
def limit_step(state: Memory, rows: Memory, flux: Any, limits: Any, is_fixed: Value, extent: Memory) -> None:
    """Check the field, store its range in `extent`, and want a step of 1 / |(oscillation, damping)|."""
    clock, (reach, turning, damping) = Clock(rows), limits
    low, high = value_range(state)
    extent[0] = high - low
    clock.check_size(maximum(abs(low), abs(high)))
    speed = filled(0.0)
    for sample in range(_SPEED_SAMPLES):
        u = low + (high - low) * (sample / (_SPEED_SAMPLES - 1))
        speed = maximum(abs(polynomial(u, derivative(flux))), speed)
    oscillation = speed * reach + turning
    clock[WANTED] = 1.0 / (oscillation * oscillation + damping * damping).sqrt()
    with when(is_fixed ^ 1):
        clock[LEFT] = filled(0.0)


def _wrap(field: Memory, cells: Value, halo: Value | int) -> None:
    """Working outward, this also serves a halo that is wider than the box."""
    for i in loop(halo):
        field[(-1 - i) * LANES] = field.load((cells - 1 - i) * LANES)
        field[(cells + i) * LANES] = field.load(i * LANES)


def take_step(
    state: Memory,
    clock: Clock,
    method: Memory,
    source: Any,
    work: Any,
    halo: Value | int,
    fill_fluxes: Callable[[Memory, Memory, Value], None],
) -> None:
    """One step. `fill_fluxes(field, fluxes, cells)` may read `halo` cells beyond each end of the field."""
    (waves, slots, shapes), (padded, fluxes, sums, forcing) = source, work
    field, size, forced = padded + HALO * LANES, state.shape[0], shapes.shape[1]
    cells, running = size // LANES, clock.is_running()
    step = where(running, clock[STEP], 0.0)
    for at in loop(size, LANES):
        field[at], sums[at] = state.load(at), filled(0.0)
    for stage in loop(method.shape[0]):
        time, weight, sum_share, rate_share = (method[4 * stage + i] for i in range(4))
        _wrap(field, cells, halo)
        fill_fluxes(field, fluxes, cells)
        fluxes[size] = fluxes.load(0)
        sum_waves(waves, slots, clock[TIME] + step * time, forced, forcing)
        sum_step, rate_step = step * sum_share, step * rate_share
        for is_forced in branches(forced > 0):
            for cell in loop(cells):
                at = cell * LANES
                rate = Variable(fluxes.load(at) - fluxes.load(at + LANES))
                for slot in loop(forced) if is_forced else ():
                    shape, pair = shapes + (cell * forced + slot) * 2, forcing + slot * (2 * LANES)
                    rate.value += pair.load(0) * shape[0] + pair.load(LANES) * shape[1]
                total = sums.load(at) + rate.value * weight
                sums[at] = total
                field[at] = state.load(at) + (total * sum_step + rate.value * rate_step)
    for at in loop(size, LANES):
        state[at] = where(running, field.load(at), state.load(at))
    clock[DOUBT] = maximum(step / clock[WANTED], clock[DOUBT])
    clock.tick(running)
