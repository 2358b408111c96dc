"""All that a posterior needs but the values: tables, error bars without gaps, and prior draws."""

import functools
import math

import numpy as np

from .._linear.covariance.assumptions import Assumptions
from .._linear.engine.filter import Filter
from .._linear.engine.images import offset_numbers
from .._linear.engine.table import Table
from .._runtime.cache import recall
from .._runtime.memory import require_memory
from ..grid import refined
from ._conditioning import Conditioned, Conditioning, time_pieces
from ._density import Density
from ._joint import Joint
from ._separable import separable_conditioning
from ._snapshots import Snapshots, describe_snapshots, flat_means
from ._trajectories import Trajectories

Ratios = tuple[int, ...]  # how many cells of the result lie in a cell of the data, along each axis


class Inference:
    """For snapshots on a grid without open axes. A scheme keeps its last few, so batches share them."""

    def __init__(self, assumed: Assumptions, snapshots: Snapshots, threads: int) -> None:
        self.assumed, self.snapshots, self._threads = assumed, snapshots, threads
        self.images = assumed.images.of_channels(snapshots.channels)
        self._flat, self._flat_densities = flat_means(assumed, snapshots)
        joint, conditioned = self._conditioned((1,) * assumed.grid.ndim, np.empty(0))
        self.density, self._density_sums = Density(conditioned, self.images), joint.sums

    def _joint(self, ratios: Ratios, targets: np.ndarray) -> Joint:
        sums = self.assumed.sums_among(np.r_[self.snapshots.times, targets])

        def build() -> Joint:
            box = refined(self.assumed.box, ratios)
            on_box = sums if box == self.assumed.box else sums.refined(box)
            return Joint(self.assumed, box, on_box, self.snapshots.origin, self._flat, self._threads)

        return recall(self, ("joint", ratios, sums), build)

    def _conditioned(self, ratios: Ratios, targets: np.ndarray) -> tuple[Joint, Conditioned]:
        joint = self._joint(ratios, targets)

        def build() -> Conditioned:
            return separable_conditioning(joint, self.snapshots) or Conditioning(joint, self.snapshots)

        return joint, recall(self, ("conditioned", ratios, joint.sums), build)

    def density_for(self, times: np.ndarray, ratios: Ratios) -> Density:
        """The density by which to fill gaps for such results.

        Cut sums differ a little from grid to grid, and a history would amplify that. Its gaps must be
        filled under the very covariances that give the gain.
        """
        joint = self._joint(ratios, times)
        is_same = joint.sums is self._density_sums or not joint.sums.truncation_error
        if is_same or len(self.snapshots.times) == 1:
            return self.density
        return recall(
            self, ("density", joint.sums), lambda: Density(self._conditioned(ratios, times)[1], self.images)
        )

    def gain(self, times: np.ndarray, ratios: Ratios) -> Table:
        """The table from the channels to the mean."""
        offsets = math.prod(self.images.needed_offsets(ratios))
        entries = (
            len(times) * offsets * self.assumed.box.size * self.assumed.size * len(self.snapshots.channels)
        )
        require_memory(
            48 * entries, f"the table for {len(times)} times", "ask for fewer per call, or fewer cells"
        )
        return self._conditioned(ratios, times)[1].gain(times)

    def estimator(self, times: np.ndarray, ratios: Ratios) -> Filter:
        """The filter from values without gaps to the mean."""
        return recall(
            self,
            ("estimator", ratios, times.tobytes()),
            lambda: Filter(self.gain(times, ratios), self.images, self.assumed.images),
        )

    def variance(self, times: np.ndarray, ratios: Ratios) -> np.ndarray:
        """Of the error without gaps, as `Images.cell_variances` gives it."""
        joint, conditioned = self._conditioned(ratios, times)
        return np.concatenate(
            [conditioned.variances(some) for some in time_pieces(joint, self.snapshots, times)]
        )

    def variance_of_mean(self, times: np.ndarray, ratios: Ratios, root: np.ndarray) -> np.ndarray:
        """Of the mean itself, for data with the covariance root root† per mode."""
        images, shifts = self.assumed.images, self.gain(times, ratios).by_offset() @ root
        offsets = functools.partial(offset_numbers, ratios, images.needed_offsets(ratios))
        here = shifts[:, offsets()]
        spectra = (np.vecdot(shifts[:, offsets(flips)], here) for flips, _ in images.reflections())
        return images.cell_variances(spectra, ratios)

    def trajectories(self, times: np.ndarray, ratios: Ratios) -> Trajectories:
        return recall(
            self,
            ("trajectories", ratios, times.tobytes()),
            lambda: Trajectories(self._joint(ratios, times), self.snapshots.times, times),
        )

    def log_normalisation(self) -> float:
        """The log density of data that are zero everywhere."""
        log_priors = self._flat_densities[self._flat][self.density.present_flat_rows()]
        if np.isinf(log_priors).any():
            raise ValueError(
                "the prior is flat, as without mass, so there is no evidence; use a small mass, or "
                "mean='unknown'"
            )
        return self.density.log_normalisation() + float(log_priors.sum())


def inference_for(assumed: Assumptions, snapshots: Snapshots, threads: int) -> Inference:
    return recall(assumed, ("inference", snapshots.key()), lambda: Inference(assumed, snapshots, threads))


def snapshot_inference(assumed: Assumptions, threads: int) -> Inference:
    """For one whole snapshot at time 0."""
    channels = np.arange(assumed.size)
    snapshots = describe_snapshots(assumed, np.zeros(1), channels, np.dtype(float), np.zeros(assumed.size))
    return inference_for(assumed, snapshots, threads)
