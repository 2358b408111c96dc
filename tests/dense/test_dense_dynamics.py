"""Evolution of Gaussians, against closed forms and the moment equations integrated by SciPy."""

import pickle

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from fastifd import dense

START = dense.Gaussian([1.0, -2.0, 0.5], [[2, 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 3]])
VAST = dense.Gaussian(np.zeros(3), 1e298)
FORCING = np.array([[1, 0.3, 0], [0.3, 0.5, 0], [0, 0, 0]])


def assert_solves_moment_equations(evolved, generator, source, span, atol):
    def rate(t, packed):
        mean, flow = packed[:3], generator(t) @ packed[3:].reshape(3, 3)
        return np.append(generator(t) @ mean + source(t), flow + flow.T + FORCING)

    packed = solve_ivp(rate, span, np.append(START.mean, START.covariance), "DOP853", rtol=1e-13, atol=1e-13)
    scale = np.abs(packed.y[:, -1]).max()
    assert_allclose(np.append(evolved.mean, evolved.covariance), packed.y[:, -1], rtol=0, atol=atol * scale)


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.integers(0, 2**32), st.floats(0, 2))
def test_constant_dynamics_solve_the_moment_equations(seed, dt):
    generator, source = np.split(np.random.default_rng(seed).normal(size=(4, 3)), [3])
    evolved = dense.Dynamics(generator, source[0], FORCING).evolve(START, dt)
    assert_solves_moment_equations(evolved, lambda t: generator, lambda t: source[0], (0, dt), 1e-11)


@pytest.mark.parametrize("dt", [1e-9, 1.0, 1e3])
def test_stiff_dynamics_are_exact_for_any_step(dt):
    rates = np.array([1e-2, 1.0, 1e6])
    evolved = dense.Dynamics(np.diag(-rates), 3.0, FORCING + np.eye(3)).evolve(START, dt)
    pairs = rates[:, None] + rates
    mean = np.exp(-rates * dt) * START.mean - 3 * np.expm1(-rates * dt) / rates
    covariance = (
        np.exp(-pairs * dt) * START.covariance - (FORCING + np.eye(3)) * np.expm1(-pairs * dt) / pairs
    )
    assert_allclose(evolved.mean, mean, rtol=1e-9)
    assert_allclose(evolved.covariance, covariance, rtol=1e-9, atol=1e-16)


def test_a_long_stiff_step_reaches_the_stationary_state():
    generator = 1e4 * (np.eye(20, k=1) - 2 * np.eye(20) + 0.9 * np.eye(20, k=-1))
    evolved = dense.Dynamics(generator, 1.0, 2.0).evolve(dense.Gaussian(np.ones(20), 1.0), 1e4)
    assert_allclose(evolved.mean, np.linalg.solve(generator, -np.ones(20)), rtol=1e-10)
    stationary = scipy.linalg.solve_continuous_lyapunov(generator, -2 * np.eye(20))
    assert_allclose(evolved.covariance, stationary, rtol=1e-9)


def test_a_singular_generator_integrates_source_and_forcing():
    falling = dense.Dynamics([[0, 1], [0, 0]], [0, -10], [0, 1]).evolve(dense.Gaussian([0, 0], 0.0), 3.0)
    assert_allclose(falling.mean, [-45, -30], rtol=1e-13)
    assert_allclose(falling.covariance, [[9, 4.5], [4.5, 3]], rtol=1e-13)


@pytest.mark.parametrize(("generator_varies", "source_varies"), [(1, 1), (1, 0), (0, 1)])
def test_time_dependent_dynamics_solve_the_moment_equations(generator_varies, source_varies):
    def generator(t):
        t = t * generator_varies
        return np.array([[0, 1, 0], [-2 - np.sin(3 * t), -0.1, t], [np.cos(t), 0, -1]])

    def source(t):
        return np.array([0, np.cos(5 * t * source_varies), 1])

    dynamics = dense.Dynamics(
        generator if generator_varies else generator(0), source if source_varies else source(0), FORCING
    )
    assert_solves_moment_equations(dynamics.evolve(START, 2, time=0.5), generator, source, (0.5, 2.5), 1e-8)


@pytest.mark.parametrize("switch", [0.01, 0.5, 0.98])
def test_a_jump_in_time_is_found(switch):
    one = dense.Gaussian([1.0], 1.0)
    decaying = dense.Dynamics(lambda t: [[-2.0 * (t > switch)]]).evolve(one, 1.0)
    assert_allclose(decaying.mean, np.exp(-2 * (1 - switch)), rtol=1e-7)
    fed = dense.Dynamics([[0.0]], lambda t: 1.0 * (t > switch)).evolve(one, 1.0)
    assert_allclose(fed.mean, 2 - switch, rtol=1e-8)


def test_a_periodic_generator_does_not_pass_for_a_constant_one():
    dynamics = dense.Dynamics(lambda t: [[np.cos(2 * np.pi * t)]])
    assert_allclose(dynamics.propagator(8.0), 1, rtol=1e-7)
    assert_allclose(dynamics.propagator(-0.25, time=0.25), np.exp(-1 / (2 * np.pi)), rtol=1e-8)


def test_a_stiff_unknown_follows_a_varying_source():
    rate = 1e7
    evolved = dense.Dynamics([[-rate]], np.sin).evolve(dense.Gaussian([1.0], 1.0), 2.0)
    assert_allclose(evolved.mean, (rate * np.sin(2) - np.cos(2)) / (rate**2 + 1), rtol=1e-8)


def test_a_generator_that_cannot_be_resolved_is_refused():
    with pytest.raises(ValueError, match="changes too fast"):
        dense.Dynamics(lambda t: [[np.sin(1e6 * t)]]).propagator(1.0)


def test_equal_steps_share_one_exponential(monkeypatch):
    calls, expm = [], scipy.linalg.expm
    monkeypatch.setattr(scipy.linalg, "expm", lambda matrix: calls.append(1) or expm(matrix))
    dynamics, gaussian = dense.Dynamics(-np.eye(3), np.cos), START
    for dt in [0.1, 0.2] * 5:
        gaussian = dynamics.evolve(gaussian, dt)
    assert len(calls) == 2
    assert_allclose(gaussian.covariance, START.covariance * np.exp(-3), rtol=0, atol=1e-14)
    assert_allclose(pickle.loads(pickle.dumps(dynamics)).propagator(-1), np.e * np.eye(3))


def test_linearised_steps_converge_to_the_logistic_curve():
    logistic = dense.NonlinearDynamics(lambda u: u * (1 - u), lambda u: np.diag(1 - 2 * u))
    exact = 1 / (1 + 9 * np.exp(-3))
    sensitivity = exact * (1 - exact) / 0.09
    errors = []
    for steps in (50, 100):
        gaussian = dense.Gaussian([0.1], 1.0)
        for _ in range(steps):
            gaussian = logistic.evolve(gaussian, 3 / steps)
        errors.append([gaussian.mean[0] - exact, gaussian.std[0] - sensitivity])
    assert_allclose(np.divide(*errors), [4, 2], rtol=0.05)
    tangent = logistic.linearize([0.25])
    assert_allclose([tangent.generator[0, 0], tangent.source[0]], [0.5, 0.0625])


SQUARE = dense.NonlinearDynamics(np.square, lambda u: np.diag(2 * u))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: dense.Dynamics(np.ones((2, 3))), ValueError, "square"),
        (lambda: dense.Dynamics(np.eye(2), np.ones(3)), ValueError, "source"),
        (lambda: dense.Dynamics(np.eye(2), forcing=np.ones(3)), ValueError, "forcing"),
        (lambda: dense.Dynamics(np.eye(2), forcing=[[1, 2], [2, 1]]), ValueError, "forcing must be positive"),
        (lambda: dense.Dynamics(np.broadcast_to(0.0, (10**6, 10**6))), MemoryError, "fast path"),
        (lambda: dense.Dynamics(np.eye(2)).evolve(START, 1), ValueError, "2 unknowns"),
        (lambda: dense.Dynamics(lambda t: np.eye(2)).evolve(START, 1), ValueError, r"generator\(t\)"),
        (lambda: dense.Dynamics(np.eye(3), lambda t: np.nan).evolve(START, 1), ValueError, "finite"),
        (lambda: dense.Dynamics(np.eye(3), forcing=1).evolve(START, -1), ValueError, "backward"),
        (lambda: dense.Dynamics(np.eye(3)).evolve(START, 1e4), ValueError, "beyond float64"),
        (lambda: dense.Dynamics(np.eye(3)).evolve(START, 500), ValueError, "overflowed"),
        (lambda: dense.Dynamics(np.eye(3), forcing=1).evolve(VAST, 15), ValueError, "overflowed"),
        (lambda: dense.Dynamics(np.eye(3), forcing=1).evolve(VAST, 100), ValueError, "overflowed"),
        (
            lambda: dense.Dynamics(np.eye(3)).evolve(dense.Gaussian([1e308] * 3, 1), 1),
            ValueError,
            "overflowed",
        ),
        (lambda: dense.Dynamics(np.eye(3)).evolve(START, np.nan), ValueError, "dt must be finite"),
        (lambda: dense.Dynamics(np.eye(3)).evolve(np.ones(3), 1), TypeError, "Gaussian"),
        (lambda: dense.NonlinearDynamics(np.square, np.eye(3)), TypeError, "jacobian"),
        (lambda: SQUARE.evolve(dense.Gaussian(np.ones((2, 3)), 1), 1), ValueError, "one at a time"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
