"""The error bars and samples of `downscale` against measured errors, also on awkward maps."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastifd as ifd
from fastifd.fitting._likelihoods.cell_covariances import cell_covariances
from known_maps import coarse, coverage, on_globe, random_maps, rms, temperatures, terrain

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error")]


def best_estimate(data, smoothness, length):
    """Kriging with the true covariance, by dense algebra on a long line of fine cells."""
    from scipy.linalg import toeplitz
    from scipy.special import gamma, kv

    cells = 16 * data.shape[1]
    distances = np.sqrt(2 * smoothness) * np.arange(1, cells) / (4 * length)
    points = toeplitz(
        np.r_[
            1, 2 ** (1 - smoothness) / gamma(smoothness) * distances**smoothness * kv(smoothness, distances)
        ]
    )
    fine = coarse(points)
    cross = fine.reshape(len(fine), -1, 4).mean(axis=2)
    seen = ~np.isnan(data[0])
    return (cross[:, seen] @ np.linalg.solve(coarse(fine)[np.ix_(seen, seen)], data[:, seen].T)).T


@settings(max_examples=10)
@given(st.floats(0.5, 2.5), st.floats(6, 40), st.sampled_from([0, 0.15, 0.4]), st.integers(0, 99))
def test_the_error_is_near_the_best_possible_and_the_std_near_the_error(smoothness, length, gaps, seed):
    model = ifd.Static(spectrum=ifd.priors.Matern(smoothness=smoothness, length=length))
    truth = (
        model.sample(ifd.Grid(2**13, 1024.0), 24, seed=seed)[:, 0, : 8 * 320].reshape(24, -1, 8).mean(axis=2)
    )
    data = truth.reshape(24, -1, 4).mean(axis=2)
    data[:, np.random.default_rng(seed).random(80) < gaps] = np.nan
    result = ifd.downscale(data + 100, 4, dims=1, fill=True)
    assert rms(result.mean - 100 - truth) < 1.06 * rms(best_estimate(data, smoothness, length) - truth)
    assert 0.8 < rms(result.std) / rms(result.mean - 100 - truth) < 1.25
    assert 0.88 < coverage(result, truth + 100) < 0.985


@pytest.mark.parametrize("boundary", [None, ("open", "periodic")])
def test_forty_per_cent_of_gaps(boundary, rng):
    model = ifd.Static(spectrum=ifd.priors.Matern(smoothness=1.0, length=1.0))
    truth = model.sample(ifd.Grid((256, 256)), seed=3)[0, :128]
    data = np.where(rng.random((32, 64)) < 0.4, np.nan, coarse(truth))
    assert 0.91 < coverage(ifd.downscale(data, 4, boundary=boundary, fill=True), truth) < 0.98


@pytest.mark.parametrize("smoothness", [0.3, 1.0, 4.0])
def test_the_fits_covariances_against_sums_over_modes(smoothness):
    grid = ifd.Grid((64, 48), (64, 48))
    model = ifd.Static(spectrum=ifd.priors.Matern(smoothness=smoothness, length=(3.0, 2.0)))
    data = grid.average(model.sample(grid.with_shape((512, 384)), 60))[:, 0]
    measured = np.fft.irfft2(np.mean(np.abs(np.fft.rfft2(data)) ** 2, axis=0)) / grid.size
    assert_allclose(
        cell_covariances(smoothness, [3.0, 2.0], [((0, 1, 2, 3, 4),)] * 2)[0], measured[:5, :5], atol=0.03
    )


@pytest.mark.parametrize("boundary", [None, "periodic"])
@pytest.mark.parametrize("is_turned", [False, True])
def test_a_map_that_varies_along_one_axis(boundary, is_turned):
    profile = ifd.Static(spectrum=ifd.priors.Matern(smoothness=0.75, length=1.0)).sample(
        ifd.Grid(320), seed=1
    )[0]
    truth = np.tile(profile, (48, 1)).T if is_turned else np.tile(profile, (48, 1))
    result = ifd.downscale(coarse(truth), 4, boundary=boundary)
    assert 0.6 < rms(result.std) / rms(result.mean - truth) < 1.7


@pytest.mark.parametrize("cells", [1, 2, 4])
def test_a_day_with_few_clear_cells_has_the_error_bars_of_the_others(cells):
    truth = random_maps((64, 64), 4, length=8.0)
    data = coarse(truth)
    data[1].flat[cells:] = np.nan
    result = ifd.downscale(data, 4, dims=2, fill=True)
    assert 0.6 < rms(result.std[1]) / rms(result.mean[1] - truth[1]) < 1.7
    with pytest.warns(UserWarning, match="too few values"):
        ifd.downscale(0 * data[1], 4, fill=True)


def test_unlike_members_get_error_bars_of_their_own(rng):
    truth = np.r_[random_maps((96, 96), 2, smoothness=0.5), 1000 * random_maps((96, 96), 3, smoothness=6.0)]
    data = np.where(rng.random((5, 24, 24)) < 0.3, np.nan, coarse(truth))
    result = ifd.downscale(data, 4, dims=2)
    for member in range(5):
        assert 0.6 < rms(result.std[member]) / rms(result.mean[member] - truth[member]) < 1.7


@pytest.mark.parametrize("cells", [np.s_[12, 3], np.s_[12:15, 3:5]])
@pytest.mark.parametrize("value", [-9999.0, 1e20])
def test_a_stray_value_is_named_and_spoils_nothing(value, cells):
    truth = terrain((96, 128))
    data = coarse(truth)
    clean, data[cells] = ifd.downscale(data.copy(), 4), value
    with pytest.warns(UserWarning, match=r"at index \(12, 3\)"):
        result = ifd.downscale(data, 4)
    is_sound = np.kron(data != value, np.ones((4, 4), bool))
    assert_allclose(coarse(result.mean), data, rtol=1e-12)
    assert rms((result.mean - truth)[is_sound]) < 1.05 * rms(clean.mean - truth)
    assert rms(result.std[is_sound]) == pytest.approx(rms(clean.std), rel=0.1)


def test_error_bars_that_fail_on_left_out_cells_say_so():
    x, y = np.indices((32, 32))
    with pytest.warns(UserWarning, match="fail their check.*too narrow"):
        ifd.downscale(np.sin(x / 9) + (x + y) % 2, 4)
    ifd.downscale(x + 2 * y, 4)


def test_the_scheme_takes_its_data_and_gives_the_same_mean():
    data = coarse(terrain())
    result = ifd.downscale(data, 4)
    fine = result.scheme.grid.with_shape((64, 80))
    assert rms(result.scheme.reconstruct(data[None], fine)[0] - result.mean) < 0.01 * rms(result.std)
    assert rms(result.scheme.posterior(data[None]).std(onto=fine)) == pytest.approx(rms(result.std), rel=0.2)


@pytest.mark.parametrize("persists", [True, False])
def test_a_mean_over_time_spreads_as_far_as_it_errs(persists):
    truth = temperatures(16) if persists else random_maps((64, 80), 16)
    result = ifd.downscale(coarse(truth), 4, dims=2)
    spread = rms(result.sample(8).mean(axis=1) - result.mean.mean(axis=0))
    assert 0.7 < spread / rms((result.mean - truth).mean(axis=0)) < 1.4


@pytest.mark.parametrize("has_latitude", [True, False])
def test_area_weights_conserve_on_the_sphere(has_latitude):
    def areas(step):
        return np.diff(np.sin(np.radians(np.arange(20, 84.01, step))))[:, None] * np.ones(round(80 / step))

    data = on_globe(coarse(terrain()), 4.0)
    assert "--weights area" in repr(ifd.downscale(data, 4))
    if not has_latitude:
        data = xr.DataArray(data.values, {"cell_area": (("y", "x"), areas(4))}, ("y", "x"))
        data.attrs["cell_measures"] = "area: cell_area"
    result = ifd.downscale(data, 4, weights="area", minimum=float(data.min()))
    weights = areas(1) if has_latitude else result.mean.cell_area.values
    assert_allclose(weights / weights.sum(), areas(1) / areas(1).sum(), rtol=0.01)
    for fine in (result.mean, result.sample(2)[1]):
        assert_allclose(coarse(fine.values * weights) / coarse(weights), data, rtol=1e-12)
        assert fine.min() >= data.min()
    with pytest.raises(ValueError, match="needs a latitude or cell areas"):
        ifd.downscale(data.values, 4, weights="area")


def test_a_fraction_stays_between_its_bounds():
    truth = 100.0 * (terrain() > 500)
    data = on_globe(coarse(truth), 1.0, "ice", "%").assign_attrs(valid_range=[0.0, 100.0])
    with pytest.warns(UserWarning, match="valid range of 0 to 100.*maximum="):
        free = ifd.downscale(data, 4)
    result = ifd.downscale(data, 4, minimum=0, maximum=100)
    for fine in (result.mean, result.sample(2)[1]):
        assert (fine.min(), fine.max()) == (0, 100)
        assert_allclose(coarse(fine.values), data, rtol=0, atol=1e-11)
    assert rms(result.mean - truth) < 0.95 * rms(free.mean - truth)
    assert result.std.max() <= 50


def test_a_stray_value_is_named_among_a_few_cells_too():
    data = np.where(np.arange(16).reshape(4, 4) == 5, -9999, coarse(temperatures(1))[0, :4, :4])
    with pytest.warns(UserWarning, match=r"at index \(1, 1\)"):
        assert np.ptp(ifd.downscale(data, 4).mean[8:]) < 3
