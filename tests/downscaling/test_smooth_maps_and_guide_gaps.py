"""Error bars against measured errors, where a Matérn prior and the guides do not describe the truth."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter

import fastifd as ifd
from known_maps import coarse, coverage, random_maps, rms

pytestmark = pytest.mark.filterwarnings("error")
STORED = Path(__file__).parents[1] / "data"


def smooth(shape=(128, 128), width=12, seed=0, **options):
    field = gaussian_filter(np.random.default_rng(seed).normal(size=shape), width, **options)
    return 1000 * field / field.std()


def assert_honest(result, truth, where=..., most=1.5):
    errors, std = (result.mean - truth)[where], result.std[where]
    assert np.mean(np.abs(errors) < 2 * std) > 0.87
    assert 0.7 < rms(std) / rms(errors) < most


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["streaks", "rounded", "noisy", "exact"])
def test_a_very_smooth_map(kind):
    truth = smooth(truncate=9.0 if kind == "exact" else 4.0)  # a cut-off kernel leaves faint streaks
    truth = {
        "rounded": truth.round(),
        "noisy": truth + np.random.default_rng(1).normal(0, 5, truth.shape),
    }.get(kind, truth)
    result = ifd.downscale(coarse(truth), 4)
    assert_honest(result, truth, most=3 if kind == "exact" else 1.5)
    assert_allclose(coarse(result.mean), coarse(truth), rtol=0, atol=1e-9)


def test_a_grain_is_in_the_samples_and_in_filled_gaps():
    truth = smooth(mode="wrap").round(-1)
    data = coarse(truth)
    data[3::7, 2::5] = np.nan
    result = ifd.downscale(data, 4, boundary="periodic", fill=True)
    assert_honest(result, truth)
    assert_honest(result, truth, np.kron(np.isnan(data), np.ones((4, 4), bool)))
    assert rms(result.mean - truth) < 1.05 * 10 / np.sqrt(12)
    samples = result.sample(4)
    assert rms(samples - result.mean) == pytest.approx(rms(result.std), rel=0.1)
    assert np.nanmax(np.abs(coarse(samples) - data)) < 1e-9


def test_the_datas_own_rounding_is_not_taken_for_larger_noise_in_the_fine_cells():
    truth = smooth(mode="wrap")
    result = ifd.downscale(coarse(truth).round(-1), 4, boundary="periodic")
    assert_honest(result, truth)
    assert "from their rounding" in repr(result)


@pytest.mark.slow
@pytest.mark.parametrize("smoothness", [2.0, 3.5])
def test_a_smooth_matern_field_gets_no_grain(smoothness):
    for truth in random_maps((128, 128), 3, smoothness, 30.0, seed=5):
        assert "grain" not in repr(ifd.downscale(coarse(truth), 4))


@pytest.mark.parametrize("gaps", [np.s_[::9, ::9], np.s_[5::13, :], np.s_[:, 32:]])
def test_error_bars_widen_in_a_guides_gaps(gaps):
    height, other = (smooth((64, 64), 1.5, seed, mode="wrap") for seed in range(2))
    truth, guide = height + 0.15 * other, height.copy()
    guide[gaps] = np.nan
    result = ifd.downscale(coarse(truth), 4, guides=guide)
    assert_honest(result, truth, gaps)
    assert rms((result.sample(4) - result.mean)[:, *gaps]) == pytest.approx(rms(result.std[gaps]), rel=0.2)


def test_a_prior_of_format_2_keeps_its_grain(tmp_path):
    truth = smooth(seed=1, mode="wrap", truncate=9.0).round()
    ifd.DownscalingPrior.load(STORED / "downscaling-prior-format-2.npz").save(tmp_path / "again.npz")
    result = ifd.downscale(coarse(truth), 4, boundary="periodic", prior=tmp_path / "again.npz")
    assert result.scheme.noise_variance == np.load(STORED / "downscaling-prior-format-2.npz")["0.grain"]
    assert coverage(result, truth) > 0.9


def test_a_prior_of_format_1_gives_what_its_release_gave(tmp_path):
    """The file also holds data, and that release's results for them. Its guide has gaps."""
    path = STORED / "downscaling-prior-format-1-with-results.npz"
    stored = np.load(path)
    ifd.DownscalingPrior.load(path).save(tmp_path / "again.npz")
    for prior in (path, tmp_path / "again.npz"):
        result = ifd.downscale(stored["data"], 2, prior=prior)
        assert_allclose([result.mean, result.std], [stored["mean"], stored["std"]], rtol=1e-5)
