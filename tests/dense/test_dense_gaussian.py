"""Gaussians and the Wiener filter, against textbook formulas with explicit inverses."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from fastifd import dense

quick = settings(derandomize=True, deadline=None, max_examples=40)
both_forms = pytest.mark.parametrize("form", ["data", "signal"])
seeds, sizes = st.integers(0, 2**32), st.integers(1, 8)


def problem(seed, unknowns, rows):
    rng = np.random.default_rng(seed)
    prior = dense.Gaussian(rng.normal(size=unknowns), wishart(rng, unknowns))
    return prior, rng.normal(size=(rows, unknowns)), rng.normal(size=rows), wishart(rng, rows)


def wishart(rng, size):
    root = rng.normal(size=(size, size + 3))
    return root @ root.T / size + 0.1 * np.eye(size)


def assert_same(first, second, atol=1e-11):
    assert_allclose(first.mean, second.mean, rtol=0, atol=atol)
    assert_allclose(first.covariance, second.covariance, rtol=0, atol=atol)


@both_forms
@quick
@given(seeds, sizes, sizes, st.sampled_from(["number", "diagonal", "matrix"]))
def test_posterior_is_the_textbook_one(form, seed, unknowns, rows, kind):
    prior, response, data, noise = problem(seed, unknowns, rows)
    given_noise, noise = {
        "number": (0.3, 0.3 * np.eye(rows)),
        "diagonal": (np.diag(noise), np.diag(np.diag(noise))),
        "matrix": (noise, noise),
    }[kind]
    inv = np.linalg.inv
    covariance = inv(inv(prior.covariance) + response.T @ inv(noise) @ response)
    gain = covariance @ response.T @ inv(noise)
    mean = gain @ data + covariance @ inv(prior.covariance) @ prior.mean
    assert_same(prior.condition(response, data, given_noise, form=form), dense.Gaussian(mean, covariance))
    assert_allclose(dense.wiener_filter(prior, response, given_noise, form=form), gain, rtol=0, atol=1e-11)


@both_forms
@pytest.mark.parametrize("noise", [np.zeros((3, 3)), np.diag([0, 0.5, 0]), np.ones((3, 3))])
def test_noise_may_vanish_in_some_or_all_directions(form, noise):
    prior, response, data, _ = problem(1, 6, 3)
    cross = prior.covariance @ response.T
    gain = cross @ np.linalg.inv(response @ cross + noise)
    mean = prior.mean + gain @ (data - response @ prior.mean)
    expected = dense.Gaussian(mean, prior.covariance - gain @ cross.T)
    assert_same(prior.condition(response, data, noise, form=form), expected)
    if not noise[0, 1]:
        assert_same(prior.condition(response, data, np.diag(noise), form=form), expected)


@both_forms
@quick
@given(seeds, st.integers(1, 6), st.booleans())
def test_redundant_observations_change_nothing(form, seed, rows, pointwise):
    prior, response, data, _ = problem(seed, 6, rows)
    if pointwise:
        response = np.eye(6)[:rows]
    once = prior.condition(response, data, form=form)
    mixing = np.vstack([np.eye(rows), np.random.default_rng(seed).normal(size=(4, rows))])
    assert_same(prior.condition(mixing @ response, mixing @ data, form=form), once, 1e-9)
    assert_same(once.condition(response, data, form=form), once, 1e-9)


@both_forms
def test_a_copy_of_a_noisy_datum_changes_nothing(form):
    prior, response, data, noise = problem(2, 5, 3)
    copy = np.eye(3)[[0, 1, 2, 1]]
    twice = prior.condition(copy @ response, copy @ data, copy @ noise @ copy.T, form=form)
    assert_same(twice, prior.condition(response, data, noise))


@both_forms
def test_missing_data_are_left_out(form):
    prior, response, data, noise = problem(3, 5, 4)
    kept = [0, 2, 3]
    expected = prior.condition(response[kept], data[kept], noise[np.ix_(kept, kept)])
    masked = np.ma.masked_array(data, [0, 1, 0, 0])
    assert_same(prior.condition(response, masked, noise, form=form), expected)
    assert_same(prior.condition(response, masked.filled(np.nan), noise, form=form), expected)
    assert_same(prior.condition(response, np.full(4, np.nan), noise, form=form), prior)


@both_forms
def test_units_do_not_matter(form):
    prior, response, data, noise = problem(4, 5, 3)
    units, data_units = 10.0 ** np.array([-12, -5, 0, 6, 12]), 10.0 ** np.array([9, 0, -11])
    scaled = dense.Gaussian(prior.mean * units, prior.covariance * np.outer(units, units)).condition(
        data_units[:, None] * response / units,
        data * data_units,
        noise * np.outer(data_units, data_units),
        form=form,
    )
    assert_same(scaled.marginal(np.diag(1 / units)), prior.condition(response, data, noise))


@both_forms
def test_a_sharp_datum_on_a_vague_prior_keeps_its_error_bar(form):
    posterior = dense.Gaussian(np.zeros(2), 1e12).condition([[1, 0]], [3.0], 1e-12, form=form)
    assert_allclose(posterior.std, [1e-6, 1e6], rtol=1e-9)


def test_many_sensors_need_no_matrix_in_data_space():
    data = np.random.default_rng(5).normal(size=200_000)
    posterior = dense.Gaussian([0.0], 1.0).condition(np.ones((len(data), 1)), data, 1.0)
    assert_allclose(posterior.mean, data.sum() / (len(data) + 1), rtol=1e-10)
    assert_allclose(posterior.covariance, 1 / (len(data) + 1), rtol=1e-10)


def test_a_batch_is_its_members():
    prior, response, _, noise = problem(6, 5, 3)
    data = np.random.default_rng(6).normal(size=(2, 4, 3))
    data[..., 1] = np.nan
    batch, member = prior.condition(response, data, noise), prior.condition(response, data[1, 2], noise)
    assert_allclose(batch.mean[1, 2], member.mean, rtol=0, atol=1e-13)
    assert_allclose(batch.relative_entropy(prior)[1, 2], member.relative_entropy(prior), rtol=1e-12)
    assert batch.sample(7, seed=0).shape == (7, 2, 4, 5)


def test_samples_have_the_moments_and_obey_exact_data():
    prior, response, data, _ = problem(7, 5, 2)
    posterior = prior.condition(response, data)
    samples = posterior.sample(100_000, seed=0)
    error = 5 * posterior.std.max() / np.sqrt(len(samples))
    assert_allclose(samples.mean(axis=0), posterior.mean, atol=error)
    assert_allclose(np.cov(samples.T), posterior.covariance, atol=np.sqrt(2) * posterior.std.max() * error)
    assert_allclose(posterior.std**2, np.diag(posterior.covariance), rtol=1e-13)
    assert np.abs(samples @ response.T - data).max() < 1e-12
    assert_allclose(posterior.sample(3, seed=0), samples[:3], rtol=0, atol=1e-14)


@quick
@given(seeds, sizes)
def test_relative_entropy_is_the_mean_log_ratio(seed, size):
    first, second = problem(seed, size, 1)[0], problem(seed + 1, size, 1)[0]
    # The log ratio is quadratic, so these 2n points average it exactly.
    offsets = np.sqrt(size) * np.linalg.cholesky(first.covariance).T
    points = first.mean + np.vstack([offsets, -offsets])
    logs = [stats.multivariate_normal(g.mean, g.covariance).logpdf(points) for g in (first, second)]
    expected = np.mean(logs[0] - logs[1])
    assert first.relative_entropy(second) == pytest.approx(expected, rel=1e-10)
    embedding = np.random.default_rng(seed).normal(size=(size + 3, size))
    assert first.marginal(embedding).relative_entropy(second.marginal(embedding)) == pytest.approx(expected)


def test_relative_entropy_is_infinite_between_different_certainties():
    full, line = dense.Gaussian([0, 0], 1.0), dense.Gaussian([0, 0], [1, 0])
    for other in (full, dense.Gaussian([0, 0], [0, 1]), dense.Gaussian([0, 1], [1, 0])):
        assert line.relative_entropy(other) == other.relative_entropy(line) == np.inf
    point = dense.Gaussian([1, 2], 0.0)
    assert point.relative_entropy(point) == 0


def test_a_smooth_kernel_that_is_singular_to_round_off_is_accepted():
    x = np.linspace(0, 1, 150)
    kernel = np.exp(-((x[:, None] - x) ** 2) / 0.1)
    assert_allclose(dense.Gaussian(np.zeros(150), kernel).covariance, kernel, rtol=0, atol=1e-11)


def test_gaussians_are_immutable_and_picklable():
    mean = np.ones(2)
    gaussian = dense.Gaussian(mean, [1, 4])
    mean[0] = 5
    assert_array_equal(pickle.loads(pickle.dumps(gaussian)).mean, [1, 1])
    with pytest.raises(ValueError, match="read-only"):
        gaussian.covariance[0, 0] = 2


UNIT = dense.Gaussian(np.zeros(2), 1.0)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: dense.Gaussian([0, 0], [[1, 0.5], [0, 1]]), ValueError, "symmetric"),
        (lambda: dense.Gaussian([0, 0], [[1, 2], [2, 1]]), ValueError, "eigenvalue -1"),
        (lambda: dense.Gaussian([0, 0], [[0, 1], [1, 0]]), ValueError, "positive semi-definite"),
        (lambda: dense.Gaussian([0, 0], [[1, 0], [0, -1]]), ValueError, "positive semi-definite"),
        (lambda: dense.Gaussian([0, 0], [1, -1]), ValueError, "positive or zero"),
        (lambda: dense.Gaussian([0, 0], np.eye(3)), ValueError, r"\(2, 2\), got shape \(3, 3\)"),
        (lambda: dense.Gaussian([0, np.nan], 1), ValueError, "finite"),
        (lambda: dense.Gaussian(0, 1), ValueError, "mean must have shape"),
        (lambda: dense.Gaussian([1j], 1), TypeError, "must be real"),
        (lambda: dense.Gaussian(np.zeros(10**6), 1), MemoryError, "fastifd.IFD"),
        (lambda: UNIT.condition(np.eye(3), np.zeros(3)), ValueError, "one column per unknown"),
        (lambda: UNIT.condition(np.eye(2), np.zeros(3)), ValueError, "one value per row"),
        (lambda: UNIT.condition(np.eye(2), [0, np.inf]), ValueError, "NaN"),
        (lambda: UNIT.condition(np.eye(2), [[0, np.nan], [0, 0]]), ValueError, "same places"),
        (lambda: UNIT.condition([[1, 0], [1, 0]], [0, 1]), ValueError, "contradict"),
        (lambda: UNIT.condition([[1, 0], [1, 0]], [0, 1], form="signal"), ValueError, "contradict"),
        (lambda: UNIT.condition(np.eye(2), [0, 0], form="dual"), ValueError, "form must be"),
        (lambda: UNIT.relative_entropy(dense.Gaussian([0], 1)), ValueError, "2 unknowns"),
        (lambda: UNIT.sample(2.5), TypeError, "integer"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("form", ["data", "signal"])
def test_a_posterior_mean_beyond_float64_is_refused(form):
    with np.errstate(all="ignore"), pytest.raises(ValueError, match="overflowed"):
        UNIT.condition([[1e-10, 0]], [1e300], form=form)
