"""Draw 1-D Gaussian fields: normals, weights and inverse FFT in one pass."""

import cmath
import math
from typing import Any

import numpy as np

from .._filter.rows import RowPlan, allocate_scratch, synthesise
from .._simd.compiling import kernel
from .._simd.random_numbers import fill_lanes
from .._simd.tracing import Memory, Value, Variable, constant, loop, traced, where


@traced
def _sample(
    modes: Memory,
    tags: Memory,
    seed: Value,
    first: Value,
    plan: Any,
    weights: Memory,
    scratch: Memory,
    out: Memory,
) -> Value:
    members, lanes, count = out.shape[1], out.lanes, modes.shape[0]
    spectra, poison = scratch.aligned(), Variable(constant(0, out.element, lanes))
    # Independent components have one input each.
    skip = where(weights.shape[4] < out.shape[2], constant(1), 0)
    for member in loop(members, lanes):
        fill_lanes(spectra, lanes, modes, tags, count, seed, first + member, 2 * lanes)
        synthesise(spectra, weights, plan, out, member, members - member, poison, skip)
    return poison.value.sum()


@kernel
def sample_batch(
    modes: np.ndarray,
    tags: np.ndarray,
    seed: int,
    first: int,
    plan: RowPlan,
    weights: np.ndarray,
    out: np.ndarray,
) -> bool:
    """Fill out[0, member, a, cell]. `modes` and `tags` name the normal at each point of the spectra."""
    scratch = allocate_scratch(plan, weights, out.shape[2])
    return _sample(modes, tags, seed, first, plan, weights, scratch, out) == 0


@kernel
def sample_weights(amplitudes: np.ndarray, pairs: np.ndarray, out: np.ndarray) -> None:
    """Weights that give the field Σ_k amplitudes[k] ξ_k exp(ikx), laid out as `pair_weights` does."""
    half = len(amplitudes) - 1
    for pair in range(len(pairs)):
        for side in range(2):
            mode = pairs[pair, side]
            turn = 1j * cmath.exp(1j * math.pi * mode / half)
            for a in range(amplitudes.shape[1]):
                for b in range(amplitudes.shape[2]):
                    p = (1 + turn) * amplitudes[mode, a, b]
                    q = (1 - turn) * amplitudes[half - mode, a, b].conjugate()
                    slot = out[0, a, 0, pair, b, 2 * side :]
                    slot[0], slot[1], slot[4], slot[5] = p.real, q.imag, p.imag, q.real
