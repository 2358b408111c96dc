"""The commands read CF files as they are meant, and give them back as they came."""

from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from fastifd.cli import main

SCALAR = "--model advection-diffusion"
LON = np.arange(12) * 30.0

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(command):
    assert main(command.split()) == 0


def sine_averages(centres, width):
    return np.sinc(width / 360) * np.sin(np.radians(centres))


@pytest.mark.parametrize("dims", [("lat", "lon"), ("lon", "lat")])
def test_a_wind_blows_east_and_the_file_keeps_its_shape(dims, capsys):
    blob = xr.DataArray(np.zeros((4, 8)), {"lat": [3.0, 2, 1, 0], "lon": np.arange(8.0)}, ("lat", "lon"))
    blob[1, 2] = 1
    xr.Dataset({"tas": blob, "pr": 2 * blob}).transpose(*dims).to_netcdf("in.nc")
    run(f"forecast in.nc {SCALAR} --velocity 1,0 --diffusivity 0 --time 3 -o out.nc")
    out = xr.load_dataset("out.nc").drop_vars("time")
    xr.testing.assert_allclose(out.pr, 2 * blob.roll(lon=3).transpose(*dims), rtol=0, atol=1e-9)
    assert "flat rectangle" in capsys.readouterr().out


@pytest.mark.parametrize("suffix", ["nc", "zarr", "npz", "csv"])
@pytest.mark.parametrize("lon", [LON, LON[::-1], np.arange(13) * 30.0, (LON + 270) % 360])
def test_cells_stay_in_place_through_every_format(lon, suffix):
    coords = {"angle": ("angle", lon, {"units": "degrees_east"})}
    xr.Dataset({"tas": ("angle", sine_averages(lon, 30))}, coords).rename(angle="lon").to_netcdf("in.nc")
    run(f"forecast in.nc {SCALAR} --time 0 -o same.{suffix}")
    run(f"reconstruct same.{suffix} {SCALAR} --correlation-length 60 --cells 48 -o out.nc")
    out = xr.load_dataset("out.nc")
    assert out.lon.size == 48 + len(lon) - 12
    assert_allclose(out.tas, sine_averages(out.lon, 7.5), rtol=0, atol=1e-4)
    assert np.sign(out.lon[1] - out.lon[0]) == np.sign(lon[1] - lon[0])


@pytest.mark.parametrize("suffix", ["nc", "npz", "csv"])
@pytest.mark.parametrize(("option", "first"), [("", 3.75), ("--positions centers", -11.25)])
def test_positions_overrules_a_plain_x_and_is_remembered(option, first, suffix):
    np.savez("in.npz", u=LON, x=LON)
    run(f"forecast in.npz {SCALAR} --time 0 {option} -o same.{suffix}")
    run(f"reconstruct same.{suffix} {SCALAR} --cells 48 -o out.npz")
    name = "xc" if option and suffix == "csv" else "x"  # a table has only its names to say so
    assert np.load("out.npz")[name][0] == first


def test_names_bounds_and_grid_mapping_survive():
    variables = {
        "tas": ("x", sine_averages(LON, 30), {"units": "K", "grid_mapping": "crs"}),
        "crs": ((), 0, {"grid_mapping_name": "transverse_mercator"}),
        "x_bnds": (("x", "nv"), np.c_[LON - 15, LON + 15]),
    }
    xr.Dataset(variables, {"x": ("x", LON, {"bounds": "x_bnds"})}).to_netcdf("in.nc")
    run(f"reconstruct in.nc {SCALAR} --correlation-length 60 --cells 48 --std -o out.nc")
    out = xr.load_dataset("out.nc")
    assert set(out.data_vars) == {"tas", "tas_std", "crs", "x_bnds"}
    assert (out.tas.units, out[out.tas.grid_mapping].grid_mapping_name) == ("K", "transverse_mercator")
    assert_array_equal(out[out.x.bounds][0], [-15, -7.5])
    assert_allclose(out.tas, sine_averages(out.x, 7.5), rtol=0, atol=1e-4)


@pytest.mark.parametrize("option", ["", "--dimensions 1"])
def test_a_series_along_time_is_a_grid(option):
    xr.Dataset({"u": ("time", np.sin(np.arange(8.0)))}, {"time": np.arange(8) + 0.5}).to_netcdf("in.nc")
    run(f"reconstruct in.nc {SCALAR} {option} --cells 32 -o out.nc")
    out = xr.load_dataset("out.nc")
    assert_allclose(out.u.coarsen(time=4).mean(), np.sin(np.arange(8.0)), rtol=0, atol=1e-12)
    assert out.time[0] == 0.125
    run(f"forecast out.nc {SCALAR} --time 1 2 -o later.nc")
    assert xr.load_dataset("later.nc").u.dims == ("time", "initial_time")


def test_masked_cells_are_gaps(capsys):
    with netCDF4.Dataset("in.nc", "w") as file:
        file.createDimension("x", 8)
        u = file.createVariable("u", "i2", "x")
        u.scale_factor = 0.01
        u[:7] = 290.0
    assert main(f"forecast in.nc {SCALAR} --mean unknown --time 0 -o out.npy".split()) == 0
    assert "u had missing values" in capsys.readouterr().out
    assert np.allclose(np.load("out.npy"), 290.0)


@pytest.mark.parametrize("name", ["in.nc", "two.nc", "in.npy", "in.csv", "named.csv"])
def test_a_file_that_fits_no_model_points_to_the_ways_out(name, capsys):
    values = np.ones((3, 5))
    xr.Dataset({"tas": (("lat", "lon"), values)}).to_netcdf("in.nc")
    xr.Dataset({"a": ("x", LON), "b": ("x", LON)}).to_netcdf("two.nc")
    np.save("in.npy", values)
    np.savetxt("in.csv", values, delimiter=",")
    Path("named.csv").write_text("x,tas\n0,1\n1,2\n")
    assert main(f"forecast {name} --time 1 -o out.nc".split()) == 2
    message = capsys.readouterr().err
    assert "--model" in message
    assert "fastifd downscale" in message


def test_the_dates_of_a_forecast_are_no_variable_that_numpy_files_hold_or_lose(tmp_path, capsys):
    time = ("time", [0.0, 1.0], {"standard_name": "time", "units": "days since 2000-01-01"})
    xr.Dataset({"u": (("time", "x"), np.eye(2, 4))}, {"time": time}).to_netcdf(tmp_path / "in.nc")
    for name in ("out.npy", "out.npz"):
        command = f"forecast {tmp_path / 'in.nc'} --model static --time 1 2 -o {tmp_path / name}"
        assert main(command.split()) == 0
    assert "valid_time" not in np.load(tmp_path / "out.npz")
    assert not capsys.readouterr().err


def test_a_forecast_keeps_whole_areas_in_their_type(tmp_path):
    variables = {"u": ("x", np.arange(4.0), {"cell_measures": "area: A"}), "A": ("x", np.ones(4, "i2"))}
    xr.Dataset(variables).to_netcdf(tmp_path / "in.nc")
    assert (
        main(f"forecast {tmp_path / 'in.nc'} --model static --time 1 -o {tmp_path / 'out.nc'}".split()) == 0
    )
    assert xr.load_dataset(tmp_path / "out.nc").A.dtype == "i2"
