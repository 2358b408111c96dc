"""`fastifd flood`, with flows. They share two forms of the law: one with rain, and one with inflows."""

import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

import fastifd as ifd
from fastifd import nonlinear
from fastifd.cli import main

pytestmark = pytest.mark.slow

xarray, rasterio = pytest.importorskip("xarray"), pytest.importorskip("rasterio")
X, Y = np.meshgrid(np.arange(24) * 2.0 + 1, np.arange(16) * 2.0 + 1, indexing="ij")
HEIGHTS = 20 - X / 64 + abs(Y - 20) / 16  # a valley that falls to the east, north of the middle
SOLID = (abs(X - 30) < 2) & (abs(Y - 22) < 4)
RIVER = (
    "--rain 90 --end west discharge river.csv 6000016 6000024 --end east outfall --gauge $a$ 300021 6000019"
)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    where = {"crs": "EPSG:32633", "transform": rasterio.Affine(2, 0, 300_000, 0, -2, 6_000_032)}
    with rasterio.open("dem.tif", "w", "GTiff", 24, 16, 1, dtype="float32", nodata=-9999, **where) as raster:
        raster.write(np.where(SOLID, -9999, HEIGHTS).T[::-1], 1)
    Path("river.csv").write_text("time (min),flow (l/s)\n0,0\n0.25,2000\n1,0\n")


def flood(flags, status=0):
    assert main(shlex.split(f"flood dem.tif --manning 0.04 --threads 1 --gauge-every 1 {flags}")) == status


def load(path):
    return xarray.load_dataset(path, decode_timedelta=False).sortby("y").transpose(..., "x", "y")


def by_python(times, flow=1.0):
    grid = ifd.Grid((24, 16), (48.0, 32.0), "wall")
    law = nonlinear.Flood(bottom=HEIGHTS, manning=0.04, rain=0.09 / 3600)
    river = nonlinear.Discharge(nonlinear.Series([0, 15, 60], [0, 2 * flow, 0]), between=(16, 24))
    scheme = nonlinear.OneStepIFD(law, grid, ends={"x-": river, "x+": "outfall"}, solid=SOLID)
    observed = {
        "gauges": {"a": (21, 19)},
        "every": 1,
        "peaks": ["depth", "speed"],
        "arrival": {"depth": 0.05},
    }
    run = nonlinear.Simulation(scheme, np.zeros((3, 24, 16)), **observed)
    for t in times:
        run.advance(t)
    return run


def assert_close(ours, theirs):
    np.testing.assert_allclose(ours, np.where(SOLID, np.nan, theirs), rtol=1e-5, atol=1e-6)


def test_a_river_as_python_runs_it(capsys):
    flood(f"{RIVER} --time 30 1min -o out.nc --plot out.png")
    out, run = load("out.nc"), by_python([30, 60])
    assert_close(out.depth[1], run.state[0])
    assert_close(out.speed[1] * out.depth[1], np.hypot(*run.state[1:]))
    assert_close(out.peak_surface, HEIGHTS + run.peaks["depth"])
    assert_close(out.peak_speed, run.peaks["speed"])
    assert_close(out.arrival, run.arrival)
    np.testing.assert_allclose(out.gauge_surface, run.gauges["surface"])
    assert (out.gauge.item(), out.gauge_x.item(), out.gauge_y.item()) == ("$a$", 300_021, 6_000_019)

    budget = out.budget.to_series()
    assert (budget["west"], budget["rain"]) == pytest.approx((60, 0.0015 * 4 * (~SOLID).sum()))
    assert budget["at the end"] == pytest.approx(4 * out.depth[1].sum().item(), rel=1e-5)
    assert budget["at the end"] == pytest.approx(budget[:-1].sum())
    assert "water budget" in capsys.readouterr().out
    with rasterio.open("netcdf:out.nc:terrain") as ours, rasterio.open("dem.tif") as given:
        assert (ours.crs.to_epsg(), ours.transform) == (32633, given.transform)
        assert np.array_equal(ours.read(1)[0], given.read(1)[0])
    assert {path.name for path in Path().iterdir()} == {"dem.tif", "river.csv", "out.nc", "out.png"}


def test_inflows_bring_their_water_to_their_places():
    rain = xarray.DataArray(36 * (Y < 16), {"x": 300_000 + X[:, 0], "y": 6_000_000 + Y[0]}, name="rain")
    rain.to_netcdf("rain.nc")
    inflows = "--inflow 300005 6000005 river.csv 1 --inflow 300041 6000021 0.5"
    flood(f"{inflows} --rain rain.nc --infiltration 3.6 --time 0.01 60 -o out.nc")
    out = load("out.nc")
    budget, first = out.budget.to_series(), out.depth[0].values
    assert (budget["inflows"], budget["rain"]) == pytest.approx((60 + 30, 6e-4 * 48 * 16))
    assert -6e-5 * 48 * 32 < budget["infiltration"] < -6e-5 * 48 * 16
    assert first[np.hypot(X - 41, Y - 21) <= 4] == pytest.approx(0.005 / 13 / 4, rel=0.02)
    assert first[2, 2] == pytest.approx((2 / 15 * 0.01**2 / 2) / 4 + 9e-8, rel=0.02)


def test_a_large_map_counts_its_levels_from_a_datum(monkeypatch):
    flags = (
        "--rain 90 --level 19.9 --end west level 20.1 --end east outfall --gauge a 300021 6000019 --time 20"
    )
    flood(f"{flags} -o small.nc")
    monkeypatch.setattr("fastifd.cli._flood.scenario._MANY_CELLS", 0)
    flood(f"{flags} -o large.nc")
    large, small = load("large.nc"), load("small.nc")
    assert large.gauge_surface[0].item() == pytest.approx(19.9)
    for name in ("gauge_surface", "peak_surface"):
        np.testing.assert_allclose(large[name], small[name], rtol=0, atol=1e-3)


@pytest.mark.parametrize("is_killed", [False, True])
def test_a_broken_run_goes_on_to_the_same_result(is_killed, monkeypatch, capsys):
    flags = f"{RIVER} --time 60 --every 20 -o"
    flood(f"{flags} whole.nc")
    advance = nonlinear.Simulation.advance

    def until_stopped(run, t, *rest):
        if t == 60 and run.time > 40:
            if is_killed:  # only what is on the disk by now survives
                shutil.copytree("out.nc.resume", "killed")
            raise KeyboardInterrupt
        advance(run, t, *rest)

    with monkeypatch.context() as patch:
        patch.setattr("fastifd.nonlinear._runs.advancing._CELL_STEPS_PER_CALL", 2**10)  # as on a large map
        patch.setattr(nonlinear.Simulation, "advance", until_stopped)
        flood(f"{flags} out.nc --checkpoint-every 0", 130)
    if is_killed:
        shutil.rmtree("out.nc.resume")
        Path("killed").rename("out.nc.resume")
    assert not Path("out.nc").exists()
    flood(f"{flags} out.nc", 2)
    assert "pass --resume" in capsys.readouterr().err
    flood(f"{flags} out.nc --resume --rain 91", 2)
    assert "differs in its rain" in capsys.readouterr().err
    flood(f"{flags} out.nc --resume")
    assert "resuming at 4" in capsys.readouterr().out
    ours, whole = load("out.nc"), load("whole.nc")
    xarray.testing.assert_equal(ours.drop_vars("budget"), whole.drop_vars("budget"))
    xarray.testing.assert_allclose(ours.budget, whole.budget)


def test_a_checkpoint_of_format_1_goes_on_to_a_later_time(capsys):
    shutil.copytree(Path(__file__).parents[1] / "data" / "flood-format-1.resume", "out.nc.resume")
    flood(f"{RIVER} --time 5 20 -o out.nc --resume", 2)
    assert "cannot go back to 5 s" in capsys.readouterr().err
    flood(f"{RIVER} --time 30 -o out.nc --resume")
    out = load("out.nc")
    assert out.time.values.tolist() == [10, 30]
    volumes = 4 * out.depth.sum(["x", "y"]) - out.time * 2.5e-5 * 4 * (~SOLID).sum()
    assert volumes.values == pytest.approx([20 / 3, 40], rel=2e-3)  # next to nothing has left yet


def test_the_chance_of_flooding_counts_the_members(capsys):
    flags = f"{RIVER} --time 30 --inflow-spread 0.5 --thresholds 0.1 -o out.nc --plot out.png --resume"
    flood(f"{flags} --members 2")
    flood(f"{flags} --members 3 --seed 1", 2)
    assert "differs in its seed" in capsys.readouterr().err
    flood(f"{flags} --members 3")
    out = load("out.nc")
    peaks = np.array([by_python([30], factor).peaks["depth"] for factor in out.inflow_factor.values])
    assert_close(out.chance[0, 0], (peaks > 0.1).mean(0))
    assert_close(out.std_peak_depth[0], peaks.std(0, ddof=1))
    assert ((out.chance > 0) & (out.chance < 1)).any()
