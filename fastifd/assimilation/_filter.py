"""All that a `Tracker` asks of its filter. Both take plain arrays, and times as numbers."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..grid import Grid
from ._health import Cycle

Observe = Callable[[np.ndarray], Any]


class Sensors(NamedTuple):
    """How the data were measured."""

    places: np.ndarray | None = None  # [sensor, axis], or None for averages over cells
    observe: Observe | None = None
    noise: np.ndarray | None = None  # variances, or None for the scheme's own


class Filter(Protocol):
    """A call that is refused changes nothing."""

    takes_coarser_cells: bool
    remedy: str  # what to check besides the model, once the truth is lost

    def describe(self) -> str: ...

    def ensemble(self) -> np.ndarray | None:
        """A copy of the members, if it has any."""

    def parameters(self) -> dict[str, Any]:
        """The members' values of those that are estimated."""

    def radius(self) -> float | None: ...

    def inflation(self) -> float | None: ...

    def sensors(self, at: Any, observe: Any, noise_variance: Any, origin: np.ndarray | float) -> Sensors:
        """Check these arguments of `update`. In the coordinates of `at`, the box starts at `origin`."""

    def batch_of(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The leading axes of such a snapshot that hold fields to track apart."""

    def check(self, data: np.ndarray, sensors: Sensors) -> None:
        """Refuse a snapshot that does not fit, before any work is done."""

    def update(self, data: np.ndarray, t: float, sensors: Sensors) -> Cycle:
        """Move on to `t`, and condition on a snapshot that has been checked."""

    def advance(self, t: float) -> None: ...

    def mean(self, t: float, onto: Grid) -> np.ndarray: ...

    def std(self, t: float, onto: Grid) -> np.ndarray: ...

    def moments(self, t: float, onto: Grid) -> tuple[np.ndarray, np.ndarray]:
        """Both of those at once."""

    def entries(self) -> dict[str, Any]:
        """Its part of a tracker's file."""

    def restore(self, entries: Mapping[str, np.ndarray]) -> None:
        """Take on that state. The filter is new, and was made with the file's options."""
