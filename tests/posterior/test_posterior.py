import pickle
import warnings

import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

import fastifd as ifd
from oracles import PlaneWaves, assert_close, band_limited, block_mean_matrix, condition, kg_covariance

pytestmark = pytest.mark.filterwarnings("error")
MODEL, FOUR = ifd.KleinGordon(), np.array([-0.37, -0.21, -0.09, 0.0])


def simulate(model, grid, times, members, seed=0, ratio=32):
    """Snapshots [member, time, C, *cells] of fields on a finer grid."""
    fine = ifd.Grid(tuple(n * ratio for n in grid.shape), grid.lengths)
    fields = ifd.Spectral(model, fine).forecast(model.sample(fine, members, seed=seed), times)
    return grid.average(fields).swapaxes(0, 1)


class Dense:
    """Conditioning with explicit matrices. `covariance(t, s)` is between values on `fine`."""

    def __init__(self, covariance, response, times, noise):
        self.covariance, self.response, self.times = covariance, response, times
        self.gram = np.block([[response @ covariance(t, s) @ response.T for s in times] for t in times])
        self.gram += np.kron(np.eye(len(times)), noise)

    def draw(self, rng, gaps):
        values, vectors = np.linalg.eigh(self.gram)
        data = vectors @ (
            np.sqrt(values * (values > 1e-13 * values.max())) * rng.standard_normal(len(values))
        )
        data[rng.choice(len(data), gaps, replace=False)] = np.nan
        return data

    def given(self, data, targets):
        cross = np.block([[self.covariance(t, s) @ self.response.T for s in self.times] for t in targets])
        return condition(
            self.gram, cross, np.block([[self.covariance(t, s) for s in targets] for t in targets]), data
        )

    def check(self, posterior, data, targets, fine):
        mean, covariance = self.given(data, targets)
        assert_close(posterior.mean(targets, fine).ravel(), mean, 1e-8)
        assert_close(posterior.std(targets, fine).ravel() ** 2, np.diag(covariance), 1e-8)
        seen = ~np.isnan(data)
        density = scipy.stats.multivariate_normal(cov=self.gram[np.ix_(seen, seen)], allow_singular=True)
        assert posterior.log_evidence() == pytest.approx(density.logpdf(data[seen]), rel=1e-8, abs=1e-7)


def kg_problem(cells, ratio, times, noise, model=MODEL):
    coarse, fine = ifd.Grid(cells, 5.0), ifd.Grid(cells * ratio, 5.0)
    modes = np.broadcast_to(noise if np.ndim(noise) > 1 else np.eye(2) * noise, (cells // 2 + 1, 2, 2))
    rows = np.fft.irfft(modes, cells, axis=0)[np.subtract.outer(range(cells), range(cells))]
    dense = Dense(
        kg_covariance(model, fine),
        block_mean_matrix(coarse, fine, 2),
        times,
        rows.transpose(2, 0, 3, 1).reshape(2 * cells, -1),
    )
    return ifd.IFD(model, coarse, noise_variance=noise), fine, dense


PER_MODE = np.array(
    [[[0.1 + 0.02 * k, 0.03 + 0.02j * (k % 3 > 0)], [0.03 - 0.02j * (k % 3 > 0), 0.3]] for k in range(4)]
)


@pytest.mark.parametrize("gaps", [0, 1, 9])
@pytest.mark.parametrize("noise", [0.0, 0.05, [0.0, 0.3], PER_MODE], ids=["exact", "one", "each", "spectrum"])
@pytest.mark.parametrize("times", [[0.0], [0.3, -0.9, 0.75]], ids=["single", "history"])
@pytest.mark.parametrize("ratio", [1, 3])
def test_agrees_with_dense_conditioning(ratio, times, noise, gaps, rng):
    scheme, fine, dense = kg_problem(6, ratio, times, noise)
    data = dense.draw(rng, gaps)
    dense.check(scheme.posterior(data.reshape(-1, 2, 6), times), data, [-2.0, 0.0, 0.3, 0.5, 10.0], fine)


@given(
    st.integers(1, 9),
    st.integers(1, 3),
    st.lists(st.floats(-5, 5), min_size=1, max_size=6),
    st.floats(0.01, 2),
    st.floats(0, 0.9),
)
def test_any_noisy_history(cells, ratio, times, noise, missing):
    scheme, fine, dense = kg_problem(
        cells, ratio, times, noise, ifd.KleinGordon(mass=2.5, beta=0.7, speed=1.3)
    )
    data = dense.draw(np.random.default_rng(0), int(missing * len(dense.gram)))
    dense.check(scheme.posterior(data.reshape(-1, 2, cells), times), data, [0.4, 7.0], fine)


def test_the_four_snapshots_against_dense_conditioning_on_64_cells():
    grid, data = ifd.Grid(64), simulate(MODEL, ifd.Grid(64), FOUR, 1)[0]
    mean, covariance = Dense(kg_covariance(MODEL, grid), np.eye(128), FOUR, np.zeros((128, 128))).given(
        data.ravel(), [10.0]
    )
    posterior = ifd.IFD(MODEL, grid).posterior(data, FOUR)
    assert_close(posterior.mean(10.0).ravel(), mean, 1e-8)
    assert_close(posterior.std(10.0).ravel(), np.sqrt(np.diag(covariance)), 1e-8)


SMOOTH = band_limited(ifd.priors.Matern(smoothness=0.5), 7.5)
GENERAL = [
    (ifd.AdvectionDiffusion(diffusivity=0.03, spectrum=SMOOTH, forcing=SMOOTH), (4,), (12,)),
    (ifd.ShallowWater(spectrum=SMOOTH), (2, 3), (4, 3)),
]


def general_problem(model, cells, fine_cells, response, times):
    coarse, fine = ifd.Grid(cells), ifd.Grid(fine_cells)
    waves, size = PlaneWaves(model, coarse.lengths, [7] * len(cells)), len(model.components)
    reduce = np.linalg.lstsq(waves.values(fine, response).T, waves.values(coarse, response).T)[0].T.real
    dense = Dense(
        lambda t, s: waves.covariance(fine, t, fine, s, response),
        np.kron(np.eye(size), reduce),
        times,
        0.02 * np.eye(size * coarse.size),
    )
    return ifd.IFD(model, coarse, noise_variance=0.02, response=response), fine, dense


@pytest.mark.parametrize("response", ["average", "point", "cut"])
@pytest.mark.parametrize(("model", "cells", "fine_cells"), GENERAL)
def test_other_models_against_plane_waves(model, cells, fine_cells, response, rng):
    scheme, fine, dense = general_problem(model, cells, fine_cells, response, [0.2, 0.9])
    data = dense.draw(rng, 2)
    dense.check(scheme.posterior(data.reshape(2, -1, *cells), [0.2, 0.9]), data, [0.0, 0.5, 1.5], fine)


@pytest.mark.parametrize(
    ("problem", "gaps"),
    [
        (lambda: kg_problem(4, 2, [0.2, 0.9], 0.0), 0),
        (lambda: kg_problem(6, 1, [0.2, 0.9], PER_MODE), 5),
        (lambda: general_problem(*GENERAL[0], "average", [0.2, 0.9]), 1),
        (lambda: general_problem(*GENERAL[1], "point", [0.2, 0.9]), 1),
    ],
)
def test_samples_are_trajectories_with_the_full_covariance(problem, gaps, rng):
    (scheme, fine, dense), members, targets = problem(), 60_000, [0.5, 0.2, 1.1]
    data = dense.draw(rng, gaps)
    mean, covariance = dense.given(data, targets)
    posterior = scheme.posterior(data.reshape(2, -1, *scheme.grid.shape), [0.2, 0.9])
    samples = posterior.sample(targets, fine, members=members).swapaxes(0, 1).reshape(members, -1) - mean
    std = np.sqrt(np.diag(covariance))
    assert np.abs(samples.mean(axis=0) / std).max() < 4.5 / np.sqrt(members)
    assert np.abs((samples.T @ samples / members - covariance) / np.outer(std, std)).max() < 4.5 * np.sqrt(
        2 / members
    )


def test_exact_samples_average_back_to_the_data():
    grid, data = ifd.Grid(64), simulate(MODEL, ifd.Grid(64), FOUR, 3)
    posterior = ifd.IFD(MODEL, grid).posterior(data, FOUR)
    samples = posterior.sample(FOUR, ifd.Grid(512), members=5, seed=1)
    assert samples.shape == (4, 5, 3, 2, 512)
    assert_close(
        grid.average(samples), np.broadcast_to(data.swapaxes(0, 1)[:, None], (4, 5, 3, 2, 64)), 1e-11
    )
    assert_close(posterior.sample(FOUR, ifd.Grid(512), members=2, seed=1), samples[:, :2], 1e-11)
    scatter = (samples - posterior.mean(FOUR, ifd.Grid(512))[:, None])[:, :, :, 1].reshape(4, 15, -1)
    assert np.abs(np.corrcoef(scatter[0]) - np.eye(15)).max() < 0.2


def test_a_history_recovers_sub_grid_modes():
    grid = ifd.Grid(64)
    simulated = simulate(MODEL, grid, [*FOUR, 10.0], 150, ratio=512)
    history, truth, scheme = simulated[:, :4], simulated[:, 4], ifd.IFD(MODEL, grid)
    posterior = scheme.posterior(history, FOUR)
    assert posterior.std(10.0)[0] == pytest.approx(0.00946, abs=5e-6)
    guesses = (
        posterior.mean(10.0),
        scheme.forecast(history[:, 3], 10.0),
        ifd.Spectral(MODEL, grid).forecast(history[:, 3], 10.0),
    )
    errors = [np.sqrt(np.mean((guess - truth)[:, 0] ** 2)) for guess in guesses]
    np.testing.assert_allclose(errors, [0.00946, 0.0625, 0.0726], rtol=0.03)


@pytest.mark.parametrize("noise", [0.0, 0.04])
def test_calibration(noise, rng):
    members, coarse, fine, times = 3000, ifd.Grid(8), ifd.Grid(32), np.array([-1.1, -0.4, 0.0])
    simulated = simulate(MODEL, fine, [*times, -0.7, 4.0], members, ratio=128)
    data = coarse.average(simulated[:, :3]) + np.sqrt(noise) * rng.standard_normal((members, 3, 2, 8))
    data[:, 1, 0, 2:5] = np.nan
    posterior = ifd.IFD(MODEL, coarse, noise_variance=noise).posterior(data, times)
    scores = (simulated[:, 3:].swapaxes(0, 1) - posterior.mean([-0.7, 4.0], fine)) / posterior.std(
        [-0.7, 4.0], fine
    )[:, None]
    for width, share in [(1.0, 0.6827), (1.96, 0.95)]:
        covered = (np.abs(scores) < width).mean(axis=-1)
        assert (np.abs(covered.mean(axis=1) - share) < 4 * covered.std(axis=1) / np.sqrt(members)).all()


@given(
    st.sampled_from([1, 2, 16, 500]),
    st.sampled_from([0, 1e-7, 1, 30]),
    st.lists(st.sampled_from([0, 1e-12, 1e-7, 1e-3, np.pi / 8, 1, 2 * np.pi]), min_size=1, max_size=7),
)
def test_variances_are_never_negative_and_snapshots_never_hurt(cells, mass, times):
    scheme, targets = ifd.IFD(ifd.KleinGordon(mass=mass), ifd.Grid(cells)), [*times, 0.77]
    std, first = (scheme.posterior(np.zeros((n, 2, cells)), times[:n]).std(targets) for n in (len(times), 1))
    assert (std >= 0).all()
    assert (std <= first + 1e-5 * (1 + first.max())).all()


@pytest.mark.parametrize("mass", [0.0, 1e-7, 1.0])
@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_one_snapshot_gives_the_forecast_and_the_reconstruction(mass, noise, rng):
    scheme, data = (
        ifd.IFD(ifd.KleinGordon(mass=mass), ifd.Grid(10), noise_variance=noise),
        rng.standard_normal((4, 2, 10)),
    )
    assert_close(
        scheme.posterior(data).mean([0, 3], ifd.Grid(40)),
        scheme.reconstruct(data, ifd.Grid(40), [0, 3]),
        1e-10,
    )
    assert_close(scheme.posterior(data, 1e9).mean(1e9 + 3), scheme.forecast(data, 3), 1e-10)
    assert_close(scheme.posterior(data).std(3)[:, 0], scheme.expected_error(3), 1e-10)


def test_a_massless_history_is_the_limit_of_small_masses(rng):
    data, times, grid = rng.standard_normal((3, 2, 6)) + 50, [0, 0.4, 1], ifd.Grid(6)
    flat, light, lighter = (
        ifd.IFD(ifd.KleinGordon(mass=mass), grid, noise_variance=0.1).posterior(data, times)
        for mass in (0, 1e-5, 1e-9)
    )
    assert_close(flat.mean(5), light.mean(5), 1e-8)
    assert_close(flat.std(5), light.std(5), 1e-8)
    assert light.log_evidence() - lighter.log_evidence() == pytest.approx(np.log(1e4), abs=1e-3)
    with pytest.raises(ValueError, match="flat"):
        flat.log_evidence()
    data[:, 0] = np.nan
    with pytest.raises(ValueError, match="at least one value of phi"):
        ifd.IFD(ifd.KleinGordon(mass=0), grid).posterior(data, times)


def test_a_repeated_snapshot_changes_nothing():
    scheme, data, again = (
        ifd.IFD(MODEL, ifd.Grid(16)),
        simulate(MODEL, ifd.Grid(16), FOUR, 3),
        [0, 1, 2, 1, 3, 1],
    )
    once, twice = scheme.posterior(data, FOUR), scheme.posterior(data[:, again], FOUR[again])
    nearly = scheme.posterior(data[:, again] * (1 + 1e-15 * np.arange(6)[:, None, None]), FOUR[again])
    for other in (twice, nearly):
        assert_close(other.mean(2), once.mean(2), 1e-10)
        assert_close(other.std(2), once.std(2), 1e-10)
    assert_close(twice.log_evidence(), once.log_evidence(), 1e-12)


@pytest.mark.parametrize("times", [[0.0, 0.0], [0.0, 0.6, 1.3]])
def test_contradictions_get_least_squares_and_a_warning(times, rng):
    (scheme, _, dense), data = kg_problem(6, 1, times, 0.0), rng.standard_normal((len(times), 2, 6))
    with pytest.warns(UserWarning, match="contradict.*noise_variance"):
        posterior = scheme.posterior(data, times)
    assert_close(posterior.mean(2.0).ravel(), dense.given(data.ravel(), [2.0])[0], 1e-8)


def test_float32_histories_stay_float32_and_accurate():
    scheme, data = ifd.IFD(MODEL, ifd.Grid(2048)), simulate(MODEL, ifd.Grid(2048), FOUR, 2, ratio=8)
    single, double = scheme.posterior(data.astype(np.float32), FOUR), scheme.posterior(data, FOUR)
    assert {single.mean().dtype, single.std().dtype, single.sample(members=1).dtype} == {np.dtype(np.float32)}
    assert (np.abs(single.mean(10) - double.mean(10)) < 0.05 * double.std(10)).all()


def test_missing_equals_left_out():
    scheme, data = ifd.IFD(MODEL, ifd.Grid(16)), simulate(MODEL, ifd.Grid(16), FOUR, 3)
    gappy = data.copy()
    gappy[:, 1] = gappy[:, 2, 0, 5] = np.nan
    masked = np.ma.array(np.nan_to_num(gappy, nan=np.inf), mask=np.isnan(gappy))
    without = scheme.posterior(gappy[:, [0, 2, 3]], FOUR[[0, 2, 3]])
    for form in (gappy, masked, list(masked)):
        assert_close(scheme.posterior(form, FOUR, copy=False).mean(1), without.mean(1), 1e-12)
    assert np.isnan(gappy[:, 2, 0, 5]).all()


@pytest.mark.parametrize("snapshots", [0, 2])
def test_all_missing_gives_the_prior(snapshots):
    fine = ifd.Grid(12)
    prior = ifd.IFD(MODEL, ifd.Grid(4)).posterior(np.full((snapshots, 2, 4), np.nan), np.arange(snapshots))
    std = np.sqrt(np.diag(kg_covariance(MODEL, fine)(0, 0))).reshape(2, 12)
    assert not prior.mean(1.0, fine).any()
    assert prior.log_evidence() == 0
    assert_close(prior.std(1.0, fine), std, 1e-13)
    np.testing.assert_allclose(prior.sample(1.0, fine, members=20_000).std(axis=0), std, rtol=0.025)


def test_the_evidence_peaks_at_the_true_parameters(rng):
    grid, times = ifd.Grid(16), [0.0, 0.7, 1.9]
    data = simulate(ifd.KleinGordon(mass=2.0, beta=0.5), grid, times, 100) + 0.1 * rng.standard_normal(
        (100, 3, 2, 16)
    )

    def cost(logs):
        mass, beta, noise = np.exp(logs)
        return (
            -ifd.IFD(ifd.KleinGordon(mass=mass, beta=beta), grid, noise_variance=noise)
            .posterior(data, times)
            .log_evidence()
            .mean()
        )

    np.testing.assert_allclose(
        np.exp(scipy.optimize.minimize(cost, [0.5, 0, -2]).x), [2.0, 0.5, 0.01], rtol=0.08
    )


def test_the_posterior_keeps_its_own_data_and_pickles(rng):
    data = rng.standard_normal((2, 8))
    posterior = ifd.IFD(MODEL, ifd.Grid(8)).posterior(data)
    before, data[:] = posterior.mean(1), 0
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(posterior)).mean(1), before)
    assert "1 snapshot" in repr(posterior)


def test_samples_of_a_seed_never_change():
    posterior = ifd.IFD(MODEL, ifd.Grid(3), noise_variance=0.1).posterior(np.ones((2, 2, 3)), [0, 1])
    assert_close(
        posterior.sample([0.5, 2], ifd.Grid(6), members=2, seed=9)[:, 1, :, 4],
        [[1.211498629045, 0.99741417914], [1.126737464403, -1.764411841394]],
        1e-9,
    )


def test_plots_show_data_mean_band_and_samples(rng):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    posterior, fine = ifd.IFD(MODEL, ifd.Grid(8)).posterior(rng.standard_normal((2, 8))), ifd.Grid(32)
    axes = posterior.plot(0.0, fine, members=2).axes[0]
    lines = {line.get_label(): line for line in axes.lines}
    assert [len(axes.lines), len(axes.collections), set(lines)] == [4, 1, {"samples", "mean", "data"}]
    np.testing.assert_array_equal(lines["mean"].get_ydata(), posterior.mean(0.0, fine)[0])
    model = ifd.LinearModel(lambda *k: 0.0, ifd.priors.Matern(), components=["$\\bad{"])
    figure = ifd.IFD(model, ifd.Grid((4, 6)), tolerance=1e-3).posterior(np.ones((1, 4, 6))).plot(members=1)
    with warnings.catch_warnings(action="ignore"):
        figure.canvas.draw()
    assert sum(len(axes.images) for axes in figure.axes) == 3
    pyplot.close("all")


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        (-1, "not negative"),
        (np.nan, "finite"),
        ([1, 2, 3], "shape"),
        ([[1, 2], [2, 1]], "positive"),
        ([[1, 0.1], [0.2, 1]], "Hermitian"),
        ([[1, 0.1j], [-0.1j, 1]], "complex"),
    ],
)
def test_bad_noise(noise, message):
    with pytest.raises(ValueError, match=message):
        ifd.IFD(MODEL, ifd.Grid(8), noise_variance=noise)


def test_limits_and_mismatched_times():
    scheme = ifd.IFD(MODEL, ifd.Grid(64))
    with pytest.raises(ValueError, match="one snapshot for each of the 4 times"):
        scheme.posterior(np.zeros((3, 2, 64)), FOUR)
    with pytest.raises(ValueError, match="fewer snapshots"):
        scheme.posterior(np.zeros((5000, 2, 64)), np.arange(5000))
    with pytest.raises(ValueError, match="tolerance must be from"):
        scheme.posterior(np.zeros((2, 64))).std(tolerance=0)
