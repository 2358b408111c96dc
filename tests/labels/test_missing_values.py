"""What is missing, against netCDF4's own masks."""

import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from packaging.version import Version

from fastifd import _labels
from fastifd._formats.formats import open_fields
from fastifd._labels.dimensions.structure import Wanted

pytestmark = pytest.mark.filterwarnings("ignore:.*multiple fill values", "ignore:.*onsolidated metadata")

TYPES = ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"]
MARKS = [
    {},
    {"_FillValue": 7},
    {"_FillValue": 7, "missing_value": [0, 100]},
    {"missing_value": 100},
    {"valid_range": [7, 99]},
    {"valid_min": 7},
    {"valid_max": 99},
]
PACKINGS = [
    {},
    {"scale_factor": 0.01, "add_offset": 280.0},
    {"scale_factor": np.float32(-0.3), "add_offset": np.float32(1.7)},
]


def from_file(path):
    with open_fields(path, Wanted()) as (field,):
        return field.read(())[0]


def from_array(array):
    return np.asarray(_labels.unwrap(array, _labels.Wanted())[0].values[0])


def check_against_netcdf4(path):
    with netCDF4.Dataset(path) as file:
        expected = file["u"][:].astype(float).filled(np.nan)
    assert_allclose(from_file(path), expected, rtol=1e-6)
    for options in ({}, {"mask_and_scale": False}, {"chunks": 3}):
        with xr.open_dataset(path, **options) as dataset:
            assert_allclose(from_array(dataset.u), expected, rtol=1e-6)
    return expected


@pytest.mark.parametrize("packing", PACKINGS)
@pytest.mark.parametrize("kind", TYPES)
def test_whatever_netcdf4_masks_is_missing(tmp_path, kind, packing):
    if kind in ("i1", "u1") and Version(netCDF4.__version__) < Version("1.7.6"):
        pytest.skip("some older versions mask the default fill of bytes, against NetCDF's convention")
    for number, marks in enumerate(MARKS):
        with netCDF4.Dataset(path := tmp_path / f"{number}.nc", "w") as file:
            file.createDimension("x", 8)
            u = file.createVariable("u", kind, "x", fill_value=marks.get("_FillValue"))
            u[:7] = [0, 6, 7, 8, 98, 99, 100]
            u.setncatts({key: np.array(value, kind) for key, value in marks.items() if key != "_FillValue"})
            u.setncatts(packing)
        is_unwritten_masked = np.isnan(check_against_netcdf4(path)[7])
        assert is_unwritten_masked or kind in ("i1", "u1")


@pytest.mark.filterwarnings("ignore:WARNING. valid_range not used")
@pytest.mark.parametrize(
    ("kind", "attrs"),
    [
        ("i1", {"_Unsigned": "true", "valid_max": np.int8(-6), "scale_factor": 0.5}),
        ("i2", {"valid_range": [185.16, 331.16], "scale_factor": 0.01, "add_offset": 280.0}),
    ],
)
def test_odd_packings(tmp_path, kind, attrs):
    with netCDF4.Dataset(path := tmp_path / "in.nc", "w") as file:
        file.createDimension("x", 4)
        u = file.createVariable("u", kind, "x", fill_value=-1)
        u[:] = [5, -100, -3, -1]
        u.setncatts(attrs)
    assert np.isfinite(check_against_netcdf4(path)[:2]).all()


def test_default_fills_are_data_outside_netcdf():
    assert_array_equal(from_array(xr.DataArray(np.uint16([0, 65535]))), [0, 65535])


def test_a_range_from_before_some_arithmetic_hides_nothing():
    celsius = xr.DataArray([15.0, 17.0], attrs={"valid_range": [150, 350]})
    with pytest.warns(UserWarning, match="outside its valid range"):
        assert_array_equal(from_array(celsius), [15, 17])


@pytest.mark.parametrize("version", [2, 3])
def test_bare_zarr_arrays_are_unpacked(tmp_path, version):
    attrs = {"scale_factor": 0.001, "add_offset": 1.0, "missing_value": -9}
    zarr.create_array(tmp_path / "a", data=np.int16([0, 2000, -9]), zarr_format=version, attributes=attrs)
    assert_allclose(from_file(tmp_path / "a"), [1, 3, np.nan], rtol=1e-14)


@pytest.mark.parametrize(("fill", "expected"), [(0, [0, 1, -9]), (-9, [0, 1, np.nan])])
def test_true_zeros_of_zarr_2_are_data(tmp_path, fill, expected):
    group = zarr.open_group(tmp_path / "g", mode="w", zarr_format=2)
    attrs = {"_ARRAY_DIMENSIONS": ["x"]}
    group.create_array("u", data=np.float32([0, 1, -9]), fill_value=fill, attributes=attrs)
    group.create_array("x", data=np.arange(3.0), fill_value=0, attributes=attrs)
    assert_array_equal(from_file(tmp_path / "g"), expected)
    assert_array_equal(from_file(tmp_path / "g" / "u"), expected)
    raw = xr.open_zarr(tmp_path / "g", mask_and_scale=False, consolidated=False)
    assert_array_equal(from_array(raw.u), expected)


def test_the_fill_value_that_xarray_writes_to_zarr_3(tmp_path):
    data = xr.Dataset({"u": ("x", [0.0, np.nan])})
    data.to_zarr(tmp_path / "g", zarr_format=3, encoding={"u": {"_FillValue": -9.5}})
    for path in (tmp_path / "g", tmp_path / "g" / "u"):
        assert_array_equal(from_file(path), [0, np.nan])
