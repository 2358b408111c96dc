"""The optimal scheme: the posterior mean of the later data, given the data at time 0."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._engine import fourier
from .._engine.filter import Filter
from .._inputs import checks
from .._inputs.arrays import real_array
from ..grid import Grid, refinement
from ..models.base import AliasSums
from ..posterior import Posterior
from ..posterior._history import History
from ._noise import checked_noise, noise_blocks
from ._wiener import Wiener, from_start
from .base import Scheme


@dataclass(frozen=True, kw_only=True, eq=False)
class IFD(Scheme):
    """Information field dynamics: operator = K_t (K_0 + N)⁻¹, with K_t = R T_t Φ R†.

    `noise_variance` is the variance of a datum's error: a number, one per component, a (C, C) matrix,
    or such a matrix per mode. `tolerance` bounds `truncation_error`.
    """

    noise_variance: Any = 0.0
    tolerance: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(noise_variance=checked_noise(self.noise_variance, self.grid, len(self.model.components)))
        if self.tolerance is not None:
            self._set(tolerance=checks.positive(self.tolerance, "tolerance"))
        self._sums  # noqa: B018 (refuses a prior or tolerance now, not at the first forecast)

    def _identity(self) -> tuple[Any, ...]:
        noise = np.asarray(self.noise_variance)
        return self.model, self.grid, self.response, self.tolerance, noise.shape, noise.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, IFD) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    @property
    def truncation_error(self) -> float:
        return self._sums.truncation_error

    @property
    def _sums(self) -> AliasSums:
        return self._keep(
            "_kept_sums", lambda: self.model._alias_sums(self.grid, self.response, self.tolerance)
        )

    @property
    def _noise(self) -> np.ndarray | None:
        if not np.any(self.noise_variance):
            return None
        return noise_blocks(self.noise_variance, self.grid, len(self.model.components))

    def _wiener(self, start: np.ndarray | None = None) -> Wiener:
        def build() -> Wiener:
            aliases = self._aliases(np.zeros(1), None)[0] if start is None else start
            return Wiener(self.model, self.grid, self.response, self._sums, self._noise, aliases)

        return self._keep("_kept_wiener", build)

    def _aliases(self, times: np.ndarray, threads: int | None) -> np.ndarray:
        return from_start(self._sums, fourier.indices(self.grid), times, threads)

    def _table(self, times: np.ndarray, threads: int | None) -> np.ndarray:
        if "_kept_wiener" in self.__dict__:
            return self._wiener().operator(times, self._aliases(times, threads))
        aliases = self._aliases(np.append(times, 0.0), threads)  # one pass over the spectrum gives K₀ too
        return self._wiener(aliases[-1]).operator(times, aliases[:-1])

    def _dispersion(self, times: np.ndarray) -> np.ndarray:
        return self._wiener().dispersion(times)

    def reconstruct(
        self,
        data: ArrayLike,
        fine: Grid,
        t: ArrayLike = 0.0,
        *,
        out: np.ndarray | None = None,
        threads: int | None = None,
    ) -> Any:
        """The Wiener filter: the expected field at time t on a finer grid, (..., C, *fine.shape).

        It averages back to the forecast, and at t = 0 without noise, to the data.
        """
        refinement(self.grid, fine)
        return self._transfer(data, t, fine, out, threads)

    def _filter(self, times: np.ndarray, onto: Grid, threads: int | None) -> Filter:
        if onto.shape == self.grid.shape:
            return super()._filter(times, onto, threads)
        forecast = self._table(times, threads)
        table = self._wiener().onto(Grid(onto.shape, self.grid.lengths), times, forecast, threads)
        return Filter(table, self.grid.shape, refinement(self.grid, onto))

    def wiener_filter(self, modes: ArrayLike, t: ArrayLike = 0.0) -> np.ndarray:
        """The blocks W_q, as (*modes.shape, C, C), for any integer field modes q.

        The expected field is Σ_q W_q d_q exp(2πi q·x / length), with d = fftn(data) / cells taken at
        q modulo the cells. In several dimensions, the last axis of `modes` runs over the dimensions.
        """
        wanted, ndim = real_array(modes, "modes"), self.grid.ndim
        if not (np.abs(wanted) <= 2**53).all() or (wanted != np.round(wanted)).any():
            raise ValueError(f"modes must be integers of size at most 2**53, got {modes!r}")
        if ndim > 1 and wanted.shape[-1:] != (ndim,):
            raise ValueError(f"modes must have shape (..., {ndim}) on {self.grid}, got {wanted.shape}")
        times, axis = self._checked_times(t, wanted.size)
        index = list(wanted.astype(np.int64).reshape(-1, ndim).T)
        blocks = self._wiener().blocks(index, times)
        return blocks.reshape(axis + (wanted.shape if ndim == 1 else wanted.shape[:-1]) + blocks.shape[-2:])

    def posterior(
        self,
        data: ArrayLike,
        times: ArrayLike | None = None,
        *,
        copy: bool = True,
        threads: int | None = None,
    ) -> Posterior:
        """The field's distribution given `data` at time 0, or snapshots (..., len(times), C, *cells).

        NaN and masked entries are missing. With `copy=False`, the posterior may keep reading `data`,
        which then must not change.
        """
        threads, noise = checks.thread_count(threads), self._noise
        history = History(data, times, self.grid, self.model.components, noise is None, copy, threads)
        return Posterior(self.model, self.grid, self.response, self._sums, noise, history, threads)
