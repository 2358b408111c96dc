"""Draw trajectories from the prior with all their aliases, and the data that they would have given."""

import functools
import math
from collections.abc import Callable

import numpy as np

from fastifd_kernels._simd.random_numbers import DRAW_LANES, draw_normals

from .._linear.dynamics.evolution import propagators
from .._linear.engine import fourier
from .._linear.engine.blocks import adjoint, product, square_root
from .._linear.engine.coarsening import spreading, transposed
from .._linear.engine.filter import Filter
from .._linear.engine.fourier import Axes
from .._linear.engine.sampling import Stream
from .._linear.engine.table import Table
from ..grid import Grid
from ._conditioning import check_work
from ._joint import Joint, stacked


class _ColouredNoise:
    """Fields with the covariance amplitudes amplitudes† per mode, filtered from white noise."""

    def __init__(self, grid: Grid, amplitudes: np.ndarray, stream: Stream) -> None:
        self._filter = Filter(Table.of(amplitudes[None] * math.sqrt(2 * grid.size), grid.shape))
        self._cells, self._stream = grid.size, int(stream)
        self._inputs = amplitudes.shape[-1]

    def draw(self, seed: int, members: range, cases: range, threads: int) -> np.ndarray:
        """[member × case, output, cell]. Each pair of member and case has its own numbers."""
        numbers = self._inputs * self._cells
        pairs = -(-numbers // 2)
        counters = (
            1 + cases.start * pairs + np.arange(len(cases) * pairs + -(len(cases) * pairs) % DRAW_LANES)
        )
        normals = np.empty((len(members), 1, len(counters)), complex)
        draw_normals(counters, self._stream, seed, members.start, normals)
        white = normals[:, 0, : len(cases) * pairs].reshape(-1, pairs).view(float)[:, :numbers]
        return self._filter(white, threads)


def _own_factors(joint: Joint, index: Axes, times: np.ndarray) -> np.ndarray:
    """Thermal waves aside, a seed fixes the amplitudes at t = 0, wherever the prior is moved to."""
    root, model = joint.root(index), joint.assumed.model
    if joint.origin and not model.thermal_waves:
        root = product((propagators(model, joint.box, index, np.array([joint.origin])), root))[0]
    return stacked(product((joint.motion(index, times), root)))


class Trajectories:
    def __init__(self, joint: Joint, snapshots: np.ndarray, targets: np.ndarray) -> None:
        self._assumed, self._box = assumed, box = joint.assumed, joint.box
        times, which = np.unique(np.r_[snapshots, targets], return_inverse=True)
        self._snapshots, self._targets = which[: len(snapshots)], which[len(snapshots) :]
        index = fourier.indices(box)
        what = f"a trajectory over {len(times)} times"
        check_work(len(index[0]), len(times) * assumed.size, what, "ask for fewer times")
        own, rest = _own_factors(joint, index, times), joint.rest_matrix(index, times)
        # Only together with its mirror image, which is among the rest, is a Nyquist mode real.
        edge = ~fourier.below_nyquist(box, index)
        rest = rest.astype(np.result_type(rest, own))
        rest[edge] += own[edge] @ adjoint(own[edge])
        own[edge] = 0
        amplitudes = np.concatenate([own, square_root(rest)], axis=2)
        self._prior = _ColouredNoise(box, amplitudes, Stream.POSTERIOR)
        self._noise = None
        if assumed.noise is not None:
            self._noise = _ColouredNoise(assumed.box, square_root(assumed.noise), Stream.NOISE)
        self.numbers = amplitudes.shape[-1] * box.size

    @functools.cached_property
    def _response(self) -> Callable[..., np.ndarray]:
        coarse, response = self._assumed.box, self._assumed.response
        if response == "average":
            return lambda fields, threads: coarse.average(fields, threads=threads)
        return transposed(spreading(coarse, self._box, response))

    def draw(self, seed: int, members: range, cases: range, threads: int) -> tuple[np.ndarray, np.ndarray]:
        """The fields [time, member × case, C, *cells] and their data [member × case, channel, cell]."""
        count, snapshots, size = len(members) * len(cases), len(self._snapshots), self._assumed.size
        fields = self._prior.draw(seed, members, cases, threads).reshape(count, -1, size, *self._box.shape)
        data = self._response(fields[:, self._snapshots], threads)
        data = data.reshape(count, snapshots, size, *self._assumed.box.shape)
        if self._noise is not None and snapshots:
            each = range(cases.start * snapshots, cases.stop * snapshots)
            data = data + self._noise.draw(seed, members, each, threads).reshape(data.shape)
        fold = self._assumed.images.fold
        by_channel = fold(data).reshape(count, snapshots * size, self._assumed.grid.size)
        return fold(fields[:, self._targets]).swapaxes(0, 1), by_channel
