"""An experiment as the weights that the fused kernel puts on each member's random numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fastifd_kernels._ensemble.errors import START_TILE

from .._covariance.assumptions import Assumptions
from .._engine import fourier
from .._engine.images import Images
from .._engine.sampling import Stream
from ..schemes._band_limited import BandLimitedTruth


def _with_images(weights: np.ndarray, images: Images, modes: np.ndarray, draws: int) -> np.ndarray:
    """weights[mode, row, column] for a field that is the sum of its images, each with normals of its own.

    The first `draws` columns are the prior's. The forcing's are scaled to the power that walls leave.
    """
    size = len(images.signs)
    prior, forcing = np.split(weights[modes], [draws], axis=2)
    copies = [
        prior * np.tile(signs, draws // size) / np.sqrt(images.count) for _, signs in images.reflections()
    ]
    share = images.share()[modes][:, np.arange(weights.shape[1]) % size]
    return np.concatenate([*copies, forcing * np.sqrt(share)[..., None]], axis=2)


def _normals(truth: BandLimitedTruth, images: Images) -> tuple[np.ndarray, np.ndarray]:
    """The mode number [data mode, column] and the tag [column] of each column's normal."""
    size, index = len(images.signs), truth.nesting.index
    reflected = (
        [-i if flip else i for i, flip in zip(index, flips, strict=True)] for flips, _ in images.reflections()
    )
    numbers = np.hstack([fourier.mode_numbers(some) for some in reflected])
    tags = Stream.PRIOR + np.tile(np.arange(size), numbers.shape[1])
    if truth.is_forced:
        numbers, tags = np.c_[numbers, numbers[:, 0]], np.r_[tags, Stream.FORCING + np.arange(size)]
    return np.repeat(numbers, size, axis=1), tags


class Weights:
    """`arrays` are the first arguments of `square_errors`, and `expected` is [scheme, time, C]."""

    def __init__(
        self,
        assumed: Assumptions,
        ratios: tuple[int, ...],
        times: np.ndarray,
        tables: Sequence[np.ndarray],
        threads: int,
    ) -> None:
        truth, images, size = BandLimitedTruth(assumed, ratios, times, threads), assumed.images, assumed.size
        self.expected = np.sqrt([truth.variance(table) for table in tables])
        count, self.rows, _ = truth.surprise.shape

        # The kernel takes each scheme as a change to the one before.
        steps = np.diff([truth.baseline, *tables], axis=0)
        dtype = np.result_type(steps, truth.surprise)
        changes = np.zeros((count, len(tables), self.rows, size), dtype)
        changes[:, :, : truth.rows] = np.moveaxis(steps, 2, 0).reshape(count, len(tables), -1, size)

        (numbers, tags), (modes, copies) = _normals(truth, images), images.distinct_modes()
        start, surprise = truth.start, truth.surprise
        if images.count > 1:
            draws = truth.nesting.shape[1] * size
            start, surprise = (_with_images(weights, images, modes, draws) for weights in (start, surprise))
            numbers, changes = numbers[modes], changes[modes]
        has_aliases = start[:, :, size:].any(axis=(1, 2)) | truth.is_forced
        live = np.where(has_aliases, len(tags), size)

        parseval = np.sqrt(copies)[:, None, None]
        start = np.pad(start * parseval, ((0, 0), (0, -size % START_TILE), (0, 0)))
        surprise *= parseval
        weights = (np.ascontiguousarray(array, dtype).view(float) for array in (start, surprise, changes))
        self.arrays: tuple[Any, ...] = (np.ascontiguousarray(numbers), tags, live, *weights)
