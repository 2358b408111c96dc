"""Plans for the compiled FFT of any length."""

import functools
import math

import numpy as np

from fastifd_kernels._fft.any_length import Transform
from fastifd_kernels._fft.passes import schedule

from .._runtime.threads import fetch

MOST_PRIMES = 130  # the sum of the prime factors above 7; past it, a convolution is faster


def large_primes(points: int) -> list[int]:
    """The prime factors above 7."""
    primes, divisor = [], 2
    while divisor * divisor <= points:
        if points % divisor:
            divisor += 1
        else:
            primes.append(divisor)
            points //= divisor
    return [prime for prime in (*primes, points) if prime > 7]


def as_pairs(numbers: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """With a last axis for the real and the imaginary part."""
    return np.stack([numbers.real, numbers.imag], axis=-1).astype(dtype, order="C")


def as_vectors(numbers: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """[..., lane] to [..., part, lane]."""
    return np.ascontiguousarray(as_pairs(numbers, dtype).swapaxes(-1, -2))


def unit_roots(numerators: np.ndarray, denominator: int) -> np.ndarray:
    """exp(2πi numerators / denominator), exact at the quarter turns."""
    quarters = (4 * numerators + denominator // 2) // denominator
    rest = (4 * numerators - quarters * denominator) / denominator
    return np.exp(0.5j * math.pi * rest) * np.array([1, 1j, -1, -1j])[quarters % 4]


def _convolution_length(points: int) -> int:
    least = 2 * points - 1
    return min(odd << (-(-least // odd) - 1).bit_length() for odd in (1, 3, 5, 7, 9, 15))


@functools.lru_cache(32)
def transform_plan(points: int, dtype: np.dtype) -> tuple[Transform, np.ndarray]:
    """The plan, and where its forward transform leaves each mode."""
    circle, nothing = as_pairs(unit_roots(np.arange(points), points), dtype), np.empty((0, 2), dtype)
    if sum(large_primes(points)) <= MOST_PRIMES:
        steps, twiddles, position, butterflies = fetch(schedule, points)
        return Transform(steps, twiddles.astype(dtype), circle, nothing, nothing, butterflies), position

    length, j = _convolution_length(points), np.arange(points)
    steps, twiddles, position, butterflies = fetch(schedule, length)
    chirp, wrapped = unit_roots(-(j * j), 2 * points), np.zeros(length, complex)
    wrapped[j] = wrapped[-j] = chirp.conj()
    response = np.fft.fft(wrapped, norm="forward")[np.argsort(position)]
    tables = (circle, as_pairs(chirp, dtype), as_pairs(response, dtype))
    return Transform(steps, twiddles.astype(dtype), *tables, butterflies), j


def work_points(plan: Transform) -> int:
    """How much memory the transform needs beside its signal."""
    return len(plan.response) or MOST_PRIMES
