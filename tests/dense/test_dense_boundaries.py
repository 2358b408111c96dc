"""What assumes a periodic grid refuses any other."""

import numpy as np
import pytest

import fastifd as ifd
from fastifd import dense, reference

WAVE, RING = ifd.KleinGordon(), ifd.Grid(4, 4.0)
STATE = dense.State(dense.Gaussian(np.zeros(4), 1.0), np.eye(4), np.ones(4), 0.1)
TABLE = np.ones((3, 2, 2))


@pytest.mark.parametrize("boundary", ["wall", "fixed"])
@pytest.mark.parametrize(
    "call",
    [
        lambda grid: dense.model_prior(WAVE, grid),
        lambda grid: dense.model_dynamics(WAVE, grid),
        lambda grid: dense.cell_response(grid, [0, 1]),
        lambda grid: dense.point_response(grid, [1.0]),
        lambda grid: dense.optimal_edges(STATE, dense.Dynamics(np.eye(4)), 0.1, grid, [0, 2, 4]),
        lambda grid: reference.spectral_operator(WAVE, grid, 1.0),
        lambda grid: reference.finite_difference_operator(WAVE, grid, 1.0),
        lambda grid: reference.ifd_operator(WAVE, grid, 1.0),
        lambda grid: reference.wiener_operator(WAVE, grid, RING, 1.0),
        lambda grid: reference.wiener_operator(WAVE, RING, grid, 1.0),
        lambda grid: reference.reconstruct(TABLE, np.ones((2, 4)), grid),
        lambda grid: reference.sample(WAVE, grid, 1, np.random.default_rng(0)),
        lambda grid: reference.member_errors(WAVE, grid, np.ones((1, 2, 8)), np.ones(1), TABLE[None, None]),
    ],
)
def test_fourier_series_need_a_periodic_grid(call, boundary):
    call(RING)
    with pytest.raises(ValueError, match=f"needs a periodic grid.*{boundary}"):
        call(ifd.Grid(4, 4.0, boundary))


def test_flat_cells_wrap_only_around_periodic_axes():
    channel, flat = ifd.Grid((4, 4), 4.0, ("periodic", "wall")), {"interpolation": "constant"}
    field = np.arange(16.0)
    assert (dense.point_response(channel, [[4, 4], [-0.5, 0]], **flat) @ field).tolist() == [3, 12]
    assert (dense.cell_response(channel, [[3, 5], [3, 4]], **flat) @ field).tolist() == [(15 + 3) / 2]
    with pytest.raises(ValueError, match=r"positions must lie from 0 to 4 .* got 4.5"):
        dense.point_response(channel, [[0, 4.5]], **flat)
    with pytest.raises(ValueError, match=r"edges must lie from 0 to 4 .* got -1"):
        dense.cell_response(channel, [[0, 1], [-1, 1]], **flat)
    with pytest.raises(ValueError, match="differ in their boundaries"):
        dense.cell_response(RING, ifd.Grid(2, 4.0, "wall"))
