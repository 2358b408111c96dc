"""Fits against the truth that made the data, and against the posterior's own evidence."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastifd as ifd
from fastifd.priors import Matern, PowerLaw, White

pytestmark = pytest.mark.filterwarnings("error", "ignore:IFD's alias sums are cut")
ABSURD = Matern(smoothness=9, length=1e5, variance=1e-9)


def observe(model, grid, members, times=None, noise=0.0, ratio=16, seed=3):
    fine = grid.with_shape(tuple(ratio * n for n in grid.shape))
    fields = model.sample(fine, members, seed=seed)
    if times is not None:
        fields = ifd.Spectral(model, fine).forecast(fields, times).swapaxes(0, 1)
    data = grid.average(fields)
    return data + np.sqrt(noise) * np.random.default_rng(seed).standard_normal(data.shape)


def assert_finds(found, **truth):
    assert set(found.parameters) == set(truth)
    for name, value in truth.items():
        assert np.shape(found.parameters[name]) == np.shape(value)
        assert (
            np.abs(np.subtract(found.parameters[name], value)) < 4 * np.array(found.stderr[name])
        ).all(), found
        assert np.max(found.stderr[name]) < 0.35 * np.max(np.abs(value)), found


@pytest.mark.parametrize(
    ("cells", "boundary"), [((200,), "fixed"), ((96, 80), ("periodic", "wall")), ((16, 12, 14), "wall")]
)
def test_a_matern_prior_and_the_noise_from_an_absurd_start(cells, boundary):
    grid, length = ifd.Grid(cells, cells, boundary), (6.0, 3.0, 4.0)[: len(cells)] if len(cells) > 1 else 6.0
    truth, mean = (
        ifd.Static(spectrum=Matern(smoothness=1.5, length=length, variance=4)),
        290.0 if boundary == "fixed" else "unknown",
    )
    data = 290 + observe(truth, grid, 40 if len(cells) == 1 else 6, noise=0.05, ratio=4)
    start = ifd.Static(spectrum=Matern(smoothness=9, length=np.multiply(length, 1e4), variance=1e-9))
    found = ifd.fit(ifd.IFD(start, grid, mean=mean), data)
    assert_finds(found, smoothness=1.5, length=length, variance=4.0, noise_variance=0.05)
    assert found.log_evidence == pytest.approx(found.scheme.posterior(data).log_evidence().sum(), abs=1e-6)
    prior = found.scheme.model.spectrum
    for name in ("smoothness", "variance"):  # it is the maximum
        for step in (-0.2, 0.2):
            moved = Matern(**vars(prior) | {name: found.parameters[name] + step * found.stderr[name]})
            scheme = ifd.IFD(
                ifd.Static(spectrum=moved), grid, mean=mean, noise_variance=found.scheme.noise_variance
            )
            assert scheme.posterior(data).log_evidence().sum() < found.log_evidence


@pytest.mark.parametrize("gaps", [0.0, 0.4])
@pytest.mark.slow
def test_standard_errors_match_the_scatter(gaps):
    grid, truth, scores = ifd.Grid(128), ifd.Static(spectrum=Matern(smoothness=0.5, length=0.2)), []
    for seed in range(30):
        data = observe(truth, grid, 6, ratio=64, seed=seed)
        data[..., np.random.default_rng(seed).random(128) < gaps] = np.nan
        found = ifd.fit(ifd.IFD(truth, grid), data, vary=("variance", "length"))
        scores.append(
            [
                (found.parameters[name] - value) / found.stderr[name]
                for name, value in [("variance", 1), ("length", 0.2)]
            ]
        )
    assert (abs(np.mean(scores, axis=0)) < 0.6).all()
    assert (abs(np.std(scores, axis=0) - 1) < 0.35).all()


@settings(max_examples=5)
@given(st.sampled_from([1e-9, 1e5]), st.sampled_from([1e-7, 3e4]))
@pytest.mark.slow
def test_the_answer_is_the_same_in_any_units(metre, kelvin):
    data = observe(ifd.Static(spectrum=Matern(smoothness=1.2, length=0.3)), ifd.Grid(128), 20, noise=0.01)
    plain, scaled = (
        ifd.fit(ifd.IFD(ifd.Static(), ifd.Grid(128, 2 * np.pi * x)), data * y)
        for x, y in [(1, 1), (metre, kelvin)]
    )
    for name, unit in {
        "length": metre,
        "variance": kelvin**2,
        "noise_variance": kelvin**2,
        "smoothness": 1,
    }.items():
        assert scaled.parameters[name] / unit == pytest.approx(plain.parameters[name], rel=1e-4)
        assert scaled.stderr[name] / unit == pytest.approx(plain.stderr[name], rel=1e-2)


SEA = Matern(length=1e5, variance=(1.0, 2e-3, 2e-3))


@pytest.mark.parametrize(
    ("start", "truth", "grid", "times", "noise"),
    [
        (
            ifd.KleinGordon(mass=1e3, speed=1e-3),
            {"mass": 2.0, "beta": 0.5, "speed": 1.0},
            ifd.Grid(16),
            [0, 0.7, 1.9],
            0.01,
        ),
        (ifd.KleinGordon(), {"mass": 2.0, "beta": 0.5}, ifd.Grid(32, boundary="wall"), None, 0.01),
        (ifd.AdvectionDiffusion(), {"velocity": -2.3, "diffusivity": 0.003}, ifd.Grid(24), [0, 0.3], 0.0),
        (ifd.Schrodinger(mass=1e4), {"mass": 3.0}, ifd.Grid(16, boundary="fixed"), [0, 0.3], 1e-6),
        (
            ifd.ShallowWater(gravity=9.81, coriolis=1e-4, spectrum=SEA),
            {"depth": 4000.0},
            ifd.Grid(16, 1e6),
            [0, 400],
            1e-6,
        ),
    ],
    ids=["klein-gordon", "one snapshot", "exact advection", "schrodinger", "shallow water"],
)
@pytest.mark.slow
def test_the_parameters_of_the_built_in_models(start, truth, grid, times, noise):
    data = observe(start.replace(**truth), grid, 30, times, noise, ratio=256)
    assert_finds(ifd.fit(ifd.IFD(start, grid, noise_variance=noise), data, times, list(truth)), **truth)


@pytest.mark.slow
def test_a_power_law_a_forcing_and_a_noise_per_component():
    grid = ifd.Grid(64)
    data = observe(
        ifd.Static(spectrum=PowerLaw(2.6, knee=4, amplitude=(7, 20))),
        grid,
        400,
        noise=np.array([[0.01], [0.1]]),
    )
    scheme = ifd.IFD(ifd.Static(spectrum=PowerLaw(2, amplitude=(1, 1))), grid, noise_variance=(0, 0))
    assert_finds(
        ifd.fit(scheme, data), index=2.6, knee=4.0, amplitude=(7.0, 20.0), noise_variance=(0.01, 0.1)
    )

    kicks = observe(ifd.Static(spectrum=Matern(smoothness=1.5, variance=3.0)), ifd.Grid(8), 200, seed=4)
    first = observe(ifd.Static(), ifd.Grid(8), 200)
    walk = ifd.IFD(ifd.Static(forcing=Matern(smoothness=1.5)), ifd.Grid(8))
    assert_finds(
        ifd.fit(walk, np.stack([first, first + kicks], 1), [0, 2], "forcing.variance"),
        **{"forcing.variance": 1.5},
    )


@pytest.mark.parametrize("boundary", ["wall", "open"])
@pytest.mark.slow
def test_gaps_that_differ_between_members(boundary, rng):
    grid = ifd.Grid((40, 32), (40.0, 32.0), boundary)
    data = 290 + observe(ifd.Static(spectrum=Matern(smoothness=1.5, length=3.0)), grid, 3, ratio=4)
    data[rng.random(data.shape) < 0.4] = data[0, 0, :15] = np.nan
    found = ifd.fit(
        ifd.IFD(ifd.Static(spectrum=ABSURD), grid, mean="unknown"),
        data,
        vary=("variance", "length", "smoothness"),
    )
    assert_finds(found, variance=1.0, length=3.0, smoothness=1.5)


@pytest.mark.parametrize(
    ("model", "vary", "undetermined"),
    [
        (ifd.AdvectionDiffusion(velocity=3), ("velocity", "variance"), ("velocity",)),
        (
            ifd.Static(spectrum=Matern(smoothness=1, length=1e3)),
            ("smoothness", "length", "variance"),
            ("length", "variance"),
        ),
        (ifd.Static(spectrum=White()), ("amplitude", "noise_variance"), ("amplitude", "noise_variance")),
    ],
    ids=["no effect", "endless", "traded"],
)
def test_what_the_data_cannot_fix_is_said_to_be_so(model, vary, undetermined):
    grid = ifd.Grid(128)
    with pytest.warns(UserWarning, match=f"cannot fix {', '.join(undetermined)}:"):
        found = ifd.fit(ifd.IFD(model, grid, mean="unknown"), observe(model, grid, 5), vary=vary)
    assert found.undetermined == undetermined
    assert repr(found).count("not fixed by the data") == len(undetermined)


def test_a_noise_that_is_not_there_gets_an_upper_limit():
    grid = ifd.Grid(64)
    data = observe(ifd.Static(spectrum=Matern(smoothness=1.5)), grid, 20)
    found = ifd.fit(
        ifd.IFD(ifd.Static(spectrum=Matern(smoothness=1.5, variance=1.2)), grid), data, vary="noise_variance"
    )
    assert found.parameters == {"noise_variance": 0.0}
    assert 0 < found.stderr["noise_variance"] < 1e-4


def test_a_parameter_that_acts_through_its_square_has_an_error_at_zero():
    class Spreading(ifd.Equation):
        root: float = 0.0
        components = ("u",)

        def rate(self, gradient, laplacian):
            return [[self.root**2 * laplacian]]

    grid, times = ifd.Grid(32), [0, 0.3]
    data = observe(ifd.Static(), grid, 5, times, 1e-3, ratio=8, seed=0)
    found = ifd.fit(ifd.IFD(Spreading(), grid, noise_variance=1e-3), data, times, "root")
    assert found.parameters == {"root": 0.0}
    beside = ifd.IFD(Spreading(root=found.stderr["root"]), grid, noise_variance=1e-3)
    fall = found.log_evidence - beside.posterior(data, times).log_evidence().sum()
    assert fall == pytest.approx(0.5, abs=0.02)


def test_snapshots_that_are_the_same_fix_the_velocity_at_zero():
    grid, times = ifd.Grid(32), [0, 0.3]
    data = observe(ifd.Static(), grid, 3, times, ratio=8)
    start = ifd.IFD(ifd.AdvectionDiffusion(diffusivity=1e-6), grid)
    found = ifd.fit(start, data, times, ("velocity", "length"))
    assert abs(found.parameters["velocity"]) < 4 * found.stderr["velocity"] < 1e-6


def test_the_times_of_a_labelled_static_field_are_a_batch():
    xarray, grid = pytest.importorskip("xarray"), ifd.Grid((12, 16))
    data, scheme = observe(ifd.Static(), grid, 5), ifd.IFD(ifd.Static(), grid)
    labelled = xarray.DataArray(data[:, 0], {"time": np.arange(5.0)}, ("time", "x", "y")).transpose("y", ...)
    assert ifd.fit(scheme, labelled, vary="length").parameters == pytest.approx(
        ifd.fit(scheme, data, vary="length").parameters
    )
    assert scheme.posterior(labelled).mean().sizes == labelled.sizes


SCHEME, DATA = ifd.IFD(ifd.Static(), ifd.Grid(4)), np.arange(4.0)[None]


@pytest.mark.parametrize(
    ("call", "kind", "message"),
    [
        (
            lambda: ifd.fit(SCHEME, DATA, vary="mass"),
            ValueError,
            "has smoothness, length, variance, noise_variance",
        ),
        (lambda: ifd.fit(SCHEME, DATA, vary=()), ValueError, "at least one"),
        (lambda: ifd.fit(SCHEME, DATA, vary=("length", "spectrum.length")), ValueError, "only once"),
        (lambda: ifd.fit(SCHEME, DATA, vary=3), TypeError, "names of parameters"),
        (lambda: ifd.fit(SCHEME, DATA * np.nan), ValueError, "nothing to fit"),
        (lambda: ifd.fit(SCHEME, DATA * 0), ValueError, "all zero"),
        (lambda: ifd.fit(SCHEME, DATA[0]), ValueError, "must have shape"),
        (lambda: ifd.fit(ifd.Spectral(ifd.Static(), ifd.Grid(4)), DATA), TypeError, "must be an IFD"),
        (
            lambda: ifd.fit(
                ifd.IFD(ifd.AdvectionDiffusion(velocity=0), ifd.Grid(4, boundary="wall")),
                DATA,
                vary="velocity",
            ),
            ValueError,
            "Flow through a wall",
        ),
    ],
)
def test_bad_requests_name_the_cause(call, kind, message):
    with pytest.raises(kind, match=message):
        call()


@pytest.mark.parametrize(("cells", "diffusivity", "seed"), [(64, 0.01, 0), (64, 0.1, 1)])
@pytest.mark.slow
def test_exact_snapshots_that_diffusion_ties_together(cells, diffusivity, seed):
    truth = ifd.AdvectionDiffusion(velocity=0.7, diffusivity=diffusivity, spectrum=Matern(length=0.5))
    grid, times = ifd.Grid(cells), [0.0, 0.3, 0.6]
    data = observe(truth, grid, 1, times, ratio=8, seed=seed)
    found = ifd.fit(
        ifd.IFD(ifd.AdvectionDiffusion(), grid), data, times, vary=("velocity", "diffusivity", "length")
    )
    assert_finds(found, velocity=0.7, diffusivity=diffusivity, length=0.5)
    assert max(found.stderr.values()) < 0.02


@pytest.mark.parametrize(
    ("diffusivity", "vary", "seed"),
    [
        (0.1, ("length",), 0),
        (0.1, ("length",), 1),
        (0.1, ("length", "variance", "noise_variance"), 0),
        (0.03, ("diffusivity", "length"), 1),
        (0.03, ("diffusivity", "length"), 6),
    ],
)
@pytest.mark.slow
def test_round_off_in_tied_snapshots_does_not_mislead_the_prior(diffusivity, vary, seed):
    truth = ifd.AdvectionDiffusion(velocity=0.7, diffusivity=diffusivity, spectrum=Matern(length=0.5))
    start = ifd.AdvectionDiffusion(velocity=0.7, diffusivity=0.0 if "diffusivity" in vary else diffusivity)
    grid, times = ifd.Grid(64), [0.0, 0.3, 0.6]
    data = observe(truth, grid, 1, times, ratio=8, seed=seed)
    found = ifd.fit(ifd.IFD(start, grid), data, times, vary=vary)
    assert abs(found.parameters["length"] - 0.5) < 4 * found.stderr["length"] < 0.3
    assert found.log_evidence > ifd.IFD(truth, grid).posterior(data, times).log_evidence().sum() - 1


@pytest.mark.parametrize(("seed", "boundary"), [(4, "periodic"), (5, ("periodic", "wall"))])
def test_with_gaps_and_an_unknown_mean_the_fit_beats_the_truth_and_its_error_bars_hold(seed, boundary):
    grid = ifd.Grid((24, 24), boundary=boundary)
    model = ifd.Static(spectrum=Matern(smoothness=2.5, length=1.0))
    whole = observe(model, grid, 1, ratio=8, seed=seed)[0]
    data = np.where(np.random.default_rng(seed).random(whole.shape) < 0.4, np.nan, whole)
    true = ifd.IFD(model, grid, mean="unknown")
    found = ifd.fit(true, data, vary=("variance", "smoothness", "length"))
    posterior, gaps = found.scheme.posterior(data), np.isnan(data)
    assert posterior.log_evidence() > true.posterior(data).log_evidence() - 1
    assert 0.2 < found.parameters["variance"] < 5
    assert np.mean((abs(posterior.mean() - whole) < 2 * posterior.std())[gaps]) > 0.9
