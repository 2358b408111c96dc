"""What every model gives the schemes."""

import abc
import math
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._dynamics.flows import Flow, check_phases
from .._engine import fourier
from .._engine.blocks import square_root
from .._engine.fourier import Axes
from .._engine.sampling import MOST_MEMBERS, Sampler
from .._inputs import checks
from .._inputs.arrays import FLOAT32, FLOAT64, output
from .._runtime.immutable import Immutable
from ..grid import Grid


class AliasSums(Protocol):
    """The covariance of a grid's values, less the part that a mode's own prior amplitude explains.

    Keeping that part out lets the callers subtract it exactly, where it would otherwise cancel.
    """

    truncation_error: float

    def between(self, index: Axes, later: np.ndarray, earlier: np.ndarray, threads: int | None) -> np.ndarray:
        """Cov(d(later[p]), d(earlier[p])) per mode, as [p, mode, C, C]."""

    def refined(self, fine: Grid) -> "AliasSums":
        """The same sums for a finer grid."""


class Model(Immutable, abc.ABC):
    """Linear dynamics with a Gaussian prior, both invariant under translation.

    ∂t u_k = generator(k) u_k, and at t = 0, Cov(x, y) = Σ_k spectrum(k) exp(ik·(x − y)) / volume.
    """

    components: tuple[str, ...]
    _is_stationary = False  # whether the prior is known to be the same at all times

    @abc.abstractmethod
    def generator_at(self, *k: ArrayLike) -> np.ndarray:
        """The generator, as (*k.shape, C, C), given one array of wavenumbers per dimension."""

    @abc.abstractmethod
    def spectrum_at(self, *k: ArrayLike) -> np.ndarray:
        """The prior's spectrum at t = 0, as (*k.shape, C, C)."""

    def forcing_at(self, *k: ArrayLike) -> np.ndarray | None:
        """The spectrum of the white-in-time forcing, as (*k.shape, C, C), or None."""
        return None

    def sample(
        self,
        grid: Grid,
        members: int | None = None,
        *,
        seed: int = 0,
        first: int = 0,
        dtype: DTypeLike | None = None,
        out: np.ndarray | None = None,
        threads: int | None = None,
    ) -> np.ndarray:
        """Cell averages of prior fields with the modes below Nyquist, as (members, C, *grid.shape).

        Member `first + i` of a seed is always the same field, and has the same modes on every grid.
        Without `members`, one field comes back, with no batch axis.
        """
        checks.instance(grid, Grid, "grid", "Grid(2048)")
        count = 1 if members is None else checks.integer(members, "members", 0, MOST_MEMBERS)
        first = checks.integer(first, "first", 0, MOST_MEMBERS - count)
        word, threads = checks.seed_word(seed), checks.thread_count(threads)
        if dtype is None:
            dtype = FLOAT32 if getattr(out, "dtype", FLOAT64) == FLOAT32 else FLOAT64
        kind = np.dtype(dtype)
        if kind not in (FLOAT32, FLOAT64):
            raise TypeError(f"dtype must be float32 or float64, got {kind}")
        state = (len(self.components), *grid.shape)
        result = output(out, state if members is None else (count, *state), kind)
        sampler = self._recall((grid, kind), lambda: Sampler(grid, self._amplitudes(grid), kind))
        sampler.fill(result.reshape(count, *state), word, first, threads)
        return result

    def _settings(self) -> dict[str, Any]:
        """The arguments that built this model."""
        return self.__getstate__()

    def _amplitudes(self, grid: Grid) -> np.ndarray:
        self._check_grid(grid)
        index = fourier.indices(grid)
        weight = fourier.window(grid, index) * fourier.below_nyquist(grid, index)
        return self._root(grid, index) * weight[:, None, None]

    def _root(self, grid: Grid, index: Axes) -> np.ndarray:
        """F with u_k = F ξ_k under the prior. A mode of infinite variance is left at zero."""
        spectrum = self.spectrum_at(*fourier.wavenumbers(grid, index))
        return square_root(np.where(np.isinf(spectrum), 0.0, spectrum)) / math.sqrt(grid.volume)

    def _check_grid(self, grid: Grid) -> None:
        """Raise if the model makes no sense on this grid."""

    @abc.abstractmethod
    def _flow(self, k: Axes, spacings: tuple[float, ...] | None = None) -> Flow:
        """The dynamics at these wavenumbers; with `spacings`, under finite differences."""

    def _propagators(self, grid: Grid, index: Axes, times: np.ndarray, stencil: bool = False) -> np.ndarray:
        """exp(generator t) as [time, mode, C, C], for times that make sense."""
        flow = self._flow(fourier.wavenumbers(grid, index), grid.spacings if stencil else None)
        check_phases(flow.frequency, times)
        return flow.checked(times)

    def _mode_table(self, grid: Grid, times: np.ndarray, stencil: bool = False) -> np.ndarray:
        """The table that moves each of the grid's modes as if it had no aliases."""
        return fourier.even_at_nyquist(grid, lambda index: self._propagators(grid, index, times, stencil))

    def _tempered_root(
        self, grid: Grid, span: float, noise: np.ndarray, observed: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """`_root` of the grid's modes for conditioning, and the log of the factor that it was cut by.

        A model whose prior can be flat bounds it here, far above what snapshots over `span`, with these
        noise variances and observed components, can tell from flat.
        """
        return self._root(grid, fourier.indices(grid)), 0.0

    @property
    def _has_stencil(self) -> bool:
        return True

    def _squared_frequencies(self, k: Axes, spacings: tuple[float, ...] | None = None) -> np.ndarray:
        raise TypeError(
            f"dispersion is defined for a field and its velocity, as in KleinGordon, not for {self!r}; "
            "take the eigenvalues of operator(t) instead"
        )

    @abc.abstractmethod
    def _alias_sums(self, grid: Grid, response: str, tolerance: float | None) -> AliasSums: ...


def check_model(model: Any) -> None:
    checks.instance(model, Model, "model", "KleinGordon()")
