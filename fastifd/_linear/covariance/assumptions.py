"""All that is assumed before any data are seen, and the covariances that follow."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._labels import Wanted
from ..._runtime.cache import recall
from ..._runtime.immutable import Immutable
from ...grid import Grid
from ...models import Model
from ...models.base import images_of
from ...priors import Falloff
from ..dynamics.evolution import uniform_propagators
from ..engine import windows
from ..engine.edges import Means
from ..engine.images import Images, periodic_box
from ..engine.transport import Transport
from .exact import ExactSums
from .forced import ForcedSums
from .gaussians import can_sum
from .mean import UNKNOWN, Mean, can_be_uniform
from .noise import noise_blocks
from .padding import padded_shape
from .separable import SeparableSums
from .sums import AliasSums
from .truncated import truncated_sums


def _separable_sums(
    falloffs: tuple[Falloff, ...] | None, transport: Transport, box: Grid
) -> SeparableSums | None:
    if falloffs is None or not all(map(can_sum, falloffs)):
        return None
    return SeparableSums(falloffs, transport, box)


def _forced_sums(model: Model, box: Grid) -> ForcedSums | None:
    transport, falloffs = model.forced_transport_in(box.ndim) or (None, None)
    if transport is None or transport.diffusivity:
        return None
    prior = _separable_sums(model.falloffs_in(box.ndim), transport, box)
    forcing = _separable_sums(falloffs, transport, box)
    return ForcedSums(model, prior, forcing, box) if prior and forcing else None


def infinite_sums(model: Model, box: Grid, response: str, times: np.ndarray) -> AliasSums | None:
    """The sums over all aliases among these times, if there are any."""
    if response != "average":
        return None
    if model.thermal_waves and box.ndim == 1:
        return ExactSums(*model.thermal_waves, box)
    transport = model.transport_in(box.ndim)
    if transport is None and not times.any():  # at its own time, a prior knows nothing of the dynamics
        transport = Transport.none(box.ndim)
    if transport is None:
        return _forced_sums(model, box) if times.min() >= 0 else None
    if transport.diffusivity and times.min(initial=0.0) < 0:
        return None  # they diverge
    return _separable_sums(model.falloffs_in(box.ndim), transport, box)


@dataclass(frozen=True, eq=False)
class Assumptions(Immutable):
    """The arguments have been checked. Tables refer to the modes of the periodic `box`."""

    model: Model
    grid: Grid
    response: str
    tolerance: float | None = None
    noise_variance: float | np.ndarray = 0.0
    mean: Mean = 0.0
    margin: int | None = None

    @functools.cached_property
    def box(self) -> Grid:
        return periodic_box(self.grid)

    @functools.cached_property
    def images(self) -> Images:
        return images_of(self.model, self.grid)

    @property
    def size(self) -> int:
        """The number of components."""
        return len(self.model.components)

    @property
    def is_open(self) -> bool:
        return "open" in self.grid.boundaries

    def require_table(self, what: str) -> None:
        if self.is_open:
            raise ValueError(
                f"{what} needs one matrix per mode, and open edges mix the modes; on {self.grid} use IFD's "
                "forecast, reconstruct or posterior"
            )

    @property
    def layout(self) -> Wanted:
        """What labelled data are matched against."""
        return Wanted(self.model.components, self.grid, are_points=self.response != "average")

    def snapshot_times(self, times: Any) -> Any:
        """For labelled data. A field that cannot change has no history, so its times make a batch."""
        return 0.0 if times is None and self.model.is_static else times

    def _infinite_sums(self, time: float) -> AliasSums | None:
        return infinite_sums(self.model, self.box, self.response, np.array([time]))

    @functools.cached_property
    def _cut_sums(self) -> AliasSums:
        return truncated_sums(self.model, self.box, self.response, self.tolerance)

    @functools.cached_property
    def sums(self) -> AliasSums:
        """For the times from 0 on."""
        return self._infinite_sums(1.0) or self._cut_sums

    @functools.cached_property
    def _sums_at_start(self) -> AliasSums:
        has_simpler = self.sums.truncation_error or isinstance(self.sums, ForcedSums)
        exact = self._infinite_sums(0.0) if has_simpler else None
        return exact or self.sums

    def sums_among(self, times: np.ndarray) -> AliasSums:
        """Sums that keep their accuracy between any of these times."""
        if not times.any():
            return self._sums_at_start
        is_cut = times.min() < 0 and self._infinite_sums(-1.0) is None
        return (self._cut_sums if is_cut else self.sums).reaching(times)

    @functools.cached_property
    def noise(self) -> np.ndarray | None:
        """The covariance of the data's noise per mode, if they have any."""
        return noise_blocks(self.noise_variance, self.box, self.size) if np.any(self.noise_variance) else None

    @functools.cached_property
    def unknown_means(self) -> np.ndarray:
        """The components whose spatial mean has a flat prior because the user does not know it."""
        return can_be_uniform(self.model, self.grid) & (self.mean == UNKNOWN)

    def mean_at(self, times: np.ndarray) -> np.ndarray | None:
        """The known mean, as [time, C], unless it is zero. It holds at t = 0, and evolves."""
        if self.mean == UNKNOWN or not np.any(self.mean):
            return None
        return uniform_propagators(self.model, self.box, times) @ np.broadcast_to(self.mean, self.size)

    def means_for(self, times: np.ndarray) -> Means | None:
        """The means of data at t = 0, and of their forecasts."""
        means = self.mean_at(np.r_[0.0, times])
        return None if means is None else Means(means[0], means[1:])

    def closed(self, snapshots: np.ndarray, targets: np.ndarray) -> "Assumptions":
        """The same on a grid whose open axes are padded for these times, or have their margins."""
        if not self.is_open:
            return self
        if self.margin is not None:
            grid = windows.with_margins(self.grid, self.margin)
            return recall(self, grid, lambda: dataclasses.replace(self, grid=grid))

        def pad() -> Assumptions:
            self.sums_among(np.r_[snapshots, targets])  # refuses times at which nothing makes sense
            shape = padded_shape(self.model, self.grid, self.response, snapshots, targets)
            return recall(
                self, shape, lambda: dataclasses.replace(self, grid=windows.padded(self.grid, shape))
            )

        return recall(self, (snapshots.tobytes(), targets.tobytes()), pad)
