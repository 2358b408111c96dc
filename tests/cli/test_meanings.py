"""Variables keep their meaning on finer cells, in the commands and in Python."""

import json
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from compliance_checker.suite import CheckSuite
from numpy.testing import assert_allclose, assert_array_equal

import fastifd as ifd
from fastifd.cli import main

YX = ("lat", "lon")
RNG = np.random.default_rng(1)
FIELD = RNG.normal(size=(2, 6, 8)).cumsum(1).cumsum(2)
CLASSES = RNG.integers(1, 4, (6, 8)).astype("i1")
STILL = "--model advection-diffusion --velocity 0,0 --mean unknown --boundary wall --correlation-length 30"

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The ioos_sos checker")


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def band_areas(lat, step):
    return (np.sin(np.radians(lat + step / 2)) - np.sin(np.radians(lat - step / 2))) * np.radians(step)


def climate():
    lat, lon = 15 + 10 * np.arange(6.0), 10 * np.arange(8.0)
    tas = {"standard_name": "air_temperature", "units": "K", "grid_mapping": "crs"}
    tas |= {"cell_measures": "area: cell_area", "ancillary_variables": "cover", "coordinates": "height"}
    flags = {"long_name": "cover", "flag_values": np.array([1, 2, 3], "i1"), "flag_meanings": "a b c"}
    areas = band_areas(lat, 10)[:, None] * np.ones(8)
    variables = {
        "tas": (("time", *YX), np.where(CLASSES + lon / 10 == 3, np.nan, 280 + FIELD), tas),
        "people": (YX, 100 + FIELD[0], {"long_name": "people", "units": "1", "cell_methods": "area: sum"}),
        "cover": (YX, CLASSES, flags),
        "cell_area": (YX, areas, {"standard_name": "cell_area", "units": "m2"}),
        "co2": ("time", [400.0, 401.0], {"long_name": "carbon dioxide", "units": "1e-6"}),
        "time_bnds": (("time", "side"), [[-0.5, 0.5], [0.5, 1.5]]),
        "height": ((), 2.0, {"standard_name": "height", "units": "m", "positive": "up"}),
        "crs": ((), np.int32(0), {"grid_mapping_name": "latitude_longitude"}),
    }
    days = {"standard_name": "time", "units": "days since 2000-01-01", "bounds": "time_bnds"}
    coords = {
        "time": ("time", [0.0, 1.0], days | {"calendar": "standard"}),
        "lat": ("lat", lat, {"standard_name": "latitude", "units": "degrees_north"}),
        "lon": ("lon", lon, {"standard_name": "longitude", "units": "degrees_east"}),
    }
    attrs = {"Conventions": "CF-1.8", "title": "test", "history": "made", "geospatial_lat_resolution": 10.0}
    dataset = xr.Dataset(variables, coords, attrs)
    for name in (*coords, "time_bnds", "height"):
        dataset[name].encoding["_FillValue"] = None
    dataset.tas.encoding |= {"zlib": True, "complevel": 3}
    dataset.encoding["unlimited_dims"] = {"time"}
    return dataset


@pytest.fixture(params=["nc", "zarr", "python"])
def finer(request):
    def downscaled(dataset):
        dataset.to_netcdf("in.nc")
        if request.param == "python":
            ifd.downscale(xr.load_dataset("in.nc"), 2).mean.to_netcdf("out.nc")
        else:
            assert main(f"downscale in.nc --factor 2 -o out.{request.param}".split()) == 0
        return xr.load_dataset("out.zarr" if request.param == "zarr" else "out.nc", decode_times=False)

    return downscaled


def test_totals_and_areas_are_shared_out_and_classes_repeated(finer):
    given = climate()
    out = finer(given)
    assert_allclose(out.people.coarsen(lat=2, lon=2).sum(), given.people)
    assert_allclose(out.cell_area, band_areas(out.lat.values, 5)[:, None] * np.ones(16))
    assert_array_equal(out.cover, CLASSES.repeat(2, 0).repeat(2, 1))
    assert out.cover.dtype == "i1"
    assert not {"cover_std", "cell_area_std"} & set(out)


def test_all_that_does_not_vary_over_the_cells_survives_in_its_role(finer):
    given = climate()
    out = finer(given)
    for name in ("co2", "time_bnds", "crs"):
        assert_array_equal(out.data_vars[name], given[name])
    assert out.coords["height"] == 2
    assert out.tas.cell_measures == "area: cell_area"
    assert {"cover"} <= set(out.tas.ancillary_variables.split()) <= set(out)
    assert out.geospatial_lat_resolution == 5
    assert out.history.startswith("made\n")
    assert "fastifd" in out.history


def test_a_users_own_std_is_a_field_like_any_other(finer):
    given = climate()[["people"]].drop_attrs()
    given["people_std"], given.encoding = 3 * given.people, {}
    out = finer(given)
    assert_allclose(out.people_std.coarsen(lat=2, lon=2).mean(), given.people_std)


@pytest.mark.parametrize("centre", [(20.0, 40.0), (180.0, -30.0), (0.0, 90.0)])
def test_two_dimensional_coordinates_keep_their_place_on_earth(centre, finer):
    def vectors(cells):
        x, y = np.meshgrid(*(((np.arange(cells * n) + 0.5) / cells - n / 2) * 0.02 for n in (8, 6)))
        east, north = np.radians(centre)
        up = np.array([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
        right = np.array([-np.sin(east), np.cos(east), 0])
        points = up + x[..., None] * right + y[..., None] * np.cross(up, right)
        return np.moveaxis(points / np.linalg.norm(points, axis=-1, keepdims=True), -1, 0)

    x, y, z = vectors(1)
    coords = {
        "lon": (("y", "x"), np.degrees(np.arctan2(y, x)), {"units": "degrees_east"}),
        "lat": (("y", "x"), np.degrees(np.arcsin(z)), {"units": "degrees_north"}),
    }
    out = finer(xr.Dataset({"tas": (("y", "x"), FIELD[0])}, coords))
    east, north = np.radians([out.coords["lon"], out.coords["lat"]])
    found = [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    assert_allclose(found, vectors(2), rtol=0, atol=2e-4)  # a hundredth of a cell
    assert np.abs(out.lon).max() <= 180


def test_a_transform_is_updated_or_dropped(finer):
    given = climate()
    given.tas.attrs |= {"transform": [10.0, 0, -5, 0, 10.0, 10], "res": [10.0, 10.0]}
    given.crs.attrs["GeoTransform"] = "-5 10 0 10 0 10"
    out = finer(given)
    assert_array_equal(out.tas.transform, [5, 0, -5, 0, 5, 10])
    assert_array_equal(out.tas.res, [5, 5])
    assert "GeoTransform" not in out.crs.attrs


def test_gaps_compression_and_an_unlimited_time_are_kept():
    climate().to_netcdf("in.nc")
    assert main(["downscale", "in.nc", "--factor", "2", "-o", "out.nc"]) == 0
    with netCDF4.Dataset("in.nc") as given, netCDF4.Dataset("out.nc") as out:
        for name in ("tas", "tas_std"):
            assert_array_equal(out[name][:].mask, given["tas"][:].mask.repeat(2, 1).repeat(2, 2))
            assert out[name].filters()["complevel"] == 3
        assert out.dimensions["time"].isunlimited()
        assert out["tas_std"].standard_name == "air_temperature standard_error"


def test_zarr_gets_strict_json():
    climate().assign_attrs(limit=np.nan, limits=[1.0, np.inf]).to_netcdf("in.nc")
    assert main(["downscale", "in.nc", "--factor", "2", "-o", "out.zarr"]) == 0
    files = list(Path("out.zarr").rglob("zarr.json"))
    assert len(files) > 5
    for file in files:
        json.loads(file.read_text(), parse_constant=pytest.fail)


def test_a_forecast_has_its_dates_under_cf_names():
    climate().isel(time=1).to_netcdf("in.nc", unlimited_dims=())
    assert main(f"forecast in.nc {STILL} --variable tas --time 0 43200 -o out.nc".split()) == 0
    out = xr.load_dataset("out.nc", decode_timedelta=False)
    named = {coord.attrs.get("standard_name"): coord.values for coord in out.coords.values()}
    assert named["forecast_reference_time"] == np.datetime64("2000-01-02")
    assert_array_equal(named["forecast_period"], [0, 43200])
    assert_array_equal(named["time"], np.array(["2000-01-02T00", "2000-01-02T12"], "M8[h]"))


def cf_findings(path):
    suite = CheckSuite()
    suite.load_all_available_checkers()
    with netCDF4.Dataset(path) as file:
        groups, errors = suite.run_all(file, ["cf:1.8"], skip_checks=[])["cf:1.8"]
    assert not errors
    return {message for group in groups if group.value[0] < group.value[1] for message in group.msgs}


@pytest.mark.parametrize(
    "command",
    [
        "downscale in.nc --factor 2",
        f"reconstruct in.nc {STILL} --cells 16x12 --std",
        f"forecast in.nc {STILL} --time 60 --std",
    ],
)
def test_a_cf_checker_finds_nothing_new(command):
    climate().to_netcdf("in.nc")
    assert main(f"{command} -o out.nc".split()) == 0
    assert cf_findings("out.nc") <= cf_findings("in.nc")


def test_several_times_draw_only_the_checkers_remark_on_the_name_of_their_axis():
    climate().to_netcdf("in.nc")
    assert main(f"forecast in.nc {STILL} --time 60 120 --std --variable tas -o out.nc".split()) == 0
    remark = "Coordinate variable 'time' should have standard_name='time', found: 'forecast_period'"
    assert cf_findings("out.nc") - cf_findings("in.nc") == {remark}
