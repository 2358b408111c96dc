"""Interpolate positions that vary over the cells, also across 180° and the poles.

A group is one array of positions, or a longitude and its latitude. Its `angles` say which is which.
"""

import itertools
from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from ..coordinates.lon_lat import CIRCLE, POLE

Angles = Sequence[str | None]

_SHARP_BEND = 0.2  # degrees by which a step in longitude differs from the next; more means a pole is near


def _step(difference: np.ndarray, is_longitude: bool) -> np.ndarray:
    """Longitudes go the short way round."""
    return difference - CIRCLE * np.round(difference / CIRCLE) if is_longitude else difference


def _repeated(values: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    for axis, size in enumerate(shape):
        values = values.repeat(size // values.shape[axis], axis)
    return values


def _like_given(fine: np.ndarray, given: np.ndarray, angle: str | None, axes: Collection[int]) -> np.ndarray:
    """Latitudes end at the poles, and longitudes wrap where the given ones do."""
    if angle == "latitude" and not (np.abs(given) > POLE).any():
        return np.clip(fine, -POLE, POLE)
    if angle != "longitude" or not any((np.abs(np.diff(given, axis=i)) > CIRCLE / 2).any() for i in axes):
        return fine
    lowest = -CIRCLE / 2 if np.nanmin(given) < 0 else 0.0
    is_usual = np.nanmin(given) >= lowest and np.nanmax(given) <= lowest + CIRCLE
    return (fine - lowest) % CIRCLE + lowest if is_usual else fine


def _is_near_pole(longitudes: np.ndarray, axes: Collection[int]) -> bool:
    bends = (np.diff(_step(np.diff(longitudes, axis=axis), True), axis=axis) for axis in axes)
    return any((np.abs(bend) > _SHARP_BEND).any() for bend in bends)


def _interpolate(
    refine: Callable[[np.ndarray, bool], np.ndarray],
    group: Sequence[np.ndarray],
    angles: Angles,
    axes: Collection[int],
) -> list[np.ndarray]:
    """Near a pole the angles are not smooth, but the unit vectors that they point along are."""
    if len(group) == 2 and _is_near_pole(group[0], axes):
        east, north = np.radians(group)
        vector = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
        x, y, z = (refine(part, False) for part in vector)
        own = _repeated(group[0], x.shape)
        fine = [
            own + _step(np.degrees(np.arctan2(y, x)) - own, True),
            np.degrees(np.arctan2(z, np.hypot(x, y))),
        ]
    else:
        fine = [refine(given, angle == "longitude") for given, angle in zip(group, angles, strict=True)]
    return [_like_given(*each, axes) for each in zip(fine, group, angles, strict=True)]


def _parabolas(values: np.ndarray, offsets: np.ndarray, is_longitude: bool) -> np.ndarray:
    """Along the last axis, through each value and its two neighbours, or the next two at an end or a gap."""
    steps = _step(np.diff(values), is_longitude)
    steps = np.pad(steps, [(0, 0)] * (values.ndim - 1) + [(2, 2)], constant_values=np.nan)
    far_before, before, after, far_after = (steps[..., i : i + values.shape[-1]] for i in range(4))
    bend = after - before
    for one_sided in (far_after - after, before - far_before, 0.0):
        bend = np.where(np.isnan(bend), one_sided, bend)
    slope = np.nan_to_num(np.where(np.isnan(after), before + bend / 2, after - bend / 2))
    fine = values[..., None] + offsets * (slope[..., None] + offsets * bend[..., None] / 2)
    return fine.reshape(*values.shape[:-1], -1)


def between_centres(
    group: Sequence[np.ndarray], angles: Angles, offsets: Mapping[int, np.ndarray]
) -> list[np.ndarray]:
    """The positions at `offsets` from each given one, which are by axis, and in cells."""

    def refine(values: np.ndarray, is_longitude: bool) -> np.ndarray:
        for axis, some in offsets.items():
            values = np.moveaxis(_parabolas(np.moveaxis(values, axis, -1), some, is_longitude), -1, axis)
        return values

    return _interpolate(refine, group, angles, offsets)


def _corner_order(group: Sequence[np.ndarray], angles: Angles, axes: Sequence[int]) -> list[int]:
    """The vertices from the low corner to the high one, in C order. Neighbours share their corners."""
    count = group[0].shape[-1]
    apart = np.zeros((len(axes), count, count))  # [axis, a cell's vertex, the next cell's vertex]
    for (index, axis), (corners, angle) in itertools.product(
        enumerate(axes), zip(group, angles, strict=True)
    ):
        cells = np.moveaxis(corners, axis, 0)
        for own, other in np.ndindex(count, count):
            misses = _step(cells[:-1, ..., own] - cells[1:, ..., other], angle == "longitude")
            apart[index, own, other] += np.nansum(np.abs(misses))

    def mismatch(order: tuple[int, ...]) -> float:
        box = np.reshape(order, (2,) * len(axes))
        return sum(apart[i, box.take(1, i), box.take(0, i)].sum() for i in range(len(axes)))

    return list(min(itertools.permutations(range(count)), key=mismatch))


def between_corners(
    group: Sequence[np.ndarray], angles: Angles, ratios: Mapping[int, int]
) -> list[np.ndarray]:
    """The corners of the fine cells, along the last axis in the order of the given ones."""
    order = _corner_order(group, angles, list(ratios))

    def refine(corners: np.ndarray, is_longitude: bool) -> np.ndarray:
        first = corners[..., :1]
        box = (first + _step(corners - first, is_longitude))[..., order]
        box = box.reshape(*box.shape[:-1], *[2] * len(ratios))
        for side, (axis, ratio) in enumerate(ratios.items(), corners.ndim - 1):
            cells = np.moveaxis(box, (axis, side), (-2, -1))[..., None, :]
            fractions = (np.arange(ratio)[:, None] + [0, 1]) / ratio  # [fine cell, its low and high side]
            fine = (1 - fractions) * cells[..., :1] + fractions * cells[..., 1:]
            box = np.moveaxis(fine.reshape(*fine.shape[:-3], -1, 2), (-2, -1), (axis, side))
        return box.reshape(*box.shape[: corners.ndim - 1], -1)[..., np.argsort(order)]

    return _interpolate(refine, group, angles, ratios)
