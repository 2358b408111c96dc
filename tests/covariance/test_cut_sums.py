"""What a cut sum leaves out, round-off and late clocks must never make error bars too small."""

import numpy as np
import pytest

import fastifd as ifd
from fastifd._linear.covariance.truncated import CutSums
from fastifd.priors import Matern, White
from oracles import assert_close, with_cut_sums

pytestmark = pytest.mark.filterwarnings("error", "ignore:IFD's alias sums are cut")


def simulate(model, grid, ratio, times, members):
    """The history [member, time, C, *cells], and the truth at the last time."""
    fine = grid.with_shape(tuple(ratio * n for n in grid.shape))
    fields, exact = model.sample(fine, members, seed=1), ifd.Spectral(model, fine)
    *history, truth = (grid.average(exact.forecast(fields, float(t))) for t in times)
    return np.stack(history, axis=1), truth


def rms(fields):
    return np.sqrt(np.mean(np.square(np.moveaxis(fields, 1, 0)).reshape(fields.shape[1], -1), axis=1))


def best_error(cells, ndim, times, target, aliases):
    """Of φ under the default Klein-Gordon model, by conditioning each mode on explicit plane waves."""
    total = 0.0
    for mode in list(np.ndindex(*[cells] * ndim))[1:]:
        q = np.array(np.meshgrid(*(i + cells * np.arange(-aliases, aliases) for i in mode))).reshape(ndim, -1)
        omega, window = np.sqrt(1 + (q * q).sum(axis=0)), np.sinc(q / cells).prod(axis=0)

        def rows(t, omega=omega, window=window):
            cos, sin = window * np.cos(omega * t), window * np.sin(omega * t)
            return np.block([[cos / omega, sin / omega], [-sin, cos]])

        basis, phi = np.linalg.qr(np.vstack([rows(t) for t in times]).T)[0], rows(target)[0]
        total += np.sum((phi - basis @ (basis.T @ phi)) ** 2)
    return np.sqrt(total / (2 * np.pi) ** ndim)


@pytest.mark.parametrize("tolerance", [None, 0.3, 5.0])
@pytest.mark.parametrize(("cells", "ndim", "ratio", "aliases"), [(8, 2, 64, 60), (4, 3, 24, 12)])
@pytest.mark.slow
def test_close_snapshots_of_a_rough_field(cells, ndim, ratio, aliases, tolerance):
    model, grid, times = ifd.KleinGordon(), ifd.Grid((cells,) * ndim), 0.32 / cells * np.arange(6)
    history, truth = simulate(model, grid, ratio, [*times, 1.0], 24)
    posterior = ifd.IFD(model, grid, tolerance=tolerance).posterior(history, times)
    error, std = rms(posterior.mean(1.0) - truth)[0], posterior.std(1.0)[0].mean()
    assert 0.8 * std < error < 1.1 * std
    assert_close(posterior.mean(times).swapaxes(0, 1), history, 1e-9)
    if tolerance is None:
        assert std == pytest.approx(best_error(cells, ndim, times, 1.0, aliases), rel=0.1)


@pytest.mark.parametrize("cells", [(7,), (6, 4), (3, 4, 2)])
def test_one_snapshot_counts_the_whole_tail(cells):
    """A white field that has moved by whole boxes and half a cell keeps half its covariance per axis."""
    grid = ifd.Grid(cells, cells)
    scheme = ifd.IFD(
        with_cut_sums(ifd.AdvectionDiffusion(diffusivity=0, spectrum=White())), grid, tolerance=0.5
    )
    assert_close(scheme.posterior(np.full((1, *cells), np.nan)).std(), np.ones((1, *cells)), 1e-13)
    t = np.prod(cells) + 0.5
    best = np.sqrt(1 - 0.5 ** len(cells))
    for stated in (scheme.expected_error(t), scheme.posterior(np.zeros((1, *cells))).std(t)):
        assert (0.995 * best < stated).all()
        assert (stated < 1.05 * best).all()
    assert scheme.expected_error(1e-9) < 1e-3


@pytest.mark.filterwarnings("error:IFD")
def test_a_large_default_truncation_error_warns_once():
    with pytest.warns(UserWarning, match="truncation_error=0.04") as said:
        scheme = ifd.IFD(ifd.KleinGordon(), ifd.Grid((16, 16)))
    scheme.posterior(scheme.forecast(np.zeros((2, 16, 16)), 1.0)).std(1.0)
    assert [warning.filename for warning in said] == [__file__]


def balanced(k):
    """Shallow water in geostrophic balance: v = ∂x h."""
    shape = np.stack([np.ones_like(k), 0 * k, 1j * k], axis=-1)
    return shape[:, :, None] * shape[:, None, :].conj() * Matern(smoothness=3.5)(k)[:, None, None]


@pytest.mark.parametrize(
    ("model", "cells"),
    [
        (ifd.ShallowWater(spectrum=Matern(variance=(1, 0, 0))), (32,)),
        (ifd.ShallowWater(spectrum=Matern(variance=(0, 1, 1))), (32,)),
        (ifd.ShallowWater(spectrum=Matern(variance=(1, 0, 0))), (8, 6)),
        (ifd.ShallowWater(spectrum=balanced), (16,)),
        (ifd.Schrodinger(spectrum=Matern(variance=(1, 0))), (16,)),
    ],
)
def test_exact_snapshots_of_components_with_no_variance(model, cells):
    grid, times = ifd.Grid(cells), [0.0, 0.3, 0.7]
    history, truth = simulate(model, grid, 32, [*times, 3.0], 60)
    posterior = ifd.IFD(model, grid).posterior(history, times)
    mean, std = posterior.mean(3.0), rms(posterior.std(3.0)[None])
    assert_close(
        mean.reshape(60, len(std), -1).mean(axis=2), truth.reshape(60, len(std), -1).mean(axis=2), 1e-11
    )
    assert (rms(mean - truth) < 1.25 * std + 1e-14).all()
    assert (std < 0.01).all()


def water(variance):
    return ifd.ShallowWater(
        gravity=9.81, depth=4000, coriolis=1e-4, spectrum=Matern(length=1e5, variance=variance)
    )


@pytest.mark.parametrize(("times", "origin"), [(60.0 * np.arange(8), 1e6), (600.0 * np.arange(3), 1.7e9)])
def test_the_clock_does_not_matter_under_a_stationary_prior(times, origin):
    model, grid = water((1, 9.81 / 4000, 9.81 / 4000)), ifd.Grid(32, 1e6)
    history, truth = simulate(model, grid, 32, [*times, 3600], 50)
    early, late = (ifd.IFD(model, grid).posterior(history, times + start) for start in (0, origin))
    np.testing.assert_array_equal(late.mean(3600 + origin), early.mean(3600))
    np.testing.assert_array_equal(late.std(3600 + origin), early.std(3600))
    np.testing.assert_allclose(rms(early.mean(3600) - truth), early.std(3600)[:, 0], rtol=0.15)


@pytest.mark.parametrize("origin", [1e6, 1.7e9])
def test_late_snapshots_under_a_prior_that_is_not_stationary(origin):
    model, grid, times = water((1, 1e-4, 0)), ifd.Grid(32, 1e6), origin + 60.0 * np.arange(8)
    history, truth = simulate(model, grid, 32, [*times, origin + 3600], 50)
    posterior = ifd.IFD(model, grid).posterior(history, times)
    ratios = rms(posterior.mean(origin + 3600) - truth) / posterior.std(origin + 3600)[:, 0]
    assert (ratios > 0.4).all()  # the phases' round-off is allowed for from above
    assert (ratios < 1.2).all()


def test_round_off_in_diffused_data_is_not_amplified_into_the_past():
    model, grid = ifd.AdvectionDiffusion(diffusivity=0.5), ifd.Grid(32)
    history, truth = simulate(model, grid, 32, [1.0, 0.0], 200)
    posterior = ifd.IFD(model, grid).posterior(history, [1.0])
    assert rms(posterior.mean(0.0) - truth) == pytest.approx(posterior.std(0.0)[0, 0], rel=0.15)


@pytest.mark.parametrize("tolerance", [None, 1e-4, 1e-6])
@pytest.mark.parametrize("smoothness", [0.5, 1.5])
def test_a_forcing_that_outgrows_the_prior_extends_the_sums(smoothness, tolerance):
    forcing, grid = Matern(smoothness=smoothness, variance=1e-4), ifd.Grid(32)
    scheme = ifd.IFD(ifd.AdvectionDiffusion(diffusivity=0, forcing=forcing), grid, tolerance=tolerance)
    unforced = ifd.IFD(ifd.AdvectionDiffusion(diffusivity=0), grid)
    rate = ifd.IFD(ifd.Static(spectrum=forcing), grid).posterior(np.full((1, 32), np.nan)).std()[0, 0] ** 2
    data = unforced.model.sample(grid)
    for t in (1.0, 100.0, 1e4):
        assert_close(scheme.forecast(data, t), unforced.forecast(data, t), 1e-5)
        expected = np.sqrt(rate * t + unforced.expected_error(t) ** 2)
        assert_close(scheme.expected_error(t), expected, 1e-6)
        assert_close(scheme.posterior(data).std(t)[:, 0], expected, 1e-6)


def hidden(model):
    """The same model as plain functions, whose sums take every mode and every corner."""
    forcing = model.forcing_at if getattr(model, "forcing", None) else None
    return ifd.LinearModel(
        model.generator_at, model.spectrum_at, forcing=forcing, components=model.components
    )


@pytest.mark.parametrize(
    ("model", "cells", "lengths", "tolerance"),
    [
        (ifd.KleinGordon(), (6, 6), 5.0, 0.1),
        (ifd.KleinGordon(), (6, 6), (5.0, 3.0), 0.1),
        (ifd.Schrodinger(spectrum=Matern(length=(1, 2))), (4, 4), 5.0, 1e-8),
        (ifd.Schrodinger(), (4, 4, 4), 5.0, 1e-6),
        (ifd.Schrodinger(), (3, 4, 3), 5.0, 1e-6),
        (ifd.ShallowWater(coriolis=0), (4, 5), 5.0, 1e-8),
        (ifd.ShallowWater(coriolis=1e-3), (4, 4), 5.0, 1e-8),
        (ifd.AdvectionDiffusion(velocity=(0, 1), diffusivity=1e-4, forcing=Matern()), (5, 4), 5.0, 1e-8),
    ],
)
@pytest.mark.slow
def test_symmetries_and_dropped_corners_change_less_than_the_cut(model, cells, lengths, tolerance):
    grid, times = ifd.Grid(cells, lengths), [0.3, 2.0]
    fine, data = grid.with_shape(tuple(2 * n for n in cells)), model.sample(grid)
    quick, whole = (ifd.IFD(some, grid, tolerance=tolerance) for some in (model, hidden(model)))
    assert quick._assumed.sums._corners is not None
    assert whole._assumed.sums._corners is None
    allowed = quick.truncation_error / 10
    assert_close(quick.operator(times), whole.operator(times), allowed)
    assert_close(quick.reconstruct(data, fine, times), whole.reconstruct(data, fine, times), allowed)
    assert_close(quick.posterior(data).std(times, fine), whole.posterior(data).std(times, fine), allowed)


@pytest.mark.parametrize("cells", [(6, 5), (4, 3, 2)])
def test_dropped_corners_still_count_as_noise(cells):
    grid = ifd.Grid(cells, cells)
    scheme = ifd.IFD(ifd.Schrodinger(spectrum=White()), grid, tolerance=0.5)
    assert scheme._assumed.sums._corners is not None
    assert_close(scheme.posterior(np.full((2, *cells), np.nan)).std(1.0), np.ones((2, *cells)), 1e-13)


@pytest.mark.parametrize(
    "model",
    [
        ifd.ShallowWater(),
        ifd.ShallowWater(spectrum=lambda *k: Matern()(*k)[:, None, None] * (np.eye(3) + 0.5)),
    ],
)
def test_error_bars_of_one_snapshot_take_no_svd_per_mode_and_no_sum_twice(model, monkeypatch):
    decomposed, summed, svd, add = [], [], np.linalg.svd, CutSums._add

    def counting_svd(matrices, *arguments, **options):
        decomposed.append(len(matrices))
        return svd(matrices, *arguments, **options)

    def counting_add(sums, index, later, earlier, *arguments):
        summed.extend((sums._grid, *pair) for pair in zip(later, earlier, strict=True))
        add(sums, index, later, earlier, *arguments)

    monkeypatch.setattr(np.linalg, "svd", counting_svd)
    monkeypatch.setattr(CutSums, "_add", counting_add)
    scheme, fine = ifd.IFD(model, ifd.Grid((12, 10)), tolerance=1e-5), ifd.Grid((24, 20))
    data = model.sample(scheme.grid)
    assert_close(scheme.reconstruct(data, fine, 1.0), scheme.posterior(data).mean(1.0, fine), 1e-5)
    scheme.posterior(data).std(1.0, fine)
    assert not any(decomposed)
    assert len(set(summed)) == len(summed) > 0


def test_a_term_that_shows_only_in_short_waves_breaks_the_symmetry():
    class Skewed(ifd.Equation):
        components = ("u",)

        def rate(self, gradient, laplacian):
            return 1e-6 * laplacian + 1e-36 * gradient[0] ** 9

    model, grid = Skewed(spectrum=Matern(smoothness=8, length=0.01)), ifd.Grid((4096, 2), (6.0, 0.003))
    quick, whole = (ifd.IFD(some, grid, tolerance=1e-11) for some in (model, hidden(model)))
    assert_close(quick.operator(1.0), whole.operator(1.0), 1e-11)
