"""One axis as the kernel for planes sees it: the order of its cells, and what stands for its modes.

On a walled axis of n cells, let X_k be the modes of the field followed by its image, which has the sign s.
With f_k = exp(−iπk/2n), times i if s = −1, the cosine or sine coefficient R_k = f_k X_k is real for a real
field, and R_−k = s R_k. With V the transform of the even cells and then s times the odd ones backward,

    R_k = f_k V_k + conj(f_k) V_−k        2 f_k V_k = R_k − i s R_{n−k}

An even field has no R_n and an odd one no R_0, so the two share a place.
"""

from typing import NamedTuple

import numpy as np

from fastifd_kernels._filter.plane_plan import Across

from .table import TableAxis
from .transforms import as_pairs, transform_plan, unit_roots


class Axis(NamedTuple):
    cells: int
    signs: np.ndarray | None  # [channel]: of the images, if it has walls

    def places(self) -> np.ndarray:
        """The point of the signal that each cell goes to."""
        cell = np.arange(self.cells)
        return cell if self.signs is None else np.where(cell % 2, self.cells - 1 - cell // 2, cell // 2)

    def cell_signs(self, channels: int) -> np.ndarray:
        """[channel, cell]."""
        signs = np.ones((channels, self.cells))
        if self.signs is not None:
            signs[:, 1::2] = self.signs[:, None]
        return signs

    def turns(self, modes: np.ndarray) -> np.ndarray:
        """f as [channel, *modes]."""
        assert self.signs is not None
        return np.multiply.outer(np.where(self.signs < 0, 1j, 1), unit_roots(-modes, 4 * self.cells))

    def in_phases(self, stride: int, channels: int) -> tuple["Axis", np.ndarray, np.ndarray]:
        """Every `stride`-th cell of the box: their periodic axis, their cells [phase, point] and signs.

        With walls, the points in the image supply a second phase, so half as many are needed.
        """
        has_walls = self.signs is not None
        in_box = np.arange(self.cells * (1 + has_walls)).reshape(-1, stride).T[: stride // (1 + has_walls)]
        signs = np.ones((channels, in_box.shape[1]))
        if self.signs is not None:
            signs[:, in_box[0] >= self.cells] = self.signs[:, None]
        return Axis(in_box.shape[1], None), np.minimum(in_box, 2 * self.cells - 1 - in_box), signs

    def across(self, dtype: np.dtype, inverse: bool) -> Across:
        transform, position = transform_plan(self.cells, dtype)
        if self.signs is None:
            return Across(transform, np.empty((0, 2), np.int64), np.empty((0, 0, 2, 2, 2), dtype))
        k = np.arange(self.cells // 2 + 1)
        modes = np.c_[k, -k % self.cells]
        turns = self.turns(modes)
        if inverse:
            own, other = turns.conj(), -1j * self.signs[:, None, None] * turns.conj()
            own[:, 0], other[:, 0] = 1, 0
        else:
            own, other = turns, turns.conj()
            own[:, 0], other[:, 0] = 2, 0
        mixing = np.stack([own, other], axis=-1)
        mixing[:, :, 1] = mixing[:, :, 1, ::-1]
        return Across(transform, position[modes], as_pairs(mixing, dtype))


class Weighting(NamedTuple):
    """Where a table has the weights of some of the output's modes, and what they act on."""

    entries: np.ndarray
    factors: np.ndarray  # with the transform's normalisation
    sources: np.ndarray  # the input's modes, from 0 on


def weighting(table: TableAxis, modes: np.ndarray, source: Axis, target: Axis, a: int, b: int) -> Weighting:
    """From channel b of the input to these modes of channel a of the output."""
    if source.signs is None or target.signs is None:
        entries, factors = table.at(modes)
        return Weighting(entries, factors / table.cells, modes % table.cells)
    is_mirrored = modes % table.cells > source.cells
    modes = np.where(is_mirrored, -modes, modes)
    k, (entries, factors) = modes % table.cells, table.at(modes)
    is_odd_before, is_odd_after = source.signs[b] < 0, target.signs[a] < 0
    exists = (k != (0 if is_odd_before else source.cells)) & (
        modes % (2 * target.cells) != (0 if is_odd_after else target.cells)
    )
    # The output's f times the conjugate of the input's, as one root of unity, so that real weights stay real.
    quarters = int(is_odd_after) - int(is_odd_before)
    turns = unit_roots(quarters * target.cells - modes + k * table.ratio, 4 * target.cells)
    signs = np.where(is_mirrored, target.signs[a], 1)
    return Weighting(entries, factors * turns * signs * exists / table.cells, k)
