"""Figures of error against time."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from .figures import STYLES, literal, new_figure

_DEEPEST = 1e-7  # of the largest error; smaller ones are round-off, and would squeeze the rest


class Errors(Protocol):
    """Errors by scheme, each as [time, component]."""

    @property
    def times(self) -> np.ndarray: ...
    @property
    def components(self) -> tuple[str, ...]: ...
    @property
    def members(self) -> int: ...
    @property
    def rms(self) -> Mapping[str, np.ndarray]: ...
    @property
    def expected(self) -> Mapping[str, np.ndarray]: ...


def draw_errors(axes: Any, result: Errors, component: int) -> None:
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
        axes.set_ylim(bottom=max(axes.get_ylim()[0], _DEEPEST * largest))
    axes.set(xlabel="time", ylabel=f"RMS error in {literal(result.components[component])}")
    axes.grid(alpha=0.25, which="both")
    if component == 0:
        axes.legend(*zip(*handles, strict=True), fontsize="small")


def plot_errors(result: Errors, figure: Any = None) -> Any:
    count = len(result.components)
    figure = figure or new_figure(max(5.0 * count, 7.0), 3.8)
    for component, axes in enumerate(figure.subplots(1, count, squeeze=False)[0]):
        draw_errors(axes, result, component)
    figure.suptitle(f"Measured on {result.members:,} members (dots) and expected (lines)", fontsize="medium")
    return figure
