"""A raster keeps its place on finer cells, and attributes about other things stay as they are."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastifd as ifd
from fastifd.cli import main

VALUES = np.random.default_rng(0).normal(size=(6, 8)).cumsum(0).cumsum(1)
COORDS = {"x": 500015 + 30 * np.arange(8.0), "y": 3999985 - 30 * np.arange(6.0)}
ZARR = {
    "proj:code": "EPSG:32633",
    "spatial:dimensions": ["y", "x"],
    "spatial:transform": [30.0, 0, 5e5, 0, -30.0, 4e6],
    "spatial:shape": [6, 8],
    "spatial:bbox": [5e5, 3999820.0, 500240.0, 4e6],
}

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


@pytest.fixture(params=["nc", "zarr", "python"])
def finer(request, tmp_path):
    """The mean and the std, with twice the columns and three times the rows."""

    def downscaled(data):
        if request.param == "python":
            result = ifd.downscale(data, {"x": 2, "y": 3})
            return result.mean, result.std
        data.to_netcdf(tmp_path / "in.nc")
        path = tmp_path / f"out.{request.param}"
        assert main(["downscale", f"{tmp_path}/in.nc", "--factor", "2x3", "-o", str(path)]) == 0
        result = xr.load_dataset(path)
        return result.v, result.v_std

    return downscaled


def centres(gdal, shape):
    """As GDAL places them."""
    x, xc, xr, y, yc, yr = map(float, gdal.split())
    row, column = np.indices(shape) + 0.5
    return np.array([x + xc * column + xr * row, y + yc * column + yr * row])


def raster(gdal, values=VALUES, dims=("y", "x"), name="v"):
    mapping = {"grid_mapping_name": "transverse_mercator", "GeoTransform": gdal}
    return xr.DataArray(
        values, {"spatial_ref": ((), 0, mapping)}, dims, name, {"grid_mapping": "spatial_ref"}
    )


@pytest.mark.parametrize("gdal", ["500000 30 5 4000000 4 -30", "-5e5 30.0 0 4e6 0 -30.0"])
def test_a_transform_places_the_mean_and_the_std(gdal, finer):
    given = centres(gdal, (6, 8))
    for fine in finer(raster(gdal).assign_coords(xc=(("y", "x"), given[0]), yc=(("y", "x"), given[1]))):
        found = centres(fine.coords["spatial_ref"].GeoTransform, (18, 16))
        assert_allclose(found.reshape(2, 6, 3, 8, 2).mean((2, 4)), given, rtol=1e-14)
        assert_allclose([fine.xc, fine.yc], found, rtol=1e-14)
        assert fine.grid_mapping == "spatial_ref"
        assert not {"x", "y"} & set(fine.coords)


@settings(max_examples=15)
@given(
    st.lists(st.floats(-1e3, 1e3), min_size=6, max_size=6),
    st.sampled_from([("y", "x"), ("row", "col"), ("dim_0", "dim_1")]),
    st.integers(1, 4),
    st.integers(2, 4),
)
def test_any_transform_keeps_the_cells_centres(numbers, dims, rows, columns):
    gdal = " ".join(map(repr, numbers))
    mask = raster(gdal, np.ones((6, 8), "i1"), dims, "mask")
    fine = ifd.downscale(mask, dict(zip(dims, (rows, columns), strict=True))).mean
    found = centres(fine.spatial_ref.GeoTransform, fine.shape).reshape(2, 6, rows, 8, columns)
    assert_allclose(found.mean((2, 4)), centres(gdal, (6, 8)), rtol=0, atol=1e-9)


@pytest.mark.parametrize("coords", [COORDS, {}])
def test_zarrs_conventions_hold_on_the_mean_and_the_std(coords, finer):
    expected = ZARR | {"spatial:transform": [15, 0, 5e5, 0, -10, 4e6], "spatial:shape": [18, 16]}
    for fine in finer(xr.DataArray(VALUES, coords, ("y", "x"), "v", ZARR)):
        assert {key: np.asarray(fine.attrs[key]).tolist() for key in ZARR} == expected
        assert set(fine.coords) == set(coords)


def test_nodes_move_to_the_fine_centres():
    attrs = ZARR | {"spatial:registration": "node", "spatial:transform": [30, 0, 500015, 0, -30, 3999985]}
    fine = ifd.downscale(xr.DataArray(VALUES, COORDS, ("y", "x"), "v", attrs), 2).mean
    assert fine.attrs["spatial:transform"] == [15, 0, fine.x[0], 0, -15, fine.y[0]]
    assert fine.attrs["spatial:bbox"] == [fine.x[0], fine.y[-1], fine.x[-1], fine.y[0]]


def test_a_transform_of_other_cells_is_dropped():
    fine = ifd.downscale(xr.DataArray(VALUES, COORDS, ("y", "x"), "v", ZARR)[::2, ::2], 2).mean
    assert "spatial:transform" not in fine.attrs
    assert fine.attrs["spatial:shape"] == [6, 8]


def test_the_std_of_classes_keeps_a_mapping_that_xarray_decoded():
    mask = raster("0 1 0 0 0 1", np.ones((6, 8), "i1"), name="mask")
    mask.encoding["grid_mapping"] = mask.attrs.pop("grid_mapping")
    assert ifd.downscale(mask, 2).std.encoding["grid_mapping"] == "spatial_ref"


def test_only_attributes_about_the_cells_change(finer):
    others = {
        "GRIB_stepUnits": 1,
        "forecast_step": 6,
        "step": 30,
        "height_resolution": 30.0,
        "transform": "log10",
    }
    others |= {"quantization_step": 30.0, "contour_spacing": "30 m", "BOTTOM-TOP_GRID_DIMENSION": 33}
    sizes = {"GRIB_DxInMetres": 30.0, "pixel_height": 30.0, "x_resolution": "30 m", "DY": 30.0}
    attrs = finer(xr.DataArray(VALUES, COORDS, ("y", "x"), "v", others | sizes))[0].attrs
    assert {key: attrs[key] for key in others} == others
    assert [attrs[key] for key in sizes] == [15, 10, "15 m", 10]
