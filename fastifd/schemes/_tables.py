"""Build a scheme's tables, which hold one matrix for each time and Fourier mode of the periodic box."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._inputs import checks
from .._linear.covariance.assumptions import Assumptions
from .._linear.covariance.separable import SeparableSums
from .._linear.dynamics.evolution import mode_table, squared_frequencies
from .._linear.engine import fourier
from .._linear.engine.blocks import adjoint, product
from .._linear.engine.table import Table
from .._runtime.cache import keep, lookup, recall
from .._runtime.memory import require_memory
from ..grid import refined
from ..posterior._inference import Ratios, snapshot_inference
from ._wiener import Wiener, from_start


def checked_times(assumed: Assumptions, t: ArrayLike, cells: int) -> tuple[np.ndarray, tuple[int, ...]]:
    """The times and the axis that they add, if their table fits in memory."""
    times, axis = checks.times(t)
    size = 48 * len(times) * cells * assumed.images.count * assumed.size**2
    require_memory(size, f"the table for {len(times)} times on {cells} cells", "ask for fewer per call")
    return times, axis


class ClassicTables:
    """Each data mode evolves alone, under exact derivatives or a finite-difference stencil."""

    def __init__(self, assumed: Assumptions, by_stencil: bool) -> None:
        self.assumed, self._by_stencil = assumed, by_stencil

    def operator(self, times: np.ndarray, threads: int | None) -> np.ndarray:
        return mode_table(self.assumed.model, self.assumed.box, times, self._by_stencil)

    def onto(self, times: np.ndarray, ratios: Ratios, threads: int) -> Table:
        return Table.of(self.operator(times, threads), self.assumed.box.shape)  # they never refine

    def dispersion(self, times: np.ndarray) -> np.ndarray:
        frequencies = squared_frequencies(self.assumed.model, self.assumed.box, self._by_stencil)
        return np.tile(frequencies, (len(times), 1))


class WienerTables:
    """IFD's: the Wiener filter, then the exact evolution, then the response."""

    def __init__(self, assumed: Assumptions) -> None:
        self.assumed = assumed

    def wiener(self, times: np.ndarray) -> Wiener:
        """The filter under alias sums that are accurate at these times."""
        sums, index = self.assumed.sums_among(times), fourier.indices(self.assumed.box)
        return recall(
            self.assumed,
            sums,
            lambda: Wiener(self.assumed, sums, from_start(sums, index, np.zeros(1), None)[0]),
        )

    def operator(self, times: np.ndarray, threads: int | None) -> np.ndarray:
        """From the data to their forecast, as [time, mode, C, C]."""
        sums, index = self.assumed.sums_among(times), fourier.indices(self.assumed.box)
        if wiener := lookup(self.assumed, sums):
            return wiener.operator(times, from_start(sums, index, times, threads))
        aliases = from_start(sums, index, np.append(times, 0.0), threads)  # one pass gives K₀ too
        wiener = keep(self.assumed, sums, Wiener(self.assumed, sums, aliases[-1]))
        return wiener.operator(times, aliases[:-1])

    def _refines_by_axes(self, times: np.ndarray, ratios: Ratios) -> bool:
        """Whether the posterior's sums along single axes give the filter, which the error bars then share."""
        is_separable = isinstance(self.assumed.sums_among(times), SeparableSums)
        return is_separable and math.prod(ratios) > 1 and np.ndim(self.assumed.noise_variance) < 2

    def onto(self, times: np.ndarray, ratios: Ratios, threads: int) -> Table:
        """The same, onto a grid that is finer by `ratios`."""
        if self._refines_by_axes(times, ratios):
            return snapshot_inference(self.assumed, threads).gain(times, ratios)
        forecast = self.operator(times, threads)
        if math.prod(ratios) == 1:
            return Table.of(forecast, self.assumed.box.shape)
        return self.wiener(times).onto(refined(self.assumed.box, ratios), times, forecast, threads)

    def dispersion(self, times: np.ndarray) -> np.ndarray:
        return self.wiener(times).dispersion(times)

    def precision(self, times: np.ndarray, ratios: Ratios, threads: int) -> np.ndarray:
        """The data's inverse covariance as [mode, C, C], by which they are checked against the prior."""
        if not self._refines_by_axes(times, ratios):
            return self.wiener(times).precision
        whitening = snapshot_inference(self.assumed, threads).density.weights.whitening
        return product((adjoint(whitening)[None], whitening))[0]


Tables = ClassicTables | WienerTables
