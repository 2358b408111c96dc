import mpmath
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

from fastifd._linear.dynamics.flows import MatrixFlow
from oracles import assert_close


@given(st.integers(1, 6), st.integers(1, 70), st.floats(-3, 3), st.integers(0, 99))
def test_random_matrices_against_scipy(size, count, t, seed):
    generators = np.random.default_rng(seed).standard_normal((count, size, 2 * size)).view(complex)
    results = MatrixFlow(generators, None).propagators(np.array([t]))[0]
    for result, generator in zip(results, generators, strict=True):
        assert_close(result, scipy.linalg.expm(generator * t), 1e-13)


@pytest.mark.parametrize(
    "generator",
    [
        [[0, 1e9, 0], [0, 0, 1e9], [0, 0, 0]],  # nilpotent
        [[-2, 1e6], [0, -2]],  # defective
        [[-1e14, 0], [1e14, -1]],  # stiff
        [[-1e9, 1], [1, -1e-3]],
        [[-300.0]],  # far below round-off of the identity
        [[0, 1e-12], [-9e12, 0]],  # badly scaled
    ],
)
def test_hard_matrices_entry_by_entry(generator):
    with mpmath.workdps(200):
        exact = np.array(mpmath.expm(mpmath.matrix(generator)).tolist(), float)
    result = MatrixFlow(np.array([generator], float), None).checked(np.ones(1))[0, 0]
    np.testing.assert_allclose(result, exact, rtol=2e-13)


def test_forcing_solves_the_lyapunov_equation(rng):
    generator = rng.standard_normal((3, 6)).view(complex) - np.diag([4, 5, 1e7])
    root = rng.standard_normal((3, 6)).view(complex)
    forcing = root @ root.conj().T
    flow, times = MatrixFlow(generator[None], forcing[None]), np.array([0, 1e-9, 0.3, 50])
    for added, moved in zip(flow.forced(times)[:, 0], flow.propagators(times)[:, 0], strict=True):
        balance = generator @ added + added @ generator.conj().T + forcing - moved @ forcing @ moved.conj().T
        assert np.abs(balance).max() < 1e-13 * np.abs(forcing).max()


def test_meaningless_phases_keep_their_modulus():
    result = MatrixFlow(np.array([[[1e25j]]]), None).propagators(np.ones(1))
    assert abs(result).item() == pytest.approx(1, abs=0.01)
