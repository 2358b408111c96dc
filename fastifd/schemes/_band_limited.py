"""The errors of a forecast table against fields that are drawn on a finer grid."""

import numpy as np

from fastifd_kernels._ensemble.tiles import TILE
from fastifd_kernels._ensemble.weights import surprise_weights

from .._covariance.assumptions import Assumptions
from .._dynamics.evolution import flow_of
from .._dynamics.flows import check_phases
from .._engine import fourier
from .._engine.blocks import adjoint, product, square_root
from .._runtime.memory import empty_in_huge_pages
from .._runtime.threads import run_ranges
from ..models._prior_fields import prior_root
from ._errors import over_modes, row_products


class BandLimitedTruth:
    """The data of a field that `model.sample` draws on a finer box, as weights on its unit normals ξ.

    Data mode k at time 0 is start[k] ξ. At time t, component a is row t C + a of surprise[k] ξ, plus
    baseline[t, k] applied to the start. The baseline moves all aliases like the mode itself, so an
    error is a sum of small terms and never the difference of two large ones.
    """

    def __init__(
        self, assumed: Assumptions, ratios: tuple[int, ...], times: np.ndarray, threads: int
    ) -> None:
        model, grid, response, fine = assumed.model, assumed.box, assumed.response, assumed.finer_box(ratios)
        self._assumed, self.nesting = assumed, fourier.Nesting(grid, fine)
        index, flat = self.nesting.index, self.nesting.flat
        (count, ratio), size = self.nesting.shape, len(model.components)
        window = fourier.window(grid, index, response)
        # All aliases share one phase, which no error depends on.
        window = (window * np.exp(-1j * np.angle(window[:, :1]))).real * fourier.below_nyquist(fine, index)
        blocks = (count, ratio, size, size)
        root = prior_root(model.spectrum_at, grid, flat).reshape(blocks) * window[..., None, None]
        flow = flow_of(model, fourier.wavenumbers(grid, flat))
        check_phases(flow.frequency, times)
        self.rows, self.is_forced = len(times) * size, flow.forced(times[:0]) is not None
        dtype = complex if self.is_forced else np.result_type(root, flow.checked(times[:0]))
        root, columns = root.astype(dtype), (ratio + self.is_forced) * size
        self.baseline = np.empty((len(times), count, size, size), dtype)
        self.start = np.zeros((count, size, columns), dtype)
        self.start[..., : ratio * size] = root.swapaxes(1, 2).reshape(count, size, -1)
        self.surprise = empty_in_huge_pages((count, self.rows + -self.rows % TILE, columns), dtype)
        self.surprise[:, self.rows :] = 0

        def task(first: int, last: int) -> None:
            moved = flow.checked(times[first:last]).astype(dtype, copy=False).reshape(-1, *blocks)
            self.baseline[first:last] = moved[:, :, 0]
            surprise_weights(moved, root, first, self.surprise)
            if (forced := flow.forced(times[first:last])) is not None:
                folded = np.einsum("tkrab,kr->ktab", forced.reshape(moved.shape), window**2 / grid.volume)
                rows = slice(first * size, last * size)
                self.surprise[:, rows, -size:] = square_root(folded).reshape(count, -1, size)

        run_ranges(task, len(times), 2**16 // root.size, threads if len(times) * root.size > 2**18 else 1)
        surprise = self.surprise[:, : self.rows]
        self._start_covariance = self.start @ adjoint(self.start)
        cross = surprise @ np.ascontiguousarray(adjoint(self.start))
        self._cross = cross.reshape(count, len(times), size, size).swapaxes(0, 1).copy()
        self._own = np.vecdot(surprise, surprise).real.reshape(count, len(times), size).swapaxes(0, 1)

    def variance(self, table: np.ndarray) -> np.ndarray:
        """The mean square error of `table`, as [time, C]."""
        deviation = table - self.baseline
        weighted = product((deviation, self._start_covariance)) - 2 * self._cross
        return over_modes(self._assumed, self._own + row_products(weighted, deviation))
