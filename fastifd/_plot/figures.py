"""What all figures share. They need the `plot` extra."""

from typing import Any

import numpy as np

from .._runtime.extras import require
from ..grid import Grid

STYLES = {
    "ifd": ("IFD", "#0072b2"),
    "spectral": ("spectral", "#222222"),
    "finite_difference": ("finite difference", "#d55e00"),
}
DATA_COLOUR = "#e6b400"


def new_figure(width: float, height: float) -> Any:
    return require("matplotlib.pyplot", "plot").figure(figsize=(width, height), layout="constrained")


def literal(text: str) -> str:
    """A user's name as a label, which Matplotlib must not read as a formula."""
    return {"phi": "φ", "pi": "π"}.get(text, text).replace("$", r"\$")


def draw_image(
    axes: Any, grid: Grid, field: np.ndarray, title: str, limit: float | tuple[float, float] | None = None
) -> None:
    """A 2-D field, or the first slice of a 3-D one. One number as `limit` gives a scale even about zero."""
    scale: dict[str, Any] = {}
    if isinstance(limit, tuple):
        scale = {"vmin": limit[0], "vmax": limit[1]}
    elif limit is not None:
        scale = {"vmin": -limit, "vmax": limit, "cmap": "RdBu_r"}
    plane = field if field.ndim == 2 else field[..., 0]
    image = axes.imshow(plane.T, origin="lower", extent=(0, grid.lengths[0], 0, grid.lengths[1]), **scale)
    axes.set_title(title, fontsize="medium")
    axes.figure.colorbar(image, ax=axes, shrink=0.8)
