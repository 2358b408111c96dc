"""Matrices built from models and meshes, against exact fields and the fast operator."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import fastifd as ifd
from fastifd import dense

WAVE = ifd.KleinGordon(mass=1.0)
quick = settings(derandomize=True, deadline=None, max_examples=30)


def cosine_averages(edges, mode, phase):
    return np.diff(np.sin(mode * edges + phase)) / (mode * np.diff(edges))


def regular_edges(cells):
    return np.linspace(0, 2 * np.pi, cells + 1)


def wave_state(cells, fine_cells, data, noise=0.0, model=WAVE):
    fine = ifd.Grid(fine_cells)
    response = dense.cell_response(fine, ifd.Grid(cells), components=2)
    return dense.State(dense.model_prior(model, fine), response, data, noise), dense.model_dynamics(
        model, fine
    )


@quick
@given(st.integers(0, 2**32), st.integers(9, 20), st.integers(1, 4))
def test_cells_and_sensors_read_a_band_limited_field_exactly(seed, cells, mode):
    rng = np.random.default_rng(seed)
    edges = rng.uniform(-9, 9) + np.cumsum(rng.uniform(0.01, 1, 6))
    grid, field = ifd.Grid(cells), cosine_averages(regular_edges(cells), mode, 0.7)
    assert_allclose(
        dense.cell_response(grid, edges) @ field, cosine_averages(edges, mode, 0.7), rtol=0, atol=1e-12
    )
    assert_allclose(dense.point_response(grid, edges) @ field, np.cos(mode * edges + 0.7), rtol=0, atol=1e-12)


@pytest.mark.parametrize("interpolation", ["fourier", "constant"])
@pytest.mark.parametrize(("fine", "coarse"), [((12,), (4,)), ((9,), (9,)), ((4, 6, 3), (2, 3, 1))])
def test_aligned_cells_are_block_means(interpolation, fine, coarse):
    field = np.random.default_rng(0).normal(size=(2, *fine))
    response = dense.cell_response(
        ifd.Grid(fine), ifd.Grid(coarse), components=2, interpolation=interpolation
    )
    assert_allclose(response @ field.ravel(), ifd.Grid(coarse).average(field).ravel(), rtol=0, atol=1e-13)


def test_flat_cells_are_weighted_by_overlap():
    grid = ifd.Grid(4, length=4.0)
    cells = dense.cell_response(grid, [-0.5, 0.5, 2.5], interpolation="constant")
    assert_allclose(cells, [[0.5, 0, 0, 0.5], [0.25, 0.5, 0.25, 0]])
    sensors = dense.point_response(grid, [1.0, -0.1], components=2, observe=1, interpolation="constant")
    assert_allclose(sensors, np.eye(8)[[5, 7]])


def test_sensors_in_two_dimensions():
    field = np.outer(cosine_averages(regular_edges(6), 2, 0.3), cosine_averages(regular_edges(5), 1, 0.0))
    x, y = points = np.random.default_rng(0).uniform(0, 3, (2, 4))
    response = dense.point_response(ifd.Grid((6, 5), length=(2 * np.pi, 3.0)), points.T)
    assert_allclose(
        response @ field.ravel(), np.cos(2 * x + 0.3) * np.cos(2 * np.pi * y / 3), rtol=0, atol=1e-13
    )


def test_the_prior_gives_sensors_the_covariance_of_the_spectrum():
    grid, x, k = ifd.Grid(15, length=3.0), np.array([0.1, 0.77, 2.9]), 2 * np.pi / 3 * np.arange(-7, 8)
    sensors = dense.point_response(grid, x, components=2, observe=0)
    expected = np.cos(np.multiply.outer(x[:, None] - x, k)) @ (1 / (1 + k**2)) / 3
    assert_allclose(dense.model_prior(WAVE, grid).marginal(sensors).covariance, expected, rtol=0, atol=1e-14)


@pytest.mark.parametrize("shape", [(16,), (6, 5), (4, 3, 4)])
def test_model_dynamics_agrees_with_the_spectral_scheme_and_keeps_the_thermal_prior(shape):
    grid = ifd.Grid(shape)
    field = np.random.default_rng(0).normal(size=(2, *shape))
    dynamics, prior = dense.model_dynamics(WAVE, grid), dense.model_prior(WAVE, grid)
    expected = ifd.Spectral(WAVE, grid).forecast(field, 1.3)
    assert_allclose(dynamics.propagator(1.3) @ field.ravel(), expected.ravel(), rtol=0, atol=1e-11)
    assert_allclose(dynamics.evolve(prior, 1.3).covariance, prior.covariance, rtol=0, atol=1e-12)


@pytest.mark.parametrize("projection", ["moment", "information"])
@pytest.mark.parametrize("noise", [0.0, 0.01])
def test_comoving_data_do_not_change_under_a_thermal_prior(projection, noise):
    data = np.random.default_rng(0).normal(size=16)
    state, dynamics = wave_state(8, 32, data, noise)
    for _ in range(20):
        state = state.step(dynamics, 0.5, "comoving", projection=projection, prior="keep")
        assert state.information_lost < 1e-12
    assert_allclose(state.data, data, rtol=0, atol=1e-10)


@pytest.mark.parametrize("mass", [1.0, 0.0])
def test_a_step_converges_to_the_fast_operator(mass):
    model, data = ifd.KleinGordon(mass=mass), np.random.default_rng(0).normal(size=(3, 2, 8))
    fast = ifd.IFD(model, ifd.Grid(8)).forecast(data, 0.3).reshape(3, 16)
    errors = []
    for fine_cells in (16, 64, 256):
        state, dynamics = wave_state(8, fine_cells, data.reshape(3, 16), model=model)
        errors.append(np.abs(state.step(dynamics, 0.3).data - fast).max() / np.abs(fast).max())
    # The aliases that the fine grid lacks carry a share of order 1 / cells of the white momentum.
    assert (np.array(errors) < 8 / np.array([16, 64, 256])).all()
    assert errors[2] < errors[1] / 3 < errors[0] / 9


def test_the_information_projection_tends_to_the_inverse_of_a_backward_step():
    exact, dynamics = wave_state(8, 32, np.eye(16))
    backward = exact.step(dynamics, -0.2).data
    nearly_exact, _ = wave_state(8, 32, np.eye(16), 1e-10)
    forward = nearly_exact.step(dynamics, 0.2, projection="information").data
    assert_allclose(forward @ backward, np.eye(16), atol=1e-6)


def drifting(speed):
    return ifd.LinearModel(generator=lambda k: -1j * speed * k, spectrum=lambda k: 1 / (1 + k**2))


def test_advection_moves_the_right_way_and_leaves_the_nyquist_mode_real():
    dynamics = dense.model_dynamics(drifting(2.0), ifd.Grid(8))
    field, nyquist = cosine_averages(regular_edges(8), 3, 0.0), (-1.0) ** np.arange(8)
    expected = cosine_averages(regular_edges(8), 3, -3 * 2.0 * 0.4) + nyquist
    assert_allclose(dynamics.propagator(0.4) @ (field + nyquist), expected, rtol=0, atol=1e-13)


def test_forcing_holds_a_damped_model_at_its_prior():
    model = ifd.LinearModel(
        generator=lambda kx, ky: -1j * (kx - 2 * ky) - (1 + kx**2 + ky**2),
        spectrum=lambda kx, ky: 1 / (1 + kx**2 + ky**2),
        forcing=lambda kx, ky: np.full_like(kx, 2.0),
    )
    grid = ifd.Grid((4, 6), length=(2.0, 5.0))
    settled = dense.model_dynamics(model, grid).evolve(dense.Gaussian(np.ones(24), 0.0), 50.0)
    assert_allclose(settled.covariance, dense.model_prior(model, grid).covariance, rtol=0, atol=1e-13)


@pytest.mark.parametrize(("noise", "new_noise"), [(0.0, None), (1e-3, None), (1e-3, "match")])
def test_the_spatial_mean_survives_while_diffusion_collapses_the_prior(noise, new_noise):
    model = ifd.LinearModel(generator=lambda k: -1j * k - 0.1 * k**2, spectrum=lambda k: 1 / (1 + k**2))
    grid = ifd.Grid(64)
    prior, dynamics = dense.model_prior(model, grid), dense.model_dynamics(model, grid)
    cells = dense.cell_response(grid, ifd.Grid(16))
    state = dense.State(prior, cells, cells @ prior.sample(seed=0), noise)
    conserved = state.posterior.mean.mean()
    for _ in range(1000):
        state = state.step(dynamics, 0.1, noise_variance=new_noise)
    assert state.posterior.mean.mean() == pytest.approx(conserved, abs=1e-9)


def test_the_spatial_mean_of_a_massless_field_can_be_set():
    prior = dense.model_prior(ifd.KleinGordon(mass=0.0), ifd.Grid(8), mean=1.0, zero_mode_variance=4.0)
    spatial_mean = prior.marginal([np.repeat([1 / 8, 0], 8)])
    assert_allclose([spatial_mean.mean[0], spatial_mean.std[0]], [1, 2])


@pytest.mark.parametrize("noise", [None, "match"])
def test_edges_ride_along_with_an_advected_field(noise):
    grid, model, edges = ifd.Grid(33), drifting(1.0), np.array([0, 1, 2.5, 3.3, 5, 2 * np.pi])
    prior, dynamics = dense.model_prior(model, grid), dense.model_dynamics(model, grid)
    state = dense.State(prior, dense.cell_response(grid, edges), [0.3, -1, 0.5, 1, 0], 1e-3)
    moved = dense.optimal_edges(state, dynamics, 0.1, grid, edges, noise_variance=noise)
    assert_allclose(moved, edges + 0.1, atol=1e-4)
    assert state.step(dynamics, 0.1, dense.cell_response(grid, moved), noise).information_lost < 1e-7


@pytest.mark.parametrize("noise", [0.05, "match"])
def test_optimal_edges_minimise_the_information_lost(noise):
    grid, edges = ifd.Grid(16), np.array([0.5, 2.0, 3.5, 5.5])
    prior, dynamics = dense.model_prior(WAVE, grid), dense.model_dynamics(WAVE, grid)
    data = np.random.default_rng(0).normal(size=(2, 6)) / 2
    state = dense.State(prior, dense.cell_response(grid, edges, components=2), data, 0.05)

    def lost(inner):
        response = dense.cell_response(grid, [0.5, *inner, 5.5], components=2)
        return state.step(dynamics, 0.3, response, noise).information_lost.mean()

    best = minimize(lost, edges[1:-1], method="Nelder-Mead", options={"xatol": 1e-5, "fatol": 1e-10})
    moved = dense.optimal_edges(state, dynamics, 0.3, grid, edges, noise_variance=noise)
    assert_allclose(moved, [0.5, *best.x, 5.5], atol=1e-3)
    assert lost(moved[1:-1]) == pytest.approx(best.fun, rel=1e-7)
    assert best.fun < lost(edges[1:-1]) - 1e-3


def test_edges_keep_their_distance():
    grid, edges = ifd.Grid(32), regular_edges(4)
    prior = dense.model_prior(drifting(0.0), grid)
    state = dense.State(prior, dense.cell_response(grid, [1.3, 1.8]), [5.0], 1e-3)
    still = dense.Dynamics(np.zeros((32, 32)))
    assert np.diff(dense.optimal_edges(state, still, 1, grid, edges + 0.6)).min() < 0.6
    wide = dense.optimal_edges(state, still, 1, grid, edges + 0.6, min_width=1.0)
    assert np.diff(wide).min() == pytest.approx(1.0)


GRID = ifd.Grid(8)


def optimise(grid=GRID, edges=(0, 2, 4), **options):
    return dense.optimal_edges(*wave_state(2, 8, np.ones(4)), 0.1, grid, edges, **options)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: dense.cell_response(8, [0, 1]), TypeError, "Grid"),
        (lambda: dense.cell_response(GRID, 4), TypeError, "positions"),
        (lambda: dense.cell_response(GRID, [0, 2, 1]), ValueError, "increase"),
        (lambda: dense.cell_response(GRID, [0, 7]), ValueError, "at most the box"),
        (lambda: dense.cell_response(GRID, ifd.Grid(4, length=1.0)), ValueError, "one box"),
        (lambda: dense.cell_response(ifd.Grid((4, 4)), [0, 1, 2]), ValueError, "each of the 2 axes"),
        (lambda: dense.cell_response(ifd.Grid(2**24), ifd.Grid(2**16)), MemoryError, "fast path"),
        (lambda: dense.point_response(GRID, [1.0], observe=1), ValueError, "below components"),
        (lambda: dense.point_response(GRID, np.ones((3, 2))), ValueError, r"\(sensors, 1\)"),
        (lambda: dense.model_prior("wave", GRID), TypeError, "Model"),
        (lambda: dense.model_prior(WAVE, GRID, mean=np.ones(8)), ValueError, "16"),
        (lambda: dense.model_dynamics(WAVE, ifd.Grid((1024, 1024))), MemoryError, "fastifd.IFD"),
        (lambda: optimise(ifd.Grid((4, 2))), ValueError, "one dimension"),
        (lambda: optimise(ifd.Grid(5)), ValueError, "no multiple"),
        (lambda: optimise(edges=(0, 0.1, 4)), ValueError, "min_width"),
        (lambda: optimise(noise_variance=0.0), ValueError, "noise-free"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
