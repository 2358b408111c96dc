"""The results of the paper's experiment."""

import numpy as np
import pytest

import fastifd as ifd
from oracles import assert_close, kg_covariance, paper_phi_variance

MODEL, COARSE, FINE = ifd.KleinGordon(), ifd.Grid(64), ifd.Grid(2048)
SCHEMES = {"ifd": ifd.IFD, "spectral": ifd.Spectral, "finite_difference": ifd.FiniteDifference}
AT_TEN = [[0.061965, 1.651233], [0.071881, 1.797693], [0.305242, 4.172769]]
AT_PI = [[0.019439, 0.017685], [0.019665, 0.017843], [0.240015, 3.736112]]
CONTINUUM = [[0.062517, 1.678422], [0.072648, 1.825365], [0.305398, 4.185249]]


@pytest.mark.parametrize(
    ("t", "truth", "expected"), [(10, FINE, AT_TEN), (np.pi, FINE, AT_PI), (10, None, CONTINUUM)]
)
def test_expected_errors_to_their_last_digit(t, truth, expected):
    errors = [kind(MODEL, COARSE).expected_error(t, truth=truth) for kind in SCHEMES.values()]
    np.testing.assert_allclose(errors, expected, rtol=0, atol=5e-7)


def test_simulation_agrees_within_its_standard_error():
    result = ifd.run_ensemble(MODEL, COARSE, FINE, [10, np.pi], members=20_000, seed=1)
    for name, *expected in zip(SCHEMES, AT_TEN, AT_PI, strict=True):
        np.testing.assert_allclose(result.expected[name], expected, rtol=0, atol=5e-7)
        assert (np.abs(result.rms[name] - expected) < 3 * result.stderr[name]).all()
        assert (result.stderr[name] < 2e-3 * result.rms[name]).all()


def test_the_dip_at_pi():
    times = np.pi + np.linspace(-0.5, 0.5, 101)
    for kind in (ifd.IFD, ifd.Spectral):
        error = kind(MODEL, COARSE).expected_error(times)[:, 0]
        assert np.argmin(error) == 50
        assert error[50] < np.median(error) / 2.5


def test_the_closed_form_of_the_data_covariance():
    model, grid = ifd.KleinGordon(mass=0.6, beta=2.0), ifd.Grid(16, 9.0)
    closed = np.array([[paper_phi_variance(model, grid, k), 1] for k in range(-7, 9)]) / (2.0 * 9.0)
    prior = ifd.IFD(model, grid).posterior(np.full((2, 16), np.nan))
    np.testing.assert_allclose(prior.std()[:, 0] ** 2, closed.sum(axis=0), rtol=1e-14)


def test_exact_evolution_conserves_energy():
    model, grid = ifd.KleinGordon(mass=2.0, speed=0.5), ifd.Grid(2048, 11.0)
    k = np.arange(1025)
    fields = ifd.Spectral(model, grid).forecast(model.sample(grid, 9), [0, 0.1, -7, 1e4])
    power = abs(np.fft.rfft(fields) / np.sinc(k / 2048)) ** 2 * np.where(k, 2, 1)
    energy = power[:, :, 1].sum(axis=-1) + power[:, :, 0] @ (4 + (0.5 * 2 * np.pi * k / 11.0) ** 2)
    np.testing.assert_allclose(energy, np.broadcast_to(energy[0], energy.shape), rtol=1e-13)


def test_feeding_a_forecast_back_in_is_worse_than_the_spectral_scheme():
    stepped = np.linalg.matrix_power(ifd.IFD(MODEL, COARSE).operator(0.1), 100)
    matrix = np.fft.irfft(
        np.einsum("kab,kj->akbj", stepped, np.fft.rfft(np.eye(64), axis=0)), axis=1
    ).reshape(128, 128)
    covariance = kg_covariance(MODEL, COARSE)
    error = covariance(0, 0) - 2 * matrix @ covariance(0, 10) + matrix @ covariance(0, 0) @ matrix.T
    assert np.sqrt(np.diag(error)[:64].mean()) == pytest.approx(0.198, abs=5e-4)


def test_errors_stay_accurate_where_they_are_tiny_beside_the_field():
    """The error in φ falls as √Δ, and a nearly massless mean of size 1e20 does not swamp it."""
    errors = [
        ifd.IFD(MODEL, ifd.Grid(cells)).expected_error(0.3 * 2 * np.pi / cells)[0] for cells in (2**12, 2**18)
    ]
    assert errors[0] / errors[1] == pytest.approx(8, rel=1e-4)
    light, massless = (
        ifd.run_ensemble(ifd.KleinGordon(mass=mass), COARSE, FINE, 10, 16) for mass in (1e-20, 0)
    )
    assert_close(light.rms["ifd"], massless.rms["ifd"], 1e-12)
    assert_close(light.expected["spectral"], massless.expected["spectral"], 1e-12)
