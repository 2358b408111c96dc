"""Fitting, error bars, reconstructions, and the hand-over to the built-in prior."""

import nonlinear_twins as twins
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nonlinear_cases import (
    BURGERS,
    COARSE,
    FINE,
    driven_runs,
    never_handing_over,
    scheme_named,
    smooth_fields,
)

import fastifd as ifd
from fastifd import nonlinear


def gain_over_weno(scheme, start, times, later, source):
    data, truth = scheme.grid.average(start), scheme.grid.average(later)
    classic = nonlinear.FiniteVolume(scheme.law, scheme.grid)
    ours, theirs = (abs(one.forecast(data, times, source=source) - truth).mean() for one in (scheme, classic))
    return theirs / ours


def assert_calibrated(scheme, start, times, later, source):
    draws = scheme.sample(scheme.grid.average(start), times, source=source)
    spread, miss = draws.std(1, ddof=1).ravel(), abs(draws.mean(1) - scheme.grid.average(later)).ravel()
    assert 0.7 < np.sqrt(2 / np.pi) * spread.mean() / miss.mean() < 1.4
    assert 0.9 < np.mean(miss < 2 * spread) < 0.995
    assert np.corrcoef(spread, miss)[0, 1] > 0.5


def assert_matches_twin(scheme, data, t, folder):
    loaded = nonlinear.IFD(
        scheme.law, scheme.grid, never_handing_over(scheme.prior, folder / "prior.npz"), dt=t
    )
    twin = twins.information_dynamics(folder / "prior.npz", data[0], t, 1)
    assert abs(loaded.forecast(data, t) - twin).max() < 1e-4 * abs(twin - data).max()


def test_the_stored_prior_is_accurate_and_calibrated():
    case = driven_runs(BURGERS, FINE, 16, 1)
    assert gain_over_weno(scheme_named("ifd"), *case) > 8
    assert_calibrated(scheme_named("ifd"), *case)


@pytest.mark.slow
def test_a_fit_in_si_units_on_an_odd_grid():
    height, length = 3e-5, 2e5  # m/s and m
    law, fine = nonlinear.Burgers(0.08 * height * length), ifd.Grid(276, 2 * np.pi * length)
    runs = driven_runs(law, fine, 64, 0, height, length / height)[2]
    scheme = nonlinear.IFD.fit(law, fine.with_shape(23), runs)
    case = driven_runs(law, fine, 16, 1, height, length / height)
    assert scheme.prior.kind != "gaussian"
    assert gain_over_weno(scheme, *case) > 8
    assert_calibrated(scheme, *case)


@pytest.mark.slow
def test_a_fit_to_a_cubic_flux_with_both_priors(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "fastifd.nonlinear._training.fitting.STENCILS", (9,)
    )  # each stencil is a kernel to compile
    law, fine = nonlinear.ConservationLaw((0, 0.2, 0, 0.25), (-0.15,)), ifd.Grid(192)
    runs = driven_runs(law, fine, 32, 0)[2]
    scheme = nonlinear.IFD.fit(law, ifd.Grid(24), runs, kind="both", components=6)
    case = driven_runs(law, fine, 8, 1)
    assert (scheme.prior.kind, scheme.prior.components) == ("both", 6)
    assert gain_over_weno(scheme, *case) > 2
    assert_matches_twin(scheme, scheme.grid.average(case[0][0]), 0.01, tmp_path)


def test_a_gaussian_prior_is_accurate_on_resolved_fields(rng, tmp_path):
    law, fine, times = nonlinear.KuramotoSivashinsky(), ifd.Grid(120, 36.0), np.arange(1.0, 11)
    solver, grid = nonlinear.Spectral(law, fine), fine.with_shape(40)
    noise = rng.normal(size=(24, 1, 120))
    start = solver.forecast(noise - noise.mean(-1, keepdims=True), 60.0)
    later = solver.forecast(start, times)
    scheme = nonlinear.IFD.fit(law, grid, later[:, 8:], kind="gaussian")
    assert abs(scheme.forecast(grid.average(start[:8]), times) - grid.average(later[:, :8])).mean() < 5e-4
    assert abs(scheme.reconstruct(grid.average(start[:8]), fine) - start[:8]).max() < 5e-3
    assert not scheme.sample(np.zeros((1, 40)), 50.0, 2).any()
    assert_matches_twin(scheme, grid.average(start[0]), 0.01, tmp_path)


@pytest.mark.slow
def test_a_fit_is_repeatable_by_seed_and_needs_no_nested_grids():
    runs, grid = driven_runs(nonlinear.Burgers(0.3), ifd.Grid(100), 8, 0)[2], ifd.Grid(27)

    def draws(seed, threads):
        scheme = nonlinear.IFD.fit(nonlinear.Burgers(0.3), grid, runs, seed, kind="gaussian", threads=threads)
        return scheme.sample(smooth_fields(1, 27), 1.0, 2)

    first = draws(3, 1)
    assert np.array_equal(draws(3, 2), first)
    assert 0 < abs(draws(4, 1) - first).max() < 0.05


def test_a_fit_warns_of_unresolved_runs_and_of_losing():
    runs = nonlinear.FiniteVolume(BURGERS, ifd.Grid(64)).forecast(10 * smooth_fields(8, 64), [0.3, 0.6])
    with pytest.warns(UserWarning, match="runs are unresolved|FiniteVolume did better") as caught:
        nonlinear.IFD.fit(BURGERS, ifd.Grid(16), runs, kind="gaussian")
    assert len(caught) == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"runs": smooth_fields(4, 48)}, "twice the grid's 32 cells"),
        ({"runs": smooth_fields(1, 64)}, "at least two fields"),
        ({"runs": np.ones((4, 1, 64))}, "not constant"),
        ({"runs": smooth_fields(4, 64) * np.nan}, "runs must be finite"),
        ({"runs": smooth_fields(4, 64)[:, 0]}, "expand_dims"),
        ({"law": nonlinear.ConservationLaw((1,))}, "changes no field"),
        ({"grid": ifd.Grid(1)}, "fit takes 2 to"),
        ({"grid": ifd.Grid(32, boundary="wall")}, "periodic"),
        ({"kind": "neural"}, "kind must be one of"),
        ({"components": 1000}, "at most 128"),
        ({"kind": "gaussian", "components": 4}, "does not apply"),
        ({"seed": -1}, "seed"),
    ],
)
def test_a_bad_fit_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        nonlinear.IFD.fit(**{"law": BURGERS, "grid": COARSE, "runs": smooth_fields(4, 64)} | change)


@pytest.mark.parametrize("factor", [3, 30, 1e6])
def test_a_step_far_beyond_the_training_runs_goes_to_the_built_in_prior(factor):
    scheme, height = scheme_named("ifd"), 2.8 * factor  # the runs reached ±2.8
    data, times = height * np.sign(np.sin(COARSE.centers))[None], np.array([0.2, 1, 2]) / height
    later = scheme.forecast(data, times)
    truth = nonlinear.FiniteVolume(BURGERS, FINE).forecast(np.repeat(data, 16, -1), times)
    built_in = nonlinear.IFD(BURGERS, COARSE)
    assert abs(later - built_in.forecast(data, times)).max() < 0.01 * height
    assert abs(later - COARSE.average(truth)).mean() < 0.01 * height
    spread, theirs = (one.sample(data, times, 32).std(axis=1).mean() for one in (scheme, built_in))
    assert spread == pytest.approx(theirs, rel=0.3)


@pytest.fixture(scope="module")
def fitted_to_fronts():
    runs = nonlinear.Spectral(BURGERS, FINE).forecast(1.5 * smooth_fields(48, 512), np.linspace(0.25, 3, 12))
    return nonlinear.IFD.fit(BURGERS, COARSE, runs, kind="mixture", components=16)


@pytest.mark.parametrize(
    ("mean", "size", "t"), [(3, 0.5, 3), (-10, 1, 1), (0, 1e-3, 3), (0, 0.1, 3), (0, 4, 1), (0, 1, 60)]
)
@pytest.mark.slow
def test_away_from_its_runs_a_prior_is_no_worse_than_weno_and_keeps_a_spread(fitted_to_fronts, mean, size, t):
    start = mean + size * smooth_fields(8, 1024, seed=1)
    data, truth = (
        COARSE.average(start),
        COARSE.average(nonlinear.Spectral(BURGERS, ifd.Grid(1024)).forecast(start, t)),
    )
    error = np.std(fitted_to_fronts.forecast(data, t) - truth)
    assert error < np.std(nonlinear.FiniteVolume(BURGERS, COARSE).forecast(data, t) - truth)
    assert 0.2 < np.sqrt(fitted_to_fronts.sample(data, t).var(axis=0, ddof=1).mean()) / error < 4


def test_each_member_is_handed_over_alone(fitted_to_fronts):
    data = (
        np.array([0, 5, 0, 0, -7, 0, 0, 0, 0])[:, None, None]
        + smooth_fields(9, 32) * np.logspace(-3, 0.3, 9)[:, None, None]
    )
    together = fitted_to_fronts.forecast(data, 2.0)
    assert all(
        np.array_equal(fitted_to_fronts.forecast(one, 2.0), later)
        for one, later in zip(data, together, strict=True)
    )
    fine = ifd.Grid(128)
    assert np.array_equal(
        fitted_to_fronts.reconstruct(data, fine)[1], nonlinear.IFD(BURGERS, COARSE).reconstruct(data[1], fine)
    )


@pytest.mark.parametrize("size", [1e-6, 0.1, 2])
@pytest.mark.parametrize("mean", [0, 2])
def test_noise_on_the_grid_dies_out(size, mean, rng):
    data = mean + size * rng.normal(size=(8, 1, 32))
    assert (scheme_named("ifd").forecast(data, 20.0).std(-1) < 0.4 * data.std(-1)).all()


def test_samples_depend_on_seed_and_member_alone():
    scheme, data, times = scheme_named("ifd", 33), smooth_fields(5, 33), [0.5, 2.0]
    draws = scheme.sample(data, times, members=7, seed=2**64 - 1, threads=2)
    assert draws.shape == (2, 7, 5, 1, 33)
    assert np.array_equal(scheme.sample(data[3], times, members=2, seed=2**64 - 1), draws[:, :2, 3])
    assert len(np.unique(draws[-1, :, 0, 0, 0])) == 7
    assert (scheme.sample(data, times, members=7, seed=1) != draws).mean() > 0.99
    assert abs((draws - data).mean(-1)).max() < 1e-15
    assert (scheme.sample(np.full((1, 33), 0.3), 1.0) == 0.3).all()


def test_the_spread_does_not_depend_on_the_step():
    data = COARSE.average(driven_runs(BURGERS, FINE, 16, 1)[0][:4])
    long, short = (scheme_named("ifd", dt=dt).sample(data, 1.0, 64).std(0).mean() for dt in (0.05, 0.01))
    assert long == pytest.approx(short, rel=0.1)


def test_a_reconstruction_is_sharp_at_fronts():
    truth = driven_runs(BURGERS, FINE, 16, 1)[2]
    data = COARSE.average(truth)
    field = scheme_named("ifd").reconstruct(data, FINE)
    assert abs(field - truth).mean() < abs(np.repeat(data, 16, -1) - truth).mean() / 25
    steepest, true_steepest = (np.diff(u).min(-1) for u in (field, truth))
    assert np.median(steepest / true_steepest) == pytest.approx(1, abs=0.1)


@given(cells=st.integers(1, 50), ratio=st.integers(1, 40), size=st.sampled_from([0, 0.01, 1, 100]))
def test_a_reconstruction_averages_back_to_the_data(cells, ratio, size):
    scheme, data = (
        scheme_named("ifd", cells),
        0.5 + size * np.random.default_rng(cells).normal(size=(3, 1, cells)),
    )
    fine = scheme.grid.with_shape(cells * ratio)
    field = scheme.reconstruct(data, fine)
    assert abs(scheme.grid.average(field) - data).max() < 1e-14 * (1 + size)
    assert np.array_equal(scheme.reconstruct(data[1], fine), field[1])
    assert size or (field == 0.5).all()


@pytest.mark.parametrize("height", [0.1, 1, 100])
def test_a_reconstructed_step_does_not_overshoot(height):
    data = (height * np.sign(np.sin(COARSE.centers))[None]).astype(np.float32)
    out = np.empty((1, 512), np.float32)
    assert scheme_named("ifd").reconstruct(data, FINE, out=out) is out
    assert abs(out).max() < 1.001 * height


def test_a_prior_serves_a_longer_box():
    data = COARSE.average(driven_runs(BURGERS, FINE, 16, 1)[0][0])
    short, long = scheme_named("ifd"), scheme_named("ifd", 32 * 256)
    assert np.array_equal(long.forecast(np.tile(data, 256), 0.5), np.tile(short.forecast(data, 0.5), 256))
    field = long.reconstruct(np.tile(data, 256), long.grid.with_shape(96 * 256))
    assert abs(field - np.tile(short.reconstruct(data, ifd.Grid(96)), 256)).max() < 1e-12
