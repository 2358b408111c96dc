"""A simulation's clock, gauges, peaks, budget, file and labels."""

import os
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from flow_cases import GAS, WATER, tube, two_states
from numpy.testing import assert_allclose, assert_array_equal

import fastifd as ifd
from fastifd import nonlinear
from fastifd.nonlinear import Each, FiniteVolume, Inflow, OneStepIFD, Series, ShallowWater, Simulation

slow = pytest.mark.slow
GRID, RING, PLANE = tube(200), ifd.Grid(64, 1.0), ifd.Grid((37, 29), (1.2, 1.0), "open")
DRY_DAM = two_states(WATER, GRID, (1, 0), (0, 0))
WAVE = np.sin(2 * np.pi * RING.centers)[None]
X, Y = np.meshgrid(*PLANE.centers, indexing="ij")
HILLS = 0.3 * np.sin(5 * X) * np.cos(4 * Y) + 0.3 * X
FIXTURE = Path(__file__).parents[1] / "data" / "simulation-format-1.npz"


class Heated(nonlinear.Law):
    components = ("u",)

    def flux(self, u, axis):
        return [u[0] ** 2 / 2]

    def diffusivity(self, u):
        return 0.01

    def source(self, u, x, t):
        return [np.cos(t) * (1 + x[0])]


def flood(kind=OneStepIFD, members=None, dtype=np.float64, **options):
    """Hills, shores, a hydrograph, open sides and a wall."""
    water, depth = ShallowWater(1.0, HILLS), Series([0, 0.1, 0.4], [0.3, 0.6, 0.2])
    size = 1 if members is None else Each(np.linspace(1, 1.5, members))
    scheme = kind(water, PLANE, ends={"x-": Inflow([size * depth, 0.1, 0]), "y+": "wall"})
    data = water.state(PLANE, surface=0.3 + 0.2 * (np.hypot(X - 0.8, Y - 0.3) < 0.2)).astype(dtype)
    return Simulation(scheme, data, **{"gauges": {"a": (0.2, 0.7), "b": (0.9, 0.3)}, "every": 0.03} | options)


def everything(run):
    found = {"state": run.state, "times": run.gauge_times, "arrival": run.arrival, "time": run.time}
    return found | {
        f"{i} {name}": values
        for i, part in enumerate((run.gauges, run.peaks, run.budget))
        for name, values in part.items()
    }


def test_a_dam_break_on_dry_land_meets_ritters_solution():
    places, c = np.array([0.4, 0.6, 0.713]), WATER.gravity**0.5
    run = Simulation(
        OneStepIFD(WATER, GRID),
        DRY_DAM,
        0,
        dict(zip("abc", places, strict=True)),
        0.001,
        ["depth"],
        arrival={"depth": 0.1},
    )
    run.advance(0.2 / c)
    assert_allclose(run.gauge_times, 0.001 * np.arange(64))
    ray = ((places - 0.5) / run.gauge_times[1:, None] / c).clip(-1, 2)
    assert_allclose(
        run.gauges["depth"][1:][ray < 1.2], ((2 - ray) ** 2 / 9)[ray < 1.2], atol=0.02
    )  # behind the tip
    assert_allclose(run.gauges["velocity"][-1], 2 * c / 3 * (1 + ray[-1]), rtol=0.03)
    assert_array_equal(run.peaks["depth"][:100], 1)
    assert_allclose(run.peaks["depth"][104:], run.state[0, 104:], atol=2e-3)
    assert_array_equal(run.arrival[:100], 0)
    assert_allclose(
        run.arrival[115:140], (GRID.centers[115:140] - 0.5) / ((2 - 3 * 0.1**0.5) * c), atol=0.002
    )
    assert np.isnan(run.arrival[144:]).all()


def test_by_default_water_arrives_with_a_thousandth_of_the_largest_depth():
    runs = [
        Simulation(OneStepIFD(WATER, GRID), 5 * DRY_DAM, 2.0, arrival=level)
        for level in (None, {"depth": 5e-3})
    ]
    for run in runs:
        run.advance(2.02)
    assert_array_equal(runs[0].arrival, runs[1].arrival)
    assert 2.0 < runs[0].arrival[130] < 2.02


@pytest.mark.parametrize("members", [(), (9,)])
def test_observers_see_every_step_and_change_none(members, rng):
    """With a given dt the steps are known, so a forecast to each of them is the oracle."""
    scheme, times = FiniteVolume(nonlinear.Burgers(0), RING, dt=2**-8), 2**-8 * np.arange(65)
    data = WAVE * rng.uniform(0.5, 1, (*members, 1, 1)) + 0.5
    steps, places = scheme.forecast(data, times)[..., 0, :], [0.001, 0.37, RING.centers[9]]
    run = Simulation(scheme, data, 0, dict(zip("abc", places, strict=True)), 0.0031, "u", arrival={"u": 0.6})
    run.advance(0.25)
    assert_array_equal(run.state[..., 0, :], steps[-1])
    assert_array_equal(run.peaks["u"], steps.max(0))
    assert_array_equal(run.arrival, np.where((steps > 0.6).any(0), times[(steps > 0.6).argmax(0)], np.nan))
    at_places = np.apply_along_axis(lambda u: np.interp(places, RING.centers, u, period=1), -1, steps)
    expected = np.apply_along_axis(lambda u: np.interp(run.gauge_times, times, u), 0, at_places)
    assert_allclose(run.gauges["u"], expected, rtol=0, atol=1e-14)


@slow
def test_a_spectral_run_is_observed_too(rng):
    speeds, source = rng.uniform(0.5, 1, 5), nonlinear.Waves(0.1, 0, 0.0, np.pi / 2)
    scheme = nonlinear.Spectral(nonlinear.ConservationLaw((0, Each(speeds))), RING, dt=0.003)
    run = Simulation(scheme, WAVE, 0, {"a": RING.centers[3]}, 0.07, ["u"], source=source)
    run.advance(0.5), run.advance(2.0)
    t = run.gauge_times[:, None]
    assert_allclose(
        run.gauges["u"][..., 0], np.sin(2 * np.pi * (RING.centers[3] - speeds * t)) + 0.1 * t, atol=1e-4
    )
    assert ((run.peaks["u"] > 1) & (run.peaks["u"] < 1.2)).all()
    assert_allclose(run.budget["source"], 0.2)


@slow
def test_a_gauge_beside_land_reads_the_water():
    bottom = np.where(GRID.centers > 0.5, 5.0, 0.3 * GRID.centers)
    water = ShallowWater(bottom=bottom)
    run = Simulation(
        OneStepIFD(water, GRID), water.state(GRID, surface=1.0), gauges={"quay": 0.499, "land": 0.501}
    )
    run.advance(0.1)
    assert_allclose(run.gauges["surface"], [[1, 5], [1, 5]], rtol=0, atol=1e-13)
    assert_array_equal(run.gauge_times, [0, 0.1])


@pytest.mark.parametrize("kind", [OneStepIFD, pytest.param(FiniteVolume, marks=slow)])
def test_each_side_is_credited_with_its_own_flux(kind):
    """No wave reaches a side, so each has the flux of its first state."""
    left, right = (1, 0.3, 1), (0.125, -0.2, 0.1)
    run = Simulation(kind(GAS, GRID), two_states(GAS, GRID, left, right))
    run.advance(0.1)
    for side, sign, (rho, v, p) in (("x-", 0.1, left), ("x+", -0.1, right)):
        flux = rho * v, rho * v * v + p, (p / 0.4 + rho * v * v / 2 + p) * v
        assert_allclose(run.budget[side], sign * np.array(flux), rtol=1e-12)


def assert_closes(run, t, tolerance=1e-13, **options):
    grid, start = run.scheme.grid, np.array(run.state, float)
    run.advance(t / 3, **options), run.advance(t, **options)
    change = (run.state - start).sum(tuple(range(-grid.ndim, 0))) * np.prod(grid.spacings)
    assert np.abs(change).max() > 1e-3
    assert_allclose(sum(run.budget.values()), change, rtol=0, atol=tolerance)


@slow
@pytest.mark.parametrize(
    ("kind", "members", "dtype"),
    [(OneStepIFD, n, dtype) for n in (None, 9) for dtype in ("f8", "f4")]
    + [(nonlinear.IFD, n, "f8") for n in (None, 9)],
)
def test_a_floods_budget_closes(kind, members, dtype):
    assert_closes(run := flood(kind, members, dtype, seed=1), 0.6, 1e-13 if dtype == "f8" else 1e-6)
    assert_array_equal(run.budget["y+"][..., 0], 0)
    assert_array_equal(run.budget["background"][..., 0], 0)


@slow
@pytest.mark.parametrize("kind", [OneStepIFD, FiniteVolume])
@pytest.mark.parametrize("shape", [(20_000,), (900, 19), (7, 1700)])
def test_the_budget_closes_with_sources_and_diffusion_over_many_tiles(kind, shape):
    grid = ifd.Grid(shape, tuple(n / 50 for n in shape), "open")
    data = np.ones((1, *shape))
    data.reshape(-1)[: grid.size // 3] = 2
    assert_closes(Simulation(kind(Heated(), grid, ends={"x-": Inflow([3.0])}), data), 0.05, 1e-10, threads=2)


@slow
def test_steps_that_are_repeated_count_for_nothing():
    data = two_states(GAS, GRID, (1, -20, 0.4), (1e-3, 20, 1e3))
    assert_closes(Simulation(OneStepIFD(GAS, GRID), data), 1e-3, 1e-10)


@slow
def test_legs_give_the_bits_of_one_forecast():
    run = flood(seed=4, members=5)
    expected = [run.scheme.sample(run.state, [0.1, 0.5], 1, 4, first=i)[-1, 0, i] for i in range(5)]
    run.advance(0.1), run.advance(0.5)
    assert_array_equal(run.state, expected)


@slow
@pytest.mark.parametrize("start", [-3.0, 1.7e9])
def test_inflows_and_sources_see_the_runs_clock(start):
    times, values = np.array([0, 0.25, 0.5]), [0.0, 1.0, 0.0]
    law, empty = nonlinear.ConservationLaw((0, 1)), np.zeros((1, 200))
    expected = OneStepIFD(law, GRID, ends={"x-": Inflow(Series(times, values))}).forecast(
        empty, [0.25, 0.75]
    )[1]
    for state, tolerance in (
        (Series(start + times, values), 0),
        (lambda t: np.interp(t, start + times, values), 5e-3),
    ):
        run = Simulation(OneStepIFD(law, GRID, ends={"x-": Inflow(state)}), empty, start)
        run.advance(start + 0.25), run.advance(start + 0.75)
        assert_allclose(run.state, expected, rtol=0, atol=tolerance)
    run = Simulation(OneStepIFD(Heated(), RING), 0 * WAVE, start)
    run.advance(start + 1)
    assert_allclose(run.budget["source"], 1.5 * (np.sin(start + 1) - np.sin(start)), atol=1e-5)


@slow
@pytest.mark.parametrize(
    ("kind", "members", "dtype"), [(OneStepIFD, None, "f4"), (OneStepIFD, 9, "f8"), (nonlinear.IFD, 2, "f8")]
)
def test_a_loaded_run_goes_on_bit_for_bit(kind, members, dtype, tmp_path):
    run = flood(kind, members, dtype, seed=2**63 + 5, peaks=["speed", "surface"], time=-0.05)
    run.advance(0.2)
    run.save(tmp_path / "run.npz")
    loaded = Simulation.load(tmp_path / "run.npz", flood(kind, members).scheme)
    run.advance(0.5), loaded.advance(0.5)
    np.testing.assert_equal(everything(loaded), everything(run))


def small_run(law=WATER, grid=GRID, kind=OneStepIFD, ends=None, **options):
    ends = ends or {"x-": Inflow([Series([0, 1], [1, 2]), Each([0.0, 0.5])])}
    scheme = kind(law, grid, ends=ends, **options)
    return Simulation(
        scheme, two_states(law, grid, (1, 0), (0, 0)), 0, {"gate": 0.6}, 0.02, ["depth"], seed=3
    )


def test_format_1_goes_on():
    loaded, run = Simulation.load(FIXTURE, small_run().scheme), small_run()
    with np.load(FIXTURE) as stored:
        assert_array_equal(loaded.state, stored["state"])
    for one in loaded, run:
        one.advance(0.05), one.advance(0.1)
    assert_allclose(loaded.gauge_times, 0.02 * np.arange(6))
    assert_allclose(loaded.gauges["depth"], run.gauges["depth"], atol=0.02)
    assert_allclose(loaded.peaks["depth"], run.peaks["depth"], atol=0.02)
    assert_allclose(loaded.budget["x-"], run.budget["x-"], rtol=0.02)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"law": ShallowWater(3.0)}, "gravity"),
        ({"grid": tube(100)}, "cells"),
        ({"kind": nonlinear.IFD}, "kind"),
        ({"dt": 0.1}, "dt"),
        ({"ends": {"x-": "wall"}}, "ends"),
        ({"ends": {"x-": Inflow([Series([0, 1], [1, 2]), Each([0.0, 0.6])])}}, "inflow at x-"),
        (
            {"ends": {"x-": Inflow([Series([0, 1, 1.1, 1.2], [1, 2, 3, 2]), Each([0.0, 0.5])])}},
            "course of the inflow",
        ),
    ],
)
def test_another_scheme_is_refused(other, message):
    with pytest.raises(ValueError, match=f"saved under a scheme with other .*{message}"):
        Simulation.load(FIXTURE, small_run(**other).scheme)


def test_a_damaged_file_is_refused(tmp_path):
    with np.load(FIXTURE) as stored:
        entries = dict(stored)
    for name in ("state", "readings", "gauge_places", "members.noise", "members.steps", "members.peaks"):
        for damaged in entries[name][..., :0], entries[name] * np.nan:
            np.savez(tmp_path / "run.npz", **entries | {name: damaged})
            with pytest.raises(ValueError, match="cannot load a simulation"):
                Simulation.load(tmp_path / "run.npz", small_run().scheme)


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    (run := small_run()).save(path := tmp_path / "run.npz")
    before = path.read_bytes()
    run.advance(0.01)

    def full(*_):
        raise OSError("no space left")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="no space"):
        run.save(path)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == before


@pytest.mark.parametrize("members", [1, 9])
def test_after_ctrl_c_the_run_is_valid_and_goes_on_alike(members, monkeypatch):
    monkeypatch.setattr("fastifd.nonlinear._runs.advancing._CELL_STEPS_PER_CALL", 2**9)
    monkeypatch.setattr("fastifd.nonlinear._runs.advancing._WORK_PER_PAUSE", 0)
    scheme, data = OneStepIFD(WATER, GRID), np.broadcast_to(DRY_DAM, (members, 2, 200))
    run, whole = (Simulation(scheme, data, 0, {"gate": 0.6}, 0.003, ["speed"], seed=0) for _ in range(2))
    done = []

    def interrupt(more):
        done.append(more)
        if sum(done) > 40:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run.advance(0.3, progress=interrupt)
    assert 0.1 < run.time < 0.3 if members == 1 else run.time == 0
    assert run.time - 0.003 < run.gauge_times[-1] <= run.time
    assert (
        run.peaks["speed"]
        >= abs(WATER.variables(GRID, run.state)["velocity"]) * (run.state[:, 0] > 1e-9) - 1e-12
    ).all()
    assert_allclose(sum(run.budget.values()), (run.state - data).mean(-1), rtol=0, atol=1e-14)
    done.clear()
    run.advance(0.3), whole.advance(0.3, progress=done.append)
    assert sum(done) == 100
    assert_array_equal(run.state, whole.state)
    assert_array_equal(run.gauges["depth"], whole.gauges["depth"])


@slow
def test_labels_and_pictures(tmp_path):
    plain = flood(members=3, peaks=["depth"])
    coords = {"easting": 500 + PLANE.centers[0], "northing": 70 + PLANE.centers[1], "crs": 0}
    coords |= {
        name: (name, coords[name], {"axis": axis}) for name, axis in (("easting", "X"), ("northing", "Y"))
    }
    fields = zip(("depth", "discharge_x", "discharge_y"), plain.state[0], strict=True)
    data = xr.Dataset(
        {name: (("easting", "northing"), one, {"grid_mapping": "crs"}) for name, one in fields}, coords
    )
    data = data.transpose("northing", "easting").isel(northing=slice(None, None, -1))
    run = Simulation(
        plain.scheme, data, gauges={"$a": (500.2, 70.7), "b": (500.9, 70.3)}, every=0.03, peaks=["depth"]
    )
    run.advance(0.3), plain.advance(0.3)
    run.to_xarray().to_netcdf(tmp_path / "run.nc")
    with xr.open_dataset(tmp_path / "run.nc") as found:
        assert found.peak_depth.dims == run.state.depth.dims == ("member", "northing", "easting")
        assert_array_equal(found.northing, data.northing)
        assert_array_equal(found.peak_depth, plain.peaks["depth"].swapaxes(1, 2)[:, ::-1])
        assert_array_equal(found.depth, run.state.depth)
        assert_allclose(
            found.gauge_velocity_y.sel(gauge="$a"), plain.gauges["velocity"][1][..., 0], rtol=0, atol=1e-10
        )
        assert_array_equal(found.budget_depth.sel(account="x-"), plain.budget["x-"][:, 0])
        assert (
            found.peak_depth.attrs.items()
            >= {
                "standard_name": "flood_water_thickness",
                "units": "m",
                "grid_mapping": "crs",
                "cell_methods": "time: maximum",
            }.items()
        )
        assert "crs" in found.variables
    figure = run.plot("surface", member=2)
    assert_allclose(
        figure.axes[-1].lines[1].get_ydata(), plain.gauges["surface"][:, 2, 1], rtol=0, atol=1e-10
    )
    figure.savefig(tmp_path / "run.png")


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"gauges": {"far": 1.5}}, ValueError, r"the gauge 'far' at \[1.5\] lies outside"),
        ({"gauges": {"odd": (0.1, 0.2)}}, ValueError, "'odd' needs a coordinate for each of the 1 axes"),
        ({"gauges": [0.5]}, TypeError, "a dict of names and places"),
        ({"every": 0}, ValueError, "every must be positive"),
        ({"peaks": ["height"]}, ValueError, "peaks names 'height', but ShallowWater has depth, discharge"),
        ({"arrival": 0.1}, TypeError, "one variable and its level"),
        ({"time": [0, 1]}, ValueError, "time must be one time"),
        ({"time": 2.0}, ValueError, "time runs backward, from 2 to 1"),
        ({"gauges": {"a": 0.5}, "every": 1e-14}, MemoryError, "longer `every`"),
        ({"data": -DRY_DAM}, ValueError, "depth must not be negative"),
        ({"data": np.empty((0, 2, 200))}, ValueError, "number of members must be at least 1"),
        ({"scheme": FiniteVolume(WATER, GRID), "seed": 0}, TypeError, "FiniteVolume has no noise"),
        ({"scheme": WATER}, TypeError, "scheme must be a Scheme"),
    ],
)
def test_bad_simulations(options, error, message):
    with pytest.raises(error, match=message):
        Simulation(**{"scheme": OneStepIFD(WATER, GRID), "data": DRY_DAM} | options).advance(1.0)


def test_a_run_owns_its_state():
    data = DRY_DAM.copy()
    run = Simulation(OneStepIFD(WATER, GRID), data)
    data[:] = 7
    assert_array_equal(run.state, DRY_DAM)
    with pytest.raises(ValueError, match="read-only"):
        run.state[0] = 1
