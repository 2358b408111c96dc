"""Dealiased ETDRK4 for dv_k/dt = λ_k v_k + N_k, with N_k = −ik f(u)_k + source_k.

    a = HALF v + KICK N(v)        b = HALF v + KICK N(a)        c = HALF a + KICK (2 N(b) − N(v))
    v' = WHOLE v + FIRST N(v) + MIDDLE (N(a) + N(b)) + LAST N(c)

N(v') starts the next step, and LAST (N(v') − N(c)) estimates this one's error at no cost.

The padded field u is the complex signal u_−2j + i u_−2j−1 of M points. One pass over the pairs of modes
(k, M − k) takes N out of the last transform, does a stage, and packs the input of the next.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._simd.compiling import kernel
from ..._simd.complex_values import Complex
from ..._simd.elementary import polynomial
from ..._simd.tracing import (
    LANES,
    Memory,
    Value,
    Variable,
    cases,
    loop,
    maximum,
    minimum,
    traced,
    when,
    where,
)
from ..clock import DOUBT, LEFT, STEP, STOP, TAIL, TIME, WANTED, Clock, any_lane, filled, next_step
from ..laws.waves import sum_waves
from .etd_weights import FIRST, HALF, KICK, LAST, MIDDLE, WHOLE, Weights
from .products import apply_pointwise

_TOLERANCE = 1e-6  # of a step's estimated error, relative to the field's RMS about its mean
_SAFETY = 0.8  # aim below the tolerance, so that few steps are repeated
_LEAST_FACTOR, _MOST_FACTOR = 0.1, 4.0  # by which a step may change at once
_KEPT_FACTORS = 0.87, 1.25  # a smaller change is not worth new weights
_TINY = 1e-300
_STAGES = 5


class _ComplexVariable:
    def __init__(self) -> None:
        self._real, self._imag = Variable(filled(0.0)), Variable(filled(0.0))

    def get(self) -> Complex:
        return Complex(self._real.value, self._imag.value)

    def set(self, z: Complex) -> None:
        self._real.value, self._imag.value = z.real, z.imag


def _energy(z: Complex) -> Value:
    return z.real * z.real + z.imag * z.imag


class _Stages:
    """What each pass does to one mode. It gets the last N, and returns the next field to evaluate."""

    def __init__(
        self, state: Memory, spare: Memory, weights: Weights, modes: Value, is_adaptive: Value
    ) -> None:
        self._is_adaptive = is_adaptive
        self.field, self.rate = state, state + modes * (2 * LANES)
        # After a step these two hold the old field and rate, in case it must be undone. With a
        # given dt none is, and all lanes step together.
        self.partial, self.last_rate = spare, spare + modes * (2 * LANES)
        self._times, self._first_short = weights.times, modes - (modes + 7) // 8
        self.error, self.energy, self.tail = (Variable(filled(0.0)) for _ in range(3))

    def _half_step(self, k: Value, start: Complex, rate: Complex) -> Complex:
        return self._times(HALF, k, start) + self._times(KICK, k, rate)

    def make_a(self, k: Value, _: Complex) -> Complex:
        return self._half_step(k, Complex.load(self.field, k), Complex.load(self.rate, k))

    def make_b(self, k: Value, rate_a: Complex) -> Complex:
        rate_a.store(self.partial, k)
        return self._half_step(k, Complex.load(self.field, k), rate_a)

    def make_c(self, k: Value, rate_b: Complex) -> Complex:
        field, rate, rate_a = (Complex.load(array, k) for array in (self.field, self.rate, self.partial))
        c = self._half_step(k, self._half_step(k, field, rate), rate_b * 2.0 - rate)
        known = self._times(WHOLE, k, field) + self._times(FIRST, k, rate)
        (known + self._times(MIDDLE, k, rate_a + rate_b)).store(self.partial, k)
        return c

    def make_result(self, k: Value, rate_c: Complex) -> Complex:
        result = Complex.load(self.partial, k) + self._times(LAST, k, rate_c)
        with when(self._is_adaptive):
            Complex.load(self.field, k).store(self.partial, k)
            rate_c.store(self.last_rate, k)
        result.store(self.field, k)
        self.energy.value += _energy(result)
        with when(k + 1 > self._first_short):
            self.tail.value += _energy(result)
        return result

    def measure_error(self, k: Value, rate: Complex) -> Complex:
        with when(self._is_adaptive):
            self.error.value += _energy(self._times(LAST, k, rate - Complex.load(self.last_rate, k)))
            Complex.load(self.rate, k).store(self.last_rate, k)
        rate.store(self.rate, k)
        return rate


def _sweep(
    stage: Callable[[Value, Complex], Complex],
    index: int,
    signal: Memory,
    plan: Any,
    forcing: Memory,
    forced: Value,
) -> None:
    """Unpack N from `signal`, do `stage` on each mode, and pack its results into `signal`."""
    _, _, turns, points, slopes = plan
    modes = slopes.shape[0]
    for k in loop(points // 2 + 1):
        mirror, turn = points - k, Complex(turns[2 * k], turns[2 * k + 1])  # i exp(−iπk/M)
        places = k, where(k > 0, mirror, 0)
        one, other = Complex.load(signal, places[0]), Complex.load(signal, places[1]).conjugate()
        even, odd = one + other, (one - other) * turn.conjugate()
        results = _ComplexVariable(), _ComplexVariable()
        sides = (
            (k, even + odd, k < modes),
            (mirror, (even - odd).conjugate(), (mirror < modes) & (k < mirror)),
        )
        for (mode, flux, is_kept), result in zip(sides, results, strict=True):
            with when(is_kept):
                result.set(flux.times_minus_i().scaled(slopes[mode]))
                if index > 0:
                    with when(mode < forced):
                        result.set(result.get() + Complex.load(forcing, mode))
                result.set(stage(mode, result.get()))
        if index < _STAGES - 1:
            with when(k.equals(mirror)):
                results[1].set(results[0].get())
            one, other = results[0].get(), results[1].get().conjugate()
            even, odd = one + other, (one - other) * turn
            (even - odd).conjugate().store(signal, places[1])
            (even + odd).store(signal, places[0])


def _judge(clock: Clock, stages: _Stages, is_fixed: Value) -> Value:
    """Choose each lane's next step, and say which lanes keep this one."""
    running, step, energy = clock.is_running(), clock[STEP], stages.energy.value
    excess = stages.error.value / (energy * _TOLERANCE**2 + _TINY)
    is_sound = (excess + energy * 0.0 < 1.0) | is_fixed.spread(LANES)  # false for an infinite energy too
    kept = running & is_sound
    # The estimate is of fourth order in the step, and `excess` is its square.
    factor = _SAFETY / (excess + energy * 0.0).sqrt().sqrt().sqrt()
    factor = minimum(maximum(factor, _LEAST_FACTOR), _MOST_FACTOR)
    # A step cut short by a time says nothing against a longer one.
    wanted = where(factor < _MOST_FACTOR, step * factor, maximum(step * factor, clock[WANTED]))
    clock.update(WANTED, running, wanted)
    clock.tick(kept)
    with when(is_fixed ^ 1):
        clock.update(LEFT, (factor < _KEPT_FACTORS[0]) | (factor > _KEPT_FACTORS[1]), 0.0)
    clock.check_size(where(kept, energy.sqrt(), 0.0))
    # Rough data that only smooth out are no sign of a grid that is too coarse.
    tail = stages.tail.value
    counts = kept & (step > 0.0) & ((tail > clock[TAIL]) | clock[TIME].equals(clock[STOP]))
    clock.update(DOUBT, counts, maximum((tail / (energy + _TINY)).sqrt(), clock[DOUBT]))
    clock.update(TAIL, kept, tail)
    return kept


@traced
def _step(
    state: Memory,
    rows: Memory,
    flux: Memory,
    powers: Any,
    rates: Any,
    plan: Any,
    source: Any,
    work: Any,
    is_fixed: Value,
) -> None:
    slopes, (waves, slots, forced) = plan[-1], source
    signal, spare, table, forcing, tabled_step = work
    clock, weights, modes = Clock(rows), Weights(table, rates), slopes.shape[0]
    with when(any_lane(clock[STEP].equals(tabled_step.load(0)) ^ 1)):
        weights.fill(clock[STEP])
        tabled_step[0] = clock[STEP]
    stages = _Stages(state, spare, weights, modes, is_fixed ^ 1)
    passes = stages.make_a, stages.make_b, stages.make_c, stages.make_result, stages.measure_error
    coefficients = [flux.load(i * LANES) for i in range(len(powers))]

    def nonlinear_flux(u: Value) -> Value:
        return u * u * polynomial(u, coefficients) if coefficients[1:] else u * u

    for stage in loop(_STAGES):
        with when((stage & 1).equals(1)):  # two stages share each time
            ahead = where(stage.equals(1), clock[STEP] * 0.5, clock[STEP])
            sum_waves(waves, slots, clock[TIME] + ahead, forced, forcing)
        for index in cases(stage, range(_STAGES)):
            _sweep(passes[index], index, signal, plan, forcing, forced)
        with when(stage < _STAGES - 1):
            apply_pointwise(signal, plan[:2], nonlinear_flux)
    kept = _judge(clock, stages, is_fixed)
    with when(any_lane(kept ^ 1)):
        for i in loop(4 * modes):
            state[i * LANES] = where(kept, state.load(i * LANES), spare.load(i * LANES))


@kernel
def advance_spectral(
    clocks: np.ndarray,
    times: np.ndarray,
    dt: float,
    out: np.ndarray,
    budget: int,
    states: np.ndarray,
    fluxes: np.ndarray,
    powers: tuple[int, ...],
    rates: tuple[np.ndarray, ...],
    plan: Any,
    source: Any,
    work: Any,
) -> bool:
    """Take at most `budget` steps, and write the modes to out[block, time]. True once all are written.

    states[block] holds v and then N(v). fluxes[block, i, lane] is the coefficient of u^powers[i], and
    the powers count up from 2. A plain square has its coefficient in the plan's slopes instead.
    """
    waves, slots, forced = source
    for block in range(len(clocks)):
        while next_step(clocks[block], times, dt, states[block], out[block]):
            if budget == 0:
                return False
            budget -= 1
            own_source = waves[block], slots[block], forced
            _step(states[block], clocks[block], fluxes[block], powers, rates, plan, own_source, work, dt > 0)
    return True
