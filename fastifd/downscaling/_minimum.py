"""Keep fine cells above a bound, and each coarse cell's average as it is."""

import math

import numpy as np

from .._engine.fourier import by_offset


def raise_to(minimum: float, fields: np.ndarray, shape: tuple[int, ...], averages: np.ndarray) -> None:
    """Change the C-contiguous fields[member, *fine cells] as little as possible, in place.

    The nearest values that obey the bound and have the average are max(value − level, minimum), with
    one level for each coarse cell. `averages` is [member, *shape], and none is below the bound.
    """
    ratios = tuple(n // m for n, m in zip(fields.shape[1:], shape, strict=True))
    ndim, count = len(shape), math.prod(ratios)
    by_cell = np.moveaxis(
        by_offset(fields[:, None], shape, ratios)[:, 0], range(1, 1 + ndim), range(-ndim, 0)
    )
    is_low = by_cell.min(axis=tuple(range(-ndim, 0))) < minimum
    heights = by_cell[is_low].reshape(-1, count).astype(float) - minimum
    total = count * (averages[is_low].astype(float) - minimum)
    # If the n highest stay above the bound, the level is their surplus over n. The true n gives the largest.
    surplus = np.sort(heights, axis=1)[:, ::-1].cumsum(axis=1) - total[:, None]
    level = (surplus / np.arange(1, count + 1)).max(axis=1, keepdims=True)
    by_cell[is_low] = (np.maximum(heights - level, 0.0) * (total[:, None] > 0) + minimum).reshape(-1, *ratios)
