"""The errors of a forecast table against fields that are drawn on a finer grid."""

from collections.abc import Callable

import numpy as np

from fastifd_kernels._ensemble.oscillators import PRODUCTS, oscillator_weights
from fastifd_kernels._ensemble.tiles import TILE
from fastifd_kernels._ensemble.weights import surprise_weights

from .._linear.covariance.assumptions import Assumptions
from .._linear.dynamics.evolution import flow_of
from .._linear.dynamics.flows import Oscillation, check_phases
from .._linear.engine import fourier
from .._linear.engine.blocks import adjoint, product, square_root
from .._runtime.memory import empty_in_huge_pages
from .._runtime.threads import run_ranges
from ..grid import refined
from ..models._prior_fields import prior_root
from ._errors import over_modes, row_products


class FineModes:
    """The modes of a finer box, as [data mode, alias]. Each adds root[k, alias] ξ to the data."""

    def __init__(self, assumed: Assumptions, ratios: tuple[int, ...]) -> None:
        model, grid, fine = assumed.model, assumed.box, refined(assumed.box, ratios)
        self.assumed, self.nesting = assumed, fourier.Nesting(grid, fine)
        index, flat = self.nesting.index, self.nesting.flat
        window = fourier.window(grid, index, assumed.response)
        # All aliases share one phase, which no error depends on.
        unphased = (window * np.exp(-1j * np.angle(window[:, :1]))).real
        self.window = unphased * fourier.below_nyquist(fine, index)
        root = prior_root(model.spectrum_at, grid, flat)
        self.root = root.reshape(*self.nesting.shape, *root.shape[1:]) * self.window[..., None, None]
        self.flow = flow_of(model, fourier.wavenumbers(grid, flat))

    @property
    def are_real_oscillators(self) -> bool:
        return isinstance(self.flow, Oscillation) and np.isrealobj(self.root)


class BandLimitedTruth:
    """The data of a field that `model.sample` draws on a finer box, as weights on its unit normals ξ.

    Data mode k at time 0 is start[k] ξ. At time t, component a is row t C + a of surprise[k] ξ, plus
    baseline[t, k] applied to the start. The baseline moves all aliases like the mode itself, so an
    error is a sum of small terms and never the difference of two large ones.
    """

    def __init__(self, fine: FineModes, times: np.ndarray, threads: int) -> None:
        check_phases(fine.flow.frequency, times)
        self.fine, self._times, self._threads = fine, times, threads
        count, ratio, size, _ = fine.root.shape
        self.is_forced = fine.flow.forced(times[:0]) is not None
        dtype = complex if self.is_forced else np.result_type(fine.root, fine.flow.checked(times[:0]))
        self._root = fine.root.astype(dtype)
        self.baseline = np.empty((len(times), count, size, size), dtype)
        self.start = np.zeros((count, size, (ratio + self.is_forced) * size), dtype)
        self.start[..., : ratio * size] = self._root.swapaxes(1, 2).reshape(count, size, -1)
        self._start_covariance = self.start @ adjoint(self.start)
        self.surprise, self._own, self._cross = self._weigh_surprise()

    def _evolve(self, use: Callable[[slice, np.ndarray], None], times_together: int = 1) -> None:
        """Fill the baseline, and hand `use` the propagators [time, k, alias, C, C], some times at a time."""
        times, root = self._times, self._root

        def task(first: int, last: int) -> None:
            moved = self.fine.flow.checked(times[first:last]).astype(root.dtype, copy=False)
            moved = moved.reshape(-1, *root.shape)
            self.baseline[first:last] = moved[:, :, 0]
            use(slice(first, last), moved)

        step = max(1, 2**16 // (root.size * times_together)) * times_together
        run_ranges(task, len(times), step, self._threads if len(times) * root.size > 2**18 else 1)

    def _weigh_surprise(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Its weights, its variance [time, k, C], and its covariance with the start, [time, k, C, C]."""
        fine, times, (count, size, columns) = self.fine, self._times, self.start.shape
        rows = len(times) * size
        padded = empty_in_huge_pages((count, rows + -rows % TILE, columns), self.start.dtype)
        padded[:, rows:] = 0

        def weigh(some: slice, moved: np.ndarray) -> None:
            surprise_weights(moved, self._root, some.start, padded)
            if (forced := fine.flow.forced(times[some])) is not None:
                power = fine.window**2 / fine.assumed.box.volume
                folded = np.einsum("tkrab,kr->ktab", forced.reshape(moved.shape), power)
                own_rows = slice(some.start * size, some.stop * size)
                padded[:, own_rows, -size:] = square_root(folded).reshape(count, -1, size)

        self._evolve(weigh)
        surprise = padded[:, :rows]
        cross = surprise @ np.ascontiguousarray(adjoint(self.start))
        own = np.vecdot(surprise, surprise).real.reshape(count, len(times), size).swapaxes(0, 1)
        return padded, own, cross.reshape(count, len(times), size, size).swapaxes(0, 1).copy()

    def variance(self, table: np.ndarray) -> np.ndarray:
        """The mean square error of `table`, as [time, C]."""
        deviation = table - self.baseline
        weighted = product((deviation, self._start_covariance)) - 2 * self._cross
        return over_modes(self.fine.assumed, self._own + row_products(weighted, deviation))


class OscillatingTruth(BandLimitedTruth):
    """The same for real oscillators, with `surprise` as `oscillator_weights` lays it out."""

    def _weigh_surprise(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        times, (count, ratio) = len(self._times), self.fine.nesting.shape
        self.balance = _balance(self._root, self.fine.flow.rates.reshape(count, ratio))
        surprise = empty_in_huge_pages((count, -(-times // TILE), PRODUCTS, ratio, TILE), float)
        surprise[:, -1] = 0
        own, cross = np.empty((times, count, 2)), np.empty((times, count, 2, 2))

        def weigh(some: slice, moved: np.ndarray) -> None:
            oscillator_weights(moved, self._root, self.balance, some.start, surprise, own[some], cross[some])

        self._evolve(weigh, TILE)  # so that no two threads write to one tile
        return surprise, own, cross


def _balance(root: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """For each mode, a frequency κ at which neither of an alias's x and y/κ drowns the other in round-off.

    That is the ratio of their sizes. If it lies outside the aliases' frequencies, the nearest of those
    serves, as the oscillation then turns the larger into enough of the smaller.
    """
    positions, velocities = np.abs(root[:, 1:]).max(axis=(1, 3), initial=0.0).T
    fastest = frequencies.max(axis=1)
    slowest = np.maximum(frequencies[:, 1:].min(axis=1, initial=np.inf), np.finfo(float).eps * fastest)
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        ratio = velocities / positions
    return np.where(fastest > 0, np.fmin(np.fmax(ratio, slowest), fastest), 1.0)
