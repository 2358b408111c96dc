"""The infinite sums of static fields."""

import numpy as np
import pytest
import scipy.interpolate
from hypothesis import given
from hypothesis import strategies as st

import fastifd as ifd
from fastifd.priors import Matern, PowerLaw, White
from oracles import Mirrors, assert_close, krige, matern_between_cells

pytestmark = pytest.mark.filterwarnings("error")


@given(st.sampled_from([0.5, 1.5]), st.floats(0.02, 3), st.integers(1, 12), st.integers(1, 5))
def test_against_the_closed_form_on_the_line(smoothness, length, cells, ratio):
    prior, grid = Matern(smoothness=smoothness, length=length, variance=2), ifd.Grid(cells, 7.0)
    fine, data = grid.with_shape(cells * ratio), np.random.default_rng(0).normal(0, 0.1, cells)

    def wrapped(one, other):
        turns = int(40 * length / 7) + 1
        return sum(matern_between_cells(prior, one, other, 7.0 * n) for n in range(-turns, turns + 1))

    mean, variance, density = krige(wrapped(grid, grid), wrapped(fine, grid), wrapped(fine, fine), data)
    scheme = ifd.IFD(ifd.Static(spectrum=prior), grid)
    assert scheme.truncation_error == 0
    assert_close(scheme.reconstruct(data[None], fine)[0], mean, 1e-8)
    np.testing.assert_allclose(scheme.posterior(data[None]).std(0.0, fine)[0] ** 2, variance, atol=1e-9)
    assert scheme.posterior(data[None]).log_evidence() == pytest.approx(density, abs=1e-6)


@pytest.mark.parametrize("noise", [0.0, 0.01])
@pytest.mark.parametrize(
    ("spectrum", "cells", "ratios", "boundary", "top"),
    [
        (Matern(smoothness=4, length=(2, 0.9)), (4, 3), (2, 3), "wall", 70),
        (Matern(smoothness=6, length=1.5), (3, 4), (4, 1), ("fixed", "periodic"), 50),
        (PowerLaw(12, knee=2, amplitude=1e4), (3, 2), (2, 2), ("periodic", "wall"), 50),
        (Matern(smoothness=30, length=(1.3, 1, 0.8)), (2, 3, 2), (2, 1, 3), ("wall", "periodic", "wall"), 13),
    ],
)
def test_against_plane_waves(spectrum, cells, ratios, boundary, top, noise, rng):
    model, grid = ifd.Static(spectrum=spectrum), ifd.Grid(cells, 3.0, boundary)
    fine = grid.with_shape(tuple(np.multiply(cells, ratios)))
    mirrors = Mirrors(model, grid, [[1] * grid.ndim], [top] * grid.ndim)
    mirrors.waves.moved = lambda t: np.ones((1, 1, 1))
    gram = mirrors.covariance(grid, 0, grid, 0) + noise * np.eye(grid.size)
    cross, prior = mirrors.covariance(fine, 0, grid, 0), mirrors.covariance(fine, 0, fine, 0)
    data = np.linalg.cholesky(gram) @ rng.standard_normal(grid.size)
    unknown = ("unknown", (np.ones((grid.size, 1)), np.ones((fine.size, 1))))
    for stated, flat in [(0.0, ())] + [unknown] * ("fixed" not in grid.boundaries):
        mean, variance, density = krige(gram, cross, prior, data, *flat)
        posterior = ifd.IFD(model, grid, noise_variance=noise, mean=stated).posterior(data.reshape(1, *cells))
        assert_close(posterior.mean(3.0, fine).ravel(), mean, 1e-8)
        assert_close(posterior.std(3.0, fine).ravel() ** 2, variance, 1e-7)
        assert posterior.log_evidence() == pytest.approx(density, abs=1e-6)


def test_a_rough_field_in_two_dimensions_against_long_cut_sums(rng):
    prior, grid, fine = Matern(smoothness=0.5, length=(1, 3)), ifd.Grid((5, 4)), ifd.Grid((10, 12))
    still, data = ifd.LinearModel(lambda *k: 0, prior), rng.normal(0, 0.3, (1, 5, 4))
    exact, cut = (ifd.IFD(model, grid).posterior(data) for model in (ifd.Static(spectrum=prior), still))
    assert_close(exact.mean(0, fine), cut.mean(0, fine), 1e-6)
    assert_close(exact.std(0, fine), cut.std(0, fine), 1e-6)


def test_white_cells_are_independent(rng):
    grid, data = ifd.Grid((3, 4), (6.0, 2.0), "wall"), rng.standard_normal((2, 3, 4))
    posterior = ifd.IFD(ifd.Static(spectrum=White(amplitude=(1, 4))), grid).posterior(data)
    fine = grid.with_shape((6, 12))
    assert_close(posterior.mean(0, fine), np.kron(data, np.ones((2, 3))), 1e-13)
    assert_close(posterior.std(0, fine) ** 2, np.multiply.outer([5, 20], np.ones((6, 12))), 1e-12)


def test_a_very_long_prior_gives_the_conservative_spline(rng):
    """Under smoothness ½ and no decay, the sum of the cells is interpolated by a cubic spline."""
    grid, data = ifd.Grid(9, 9.0, "wall"), rng.standard_normal(9)
    scheme = ifd.IFD(ifd.Static(spectrum=Matern(smoothness=0.5, length=1e9, variance=1e9)), grid)
    spline = scipy.interpolate.CubicSpline(range(10), np.r_[0, data.cumsum()], bc_type="natural")
    assert_close(
        scheme.reconstruct(data[None], grid.with_shape(45))[0], 5 * np.diff(spline(np.arange(46) / 5)), 1e-12
    )


def test_lengths_per_axis_stretch_the_field():
    stretched, k = Matern(length=(8, 3)), np.array([0.0, 0.4, 2.0])
    assert_close(stretched(k, k[::-1]), 24 * Matern()(8 * k, 3 * k[::-1]), 1e-14)
    with pytest.raises(ValueError, match="one per axis"):
        ifd.IFD(ifd.Static(spectrum=stretched), ifd.Grid(8))
