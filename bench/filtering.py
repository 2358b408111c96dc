"""The work that most jobs share: transform a batch, apply one matrix per mode, transform back."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

import fastifd as ifd
from fastifd import reference
from harness import Entry, Run, relative_error


@dataclass(frozen=True)
class Filtering:
    """`table` is (*modes, C out, C in), and `data` is (members, C in, *cells).

    With `fine`, output mode q comes from data mode q modulo the cells.
    """

    table: np.ndarray
    data: np.ndarray
    fine: ifd.Grid | None = None

    @property
    def cells(self) -> tuple[int, ...]:
        return self.fine.shape if self.fine else self.data.shape[2:]

    @property
    def axes(self) -> tuple[int, ...]:
        return tuple(range(2, self.data.ndim))

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.data), self.table.shape[-2], *self.cells)

    @cached_property
    def rows(self) -> np.ndarray:
        """The table as (C out, C in, *modes), cast ahead of time."""
        return np.ascontiguousarray(np.moveaxis(self.table, (-2, -1), (0, 1)), complex)

    def spread(self, modes: Any, xp: Any = np) -> Any:
        """The data mode for each output mode."""
        if not self.fine:
            return modes
        mirrored = modes[..., (self.data.shape[-1] - 1) // 2 : 0 : -1].conj()
        for axis in self.axes[:-1]:
            mirrored = xp.roll(xp.flip(mirrored, axis), 1, axis)
        whole = xp.concatenate([modes, mirrored], axis=-1)
        for axis, count in reversed(list(zip(self.axes, self.table.shape, strict=False))):
            whole = whole.take(np.arange(count) % whole.shape[axis], axis=axis)
        return whole

    def multiply(self, modes: np.ndarray) -> np.ndarray:
        """The table times `modes`, which it may overwrite."""
        modes = self.spread(modes)
        if self.rows.shape[:2] == (1, 1):
            return np.multiply(modes, self.rows[0], out=modes)
        product = modes[:, :1] * self.rows[:, 0]
        for column in range(1, modes.shape[1]):
            product += modes[:, column, None] * self.rows[:, column]
        return product

    def with_numpy(self, data: np.ndarray) -> np.ndarray:
        return np.fft.irfftn(self.multiply(np.fft.rfftn(data, axes=self.axes)), self.cells, self.axes)

    def error(self, result: Any) -> float:
        """Against NumPy in extended precision, on some members from the first to the last."""
        assert result.shape == self.shape
        count = min(len(self.data), max(2, 2**14 // self.data[0].size))
        some = np.linspace(0, len(self.data) - 1, count).astype(int)
        return relative_error(
            np.asarray(result)[some], self.with_numpy(self.data[some].astype(np.longdouble))
        )

    def entry(self, run: Run) -> Entry:
        # The round-off in φ's high modes is multiplied by their frequency, so it grows with the cells.
        ulps = 500 + 4 * max(self.cells) ** 0.5
        return Entry(run, self.error, ulps * float(np.finfo(self.data.dtype).eps))

    def own(self, method: Callable[..., np.ndarray], *arguments: Any, **options: Any) -> Entry:
        """fastifd's `method(data, *arguments)`, into an array that exists."""
        out = np.empty(self.shape, self.data.dtype)
        return self.entry(lambda: method(self.data, *arguments, out=out, **options))

    def numpy(self) -> Entry:
        """`fastifd.reference` where it applies, which is in one dimension."""
        if len(self.axes) > 1:
            return self.entry(lambda: self.with_numpy(self.data))
        if fine := self.fine:
            return self.entry(lambda: reference.reconstruct(self.table, self.data, fine))
        return self.entry(lambda: reference.forecast(self.table, self.data))


def forecasting(scheme: ifd.Scheme, t: float, members: int, dtype: Any = float) -> Filtering:
    return Filtering(scheme.operator(t), scheme.model.sample(scheme.grid, members, dtype=dtype))
