"""NavierStokes and solid cells, against exact solutions and against walls."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import fastifd as ifd
from fastifd.nonlinear import IFD, Euler, Inflow, NavierStokes, OneStepIFD, Simulation

slow = pytest.mark.slow


def test_sound_decays_by_viscosity_and_conduction_at_kirchhoffs_rate():
    grid, air = ifd.Grid(64), NavierStokes(viscosity=0.01, prandtl=0.5)
    wave = 1e-4 * np.sin(grid.centers)
    later = OneStepIFD(air, grid).forecast(air.state(grid, 1 + wave, wave, 1 / 1.4 + wave), 40.0)
    assert_allclose(np.log(wave.std() / later[1].std()) / 40, 0.01 / 2 * (4 / 3 + 0.4 / 0.5), rtol=0.01)


def test_a_viscous_shock_has_beckers_profile():
    """At a Prandtl number of 3/4, and Mach 2. The velocity falls from 1 to 3/8."""
    grid, air = ifd.Grid(200, 1.0, "open"), NavierStokes(viscosity=0.02, prandtl=0.75)
    u = np.linspace(1, 3 / 8, 4001)[1:-1]
    x = 0.02 * 4 / 3 * 2.8 / 2.4 * (np.log(1 - u) - 3 / 8 * np.log(u - 3 / 8)) / (5 / 8)
    velocity = np.interp(grid.centers - 0.6, x, u)
    start = air.state(grid, 1 / velocity, velocity, (1 / 1.6 + (1 - velocity**2) / 2) / 3.5 / velocity)
    assert abs(OneStepIFD(air, grid).forecast(start, 0.5)[0] / start[0] - 1).max() < 2e-3


@slow
def test_oblique_shear_and_sound_decay_in_three_dimensions():
    """Sound along a diagonal needs the stress that couples the axes."""
    grid, air = ifd.Grid((32, 32, 32)), NavierStokes(viscosity=1 / 50, prandtl=1e4)
    wave = 1e-2 * np.sin(sum(np.meshgrid(*grid.centers, indexing="ij")))
    shear = air.state(grid, 1, (wave, -wave, 0), 1 / 1.4)
    sound = air.state(grid, 1 + wave / 10, (wave / 10 / 3**0.5,) * 3, 1 / 1.4 + wave / 10)
    start = np.stack([shear, sound]).astype(np.float32)
    later = OneStepIFD(air, grid).forecast(start, 10.0)
    before, after = (u[:, :4].var((2, 3, 4), float).sum(1) for u in (start, later))  # the waves' energies
    rates = np.log(before / after) / 20
    assert_allclose(rates, [3 / 50, 3 / 50 * 2 / 3], rtol=0.03)


@slow
@pytest.mark.parametrize("wall", ["side", "solid"])
def test_a_channel_has_poiseuilles_profile_and_its_walls_bear_the_weight(wall):
    cells = 24 + 2 * (wall == "solid")
    grid, air = (
        ifd.Grid((4, cells), (0.25, cells / 24), ("periodic", "wall")),
        NavierStokes(viscosity=0.1, gravity=(0.04, 0)),
    )
    y = np.broadcast_to(grid.centers[1] - (cells - 24) / 48, grid.shape)
    ends = {"y-": "no-slip", "y+": "no-slip", "solid": "no-slip"}
    solid = (y < 0) | (y > 1)
    run = Simulation(OneStepIFD(air, grid, ends=ends, solid=solid), air.state(grid, 1.0, (0, 0), 1.0))
    run.advance(10.0)
    assert_allclose(run.state[1][~solid], (0.2 * y * (1 - y))[~solid], atol=2e-4)
    assert_allclose(run.budget["background"][1], 0.04 * 0.25 * 10, rtol=1e-6)
    assert_allclose(sum(run.budget.values())[1], run.state[1].sum() * np.prod(grid.spacings), rtol=1e-9)


ATMOSPHERES = {
    "isothermal": (lambda x, y: np.exp(-y), lambda x, y: np.exp(-y)),
    "polytropic": (lambda x, y: (1 - y / 4.5) ** 3.5, lambda x, y: (1 - y / 4.5) ** 4.5),
    "warm over cold": (
        lambda x, y: np.where(y < 1.5, np.exp(1.5 - y), 0.2 * np.exp(0.2 * (1.5 - y))),
        lambda x, y: np.exp(np.where(y < 1.5, 1, 0.2) * (1.5 - y)),
    ),
}
AIR = NavierStokes(gravity=(0, -1), tracers=("smoke",))


@slow
@pytest.mark.parametrize("boundary", ["wall", ("wall", "open"), "open"])
@pytest.mark.parametrize("name", ATMOSPHERES)
def test_a_stable_atmosphere_with_noise_stays_at_rest(name, boundary, rng):
    grid, (density, pressure) = ifd.Grid((16, 48), (1.0, 3.0), boundary), ATMOSPHERES[name]
    start = AIR.state(grid, density, 0, pressure)
    noisy = start.copy()
    noisy[3] *= 1 + 1e-4 * rng.random(grid.shape)
    later = OneStepIFD(AIR, grid).forecast(np.stack([start, noisy]), 400.0)
    assert abs(later[:, 1:3] / start[0]).max() < 2e-3
    if boundary == "wall" and name != "warm over cold":
        assert_allclose(later[0, 0], start[0], rtol=1e-5)


@slow
@pytest.mark.parametrize("name", ["isothermal", "polytropic"])
def test_an_atmosphere_rests_to_fourth_order(name):
    def drift(cells):
        grid, (density, pressure) = ifd.Grid((4, cells), (1.0, 3.0), "wall"), ATMOSPHERES[name]
        start = AIR.state(grid, density, 0, pressure)
        return abs(OneStepIFD(AIR, grid).forecast(start, [1.0, 2.0, 3.0]) - start).mean()

    assert np.log2(drift(48) / drift(96)) == pytest.approx(4, abs=0.1)


@slow
def test_a_bubble_rises_with_its_smoke_and_keeps_the_total_energy():
    grid = ifd.Grid((32, 48), (2.0, 3.0), "wall")
    x, y = np.meshgrid(*grid.centers, indexing="ij")
    smoke = np.exp(-((np.hypot(x - 1, y - 0.8) / 0.4) ** 2))
    start = AIR.state(grid, np.exp(-y) * (1 - smoke / 2), 0, np.exp(-y), tracers={"smoke": smoke})
    later = OneStepIFD(AIR, grid).forecast(start, 3.0)
    assert (later[4] * y).sum() / later[4].sum() > (start[4] * y).sum() / start[4].sum() + 0.2
    assert_allclose((later[3] + later[0] * y).sum(), (start[3] + start[0] * y).sum(), rtol=1e-6)
    assert_allclose(later[4].sum(), start[4].sum(), rtol=1e-13)
    assert 0 <= (shares := AIR.variables(grid, later)["smoke"]).min() < shares.max() <= smoke.max()


@slow
def test_a_jet_through_a_part_of_the_ground_brings_its_smoke():
    grid = ifd.Grid((32, 48), (2.0, 3.0), "wall")
    ends = {"y-": Inflow([1, 0, 3, 7, 1], between=(0.75, 1.25)), "y+": "open"}
    density, pressure = ATMOSPHERES["isothermal"]
    run = Simulation(OneStepIFD(AIR, grid, ends=ends), AIR.state(grid, density, 0, pressure))
    run.advance(0.3)
    assert_allclose(run.state[4].sum() / 16**2, 3 * 0.5 * 0.3, rtol=0.01)
    assert_allclose(run.state[4].sum() / 16**2, run.budget["y-"][0], rtol=1e-9)


@slow
def test_stages_keep_an_atmosphere_at_rest_too():
    grid, air = ifd.Grid(96, 3.0, "wall"), NavierStokes(gravity=-1)
    start = air.state(grid, lambda x: np.exp(-x), 0, lambda x: np.exp(-x))
    assert_allclose(IFD(air, grid).forecast(start, 20.0)[0], start[0], rtol=3e-4)


GAS, BOX = Euler(), ifd.Grid((24, 20), (2.4, 2.0), "wall")
BLAST = GAS.state(BOX, 1.0, (0, 0), lambda x, y: np.where(np.hypot(x - 0.7, y - 0.6) < 0.4, 10, 1))


def two_rooms(thickness):
    """The box, a wall, and a room of still air, with solid cells all round."""
    grid = ifd.Grid((38 + thickness, 24), (3.8 + thickness / 10, 2.4), "wall")
    data, solid = GAS.state(grid, 1.0, (0, 0), 1.0), np.ones(grid.shape, bool)
    solid[4:28, :20] = solid[28 + thickness :, :20] = False
    data[:, 4:28, :20], data[:, solid] = BLAST, np.nan
    return OneStepIFD(GAS, grid, solid=solid), data


@slow
@pytest.mark.parametrize(("thickness", "tolerance"), [(1, 0.01), (3, 0.01), (6, 2e-4), (8, 1e-12)])
def test_solid_cells_are_walls_however_thin(thickness, tolerance):
    scheme, data = two_rooms(thickness)
    later = scheme.forecast(data, 1.0)
    assert_array_equal(later[:, 28 + thickness :, :20], data[:, 28 + thickness :, :20])
    assert_allclose(later[::3, 4:28, :20].sum((1, 2)), BLAST[::3].sum((1, 2)), rtol=1e-13)
    assert abs(later[0, 4:28, :20] - OneStepIFD(GAS, BOX).forecast(BLAST, 1.0)[0]).mean() < tolerance


@slow
def test_what_solid_cells_hold_changes_nothing_and_is_hidden_by_labels():
    scheme, data = two_rooms(1)
    solid, expected = scheme.solid, scheme.forecast(data, 0.3)
    hot = scheme.forecast(np.where(solid, 1e9, data), 0.3)
    assert_array_equal(hot, np.where(solid, 1e9, expected))
    coords = dict(zip("xy", scheme.grid.centers, strict=True), component=list(GAS.components_in(2)))
    labelled = xr.DataArray(data, coords, ("component", "x", "y"))
    assert_array_equal(scheme.forecast(labelled, 0.3), np.where(solid, np.nan, expected))
    run = Simulation(scheme, labelled, gauges={"at the wall": (2.79, 0.05)}, peaks=["pressure"])
    run.advance(0.3)
    assert_array_equal(run.gauges["density"][-1], expected[0, 27, 0])
    for values in run.state[0], run.to_xarray()["pressure"], run.to_xarray()["peak_pressure"]:
        assert_array_equal(np.isnan(values), solid)
    fine = scheme.reconstruct(expected, scheme.grid.with_shape((78, 48)))
    assert_allclose(scheme.grid.average(fine), expected, rtol=0, atol=1e-12)
    assert_allclose(
        fine[:, 58:, :40],
        1.0 * np.array([1, 0, 0, 2.5])[:, None, None] + np.zeros((20, 40)),
        rtol=0,
        atol=1e-14,
    )
    with pytest.raises(ValueError, match="the gauge 'lost' lies in a solid cell"):
        Simulation(scheme, data, gauges={"lost": (2.85, 1.0)})


@slow
def test_noise_does_not_grow_between_solid_cells_and_open_sides(rng):
    grid = ifd.Grid((24, 24), 24.0, "open")
    start = GAS.state(grid, 1.0, 0, 1 + 1e-3 * rng.random(grid.shape))
    later = OneStepIFD(GAS, grid, solid=rng.random(grid.shape) < 0.05).forecast(start, 4000.0)
    assert abs(later - start).max() < 3e-3


@slow
def test_a_supersonic_jet_brings_its_own_flux_through_its_stretch():
    jet = np.array([2.0, 10.0, 0.0, 27.5])
    ends = {"x-": Inflow(jet, between=(0.8, 1.2)), "x+": "open"}
    run = Simulation(OneStepIFD(GAS, BOX, ends=ends), GAS.state(BOX, 1.0, 0, 1.0))
    run.advance(0.2)
    assert_allclose(run.budget["x-"][[0, 3]], 0.4 * 0.2 * np.array([10, 28.5 * 5]), rtol=1e-3)
    assert_allclose(run.state[0, :, :10], run.state[0, :, :9:-1], rtol=0, atol=1e-9)
