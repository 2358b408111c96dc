"""Figures of a mean, its error bars and samples."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._inputs.arrays import check_shape, real_array
from ..grid import Grid
from .figures import DATA_COLOUR, STYLES, draw_image, literal, new_figure

_BAND = 1.96  # standard deviations, for 95%


def plot_posterior(
    components: tuple[str, ...],
    grid: Grid,
    onto: Grid,
    t: float,
    data: list[tuple[int, np.ndarray]],
    mean: np.ndarray,
    std: np.ndarray,
    samples: np.ndarray,
    truth: ArrayLike | None,
) -> Any:
    """`data` pairs a component with its values on `grid`. All else is on `onto`."""
    true = None if truth is None else real_array(truth, "truth")
    if true is not None:
        check_shape(true.shape, mean.shape, "truth")
        true = true.reshape(mean.shape)
    if grid.ndim > 1:
        figure = _images(components, onto, mean, std, samples, true)
    else:
        figure = new_figure(9, 0.6 + 2.6 * len(components))
        panels = figure.subplots(len(components), sharex=True, squeeze=False)[:, 0]
        for c, axes in enumerate(panels):
            draw_band(axes, onto.centers, mean[c], std[c], samples[:, c], None if true is None else true[c])
            for values in (values for component, values in data if component == c):
                draw_data(axes, grid.centers, values)
            axes.set(ylabel=literal(components[c]), xlim=(0, grid.length))
        panels[-1].set_xlabel("x")
        add_legend(figure)
    figure.suptitle(f"Posterior at t = {t:g}", fontsize="medium")
    return figure


def draw_band(
    axes: Any, x: np.ndarray, mean: np.ndarray, std: np.ndarray, samples: np.ndarray, truth: np.ndarray | None
) -> None:
    blue = STYLES["ifd"][1]
    axes.fill_between(
        x, mean - _BAND * std, mean + _BAND * std, color=blue, alpha=0.2, lw=0, label="95% band"
    )
    for sample in samples:
        axes.plot(x, sample, color="0.55", lw=0.5, label="samples")
    if truth is not None:
        axes.plot(x, truth, color="#d55e00", lw=0.9, label="truth")
    axes.plot(x, mean, color=blue, lw=1.6, label="mean")


def draw_data(axes: Any, x: np.ndarray, values: np.ndarray) -> None:
    axes.plot(x, values, "D", ms=4, color=DATA_COLOUR, mec="k", mew=0.4, label="data")


def add_legend(figure: Any) -> None:
    """One entry for each label, below all panels."""
    handles: dict[str, Any] = {}
    for axes in figure.axes:
        drawn, labels = axes.get_legend_handles_labels()
        handles.update(zip(labels, drawn, strict=True))
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=5, frameon=False)


def _images(
    components: tuple[str, ...],
    onto: Grid,
    mean: np.ndarray,
    std: np.ndarray,
    samples: np.ndarray,
    truth: np.ndarray | None,
) -> Any:
    columns = {"mean": mean, "standard deviation": std}
    columns |= {f"sample {number}": sample for number, sample in enumerate(samples, 1)}
    columns |= {} if truth is None else {"truth": truth}
    figure = new_figure(3.2 * len(columns), 2.8 * len(components))
    for c, row in enumerate(figure.subplots(len(components), len(columns), squeeze=False)):
        low, high = float((mean[c] - 2 * std[c]).min()), float((mean[c] + 2 * std[c]).max())
        for axes, (title, fields) in zip(row, columns.items(), strict=True):
            limit = None if fields is std else max(-low, high) if low < 0 < high else (low, high)
            draw_image(axes, onto, fields[c], f"{literal(components[c])}: {title}", limit)
    return figure
