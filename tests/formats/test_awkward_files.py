"""Valid files that are easy to misread, and names that are hard to write."""

import csv
import itertools
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import fastifd as ifd
from fastifd._formats.classic import promised_size
from fastifd.cli import main

FIELD = 280 + np.random.default_rng(0).normal(size=(6, 8)).cumsum(0).cumsum(1)
YX = ("lat", "lon")
MAP = xr.Dataset({"rain": (YX, FIELD)}, {"lat": np.arange(6.0), "lon": np.arange(8.0)})
CLASSIC = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "default:the output cannot have")


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def downscale(source, target="out.nc", *options):
    return main(["downscale", source, "--factor", "2", "-o", target, "--force", *options])


def averaged(fine):
    return np.reshape(fine, (6, 2, 8, 2)).mean((1, 3))


@pytest.mark.parametrize("version", CLASSIC)
def test_a_classic_file_is_read_whatever_its_attributes_are_called(version):
    with netCDF4.Dataset("in.nc", "w", format=version) as file:
        rain = file.createVariable("rain", "f8", [file.createDimension(d, n) for d, n in MAP.sizes.items()])
        rain[:] = FIELD
        for owner in (file, rain):
            owner.setncatts(dict.fromkeys(["mode", "variables", "dimensions", "data", "fp"], "hindcast"))
    assert downscale("in.nc") == 0
    out = xr.load_dataset("out.nc")
    assert out.attrs["variables"] == "hindcast"
    assert_allclose(averaged(out.rain.values), FIELD)


@pytest.mark.parametrize(("version", "records"), list(itertools.product(CLASSIC, [0, 1, 2])))
def test_the_header_tells_where_the_last_value_ends(version, records):
    with netCDF4.Dataset("in.nc", "w", format=version) as file:
        file.title, file.sizes = "odd", np.arange(3, dtype="i2")
        time, x = file.createDimension("time", None), file.createDimension("x", 5)
        file.createVariable("fixed", "i2", [x])[:] = 257
        for number in range(records):
            file.createVariable(f"growing{number}", "i2", [time, x])[:3] = np.full((3, 5), 257)
    with Path("in.nc").open("rb") as file:
        assert promised_size(file) == Path("in.nc").read_bytes().rindex(b"\x01\x01") + 2


def test_a_classic_file_that_is_cut_anywhere_is_refused(capsys):
    MAP.to_netcdf("whole.nc", format="NETCDF3_CLASSIC")
    whole = Path("whole.nc").read_bytes()
    for size in [*range(4, len(whole), 37), len(whole) - 1]:
        Path("in.nc").write_bytes(whole[:size])
        assert downscale("in.nc") == 2
        assert "cut short" in capsys.readouterr().err


def test_chunks_that_zarr_never_wrote_are_gaps():
    array = zarr.open_group("in.zarr").create_array(
        "rain", shape=(6, 8), chunks=(3, 4), dtype="f8", fill_value=-999.0, dimension_names=YX
    )
    array[:3], array[3:, :4] = FIELD[:3], FIELD[3:, :4]
    assert downscale("in.zarr") == 0
    expected = FIELD.copy()
    expected[3:, 4:] = np.nan
    assert_allclose(averaged(xr.load_dataset("out.nc").rain.values), expected)


NAMES = ["500", "1e3", "nan", "=1+1", "-a", "@b", "rain mm/h", "a;b", "a, b", "a #1", "(K)", "and", "z", "x"]
NAMES += ["length", "member", "northing", "two\nlines", ".", "__a", "a ", 'say "a"', "température", "n" * 300]


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["csv", "txt", "npz", "nc", "zarr"])
def test_every_name_reads_back_as_the_same_field(ending):
    header = {"fastifd_field_format": 1, "fastifd_dimensions": YX, "lat": MAP.lat, "lon": MAP.lon}
    for name in NAMES:
        np.savez("in.npz", **{name: FIELD}, other=-FIELD, **header)
        assert downscale("in.npz", f"a.{ending}") == 0, name
        assert main(["downscale", f"a.{ending}", "--factor", "1", "-o", "b.npz", "--force"]) == 0, name
        with np.load("b.npz") as file:
            fields = [file[key] for key in file if f"{key}_std" in file]
            is_crossed = file["fastifd_dimensions"][0] == "lon"
        assert len(fields) == 2, name
        field = max(fields, key=np.mean)
        assert_allclose(averaged(field.T if is_crossed else field), FIELD, err_msg=name)
        if ending == "csv":
            with Path("a.csv").open(encoding="utf-8") as file:
                assert not any(cell.startswith(tuple("=+-@")) for cell in next(csv.reader(file)))


def test_a_changed_name_is_announced_and_kept_as_the_long_name(capsys):
    np.savez("in.npz", **{"rain mm/h": FIELD})
    assert downscale("in.npz") == 0
    assert "calls it rain_mm_h" in capsys.readouterr().err
    assert xr.load_dataset("out.nc").rain_mm_h.long_name == "rain mm/h"


def test_names_that_differ_in_case_stay_apart_in_a_table():
    MAP.assign(RAIN=-MAP.rain).to_netcdf("in.nc")
    assert downscale("in.nc", "a.csv") == downscale("a.csv") == 0
    assert len(xr.load_dataset("out.nc").data_vars) == 4


@pytest.mark.parametrize("ending", ["nc", "zarr"])
def test_fields_in_groups_are_read_with_the_coordinates_above_them(ending, capsys):
    def write(groups):
        root = xr.Dataset(coords=(MAP + 0).assign_coords(lon=MAP.lon + 40).coords, attrs={"title": "orbit"})
        tree = xr.DataTree.from_dict({"/": root} | {name: one.drop_vars(YX) for name, one in groups.items()})
        (tree.to_netcdf if ending == "nc" else tree.to_zarr)(f"in.{ending}", mode="w")

    write({"Swath/Level2": MAP})
    assert downscale(f"in.{ending}") == 0
    out = xr.load_dataset("out.nc")
    assert (out.title, out.lon[0]) == ("orbit", 39.75)

    write({"Day": MAP, "Night": -MAP})
    for options in ([], ["--variable", "rain"], ["--variable", "Noon/rain"]):
        assert downscale(f"in.{ending}", "out.nc", *options) == 2
        message = capsys.readouterr().err
        assert "Day/rain" in message
        assert "Night/rain" in message
    for variable in ("Night/rain", "/night/RAIN"):
        assert downscale(f"in.{ending}", "out.nc", "--variable", variable) == 0
        assert_allclose(averaged(xr.load_dataset("out.nc").rain.values), -FIELD)


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(("start", "step", "lowest"), [(357, 1, 0), (175, 2, -180), (230, 30, 0)])
def test_a_sorted_region_across_the_ends_of_the_longitudes(start, step, lowest, way):
    lon = start + step * np.arange(8.0)
    bounds = xr.DataArray(lon[:, None] + [-step / 2, step / 2], dims=("lon", "side"))
    whole = MAP.assign_coords(lon=lon)
    split = whole.assign(bounds=bounds).assign_coords(lon=(lon - lowest) % 360 + lowest).sortby("lon")
    split.lon.attrs["bounds"] = "bounds"
    split = split.isel(lon=slice(None, None, way))
    split.to_netcdf("in.nc")
    assert downscale("in.nc") == downscale("out.nc", "again.nc") == 0
    expected = ifd.downscale(whole, 2).mean.rain
    for found in (xr.load_dataset("out.nc"), ifd.downscale(split.chunk(), 2).mean):
        assert (way * np.diff(found.lon) > 0).all()
        assert_allclose(found["bounds"].mean("side"), found.lon)
        assert_allclose(found.rain.sortby((found.lon - start + step) % 360), expected)
    split.rain[2, 1] = np.inf
    with pytest.raises(ValueError, match=r"index \(2, 1\)"):
        ifd.downscale(split, 2)


def test_uneven_depths_called_z_are_levels_of_a_map(capsys):
    levels = MAP.expand_dims(Z=[0.0, 10, 20, 50, 100])
    levels.to_netcdf("in.nc")
    assert downscale("in.nc") == 0
    out = xr.load_dataset("out.nc")
    assert_array_equal(out.Z, levels.Z)
    assert_allclose(averaged(out.rain.values[3]), FIELD)
    levels.rename(lon="x", lat="y").to_netcdf("box.nc")
    assert downscale("box.nc") == 2
    assert "--dimensions 2" in capsys.readouterr().err
    assert downscale("box.nc", "out.nc", "--dimensions", "2") == 0
