"""Step 4, field evolution: ∂t φ = c + L φ + ξ integrated over one step, to φ' = T φ + s + η."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg

from fastifd_kernels._dense.blas import multiply
from fastifd_kernels._dense.evolution import evolve_forced_root, evolve_means

from ._roots import OVERFLOWED, RootGaussian, bounded

_MAX_SUBSTEPS = 4096
_MAX_SOURCE_CALLS = 500_000
# Substeps are split off centre, so that a periodic generator cannot look constant at every node.
_SPLIT = 1 / math.sqrt(5)
# Step-size control: aim a little short, and never change it by much.
_SAFETY, _MIN_FACTOR, _MAX_FACTOR = 0.8, 0.2, 4.0
_TINY = 1e-300  # stands in for an error of zero in a divisor
_SOURCE_PROBES = 32  # a source is looked at this often within a step, at least
_FINEST_TOLERANCE = 1e-13  # LSODA refuses much less


class GrowthError(ValueError):
    """The solution leaves the range of float64 within the step."""


class Transition(NamedTuple):
    propagator: np.ndarray  # T, (n, n)
    offset: np.ndarray  # s, (n,)
    noise: np.ndarray | None  # the process noise Cov(η), (n, n)

    def apply(self, gaussian: RootGaussian) -> RootGaussian:
        """m* = T m + s, D* = T D Tᵀ + Cov(η)."""
        size, mean = len(gaussian.root), np.empty(gaussian.mean.shape)
        evolve_means(self.propagator, self.offset, gaussian.mean.reshape(-1, size), mean.reshape(-1, size))
        if self.noise is None:
            root = np.empty(gaussian.root.shape)
            multiply(self.propagator, gaussian.root, root)
            return RootGaussian(mean, bounded(root))
        square = np.empty((size, size))
        rank = evolve_forced_root(self.propagator, self.noise, gaussian.root, square)
        if rank < 0:
            raise ValueError(OVERFLOWED)
        return RootGaussian(mean, np.ascontiguousarray(square[:, :rank]))

    def then(self, later: Transition) -> Transition:
        matrix, noise = later.propagator, later.noise
        if self.noise is not None and noise is not None:
            noise = matrix @ self.noise @ matrix.T + noise
        return Transition(matrix @ self.propagator, matrix @ self.offset + later.offset, noise)


def constant_transition(
    generator: np.ndarray, source: np.ndarray | None, forcing: np.ndarray | None, dt: float
) -> Transition:
    """T = exp(L dt), s = ∫ exp(L u) c du, Cov(η) = ∫ exp(L u) Ξ exp(Lᵀ u) du."""
    size = len(generator)
    with np.errstate(over="ignore", invalid="ignore"):
        if source is None or not source.any():
            propagator, offset = scipy.linalg.expm(generator * dt), np.zeros(size)
        else:
            # One more unknown that stays constant carries the source, even where L is singular.
            strength = np.abs(source).sum()
            augmented = np.zeros((size + 1, size + 1))
            augmented[:size, :size], augmented[:size, size] = generator * dt, source / strength
            exponential = scipy.linalg.expm(augmented)
            propagator, offset = exponential[:size, :size].copy(), exponential[:size, size] * strength * dt
        noise = None if forcing is None else _process_noise(generator, forcing, dt)
    transition = Transition(propagator, offset, noise)
    if not all(part is None or np.isfinite(part).all() for part in transition):
        raise GrowthError(f"the dynamics grows beyond float64 over dt = {dt:g}; check the generator's sign")
    return transition


def _process_noise(generator: np.ndarray, forcing: np.ndarray, dt: float) -> np.ndarray:
    # Van Loan's block exponential holds exp(−L h), which overflows if L is stiff.
    # So it covers only a short step h, which is then doubled up to dt.
    size = len(generator)
    doublings = math.ceil(math.log2(max(np.linalg.norm(generator, 1) * dt, 1.0)))
    short = math.ldexp(dt, -doublings)
    strength = np.linalg.norm(forcing, 1)
    step, zero, identity = generator * short, np.zeros_like(generator), np.eye(size)
    # exp(L h) − 1 is carried apart from the 1, which would swallow the digits of the slow modes.
    change = scipy.linalg.expm(np.block([[step, step], [zero, zero]]))[:size, size:]
    integral = scipy.linalg.expm(np.block([[step, forcing / strength], [zero, -step.T]]))[:size, size:]
    noise = integral @ (identity + change).T * (strength * short)
    for _ in range(doublings):
        propagator = identity + change
        noise = noise + propagator @ noise @ propagator.T
        change = 2 * change + change @ change
    return (noise + noise.T) / 2


def varying_transition(
    generator: Callable[[float], np.ndarray],
    forcing: np.ndarray | None,
    time: float,
    dt: float,
    tolerance: float,
) -> Transition:
    """T and Cov(η) for L(t), by adaptive fourth-order commutator-free Magnus steps. s is zero."""

    def magnus(start: float, end: float) -> Transition:
        # Simpson's nodes include both ends, so a jump in L cannot hide beside one.
        first, middle, last = generator(start), generator((start + end) / 2), generator(end)
        half = (end - start) / 2
        early = constant_transition((3 * first + 4 * middle - last) / 6, None, forcing, half)
        return early.then(constant_transition((3 * last + 4 * middle - first) / 6, None, forcing, half))

    def attempt(start: float, end: float) -> tuple[Transition | None, float]:
        split = start + _SPLIT * (end - start)
        with np.errstate(over="ignore", invalid="ignore"):
            try:
                coarse, fine = magnus(start, end), magnus(start, split).then(magnus(split, end))
            except GrowthError:
                return None, math.inf
        error = np.abs(coarse.propagator - fine.propagator).max() / max(np.abs(fine.propagator).max(), 1)
        if coarse.noise is not None and fine.noise is not None:
            before = 0 if total is None or total.noise is None else np.abs(total.noise).max()
            scale = max(np.abs(fine.noise).max(), before, np.finfo(float).tiny)
            error = max(error, np.abs(coarse.noise - fine.noise).max() / scale)
        return fine, float(error)

    total: Transition | None = None
    now, end, length = time, time + dt, dt
    for _ in range(_MAX_SUBSTEPS):
        target = end if abs(length) >= abs(end - now) else now + length
        piece, error = attempt(now, target)
        growth = _SAFETY * (tolerance / max(error, _TINY)) ** (1 / 5)  # a substep's error is of fifth order
        length = (target - now) * min(max(growth, _MIN_FACTOR), _MAX_FACTOR)
        if piece is not None and error <= tolerance:
            with np.errstate(over="ignore", invalid="ignore"):
                total, now = piece if total is None else total.then(piece), target
            if now == end:
                return total
    raise ValueError(
        f"the generator is too stiff or changes too fast to reach tolerance={tolerance:g} in "
        f"{_MAX_SUBSTEPS} substeps (stopped at t = {now:g}); take a shorter dt or a larger tolerance, "
        "or hold the generator constant over each step, which is exact however stiff it is"
    )


def varying_offset(
    generator: Callable[[float], np.ndarray],
    source: Callable[[float], np.ndarray],
    time: float,
    dt: float,
    tolerance: float,
) -> np.ndarray:
    """s, from ∂t s = L(t) s + c(t) and s = 0 at the start."""
    from scipy.integrate import solve_ivp  # Slow to import, and rarely needed.

    first = generator(time)
    if dt == 0:
        return np.zeros(len(first))
    # Uneven, so that a periodic source cannot vanish at all of them.
    probes = time + dt * np.linspace(0, 1, _SOURCE_PROBES + 1) ** 1.1
    strength = max(np.abs(source(t)).max() for t in probes)
    local_tolerance = max(tolerance / 100, _FINEST_TOLERANCE)  # the errors of LSODA's steps add up
    # A stiff unknown settles at c / L, long before it has grown to c dt.
    expected = (strength or 1.0) * abs(dt) / max(np.linalg.norm(first, 1) * abs(dt), 1)
    calls = 0

    def rate(elapsed: float, offset: np.ndarray) -> np.ndarray:
        nonlocal calls
        calls += 1
        if calls > _MAX_SOURCE_CALLS:
            raise ValueError(
                f"the source cannot be integrated to tolerance={tolerance:g} beyond t = {time + elapsed:g}; "
                "take a shorter dt or a larger tolerance"
            )
        return generator(time + elapsed) @ offset + source(time + elapsed)

    with np.errstate(over="ignore", invalid="ignore"):
        solution = solve_ivp(
            rate,
            (0.0, dt),
            np.zeros(len(first)),
            method="LSODA",
            jac=lambda elapsed, _: generator(time + elapsed).copy(),
            t_eval=[dt],
            rtol=local_tolerance,
            atol=local_tolerance * expected,
            max_step=abs(dt) / _SOURCE_PROBES,
        )
    if not solution.success:
        raise ValueError(f"the source could not be integrated over dt = {dt:g}: {solution.message}")
    return solution.y[:, -1]
