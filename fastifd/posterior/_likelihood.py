"""The density of the data: its gaps, its contradictions and its evidence.

Gaps break translation symmetry. They are filled with their expected values, found by least squares on
the whitened data, and their remaining uncertainty is carried as a few extra directions.
"""

import math
from collections.abc import Iterator

import numpy as np

from .._engine import fourier
from .._runtime.memory import require_memory
from ..grid import Grid
from ._conditioning import Conditioning

MOST_GAP_WORK = 5e11  # values × gaps²; minutes on one core
_STIFFNESS = 1e6  # how much an exact constraint outweighs the rest; its square is the bias


class Likelihood:
    def __init__(self, conditioning: Conditioning, grid: Grid, missing: np.ndarray) -> None:
        self._grid, self._multiplicity = grid, fourier.multiplicity(grid)
        self._whitening, self._constraints = conditioning.whitening, conditioning.constraints
        self._informative = conditioning.informative
        self._channel, self._cell = np.nonzero(missing)
        self.gaps, self._state = len(self._cell), missing.shape
        self._gap_evidence = 0.0
        if self.gaps:
            self._factorise()

    def _real_rows(self, modes: np.ndarray) -> np.ndarray:
        """[column, mode, row] of rfftn modes to real [column, :], with the norm of the whole spectrum."""
        weighted = modes * (np.sqrt(self._multiplicity)[:, None] / self._grid.size)
        return np.ascontiguousarray(weighted, complex).reshape(len(modes), -1).view(float)

    def _factorise(self) -> None:
        import scipy.linalg

        total, what = (
            math.prod(self._state),
            f"filling {self.gaps:,} gaps among {math.prod(self._state):,} values",
        )
        advice = "leave out whole snapshots or components, which costs nothing, or use fastifd.dense"
        require_memory(48.0 * total * self.gaps, what, advice)
        if total * self.gaps**2 > MOST_GAP_WORK:
            raise ValueError(
                f"{what} would take too long: values × gaps² may be at most {MOST_GAP_WORK:.0e}; {advice}"
            )
        channel, cell = self._channel, self._cell
        places = zip(
            np.unravel_index(cell, self._grid.shape),
            fourier.indices(self._grid),
            self._grid.shape,
            strict=True,
        )
        waves = np.exp(-2j * math.pi * sum(np.outer(x, i) % n / n for x, i, n in places))[..., None]
        weight = _STIFFNESS * np.abs(self._whitening).max() * math.sqrt(len(self._multiplicity))
        self._stiff = self._whitening + weight * self._constraints
        columns = self._real_rows(self._stiff.transpose(2, 0, 1)[channel] * waves)
        # With rows in falling order and pivoted columns, QR is accurate however uneven the weights are.
        order = np.argsort(-np.abs(columns).max(axis=0), kind="stable")
        q, r, pivots = scipy.linalg.qr(columns[:, order].T, overwrite_a=True, mode="economic", pivoting=True)
        self._spread = np.empty_like(r)  # times its transpose, the covariance of the gaps
        self._spread[pivots] = scipy.linalg.solve_triangular(r, np.eye(self.gaps))
        self._basis = q[np.argsort(order)]
        exact = columns[:, np.repeat(~self._informative.ravel(), 2)]
        unit = weight / math.sqrt(self._grid.size)
        pinned = int((scipy.linalg.svdvals(exact) > unit / _STIFFNESS).sum()) if exact.size else 0
        self._gap_evidence = (
            (self.gaps - pinned) * math.log(2 * math.pi) / 2
            - np.log(abs(np.diag(r))).sum()
            + pinned * math.log(unit)
        )

    def _blocks(self, members: int) -> Iterator[slice]:
        step = max(1, 2**19 // max(1, math.prod(self._state)))
        return (slice(start, start + step) for start in range(0, members, step))

    def _apply(
        self, table: np.ndarray, values: np.ndarray, chosen: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """table[mode] @ the chosen rfftn modes of values[member, channel, cell], as [member, mode, row]."""
        fields = values.reshape(*values.shape[:2], *self._grid.shape).astype(float, copy=False)
        modes = np.fft.rfftn(fields, axes=range(2, fields.ndim)).reshape(*values.shape[:2], -1)
        return (table[chosen] @ modes[..., chosen].T).transpose(2, 0, 1)

    def fill(self, values: np.ndarray) -> None:
        """Put the expected values into the gaps of values[member, channel, cell]."""
        for members in self._blocks(len(values) if self.gaps else 0):
            block = values[members]
            block[:, self._channel, self._cell] = 0
            for _ in range(2):  # the second pass starts near the answer, and removes the first's round-off
                block[:, self._channel, self._cell] -= (
                    self._real_rows(self._apply(self._stiff, block)) @ self._basis @ self._spread.T
                )

    def gap_directions(self) -> Iterator[np.ndarray]:
        """Blocks of data, [direction, channel, cell], whose outer products sum to the gaps' covariance."""
        for some in self._blocks(self.gaps):
            spread = self._spread[:, some].T
            directions = np.zeros((len(spread), *self._state))
            directions[:, self._channel, self._cell] = spread
            yield directions

    def contradiction(self, values: np.ndarray, moments: np.ndarray) -> float:
        """How far the worst member lies from any data that the model can produce, relative to its size."""
        lacking, worst = np.flatnonzero(~self._informative.all(axis=1)), 0.0
        if not len(lacking):
            return worst
        constraints = self._constraints[lacking].reshape(-1, self._state[0])
        for members in self._blocks(len(values)):
            if self.gaps or lacking.any():
                block = values[members]
                residual, squares = self._apply(self._constraints, block, lacking), np.vecdot(block, block)
            else:  # only the mean, which has no aliases: the usual case
                residual, squares = moments[members, :, 0] @ constraints.T, moments[members, :, 1]
            size = np.sqrt(squares * self._grid.size) @ np.abs(constraints).T
            worst = max(worst, float((np.abs(residual).reshape(size.shape) / (size + 1e-300)).max()))
        return worst

    def log_evidence(self, values: np.ndarray) -> np.ndarray:
        """The log density of each member's observed values, on the set of data that are possible."""
        misfit = np.zeros(len(values))
        if not self._state[0]:
            return misfit
        for members in self._blocks(len(values)):
            white = self._real_rows(self._apply(self._whitening, values[members]))
            with np.errstate(over="ignore"):
                misfit[members] = np.vecdot(white, white)
        per_mode = np.linalg.slogdet(self._whitening + self._constraints)[1]
        per_mode -= self._informative.sum(axis=1) * math.log(2 * math.pi * self._grid.size) / 2
        return self._multiplicity @ per_mode + self._gap_evidence - misfit / 2
