"""Figures of results. They need the `plot` extra."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._inputs.arrays import check_shape, real_array
from .._runtime.extras import require
from ..grid import Grid

if TYPE_CHECKING:
    from ..ensemble import EnsembleResult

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


def draw_errors(axes: Any, result: "EnsembleResult", component: int) -> None:
    times = np.atleast_1d(result.times)
    order, handles = np.argsort(times), []
    for name in result.rms:
        label, colour = STYLES.get(name, (literal(name), None))
        measured, expected = (
            np.atleast_2d(part[name])[order, component] for part in (result.rms, result.expected)
        )
        (line,) = axes.plot(times[order], expected, color=colour, lw=1.2, label=label)
        (dots,) = axes.plot(
            times[order], measured, ".", color=line.get_color(), ms=3.5 if len(times) > 30 else 7
        )
        handles.append(((line, dots), label))
    largest = max(np.atleast_2d(rms)[:, component].max() for rms in result.rms.values())
    if largest > 0:
        axes.set_yscale("log", nonpositive="mask")
        axes.set_ylim(bottom=max(axes.get_ylim()[0], 1e-7 * largest))
    axes.set(xlabel="time", ylabel=f"RMS error in {literal(result.components[component])}")
    axes.grid(alpha=0.25, which="both")
    if component == 0:
        axes.legend(*zip(*handles, strict=True), fontsize="small")


def plot_errors(result: "EnsembleResult", figure: Any = None) -> Any:
    count = len(result.components)
    figure = figure or new_figure(max(5.0 * count, 7.0), 3.8)
    for component, axes in enumerate(figure.subplots(1, count, squeeze=False)[0]):
        draw_errors(axes, result, component)
    figure.suptitle(f"Measured on {result.members:,} members (dots) and expected (lines)", fontsize="medium")
    return figure


def draw_image(axes: Any, grid: Grid, field: np.ndarray, title: str, limit: float | None = None) -> None:
    """A 2-D field, or the first slice of a 3-D one. With `limit`, on a scale that is even about zero."""
    scale = {} if limit is None else {"vmin": -limit, "vmax": limit, "cmap": "RdBu_r"}
    plane = field if field.ndim == 2 else field[..., 0]
    image = axes.imshow(plane.T, origin="lower", extent=(0, grid.lengths[0], 0, grid.lengths[1]), **scale)
    axes.set_title(title, fontsize="medium")
    axes.figure.colorbar(image, ax=axes, shrink=0.8)


def plot_posterior(
    components: tuple[str, ...], grid: Grid, onto: Grid, t: float, data: list[tuple[int, np.ndarray]],
    mean: np.ndarray, std: np.ndarray, samples: np.ndarray, truth: ArrayLike | None,
) -> Any:  # fmt: skip
    """`data` pairs a component with its values."""
    true = None if truth is None else real_array(truth, "truth")
    if true is not None:
        check_shape(true.shape, mean.shape, "truth")
        true = true.reshape(mean.shape)
    if grid.ndim > 1:
        columns = {"mean": mean, "standard deviation": std} | {
            f"sample {i + 1}": s for i, s in enumerate(samples)
        }
        columns |= {} if true is None else {"truth": true}
        figure = new_figure(3.2 * len(columns), 2.8 * len(components))
        for c, row in enumerate(figure.subplots(len(components), len(columns), squeeze=False)):
            for axes, (title, fields) in zip(row, columns.items(), strict=True):
                limit = None if fields is std else float((abs(mean[c]) + 2 * std[c]).max())
                draw_image(axes, onto, fields[c], f"{literal(components[c])}: {title}", limit)
    else:
        figure = new_figure(9, 0.6 + 2.6 * len(components))
        panels, x = figure.subplots(len(components), sharex=True, squeeze=False)[:, 0], onto.centers
        blue = STYLES["ifd"][1]
        for c, axes in enumerate(panels):
            axes.fill_between(
                x,
                mean[c] - 1.96 * std[c],
                mean[c] + 1.96 * std[c],
                color=blue,
                alpha=0.2,
                lw=0,
                label="95% band",
            )
            for sample in samples:
                axes.plot(x, sample[c], color="0.55", lw=0.5, label="samples")
            if true is not None:
                axes.plot(x, true[c], color="#d55e00", lw=0.9, label="truth")
            axes.plot(x, mean[c], color=blue, lw=1.6, label="mean")
            for values in (values for component, values in data if component == c):
                axes.plot(grid.centers, values, "D", ms=4, color=DATA_COLOUR, mec="k", mew=0.4, label="data")
            axes.set(ylabel=literal(components[c]), xlim=(0, grid.length))
        panels[-1].set_xlabel("x")
        labelled = {
            label: handle
            for axes in panels
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        figure.legend(labelled.values(), labelled, loc="outside lower center", ncols=5, frameon=False)
    figure.suptitle(f"Posterior at t = {t:g}", fontsize="medium")
    return figure
