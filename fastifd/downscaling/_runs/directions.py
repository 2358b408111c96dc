"""Downscale directions through their unit vectors, so that 359° and 1° are neighbours."""

import math

import numpy as np

from ..._runtime.progress import Progress
from ..._runtime.warning import warn
from .._maps.coarse_and_fine import averaged, split, spread
from .refiner import Refiner

_OTHER_SEED = 1 << 128
_UNIFORM = 1 / math.sqrt(12)  # of a circle: the standard deviation of a direction that could be any


def _along_and_across(fields: np.ndarray, circle: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each member's mean direction, and the vectors' components along and across it.

    Their length is such that a small turn is the same in the angle and in the component across.
    """
    radius, cells = circle / (2 * math.pi), tuple(range(1, fields.ndim))
    vectors = np.exp(1j * fields.astype(float) / radius)
    usual = np.angle(np.nansum(vectors, axis=cells, keepdims=True))
    vectors *= radius * np.exp(-1j * usual)
    return radius * usual, vectors.real, vectors.imag


def across(fields: np.ndarray, circle: float) -> np.ndarray:
    """What the prior of directions[member, *cells] describes."""
    return _along_and_across(fields, circle)[2]


class DirectionRefiner(Refiner):
    """Its `circle` is 360 or 2π. The turns of the fine cells from their datum average to zero."""

    @property
    def _of_components(self) -> Refiner:
        unbounded = self.constraints._replace(minimum=-math.inf, maximum=math.inf)
        return Refiner(*self)._replace(constraints=unbounded, valid_range=(-math.inf, math.inf))

    def _angles(self, fields: np.ndarray, usual: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """From the components on the fine cells. Each field keeps its range: from 0, or about 0."""
        circle, (ratios, _, _, weights) = self.circle, self.constraints
        angles = usual + np.arctan2(y, x) * circle / (2 * math.pi)
        by_cell, ndim = split(angles, ratios), len(ratios)
        if not self.estimator.noise_variance:
            turns = ((by_cell - spread(fields, ndim) + circle / 2) % circle - circle / 2).reshape(
                angles.shape
            )
            misfit = averaged(turns if weights is None else turns * weights, ratios)
            by_cell -= spread(np.nan_to_num(misfit), ndim)
        is_signed = (fields < 0).any(axis=tuple(range(1, fields.ndim)), keepdims=True)
        lowest = np.where(is_signed | (-math.inf < self.valid_range[0] < 0), -circle / 2, 0.0)
        return (angles - lowest) % circle + lowest

    def estimate(
        self,
        fields: np.ndarray,
        numbers: np.ndarray,
        threads: int,
        progress: Progress = False,
        is_quiet: bool = False,
    ) -> np.ndarray:
        if (is_far := np.abs(fields) > 2 * self.circle).any():
            warn(f"the direction {fields[is_far][0]:g} is far beyond a circle; set missing ones to NaN")
        usual, *parts = _along_and_across(fields, self.circle)
        (x, x_std), (y, y_std) = (
            self._of_components.estimate(part, numbers, threads, progress, is_quiet=True) for part in parts
        )
        # Only errors at right angles to a vector turn it, and the more the shorter it is.
        squares = np.maximum(x**2 + y**2, np.finfo(float).tiny)
        std = np.hypot(y * x_std, x * y_std) / squares * self.circle / (2 * math.pi)
        both = self._angles(fields, usual, x, y), np.minimum(std, _UNIFORM * self.circle)
        return np.array(both, fields.dtype)

    def sample(
        self, fields: np.ndarray, numbers: np.ndarray, threads: int, count: int, seed: int
    ) -> np.ndarray:
        usual, *parts = _along_and_across(fields, self.circle)
        x, y = (
            self._of_components.sample(part, numbers, threads, count, own)
            for part, own in zip(parts, (seed, seed + _OTHER_SEED), strict=True)
        )
        return self._angles(fields, usual, x, y).astype(fields.dtype)
