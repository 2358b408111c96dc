"""Plans for the compiled FFT of any length."""

import itertools
import math

import numpy as np

from fastifd_kernels._fft.any_length import Transform
from fastifd_kernels._fft.passes import schedule

from ..._runtime.cache import cached
from ..._runtime.threads import fetch

MOST_PRIMES = 130  # the sum of the prime factors above 7; past it, a convolution is faster
_LEAST_RADER = 40  # points; up to there, the plain butterfly is as fast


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


def _powers_of_a_generator(prime: int) -> np.ndarray:
    """For a prime that follows a smooth number. They run through all of 1 to prime − 1."""
    orders = [(prime - 1) // factor for factor in (2, 3, 5, 7) if (prime - 1) % factor == 0]
    generator = next(g for g in range(2, prime) if all(pow(g, order, prime) != 1 for order in orders))
    powers = itertools.accumulate(range(prime - 2), lambda power, _: power * generator % prime, initial=1)
    return np.fromiter(powers, np.int64)


def _plan(points: int, length: int, dtype: np.dtype) -> tuple[Transform, np.ndarray]:
    """With the passes of `length` points, and no convolution yet."""
    steps, twiddles, position, butterflies = fetch(schedule, length)
    nothing, no_cycle = np.empty((0, 2), dtype), np.empty((0, 2), np.int64)
    return Transform(steps, twiddles.astype(dtype), points, nothing, nothing, no_cycle, butterflies), position


def _response(convolved: np.ndarray, position: np.ndarray, dtype: np.dtype) -> np.ndarray:
    return as_pairs(np.fft.fft(convolved, norm="forward")[np.argsort(position)], dtype)


def _rader_plan(prime: int, dtype: np.dtype) -> Transform:
    plan, position = _plan(prime, prime - 1, dtype)
    powers = _powers_of_a_generator(prime)
    inverses = powers[-np.arange(prime - 1)]
    response = _response(unit_roots(-inverses, prime), position, dtype)
    return plan._replace(cycle=np.stack([powers, inverses], axis=-1), response=response)


def _bluestein_plan(points: int, dtype: np.dtype) -> Transform:
    plan, position = _plan(points, _convolution_length(points), dtype)
    j = np.arange(points)
    chirp, wrapped = unit_roots(-j * j, 2 * points), np.zeros(len(position), complex)
    wrapped[j] = wrapped[-j] = chirp.conj()
    return plan._replace(chirp=as_pairs(chirp, dtype), response=_response(wrapped, position, dtype))


@cached
def transform_plan(points: int, dtype: np.dtype) -> tuple[Transform, np.ndarray]:
    """The plan, and where its forward transform leaves each mode."""
    primes = large_primes(points)
    if points > _LEAST_RADER and primes == [points] and not large_primes(points - 1):
        return _rader_plan(points, dtype), np.arange(points)
    if sum(primes) > MOST_PRIMES:
        return _bluestein_plan(points, dtype), np.arange(points)
    return _plan(points, points, dtype)


def work_points(plan: Transform) -> int:
    """How much memory the transform needs beside its signal."""
    return len(plan.response) or MOST_PRIMES
