"""What every run of gas or water promises: conservation, positivity, symmetry, and clear failures."""

import _thread
import pickle
import threading
import tracemalloc

import numpy as np
import pytest
from flow_cases import (
    GAS,
    WATER,
    each_scheme,
    each_staged_scheme,
    error,
    explosion,
    patches,
    rough_gas,
    tube,
    two_states,
)
from flow_solutions import shock_tube
from hypothesis import given
from hypothesis import strategies as st

import fastifd as ifd
from fastifd import nonlinear

pytestmark = pytest.mark.slow

boundaries = st.sampled_from(["periodic", "wall"])
shapes = st.one_of(st.tuples(st.integers(1, 50)), st.tuples(st.integers(1, 12), st.integers(1, 12)))


@each_scheme
@given(shape=shapes, boundary=boundaries, seed=st.integers(0, 999), mach=st.sampled_from([0, 1, 10]))
def test_any_gas_stays_positive_and_is_conserved(solver, shape, boundary, seed, mach):
    rng, grid = np.random.default_rng(seed), ifd.Grid(shape, 1.0, boundary)
    density, pressure = patches(rng, shape, 5), patches(rng, shape, 9)
    velocity = mach * np.sqrt(pressure.mean() / density.mean()) * rng.normal(size=(len(shape), *shape))
    data = GAS.state(grid, density, tuple(velocity), pressure)
    later = solver(GAS, grid).forecast(data, 0.5 / abs(np.array(GAS.wave_speeds(data, 0))).max())
    assert min(later[0].min(), GAS.variables(grid, later)["pressure"].min()) > 0
    sums = [state.reshape(len(state), -1).sum(1) for state in (data, later)]
    sizes = np.array([sums[0][0], *[np.sqrt(sums[0][0] * sums[0][-1])] * len(shape), sums[0][-1]])
    assert (abs(sums[1] - sums[0]) < 1e-14 * sizes)[slice(None) if boundary == "periodic" else [0, -1]].all()


@each_scheme
@given(shape=shapes, boundary=boundaries, seed=st.integers(0, 999), relief=st.sampled_from([0, 0.3, 2]))
def test_any_water_keeps_its_volume_and_gains_no_wild_speed(solver, shape, boundary, seed, relief):
    rng, grid = np.random.default_rng(seed), ifd.Grid(shape, 1.0, boundary)
    water = nonlinear.ShallowWater(1.0, relief * rng.normal(size=shape))
    depth = patches(rng, shape, 6) * (patches(rng, shape, 1) > 0.2)
    data = water.state(grid, depth, tuple(rng.normal(size=(len(shape), *shape))))
    later = solver(water, grid).forecast(data, 0.3)
    assert later[0].min() >= 0
    assert later[0].sum() == pytest.approx(depth.sum(), rel=1e-14, abs=0)
    assert abs(np.array(water.variables(grid, later)["velocity"])).max() < 100


@each_scheme
@pytest.mark.parametrize(
    ("left", "right", "t"),
    [((1, -2, 0.4), (1, 2, 0.4), 0.15), ((1, 0, 1), (1e-3, 0, 1e-9), 0.1), ((1, 0, 1e9), (1, 0, 1), 1e-5)],
)
def test_near_vacuum_and_at_a_pressure_ratio_of_1e9(solver, left, right, t):
    def miss(cells):
        later = solver(GAS, tube(cells)).forecast(two_states(GAS, tube(cells), left, right), t)
        assert GAS.variables(tube(cells), later)["pressure"].min() > 0
        return error(later, shock_tube(left, right, cells, t))

    assert miss(800) < min(0.02, miss(100) / 4)


@each_scheme
def test_two_flows_open_a_vacuum(solver):
    """It spans 0.22 to 0.78. What is left in it is of the size of a cell."""
    later = solver(GAS, tube(800)).forecast(two_states(GAS, tube(800), (1, -20, 1), (1, 20, 1)), 0.02)
    assert 0 < later[0, 320:480].min() <= later[0, 320:480].max() < 1e-3
    assert GAS.variables(tube(800), later)["pressure"].min() > 0


@pytest.mark.parametrize("law", [nonlinear.Euler(1.4), nonlinear.ShallowWater(1.4)])
def test_faint_noise_in_a_stream_does_not_grow(law, rng):
    """Sharpening its sound or its shear would feed it."""
    grid, noise = ifd.Grid((16, 16), 16.0), 1e-4 * rng.normal(size=(2, 16, 16))
    data = law.state(grid, 1, (0.6 + noise[0], 0.35 + noise[1]), *[1] * isinstance(law, nonlinear.Euler))
    assert nonlinear.IFD(law, grid).forecast(data, 600.0)[1].std() < 0.4e-4


@each_scheme
@pytest.mark.parametrize("relief", [0.1, 0.3, 1])
def test_ripples_on_a_lake_with_a_rough_bottom_die_out(solver, relief, rng):
    grid = ifd.Grid((16, 16), 16.0, "wall")
    water = nonlinear.ShallowWater(1.0, relief * rng.normal(size=(16, 16)))
    lake = water.state(grid, surface=1)
    assert (
        abs(solver(water, grid).forecast(lake * (1 + 1e-6 * rng.normal(size=(16, 16))), 500.0) - lake).max()
        < 3e-6
    )


def test_a_hypersonic_contact_does_not_overshoot():
    grid = ifd.Grid((40, 40), 1.0)
    data = GAS.state(grid, lambda x, y: np.where(np.hypot(x - 0.5, y - 0.5) < 0.25, 2, 1), (20, 20), 1)
    assert abs(nonlinear.IFD(GAS, grid).forecast(data, 0.1)[0] - 1.5).max() < 0.52


@each_scheme
def test_a_lone_hot_cell_does_not_drain_away(solver):
    grid = ifd.Grid(12, 12.0)
    density, pressure = (np.repeat(values, [5, 1, 6]) for values in ([0.166, 0.07, 0.5], [1e-4, 1, 0.034]))
    later = solver(GAS, grid).forecast(GAS.state(grid, density, 0.3, pressure), np.linspace(0, 3, 13))
    assert later[:, 0].min() > (0.004 if solver is nonlinear.OneStepIFD else 0.005)  # adiabatically, 0.006


@each_scheme
@pytest.mark.parametrize(("mass", "speed", "length"), 4.0 ** np.array([(-40, 11, 31), (20, -15, -7)]))
def test_units_do_not_matter(solver, mass, speed, length):
    """Powers of four scale without round-off, which the ripples behind a shock would magnify."""

    def gas(mass, speed, length):
        grid, units = ifd.Grid(80, length, "wall"), np.c_[[mass, mass * speed, mass * speed**2]]
        return (
            solver(GAS, grid).forecast(
                two_states(GAS, grid, (1, 0.3, 1), (0.1, 0, 1e-3)) * units, 0.4 * length / speed
            )
            / units
        )

    def water(depth, speed, length):
        grid, units = ifd.Grid(80, length, "wall"), np.c_[[depth, depth * speed]]
        law = nonlinear.ShallowWater(speed**2 / depth, depth * np.linspace(0, 0.5, 80))
        return (
            solver(law, grid).forecast(two_states(law, grid, (1, 0), (0, 0)) * units, 0.3 * length / speed)
            / units
        )

    for run in (gas, water):
        assert abs(run(mass, speed, length) - run(1.0, 1.0, 1.0)).max() < 1e-12


@each_staged_scheme
def test_an_explosion_stays_symmetric(solver):
    grid = ifd.Grid((45, 45), 1.0, "wall")
    density = solver(GAS, grid).forecast(explosion(grid), 0.25)[0]
    assert max(abs(density - image).max() for image in (density.T, density[::-1], density[:, ::-1])) < 1e-10


@each_staged_scheme
def test_a_blast_in_three_dimensions_stays_symmetric(solver):
    grid = ifd.Grid((20, 20, 20), 1.0, "wall")
    later = solver(GAS, grid).forecast(data := explosion(grid), 0.1)
    images = later[0].transpose(1, 0, 2), later[0].transpose(2, 0, 1), later[0, ::-1]
    assert max(abs(later[0] - image).max() for image in images) < 1e-11
    assert later[-1].sum() == pytest.approx(data[-1].sum(), rel=1e-14)


@each_scheme
@pytest.mark.parametrize(("shape", "members"), [((37,), 19), ((9, 7), 9), ((90, 75), 2), ((9000,), 2)])
def test_a_member_does_not_depend_on_its_batch_or_the_threads(solver, shape, members):
    grid = ifd.Grid(shape, tuple(map(float, shape)), ("wall", "periodic")[: len(shape)])
    scheme, data = solver(GAS, grid), rough_gas(grid, 0, (members,), contrast=2)
    together = scheme.forecast(data, [0.2, 0.5], threads=2)
    for member, threads in ((0, 1), (members - 1, 3)):
        assert np.array_equal(scheme.forecast(data[member], [0.2, 0.5], threads=threads), together[:, member])


def test_pauses_slabs_and_tiles_change_nothing(monkeypatch):
    grid, times = ifd.Grid((21, 40), 1.0, ("wall", "open")), [0.0, 0.01, 0.04]
    water = nonlinear.ShallowWater(bottom=np.random.default_rng(0).random(grid.shape))
    data = water.state(grid, surface=lambda x, y: 0.3 + x * y)
    whole = nonlinear.IFD(water, grid).sample(data, times, 2)
    monkeypatch.setattr("fastifd.nonlinear._runs.advancing._CELL_STEPS_PER_CALL", 1)
    monkeypatch.setattr("fastifd.nonlinear._runs.advancing._NUMBERS_PER_SLAB", 1)
    monkeypatch.setattr("fastifd.nonlinear._volumes.layout._TILE_NUMBERS", 16)
    assert np.array_equal(nonlinear.IFD(water, grid).sample(data, times, 2), whole)


def test_types_out_progress_and_pickles():
    scheme, counts = nonlinear.IFD(GAS, tube(40), ends={"x-": nonlinear.Inflow([1, 0.5, 3])}), []
    data = rough_gas(scheme.grid, 0, (2, 3))
    expected = scheme.forecast(data, 0.1, progress=counts.append)
    assert sum(counts) == 6
    assert np.array_equal(pickle.loads(pickle.dumps(scheme)).forecast(np.asfortranarray(data), 0.1), expected)
    single = scheme.forecast(data.astype(np.float32), 0.1)
    assert single.dtype == np.float32
    assert abs(single - expected).max() < 1e-3
    assert scheme.forecast(data[:0], [1.0]).shape == (1, 0, 3, 3, 40)
    assert scheme.forecast(data, 0.1, out=data) is data
    assert np.array_equal(data, expected)
    assert len({GAS, nonlinear.Euler(gamma=1.4), nonlinear.Euler(1.5), WATER}) == 3


@pytest.mark.parametrize("is_lazy", [False, True])
def test_labels_are_kept(is_lazy):
    xarray, grid = pytest.importorskip("xarray"), ifd.Grid((6, 5), 1.0)
    plain, names = rough_gas(grid, 0, (2,)), ["density", "momentum_x", "momentum_y", "energy"]
    variables = {name: (("case", "x", "y"), plain[:, c]) for c, name in enumerate(names)}
    data = xarray.Dataset(variables, dict(zip("xy", grid.centers, strict=True))).transpose("y", "case", "x")
    data = data.chunk(case=1) if is_lazy else data
    scheme = nonlinear.IFD(GAS, grid)
    fine = grid.with_shape((12, 10))

    def as_plain(field):
        return field.transpose(..., "case", "x", "y")

    later = scheme.forecast(data, [0.1, 0.2])
    assert later.energy.dims == ("time", "y", "case", "x")
    assert np.array_equal(as_plain(later.energy), scheme.forecast(plain, [0.1, 0.2])[:, :, 3])
    assert np.array_equal(
        as_plain(scheme.sample(data, 0.1, 3).density), scheme.sample(plain, 0.1, 3)[:, :, 0]
    )
    assert np.array_equal(
        as_plain(scheme.reconstruct(data, fine).density), scheme.reconstruct(plain, fine)[:, 0]
    )
    velocity = GAS.variables(grid, data)["velocity"][1]
    assert (velocity.name, velocity.dims) == ("velocity_y", data.density.dims)
    assert np.allclose(velocity, data.momentum_y / data.density, rtol=1e-14, atol=0)


def test_ctrl_c_stops_threads_that_share_a_field():
    grid = ifd.Grid((128, 128), 1.0, "wall")
    scheme, data = nonlinear.FiniteVolume(GAS, grid), explosion(grid)
    scheme.forecast(data, 1e-3)

    def run():
        threading.Timer(0.1, _thread.interrupt_main).start()
        scheme.forecast(data, 1e6, threads=2)

    with pytest.raises(KeyboardInterrupt):
        run()


def test_memory_does_not_grow_with_the_steps():
    scheme = nonlinear.IFD(GAS, tube(50), ends={"x-": nonlinear.Inflow(lambda t: [1, np.sin(t), 3])})
    data = rough_gas(scheme.grid, 0)

    def peak(t):
        tracemalloc.start()
        scheme.sample(data, t, 2, threads=1)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    scheme.sample(data, 0.1, 2)
    assert peak(30.0) < peak(0.5) + 40_000  # eight bytes for each step


@each_staged_scheme
def test_a_failed_run_names_the_member_the_time_and_the_cell(solver):
    data = np.tile(GAS.state(tube(), 1, 0, 1), (9, 1, 1))
    data[7] = two_states(GAS, tube(), (1, 0, 1000), (1, 0, 1))
    with pytest.raises(ValueError, match=r"member 7 blew up at t = 0.01; give a shorter dt.*cell (49|50)\b"):
        solver(GAS, tube(), dt=0.01).forecast(data, 0.1)


def spoiled(law, grid, value, *index):
    data = np.stack([GAS.state(grid, 1, 0, 1) if law is GAS else law.state(grid, 1, 2)] * 3)
    data[index] = value
    return nonlinear.IFD(law, grid).forecast(data, 1.0, out=data)


PLANE = ifd.Grid((4, 5))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (
            lambda: spoiled(GAS, PLANE, -1, 2, 3, 1, 4),
            ValueError,
            r"pressure must be positive, but is -0.4 in cell \(1, 4\) of member 2",
        ),
        (
            lambda: spoiled(GAS, PLANE, 9, 0, 1, 3, 0),
            ValueError,
            r"pressure must be positive.* cell \(3, 0\)",
        ),
        (
            lambda: spoiled(GAS, tube(), 0, 1, 2, 7),
            ValueError,
            "pressure must be positive, but is 0 in cell 7",
        ),
        (
            lambda: spoiled(GAS, tube(), 0, 1, 0, 7),
            ValueError,
            "density must be positive, but is 0 in cell 7",
        ),
        (lambda: spoiled(WATER, tube(), -1e-9, 1, 0, 7), ValueError, "depth must not be negative.* cell 7"),
        (
            lambda: spoiled(WATER, tube(), 0, 1, 0, 7),
            ValueError,
            "discharge must be zero on dry land.* cell 7",
        ),
        (lambda: spoiled(GAS, tube(), np.nan, 1, 0, 7), ValueError, r"NaN at index \(1, 0, 7\)"),
        (
            lambda: nonlinear.IFD(GAS, PLANE).forecast(np.ones((3, 4, 5)), 1),
            ValueError,
            r"\(\.\.\., 4, 4, 5\)",
        ),
        (lambda: nonlinear.IFD(GAS, tube(1)).forecast([[1], [0], [1]], 1e20), ValueError, "stalled.*cell 0"),
        (
            lambda: nonlinear.IFD(GAS, tube(1)).forecast([[1], [0], [1]], 1, source=nonlinear.Waves(1, 1)),
            ValueError,
            "source method",
        ),
        (lambda: nonlinear.Euler(1.0), ValueError, "gamma must be above 1"),
        (lambda: nonlinear.ShallowWater(0), ValueError, "gravity must be positive"),
        (lambda: nonlinear.ShallowWater(bottom=[0, np.nan]), ValueError, "bottom must be finite"),
        (lambda: nonlinear.ShallowWater(bottom=np.sin), TypeError, "bottom must hold real numbers"),
        (
            lambda: nonlinear.IFD(nonlinear.ShallowWater(bottom=[0, 1]), tube()),
            ValueError,
            "the grid's shape",
        ),
        (lambda: nonlinear.IFD(WATER, ifd.Grid((2, 2, 2))), ValueError, "1 or 2 dimensions"),
        (lambda: nonlinear.IFD(ifd.ShallowWater(), PLANE), TypeError, "must be a Law"),
        (lambda: nonlinear.Spectral(GAS, ifd.Grid(8)), TypeError, "ConservationLaw"),
        (lambda: nonlinear.IFD.fit(GAS, ifd.Grid(8), np.ones((4, 3, 16))), TypeError, "ConservationLaw"),
        (lambda: GAS.state(PLANE, 1, 2, 1), ValueError, "an entry for each of the 2 axes"),
        (lambda: GAS.state(PLANE, np.ones((5, 4)), 0, 1), ValueError, "density must broadcast"),
        (lambda: GAS.state(PLANE, 1), TypeError, "needs a pressure"),
        (lambda: WATER.state(PLANE, depth=1, surface=1), TypeError, "either a depth or a surface"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
