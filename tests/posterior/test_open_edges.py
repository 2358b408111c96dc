"""A window on a field that goes on outside, against kriging in infinite space."""

import numpy as np
import pytest

import fastifd as ifd
from fastifd.priors import Matern, PowerLaw
from oracles import assert_close, krige, matern_between_cells, matern_between_points

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("gaps", [[], [0, 7, 8]], ids=["whole", "gaps"])
@pytest.mark.parametrize("t", [0.0, 2.3, -4.0, 300.0])
@pytest.mark.parametrize(("smoothness", "length"), [(0.5, 0.3), (0.5, 12.0), (1.5, 2.0)])
@pytest.mark.slow
def test_advection_on_the_infinite_line(smoothness, length, t, gaps, rng):
    prior, grid = Matern(smoothness=smoothness, length=length), ifd.Grid(20, 10.0, "open")
    model, fine = ifd.AdvectionDiffusion(velocity=1.5, diffusivity=0, spectrum=prior), grid.with_shape(60)
    gram = matern_between_cells(prior, grid, grid)
    anomaly = np.linalg.cholesky(gram) @ rng.standard_normal(20)
    anomaly[gaps] = np.nan
    cross, own = matern_between_cells(prior, fine, grid, 1.5 * t), matern_between_cells(prior, fine, fine)
    mean, variance, density = krige(gram, cross, own, anomaly)
    scheme, data = ifd.IFD(model, grid, mean=290.0), 290 + anomaly[None]
    posterior = scheme.posterior(data)
    np.testing.assert_allclose(posterior.mean(t, fine)[0] - 290, mean, atol=1e-4)
    np.testing.assert_allclose(posterior.std(t, fine)[0], np.sqrt(variance), rtol=1e-4)
    assert posterior.log_evidence() == pytest.approx(density, abs=1e-3)
    if not gaps:
        np.testing.assert_allclose(scheme.reconstruct(data, fine, t)[0] - 290, mean, atol=1e-4)
        np.testing.assert_allclose(scheme.forecast(data, [t])[0, 0] - 290, grid.average(mean), atol=1e-4)


def test_what_flows_in_is_unknown_and_what_flows_out_stays_out():
    model = ifd.AdvectionDiffusion(diffusivity=0, spectrum=Matern(length=1.0, variance=4))
    scheme, data = ifd.IFD(model, ifd.Grid(40, 40.0, "open"), mean=10.0), np.full((1, 40), 10.0)
    data[0, 35] = 13
    later = scheme.forecast(data, np.arange(20.0, 400, 7))
    np.testing.assert_allclose(later, 10, atol=1e-4)
    std = scheme.posterior(data).std(20.0)[0]
    assert std[:10].min() > 1.8
    assert std[20:].max() < 1e-5
    assert scheme.expected_error(20.0) == pytest.approx(np.sqrt(np.mean(std**2)))


@pytest.mark.parametrize("mean", [0.0, "unknown"])
@pytest.mark.parametrize(
    ("cells", "prior"),
    [((7, 6), Matern(smoothness=2.5, length=1.2)), ((14, 12), Matern(smoothness=2.0, length=(6.0, 9.0)))],
    ids=["narrow padding", "wide padding"],
)
def test_points_in_the_infinite_plane(cells, prior, mean, rng):
    grid = ifd.Grid(cells, cells, "open")
    points = np.indices(cells).reshape(2, -1).T
    exact = matern_between_points(prior, points, points)
    gram = exact + 1e-3 * np.eye(grid.size)
    data = np.linalg.cholesky(gram) @ rng.standard_normal(grid.size)
    data[rng.random(grid.size) < 0.3] = np.nan
    flat = [np.ones((grid.size, 1))] * 2 * (mean == "unknown")
    expected, variance, _ = krige(gram, exact, exact, data, *flat)
    scheme = ifd.IFD(ifd.Static(spectrum=prior), grid, response="point", noise_variance=1e-3, mean=mean)
    posterior = scheme.posterior(data.reshape(1, *cells))
    assert_close(posterior.mean().ravel(), expected, 1e-4)
    np.testing.assert_allclose(posterior.std().ravel(), np.sqrt(variance), rtol=1e-4)


def test_samples_have_the_covariance_of_the_line(rng):
    prior, grid = Matern(smoothness=1.5, length=3.0), ifd.Grid(6, 6.0, "open")
    fine, model = grid.with_shape(48), ifd.Static(spectrum=prior)
    fields = grid.average(model.sample(fine, 40_000))[:, 0]
    assert_close(fields.T @ fields / 40_000, matern_between_cells(prior, grid, grid), 0.03)
    assert_close(grid.average(model.sample(grid.with_shape(96), 5))[:, 0], fields[:5], 1e-3)
    posterior = ifd.IFD(model, grid).posterior(fields[:1])
    samples = posterior.sample(0.0, fine, members=5000)
    assert_close(grid.average(samples), np.broadcast_to(fields[0], (5000, 1, 6)), 1e-10)
    np.testing.assert_allclose(samples.std(axis=0), posterior.std(0.0, fine), rtol=0.05)


def test_waves_leave_and_an_open_axis_mixes_with_walls():
    model, grid = ifd.KleinGordon(mass=3.0), ifd.Grid(16, 4.0, "open")
    huge, data = ifd.Grid(1024, 256.0), np.zeros((2, 16))
    data[0, 6:10] = 0.5
    inside = ifd.IFD(model, huge).posterior(np.pad(data, ((0, 0), (0, 1008)), constant_values=np.nan))
    assert_close(ifd.IFD(model, grid).forecast(data, 9.0), inside.mean(9.0)[:, :16], 1e-4)

    flow = ifd.AdvectionDiffusion(velocity=(1, 0), spectrum=Matern(length=0.7))
    channel, profile = (
        ifd.Grid((8, 3), (8.0, 3.0), ("open", "wall")),
        np.sin(np.arange(24.0)).reshape(1, 8, 3),
    )
    long = ifd.IFD(flow, ifd.Grid((40, 3), (40.0, 3.0), ("periodic", "wall")))
    padded = long.posterior(np.pad(profile, ((0, 0), (0, 32), (0, 0)), constant_values=np.nan))
    assert_close(ifd.IFD(flow, channel).forecast(profile, 2.5), padded.mean(2.5)[:, :8], 1e-4)


LINE = ifd.Grid(8, boundary="open")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ifd.IFD(ifd.Static(spectrum=PowerLaw(2)), LINE).posterior(np.ones((1, 8))), "no padding"),
        (lambda: ifd.Static(spectrum=Matern(length=1e7)).sample(LINE), "no padding"),
        (lambda: ifd.IFD(ifd.KleinGordon(), LINE).forecast(np.ones((2, 8)), 1e7), "no padding"),
        (lambda: ifd.IFD(ifd.Static(), LINE).forecast(np.full((1, 8), np.nan), 1), "NaN at index"),
        (lambda: ifd.IFD(ifd.Static(), LINE).operator(1), "open edges mix"),
        (lambda: ifd.Spectral(ifd.Static(), LINE), "open edges mix"),
        (lambda: ifd.run_ensemble(ifd.Static(), LINE, LINE, 1), "periodic, walled or fixed"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
