"""The infinite sums of fields that are static, or drift and diffuse."""

import mpmath
import numpy as np
import pytest
import scipy.interpolate
from hypothesis import given
from hypothesis import strategies as st

import fastifd as ifd
from fastifd.priors import Matern, PowerLaw, White
from oracles import Mirrors, assert_close, krige, matern_between_cells, with_cut_sums

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error")]


@given(st.sampled_from([0.5, 1.5]), st.floats(0.02, 3), st.integers(1, 12), st.integers(1, 5))
def test_against_the_closed_form_on_the_line(smoothness, length, cells, ratio):
    prior, grid = Matern(smoothness=smoothness, length=length, variance=2), ifd.Grid(cells, 7.0)
    fine, data = grid.with_shape(cells * ratio), np.random.default_rng(0).normal(0, 0.1, cells)

    def wrapped(one, other):
        turns = int(40 * length / 7) + 1
        return sum(matern_between_cells(prior, one, other, 7.0 * n) for n in range(-turns, turns + 1))

    mean, variance, density = krige(wrapped(grid, grid), wrapped(fine, grid), wrapped(fine, fine), data)
    scheme = ifd.IFD(ifd.Static(spectrum=prior), grid)
    assert scheme.truncation_error == 0
    assert_close(scheme.reconstruct(data[None], fine)[0], mean, 1e-8)
    np.testing.assert_allclose(
        scheme.posterior(data[None]).std(0.0, fine)[0] ** 2, variance, rtol=0, atol=1e-9
    )
    assert scheme.posterior(data[None]).log_evidence() == pytest.approx(density, abs=1e-6)


@pytest.mark.parametrize("noise", [0.0, 0.01])
@pytest.mark.parametrize(
    ("spectrum", "cells", "ratios", "boundary", "top"),
    [
        (Matern(smoothness=4, length=(2, 0.9)), (4, 3), (2, 3), "wall", 70),
        (Matern(smoothness=6, length=1.5), (3, 4), (4, 1), ("fixed", "periodic"), 50),
        (PowerLaw(12, knee=2, amplitude=1e4), (3, 2), (2, 2), ("periodic", "wall"), 50),
        (Matern(smoothness=30, length=(1.3, 1, 0.8)), (2, 3, 2), (2, 1, 3), ("wall", "periodic", "wall"), 13),
    ],
)
def test_against_plane_waves(spectrum, cells, ratios, boundary, top, noise, rng):
    model, grid = ifd.Static(spectrum=spectrum), ifd.Grid(cells, 3.0, boundary)
    fine = grid.with_shape(tuple(np.multiply(cells, ratios)))
    mirrors = Mirrors(model, grid, [[1] * grid.ndim], [top] * grid.ndim)
    mirrors.waves.moved = lambda t: np.ones((1, 1, 1))
    gram = mirrors.covariance(grid, 0, grid, 0) + noise * np.eye(grid.size)
    cross, prior = mirrors.covariance(fine, 0, grid, 0), mirrors.covariance(fine, 0, fine, 0)
    data = np.linalg.cholesky(gram) @ rng.standard_normal(grid.size)
    unknown = ("unknown", (np.ones((grid.size, 1)), np.ones((fine.size, 1))))
    for stated, flat in [(0.0, ())] + [unknown] * ("fixed" not in grid.boundaries):
        mean, variance, density = krige(gram, cross, prior, data, *flat)
        posterior = ifd.IFD(model, grid, noise_variance=noise, mean=stated).posterior(data.reshape(1, *cells))
        assert_close(posterior.mean(3.0, fine).ravel(), mean, 1e-8)
        assert_close(posterior.std(3.0, fine).ravel() ** 2, variance, 1e-7)
        assert posterior.log_evidence() == pytest.approx(density, abs=1e-6)


def test_a_rough_field_in_two_dimensions_against_long_cut_sums(rng):
    prior, grid, fine = Matern(smoothness=0.5, length=(1, 3)), ifd.Grid((5, 4)), ifd.Grid((10, 12))
    still, data = ifd.LinearModel(lambda *k: 0, prior), rng.normal(0, 0.3, (1, 5, 4))
    exact, cut = (ifd.IFD(model, grid).posterior(data) for model in (ifd.Static(spectrum=prior), still))
    assert_close(exact.mean(0, fine), cut.mean(0, fine), 1e-6)
    assert_close(exact.std(0, fine), cut.std(0, fine), 1e-6)


def test_white_cells_are_independent(rng):
    grid, data = ifd.Grid((3, 4), (6.0, 2.0), "wall"), rng.standard_normal((2, 3, 4))
    posterior = ifd.IFD(ifd.Static(spectrum=White(amplitude=(1, 4))), grid).posterior(data)
    fine = grid.with_shape((6, 12))
    assert_close(posterior.mean(0, fine), np.kron(data, np.ones((2, 3))), 1e-13)
    assert_close(posterior.std(0, fine) ** 2, np.multiply.outer([5, 20], np.ones((6, 12))), 1e-12)


def test_a_very_long_prior_gives_the_conservative_spline(rng):
    """Under smoothness ½ and no decay, the sum of the cells is interpolated by a cubic spline."""
    grid, data = ifd.Grid(9, 9.0, "wall"), rng.standard_normal(9)
    scheme = ifd.IFD(ifd.Static(spectrum=Matern(smoothness=0.5, length=1e9, variance=1e9)), grid)
    spline = scipy.interpolate.CubicSpline(range(10), np.r_[0, data.cumsum()], bc_type="natural")
    assert_close(
        scheme.reconstruct(data[None], grid.with_shape(45))[0], 5 * np.diff(spline(np.arange(46) / 5)), 1e-12
    )


def test_lengths_per_axis_stretch_the_field():
    stretched, k = Matern(length=(8, 3)), np.array([0.0, 0.4, 2.0])
    assert_close(stretched(k, k[::-1]), 24 * Matern()(8 * k, 3 * k[::-1]), 1e-14)
    with pytest.raises(ValueError, match="one per axis"):
        ifd.IFD(ifd.Static(spectrum=stretched), ifd.Grid(8))


@given(
    st.sampled_from([0.5, 1.5]),
    st.floats(0.05, 3),
    st.integers(1, 12),
    st.integers(1, 5),
    st.sampled_from([1e-7, 0.013, 0.5, 1.0, -2.4, 40.3]),
)
def test_a_drifting_field_against_the_closed_form(smoothness, length, cells, ratio, t):
    prior, grid = Matern(smoothness=smoothness, length=length, variance=2), ifd.Grid(cells, 7.0)
    fine, data = grid.with_shape(cells * ratio), np.random.default_rng(0).normal(0, 0.1, cells)

    def wrapped(one, other, shift=0.0):
        turns = int(40 * length / 7) + 2
        return sum(
            matern_between_cells(prior, one, other, shift % 7 + 7.0 * n) for n in range(-turns, turns + 1)
        )

    mean, variance, _ = krige(wrapped(grid, grid), wrapped(fine, grid, 0.7 * t), wrapped(fine, fine), data)
    scheme = ifd.IFD(ifd.AdvectionDiffusion(velocity=0.7, diffusivity=0, spectrum=prior), grid)
    assert scheme.truncation_error == 0
    assert_close(scheme.reconstruct(data[None], fine, t)[0], mean, 1e-8)
    assert_close(scheme.forecast(data[None], t), grid.average(mean[None]), 1e-8)
    np.testing.assert_allclose(scheme.posterior(data[None]).std(t, fine)[0] ** 2, variance, rtol=0, atol=1e-9)


@pytest.mark.parametrize("cells", [(7,), (6, 4), (3, 4, 2)])
def test_white_noise_drifts_as_the_cells_overlap(cells, rng):
    velocity, data = np.array([2.3, -0.75, 0.001])[: len(cells)], rng.standard_normal((1, *cells))
    model = ifd.AdvectionDiffusion(velocity=velocity, diffusivity=0, spectrum=White())
    scheme, expected, part = ifd.IFD(model, ifd.Grid(cells, cells)), data, velocity % 1
    for axis, whole in enumerate(np.floor(velocity).astype(int)):
        near, far = (np.roll(expected, whole + step, axis + 1) for step in (0, 1))
        expected = (1 - part[axis]) * near + part[axis] * far
    assert_close(scheme.forecast(data, 1.0), expected, 3e-15)
    assert_close(scheme.expected_error(1.0) ** 2, [1 - np.prod(part**2 + (1 - part) ** 2)], 1e-14)


@pytest.mark.parametrize(
    ("diffusivity", "t"), [(0, 0.25), (1e-12, 0.25), (1e-6, 2.75), (0.003, 2.25), (0.5, 0.75)]
)
@pytest.mark.parametrize("mode", [1, 300, 2047])
def test_the_aliases_keep_their_digits_in_the_lowest_modes(mode, diffusivity, t):
    """They are tiny there, yet a history resolves them. A shift by quarter cells makes the sum regular."""
    model = ifd.AdvectionDiffusion(velocity=1, diffusivity=diffusivity, spectrum=PowerLaw(2.8, knee=0.5))
    sums = ifd.IFD(model, ifd.Grid(4096, 4096.0))._assumed.sums
    with mpmath.workdps(30):
        a = mpmath.mpf(mode) / 4096

        def term(m):
            k = 2 * mpmath.pi * (a + m)
            return (k**2 + 0.25) ** mpmath.mpf(-1.4) * mpmath.exp(-diffusivity * t * k**2) / (k / 2) ** 2

        total = sum(
            mpmath.expjpi(-2 * (a + sign * first) * t)
            * mpmath.nsum(lambda n: term(sign * (4 * n + first)), [0, mpmath.inf], method="e")  # noqa: B023
            for sign in (1, -1)
            for first in (1, 2, 3, 4)
        )
        expected, size = (complex(x * mpmath.sinpi(a) ** 2 / 4096) for x in (total, term(1) + term(-1)))
    summed = sums.between([np.array([mode])], np.array([t]), np.zeros(1), 1).item()
    assert abs(summed - expected) < 2e-14 * abs(size)


@pytest.mark.parametrize("times", [[0.0], [0.0, 0.3], [0.2]])
@pytest.mark.parametrize(
    ("velocity", "cells", "ratios", "boundary", "top"),
    [
        ((0.8, -0.3), (4, 3), (2, 3), "periodic", 60),
        ((0.8, -0.3), (3, 4), (1, 1), "periodic", 60),
        ((0, 1.3), (4, 4), (3, 2), ("fixed", "periodic"), 70),
        ((0.4, 0, 0.1), (2, 3, 2), (2, 1, 3), ("periodic", "wall", "periodic"), 13),
    ],
)
def test_advection_and_diffusion_against_plane_waves(velocity, cells, ratios, boundary, top, times, rng):
    prior = Matern(smoothness=5 if len(cells) == 2 else 30, length=(1.3, 1, 0.8)[: len(cells)])
    model = ifd.AdvectionDiffusion(velocity=velocity, diffusivity=0.02, spectrum=prior)
    grid = ifd.Grid(cells, 3.0, boundary)
    fine = grid.with_shape(tuple(np.multiply(cells, ratios)))
    mirrors = Mirrors(model, grid, [[1] * grid.ndim], [top] * grid.ndim)
    mirrors.waves.moved = lambda t: np.exp(mirrors.waves.generator * t)
    gram = np.block([[mirrors.covariance(grid, t, grid, s) for s in times] for t in times])
    gram += 1e-3 * np.eye(len(gram))
    data = np.linalg.cholesky(gram) @ rng.standard_normal(len(gram))
    scheme = ifd.IFD(model, grid, noise_variance=1e-3)
    posterior, targets = scheme.posterior(data.reshape(-1, 1, *cells), times), [0.0, 0.9]
    for t, mean, std in zip(
        targets, posterior.mean(targets, fine), posterior.std(targets, fine), strict=True
    ):
        cross = np.hstack([mirrors.covariance(fine, t, grid, s) for s in times])
        expected, variance, _ = krige(gram, cross, mirrors.covariance(fine, t, fine, t), data)
        assert_close(mean.ravel(), expected, 1e-8)
        assert_close(std.ravel() ** 2, variance, 1e-7)
        if times == [0.0]:
            assert_close(scheme.reconstruct(data.reshape(1, *cells), fine, t).ravel(), expected, 1e-8)


@pytest.mark.parametrize("boundary", ["periodic", "wall"])
def test_klein_gordon_is_exact_at_the_time_of_its_data(boundary, rng):
    """Its velocity is white, and its field has the spectrum 1/ω²."""
    grid, data = ifd.Grid((5, 4), boundary=boundary), rng.normal(0, 0.3, (2, 5, 4))
    fine, scheme = grid.with_shape((10, 12)), ifd.IFD(ifd.KleinGordon(mass=0.7), grid, tolerance=1)
    field = ifd.IFD(ifd.Static(spectrum=PowerLaw(2, knee=0.7)), grid).posterior(data[:1])
    expected = [field.mean(0, fine)[0], np.kron(data[1], np.ones((2, 3)))]
    assert_close(scheme.reconstruct(data, fine), expected, 1e-14)
    std = [field.std(0, fine)[0], np.full((10, 12), np.sqrt(5 * 20 / grid.volume))]
    assert_close(scheme.posterior(data).std(0, fine), std, 1e-14)


def test_a_power_law_without_a_knee_takes_its_mean_from_the_data(rng):
    model, grid, fine = ifd.Static(spectrum=PowerLaw(7)), ifd.Grid((5, 4)), ifd.Grid((10, 12))
    data = grid.average(model.sample(fine, 2))
    data[:, 0, 1, 2] = np.nan
    exact, cut = (ifd.IFD(some, grid).posterior(data) for some in (model, with_cut_sums(model)))
    assert_close(exact.mean(0, fine), cut.mean(0, fine), 1e-9)
    assert_close(exact.std(0, fine), cut.std(0, fine), 1e-9)
    assert_close(exact.log_evidence(), cut.log_evidence(), 1e-9)
    assert_close(
        ifd.IFD(model, grid).reconstruct(np.full((1, 5, 4), 3.0), fine), np.full((1, 10, 12), 3.0), 1e-15
    )


def test_diffusion_run_backward_keeps_its_cut_sums():
    model, grid = ifd.AdvectionDiffusion(diffusivity=1e-9), ifd.Grid(16)
    ours, cut = (ifd.IFD(some, grid, tolerance=1e-6) for some in (model, with_cut_sums(model)))
    np.testing.assert_array_equal(ours.operator(-1e-3), cut.operator(-1e-3))
    with pytest.raises(ValueError, match="run backward"):
        ifd.IFD(ifd.AdvectionDiffusion(diffusivity=0.1), grid).operator(-1.0)


def test_a_subclass_with_other_dynamics_is_not_taken_for_its_base():
    class Decaying(ifd.AdvectionDiffusion):
        def rate(self, gradient, laplacian):
            return super().rate(gradient, laplacian) - 1

    plain, decaying = (
        ifd.IFD(kind(), ifd.Grid(8)).operator(1.0) for kind in (ifd.AdvectionDiffusion, Decaying)
    )
    assert_close(decaying, plain / np.e, 1e-13)


def test_a_seed_gives_the_samples_of_the_cut_sums_long_after_diffusion_has_emptied_the_aliases():
    model = ifd.AdvectionDiffusion(velocity=(2.5, 0), diffusivity=30, spectrum=PowerLaw(9, knee=1))
    grid = ifd.Grid((11, 6), (11.0, 6.0))
    exact, cut = (
        ifd.IFD(some, grid).posterior(np.full((1, 11, 6), np.nan)) for some in (model, with_cut_sums(model))
    )
    assert_close(exact.sample([0, 0.7], members=2), cut.sample([0, 0.7], members=2), 1e-9)


@pytest.mark.parametrize("velocity", [0.0, 0.7])
@pytest.mark.parametrize("times", [[0.0], [0.4], [0.0, 0.3, 0.31]])
@pytest.mark.parametrize("ratio", [1, 3])
def test_a_stirred_field_against_the_closed_form(velocity, times, ratio, rng):
    prior, forcing = Matern(smoothness=1.5, length=0.9, variance=2), Matern(smoothness=0.5, length=0.4)
    grid, fine = ifd.Grid(6, 7.0), ifd.Grid(6 * ratio, 7.0)

    def covariance(one, t, other, s):
        shifts = velocity * (t - s) + 7.0 * np.arange(-7, 8)
        of_prior, of_force = (
            sum(matern_between_cells(spectrum, one, other, shift) for shift in shifts)
            for spectrum in (prior, forcing)
        )
        return of_prior + min(t, s) * of_force

    gram = np.block([[covariance(grid, t, grid, s) for s in times] for t in times])
    data = np.linalg.cholesky(gram) @ rng.standard_normal(len(gram))
    options = {"spectrum": prior, "forcing": forcing}
    model = (
        ifd.AdvectionDiffusion(velocity=velocity, diffusivity=0, **options)
        if velocity
        else ifd.Static(**options)
    )
    scheme = ifd.IFD(model, grid)
    assert scheme.truncation_error == 0
    posterior = scheme.posterior(data.reshape(-1, 1, 6), times)
    for t in (0.0, 0.2, 1.5):
        cross = np.hstack([covariance(fine, t, grid, s) for s in times])
        mean, variance, density = krige(gram, cross, covariance(fine, t, fine, t), data)
        assert_close(posterior.mean(t, fine)[0], mean, 1e-8)
        np.testing.assert_allclose(posterior.std(t, fine)[0] ** 2, variance, rtol=0, atol=1e-9)
        if times == [0.0]:
            assert_close(scheme.reconstruct(data[None], fine, t)[0], mean, 1e-8)
    assert posterior.log_evidence() == pytest.approx(density, abs=1e-6)
    with pytest.raises(ValueError, match="forc"):
        scheme.forecast(data[None, :6], -1.0)


@pytest.mark.parametrize("boundary", ["periodic", "wall"])
def test_white_stirring_adds_the_same_variance_to_every_cell_of_a_map(boundary, rng):
    grid = ifd.Grid((4, 3), (2.0, 6.0), boundary)
    scheme = ifd.IFD(ifd.Static(spectrum=Matern(), forcing=White(amplitude=3)), grid)
    data, fine = scheme.model.sample(grid, seed=0), grid.with_shape((8, 9))
    start, later = scheme.posterior(data).std([0.0, 2.5], fine) ** 2
    assert_close(later - start, np.full((1, 8, 9), 2.5 * 3 * 6), 1e-13)
    assert_close(scheme.expected_error(2.5) ** 2, [2.5 * 3], 1e-13)
