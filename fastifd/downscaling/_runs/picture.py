"""The picture of one downscaled field."""

from typing import Any

import numpy as np

from ..._plot.maps import plot_downscaled
from .._maps.sources import Source
from .plan import VariablePlan


def picture(plan: VariablePlan, data: Source, is_map: bool, threads: int) -> Any:
    """Of the first field. A map's first axis runs across. Other arrays are drawn as they are printed."""
    field, name, units = data.member((0,) * len(data.batch)), data.name, data.units
    refiner, fields = plan.refiner, field[None]
    mean, std = refiner.estimate(fields, np.zeros(1, int), threads)[:, 0]
    sample = refiner.sample(fields, np.zeros(1, int), threads, count=1, seed=0)[0, 0]
    axes = [
        (f"{axis.label} [{axis.units}]" if axis.units else str(axis.label), axis.edges) for axis in plan.axes
    ]
    return plot_downscaled(axes, field, mean, std, sample, f"{name} [{units}]" if units else name, is_map)
