"""Lay a table out as the kernel for planes reads it."""

import numpy as np

from .._simd.compiling import kernel


@kernel
def gather_weights(
    values: np.ndarray,
    by_point: np.ndarray,
    point_factors: np.ndarray,
    by_lane: np.ndarray,
    lane_factors: np.ndarray,
    a: int,
    b: int,
    out: np.ndarray,
) -> None:
    """Fill out[strip, a, point, b, column, part, lane] with the sum over the terms of

    values[by_point[point] + by_lane[strip, term, lane], a, b] × both factors,

    where the lanes' are [strip, column, term, lane]. With one part, only the real one is kept.
    """
    strips, _, points, _, columns, parts, lanes = out.shape
    for first in range(0, points, 16):  # so few rows of the table stay in cache from strip to strip
        for strip in range(strips):
            for point in range(first, min(first + 16, points)):
                for column in range(columns):
                    for lane in range(lanes):
                        total = 0j
                        for term in range(columns):
                            entry = np.uint64(by_point[point] + by_lane[strip, term, lane])
                            total += values[entry, a, b] * lane_factors[strip, column, term, lane]
                        total *= point_factors[point]
                        out[strip, a, point, b, column, parts - 1, lane] = total.imag
                        out[strip, a, point, b, column, 0, lane] = total.real
