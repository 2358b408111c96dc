"""What a run of a tracker found at each of its times."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._inputs.arrays import FLOAT64, output
from .._plot.figures import DATA_COLOUR, STYLES, literal, new_figure
from ._health import Cycle
from ._labelling import Labelling


@dataclass(frozen=True, eq=False, repr=False)
class Analyses:
    """The result of `Tracker.run`. Each array's first axis runs over the times.

    Attributes
    ----------
    times : ndarray
    mean, std
        The fields after each snapshot, (times, ..., C, *cells), labelled if the data were.
    innovation, expected : ndarray, shape (times, ...)
        The root mean square of the data less their forecast, and what the filter expected of it.
    misfit : ndarray, shape (times, ...)
        Their mean square in standard deviations, which is near 1 if the error bars hold.
    log_evidence : ndarray, shape (times, ...)
        The log density of each snapshot, given the earlier ones.

    Examples
    --------
    >>> tracker = ifd.Tracker(ifd.IFD(ifd.Static(), ifd.Grid(8), noise_variance=1.0))
    >>> tracker.run(np.zeros((3, 1, 8)), [1.0, 2.0, 3.0]).std.shape
    (3, 1, 8)
    """

    times: np.ndarray
    mean: Any
    std: Any
    innovation: np.ndarray
    expected: np.ndarray
    misfit: np.ndarray
    log_evidence: np.ndarray
    _spreads: dict[str, np.ndarray] = field(default_factory=dict)  # each component's root mean square std

    def __repr__(self) -> str:
        misfits = self.misfit[np.isfinite(self.misfit)]
        judged = (
            f", whose innovations are {np.sqrt(misfits.mean()):.3g} times as large as expected"
            if misfits.size
            else ""
        )
        return f"<Analyses at {len(self.times)} times{judged}>"

    def plot(self) -> Any:
        """A Matplotlib figure of the error bars and the innovations against time.

        Examples
        --------
        >>> tracker = ifd.Tracker(ifd.IFD(ifd.Static(), ifd.Grid(8), noise_variance=1.0))
        >>> len(tracker.run(np.ones((3, 1, 8)), [1.0, 2.0, 3.0]).plot().axes)
        2
        """
        figure, colour = new_figure(8, 5), STYLES["ifd"][1]
        above, below = figure.subplots(2, sharex=True)
        times = self.times if self.times.dtype != object else np.arange(len(self.times))
        for name, spread in self._spreads.items():
            above.plot(times, spread, label=literal(name))
        innovation, expected = (
            np.sqrt(np.mean(np.square(each), axis=tuple(range(1, each.ndim))))
            for each in (self.innovation, self.expected)
        )
        below.plot(times, innovation, ".", color=DATA_COLOUR, label="found")
        below.plot(times, expected, color=colour, label="expected")
        above.set(ylabel="RMS std after the data", ylim=(0, None))
        below.set(
            ylabel="RMS innovation", xlabel="time" if times is self.times else "snapshot", ylim=(0, None)
        )
        for axes in (above, below):
            axes.legend()
        return figure


class Logbook:
    """Collects `Analyses`, one snapshot at a time."""

    def __init__(self, count: int, batch: tuple[int, ...], state: tuple[int, ...]) -> None:
        self._means, self._stds = output(None, (2, count, *batch, *state), FLOAT64)
        self._figures = np.empty((4, count, *batch))
        self._by_component = count, math.prod(batch), state[0], math.prod(state[1:])

    def enter(self, index: int, cycle: Cycle, mean: np.ndarray, std: np.ndarray) -> None:
        self._means[index], self._stds[index] = mean, std
        figures = cycle.innovation, cycle.expected, cycle.misfit, cycle.log_evidence
        for row, figure in zip(self._figures, figures, strict=True):
            row[index] = figure

    def analyses(self, times: np.ndarray, labelling: Labelling) -> Analyses:
        variances = np.square(self._stds).reshape(self._by_component).mean(axis=(1, 3))
        spreads = dict(zip(labelling.layout.components, np.sqrt(variances).T, strict=True))
        mean, std = labelling.wrap(self._means, times), labelling.wrap(self._stds, times, is_std=True)
        innovation, expected, misfit, log_evidence = self._figures
        return Analyses(times, mean, std, innovation, expected, misfit, log_evidence, spreads)
