"""The density of data without gaps: their misfit, their contradictions and their evidence."""

import math
from collections.abc import Iterator

import numpy as np

from .._linear.engine import fourier
from .._linear.engine.images import Images
from ._conditioning import Conditioned

_BLOCK_NUMBERS = 2**19  # transformed at a time
_FEW_MODES = 16
_ROUNDINGS = 100  # blurs that a conflict may owe to round-off alone, as in a channel that should be zero


class Density:
    """Values are [member, channel, cell]. `images` are those of the channels."""

    def __init__(self, conditioned: Conditioned, images: Images) -> None:
        self.images, self.box, self.weights = images, images.box, conditioned.weights
        self.state = (len(images.signs), images.grid.size)
        self.multiplicity = fourier.multiplicity(images.box)
        self._flat_rows, self._blur, self._sizes = conditioned.flat_rows, conditioned.blur, conditioned.sizes
        self.is_constraint = np.asarray(self.weights.constraints.any(axis=2))  # [mode, row]
        self.constrained = np.flatnonzero(self.is_constraint.any(axis=1))
        self.has_few_constraints = len(self.constrained) <= _FEW_MODES

    def blocks(self, members: int) -> Iterator[slice]:
        step = max(1, _BLOCK_NUMBERS // max(1, self.state[0] * self.box.size))
        return (slice(start, start + step) for start in range(0, members, step))

    def misfits(self, values: np.ndarray) -> np.ndarray:
        """The squares of the whitened data, as [member, mode]."""
        if not self.state[0]:
            return np.zeros((len(values), len(self.multiplicity)))
        with np.errstate(over="ignore", invalid="ignore"):
            white = np.einsum("kab,kbm->mka", self.weights.whitening, self.images.spectra(values))
            return np.nan_to_num(np.vecdot(white, white).real, nan=np.inf, posinf=np.inf) * self.multiplicity

    def stiff_constraints(self, stiffness: float) -> np.ndarray:
        """The constraints, weighted to outweigh all else by `stiffness`, as far as their blur allows."""
        stiff, some = self.weights.constraints.copy(), self.constrained
        strongest = np.abs(self.weights.whitening).max(axis=(0, 1)) * math.sqrt(len(self.multiplicity))
        finest = np.minimum(1 / np.maximum(strongest, np.finfo(float).tiny), self._sizes)
        slack = np.maximum(self._blur[some], finest / stiffness)
        widths = np.abs(stiff[some]) @ slack[..., None]
        stiff[some] /= np.where(widths > 0, widths, 1.0)
        return stiff

    def contradiction(self, values: np.ndarray, moments: np.ndarray, has_gaps: bool) -> float:
        """How far the worst member lies from any data that the model can produce, relative to its size."""
        if not len(self.constrained):
            return 0.0
        conflicts, cells, worst = self.weights.conflicts[self.constrained], self.state[1], 0.0
        reach = np.abs(self.weights.null[self.constrained])
        rounding = _ROUNDINGS * (reach + np.abs(conflicts)) @ self._blur[self.constrained, :, None]
        for members in self.blocks(len(values)):
            if has_gaps or self.constrained.any() or self.images.count > 1:
                modes = self.images.spectra(values[members])[self.constrained]
            else:  # only the mean, which has no aliases: the usual case
                modes = moments[members, :, 0].T[None] / cells
            excess = np.maximum(np.abs(conflicts @ modes) - rounding, 0.0)
            sizes = reach @ np.sqrt(moments[members, :, 1].T / cells) + rounding
            worst = max(worst, float(np.divide(excess, sizes, out=0 * sizes, where=sizes > 0).max()))
        return worst

    def log_normalisation(self) -> float:
        """The log density of data that are zero, among those that are possible.

        At a wall, modes 0 and Nyquist hold only the channels of one parity.
        """
        if not self.state[0]:
            return 0.0
        rows = self.weights.whitening + self.weights.constraints
        rows[0] += self._flat_rows
        share = self.images.share()
        is_present = share > 0
        log_determinant = np.log(abs(rows[:, 0, 0])) if self.state[0] == 1 else np.linalg.slogdet(rows)[1]
        for mode in np.flatnonzero(~is_present.all(axis=1)):
            log_determinant[mode] = _log_volume(rows[mode][:, is_present[mode]])

        constraints = self.weights.constraints
        freedom = 1 - np.einsum("kra,kra->ka", constraints.conj(), constraints).real
        possible = (freedom * is_present).sum(axis=1)
        flat = np.count_nonzero(self.present_flat_rows())
        possible[0] -= flat
        per_mode = log_determinant - possible * math.log(2 * math.pi * self.box.size) / 2
        copies = self.multiplicity * share.max(axis=1) / self.images.count
        return float(copies @ per_mode) - flat * math.log(self.images.grid.size) / 2

    def present_flat_rows(self) -> np.ndarray:
        """For each flat mean, whether it shows in the data. That of an odd component does not."""
        rows = np.abs(self._flat_rows[self._flat_rows.any(axis=1)])
        is_present = self.images.share([np.zeros(1, np.int64)] * self.box.ndim)[0] > 0
        return rows[:, is_present].sum(axis=1) > rows[:, ~is_present].sum(axis=1)


def _log_volume(columns: np.ndarray) -> float:
    """ln √det(columns† columns), with the rows in falling order, which keeps QR accurate."""
    if not columns.shape[1]:
        return 0.0
    order = np.argsort(-np.abs(columns).max(axis=1))
    return float(np.log(abs(np.diag(np.linalg.qr(columns[order], "r")))).sum())
