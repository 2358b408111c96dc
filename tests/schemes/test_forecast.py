import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastifd as ifd
from fastifd import reference
from oracles import apply_table, assert_close, block_mean_matrix, kg_covariance

MODEL = ifd.KleinGordon()
KINDS = [ifd.IFD, ifd.Spectral, ifd.FiniteDifference]
models = st.builds(
    ifd.KleinGordon, mass=st.sampled_from([0, 1e-9, 1, 40]), speed=st.floats(0.3, 3), beta=st.floats(0.1, 9)
)


@given(models, st.sampled_from(KINDS), st.integers(1, 140), st.floats(0.5, 60), st.floats(-30, 30))
@pytest.mark.filterwarnings("ignore:the data are wildly unlikely")
def test_forecast_applies_the_operator(model, kind, cells, length, t):
    scheme, data = (
        kind(model, ifd.Grid(cells, length)),
        np.random.default_rng(0).standard_normal((3, 4, 2, cells)),
    )
    assert_close(scheme.forecast(data, t), apply_table(scheme.operator(t), data, (cells,)), 1e-14)


@pytest.mark.parametrize("cells", [1, 7, 64, 2048])
def test_classic_schemes_match_the_reference(cells, rng):
    model, grid, data = (
        ifd.KleinGordon(mass=0.5, speed=2.0),
        ifd.Grid(cells, 30.0),
        rng.standard_normal((20, 2, cells)),
    )
    for kind, operator in [
        (ifd.Spectral, reference.spectral_operator),
        (ifd.FiniteDifference, reference.finite_difference_operator),
    ]:
        assert_close(
            kind(model, grid).forecast(data, -1.5),
            reference.forecast(operator(model, grid, -1.5), data),
            1e-12,
        )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("cells", [1, 5, 64])
def test_a_massless_field_drifts(kind, cells):
    data, times = np.stack([np.zeros(cells), np.ones(cells)]), np.array([-3, 0, 1e6])
    expected = np.stack([np.outer(times, np.ones(cells)), np.ones((3, cells))], axis=1)
    np.testing.assert_allclose(
        kind(ifd.KleinGordon(mass=0), ifd.Grid(cells)).forecast(data, times), expected, rtol=1e-13, atol=1e-14
    )


def test_a_field_that_is_only_the_nyquist_mode():
    wave = (-1.0) ** np.arange(64)
    # The 40-digit operator at t = Δ.
    expected = np.outer([-0.9999988393726075, 0.04909918827284683], wave)
    assert_close(ifd.IFD(MODEL, ifd.Grid(64)).forecast([wave, 0 * wave], 2 * np.pi / 64), expected, 1e-12)


def test_float32_keeps_its_phases_at_long_times(rng):
    scheme, data = ifd.IFD(MODEL, ifd.Grid(64)), rng.standard_normal((40, 2, 64)).astype(np.float32)
    result = scheme.forecast(data, 1e6)
    assert result.dtype == np.float32
    assert_close(result, scheme.forecast(data.astype(float), 1e6), 1e-6)


def test_a_huge_component_or_member_does_not_round_a_small_one_away():
    model, grid = ifd.KleinGordon(mass=1e12), ifd.Grid(64)
    data = model.sample(grid, 9) * 10.0 ** np.arange(-80, 100, 20)[:, None, None]
    for kind in KINDS:
        assert (
            np.abs(kind(model, grid).forecast(data, 0.0) - data).max(axis=-1)
            < 2e-15 * np.abs(data).max(axis=-1)
        ).all()


@given(models, st.integers(1, 40), st.integers(1, 9), st.floats(-10, 10))
@pytest.mark.filterwarnings("ignore:the data are wildly unlikely")
def test_a_reconstruction_averages_back(model, cells, ratio, t):
    grid, data = ifd.Grid(cells, 9.0), np.random.default_rng(0).standard_normal((11, 2, cells))
    scheme, fine = ifd.IFD(model, grid), ifd.Grid(cells * ratio, 9.0)
    now, later = grid.average(scheme.reconstruct(data, fine, [0, t]))
    assert_close(now, data, 2e-14)
    assert_close(later, scheme.forecast(data, t), 2e-14)


@pytest.mark.parametrize(("cells", "ratio"), [(8, 4), (7, 3), (2, 5), (1, 4), (64, 32)])
@pytest.mark.parametrize("noise", [0.0, 0.05])
def test_reconstruction_is_dense_gaussian_conditioning(cells, ratio, noise, rng):
    model, coarse, fine = ifd.KleinGordon(mass=1.5), ifd.Grid(cells, 5.0), ifd.Grid(cells * ratio, 5.0)
    covariance, mean, data = (
        kg_covariance(model, fine),
        block_mean_matrix(coarse, fine, 2),
        rng.standard_normal((2, cells)),
    )
    weights = mean.T @ np.linalg.solve(
        mean @ covariance(0, 0) @ mean.T + noise * np.eye(2 * cells), data.ravel()
    )
    scheme = ifd.IFD(model, coarse, noise_variance=noise)
    for t in (0.0, 1.7):
        assert_close(scheme.reconstruct(data, fine, t).ravel(), covariance(t, 0) @ weights, 1e-11)


def test_reconstruction_matches_the_reference(rng):
    coarse, fine, data = ifd.Grid(9), ifd.Grid(27), rng.standard_normal((5, 2, 9))
    plain = reference.reconstruct(reference.wiener_operator(MODEL, coarse, fine, 0.77, 20_000), data, fine)
    assert_close(ifd.IFD(MODEL, coarse).reconstruct(data, fine, 0.77), plain, 1e-5)


def test_wiener_blocks_have_the_papers_form():
    scheme, q = ifd.IFD(MODEL, ifd.Grid(8)), np.array([[0, 1, -1, 4, -4], [7, 8, -13, 1001, 16]])
    precision = scheme.dispersion(0.0)[np.minimum(q % 8, -q % 8)]
    blocks = np.zeros((2, 5, 2, 2), complex)
    blocks[..., 1, 1] = np.exp(-1j * np.pi * q / 8) * np.sinc(q / 8)
    blocks[..., 0, 0] = blocks[..., 1, 1] * precision / (1 + q**2)
    assert_close(scheme.wiener_filter(q), blocks, 1e-14)
    assert_close(
        scheme.wiener_filter(q, 2.0), reference.time_translation(np.hypot(q, 1), 2.0) @ blocks, 1e-12
    )
    assert_close(
        ifd.IFD(ifd.KleinGordon(mass=0), ifd.Grid(8)).wiener_filter(0, [3.0]), [[[1, 3], [0, 1]]], 1e-15
    )


def test_wiener_blocks_sum_to_the_reconstruction(rng):
    scheme, data, q = ifd.IFD(MODEL, ifd.Grid(6)), rng.standard_normal((2, 6)), np.arange(-20_000, 20_001)
    modes = (scheme.wiener_filter(q, 0.4) @ (np.fft.fft(data) / 6).T[q % 6, :, None])[..., 0]
    field = (modes.T * np.sinc(q / 18)) @ np.exp(1j * np.outer(q, ifd.Grid(18).centers))
    assert_close(field, scheme.reconstruct(data, ifd.Grid(18), 0.4), 1e-5)


def test_expected_error_with_noise_is_the_posterior_spread():
    scheme = ifd.IFD(MODEL, ifd.Grid(16), noise_variance=[0.01, 0.5])
    assert_close(
        scheme.expected_error([0, 3]), scheme.posterior(np.zeros((2, 16))).std([0, 3])[..., 0], 1e-13
    )


def test_one_very_long_field():
    grid = ifd.Grid(2**22)
    wave = np.cos(2 * np.pi / 2**22 * (np.arange(2**22) * 1001 % 2**22))
    later = ifd.IFD(MODEL, grid).forecast(np.stack([wave, 0 * wave]), 0.5)
    assert np.abs(later[0] - np.cos(0.5 * np.hypot(1001, 1)) * wave).max() < 1e-11


@given(st.lists(st.tuples(st.integers(1, 5), st.integers(1, 4)), min_size=1, max_size=3))
def test_average_is_the_block_mean(axes):
    field = np.random.default_rng(0).standard_normal((3, 2, *(n * r for n, r in axes)))
    expected = field.reshape(3, 2, *np.ravel(axes)).mean(axis=tuple(range(3, 2 + 2 * len(axes), 2)))
    assert_close(ifd.Grid(tuple(n for n, _ in axes)).average(field), expected, 1e-14)
