"""Draw trajectories from the prior with all their aliases, and the data that they would have given."""

import math

import numpy as np

from fastifd_kernels._simd.random_numbers import DRAW_LANES, draw_normals

from .._engine import fourier
from .._engine.blocks import adjoint, square_root
from .._engine.coarsening import Transposed, spreading
from .._engine.filter import Filter
from .._engine.sampling import Stream
from ..grid import Grid
from ._conditioning import check_work
from ._joint import Joint, stacked


class _ColouredNoise:
    """Fields with the covariance amplitudes amplitudes† per mode, filtered from white noise."""

    def __init__(self, grid: Grid, amplitudes: np.ndarray, stream: Stream) -> None:
        self._filter = Filter(amplitudes[None, None] * math.sqrt(2 * grid.size), grid.shape)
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


class Trajectories:
    def __init__(
        self, joint: Joint, snapshots: np.ndarray, targets: np.ndarray, noise: np.ndarray | None
    ) -> None:
        grid = joint.data_grid
        self._joint, self._grid, self._size = joint, grid, len(joint.model.components)
        times, which = np.unique(np.r_[snapshots, targets], return_inverse=True)
        self._snapshots, self._targets = which[: len(snapshots)], which[len(snapshots) :]
        index = fourier.indices(joint.grid)
        check_work(
            len(index[0]),
            len(times) * self._size,
            f"a trajectory over {len(times)} times",
            "ask for fewer times",
        )
        own, rest = stacked(joint.factors(index, times)), joint.rest_matrix(index, times)
        # Only together with its mirror image, which is among the rest, is a Nyquist mode real.
        edge = ~fourier.below_nyquist(joint.grid, index)
        rest = rest.astype(np.result_type(rest, own))
        rest[edge] += own[edge] @ adjoint(own[edge])
        own[edge] = 0
        amplitudes = np.concatenate([own, square_root(rest)], axis=2)
        self._response = Transposed(spreading(grid, joint.grid, joint.response))
        self._prior = _ColouredNoise(joint.grid, amplitudes, Stream.POSTERIOR)
        self._noise = None if noise is None else _ColouredNoise(grid, square_root(noise), Stream.NOISE)
        self.numbers, self.nbytes = amplitudes.shape[-1] * joint.grid.size, 4 * amplitudes.nbytes

    def draw(self, seed: int, members: range, cases: range, threads: int) -> tuple[np.ndarray, np.ndarray]:
        """The fields [time, member × case, C, *cells] and their data [member × case, channel, cell]."""
        fine, count = self._joint.grid, len(members) * len(cases)
        fields = self._prior.draw(seed, members, cases, threads).reshape(count, -1, self._size, *fine.shape)
        data = self._response(fields[:, self._snapshots], threads)
        data = data.reshape(count, len(self._snapshots) * self._size, self._grid.size)
        if self._noise is not None and (snapshots := len(self._snapshots)):
            each = range(cases.start * snapshots, cases.stop * snapshots)
            data = data + self._noise.draw(seed, members, each, threads).reshape(data.shape)
        return fields[:, self._targets].swapaxes(0, 1), data
