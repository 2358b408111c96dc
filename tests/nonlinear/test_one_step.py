"""OneStepIFD against a NumPy twin and exact solutions, and what it promises of types, batches and memory."""

import tracemalloc

import numpy as np
import pytest
import sweep_twin
from flow_cases import GAS, WATER, error, explosion, order, rough_gas, tube, two_states
from flow_solutions import dam_break, shock_tube

import fastifd as ifd
from fastifd import nonlinear
from fastifd.nonlinear import OneStepIFD

slow = pytest.mark.slow


@pytest.mark.parametrize(
    "shape", [(3,), (37,), pytest.param((9, 11), marks=slow), pytest.param((5, 4, 9), marks=slow)]
)
def test_two_steps_match_their_twin(shape):
    gas, grid = nonlinear.Euler(1.3), ifd.Grid(shape, tuple(0.7 * n + axis for axis, n in enumerate(shape)))
    data = rough_gas(grid, 1, contrast=0.1, law=gas)
    twin = sweep_twin.two_steps(data, grid.spacings, 1.3, 0.2)
    assert abs(OneStepIFD(gas, grid, dt=0.2).forecast(data, 0.4) - twin).max() < 1e-4 * abs(twin - data).max()


@pytest.mark.parametrize(
    ("left", "right", "t", "gamma"),
    [
        ((1, 0, 1), (0.125, 0, 0.1), 0.2, 1.4),
        ((1, 0, 2), (0.3, 0, 0.1), 0.15, 5 / 3),
        ((1, 0.75, 1), (0.125, 0, 0.1), 0.17, 1.2),
        ((6, 19.6, 461), (6, -6.2, 46), 0.03, 1.4),
        ((1, 0, 0.01), (1, 0, 100), 0.03, 1.4),
    ],
)
def test_shock_tubes_beat_weno(left, right, t, gamma):
    gas, exact = nonlinear.Euler(gamma), shock_tube(left, right, 100, t, gamma)
    ours, classic = (
        solver(gas, tube()).forecast(two_states(gas, tube(), left, right), t)
        for solver in (OneStepIFD, nonlinear.FiniteVolume)
    )
    assert error(ours, exact) < error(classic, exact) / 1.5
    assert abs(np.diff(ours[0])).sum() < 1.1 * abs(np.diff(exact[0])).sum()


@slow
@pytest.mark.parametrize(("high", "low"), [(2, 1.5), (4, 1), (1, 0.03)])
def test_dam_breaks_beat_weno(high, low):
    t, data = 0.3 / np.sqrt(9.81 * high), two_states(WATER, tube(), (high, 0), (low, 0))
    ours, classic = (
        error(solver(WATER, tube()).forecast(data, t), dam_break(high, low, 100, t, 9.81))
        for solver in (OneStepIFD, nonlinear.FiniteVolume)
    )
    assert ours < classic / 1.2


def test_a_smooth_contact_converges_at_seventh_order():
    def miss(cells):
        grid = tube(cells, "periodic")
        data = GAS.state(grid, lambda x: 1 + 0.3 * np.sin(2 * np.pi * x + 1), 1, 1)
        return error(OneStepIFD(GAS, grid).forecast(data, 1.0), data)

    assert order([miss(30), miss(60)]) == pytest.approx(7, abs=0.2)


@slow
@pytest.mark.parametrize("viscosity", [0, 0.1])
def test_a_steepening_wave_converges_at_second_order(viscosity):
    law, fine = nonlinear.Burgers(viscosity), ifd.Grid(512)
    start, source = 0.4 + 0.5 * np.sin(fine.centers)[None], nonlinear.Waves(0.3, 2, frequency=1.5)
    truth = nonlinear.Spectral(law, fine, dt=1e-3).forecast(start, 0.8, source=source)
    errors = [
        error(OneStepIFD(law, grid).forecast(grid.average(start), 0.8, source=source), grid.average(truth))
        for grid in (ifd.Grid(64), ifd.Grid(128))
    ]
    assert errors[1] < min(errors[0] / 3.4, 2e-4)


@slow
def test_dispersion_is_left_to_the_stages():
    law, grid = nonlinear.KortewegDeVries(), ifd.Grid(64, 20.0)
    data = 0.5 / np.cosh((grid.centers - 10) / 2)[None] ** 2
    assert np.array_equal(
        OneStepIFD(law, grid).forecast(data, 0.5), nonlinear.IFD(law, grid).forecast(data, 0.5)
    )


def test_a_long_dt_is_shortened():
    data = two_states(GAS, tube(), (1, 0, 1000), (1, 0, 1))
    assert np.array_equal(
        OneStepIFD(GAS, tube(), dt=1.0).forecast(data, 0.01), OneStepIFD(GAS, tube()).forecast(data, 0.01)
    )


@slow
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("shape", [(41,), (7, 9), (450, 10), (3, 3500)])
def test_a_member_has_the_same_bits_in_any_batch(shape, dtype):
    """Violent members repeat steps, and fall out of turn. Level stretches are skipped."""
    grid = ifd.Grid(shape, tuple(map(float, shape)), ("periodic", "wall")[: len(shape)])
    data = np.concatenate([rough_gas(grid, 0, (5,), contrast=4), rough_gas(grid, 1, (4,))]).astype(dtype)
    data[::2, ..., shape[-1] // 3 :] = GAS.state(grid, 1, 0, 1)[..., shape[-1] // 3 :]
    scheme, times = OneStepIFD(GAS, grid), [0.3, 0.5, 1.1]
    together = scheme.sample(data, times, 1, threads=1)
    assert together.dtype == dtype
    for member, threads in ((0, 1), (3, 2), (8, 3)):
        assert np.array_equal(scheme.sample(data[member], times, 1, threads=threads), together[:, :, member])
    masses = [
        state[..., 0, *[slice(None)] * len(shape)].reshape(9, -1).sum(1, float)
        for state in (data, together[-1, 0])
    ]
    assert masses[1] == pytest.approx(masses[0], rel=100 * float(np.finfo(dtype).eps), abs=0)


@slow
@pytest.mark.parametrize("shape", [(4000,), (410, 6), (6, 2000)])
def test_a_shift_along_a_long_line_changes_nothing(shape):
    """So neither do the cuts between pencils, nor the level stretches that they skip."""
    grid, axis = ifd.Grid(shape, tuple(map(float, shape))), 1 + int(np.argmax(shape))
    data = rough_gas(grid, 2, contrast=2)
    data.swapaxes(1, axis)[:, 150:] = GAS.state(grid, 1, 0, 1).swapaxes(1, axis)[:, 150:]
    scheme = OneStepIFD(GAS, grid)
    later = scheme.forecast(data, 3.0)
    for shift in (61, 131, 599, -75):
        assert np.array_equal(scheme.forecast(np.roll(data, shift, axis), 3.0), np.roll(later, shift, axis))


@slow
@pytest.mark.parametrize(("mass", "speed"), [(1, 1), (1.7e-24, 3e6), (1e12, 1e-9)])
def test_float32_is_as_good_in_any_units(mass, speed):
    grid, units = ifd.Grid((40, 40), 1.0, "wall"), np.reshape([1, speed, speed, speed**2], (4, 1, 1)) * mass
    double = OneStepIFD(GAS, grid).forecast(data := explosion(grid), 0.1)
    single = OneStepIFD(GAS, grid).forecast((data * units).astype(np.float32), 0.1 / speed)
    assert single.dtype == np.float32
    assert 1e-8 < abs(single / units - double).mean() < 1e-4


@pytest.mark.parametrize(
    ("law", "primitives", "message"),
    [
        (GAS, (1, [0, 0, 2000], 1), "pressure is lost in the round-off of the components in cell 2"),
        (GAS, (1e-33, 0, 1e-33), "the field reaches 2.5e-33"),
        (nonlinear.ShallowWater(bottom=[2000, 2000, 2001]), (0.01,), "hides a depth of 0.01"),
    ],
)
def test_a_state_that_needs_more_digits_is_refused(law, primitives, message):
    with pytest.raises(ValueError, match=f"more digits than float32.*{message}.*pass float64"):
        OneStepIFD(law, tube(3)).forecast(law.state(tube(3), *primitives).astype(np.float32), 1e-6)


@slow
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_run_needs_three_copies_of_its_state(dtype):
    """The result is one. Ghost cells, marks and scratch memory add a little."""
    grid = ifd.Grid((1440, 1440), 1.0, "wall")
    scheme, data = OneStepIFD(GAS, grid), GAS.state(grid, 1, 0, np.linspace(1, 2, 1440)).astype(dtype)
    scheme.forecast(data, 0.0)
    tracemalloc.start()
    scheme.forecast(data, 5e-4, threads=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3.3 * data.nbytes


@slow
def test_the_spread_is_near_the_error_on_tubes_that_it_was_not_fitted_to():
    rng, ratios, correlations = np.random.default_rng(5), [], []
    for _ in range(30):
        left, right = (1, rng.normal() / 3, 1), (10 ** rng.uniform(-1, 0.3), 0, 10 ** rng.uniform(-2, -0.3))
        scheme, data = OneStepIFD(GAS, tube()), two_states(GAS, tube(), left, right)
        miss = abs(scheme.forecast(data, 0.15) - shock_tube(left, right, 100, 0.15))[0]
        std = scheme.sample(data, 0.15, 32).std(0, ddof=1)[0]
        ratios.append(np.linalg.norm(std) / np.linalg.norm(miss))
        correlations.append(np.corrcoef(std, miss)[0, 1])
    assert 0.7 < np.median(ratios) < 1.5
    assert 0.3 < min(ratios) < max(ratios) < 4
    assert np.median(correlations) > 0.6


@slow
def test_the_spread_is_near_the_error_in_two_dimensions():
    """The prior has seen no such flow."""
    coarse, fine = ifd.Grid((40, 40), 1.0, "wall"), ifd.Grid((240, 240), 1.0, "wall")
    truth = coarse.average(nonlinear.FiniteVolume(GAS, fine).forecast(start := explosion(fine), 0.1))
    scheme, data = OneStepIFD(GAS, coarse), coarse.average(start)
    miss, std = (scheme.forecast(data, 0.1) - truth)[0], scheme.sample(data, 0.1, 32).std(0, ddof=1)[0]
    assert 0.4 < np.linalg.norm(std) / np.linalg.norm(miss) < 2


@slow
def test_labels_dask_and_reconstruct():
    xarray, grid = pytest.importorskip("xarray"), tube(12, "wall")
    plain, scheme, fine = rough_gas(grid, 0, (4,)), OneStepIFD(GAS, grid), grid.with_shape(36)
    variables = {
        name: (("case", "x"), plain[:, c]) for c, name in enumerate(["density", "momentum", "energy"])
    }
    data = xarray.Dataset(variables, {"x": grid.centers}).chunk(case=3)
    later = scheme.sample(data, [0.1, 0.2], 3)
    assert later.energy.chunks
    assert np.array_equal(later.energy, scheme.sample(plain, [0.1, 0.2], 3)[:, :, :, 2])
    density = scheme.reconstruct(data, fine=fine).density.values
    assert np.allclose(grid.average(density), plain[:, 0], rtol=1e-13, atol=0)


@slow
def test_a_tracker_finds_a_dam_break_and_goes_on_after_loading(rng, tmp_path):
    grid = tube(48, "wall")
    scheme = OneStepIFD(WATER, grid)

    def dam(height, place):
        return WATER.state(grid, 1 + height / (1 + np.exp((grid.centers - place) * 30)))

    times = 0.02 * np.arange(1, 13)
    guesses = np.array([dam(*rng.uniform([0.3, 0.3], [1.2, 0.7])) for _ in range(24)])
    truth = nonlinear.FiniteVolume(WATER, grid).forecast(dam(0.9, 0.42), times)
    tracker = ifd.Tracker(scheme, guesses, noise_variance=1e-4)
    for t, state in zip(times, truth, strict=True):
        tracker.update([state[0] + 0.01 * rng.normal(size=48), np.full(48, np.nan)], t)
    miss = tracker.mean(times[-1])[1] - truth[-1, 1]
    assert abs(miss).mean() < abs(scheme.forecast(guesses, times[-1]).mean(0) - truth[-1])[1].mean() / 4
    tracker.save(tmp_path / "tracker.npz")
    assert np.array_equal(ifd.Tracker.load(tmp_path / "tracker.npz", scheme).mean(0.3), tracker.mean(0.3))
