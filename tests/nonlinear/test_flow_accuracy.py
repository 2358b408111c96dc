"""Gas and water against exact solutions and a NumPy twin, and what the built-in prior gains."""

import flow_twins as twins
import numpy as np
import pytest
from flow_cases import (
    GAS,
    WATER,
    each_scheme,
    each_staged_scheme,
    error,
    explosion,
    order,
    rough_gas,
    tube,
    two_states,
)
from flow_solutions import conserved, dam_break, shock_tube, smooth_means

import fastifd as ifd
from fastifd import nonlinear

TUBES = {
    "Sod": ((1, 0, 1), (0.125, 0, 0.1), 0.2, 1.4),
    "monatomic": ((1, 0, 2), (0.3, 0, 0.1), 0.15, 5 / 3),
    "soft and sonic": ((1, 0.75, 1), (0.125, 0, 0.1), 0.17, 1.2),
    "collision": ((6, 19.6, 461), (6, -6.2, 46), 0.03, 1.4),
    "blast": ((1, 0, 0.01), (1, 0, 100), 0.03, 1.4),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solver", "edge"), [(nonlinear.FiniteVolume, twins.weno), (nonlinear.IFD, twins.built_in)]
)
@pytest.mark.parametrize("shape", [(3,), (37,), (9, 11), pytest.param((5, 4, 9), marks=pytest.mark.slow)])
def test_a_step_matches_its_twin(solver, edge, shape):
    gas, grid = nonlinear.Euler(1.3), ifd.Grid(shape, tuple(0.7 * n + axis for axis, n in enumerate(shape)))
    data = rough_gas(grid, 1, law=gas)
    twin = twins.gas_step(data, grid.spacings, 1.3, edge, 0.1)
    assert abs(solver(gas, grid, dt=0.1).forecast(data, 0.1) - twin).max() < 1e-8 * abs(twin - data).max()


def run_tube(name, solver, cells):
    left, right, t, gamma = TUBES[name]
    gas = nonlinear.Euler(gamma)
    result = solver(gas, tube(cells)).forecast(two_states(gas, tube(cells), left, right), t)
    return result, shock_tube(left, right, cells, t, gamma)


@pytest.mark.parametrize("name", TUBES)
def test_shock_tubes_are_as_the_manual_says(name):
    classic = [error(*run_tube(name, nonlinear.FiniteVolume, cells)) for cells in (100, 400)]
    assert order(classic) / 2 > 2 / 3  # a contact spreads, so it is below first order
    ours, exact = run_tube(name, nonlinear.IFD, 100)
    least_gain = 1.7 if name == "soft and sonic" else 2  # a transonic fan gains least
    assert classic[0] / error(ours, exact) > least_gain
    assert abs(np.diff(ours[0])).sum() < 1.06 * abs(np.diff(exact[0])).sum()


@pytest.mark.parametrize(("high", "low"), [(2, 1.5), (4, 1), (1, 0.03)])
def test_dam_breaks(high, low):
    t = 0.3 / np.sqrt(9.81 * high)

    def miss(solver, cells):
        result = solver(WATER, tube(cells)).forecast(two_states(WATER, tube(cells), (high, 0), (low, 0)), t)
        return error(result, dam_break(high, low, cells, t, 9.81))

    assert miss(nonlinear.FiniteVolume, 400) < miss(nonlinear.FiniteVolume, 100) / 2.8
    assert miss(nonlinear.IFD, 100) < miss(nonlinear.FiniteVolume, 100) / 1.2


@each_scheme
def test_a_dam_breaks_onto_dry_land(solver):
    results = {
        n: solver(WATER, tube(n)).forecast(two_states(WATER, tube(n), (1, 0), (0, 0)), 0.05)
        for n in (100, 400)
    }
    errors = [error(result, dam_break(1, 0, n, 0.05, 9.81)) for n, result in results.items()]
    assert errors[1] < min(errors[0] / 3, 1e-3)
    assert not results[400][:, 360:].any()  # the front is at cell 325


def test_a_contact_stays_sharp_over_ten_laps():
    grid = tube(60, "periodic")
    data = GAS.state(grid, np.where(abs(grid.centers - 0.5) < 0.2, 3, 1), -0.7, 1)
    later = nonlinear.IFD(GAS, grid).forecast(data, 10 / 0.7)
    assert np.count_nonzero(abs(later - data)[0] > 0.04) <= 4
    assert abs(GAS.variables(grid, later)["pressure"] - 1).max() < 1e-12


def carried_wave(solver, cells, waves, dt=None):
    grid = tube(cells, "periodic")
    data = GAS.state(grid, lambda x: 1 + 0.3 * np.sin(2 * np.pi * waves * x + 1), 1, 1)
    return error(solver(GAS, grid, dt=dt).forecast(data, 1.0), data)


@each_staged_scheme
def test_a_smooth_contact_converges_at_fifth_order(solver):
    assert order([carried_wave(solver, cells, 1, dt=2e-4) for cells in (30, 60)]) == pytest.approx(
        5, abs=0.15
    )


@pytest.mark.parametrize("cells_per_wave", [6, 7, 9, 12, 15, 18, 22, 40])
def test_smooth_waves_and_sound_are_no_worse_than_by_weno(cells_per_wave):
    cells = 3 * cells_per_wave
    assert carried_wave(nonlinear.IFD, cells, 3) < carried_wave(nonlinear.FiniteVolume, cells, 3)
    grid, faint = tube(cells, "periodic"), lambda x: 1e-7 * np.sin(6 * np.pi * x + 1)
    sound = GAS.state(grid, lambda x: 1 + faint(x), faint, lambda x: 1 / 1.4 + faint(x))
    ours, classic = (
        error(one(GAS, grid).forecast(sound, 1.0), sound) for one in (nonlinear.IFD, nonlinear.FiniteVolume)
    )
    assert ours < classic


def test_an_explosion_against_finer_cells():
    coarse, fine = ifd.Grid((40, 40), 1.0, "open"), ifd.Grid((240, 240), 1.0, "open")
    truth = coarse.average(nonlinear.FiniteVolume(GAS, fine).forecast(start := explosion(fine), 0.1))
    ours, classic = (
        one(GAS, coarse).forecast(coarse.average(start), 0.1)
        for one in (nonlinear.IFD, nonlinear.FiniteVolume)
    )
    assert error(ours, truth) < error(classic, truth) / 2


@each_staged_scheme
def test_a_vortex_drifts_across_the_box(solver):
    def vortex(cells, shift):
        grid = ifd.Grid((cells, cells), 12.0)

        def swirl(x, y):
            return 0.6 * np.exp((1 - (x - 5 - shift) ** 2 - (y - 6) ** 2) / 2)

        def heat(x, y):
            return 1 - swirl(x, y) ** 2 / 7

        velocity = lambda x, y: (1 - (y - 6) * swirl(x, y), (x - 5 - shift) * swirl(x, y))  # noqa: E731
        return grid, GAS.state(grid, lambda x, y: heat(x, y) ** 2.5, velocity, lambda x, y: heat(x, y) ** 3.5)

    errors = [
        error(solver(GAS, grid).forecast(data, 2.0), vortex(n, 2)[1])
        for n in (40, 80)
        for grid, data in [vortex(n, 0)]
    ]
    assert errors[1] < min(5e-5, errors[0] / 3.5)


@pytest.mark.slow
@each_scheme
@pytest.mark.parametrize("shape", [(70,), (23, 18)])
def test_a_lake_at_rest_stays_at_rest(solver, shape, rng):
    grid, bottom = ifd.Grid(shape, 50.0, ("wall", "open")[: len(shape)]), rng.normal(size=shape)
    water = nonlinear.ShallowWater(bottom=bottom + np.linspace(-2, 1, shape[-1]))
    lake = water.state(grid, surface=0.3)
    later = solver(water, grid).forecast(lake, 30.0)
    assert 0.1 < np.mean(lake[0] == 0) < 0.5
    assert abs(later - lake).max() < 1e-12
    assert np.array_equal(later[0] == 0, lake[0] == 0)


@pytest.mark.slow
@each_scheme
def test_water_sloshes_in_a_bowl_with_moving_shores(solver):
    """Thacker's solution: the surface stays a plane, and swings at √(2g) in the bowl x²."""

    def miss(cells):
        grid = ifd.Grid(cells, 4.0, "wall")
        x = grid.with_shape(50 * cells).centers - 2
        water = nonlinear.ShallowWater(bottom=grid.average(x**2))
        start, later = (grid.average(np.maximum(1 - (x - side) ** 2, 0)) for side in (0.4, -0.4))
        return error(
            solver(water, grid).forecast(water.state(grid, start), np.pi / np.sqrt(2 * 9.81)), [later]
        )

    assert miss(320) < min(2.5e-3, miss(80) / 4**1.5)


@each_scheme
def test_a_stream_over_a_bump_keeps_its_head(solver):
    def miss(cells):
        grid = ifd.Grid(cells, 20.0)
        bottom, depth = 0.2 * np.exp(-((grid.with_shape(20 * cells).centers - 10) ** 2) / 2), 2.0
        for _ in range(100):  # Bernoulli
            depth = 2 + 3**2 / (2 * 9.81) * (1 / 2**2 - 1 / depth**2) - bottom
        steady = np.stack([grid.average(depth), np.full(cells, 3.0)])
        water = nonlinear.ShallowWater(bottom=grid.average(bottom))
        return error(solver(water, grid).forecast(steady, 2.0), steady)

    assert miss(200) < min(3e-6, miss(100) / 3.5)


@each_scheme
def test_waves_over_a_bottom_converge_at_second_order(solver):
    """A balanced scheme has it easy on a steady stream. With no exact solution, each grid meets the next."""

    def later(cells):
        bottom = smooth_means(lambda x: 0.2 * np.sin(2 * np.pi * x), cells)
        surface = smooth_means(lambda x: 1 + 0.1 * np.cos(2 * np.pi * x), cells)
        scheme = solver(nonlinear.ShallowWater(bottom=bottom), tube(cells, "periodic"))
        return scheme.forecast([surface - bottom, np.full(cells, 0.5)], 0.1)

    changes = [abs(later(n) - later(2 * n).reshape(2, n, 2).mean(-1)).mean() for n in (80, 160)]
    assert order(changes) == pytest.approx(2, abs=0.1)


def test_state_and_variables_are_inverse_and_take_functions():
    grid = ifd.Grid((3, 4), (1.0, 2.0))
    data = GAS.state(
        grid, density=lambda x, y: 1 + x**3 * y, velocity=(2, np.arange(4.0)), pressure=[[[1.0]], [[5.0]]]
    )
    x, y = np.linspace(0, 1, 4), np.linspace(0, 2, 5)
    assert np.allclose(data[:, 0], 1 + np.outer(np.diff(x**4) * 3 / 4, np.diff(y**2)), rtol=1e-14, atol=0)
    assert np.allclose(GAS.state(grid, **GAS.variables(grid, data)), data, rtol=1e-14, atol=0)
    assert np.allclose(GAS.state(tube(2), 2, 3, 4), conserved(2, 3, np.array([4, 4])), rtol=1e-14, atol=0)
    beach = nonlinear.ShallowWater(bottom=[0, 2])
    variables = beach.variables(tube(2), beach.state(tube(2), surface=1, velocity=3))
    assert {name: list(values) for name, values in variables.items()} == {
        "depth": [1, 0],
        "velocity": [3, 0],
        "surface": [1, 2],
    }
