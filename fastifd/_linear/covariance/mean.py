"""The forms in which users state the prior's mean."""

from typing import Any

import numpy as np

from ..._inputs import checks
from ..._inputs.units import refuse_units
from ...grid import Grid
from ...models import Model

Mean = float | tuple[float, ...] | str
UNKNOWN = "unknown"


def checked_mean(mean: Any, model: Model, grid: Grid) -> Mean:
    """A number, a tuple with one per component, or "unknown"."""
    refuse_units(mean, "mean")
    size = len(model.components)
    if isinstance(mean, str):
        if mean != UNKNOWN:
            raise ValueError(f"mean must be a number, one per component, or {UNKNOWN!r}, got {mean!r}")
        if "fixed" in grid.boundaries:
            raise ValueError(
                "a fixed boundary holds the field at its mean, which then cannot be unknown; give the "
                "mean, or use boundary='wall'"
            )
        return UNKNOWN
    if np.shape(mean) not in ((), (size,)):
        raise ValueError(
            f"mean must be a number, or one for each of the components {model.components}, got shape "
            f"{np.shape(mean)}; subtract a mean that varies in space from the data"
        )
    values = tuple(checks.real(value, "mean") for value in (mean if np.ndim(mean) else [mean] * size))
    for name, value, is_free in zip(model.components, values, can_be_uniform(model, grid), strict=True):
        if value and not is_free:
            raise ValueError(f"{name} is zero at a wall, so its mean must be 0; give one mean per component")
    return values if np.ndim(mean) else values[0]


def can_be_uniform(model: Model, grid: Grid) -> np.ndarray:
    """Which components may have a mean: those that are even at every wall."""
    walls = [boundary == "wall" for boundary in grid.boundaries]
    return np.asarray((model.parities_in(grid.ndim)[:, walls] > 0).all(axis=1))
