"""What an ensemble measured."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False, repr=False)
class EnsembleResult:
    """Errors by scheme name, each as (times, components).

    `rms` is the root of the mean square error over members and cells, `stderr` its standard error and
    `expected` its analytic value. `member_rms` is (times, members, components), if members were kept.
    """

    times: np.ndarray
    components: tuple[str, ...]
    members: int
    rms: dict[str, np.ndarray]
    stderr: dict[str, np.ndarray]
    expected: dict[str, np.ndarray]
    member_rms: dict[str, np.ndarray] | None
    parameters: dict[str, Any]

    def __repr__(self) -> str:
        times = np.atleast_1d(self.times)
        head = f"EnsembleResult: {self.members:,} members, {len(times)} time{'s' * (len(times) != 1)}"
        return f"{head}; RMS error at t = {times[-1]:g}\n{self._table()}"

    def _table(self) -> str:
        rows = [("scheme", "component", "measured", "standard error", "expected")]
        for name in self.rms:
            last = (np.atleast_2d(values[name])[-1] for values in (self.rms, self.stderr, self.expected))
            for component, rms, stderr, expected in zip(self.components, *last, strict=True):
                rows.append((name, component, f"{rms:#.6g}", f"{stderr:#.2g}", f"{expected:#.6g}"))
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)

    def plot(self) -> Any:
        """A Matplotlib figure of error against time, one panel per component."""
        from ..plot import plot_errors

        return plot_errors(self)
