"""An experiment as the weights that a fused kernel puts on each member's random numbers."""

from collections.abc import Callable, Sequence

import numpy as np

from fastifd_kernels._ensemble.errors import START_TILE, square_errors
from fastifd_kernels._ensemble.oscillators import square_oscillator_errors
from fastifd_kernels._ensemble.tiles import TILE

from .._linear.covariance.assumptions import Assumptions
from .._linear.engine import fourier
from .._linear.engine.images import Images
from .._linear.engine.sampling import Stream
from ..schemes._band_limited import BandLimitedTruth, FineModes, OscillatingTruth


def _with_images(weights: np.ndarray, images: Images, modes: np.ndarray, draws: int) -> np.ndarray:
    """weights[mode, row, column] for a field that is the sum of its images, each with normals of its own.

    The first `draws` columns are the prior's. The forcing's are scaled to the power that walls leave.
    """
    if images.count == 1:
        return weights
    size = len(images.signs)
    prior, forcing = np.split(weights[modes], [draws], axis=2)
    copies = [
        prior * np.tile(signs, draws // size) / np.sqrt(images.count) for _, signs in images.reflections()
    ]
    share = images.share()[modes][:, np.arange(weights.shape[1]) % size]
    return np.concatenate([*copies, forcing * np.sqrt(share)[..., None]], axis=2)


def _normals(truth: BandLimitedTruth, images: Images) -> tuple[np.ndarray, np.ndarray]:
    """The mode number [data mode, column] and the tag [column] of each column's normal."""
    size, index = len(images.signs), truth.fine.nesting.index
    reflected = (
        [-i if flip else i for i, flip in zip(index, flips, strict=True)] for flips, _ in images.reflections()
    )
    numbers = np.hstack([fourier.mode_numbers(some) for some in reflected])
    tags = Stream.PRIOR + np.tile(np.arange(size), numbers.shape[1])
    if truth.is_forced:
        numbers, tags = np.c_[numbers, numbers[:, 0]], np.r_[tags, Stream.FORCING + np.arange(size)]
    return np.repeat(numbers, size, axis=1), tags


def _changes(baseline: np.ndarray, tables: Sequence[np.ndarray], rows: int) -> np.ndarray:
    """Each scheme as a change to the one before, [mode, scheme, row, input], padded to `rows`."""
    steps, (times, count, size, _) = np.diff([baseline, *tables], axis=0), baseline.shape
    changes = np.zeros((count, len(tables), rows, size), steps.dtype)
    changes[:, :, : times * size] = np.moveaxis(steps, 2, 0).reshape(count, len(tables), -1, size)
    return changes


class ErrorWeights:
    """`arrays` are the first arguments of `kernel`, and `expected` is [scheme, time, C]."""

    kernel: Callable[..., bool]

    def __init__(
        self,
        assumed: Assumptions,
        ratios: tuple[int, ...],
        times: np.ndarray,
        tables: Sequence[np.ndarray],
        threads: int,
    ) -> None:
        fine, images, size = FineModes(assumed, ratios), assumed.images, assumed.size
        is_real = fine.are_real_oscillators and all(map(np.isrealobj, tables))
        # The general kernel takes half a tile of times in two products, where the other needs three.
        kind = OscillatingTruth if is_real and len(times) > TILE // 2 else BandLimitedTruth
        truth = kind(fine, times, threads)
        self.expected = np.sqrt([truth.variance(table) for table in tables])

        (numbers, tags), (modes, copies) = _normals(truth, images), images.distinct_modes()
        draws, parseval = fine.nesting.shape[1] * size, np.sqrt(copies)[:, None, None]
        start = _with_images(truth.start, images, modes, draws) * parseval
        has_aliases = start[:, :, size:].any(axis=(1, 2)) | truth.is_forced
        live = np.where(has_aliases, len(tags), size)

        surprise = truth.surprise
        if isinstance(truth, OscillatingTruth):  # its surprise weighs the terms of `start`, not the normals
            if images.count > 1:
                surprise = np.tile(surprise[modes], (images.count, 1))
            self.kernel, self.rows = square_oscillator_errors, surprise.shape[1] * TILE * size
            balance = [truth.balance[modes]]
        else:
            surprise = _with_images(surprise, images, modes, draws)
            surprise *= parseval
            start = np.pad(start, ((0, 0), (0, -size % START_TILE), (0, 0)))
            self.kernel, self.rows, balance = square_errors, surprise.shape[1], []

        changes = _changes(truth.baseline, tables, self.rows)
        if images.count > 1:
            numbers, changes = numbers[modes], changes[modes]
        dtype = np.result_type(changes, surprise)
        weights = (np.ascontiguousarray(array, dtype).view(float) for array in (start, surprise, changes))
        self.arrays = (np.ascontiguousarray(numbers), tags, live, *weights, *balance)
