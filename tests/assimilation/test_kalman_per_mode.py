"""The Kalman filter per mode against the posterior of the whole history, and against measured errors."""

import dataclasses
import gc
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastifd as ifd
from fastifd.priors import Matern

pytestmark = pytest.mark.filterwarnings("error", "ignore:IFD's alias sums are cut")
ROUGH, SMOOTH = Matern(smoothness=0.75, length=1.0), Matern(smoothness=2.5, length=1.0)
TIMES = np.array([0.1, 0.25, 0.25, 0.7, 0.8])
WIND = ifd.AdvectionDiffusion(velocity=0.8, diffusivity=0.0, spectrum=ROUGH)
SCHEMES = {
    "klein-gordon": ifd.IFD(ifd.KleinGordon(), ifd.Grid(16), noise_variance=(1e-3, 0.1)),
    "massless": ifd.IFD(ifd.KleinGordon(mass=0), ifd.Grid(9), noise_variance=1e-3),
    "walls": ifd.IFD(ifd.KleinGordon(), ifd.Grid(12, boundary="wall"), noise_variance=1e-2, mean=(2.0, -1.0)),
    "fixed": ifd.IFD(ifd.KleinGordon(), ifd.Grid(7, boundary="fixed"), noise_variance=1e-2),
    "unknown mean": ifd.IFD(
        ifd.KleinGordon(), ifd.Grid(8, boundary="wall"), noise_variance=1e-2, mean="unknown"
    ),
    "correlated noise": ifd.IFD(
        ifd.Schrodinger(spectrum=SMOOTH), ifd.Grid(10), noise_variance=[[0.02, 0.01], [0.01, 0.03]]
    ),
    "wind": ifd.IFD(WIND, ifd.Grid(16), noise_variance=1e-3),
    "points": ifd.IFD(
        dataclasses.replace(WIND, spectrum=SMOOTH), ifd.Grid(8), response="point", noise_variance=1e-3
    ),
    "forced": ifd.IFD(
        dataclasses.replace(WIND, diffusivity=0.02, forcing=ROUGH), ifd.Grid(12), noise_variance=1e-3
    ),
    "water": ifd.IFD(
        ifd.ShallowWater(coriolis=0, spectrum=SMOOTH),
        ifd.Grid((6, 5), boundary=("wall", "periodic")),
        noise_variance=1e-2,
    ),
    "3-D": ifd.IFD(
        ifd.Static(spectrum=SMOOTH, forcing=SMOOTH),
        ifd.Grid((4, 3, 4), boundary=("periodic", "wall", "wall")),
        noise_variance=1e-2,
        mean="unknown",
    ),
}


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def drawn(scheme, times, members=3, seed=0):
    """Noisy snapshots from the scheme's own prior, as [time, member, C, *cells]."""
    state = len(scheme.model.components), *scheme.grid.shape
    known = dataclasses.replace(scheme, mean=5.0 if scheme.mean == "unknown" else scheme.mean)
    if getattr(scheme.model, "mass", 1) == 0:
        known = dataclasses.replace(known, model=ifd.KleinGordon(mass=0.1))
    fields = known.posterior(np.full(state, np.nan)).sample(times, members=members, seed=seed)
    noise = np.asarray(scheme.noise_variance)
    covariance = noise if noise.ndim == 2 else np.diag(np.broadcast_to(noise, state[0]))
    errors = np.random.default_rng(seed).multivariate_normal(
        np.zeros(state[0]), covariance, fields[:, :, 0].shape
    )
    return fields + np.moveaxis(errors, -1, 2)


@pytest.mark.parametrize("name", SCHEMES)
def test_a_stream_agrees_with_the_posterior_of_its_history(name):
    scheme = SCHEMES[name]
    snapshots, fine = drawn(scheme, TIMES), scheme.grid.with_shape(tuple(3 * n for n in scheme.grid.shape))
    if snapshots.shape[2] > 1:
        snapshots[0, :, 1] = snapshots[3, :, 0] = np.nan
    tracker, posterior = ifd.Tracker(scheme), scheme.posterior(snapshots.swapaxes(0, 1), TIMES)
    analyses = tracker.run(snapshots, TIMES)
    for t, onto in ((0.8, None), (0.8, fine), (1.5, None), (1.5, fine)):
        std = posterior.std(t, onto)
        assert_allclose(tracker.std(t, onto), std, rtol=0.02)
        assert rms((tracker.mean(t, onto) - posterior.mean(t, onto)) / std) < 0.1
    assert_allclose(analyses.mean[-1], tracker.mean())
    if name != "massless":
        assert_allclose(tracker.log_evidence, posterior.log_evidence(), atol=0.02 * snapshots[0, 0].size)
        assert_allclose(analyses.log_evidence.sum(axis=0), tracker.log_evidence)


@settings(max_examples=15)
@given(
    st.sampled_from(["klein-gordon", "walls", "fixed", "wind", "unknown mean"]),
    st.integers(0, 3),
    st.integers(1, 4),
    st.booleans(),
)
def test_one_snapshot_gives_the_schemes_own_forecast_however_few_aliases_are_kept(
    name, aliases, ratio, is_exact
):
    scheme = SCHEMES[name]
    data, onto = drawn(scheme, 0.0 * TIMES[:1])[0], scheme.grid.with_shape(ratio * scheme.grid.size)
    scheme = dataclasses.replace(scheme, noise_variance=0.0) if is_exact else scheme
    tracker, posterior = ifd.Tracker(scheme, aliases=aliases), scheme.posterior(data)
    tracker.update(data, 0.0)
    assert_allclose(tracker.mean([0.0, 0.6], onto), posterior.mean([0.0, 0.6], onto), atol=1e-6)
    assert_allclose(tracker.std(0.6, onto), posterior.std(0.6, onto), rtol=1e-5)
    assert_allclose(tracker.log_evidence, posterior.log_evidence(), rtol=1e-6)


@pytest.mark.parametrize("noise", [0.0, 1e-4])
@pytest.mark.parametrize(
    "model",
    [
        ifd.KleinGordon(),
        WIND,
        dataclasses.replace(WIND, spectrum=Matern(smoothness=6.0, length=1.0)),
        ifd.Static(spectrum=ROUGH),
    ],
)
def test_error_bars_hold_over_a_long_stream(model, noise, rng):
    coarse, fine, finest = ifd.Grid(16), ifd.Grid(64), ifd.Grid(2**13)
    times = np.cumsum(rng.uniform(0.05, 0.3, 60))
    truth = fine.average(ifd.Spectral(model, finest).forecast(model.sample(finest, 40), times))
    tracker = ifd.Tracker(ifd.IFD(model, coarse, noise_variance=noise))
    tracker.run(coarse.average(truth) + rng.normal(0, noise**0.5, (60, *truth.shape[1:3], 16)), times)
    error, std = rms((tracker.mean(onto=fine) - truth[-1])[:, 0]), rms(tracker.std(onto=fine)[0])
    assert error < 1.3 * std
    assert std < 1.3 * error + 1e-6


def test_memory_does_not_grow():
    tracker, peaks = ifd.Tracker(ifd.IFD(ifd.KleinGordon(), ifd.Grid(8), noise_variance=1.0), aliases=2), []
    tracker.update(np.zeros((2, 8)), 0.1)
    tracemalloc.start()
    for step in range(1, 401):
        tracker.update(np.zeros((2, 8)), step**1.1)
        if step in (200, 400):
            gc.collect()
            peaks.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert peaks[-1] < 1.2 * peaks[0]


def test_a_mean_that_the_data_have_not_fixed_has_no_error_bar():
    tracker = ifd.Tracker(SCHEMES["unknown mean"])
    tracker.update([np.ones(8), np.full(8, np.nan)], 0.0)
    assert np.isinf(tracker.std()).all(axis=1).tolist() == [False, True]
    tracker.update([np.ones(8), np.full(8, np.nan)], 0.5)
    assert np.isfinite(tracker.std()).all()


def test_a_wild_datum_is_named_and_a_wrong_model_noticed():
    scheme = SCHEMES["klein-gordon"]
    snapshots = drawn(scheme, TIMES)
    clean, tracker = ifd.Tracker(scheme), ifd.Tracker(scheme)
    clean.run(snapshots, TIMES)
    snapshots[3, 1, 0, 5] = -9999
    with pytest.warns(UserWarning, match=r"-9999 at index \(1, 0, 5\).*left out"):
        tracker.run(snapshots, TIMES)
    assert rms((tracker.mean() - clean.mean()) / clean.std()) < 0.3
    assert not tracker.is_lost.any()
    with pytest.warns(UserWarning, match="lost the truth"):
        tracker.update(snapshots[0] * [[[1]], [[-9]], [[1]]], 0.81)
    assert tracker.is_lost[1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda tracker, data: tracker.update(data, 0.4), "runs backward, from 0.5 to 0.4"),
        (lambda tracker, data: tracker.advance(0.4), "runs backward"),
        (lambda tracker, data: tracker.mean(0.4), "runs backward"),
        (lambda tracker, data: tracker.run([data] * 3, [1, 3, 2]), "runs backward, from 3 to 2"),
        (lambda tracker, data: tracker.run([data] * 3, [1, 2]), "2 times"),
        (lambda tracker, data: tracker.run([data, data + np.inf], [1, 2]), "infinity at index"),
        (lambda tracker, data: tracker.update(data[0], 1), "of the earlier ones"),
        (lambda tracker, data: tracker.update(data[..., 1:], 1), "shape"),
        (lambda tracker, data: tracker.update(np.where(data > 0, np.nan, 0), 1), "pass an ensemble"),
        (lambda tracker, data: tracker.update([1.0], 1, at=[2.0]), "pass an ensemble"),
        (lambda tracker, data: tracker.update(data, np.nan), "finite"),
        (lambda tracker, data: tracker.update(1e200 * data, 1), "other units"),
        (lambda tracker, data: tracker.update(data, 1e30), "too long"),
    ],
)
def test_a_refusal_leaves_the_state_as_it_was(call, message):
    tracker, data = ifd.Tracker(SCHEMES["klein-gordon"]), drawn(SCHEMES["klein-gordon"], TIMES)[0]
    tracker.update(data, 0.5)
    mean, evidence = tracker.mean(2.0), tracker.log_evidence
    with pytest.raises(ValueError, match=message):
        call(tracker, data)
    assert tracker.time == 0.5
    assert np.array_equal(tracker.mean(2.0), mean)
    assert np.array_equal(tracker.log_evidence, evidence)


def test_integers_are_data_and_a_copy_goes_on_alone():
    tracker = ifd.Tracker(SCHEMES["klein-gordon"])
    copied = pickle.loads(pickle.dumps(tracker))
    tracker.update(np.ones((2, 16), int), 0.5)
    assert not copied.mean().any()
    copied.update(np.ones((2, 16)), 0.5)
    assert np.array_equal(copied.mean(), tracker.mean())
