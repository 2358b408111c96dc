"""Lay members out for the kernels: in blocks, with one member in each SIMD lane."""

import numpy as np

from fastifd_kernels._nonlinear.laws.waves import WaveSource
from fastifd_kernels._simd.tracing import LANES

from ..._runtime.memory import aligned_zeros
from .._laws.waves import Waves

NO_WAVES = WaveSource(np.empty((0, 0, 4, LANES)), np.empty((0, 0, LANES), np.int64), 0, np.empty(0))


def into_lanes(array: np.ndarray) -> np.ndarray:
    """[member, ...] as [block, ..., lane]."""
    blocks = array.reshape(len(array) // LANES, LANES, *array.shape[1:])
    return np.ascontiguousarray(blocks.transpose(0, *range(2, blocks.ndim), 1))


def out_of_lanes(out: np.ndarray) -> np.ndarray:
    """[block, time, number and lane] as [time, member, number]."""
    blocks, times, _ = out.shape
    moved = out.reshape(blocks, times, -1, LANES).transpose(1, 0, 3, 2)
    return np.ascontiguousarray(moved).reshape(times, blocks * LANES, -1)


def wave_source(
    source: Waves,
    cells: int,
    weights: tuple[np.ndarray, np.ndarray],
    slots: np.ndarray,
    drift: np.ndarray | float = 0.0,
    start: float = 0.0,
) -> WaveSource:
    """For sums, slot by slot, of `weights` times the coefficients of cos and sin of 2π |mode| ξ.

    ξ is the position in boxes from the first cell's centre, in a frame that moves by `drift` boxes in
    unit time from `start` on.
    """
    sign = np.where(source.mode < 0, -1.0, 1.0)  # sin(θ − kx) = −sin(kx − θ)
    frequency = source.frequency / (2 * np.pi) + source.mode * drift
    phase = source.phase / (2 * np.pi) + source.mode / (2 * cells) - source.mode * drift * start
    rows = source.amplitude * weights[0], source.amplitude * weights[1], frequency, phase
    count = int(slots.max(initial=-1)) + 1
    waves = into_lanes(np.stack(rows, -1) * sign[..., None])
    return WaveSource(waves, into_lanes(slots), count, aligned_zeros(2 * count * LANES))
