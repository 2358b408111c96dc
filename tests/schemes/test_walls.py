"""Walls and fixed ends, and the prior's mean, against dense conditioning on explicit images."""

import warnings

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

import fastifd as ifd
from fastifd.priors import Matern
from oracles import Mirrors, assert_close, band_limited, krige

pytestmark = pytest.mark.filterwarnings("error")
CUT = band_limited(Matern(smoothness=0.5), 7.4)
LENGTHS = (3.0, 2.5, 2.0)
HEAT = ifd.AdvectionDiffusion(velocity=0, diffusivity=0.03, spectrum=CUT, forcing=CUT)
ALONG = ifd.AdvectionDiffusion(velocity=(0.7, 0), diffusivity=0.01, spectrum=CUT)
SOUND = ifd.LinearModel(
    lambda k: -1j * k[:, None, None] * np.array([[0, 1], [2, 0]]),
    band_limited(Matern(variance=(1, 3)), 7.4),
    parities=["even", "odd"],
)
# The model, the parities that physics gives it, the cells, the refinement and the boundaries.
PROBLEMS = {
    "heat": (HEAT, [[1]], (4,), (3,), "wall"),
    "cold ends": (HEAT, [[1]], (3,), (2,), "fixed"),
    "channel": (ALONG, [[1, 1]], (3, 2), (1, 4), ("periodic", "wall")),
    "sound": (SOUND, [[1], [-1]], (4,), (2,), "wall"),
    "rotating": (ifd.ShallowWater(spectrum=CUT), [[1], [-1], [-1]], (3,), (2,), "wall"),
    "basin": (ifd.ShallowWater(coriolis=0, spectrum=CUT), [[1, 1], [-1, 1], [1, -1]], (2, 3), (3, 2), "wall"),
    "well": (ifd.Schrodinger(spectrum=CUT), [[1, 1], [1, 1]], (3, 2), (2, 1), ("fixed", "wall")),
    "room": (ifd.Static(spectrum=CUT), [[1, 1, 1]], (2, 1, 2), (2, 2, 1), ("wall", "fixed", "periodic")),
}


def problem(name):
    model, parities, cells, ratios, boundary = PROBLEMS[name]
    grid = ifd.Grid(cells, LENGTHS[: len(cells)], boundary)
    fine = grid.with_shape(tuple(np.multiply(cells, ratios)))
    return model, grid, fine, Mirrors(model, grid, parities, [7] * len(cells))


def dense_history(mirrors, grid, fine, times, targets, noise):
    def between(one, later, other, earlier):
        return np.block([[mirrors.covariance(one, t, other, s) for s in earlier] for t in later])

    gram = between(grid, times, grid, times)
    return (
        gram + noise * np.eye(len(gram)),
        between(fine, targets, grid, times),
        between(fine, targets, fine, targets),
    )


@pytest.mark.parametrize("noise", [0.0, 0.02])
@pytest.mark.parametrize("name", PROBLEMS)
def test_one_snapshot(name, noise, rng):
    (model, grid, fine, mirrors), size = problem(name), len(PROBLEMS[name][1])
    gram, cross, prior = dense_history(mirrors, grid, fine, [0], [0.8], noise)
    data = np.linalg.cholesky(gram) @ rng.standard_normal(len(gram))
    mean, variance, density = krige(gram, cross, prior, data)
    scheme, data = ifd.IFD(model, grid, noise_variance=noise), data.reshape(size, *grid.shape)
    assert_close(scheme.reconstruct(data, fine, 0.8).ravel(), mean, 1e-10)
    assert_close(scheme.forecast(data, 0.8), grid.average(mean.reshape(size, *fine.shape)), 1e-10)
    posterior = scheme.posterior(data)
    assert_close(posterior.mean(0.8, fine).ravel(), mean, 1e-10)
    assert_close(posterior.std(0.8, fine).ravel() ** 2, variance, 1e-9)
    assert posterior.log_evidence() == pytest.approx(density, abs=1e-8)
    mean_square = (posterior.std(0.8) ** 2).reshape(size, -1).mean(axis=1)
    np.testing.assert_allclose(scheme.expected_error(0.8) ** 2, mean_square, rtol=1e-8, atol=1e-13)


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_history_with_gaps_and_its_samples(name, rng):
    (model, grid, fine, mirrors), times, targets = problem(name), [0.1, 0.6], [0.3, 1.0]
    gram, cross, prior = dense_history(mirrors, grid, fine, times, targets, 0.01)
    data = np.linalg.cholesky(gram) @ rng.standard_normal(len(gram))
    data[[0, -2]] = np.nan
    mean, variance, density = krige(gram, cross, prior, data)
    posterior = ifd.IFD(model, grid, noise_variance=0.01).posterior(data.reshape(2, -1, *grid.shape), times)
    assert_close(posterior.mean(targets, fine).ravel(), mean, 1e-9)
    assert_close(posterior.std(targets, fine).ravel() ** 2, variance, 1e-9)
    assert posterior.log_evidence() == pytest.approx(density, abs=1e-8)
    samples = posterior.sample(targets, fine, members=20_000).swapaxes(0, 1).reshape(20_000, -1)
    scores = (samples - mean) / np.sqrt(variance)
    assert np.abs(scores.mean(axis=0)).max() < 4.5 / np.sqrt(20_000)
    assert np.abs(scores.std(axis=0) - 1).max() < 4.5 / np.sqrt(40_000)


@pytest.mark.parametrize("gaps", [[], [1, -1]], ids=["whole", "gaps"])
@pytest.mark.parametrize("name", ["heat", "channel", "sound", "basin"])
def test_known_and_unknown_means(name, gaps, rng):
    (model, grid, fine, mirrors), times, targets = problem(name), [0.1, 0.6], [0.3]
    gram, cross, prior = dense_history(mirrors, grid, fine, times, targets, 0.05)
    is_first = np.arange(len(model.components)) == 0  # all of these conserve its mean
    flat, flat_target = (
        np.tile(np.repeat(is_first, grid.size), 2)[:, None],
        np.repeat(is_first, fine.size)[:, None],
    )
    anomaly = np.linalg.cholesky(gram) @ rng.standard_normal(len(gram))
    anomaly[gaps] = np.nan
    data = (anomaly + 290 * flat[:, 0]).reshape(2, -1, *grid.shape)
    for stated, columns in [(290 * is_first, ()), ("unknown", (1.0 * flat, 1.0 * flat_target))]:
        mean, variance, density = krige(gram, cross, prior, anomaly, *columns)
        posterior = ifd.IFD(model, grid, noise_variance=0.05, mean=stated).posterior(data, times)
        assert_close(posterior.mean(targets, fine).ravel() - 290 * flat_target[:, 0], mean, 1e-9)
        assert_close(posterior.std(targets, fine).ravel() ** 2, variance, 1e-9)
        assert posterior.log_evidence() == pytest.approx(density, abs=1e-7)
        scores = (posterior.sample(0.3, fine, 4000) - posterior.mean(0.3, fine)) / posterior.std(0.3, fine)
        assert abs(scores.mean()) < 0.06
        assert abs(scores.std() - 1) < 0.04


@pytest.mark.parametrize("boundary", ["periodic", "wall", "open"])
@pytest.mark.parametrize("mean", [290.0, "unknown"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_warm_field_does_not_sag(dtype, mean, boundary):
    grid = ifd.Grid((9, 8), 9.0, boundary)
    scheme, data = (
        ifd.IFD(ifd.Static(), grid, noise_variance=1.0, mean=mean),
        np.full((3, 1, 9, 8), 290, dtype),
    )
    tolerance, fine = 1e-6 if dtype is np.float32 else 1e-10, grid.with_shape((18, 24))
    assert_close(scheme.forecast(data, 1.0), data, tolerance)
    assert_close(scheme.reconstruct(data, fine), np.full((3, 1, 18, 24), 290), tolerance)
    data[:, :, 2:8, 1:] = np.nan
    assert_close(scheme.posterior(data).mean(0.0, fine), np.full((3, 1, 18, 24), 290), tolerance)
    assert scheme.posterior(data).mean().dtype == dtype


@pytest.mark.parametrize("mean", [(3.0, 1.0), "unknown"])
def test_the_mean_evolves_with_the_dynamics(mean):
    scheme = ifd.IFD(ifd.KleinGordon(mass=2.0), ifd.Grid(5, boundary="wall"), noise_variance=0.5, mean=mean)

    def uniform(t):
        return np.repeat(
            [[3 * np.cos(2 * t) + np.sin(2 * t) / 2], [np.cos(2 * t) - 6 * np.sin(2 * t)]], 5, axis=1
        )

    assert_close(scheme.forecast(uniform(0), 1.3), uniform(1.3), 1e-13)
    assert_close(scheme.posterior([uniform(0.4), uniform(2)], [0.4, 2]).mean(5.0), uniform(5.0), 1e-12)


@pytest.mark.parametrize("kind", [ifd.Spectral, ifd.IFD, ifd.FiniteDifference])
@pytest.mark.parametrize(("boundary", "wave"), [("wall", np.cos), ("fixed", np.sin)])
def test_a_standing_wave(boundary, wave, kind):
    grid = ifd.Grid(400, np.pi, boundary)
    start = np.array([wave(3 * grid.centers), np.zeros(400)])
    later = kind(ifd.KleinGordon(mass=4.0), grid).forecast(start, 0.7)
    assert_close(later[0], np.cos(5 * 0.7) * start[0], 1e-13 if kind is ifd.Spectral else 1e-4)


def test_finite_differences_have_ghost_cells(rng):
    grid, data = ifd.Grid(5, 5.0, "fixed"), rng.standard_normal((1, 5))
    laplacian = np.eye(5, k=1) + np.eye(5, k=-1) - np.diag([3, 2, 2, 2, 3])
    scheme = ifd.FiniteDifference(ifd.AdvectionDiffusion(velocity=0, diffusivity=1), grid)
    assert_close(scheme.forecast(data, 0.9)[0], scipy.linalg.expm(0.9 * laplacian) @ data[0], 1e-13)


@pytest.mark.parametrize("name", ["sound", "well"])
def test_prior_samples_have_the_images_covariance(name):
    model, grid, _, mirrors = problem(name)
    fields = grid.average(model.sample(grid.with_shape(tuple(6 * n for n in grid.shape)), 40_000)).reshape(
        40_000, -1
    )
    assert_close(fields.T @ fields / 40_000, mirrors.covariance(grid, 0, grid, 0), 0.03)


@pytest.mark.parametrize("name", PROBLEMS)
def test_an_ensemble_measures_the_members_that_sample_draws(name):
    model, grid, _, _ = problem(name)
    fine, times = grid.with_shape(tuple(4 * n for n in grid.shape)), [0.3, 1.1]
    result = ifd.run_ensemble(model, grid, fine, times, 6000, seed=4, keep_members=True)
    for scheme in result.rms:
        assert (
            np.abs(result.rms[scheme] - result.expected[scheme]) <= 4 * result.stderr[scheme] + 1e-13
        ).all()
    if model is not HEAT:  # a forcing has no one trajectory
        fields = model.sample(fine, 20, seed=4)
        truth = grid.average(ifd.Spectral(model, fine).forecast(fields, times))
        miss = (ifd.IFD(model, grid).forecast(grid.average(fields), times) - truth).reshape(
            *truth.shape[:3], -1
        )
        np.testing.assert_allclose(
            result.member_rms["ifd"][:, :20], np.sqrt((miss**2).mean(axis=-1)), rtol=0, atol=1e-11
        )


@pytest.mark.parametrize("name", ["sound", "basin", "room"])
def test_linear_operators_have_exact_adjoints(name):
    model, grid, fine, _ = problem(name)
    scheme = ifd.IFD(model, grid)
    operator = ifd.linalg.wiener_operator(scheme, fine, 0.4)
    units = np.eye(operator.shape[1]).reshape(-1, len(model.components), *grid.shape)
    matrix = scheme.reconstruct(units, fine, 0.4).reshape(len(units), -1).T
    assert_close(operator @ np.eye(operator.shape[1]), matrix, 1e-13)
    assert_close(operator.H @ np.eye(operator.shape[0]), matrix.T, 1e-13)


@given(
    st.lists(
        st.tuples(st.integers(1, 9), st.integers(1, 4), st.sampled_from(["periodic", "wall", "fixed"])),
        min_size=1,
        max_size=3,
    ),
    st.integers(0, 40),
)
def test_any_box_averages_back_and_follows_a_flip(axes, members):
    cells, ratios, boundaries = zip(*axes, strict=True)
    grid = ifd.Grid(cells, cells, boundaries)
    fine, scheme = grid.with_shape(tuple(np.multiply(cells, ratios))), ifd.IFD(ifd.Static(), grid, mean=0.3)
    data = np.random.default_rng(0).standard_normal((members, 1, *cells))
    detail = scheme.reconstruct(data, fine)
    assert_close(grid.average(detail), data, 1e-12)
    assert_close(scheme.reconstruct(data[:, :, ::-1], fine), detail[:, :, ::-1], 1e-12)
    assert_close(scheme.forecast(data, 1.0, out=data), grid.average(detail), 1e-12)


def test_a_nan_at_a_wall_is_reported_at_its_own_index():
    data = np.zeros((3, 1, 4))
    data[2, 0, 1] = np.nan
    with pytest.raises(ValueError, match=r"NaN at index \(2, 0, 1\)"):
        ifd.IFD(ifd.Static(), ifd.Grid(4, boundary="wall")).forecast(data, 0.0)


LINE, PLANE = ifd.Grid(4, boundary="wall"), ifd.Grid((4, 4), boundary=("periodic", "wall"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ifd.IFD(ifd.AdvectionDiffusion(), LINE), "Flow through a wall"),
        (lambda: ifd.Spectral(ifd.AdvectionDiffusion(velocity=(1, 1e-3)), PLANE), "along axis 1"),
        (lambda: ifd.ShallowWater(coriolis=1e-4, depth=4000).sample(PLANE), "rotation"),
        (lambda: ifd.IFD(SOUND.replace(parities=[1, 1]), LINE), "parities"),
        (lambda: SOUND.replace(parities=["odd"]), "each of the 2"),
        (lambda: SOUND.replace(parities=[1, 0]), "a parity must be"),
        (
            lambda: ifd.IFD(ifd.Static(spectrum=lambda x, y: (1 + x * x + (x + y) ** 2) ** -3), PLANE),
            "spectrum",
        ),
        (lambda: ifd.IFD(ifd.Static(), LINE, response="point"), "left edges"),
        (lambda: ifd.IFD(SOUND, LINE, noise_variance=[[1, 0.5], [0.5, 1]]), "even component with an odd"),
        (lambda: ifd.IFD(ifd.Static(), LINE, noise_variance=np.ones((3, 1, 1))), "per mode needs a periodic"),
        (lambda: ifd.IFD(SOUND, LINE, mean=1.0), "u1 is zero at a wall"),
        (lambda: ifd.IFD(SOUND, LINE, mean=[1, 0, 0]), "one for each"),
        (lambda: ifd.IFD(SOUND, LINE, mean="auto"), "'unknown'"),
        (lambda: ifd.IFD(SOUND, LINE, mean=np.nan), "finite"),
        (lambda: ifd.IFD(HEAT, ifd.Grid(4, boundary="fixed"), mean="unknown"), "cannot be unknown"),
        (
            lambda: ifd.IFD(HEAT, LINE, mean="unknown").posterior(np.full((1, 4), np.nan)),
            "at least one value",
        ),
        (lambda: ifd.IFD(HEAT, LINE).reconstruct(np.ones((1, 4)), ifd.Grid(8)), "boundary='wall' too"),
        (lambda: ifd.Grid(4, boundary="mirror"), "must be one of"),
        (lambda: ifd.Grid((4, 4), boundary=("wall",) * 3), "one per axis"),
    ],
)
def test_refusals_give_the_reason(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("method", ["forecast", "reconstruct", "posterior"])
@pytest.mark.parametrize(("offset", "slope", "cure"), [(2900, 0, "mean="), (0, 30, "boundary=.*fit")])
def test_wildly_unlikely_data_get_a_warning_with_the_cure(offset, slope, cure, method):
    grid, fine = ifd.Grid(32), ifd.Grid(128)
    arguments = {"forecast": (1.0,), "reconstruct": (fine,), "posterior": ()}[method]
    data = grid.average(ifd.Static().sample(fine))
    getattr(ifd.IFD(ifd.Static(), grid), method)(data, *arguments)
    with pytest.warns(UserWarning, match=f"wildly unlikely.*{cure}.*downscale") as said:
        getattr(ifd.IFD(ifd.Static(), grid), method)(data + offset + slope * grid.centers, *arguments)
    assert [warning.filename for warning in said] == [__file__]


@pytest.mark.parametrize("boundary", ["periodic", "wall", "open"])
@pytest.mark.parametrize("members", [(), (3,)])
def test_the_warning_depends_on_the_data_alone(boundary, members):
    model, grid = ifd.KleinGordon(mass=4), ifd.Grid(64, boundary=boundary)
    drawn = ifd.Grid(1024, boundary="wall" if boundary == "wall" else "periodic")
    data = np.broadcast_to(grid.average(model.sample(drawn)), (*members, 2, 64)).copy()
    scheme, said = ifd.IFD(model, grid), []
    for size in (1, 1e3, 1, 1, 1e3, 1e6, 1):
        with warnings.catch_warnings(record=True, action="always") as caught:
            scheme.forecast(size * data, 1.0)
        said.append(len(caught))
    assert said == [0, 1, 0, 0, 1, 1, 0]


def test_a_margin_is_missing_cells_before_a_wall(rng):
    model = ifd.Static(spectrum=ifd.priors.Matern(smoothness=1.0, length=1e4, variance=1e6))
    data, grid = rng.normal(size=(1, 20)).cumsum(axis=1), ifd.Grid(20, 20.0, "open")
    found = ifd.IFD(model, grid, mean="unknown", margin=6).posterior(data)
    padded = np.pad(data, [(0, 0), (6, 6)], constant_values=np.nan)
    walled = ifd.IFD(model, ifd.Grid(32, 32.0, "wall"), mean="unknown").posterior(padded)
    for name in ("mean", "std"):
        expected = getattr(walled, name)(onto=walled.grid.with_shape((64,)))[:, 12:-12]
        np.testing.assert_allclose(getattr(found, name)(onto=grid.with_shape((40,))), expected, rtol=1e-6)
    with pytest.raises(ValueError, match="would reflect what moves"):
        ifd.IFD(ifd.KleinGordon(), grid, margin=6)
