"""Steps of a state: optimal by numerical minimisation, lossless when comoving, and a Kalman filter."""

import pickle

import numpy as np
import pytest
import scipy.linalg
from filterpy.common import van_loan_discretization
from filterpy.kalman import KalmanFilter
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from fastifd import dense

both_projections = pytest.mark.parametrize("projection", ["moment", "information"])
DT = 0.4


def simulation(seed=0, noise=0.2, forcing=0.1, batch=()):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(6, 9))
    prior = dense.Gaussian(rng.normal(size=6), root @ root.T / 6)
    dynamics = dense.Dynamics(rng.normal(size=(6, 6)) / 2, rng.normal(size=6), forcing)
    return dense.State(prior, rng.normal(size=(3, 6)), rng.normal(size=(*batch, 3)), noise), dynamics, rng


def divergence(evolved, prior, response, data, noise, projection):
    """From explicit inverses, so that it shares nothing with the package."""
    inv = np.linalg.inv
    covariance = inv(inv(prior.covariance) + response.T @ inv(noise) @ response)
    mean = covariance @ (response.T @ inv(noise) @ data + inv(prior.covariance) @ prior.mean)
    first, second = evolved.covariance, covariance
    if projection == "information":
        first, second = second, first
    ratio, shift = inv(second) @ first, mean - evolved.mean
    return (np.trace(ratio) - len(mean) - np.linalg.slogdet(ratio)[1] + shift @ inv(second) @ shift) / 2


@both_projections
@pytest.mark.parametrize("prior", ["evolve", "keep"])
@pytest.mark.parametrize("mesh", ["same", "new", "comoving"])
def test_the_new_data_minimise_the_divergence(projection, prior, mesh):
    state, dynamics, rng = simulation()
    response = {"same": None, "new": rng.normal(size=(4, 6)), "comoving": "comoving"}[mesh]
    new = state.step(dynamics, DT, response, projection=projection, prior=prior)
    evolved, noise = dynamics.evolve(state.posterior, DT), 0.2 * np.eye(len(new.data))
    expected_prior = dynamics.evolve(state.prior, DT) if prior == "evolve" else state.prior
    best = minimize(
        lambda data: divergence(evolved, expected_prior, new.response, data, noise, projection),
        np.zeros(len(noise)),
        jac="3-point",
        tol=1e-10,
    )
    assert_allclose(new.data, best.x, atol=1e-6)
    assert new.information_lost == pytest.approx(best.fun, rel=1e-10)


@both_projections
def test_matched_noise_and_data_minimise_the_divergence_together(projection):
    state, dynamics, _ = simulation()
    new = state.step(dynamics, DT, noise_variance="match", projection=projection)
    evolved = dynamics.evolve(state.posterior, DT)

    def noise(entries):
        lower = np.zeros((3, 3))
        lower[np.tril_indices(3)] = entries
        return lower @ lower.T

    guess = np.array([1.0, 0, 1, 0, 0, 1])
    best = minimize(
        lambda x: divergence(evolved, new.prior, new.response, x[:3], noise(x[3:]), projection),
        np.append(np.zeros(3), guess),
        jac="3-point",
        tol=1e-10,
    )
    assert_allclose(new.data, best.x[:3], atol=1e-5)
    assert_allclose(new.noise_variance, noise(best.x[3:]), atol=1e-5)
    assert new.information_lost == pytest.approx(best.fun, rel=1e-9)

    fitted = dense.match_covariance(
        lambda x: new.prior.condition(new.response, new.data, noise(x)), guess, evolved, projection=projection
    )
    assert_allclose(noise(fitted), new.noise_variance, atol=1e-4)


@both_projections
def test_covariance_matching_finds_parameters_of_prior_response_and_noise(projection):
    state, dynamics, rng = simulation()
    evolved, tilt = dynamics.evolve(state.posterior, DT), rng.normal(size=(3, 6))

    def parts(x):
        prior = dense.Gaussian(np.zeros(6), np.exp(x[0]) * state.prior.covariance)
        return prior, state.response + x[1] * tilt, np.zeros(3), np.exp(x[2]) * np.eye(3)

    centred = dense.Gaussian(np.zeros(6), evolved.covariance)
    best = minimize(
        lambda x: divergence(centred, *parts(x), projection), np.zeros(3), jac="3-point", tol=1e-10
    )
    fitted = dense.match_covariance(
        lambda x: dense.State(*parts(x)).posterior, np.zeros(3), evolved, projection=projection
    )
    assert_allclose(fitted, best.x, atol=1e-4)


@both_projections
@pytest.mark.parametrize("guess", [1e-3, 50.0])
def test_covariance_matching_of_one_variance_is_a_mean_of_the_eigenvalues(projection, guess):
    target = dense.Gaussian(np.zeros(3), [1, 2, 4])
    (variance,) = dense.match_covariance(lambda x: x[0], [guess], target, projection=projection)
    assert variance == pytest.approx(7 / 3 if projection == "moment" else 12 / 7, rel=1e-5)


def test_matched_noise_gives_up_on_data_that_tell_nothing():
    state = dense.State(dense.Gaussian(np.zeros(2), 1.0), [[1, 0]], [2.0])
    new = state.step(dense.Dynamics(np.zeros((2, 2))), 1.0, np.eye(2), "match")
    assert_allclose(new.posterior.mean, [2, 0], rtol=0, atol=1e-12)
    assert_allclose(new.posterior.std, [0, 1], atol=1e-6)


@both_projections
@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 2**32), st.sampled_from([0.0, 0.3]), st.sampled_from([None, "match"]))
def test_a_comoving_step_loses_nothing(projection, seed, noise, new_noise):
    state, dynamics, _ = simulation(seed, noise, forcing=None)
    new = state.step(dynamics, DT, "comoving", new_noise, projection)
    evolved = dynamics.evolve(state.posterior, DT)
    assert_allclose(
        new.response @ scipy.linalg.expm(DT * dynamics.generator), state.response, rtol=0, atol=1e-12
    )
    assert_allclose(new.posterior.mean, evolved.mean, rtol=0, atol=1e-10)
    assert_allclose(new.posterior.covariance, evolved.covariance, rtol=0, atol=1e-10)
    assert 0 <= new.information_lost < 1e-12


def test_noise_free_data_on_a_fixed_mesh_are_the_evolved_mean_and_lose_infinitely_much():
    state, dynamics, _ = simulation(noise=0.0, forcing=None)
    new = state.step(dynamics, DT)
    assert_allclose(new.data, state.response @ dynamics.evolve(state.posterior, DT).mean, rtol=0, atol=1e-12)
    assert (state.information_lost, new.information_lost, new.time) == (0, np.inf, DT)
    for noise in (None, 0.1, "match"):
        with pytest.raises(ValueError, match=r'undefined.*projection="moment"'):
            state.step(dynamics, DT, noise_variance=noise, projection="information")


@both_projections
def test_a_redundant_new_mesh_gives_the_same_posterior(projection):
    state, dynamics, _ = simulation()
    plain = state.step(dynamics, DT, projection=projection)
    doubled = state.step(dynamics, DT, np.vstack([state.response] * 2), 0.4, projection)
    assert_allclose(doubled.posterior.mean, plain.posterior.mean, rtol=0, atol=1e-11)
    assert doubled.information_lost == pytest.approx(plain.information_lost)


@both_projections
def test_a_batch_steps_like_its_members(projection):
    batch, dynamics, rng = simulation(batch=(2, 4))
    member = dense.State(batch.prior, batch.response, batch.data[1, 3], 0.2)
    sensor = rng.normal(size=(1, 6))
    batch, member = (
        s.assimilate(sensor, [1.0], 0.1, fold=True).step(dynamics, DT, None, "match", projection)
        for s in (batch, member)
    )
    assert_allclose(batch.data[1, 3], member.data, rtol=0, atol=1e-12)
    assert batch.information_lost[1, 3] == pytest.approx(member.information_lost)


def test_a_gap_is_filled_on_a_mesh_and_stays_when_comoving():
    full, dynamics, _ = simulation(forcing=None)
    state = dense.State(full.prior, full.response, full.data * [1, np.nan, 1], 0.2)
    assert np.isfinite(state.step(dynamics, DT).data).all()
    comoving = state.step(dynamics, DT, "comoving")
    assert np.isnan(comoving.data).tolist() == [False, True, False]
    assert comoving.information_lost < 1e-12


def test_measurements_are_kept_or_folded():
    state, dynamics, rng = simulation()
    sensors = rng.normal(size=(2, 6))
    measured = state.assimilate(sensors[:1], [1.0], 0.1, fold=True).assimilate(sensors[1:], [2.0], 0.3)
    expected = state.posterior.condition(sensors, [1.0, 2.0], [0.1, 0.3])
    assert_allclose(measured.posterior.mean, expected.mean, rtol=0, atol=1e-12)
    assert_allclose(measured.posterior.covariance, expected.covariance, rtol=0, atol=1e-12)
    new = pickle.loads(pickle.dumps(measured)).step(dynamics, DT)
    assert_allclose(new.response, np.vstack([state.response, sensors[1:]]))
    assert_allclose(new.noise_variance, [0.2, 0.2, 0.2, 0.3])
    assert_allclose(new.response @ new.posterior.mean, new.response @ dynamics.evolve(expected, DT).mean)
    assert_allclose(new.step(dynamics, DT, np.eye(6)[:5]).noise_variance, np.full(5, 0.2))


def test_the_clock_drives_time_dependent_dynamics():
    state = dense.State(dense.Gaussian([0.0], 1.0), [[1.0]], [0.0], time=1.0)
    for dt in (0.5, 0.25, 1.25):
        state = state.step(dense.Dynamics([[0.0]], lambda t: 2 * t), dt)
    assert_allclose(state.data, 3**2 - 1, rtol=1e-9)


def test_a_nonlinear_step_is_linearised_about_the_posterior_mean():
    state, _, _ = simulation()
    cubic = dense.NonlinearDynamics(lambda u: -(u**3), lambda u: np.diag(-3 * u**2), forcing=0.1)
    assert_allclose(state.step(cubic, DT).data, state.step(cubic.linearize(state.posterior.mean), DT).data)


def test_a_filter_run_agrees_with_filterpy():
    rng = np.random.default_rng(1)
    spin, stirring = rng.normal(size=(2, 6, 6))
    generator, source = spin - spin.T - 0.2 * np.eye(6), rng.normal(size=6)
    dynamics = dense.Dynamics(generator, source, stirring @ stirring.T)
    gaussian = dense.Gaussian(np.zeros(6), 2.0)
    # Data that see every unknown, with matched noise, can hold all that the filter knows.
    state = dense.State(dense.Gaussian(np.zeros(6), 4.0), np.eye(6), np.zeros(6), 4.0)
    peer = KalmanFilter(6, 2)
    peer.x, peer.P, peer.B = np.zeros(6), 2 * np.eye(6), np.linalg.inv(generator)
    for dt in rng.uniform(0.05, 0.5, 200):
        sensors, data = rng.normal(size=(2, 6)), rng.normal(size=2)
        peer.F, peer.Q = van_loan_discretization(generator, stirring, dt)
        peer.predict(u=(peer.F - np.eye(6)) @ source)
        peer.update(data, R=0.3, H=sensors)
        gaussian = dynamics.evolve(gaussian, dt).condition(sensors, data, 0.3)
        state = state.step(dynamics, dt, noise_variance="match").assimilate(sensors, data, 0.3, fold=True)
        for posterior in (gaussian, state.posterior):
            assert_allclose(posterior.mean, peer.x, rtol=0, atol=1e-9)
            assert_allclose(posterior.covariance, peer.P, rtol=0, atol=1e-9)


@pytest.mark.parametrize("forcing", [None, 1e-6])
def test_covariances_stay_symmetric_and_positive_for_thousands_of_steps(forcing):
    rng = np.random.default_rng(2)
    spin, sensor = rng.normal(size=(6, 6)), rng.normal(size=(1, 6))
    dynamics = dense.Dynamics(spin - spin.T, forcing=forcing)
    gaussian = dense.Gaussian(np.zeros(6), 1e6)
    for _ in range(3000):
        gaussian = dynamics.evolve(gaussian, 0.3).condition(sensor, [0.0], 1e-10)
        assert (gaussian.covariance == gaussian.covariance.T).all()
    assert np.linalg.eigvalsh(gaussian.covariance)[0] > 0
    propagator = scipy.linalg.expm(0.3 * (spin - spin.T))
    if forcing is None:
        seen = np.vstack([sensor @ np.linalg.matrix_power(propagator.T, age) for age in range(3000)])
        expected = np.linalg.inv(seen.T @ seen / 1e-10 + np.eye(6) / 1e6)
    else:
        added = 0.3 * forcing * np.eye(6)
        ahead = scipy.linalg.solve_discrete_are(propagator.T, sensor.T, added, [[1e-10]])
        expected = propagator.T @ (ahead - added) @ propagator
    assert_allclose(gaussian.covariance, expected, rtol=0, atol=1e-7 * expected.max())


STATE, DYNAMICS, _ = simulation(noise=[0.1, 0.2, 0.3])
ORTHOGONAL = np.linalg.qr(DYNAMICS.generator).Q
DAMPED = dense.Dynamics(ORTHOGONAL @ np.diag([0, 0, 0, 0, 0, -100.0]) @ ORTHOGONAL.T)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: dense.State(np.eye(6), np.eye(6), np.ones(6)), TypeError, "Gaussian"),
        (lambda: dense.State(STATE.prior, np.eye(6), np.ones((2, 3))), ValueError, "flatten"),
        (lambda: STATE.step(np.eye(6), DT), TypeError, "Dynamics"),
        (lambda: STATE.step(DYNAMICS, DT, "moving"), ValueError, "comoving"),
        (lambda: STATE.step(DYNAMICS, DT, np.eye(5)), ValueError, "one column per unknown"),
        (lambda: STATE.step(DYNAMICS, DT, np.eye(6)), ValueError, "cannot be kept"),
        (lambda: STATE.step(DYNAMICS, DT, noise_variance="fit"), ValueError, "match"),
        (lambda: STATE.step(DYNAMICS, DT, projection="forward"), ValueError, "'moment', 'information'"),
        (lambda: STATE.step(DYNAMICS, DT, prior=dense.Gaussian([0], 1)), ValueError, "6 unknowns"),
        (lambda: STATE.step(DAMPED, 1.0, "comoving"), ValueError, "round-off"),
        (lambda: STATE.assimilate(np.eye(6), np.ones(6), [1, 2]), ValueError, "noise_variance"),
        (lambda: dense.match_covariance(lambda x: x[0], [0.0], STATE.prior), ValueError, "infinite"),
        (lambda: dense.match_covariance(np.eye(6), [1.0], STATE.prior), TypeError, "function"),
        (
            lambda: dense.match_covariance(lambda x: np.exp(x[0]), [9.0], STATE.prior, max_iterations=2),
            ValueError,
            "not converged",
        ),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
