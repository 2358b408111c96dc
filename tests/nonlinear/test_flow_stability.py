"""Long runs of both built-in priors in two dimensions, on flows that break schemes."""

import numpy as np
import pytest
from flow_cases import GAS, error, patches, tube, two_states
from hypothesis import example, given
from hypothesis import strategies as st

import fastifd as ifd
from fastifd import nonlinear
from fastifd.nonlinear import OneStepIFD

pytestmark = pytest.mark.slow
each_prior = pytest.mark.parametrize("solver", [nonlinear.IFD, OneStepIFD])


def square(cells, boundary="periodic"):
    grid = ifd.Grid((cells, cells), 1.0, boundary)
    return grid, *(axis - 0.5 for axis in np.meshgrid(*grid.centers, indexing="ij"))


@each_prior
@pytest.mark.parametrize("speed", [0.1, 3])
@pytest.mark.parametrize("size", [1e-6, 1e-2])
def test_noise_in_a_diagonal_stream_does_not_grow(solver, speed, size, rng):
    grid, *_ = square(24)
    density, pressure, u, v = size * rng.normal(size=(4, 24, 24))
    data = GAS.state(grid, 1 + density, (speed + u, speed + v), 1 + pressure)
    t = 30.0 if solver is OneStepIFD else 6.0
    assert (solver(GAS, grid).forecast(data, t).std((1, 2)) < data.std((1, 2))).all()


@each_prior
@pytest.mark.parametrize("speed", [0.5, 3])
@pytest.mark.parametrize("size", [1e-6, 3e-2])
@pytest.mark.parametrize("cells", [7, 9, 10, 24])
def test_noise_along_a_tube_does_not_grow(solver, speed, size, cells, rng):
    grid = ifd.Grid(cells, float(cells))
    density, velocity, pressure = size * rng.normal(size=(3, 32, cells))
    data = GAS.state(grid, 1 + density, speed + velocity, 1 + pressure)
    later = solver(GAS, grid).forecast(data, [100.0, 500.0, 2500.0])
    assert (later[:, :, 0].std(-1) < data[:, 0].std(-1) + data[:, 2].std(-1) / data[:, 2].mean()).all()


@each_prior
@pytest.mark.parametrize("law", [nonlinear.ConservationLaw((0, 1)), nonlinear.Burgers(0)])
@pytest.mark.parametrize("cells", range(5, 13))
def test_stripes_along_a_diagonal_stream_do_not_grow(solver, law, cells):
    grid, x, y = square(cells)
    stripes = np.array([[np.sin(2 * np.pi * (x - y) + phase)] for phase in (0, 0.3, 0.7, 1)])
    for courant in (0.05, 0.2) if solver is nonlinear.IFD else (0.05, 0.2, 0.5, 0.7, 0.9):
        later = solver(law, grid, dt=courant / cells).forecast(1 + 1e-6 * stripes, 1500 * courant / cells)
        assert abs(later - 1).max() < 1.05e-6


@each_prior
@pytest.mark.parametrize("speed", [0.3, 1, 5])
def test_short_pulses_of_density_do_not_overshoot(solver, speed):
    grid = ifd.Grid(40, 40.0)
    data = GAS.state(grid, 1.0 + (np.arange(40) < np.c_[2:9]), speed, 1)
    assert abs(solver(GAS, grid).forecast(data, np.linspace(0, 200 / speed, 60))[:, :, 0] - 1.5).max() < 0.53


@pytest.mark.parametrize(
    ("solver", "courant"),
    [(nonlinear.IFD, 0.2), *((OneStepIFD, one) for one in (0.2, 0.3, 0.45, 0.66, 0.85))],
)
def test_carried_discs_do_not_pile_up(solver, courant):
    grid, x, y = square(32)
    discs = np.array([[np.hypot(x, y) < radius] for radius in (0.09, 0.15, 0.2, 0.26)], float)
    later = solver(nonlinear.ConservationLaw((0, 1)), grid, dt=courant / 32).forecast(discs, 16.0)
    assert abs(later - 0.5).max() < 0.55


@pytest.mark.parametrize(
    ("solver", "mach", "t"), [(OneStepIFD, 0.5, 100), (OneStepIFD, 0.1, 5), (nonlinear.IFD, 0.1, 1)]
)
def test_an_eddy_gains_no_energy(solver, mach, t):
    """Gresho's vortex is steady, though at Mach 0.5 it breaks up."""
    grid, x, y = square(40)
    r = np.hypot(x, y)
    spin = np.clip(2 / r - 5, 0, 5)
    inner = np.clip(r, 0.2, 0.4)
    pressure = 12.5 * np.minimum(r, 0.4) ** 2 + 4 - 20 * inner + 4 * np.log(5 * inner)
    data = GAS.state(grid, 1, (-spin * y, spin * x), pressure + 1 / (1.4 * mach**2))
    before, after = ((u[1:3] ** 2 / u[0]).sum() for u in (data, solver(GAS, grid).forecast(data, t)))
    assert 0.9 < after / before < 1.003


def vortex(grid, radius, strength, drift=0):
    """Isentropic and steady, in the middle of the box."""
    fine = grid.with_shape(tuple(8 * n for n in grid.shape))
    x, y = ((axis - grid.lengths[0] / 2) / radius for axis in np.meshgrid(*fine.centers, indexing="ij"))
    swirl = strength / (2 * np.pi) * np.exp((1 - x * x - y * y) / 2)
    warmth = 1 - swirl**2 / 7
    return grid.average(GAS.state(fine, warmth**2.5, (drift - swirl * y, drift + swirl * x), warmth**3.5))


@pytest.mark.parametrize(("radius", "strength"), [(2.5, 2), (2.5, 4), (4, 2), (4, 4)])
def test_a_compact_vortex_does_not_spin_up(radius, strength):
    grid = ifd.Grid((24, 24), 24.0)
    data = vortex(grid, radius, strength)
    before, after = ((u[1:3] ** 2 / u[0]).sum() for u in (data, OneStepIFD(GAS, grid).forecast(data, 1000.0)))
    assert 0.6 < after / before < 1


def test_a_drifting_vortex_converges_at_second_order():
    def miss(cells):
        grid = ifd.Grid((cells, cells), 16.0)
        return error(OneStepIFD(GAS, grid).forecast(data := vortex(grid, 1, 5, 1), 16.0), data)

    assert miss(128) < min(miss(64) / 3.7, 2.5e-4)


def test_a_mirrored_flow_stays_mirrored():
    grid, x, y = square(30, "wall")
    density = OneStepIFD(GAS, grid).forecast(GAS.state(grid, 1, 0, 0.1 + 5 * (np.hypot(x, y) < 0.2)), 0.3)[0]
    assert max(abs(density - density[::-1]).max(), abs(density - density[:, ::-1]).max()) < 1e-9


def test_a_plane_shock_leaves_no_streaks(rng):
    grid = ifd.Grid((240, 16), (15.0, 1.0), ("open", "wall"))
    is_behind = grid.centers[0][:, None] < 1
    density = np.where(is_behind, 5.2683, 1 + 1e-3 * rng.normal(size=grid.shape))
    data = GAS.state(grid, density, (5.7517 * is_behind, 0), np.where(is_behind, 41.833, 1))
    assert OneStepIFD(GAS, grid).forecast(data, 1.8)[0].std(1).max() < 0.02


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_point_blast_stays_round(dtype):
    grid, x, y = square(128, "open")
    data = GAS.state(grid, 1, 0, np.where(np.hypot(x, y) < 0.01, 1000, 1e-5)).astype(dtype)
    density = OneStepIFD(GAS, grid).forecast(data, 0.15)[0]

    def radius(ray):
        last = np.flatnonzero(ray > 2)[-1]
        return last + 0.5 + (ray[last] - 2) / (ray[last] - ray[last + 1])

    along, across = radius(density[64, 64:]), radius(density.diagonal()[64:]) * 2**0.5
    sedov = 128 * (data[-1].mean() * 0.15**2 / 0.984) ** 0.25
    assert [along, across] == pytest.approx([sedov, sedov], rel=0.02)
    assert 4 < density.max() < 6


@each_prior
def test_cold_gas_implodes_as_noh_found(solver):
    (grid, x, y), gas = square(160, "open"), nonlinear.Euler(5 / 3)
    r = np.hypot(x, y)
    density = solver(gas, grid).forecast(gas.state(grid, 1, (-x / r, -y / r), 1e-6), 0.25)[0]
    assert density[(r > 0.12) & (r < 0.22)] == pytest.approx(1 + 0.25 / r[(r > 0.12) & (r < 0.22)], rel=0.1)
    assert density[(r > 0.025) & (r < 0.07)].mean() == pytest.approx(16, rel=0.07)


@each_prior
def test_parting_streams_are_hardly_compressed(solver):
    data = two_states(GAS, tube(200), (1, -20, 0.4), (1, 20, 0.4))
    assert solver(GAS, tube(200)).forecast(data, 0.02)[0].max() < 1.17


@given(seed=st.integers(0, 9999), ndim=st.integers(1, 2))
@example(seed=7, ndim=1)  # cold streams that part
@example(seed=150, ndim=1)  # a thin cell that drains calmly
def test_no_gas_fails_or_crawls(seed, ndim):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(1, (60, 20)[ndim - 1], ndim).tolist())
    grid = ifd.Grid(shape, tuple(map(float, shape)), str(rng.choice(["wall", "periodic"])))
    density, pressure = patches(rng, shape, rng.choice([1, 5])), patches(rng, shape, rng.choice([1, 9]))
    speed = rng.choice([0, 1, 10, 100]) * np.sqrt(pressure.mean() / density.mean())
    data = GAS.state(grid, density, tuple(speed * rng.normal(size=(ndim, *shape))), pressure)
    later = OneStepIFD(GAS, grid).forecast(data, 60 / abs(np.array(GAS.wave_speeds(data, 0))).max())
    assert GAS.variables(grid, later)["pressure"].min() > 0
    assert later[0].min() > 1e-4 * density.min()
    assert later[0].sum() == pytest.approx(density.sum(), rel=1e-12, abs=0)
