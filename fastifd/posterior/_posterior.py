"""Mean, error bars, samples and evidence."""

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._engine.blocks import diagonal
from .._engine.filter import Filter
from .._engine.sampling import MOST_MEMBERS
from .._inputs import checks
from .._inputs.arrays import FLOAT32, Batch, output
from .._runtime.immutable import Immutable
from ..grid import Grid, refinement
from ..models.base import AliasSums, Model
from ._conditioning import Conditioning
from ._history import History
from ._joint import Joint
from ._likelihood import Likelihood
from ._trajectories import Trajectories


class Posterior(Immutable):
    """The Gaussian distribution of the field at all times, given snapshots. `IFD.posterior` makes it.

    In each method `t` is a number, or a 1-D array that adds a leading axis, and `onto` is a finer grid.
    """

    def __init__(
        self, model: Model, grid: Grid, response: str, sums: AliasSums, noise: np.ndarray | None,
        history: History, threads: int,
    ) -> None:  # fmt: skip
        self.model, self.grid, self.times = model, grid, history.times.copy()
        self._response, self._sums, self._noise, self._history = response, sums, noise, history
        self._threads, self._size = threads, len(model.components)
        # Where the prior has no clock, counting from the data keeps the phases small.
        self._origin = float(history.times.max()) if model._is_stationary and len(history.times) else 0.0
        self._snapshots = history.times - self._origin
        root, self._log_tempering = model._tempered_root(
            grid,
            float(np.abs(self._snapshots).max(initial=0.0)),
            np.zeros(self._size) if noise is None else diagonal(noise[0]),
            np.isin(range(self._size), history.channels % self._size),
        )
        self._mean_root = root[0]
        self._likelihood = Likelihood(self._conditioning(grid), grid, history.missing)
        self._likelihood.fill(history.values)
        conflict = self._likelihood.contradiction(history.values, history.moments)
        if conflict > (1e-4 if history.dtype == FLOAT32 else 1e-5):
            warnings.warn(
                f"the snapshots contradict each other under this model, by {conflict:.1g} of their size, so "
                "this is the least-squares answer; if they are noisy, give IFD a noise_variance",
                stacklevel=3,
            )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_memo"}

    def __repr__(self) -> str:
        return (
            f"Posterior({self.model!r}, {self.grid}, {len(self.times)} snapshot(s), "
            f"batch shape {self._history.leading})"
        )

    def _conditioning(self, onto: Grid) -> Conditioning:
        def build() -> Conditioning:
            sums = self._sums if onto == self.grid else self._sums.refined(onto)
            joint = Joint(self.model, onto, self.grid, self._response, sums, self._mean_root, self._threads)
            precision = float(np.finfo(self._history.dtype).eps)
            return Conditioning(joint, self._snapshots, self._history.channels, self._noise, precision)

        return self._recall(onto, build)

    def _request(self, t: ArrayLike, onto: Grid | None) -> tuple[np.ndarray, tuple[int, ...], Grid]:
        times, axis = checks.times(t)
        if onto is not None:
            refinement(self.grid, onto, "onto")
        return times - self._origin, axis, self.grid if onto is None else Grid(onto.shape, self.grid.lengths)

    def _estimate(
        self, values: np.ndarray, times: np.ndarray, onto: Grid, out: np.ndarray, threads: int
    ) -> None:
        """Write the mean for the gap-free values[member, channel, cell] into `out`."""
        if not values.shape[1]:
            out[...] = 0
            return
        self._recall(
            (onto, times.tobytes()),
            lambda: Filter(
                self._conditioning(onto).gain(times), self.grid.shape, refinement(self.grid, onto)
            ),
        ).apply(Batch(values, 2, "data"), out, threads)

    def mean(
        self, t: ArrayLike = 0.0, onto: Grid | None = None, *, out: np.ndarray | None = None,
        threads: int | None = None,
    ) -> np.ndarray:  # fmt: skip
        """The expected field, as (..., C, *cells)."""
        (times, axis, onto), history = self._request(t, onto), self._history
        result = output(out, (*axis, *history.leading, self._size, *onto.shape), history.dtype)
        if np.may_share_memory(result, history.values):
            raise ValueError("out overlaps the snapshots, which this posterior still needs")
        self._estimate(history.values, times, onto, result, checks.thread_count(threads))
        return result

    def std(self, t: ArrayLike = 0.0, onto: Grid | None = None) -> np.ndarray:
        """The standard deviation, as (C, *cells). It is the same for all members of a batch."""
        times, axis, onto = self._request(t, onto)
        variance = output(None, (len(times), self._size, *onto.shape), np.dtype(float))
        by_offset = self._conditioning(onto).variance(times).swapaxes(1, 2)
        variance[...] = np.tile(
            by_offset.reshape(len(times), self._size, *refinement(self.grid, onto)), self.grid.shape
        )
        for directions in self._likelihood.gap_directions():
            for some in np.array_split(
                directions, min(len(directions), 1 + len(directions) * variance.size // 2**23)
            ):
                shifts = np.empty((len(times), len(some), *variance.shape[1:]))
                self._estimate(some, times, onto, shifts, self._threads)
                variance += np.einsum("tm...,tm...->t...", shifts, shifts)
        return np.sqrt(variance).astype(self._history.dtype, copy=False).reshape(axis + variance.shape[1:])

    def sample(
        self, t: ArrayLike = 0.0, onto: Grid | None = None, members: int = 100, seed: int = 0, *,
        out: np.ndarray | None = None, threads: int | None = None,
    ) -> np.ndarray:  # fmt: skip
        """Random fields, as (members, ..., C, *cells). Over an array of times, each is one trajectory.

        Each is a draw from the prior, moved by the mean of what its own data lack of the real ones.
        """
        (times, axis, onto), history = self._request(t, onto), self._history
        members, word = checks.integer(members, "members", 0, MOST_MEMBERS), checks.seed_word(seed)
        threads, cases, state = checks.thread_count(threads), len(history.values), (self._size, *onto.shape)
        result = output(out, (*axis, members, *history.leading, *state), history.dtype)
        if not result.size:
            return result
        prior = self._recall(
            ("prior", onto, times.tobytes()),
            lambda: Trajectories(self._conditioning(onto).joint, self._snapshots, times, self._noise),
        )
        samples = np.asarray(result).reshape(len(times), members, cases, *state)
        width = min(cases, max(1, 2**21 // prior.numbers))
        height = max(1, 2**21 // (prior.numbers * width))
        for first in range(0, members, height):
            for case in range(0, cases, width):
                block = samples[:, first : first + height, case : case + width]
                rows, columns = range(first, first + block.shape[1]), range(case, case + block.shape[2])
                fields, data = prior.draw(word, rows, columns, threads)
                lack = (
                    np.tile(history.values[case : case + width], (len(rows), 1, 1))
                    - data[:, history.channels]
                )
                self._likelihood.fill(lack)
                shift = np.empty(fields.shape)
                self._estimate(lack, times, onto, shift, threads)
                block[...] = (fields + shift).reshape(block.shape)
        return result

    def log_evidence(self) -> Any:
        """ln p(data) under the model and the noise: a number, or one per member of a batch.

        Exact snapshots can be redundant; this is then the density among the data that are possible.
        """
        if math.isinf(self._log_tempering):
            raise ValueError("the prior is flat, as without mass, so there is no evidence; use a small mass")
        evidence = self._likelihood.log_evidence(self._history.values) - self._log_tempering
        return evidence.reshape(self._history.leading)[()]

    def plot(
        self, t: float = 0.0, onto: Grid | None = None, *, members: int = 3, seed: int = 0,
        truth: ArrayLike | None = None,
    ) -> Any:  # fmt: skip
        """A Matplotlib figure of the mean, its 95% band, some samples, and any data taken at time t."""
        from .._plot.figures import plot_posterior

        history, t = self._history, checks.real(t, "t")
        if len(history.values) != 1:
            raise ValueError(
                f"plot shows one case, but the batch has shape {history.leading}; pass one member's data"
            )
        onto = self._request(t, onto)[2]
        state = (self._size, *onto.shape)
        data = np.where(history.missing, np.nan, history.values[0])
        shown = [
            (int(c % self._size), row)
            for c, row in zip(history.channels, data, strict=True)
            if self.times[c // self._size] == t
        ]
        mean, samples = (
            self.mean(t, onto).reshape(state),
            self.sample(t, onto, members, seed).reshape(members, *state),
        )
        return plot_posterior(
            self.model.components, self.grid, onto, t, shown, mean, self.std(t, onto), samples, truth
        )
