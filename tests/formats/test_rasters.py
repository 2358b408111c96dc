"""GeoTIFF and ESRI ASCII grids. rasterio itself says where each cell lies."""

import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fastifd._formats.formats import open_fields
from fastifd._formats.output import Output
from fastifd._labels.dimensions.structure import Wanted
from fastifd.cli import main

rasterio = pytest.importorskip("rasterio")
Affine, CRS = rasterio.Affine, rasterio.CRS
pytestmark = pytest.mark.filterwarnings("ignore:.*(onsolidated metadata|no geotransform|Use `@`)")

HEIGHTS = np.array([[1.5, 2, np.nan], [4, 5.25, 6]])
HEADER = "ncols 3\nnrows 2\nxllcorner 500000\nyllcorner 4000000\ncellsize 30\nNODATA_value -9999\n"
ROWS = "1.5 2 -9999\n4 5.25 6\n"
GRID = HEADER + ROWS
NORTH_UP = Affine(30, 0, 500000, 0, -30, 4000060)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(bands, transform=NORTH_UP, crs="EPSG:32633", nodata=None, path="in.tif", **properties):
    bands = np.reshape(bands, (-1, *np.shape(bands)[-2:]))
    count, height, width = bands.shape
    with rasterio.open(path, "w", "GTiff", width, height, count, crs, transform, bands.dtype, nodata) as file:
        file.write(bands)
        for key, value in properties.items():
            setattr(file, key, value)


def double(source, target):
    """Repeat each cell along each axis."""
    with open_fields(Path(source), Wanted(gaps=True)) as fields:
        output = Output(Path(target), fields, tuple(2 * cells for cells in fields[0].shape))
        with output.open({}, force=True):
            for field in (field for field in fields if field.is_field):
                for members in output.blocks(field):
                    output.write(
                        "mean", field, members, np.kron(field.read(members), np.ones([2] * len(field.shape)))
                    )


def check(path="out.tif", values=HEIGHTS, transform=NORTH_UP, crs="EPSG:32633"):
    with rasterio.open(path) as file:
        assert_allclose(
            file.read(1, masked=True).astype(float).filled(np.nan), np.kron(values, np.ones((2, 2)))
        )
        a, b, c, d, e, f = transform[:6]
        assert_allclose(file.transform[:6], [a / 2, b / 2, c, d / 2, e / 2, f], rtol=1e-10, atol=1e-8)
        assert file.crs == (crs and CRS.from_user_input(crs))


@pytest.mark.parametrize(
    "content",
    [
        GRID,
        GRID.upper().replace("\n", "\r\n").encode("utf-8-sig"),
        GRID.encode("utf-16"),
        GRID.replace(".", ","),
        GRID.replace(" ", "\t"),
        GRID.replace(" ", ";").replace(".", ","),
        HEADER.replace(" ", ",").replace("\n", ",\n") + ROWS.replace(" ", ","),
        GRID.replace("corner 500000", "center 500015").replace("corner 4000000", "center 4000015"),
        GRID.replace("cellsize 30", "dx 30\ndy 30"),
        GRID.replace("value -9999", "value -3.4028234663852886e+38").replace("-9999", "-3.40282e+38"),
        GRID.replace("-9999", "nan"),
        "Survey of May\n" + GRID,
        "".join(f"# {line}\n" for line in HEADER.splitlines()) + ROWS,
        HEADER + ROWS.replace(" ", "\n"),
    ],
)
def test_an_ascii_grid_keeps_its_place_and_its_gaps(content):
    Path("in.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    double("in.txt", "out.tif")
    check(crs=None)


def test_an_ascii_grid_has_its_crs_beside_it():
    with rasterio.open("in.asc", "w", "AAIGrid", 3, 2, 1, "EPSG:32633", NORTH_UP, "float64", -1) as file:
        file.write(np.nan_to_num(HEIGHTS, nan=-1), 1)
    double("in.asc", "out.tif")
    check()
    Path("in.prj").write_text("somewhere")
    with pytest.raises(ValueError, match=r"cannot read a CRS from in\.prj"):
        double("in.asc", "out.tif")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GRID.replace("5.25", "5.2O"), "line 8: column 2 is '5.2O'"),
        (GRID.replace(" 5.25", ""), "line 8 has 2 value"),
        (GRID + "7 8 9\n", "9 values, but 2 rows of 3 need 6"),
        (HEADER, "0 values"),
        (GRID.replace("ncols 3\nnrows 2", "ncols 2\nnrows 3"), "line 7 has 3 value"),
        (GRID.replace("cellsize 30", "cellsize -30"), "cellsize must be a positive"),
        (GRID.replace("cellsize 30\n", ""), "header of a grid"),
        ("north: 60\nsouth: 0\neast: 90\nwest: 0\nrows: 2\ncols: 3\n" + ROWS, "header of a grid"),
        ("3 ncols\n2 nrows\n0 xlower\n0 ylower\n30 cellsize\n" + ROWS, "header of a grid"),
        ("DSAA\n2 2\n0 1\n0 1\n1 4\n1 2\n3 4\n", "header of a grid"),
    ],
)
def test_a_doubtful_grid_is_refused(text, message):
    Path("in.asc").write_text(text)
    with pytest.raises(ValueError, match=message):
        double("in.asc", "out.nc")


def test_the_columns_of_a_grid_are_no_components():
    Path("in.asc").write_text(HEADER.replace("ncols 3", "ncols 2") + "1 2\n3 4\n")
    with pytest.raises(ValueError, match="components"), open_fields(Path("in.asc"), Wanted(("phi", "pi"))):
        pass


def test_a_table_may_mention_its_size():
    Path("in.csv").write_text("# nrows 2\n# ncols 2\nx,T\n1,4\n2,5\n")
    with open_fields(Path("in.csv"), Wanted()) as (field,):
        assert_array_equal(field.read(()), [[4, 5]])


@settings(derandomize=True, deadline=None, max_examples=20, suppress_health_check=list(HealthCheck))
@given(
    st.tuples(st.integers(1, 4), st.integers(1, 4)),
    st.tuples(*[st.sampled_from([30.0, -30.0, 0.014, -1 / 3])] * 2),
    st.sampled_from([0.0, -12.5, 4123456.7]),
)
@example((2, 1), (30.0, 0.014), -12.5)  # its centres look like rounded ones
def test_each_cell_stays_where_it_is(shape, steps, start):
    values = np.arange(np.prod(shape), dtype=float).reshape(shape)
    write(values, Affine(steps[0], 0, start, 0, steps[1], start / 2))
    double("in.tif", "out.tif")
    with rasterio.open("in.tif") as before, rasterio.open("out.tif") as after:
        places = [after.xy(*index) for index in np.ndindex(after.shape)]
        assert_array_equal(np.ravel(list(before.sample(places))), after.read().ravel())
        assert_allclose(after.res, np.abs(steps) / 2, rtol=1e-6)
        assert after.transform.a > 0 > after.transform.e


@pytest.mark.parametrize(
    ("transform", "crs"),
    [
        (NORTH_UP, "EPSG:2263"),  # in US survey feet
        (Affine(0.25, 0, 179.5, 0, -0.25, 50), "EPSG:4326"),
        (Affine(30, 5, 500000, 5, -30, 4000000), "EPSG:32633"),
        (Affine.identity(), None),
    ],
)
@pytest.mark.parametrize("between", [None, "nc", "zarr"])
def test_a_geotiff_keeps_its_place(transform, crs, between):
    write(HEIGHTS, transform, crs, np.nan)
    double("in.tif", f"out.{between or 'tif'}")
    if between:
        double(f"out.{between}", "out.tif")
    if crs is None:
        with rasterio.open("out.tif") as file:
            assert_array_equal(file.read(1)[:: file.height // 2, :: file.width // 3], HEIGHTS)
    elif between:
        a, b, c, d, e, f = transform[:6]
        check("out.tif", np.kron(HEIGHTS, np.ones((2, 2))), Affine(a / 2, b / 2, c, d / 2, e / 2, f), crs)
    else:
        check("out.tif", HEIGHTS, transform, crs)


def test_gdal_finds_the_place_of_a_netcdf_output():
    write(HEIGHTS, nodata=np.nan)
    double("in.tif", "out.nc")
    with xr.open_dataset("out.nc") as out:
        assert (out.data.dims, out.x.units, out.x[0], out.y[0]) == (("y", "x"), "m", 500007.5, 4000052.5)
        assert CRS.from_wkt(out[out.data.grid_mapping].crs_wkt) == CRS.from_epsg(32633)


@pytest.mark.parametrize("gaps", ["nodata", "zero", "mask"])
def test_packed_and_masked_bands(gaps):
    fill = {"nodata": -32768, "zero": 0, "mask": None}[gaps]
    write(np.nan_to_num(4 * HEIGHTS - 4, nan=fill or 0).astype("i2"), nodata=fill, scales=[0.25], offsets=[1])
    if gaps == "mask":
        with rasterio.open("in.tif", "r+") as file:
            file.write_mask(np.isfinite(HEIGHTS))
    double("in.tif", "out.tif")
    check()


def test_classes_keep_their_type_and_colours():
    write(np.array([[1, 2, 255], [2, 2, 1]], "u1"), nodata=255)
    with rasterio.open("in.tif", "r+") as file:
        file.write_colormap(1, {1: (0, 0, 255, 255), 2: (0, 255, 0, 255)})
    double("in.tif", "out.tif")
    check(values=[[1, 2, np.nan], [2, 2, 1]])
    with rasterio.open("out.tif") as file:
        assert (file.dtypes, file.colormap(1)[2]) == (("uint8",), (0, 255, 0, 255))


def test_bands_of_one_name_are_a_batch():
    write(
        [HEIGHTS, 2 * HEIGHTS, 3 * HEIGHTS], descriptions=["rain", "snow", "rain"], units=["mm", "cm", "mm"]
    )
    double("in.tif", "out.tif")
    with rasterio.open("out.tif") as file:
        assert (file.descriptions, file.units) == (("rain", "rain", "snow"), ("mm", "mm", "cm"))
        assert_array_equal(file.read()[:, 0, 0], [1.5, 4.5, 3])


def test_a_cf_map_in_kilometres_becomes_a_geotiff_in_metres():
    mapping = {
        "grid_mapping_name": "transverse_mercator",
        "longitude_of_central_meridian": 15.0,
        "latitude_of_projection_origin": 0.0,
        "scale_factor_at_central_meridian": 0.9996,
        "false_easting": 500000.0,
        "false_northing": 0.0,
        "horizontal_datum_name": "World Geodetic System 1984",
    }
    km = {"units": "km"}
    coords = {"x": ("x", 500.015 + 0.03 * np.arange(3), km), "y": ("y", [4000.015, 4000.045], km)}
    variables = {"h": (("x", "y"), HEIGHTS[::-1].T, {"grid_mapping": "crs"}), "crs": ((), 0, mapping)}
    xr.Dataset(variables, coords).to_netcdf("in.nc")
    double("in.nc", "out.tif")
    check()


def test_a_map_without_positions_is_placed_by_its_transform():
    mapping = {"crs_wkt": CRS.from_epsg(32633).to_wkt(), "GeoTransform": "500000 30 0 4000060 0 -30"}
    variables = {"h": (("y", "x"), np.ones((2, 3)), {"grid_mapping": "crs"}), "crs": ((), 0, mapping)}
    xr.Dataset(variables).to_netcdf("in.nc")
    with open_fields(Path("in.nc"), Wanted()) as (field,):
        output = Output(Path("out.tif"), [field], field.shape)
        with output.open({}, force=False):
            output.write("mean", field, (), field.read(()))
    with rasterio.open("out.tif") as file:
        assert (file.transform, file.crs) == (NORTH_UP, CRS.from_epsg(32633))


@pytest.mark.parametrize(
    ("dataset", "message"),
    [
        (xr.Dataset({"h": ("x", HEIGHTS[1])}), "holds maps"),
        (
            xr.Dataset({"h": (("lat", "lon"), HEIGHTS)}, {"lat": [90, 80], "lon": [0, 10, 20]}),
            "lat is uneven",
        ),
    ],
)
def test_what_a_geotiff_cannot_hold_is_refused(dataset, message):
    dataset.to_netcdf("in.nc")
    with pytest.raises(ValueError, match=message):
        double("in.nc", "out.tif")
    assert list(Path().iterdir()) == [Path("in.nc")]


def test_a_damaged_geotiff_and_a_missing_extra_are_named(monkeypatch):
    write(np.ones((64, 64)))
    Path("in.tif").write_bytes(Path("in.tif").read_bytes()[:9000])
    with pytest.raises(ValueError, match=r"in\.tif: GDAL cannot read it"):
        double("in.tif", "out.nc")
    Path("in.asc").write_text(GRID)
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(ImportError, match="'geo' extra"):
        double("in.asc", "out.nc")


def test_the_stored_example_reads_back():
    with open_fields(Path(__file__).parents[1] / "data/fields-format-1/map.tif", Wanted()) as (field,):
        assert (field.names, field.shape, field.lengths) == (["height"], (3, 2), (90, 60))
        assert_allclose(field.read(())[0], [[4, 1.5], [5.25, 2], [6, 3]])


@pytest.mark.slow
def test_downscale_from_geotiff_to_geotiff():
    x, y = np.meshgrid(np.arange(24), np.arange(16))
    fine = np.sin(x / 5) * np.cos(y / 4) + 0.1 * np.random.default_rng(0).normal(size=x.shape)
    coarse = fine.reshape(8, 2, 12, 2).mean((1, 3))
    write(coarse)
    write(fine, Affine(15, 0, 500000, 0, -15, 4000060), path="guide.tif")
    with warnings.catch_warnings(action="ignore"):
        assert main(["downscale", "in.tif", "--factor", "2", "--guide", "guide.tif", "-o", "out.tif"]) == 0
    with rasterio.open("out.tif") as file:
        assert file.descriptions == ("data", "data_std")
        assert_allclose(file.read(1).reshape(8, 2, 12, 2).mean((1, 3)), coarse, rtol=0, atol=1e-10)
        assert_allclose(file.read(1), fine, atol=0.02)
