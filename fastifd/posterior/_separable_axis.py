"""One axis of the sums that condition a separable prior on one snapshot."""

import math

import numpy as np

from .._linear.covariance.axis_sums import AxisSums, Passage
from .._linear.engine import fourier
from .._linear.engine.table import TableAxis
from ..grid import Grid


class SeparableAxis:
    """Between the data's box and a finer one. Its methods take sums at `modes`, the fine modes that differ.

    If it `is_even`, nothing drifts along it. Opposite modes are then alike, as are offsets l and r − 1 − l.
    """

    def __init__(self, box: Grid, fine: Grid, axis: int, is_even: bool) -> None:
        self._cells, self._fine_cells = cells, fine_cells = box.shape[axis], fine.shape[axis]
        self._ratio, self._own = fine_cells // cells, fourier.axis_indices(box.shape)[axis]
        self._index = fourier.signed(self._own[:, None] + cells * np.arange(self._ratio), fine_cells)
        self._index[:, 0] = self._own
        of_coarse, of_fine = (fourier.window(Grid(n), [self._index]) for n in (cells, fine_cells))
        self._reduction = of_coarse / of_fine
        self._lowest_wavenumber = 2 * math.pi / box.lengths[axis]
        self.is_even, self.needed = is_even, -(-self._ratio // 2) if is_even else self._ratio
        self.modes, self._places = fourier.distinct_modes(self._index, is_even)
        self.is_own = 2 * np.abs(self.modes) <= cells
        self.data_modes = np.abs(fourier.signed(self.modes, cells))

    def _propagators(self, modes: np.ndarray, passage: Passage) -> np.ndarray:
        k = modes * self._lowest_wavenumber
        decay = np.exp(-passage.spread * k**2)
        return decay if passage.is_even else decay * np.exp(-1j * k * passage.later)

    def by_fine_mode(self, sums: AxisSums) -> AxisSums:
        """A fine mode that is no data mode counts as an alias."""
        return AxisSums(sums.own * self.is_own, sums.rest + sums.own * ~self.is_own)

    def own_gain(self, passage: Passage) -> np.ndarray:
        """For those of `modes` that are data modes: the propagator over the squared reduction."""
        modes = self.modes[self.is_own]
        reduction = np.sinc(modes / self._cells) / np.sinc(modes / self._fine_cells)
        return self._propagators(modes, passage) / reduction**2

    def table_axis(self, stride: int) -> TableAxis:
        """For a table over `modes`, which lacks the reduction's conjugate."""
        return TableAxis(self._cells, self._own, self._places * stride, self._reduction.conj())

    def _phases(self, lags: np.ndarray) -> np.ndarray:
        return np.exp(2j * math.pi / self._fine_cells * self._index[..., None] * lags)

    def _offsets(self, is_flipped: bool) -> np.ndarray:
        return self._ratio - 1 - np.arange(self.needed) if is_flipped else np.arange(self.needed)

    def _weighted(self, sums: AxisSums, factors: np.ndarray) -> AxisSums:
        """With factors[data mode, alias, offset] on the terms. Points run over offsets and data modes."""
        own, terms = sums.own.T[self._places[:, 0]], (sums.own + sums.rest).T[self._places]
        terms[:, 0] = sums.rest.T[self._places[:, 0]]
        by_offset = own[:, None] * factors[:, 0, :, None], factors.swapaxes(1, 2) @ terms
        return AxisSums(*(some.T.reshape(len(sums.own), -1) for some in by_offset))

    def shown(self, passage: Passage, is_flipped: bool) -> np.ndarray:
        """This axis's factor of c."""
        moved = self._propagators(self._own, passage) / self._reduction[:, 0]
        return (self._phases(self._offsets(is_flipped))[:, 0].T * moved).ravel()

    def with_data(self, sums: AxisSums, is_flipped: bool) -> AxisSums:
        """For X."""
        phases = self._phases(self._offsets(is_flipped))
        return self._weighted(sums, phases * self._reduction.conj()[..., None])

    def with_image(self, sums: AxisSums, is_flipped: bool) -> AxisSums:
        """For F. Unless flipped it is real, and has one offset that stands for all."""
        if not is_flipped:
            return self._weighted(sums, np.ones((*self._index.shape, 1)))
        return self._weighted(sums, self._phases(self._offsets(False) - self._offsets(True)))
