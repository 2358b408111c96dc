"""Any linear model, in one to three dimensions."""

import pickle

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import fastifd as ifd
from fastifd.priors import Matern, PowerLaw, Thermal, White
from oracles import PlaneWaves, assert_close, band_limited, with_cut_sums

CUT = band_limited(Matern(smoothness=0.5), 8.5)
LENGTHS = (5.0, 6.0, 4.0)


def matrix(rows):
    return np.moveaxis(np.array([np.broadcast_arrays(*row, rows[-1][0])[:-1] for row in rows]), -1, 0)


def klein_gordon(*k):
    return matrix([[0, 1], [-1.0 - sum(q * q for q in k), 0]])


def energy(*k):
    return np.abs(klein_gordon(*k))[:, ::-1]


@pytest.mark.parametrize("response", ["average", "point"])
@pytest.mark.parametrize(
    ("model", "cells", "ratios"),
    [
        (ifd.AdvectionDiffusion(spectrum=CUT, diffusivity=0.02), (6,), (3,)),
        (ifd.AdvectionDiffusion(spectrum=CUT, velocity=(1, -0.4), forcing=CUT), (4, 5), (2, 1)),
        (ifd.AdvectionDiffusion(spectrum=CUT), (3, 4, 2), (1, 2, 3)),
        (ifd.Schrodinger(spectrum=CUT, mass=2), (7,), (2,)),
        (ifd.Schrodinger(spectrum=CUT), (3, 4), (2, 2)),
        (ifd.ShallowWater(spectrum=CUT, depth=2, coriolis=-0.7), (5,), (2,)),
        (ifd.ShallowWater(spectrum=CUT), (4, 3), (2, 3)),
        (ifd.LinearModel(klein_gordon, band_limited(Thermal(energy), 8.5)), (5, 4), (1, 2)),
        (
            ifd.LinearModel(
                lambda k: matrix([[-1j * k, 3], [0 * k, -1j * k]]), band_limited(Matern(variance=(1, 2)), 8.5)
            ),
            (4,),
            (2,),
        ),
    ],
)
def test_against_plane_waves(model, cells, ratios, response, rng):
    lengths, t = LENGTHS[: len(cells)], 0.8
    grid, fine = ifd.Grid(cells, lengths), ifd.Grid(tuple(np.multiply(cells, ratios)), lengths)
    waves, scheme = PlaneWaves(model, lengths, [8] * len(cells)), ifd.IFD(model, grid, response=response)
    data, gram = (
        rng.standard_normal((len(model.components), *cells)),
        waves.covariance(grid, 0, grid, 0, response),
    )
    cross, weights = waves.covariance(grid, t, grid, 0, response), np.linalg.solve(gram, data.ravel())
    assert_close(scheme.forecast(data, t).ravel(), cross @ weights, 1e-11)
    assert_close(
        scheme.reconstruct(data, fine, t).ravel(),
        waves.covariance(fine, t, grid, 0, response) @ weights,
        1e-11,
    )
    prior, units = waves.covariance(grid, t, grid, t, response), np.eye(data.size).reshape(-1, *data.shape)
    for each in (scheme, ifd.Spectral(model, grid, response=response)):
        step = each.forecast(units, t).reshape(data.size, -1).T
        error = np.diag(prior - 2 * step @ cross.T + step @ gram @ step.T).reshape(len(data), -1)
        assert_close(each.expected_error(t), np.sqrt(error.mean(axis=1)), 1e-10)


@pytest.mark.parametrize("cells", [(5, 4), (2, 3, 4)])
@pytest.mark.slow
def test_klein_gordon_in_more_dimensions_against_plane_waves(cells, rng):
    model, grid = ifd.KleinGordon(mass=0.7, speed=1.2, beta=3), ifd.Grid(cells, LENGTHS[: len(cells)])
    scheme, data = ifd.IFD(model, grid, tolerance=2e-2), rng.standard_normal((2, *cells))
    # The white momentum converges like 1/top, so two cuts give the limit.
    forecasts = []
    for aliases in (20, 40) if len(cells) == 2 else (4, 8):
        waves = PlaneWaves(model, grid.lengths, [n * aliases + n // 2 for n in cells])
        omega = np.sqrt(-waves.generator[:, 1, 0])
        waves.moved = lambda t, omega=omega: ifd.reference.time_translation(omega, t)
        weights = np.linalg.solve(waves.covariance(grid, 0, grid, 0), data.ravel())
        forecasts.append(waves.covariance(grid, 0.6, grid, 0) @ weights)
    assert_close(scheme.forecast(data, 0.6).ravel(), 2 * forecasts[1] - forecasts[0], 4e-3)


def test_the_built_in_equations_have_their_textbook_solutions():
    grid, t = ifd.Grid((8, 6)), 0.7
    x, y = np.meshgrid(*grid.centers, indexing="ij")

    def check(model, solution):
        assert_close(ifd.Spectral(model, grid).forecast(solution(0), t), solution(t), 1e-13)

    check(
        ifd.AdvectionDiffusion(velocity=(1, 3), diffusivity=0.1),
        lambda t: [np.exp(-0.5 * t) * np.cos(2 * (x - t) + y - 3 * t)],
    )
    check(ifd.Schrodinger(mass=2), lambda t: [f(2 * x + y - 5 / 4 * t) for f in (np.cos, np.sin)])
    water, omega = ifd.ShallowWater(gravity=2, depth=3, coriolis=5), np.sqrt(25 + 6)
    check(
        water, lambda t: [3 * np.cos(x - omega * t), omega * np.cos(x - omega * t), 5 * np.sin(x - omega * t)]
    )
    check(water, lambda t: [np.sin(x + y), -0.4 * np.cos(x + y), 0.4 * np.cos(x + y)])  # geostrophic balance


def test_finite_differences_are_the_dense_stencil(rng):
    grid, data = ifd.Grid(6, 3.0), rng.standard_normal((1, 6))
    up = np.roll(np.eye(6), 1, axis=1)
    generator = -2 * (up - up.T) + 0.1 * (up + up.T - 2 * np.eye(6)) / 0.25
    scheme = ifd.FiniteDifference(ifd.AdvectionDiffusion(velocity=2, diffusivity=0.1), grid)
    assert_close(scheme.forecast(data, 0.9)[0], scipy.linalg.expm(0.9 * generator) @ data[0], 1e-13)
    bare = ifd.LinearModel(lambda k: -1j * k, Matern())
    with pytest.raises(ValueError, match="no finite-difference stencil"):
        ifd.FiniteDifference(bare, grid)
    assert list(ifd.run_ensemble(bare, grid, grid, 1.0, 2).rms) == ["ifd", "spectral"]


def scaled_gap(table, exact, variances):
    scale = np.sqrt(variances)
    return np.abs((table - exact) * scale[..., None, :] / scale[..., :, None]).max()


@pytest.mark.parametrize("tolerance", [None, 1e-1, 1e-3])
def test_klein_gordon_as_a_linear_model(tolerance):
    grid, times = ifd.Grid(16), [0.01, np.pi / 8, 1.0, np.pi / 2, -4.0]
    exact, cut = (
        ifd.IFD(ifd.KleinGordon(), grid),
        ifd.IFD(ifd.LinearModel(klein_gordon, Thermal(energy)), grid, tolerance=tolerance),
    )
    gap = scaled_gap(cut.operator(times), exact.operator(times), np.c_[1 / exact.dispersion(), np.ones(9)])
    assert exact.truncation_error == 0
    assert cut.truncation_error / 30 < gap <= cut.truncation_error <= (tolerance or 1e-4)


@pytest.mark.parametrize(
    ("model", "cells", "tolerance"),
    [
        (ifd.AdvectionDiffusion(diffusivity=0, spectrum=Matern(smoothness=0.5)), 9, 1e-4),
        (ifd.AdvectionDiffusion(diffusivity=0, spectrum=Matern(length=0.02)), 8, 1e-2),
        (ifd.AdvectionDiffusion(diffusivity=0, spectrum=White()), 8, 1e-2),
        (ifd.Schrodinger(spectrum=PowerLaw(2.5, knee=1)), 6, 1e-6),
        (ifd.AdvectionDiffusion(diffusivity=0, velocity=(1, 0.3)), (12, 7), 1e-6),
        (ifd.ShallowWater(), (4, 6), 1e-4),
        (ifd.AdvectionDiffusion(diffusivity=0, spectrum=Matern(smoothness=1.5)), (3, 4, 2), 1e-3),
    ],
)
def test_the_reported_error_is_honest(model, cells, tolerance):
    grid, times = ifd.Grid(cells), [0.2, 0.77, 2.9, 31.0]
    cut, finer = (
        ifd.IFD(with_cut_sums(model), grid, tolerance=tolerance),
        ifd.IFD(model, grid, tolerance=tolerance / 200),
    )
    gap = np.abs(cut.operator(times) - finer.operator(times)).max()
    assert cut.truncation_error / 100 < gap <= cut.truncation_error <= tolerance


def test_an_unreachable_tolerance_says_what_can_be_reached():
    with pytest.raises(ValueError, match=r"out of reach.* reach 0\.0"):
        ifd.IFD(ifd.KleinGordon(), ifd.Grid((64, 64)), tolerance=1e-9)


ROUGH = Matern(smoothness=0.5)
MODELS = [
    ifd.AdvectionDiffusion(spectrum=ROUGH),
    ifd.Schrodinger(spectrum=ROUGH),
    ifd.ShallowWater(spectrum=ROUGH),
    ifd.KleinGordon(),
]


@settings(max_examples=20)
@given(
    st.sampled_from(MODELS),
    st.lists(st.integers(1, 7), min_size=1, max_size=2),
    st.integers(1, 3),
    st.floats(0.01, 5),
)
def test_however_the_sums_are_cut(model, cells, ratio, t):
    grid, fine = ifd.Grid(tuple(cells)), ifd.Grid(tuple(n * ratio for n in cells))
    scheme, data = (
        ifd.IFD(model, grid, tolerance=0.3),
        np.random.default_rng(0).standard_normal((len(model.components), *cells)),
    )
    assert_close(scheme.forecast(data, 0.0), data, 1e-14)
    assert_close(grid.average(scheme.reconstruct(data, fine, [0, t])), scheme.forecast(data, [0, t]), 1e-13)
    np.testing.assert_array_equal(scheme.operator(t, threads=1), scheme.operator(t, threads=2))
    if "u" in model.components:  # mass is conserved
        assert scheme.forecast(data, t)[0].mean() == pytest.approx(data[0].mean(), abs=1e-14)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
@pytest.mark.parametrize("cells", [9, (6, 5)])
@pytest.mark.filterwarnings("ignore:IFD's alias sums are cut")
def test_ifd_is_never_worse_than_the_spectral_scheme(model, cells):
    optimal, spectral = (
        kind(model, ifd.Grid(cells)).expected_error([0.1, 1.0, 7.0]) for kind in (ifd.IFD, ifd.Spectral)
    )
    assert (optimal <= spectral * (1 + 1e-12)).all()


@pytest.mark.parametrize(
    ("kind", "order"), [(ifd.IFD, 2.5), (ifd.Spectral, 2.5), (ifd.FiniteDifference, 5 / 3)]
)
def test_orders_of_convergence_under_a_matern_prior(kind, order):
    """Aliasing leaves Δ^ν. Centred differences lose the phases above k ~ Δ^(−2/3), which leaves Δ^(2ν/3)."""
    model = ifd.AdvectionDiffusion(diffusivity=0)
    coarse, fine = (kind(model, ifd.Grid(n)).expected_error(2 * np.pi / 3)[0] for n in (4096, 16384))
    assert np.log2(coarse / fine) / 2 == pytest.approx(order, abs=0.06)


def test_finite_differences_are_of_second_order_on_smooth_fields():
    model = ifd.Schrodinger(spectrum=lambda k: np.exp(-k * k))
    coarse, fine = (ifd.FiniteDifference(model, ifd.Grid(n)).expected_error(1.0)[0] for n in (64, 128))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.01)


def test_dissipation_and_forcing_in_the_ensemble():
    model = ifd.AdvectionDiffusion(diffusivity=0.05, spectrum=CUT, forcing=CUT)
    result = ifd.run_ensemble(model, ifd.Grid(6), ifd.Grid(24), [0.1, 2.0], members=20_000)
    assert_close(result.expected["ifd"], ifd.IFD(model, ifd.Grid(6)).expected_error([0.1, 2.0]), 1e-11)
    for name in result.rms:
        assert (np.abs(result.rms[name] - result.expected[name]) < 3.5 * result.stderr[name]).all()


@pytest.mark.parametrize("cells", [(8,), (8, 6), (4, 6, 2)])
def test_a_nyquist_mode_under_advection(cells):
    wave = np.broadcast_to(((-1.0) ** np.arange(cells[0])).reshape(-1, *[1] * (len(cells) - 1)), (1, *cells))
    scheme = ifd.Spectral(ifd.AdvectionDiffusion(diffusivity=0), ifd.Grid(cells))
    assert_close(scheme.forecast(wave, 0.3), np.cos(0.3 * cells[0] / 2) * wave, 1e-14)


@pytest.mark.parametrize("cells", [256, (256, 4)])
@pytest.mark.filterwarnings("ignore:the data are wildly unlikely")
def test_a_spectrum_that_underflows(cells, rng):
    model = ifd.AdvectionDiffusion(
        spectrum=lambda *k: np.exp(-(k[0] ** 2) / 2 - 9 * sum(q * q for q in k[1:])), diffusivity=1e-4
    )
    grid = ifd.Grid(cells)
    scheme, data = ifd.IFD(model, grid), rng.standard_normal((1, *grid.shape))
    fine, expected = ifd.Grid((512, *grid.shape[1:])), ifd.Spectral(model, grid).forecast(data, 0.3)
    assert_close(scheme.forecast(data, 0.3), expected, 1e-13)
    assert_close(grid.average(scheme.reconstruct(data, fine, 0.3)), expected, 1e-13)
    assert_close(scheme.posterior(data).mean(), data, 1e-13)
    assert np.isfinite(scheme.posterior(data).std(0.3, fine)).all()
    if grid.ndim == 1:
        field = model.sample(fine)
        assert_close(scheme.reconstruct(grid.average(field), fine), field, 1e-13)
        assert_close(scheme.posterior(data).mean(0.3), expected, 1e-13)
        assert scheme.expected_error(0.3) < 1e-14


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
@pytest.mark.parametrize("cells", [8, 7, (5, 4)])
def test_with_a_sharp_cut_ifd_is_the_spectral_scheme(model, cells):
    grid = ifd.Grid(cells)
    assert_close(
        ifd.IFD(model, grid, response="cut").operator(1.3), ifd.Spectral(model, grid).operator(1.3), 1e-13
    )


def test_diffusion_runs_backward_only_while_the_prior_allows():
    grid = ifd.Grid(32)
    gaussian = ifd.AdvectionDiffusion(velocity=0, diffusivity=0.1, spectrum=lambda k: np.exp(-k * k))
    assert_close(ifd.IFD(gaussian, grid).operator(-0.5)[:9, 0, 0], np.exp(0.05 * np.arange(9) ** 2), 1e-13)
    for scheme, t in [
        (ifd.Spectral(gaussian, grid), -100),
        (ifd.IFD(gaussian, grid), -100),
        (ifd.IFD(MODELS[0], grid), -0.1),
    ]:
        with pytest.raises(ValueError, match=r"overflow.*backward"):
            scheme.forecast(np.ones((1, 32)), t)


def test_priors_are_normalised_as_stated():
    prior = Matern(smoothness=1.5, length=0.7, variance=3)
    for x in (0, 0.4):
        line = scipy.integrate.quad(lambda k, x=x: prior(k) * np.cos(k * x) / np.pi, 0, 400, limit=999)[0]
        assert line == pytest.approx(3 * (1 + 3**0.5 * x / 0.7) * np.exp(-(3**0.5) * x / 0.7), rel=1e-6)
    assert scipy.integrate.quad(lambda k: prior(k, 0, 0) * k * k / (2 * np.pi**2), 0, np.inf)[
        0
    ] == pytest.approx(3)
    k = np.arange(3.0)
    np.testing.assert_allclose(
        [PowerLaw(2, amplitude=8)(k), White(amplitude=2)(k, k)], [[0, 8, 2], [2, 2, 2]]
    )
    np.testing.assert_allclose(Thermal(energy, beta=2)(k), ifd.KleinGordon(beta=2).spectrum_at(k))


def test_a_model_of_lambdas_pickles():
    model = ifd.LinearModel(generator=lambda k: -1j * k - 0.01 * k**2, spectrum=lambda k: (1 + k**2) ** -2)
    scheme = ifd.IFD(model, ifd.Grid(8), tolerance=1e-6)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(scheme)).operator(1), scheme.operator(1))


def pair(rows):
    return lambda k: np.array(rows) / (1 + k * k)[:, None, None]


@pytest.mark.parametrize(
    ("generator", "spectrum", "message"),
    [
        (klein_gordon, pair([[1, 0.5], [0, 1]]), "not Hermitian"),
        (klein_gordon, pair([[1, 2], [2, 1]]), "not positive"),
        (lambda k: np.eye(3), pair([[1, -0.9, -0.9], [-0.9, 1, -0.9], [-0.9, -0.9, 1]]), "not positive"),
        (lambda k: 0, lambda k: np.cos(k), "not positive"),
        (lambda k: 0, lambda k: 1 + np.abs(k), "not summable"),
        (klein_gordon, White(amplitude=(1, 1)), "not summable"),
        (lambda k: -1j * k**2, Matern(), "generator would make the field complex"),
        (lambda k: 0, lambda k: np.exp(-((k - 1) ** 2)), "spectrum would make the field complex"),
        (klein_gordon, Matern(), "spectrum must return shape"),
        (lambda k: k[:3] * 0, Matern(), "generator must return shape"),
        (lambda k: np.array([[0 * k, k * k], [-k * k, 0 * k]]), pair(np.eye(2)), "axes last"),
        (lambda k: np.sin(k) / k, Matern(), "generator returned NaN at k = 0"),
        (lambda k: 0, lambda k: k**-2, "spectrum returned infinity at k = 0"),
        (lambda kx, ky: 0, Matern(), r"defined in 2 dimension"),
    ],
)
def test_bad_models(generator, spectrum, message):
    with pytest.raises(ValueError, match=message):
        ifd.IFD(ifd.LinearModel(generator, spectrum), ifd.Grid(8))


def test_other_misuse():
    with pytest.raises(ValueError, match="not summable"):
        ifd.IFD(ifd.KleinGordon(), ifd.Grid(8), response="point")
    with pytest.raises(ValueError, match="1 or 2 dimension"):
        ifd.ShallowWater().sample(ifd.Grid((2, 2, 2)))
    with pytest.raises(ValueError, match="before its prior's time"):
        ifd.Spectral(ifd.AdvectionDiffusion(spectrum=CUT, forcing=CUT), ifd.Grid(8)).expected_error(-0.1)
    with pytest.raises(ValueError, match="phases mean nothing"):
        ifd.Spectral(ifd.Schrodinger(), ifd.Grid(64)).operator(1e12)
    with pytest.raises(TypeError, match="dispersion is defined for"):
        ifd.IFD(ifd.Schrodinger(), ifd.Grid(8)).dispersion()
    with pytest.raises(TypeError, match="must be a function"):
        ifd.LinearModel(1.0, Matern())
