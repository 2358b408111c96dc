"""The figure of a field before and after downscaling."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .figures import literal, new_figure
from .posteriors import add_legend, draw_band, draw_data

Axis = tuple[str, np.ndarray]  # a label, and the edges of the coarse cells
_LAND = "0.85"  # the grey of missing cells
_WIDE = 3.0  # a map with a larger aspect gets a row to itself


def _edges(axis: Axis, cells: int) -> np.ndarray:
    coarse = axis[1]
    return np.interp(np.linspace(0, 1, cells + 1), np.linspace(0, 1, len(coarse)), coarse)


def _centres(axis: Axis, cells: int) -> np.ndarray:
    edges = _edges(axis, cells)
    return (edges[1:] + edges[:-1]) / 2


def _range(*fields: np.ndarray) -> dict[str, float]:
    values = np.concatenate([field[np.isfinite(field)] for field in fields])
    return {"vmin": float(values.min()), "vmax": float(values.max())} if values.size else {}


def plot_downscaled(
    axes: Sequence[Axis],
    data: np.ndarray,
    mean: np.ndarray,
    std: np.ndarray,
    sample: np.ndarray,
    label: str,
    is_map: bool,
) -> Any:
    """A curve with its band, or four images. Of three dimensions, it shows the middle slice."""
    if data.ndim == 1:
        figure = new_figure(10, 4)
        panel = figure.subplots()
        draw_band(panel, _centres(axes[0], len(mean)), mean, std, sample[None], None)
        draw_data(panel, _centres(axes[0], len(data)), data)
        panel.set(xlabel=literal(axes[0][0]), ylabel=literal(label))
        add_legend(figure)
        return figure

    fields = {"data": data, "mean": mean, "one sample": sample, "standard deviation": std}
    if not is_map:
        axes, fields = axes[::-1], {title: field.T for title, field in fields.items()}
    if data.ndim == 3:
        fields = {title: field[..., field.shape[-1] // 2] for title, field in fields.items()}
    aspect = float(np.clip(np.divide(*fields["data"].shape), 0.5, 10))
    rows, columns = (4, 1) if aspect > _WIDE else (2, 2)
    figure = new_figure(12, 0.6 + rows * (min(9.6 / columns / aspect, 4.5) + 0.55))
    scale = _range(fields["data"], fields["mean"])
    panels = figure.subplots(rows, columns, sharex=True, sharey=True)
    for panel, (title, field) in zip(panels.flat, fields.items(), strict=True):
        style = {"cmap": "magma", "vmin": 0.0} if title == "standard deviation" else scale
        x, y = (_edges(axis, cells) for axis, cells in zip(axes, field.shape, strict=False))
        image = panel.pcolormesh(x, y, field.T, rasterized=True, **style)
        panel.set_facecolor(_LAND)
        panel.set_title(title, fontsize="medium")
        figure.colorbar(image, ax=panel, aspect=8 if columns == 1 else 20, pad=0.01)
    if not is_map:
        panels.flat[0].invert_yaxis()
    figure.supxlabel(literal(axes[0][0]), fontsize="medium")
    figure.supylabel(literal(axes[1][0]), fontsize="medium")
    figure.suptitle(literal(label), fontsize="medium")
    return figure
