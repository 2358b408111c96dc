"""What the kernel for planes needs of any way to see a field: a plan, and where its weights are."""

from typing import NamedTuple, Protocol

import numpy as np

from fastifd_kernels._filter.plane_plan import PlanePlan

from .transforms import transform_plan


class Lookup(NamedTuple):
    """Where the weights of one pair of channels come from, as `gather_weights` describes, but complex."""

    by_point: np.ndarray
    point_factors: np.ndarray
    by_lane: np.ndarray
    lane_factors: np.ndarray


class PlaneLayout(Protocol):
    plan: PlanePlan

    def values(self, time: int) -> np.ndarray:
        """[entry, a, b]."""

    def lookup(self, a: int, b: int) -> Lookup: ...


def in_strips(modes: np.ndarray, lanes: int) -> np.ndarray:
    """[strip, lane]. Spare lanes repeat the last mode."""
    return np.pad(modes, (0, -len(modes) % lanes), "edge").reshape(-1, lanes)


def strip_positions(modes: np.ndarray, cells: int, dtype: np.dtype) -> np.ndarray:
    return transform_plan(cells, dtype)[1][np.stack([modes, -modes], axis=-1) % cells]
