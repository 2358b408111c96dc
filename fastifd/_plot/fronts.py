"""A nonlinear forecast beside the truth: its fronts, its error bars, and its error over time."""

from typing import Any, NamedTuple

import numpy as np

from ..grid import Grid
from .figures import STYLES, literal, new_figure

_BLUE, _BLACK, _ORANGE = (STYLES[name][1] for name in ("ifd", "spectral", "finite_difference"))
_ZOOM = 2.5  # cells on each side of the steepest front


class State(NamedTuple):
    """One member at one time."""

    coarse: Grid
    fine: Grid
    truth: np.ndarray  # on the fine grid
    field: np.ndarray  # IFD's, on the fine grid
    cells: np.ndarray  # IFD's
    std: np.ndarray  # of those
    classic: np.ndarray  # WENO5's cells


def _draw_fields(axes: Any, state: State) -> None:
    """Three copies of the box, so that a front on its edge can be seen whole."""
    coarse, length = state.coarse, state.coarse.length
    x = np.concatenate([state.fine.centers + shift for shift in (-length, 0, length)])
    edges = np.linspace(-length, 2 * length, 3 * coarse.size + 1)
    axes.plot(x, np.tile(state.truth, 3), color="0.75", lw=4, label="truth")
    axes.stairs(np.tile(state.classic, 3), edges, baseline=None, color=_ORANGE, lw=1.2, label="WENO5's cells")
    centres, cells, bars = (edges[1:] + edges[:-1]) / 2, np.tile(state.cells, 3), np.tile(2 * state.std, 3)
    axes.errorbar(centres, cells, bars, fmt="o", ms=3.5, color=_BLUE, label="IFD's cells")
    axes.plot(x, np.tile(state.field, 3), color=_BLUE, lw=1.2, label="IFD's field")
    axes.set(xlabel="x", ylabel="u", xlim=(0, length))


def _draw_misses(axes: Any, state: State) -> None:
    coarse = state.coarse
    x, true_cells = coarse.centers, coarse.average(state.truth)
    axes.axhline(0, color="0.75", lw=2)
    axes.plot(x, state.classic - true_cells, "s", ms=3.5, color=_ORANGE, label="WENO5")
    axes.errorbar(
        x, state.cells - true_cells, 2 * state.std, fmt="o", ms=3.5, color=_BLUE, capsize=2, label="IFD ± 2σ"
    )
    # Linear where IFD's error bars are, and logarithmic beyond.
    axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(2 * np.median(state.std) + 1e-16)))
    axes.set(xlabel="x", ylabel="forecast − truth", xlim=(0, coarse.length))
    axes.set_title("Errors of its cells", fontsize="medium", loc="left")
    axes.legend(fontsize="small", ncols=2, loc="lower right", bbox_to_anchor=(1, 0.97), frameon=False)


def _draw_growth(axes: Any, times: np.ndarray, errors: dict[str, np.ndarray]) -> None:
    styles = [(_BLUE, "-"), (_BLACK, "-"), *((_ORANGE, dashes) for dashes in ("-", "--", "-.", ":"))]
    for (name, error), (colour, dashes) in zip(errors.items(), styles, strict=False):
        axes.plot(times, error, color=colour, ls=dashes, marker="." if len(times) < 5 else "", label=name)
    axes.set_yscale("log", nonpositive="mask")
    axes.set(xlabel="time", ylabel="mean |error|")
    axes.set_title("All members", fontsize="medium")
    axes.grid(alpha=0.25)
    axes.legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def plot_fronts(state: State, times: np.ndarray, errors: dict[str, np.ndarray], title: str) -> Any:
    """`state` is at the last time. `errors` has a curve for IFD, the spectral scheme, and then WENO5's."""
    figure = new_figure(11, 6.2)
    (whole, zoom), (misses, growth) = figure.subplots(2, 2, width_ratios=(1.9, 1))
    for axes in (whole, zoom):
        _draw_fields(axes, state)
    whole.set_title(f"The first member at t = {times[-1]:g}", fontsize="medium")
    front = state.fine.spacing * np.argmax(np.abs(state.truth - np.roll(state.truth, 1)))
    zoom.set_xlim(front - _ZOOM * state.coarse.spacing, front + _ZOOM * state.coarse.spacing)
    zoom.set_title("Its steepest front", fontsize="medium")
    zoom.legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    _draw_misses(misses, state)
    _draw_growth(growth, times, errors)
    figure.suptitle(f"{literal(title)} on {state.coarse.size} cells")
    return figure
