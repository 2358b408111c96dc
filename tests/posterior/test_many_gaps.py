"""Gaps beyond the direct method, against dense kriging."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.ndimage
from hypothesis import given, settings
from hypothesis import strategies as st

import fastifd as ifd
from fastifd.posterior._gaps import direct, factor, iterative, krylov, solver
from fastifd.priors import Matern
from oracles import Mirrors, assert_close, band_limited, krige

pytestmark = pytest.mark.filterwarnings("error")


def land(shape, rng, share=0.3):
    heights = scipy.ndimage.gaussian_filter(rng.standard_normal(shape), shape[0] / 12, mode="wrap")
    return heights > np.quantile(heights, 1 - share)


@pytest.fixture
def iterating(monkeypatch):
    """Small problems take the path of large ones."""
    monkeypatch.setattr(solver, "_QUICK_WORK", 0)
    monkeypatch.setattr(direct, "_MOST_WORK", 0)


@pytest.fixture
def sampling(iterating, monkeypatch):
    monkeypatch.setattr(iterative, "_MOST_EXACT", 0)


CUT = band_limited(Matern(smoothness=0.5), 9.4)
PROBLEMS = {
    "line": (ifd.ShallowWater(spectrum=CUT), ifd.Grid(7, 3.0, "wall"), [[1], [-1], [-1]]),
    "plane": (
        ifd.AdvectionDiffusion(velocity=(1, 0), spectrum=CUT),
        ifd.Grid((5, 6), 3.0, ("periodic", "wall")),
        [[1, 1]],
    ),
    "pair": (ifd.Schrodinger(spectrum=CUT), ifd.Grid((4, 4), 3.0, ("fixed", "periodic")), [[1, 1]] * 2),
    "room": (ifd.Static(spectrum=CUT), ifd.Grid((3, 4, 2), 1.5, ("wall", "periodic", "wall")), [[1, 1, 1]]),
}


@pytest.mark.parametrize("share", [0.3, 0.8])
@pytest.mark.parametrize("name", PROBLEMS)
def test_histories_with_noise_and_walls(name, share, iterating, rng):
    (model, grid, parities), times = PROBLEMS[name], [0.0, 0.4]
    fine = grid.with_shape(tuple(2 * n for n in grid.shape))
    mirrors = Mirrors(model, grid, parities, [9 if grid.ndim < 3 else 4] * grid.ndim)
    gram = np.block([[mirrors.covariance(grid, t, grid, s) for s in times] for t in times])
    gram += 0.01 * np.eye(len(gram))
    cross = np.hstack([mirrors.covariance(fine, 0.7, grid, s) for s in times])
    data = np.linalg.cholesky(gram) @ rng.standard_normal(len(gram))
    data[rng.random(len(data)) < share] = np.nan
    mean, variance, density = krige(gram, cross, mirrors.covariance(fine, 0.7, fine, 0.7), data)
    posterior = ifd.IFD(model, grid, noise_variance=0.01).posterior(data.reshape(2, -1, *grid.shape), times)
    assert_close(posterior.mean(0.7, fine).ravel(), mean, 1e-8)
    assert_close(posterior.std(0.7, fine).ravel() ** 2, variance, 1e-8)
    assert posterior.log_evidence() == pytest.approx(density, abs=1e-7)


def test_an_exact_history_agrees_with_the_direct_method(request, rng):
    model, grid, fine, times = ifd.KleinGordon(), ifd.Grid(24), ifd.Grid(768), [0.0, 0.3, 0.8]
    data = grid.average(ifd.Spectral(model, fine).forecast(model.sample(fine), times))
    data[:, :, 5:12] = data[1, 0, 20] = np.nan

    def results():
        posterior = ifd.IFD(model, grid).posterior(data, times)
        return posterior.mean(times), posterior.std(2.0), posterior.log_evidence()

    expected = results()
    request.getfixturevalue("iterating")
    for actual, wanted in zip(results(), expected, strict=True):
        assert_close(actual, wanted, 1e-5)


def circulant(model, grid, top=8):
    """The covariance of the cells of a periodic plane, from a plain sum over the aliases."""
    steps = [
        2 * np.pi / h * np.add.outer(np.fft.fftfreq(n), np.arange(-top, top + 1))
        for n, h in zip(grid.shape, grid.spacings, strict=True)
    ]
    kx, ky = steps[0][:, None, :, None], steps[1][None, :, None, :]
    window = (
        np.sinc(kx * grid.spacings[0] / (2 * np.pi)) * np.sinc(ky * grid.spacings[1] / (2 * np.pi))
    ) ** 2
    lags = np.fft.ifft2((model.spectrum(kx, ky) * window).sum(axis=(2, 3))).real * grid.size / grid.volume
    x, y = np.indices(grid.shape).reshape(2, -1)
    return lags[x[:, None] - x, y[:, None] - y]


@pytest.mark.parametrize("kind", ["land", "scattered"])
@pytest.mark.parametrize(
    ("prior", "length"),
    [(Matern(smoothness=0.5), 2 * np.pi), (Matern(smoothness=2.5, length=4e5, variance=1e-8), 3e6)],
    ids=["rough", "smooth in SI units"],
)
def test_an_estimated_std_is_within_its_tolerance_and_repeatable(prior, length, kind, sampling, rng):
    model, grid = ifd.Static(spectrum=prior), ifd.Grid((40, 36), length)
    gram = circulant(model, grid, 30 if prior.smoothness < 1 else 6)
    missing = land(grid.shape, rng) if kind == "land" else rng.random(grid.shape) < 0.3
    data = np.where(missing.ravel(), np.nan, np.linalg.cholesky(gram) @ rng.standard_normal(grid.size))
    mean, variance, density = krige(gram, gram, gram, data)
    posterior = ifd.IFD(model, grid).posterior(data.reshape(1, *grid.shape))
    assert_close(posterior.mean().ravel(), mean, 1e-5)
    std = posterior.std()[0]
    ratios = std[missing] / np.sqrt(variance[missing.ravel()])
    assert np.mean(abs(ratios - 1) < 0.05) > 0.93
    assert abs(ratios.mean() - 1) < 0.015
    assert std[~missing].max() < 1e-9 * std.max()
    again = ifd.IFD(model, grid).posterior(data.reshape(1, *grid.shape), threads=1)
    np.testing.assert_array_equal(again.std()[0], std)
    assert posterior.log_evidence() == pytest.approx(density, abs=1.0)


@pytest.mark.parametrize("boundary", ["periodic", "wall"])
def test_a_map_of_real_size_is_calibrated(boundary, rng):
    model, grid = (
        ifd.Static(spectrum=Matern(smoothness=1.5, length=0.1)),
        ifd.Grid((160, 128), boundary=boundary),
    )
    truth = 290 + grid.average(model.sample(grid.with_shape((640, 512)), 3))
    missing = land(grid.shape, rng)
    posterior = ifd.IFD(model, grid, mean="unknown").posterior(np.where(missing, np.nan, truth))
    mean, std, samples = posterior.mean(), posterior.std(tolerance=0.1), posterior.sample(members=2)
    assert_close(mean[..., ~missing], truth[..., ~missing], 1e-14)
    assert_close(samples[1][..., ~missing], truth[..., ~missing], 1e-13)
    for fields in (truth, samples):
        assert ((fields - mean) / np.where(missing, std, 1))[..., missing].std() == pytest.approx(1, abs=0.08)


@settings(max_examples=15)
@given(
    st.lists(st.integers(1, 7), min_size=1, max_size=3),
    st.sampled_from(["periodic", "wall", "fixed"]),
    st.integers(0, 99),
)
def test_members_may_have_different_gaps(cells, boundary, seed):
    rng, grid = np.random.default_rng(seed), ifd.Grid(tuple(cells), boundary=boundary)
    scheme, times = ifd.IFD(ifd.Static(), grid, noise_variance=0.1, mean=2.0), [0.0, 1.0]
    patterns = rng.random((3, 2, 1, *cells)) < np.array([0, 0.4, 0.9]).reshape(3, *[1] * (2 + len(cells)))
    patterns[2, 1] = True
    which = np.array([[1, 0], [2, 1]])
    data = np.where(patterns[which], np.nan, rng.normal(2, 0.3, (2, 2, 2, 1, *cells)))
    posterior = scheme.posterior(data, times)
    mean, std, evidence = posterior.mean([0.5]), posterior.std([0.5]), posterior.log_evidence()
    samples = posterior.sample(0.5, members=3000)
    for index in np.ndindex(2, 2):
        alone = scheme.posterior(data[index], times)
        assert_close(mean[0][index], alone.mean(0.5), 1e-10)
        assert_close(std[0][index], alone.std(0.5), 1e-10)
        assert evidence[index] == pytest.approx(alone.log_evidence())
        assert_close(samples[:, *index].std(axis=0), alone.std(0.5), 0.08)
    assert abs(np.corrcoef(samples.reshape(3000, 4, -1)[..., 0].T) - np.eye(4)).max() < 0.09


def test_members_that_share_a_pattern_share_the_work(iterating, monkeypatch, rng):
    built, build = [], iterative.IterativeGaps.__init__
    monkeypatch.setattr(
        iterative.IterativeGaps, "__init__", lambda *arguments: built.append(build(*arguments))
    )
    data = np.where((rng.random((2, 1, 30)) < 0.3)[np.arange(20) % 2], np.nan, 0.5)
    scheme = ifd.IFD(ifd.Static(), ifd.Grid(30))
    scheme.posterior(data).std()
    assert_close(
        pickle.loads(pickle.dumps(scheme.posterior(data))).mean(), scheme.posterior(data).mean(), 1e-9
    )
    assert len(built) == 2 + 2  # and once more for the pickled copy


@pytest.fixture
def filled_members(monkeypatch):
    """How many members went into each solve for gaps."""
    counts, fill = [], solver.GapSolver.fill

    def counting(self, values, workers):
        counts.append(len(values))
        fill(self, values, workers)

    monkeypatch.setattr(solver.GapSolver, "fill", counting)
    return counts


def test_the_std_of_a_large_batch_fills_only_the_members_that_are_checked(filled_members, rng):
    scheme = ifd.IFD(ifd.Static(), ifd.Grid(30))
    data = np.where(rng.random(30) < 0.3, np.nan, scheme.model.sample(scheme.grid, 500))
    posterior = scheme.posterior(data)
    std = posterior.std()
    assert filled_members == [4]
    with ThreadPoolExecutor(4) as pool:
        means = list(pool.map(lambda _: posterior.mean(), range(4)))
    assert filled_members == [4, 500]
    alone = scheme.posterior(data[-1])
    assert_close(std, alone.std(), 1e-12)
    for mean in means:
        assert_close(mean[-1], alone.mean(), 1e-10)
    with pytest.warns(UserWarning, match="prior"):
        scheme.posterior(1e6 * data)


def test_the_std_on_a_wider_padding_fills_nothing(filled_members):
    model = ifd.AdvectionDiffusion(velocity=1, diffusivity=0, spectrum=Matern(length=0.5))
    scheme = ifd.IFD(model, ifd.Grid(40, 10.0, "open"))
    posterior = scheme.posterior(np.zeros((1, 40)))
    filled_members.clear()
    assert_close(
        posterior.std(50.0), np.full((1, 40), scheme.expected_error(50.0)), 1e-6
    )  # all has flowed in
    assert not filled_members


def test_a_failure_to_converge_is_an_error_unless_the_direct_method_can_take_over(monkeypatch, rng):
    grid, model = ifd.Grid((16, 16)), ifd.Static()
    data = np.where(land(grid.shape, rng), np.nan, model.sample(grid))
    expected = ifd.IFD(model, grid).posterior(data).mean()
    monkeypatch.setattr(krylov, "MOST_ITERATIONS", 1)
    monkeypatch.setattr(solver, "_QUICK_WORK", 0)
    np.testing.assert_array_equal(ifd.IFD(model, grid).posterior(data).mean(), expected)
    monkeypatch.setattr(direct, "_MOST_WORK", 0)
    with pytest.raises(ValueError, match=r"did not converge.*noise_variance"):
        ifd.IFD(model, grid).posterior(data)


def test_long_solves_show_progress(sampling, capsys, rng):
    data = np.where(rng.random((1, 64)) < 0.3, np.nan, 1.0)
    ifd.IFD(ifd.Static(), ifd.Grid(64)).posterior(data).std()
    assert capsys.readouterr().err == ""
    ifd.IFD(ifd.Static(), ifd.Grid(64)).posterior(data, progress=True).std()
    shown = capsys.readouterr().err
    assert "filling gaps" in shown
    assert "error bars" in shown


def test_ctrl_c_ends_the_solves_of_all_threads(sampling, monkeypatch, rng):
    data = np.where(land((128, 128), rng), np.nan, np.zeros((1, 128, 128)))
    posterior = ifd.IFD(ifd.Static(), ifd.Grid((128, 128))).posterior(data, threads=2)
    passes, colour = [], factor.SparseFactor.colour

    def interrupted(self, rows):
        passes.append(len(rows))
        if len(passes) == 150:
            raise KeyboardInterrupt
        return colour(self, rows)

    monkeypatch.setattr(factor.SparseFactor, "colour", interrupted)
    with pytest.raises(KeyboardInterrupt):
        posterior.std()
    assert len(passes) <= 152
