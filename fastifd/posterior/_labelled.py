"""A posterior that reads and returns xarray objects."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Generic

import numpy as np

from .. import _labels
from .._inputs import checks
from .._labels.array_types import Labelled
from ..grid import Grid
from ._posterior import Posterior


class LabelledPosterior(Posterior, Generic[Labelled]):
    """A `Posterior` whose results are labelled as its data were: DataArrays, or Datasets.

    Where the snapshots have dates, `t` may hold dates too. Numbers are then seconds from the earliest.

    Parameters
    ----------
    plain : callable
        Makes the posterior of plain values and their times.
    layout : Wanted
        What the data are matched against.
    data, times
        As for `IFD.posterior`.
    """

    def __init__(
        self,
        plain: Callable[[np.ndarray, Any], Posterior],
        layout: _labels.Wanted,
        data: Any,
        times: Any,
    ) -> None:
        self._layout = layout
        frames = _labels.unwrap(data, layout, is_history=True, times=times)
        self._parts = [(frame, plain(np.asarray(frame.values), frame.times)) for frame in frames]
        first = self._parts[0][1]
        self.model, self.grid, self.times = first.model, first.grid, first.times

    def __repr__(self) -> str:
        if len(self._parts) == 1:
            return repr(self._parts[0][1])
        return "\n".join(f"{frame.name}: {posterior!r}" for frame, posterior in self._parts)

    def _each(
        self, compute: Callable[[Posterior, np.ndarray], Any], t: Any, out: Any = None, **kind: bool
    ) -> Any:
        """`compute(posterior, times)` for each variable, labelled."""
        results = []
        for frame, posterior in self._parts:
            frame.check_out(out)
            times, labels = frame.clock.read(t)
            results.append(frame.wrap(compute(posterior, times), labels, **kind))
        return _labels.join(results)

    def mean(  # type: ignore[override]
        self,
        t: Any = 0.0,
        onto: Grid | None = None,
        *,
        out: np.ndarray | None = None,
        threads: int | None = None,
    ) -> Labelled:
        """The expected field.

        Parameters
        ----------
        t : number, duration or date, or a 1-D array of them
            An array adds a leading `time` dimension.
        onto : Grid, optional
            A finer grid.
        out : ndarray, optional
            For the values, if the data are a DataArray in the plain order.
        threads : int, optional

        Returns
        -------
        DataArray or Dataset
            With the data's dimensions in their order, but for that of the snapshots.
        """
        return self._each(lambda plain, times: plain.mean(times, onto, out=out, threads=threads), t, out)

    def std(  # type: ignore[override]
        self, t: Any = 0.0, onto: Grid | None = None, *, tolerance: float = 0.05
    ) -> Labelled:
        """The standard deviation.

        Parameters
        ----------
        t, onto
            As for `mean`.
        tolerance : float
            As for `Posterior.std`.

        Returns
        -------
        DataArray or Dataset
            Like the mean, but without the batch's dimensions if it is the same for all members.
        """
        return self._each(lambda plain, times: plain.std(times, onto, tolerance=tolerance), t, is_std=True)

    def sample(  # type: ignore[override]
        self,
        t: Any = 0.0,
        onto: Grid | None = None,
        members: int = 100,
        seed: int = 0,
        *,
        out: np.ndarray | None = None,
        threads: int | None = None,
    ) -> Labelled:
        """Random fields. Over an array of times, each is one trajectory.

        Parameters
        ----------
        t, onto, out, threads
            As for `mean`.
        members : int
            How many to draw.
        seed : int
            The same seed gives the same fields. Separate variables of a Dataset draw independently.

        Returns
        -------
        DataArray or Dataset
            Like the mean, with a dimension `member` after any `time`. It is `sample` if the data have one.
        """
        seeds = iter(_seeds(seed, len(self._parts)))

        def draw(plain: Posterior, times: np.ndarray) -> np.ndarray:
            return plain.sample(times, onto, members, next(seeds), out=out, threads=threads)

        return self._each(draw, t, out, members=True)

    def log_evidence(self) -> Any:
        """ln p(data) under the model and the noise.

        Returns
        -------
        float, DataArray or Dataset
            A number for one case, or one for each member of a batch. Separate variables give a Dataset.
        """
        (frame, first), *others = self._parts
        if not others and not frame.batch:
            return first.log_evidence()
        results = [each.wrap_derived(plain.log_evidence(), "log_evidence") for each, plain in self._parts]
        if frame.is_dataset and len(frame.arrays) == 1:  # the variables are separate fields
            results = [
                one.to_dataset(name=each.name) for one, (each, _) in zip(results, self._parts, strict=True)
            ]
        return _labels.join(results)

    def plot(
        self, t: Any = 0.0, onto: Grid | None = None, *, members: int = 3, seed: int = 0, truth: Any = None
    ) -> Any:
        """A Matplotlib figure of the mean, its 95% band, some samples, and any data taken at time t.

        Parameters
        ----------
        t : number, duration or date
        onto, members, seed
            As for `sample`.
        truth : DataArray, Dataset or array, optional
            The true field on `onto`, to draw beside them.

        Returns
        -------
        matplotlib.figure.Figure
        """
        frame = _labels.only([frame for frame, _ in self._parts], "plot shows one case")
        if _labels.is_xarray(truth):
            layout = self._layout._replace(grid=self.grid if onto is None else onto)
            found = _labels.unwrap(truth, layout)
            truth = np.asarray(next((each for each in found if each.name == frame.name), found[0]).values)
        time = checks.real(frame.clock.read(t)[0], "t")
        return self._parts[0][1].plot(time, onto, members=members, seed=seed, truth=truth)


def _seeds(seed: int, count: int) -> list[int]:
    """`seed`, and unrelated ones for any further variables."""
    seed = checks.seed(seed)
    return [seed, *map(int, np.random.SeedSequence(seed).generate_state(count - 1, np.uint64))]
