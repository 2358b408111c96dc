"""Any file as scalar fields, and the writer that is fed their results in blocks."""

import os
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from fastifd._formats.formats import open_fields, read_members
from fastifd._formats.output import Output
from fastifd._labels.dimensions.structure import Wanted

pytestmark = pytest.mark.filterwarnings("ignore:.*onsolidated metadata")

VALUES = np.arange(60.0).reshape(3, 4, 5)
VALUES[1, 2, 3] = np.nan
MATRIX = "1,2.5,3\n4,5,6\n"


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("fastifd._formats.output._BLOCK_NUMBERS", 200)
    lat, time = np.array([90.0, 80, 70, 60]), np.arange(3.0)
    attrs = {"units": "K", "grid_mapping": "crs"}
    variables = {
        "tas": (("time", "lat", "lon"), VALUES, attrs),
        "orog": (("lat", "lon"), VALUES[0], attrs),
        "lat_bnds": (("lat", "nv"), np.minimum(np.c_[lat + 5, lat - 5], 90)),
        "time_bnds": (("time", "nv"), np.c_[time, time + 1]),
        "crs": ((), 0, {"grid_mapping_name": "latitude_longitude"}),
    }
    coords = {
        "time": ("time", time, {"units": "days since 2000-01-01", "bounds": "time_bnds"}),
        "lat": ("lat", lat, {"bounds": "lat_bnds"}),
        "lon": [340.0, 350, 0, 10, 20],
        "height": 2.0,
    }
    xr.Dataset(variables, coords).to_netcdf("in.nc")


def double(source, target, std="batch", **request):
    """Repeat each cell along each axis."""
    with open_fields(Path(source), Wanted(gaps=True, **request)) as fields:
        shape = tuple(2 * cells for cells in fields[0].shape)
        output = Output(Path(target), fields, shape, std=std)
        with output.open({}, force=False):
            for field in fields:
                if std == "shared":
                    output.write("std", field, (), np.ones((1, *shape)))
                for members in output.blocks(field):
                    fine = np.kron(field.read(members), np.ones([2] * len(shape)))
                    output.write("mean", field, members, fine)
                    if std == "batch":
                        output.write("std", field, members, fine / 10)


def read_all(path, **request):
    with open_fields(Path(path), Wanted(**request)) as fields:
        return {field.name: field.read((slice(None),) * len(field.batch)) for field in fields}, fields[0]


def read_text(text, **request):
    Path("in.csv").write_text(text)
    with warnings.catch_warnings(action="ignore"):
        return {name: values[0] for name, values in read_all("in.csv", **request)[0].items()}


@pytest.mark.parametrize("std", ["batch", "shared"])
@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_all_labels_survive(suffix, std):
    double("in.nc", f"out.{suffix}", std)
    with xr.open_dataset(f"out.{suffix}", decode_times=False) as out:
        assert set(out.data_vars) == {"tas", "tas_std", "orog", "orog_std", "crs", "lat_bnds", "time_bnds"}
        assert_array_equal(out.tas, np.kron(VALUES, np.ones((2, 2))))
        assert_array_equal(out.tas_std, out.tas / 10 if std == "batch" else np.ones((8, 10)))
        assert (out.tas.dims, out.tas.height) == (("time", "lat", "lon"), 2)
        assert (out.tas_std.units, out.tas_std.grid_mapping, out.time.bounds) == ("K", "crs", "time_bnds")
        assert_allclose(out.lon, np.arange(337.5, 385, 5) % 360)
        assert_allclose(out[out.lat.bounds][:3], [[90, 87.5], [87.5, 85], [85, 80]])


@pytest.mark.parametrize("suffix", ["nc", "zarr", "npz", "csv", "txt"])
def test_outputs_are_inputs(suffix):
    double("in.nc", f"out.{suffix}")
    before, (after, field) = read_all("in.nc")[0], read_all(f"out.{suffix}", gaps=True)
    assert list(after) in (["tas", "orog"], ["orog", "tas"])
    assert_array_equal(after["tas"], np.kron(before["tas"], np.ones((2, 2))))
    assert_array_equal(after["orog"].reshape(-1, 1, 10, 8)[0], np.kron(before["orog"], np.ones((2, 2))))
    assert_allclose(field.lengths, (50, 40))


def test_bare_arrays_are_all_space_unless_told():
    np.save("in.npy", VALUES)
    double("in.npy", "a.npy")
    assert_array_equal(np.load("a.npy"), np.kron(VALUES, np.ones((2, 2, 2))))
    double("in.npy", "b.npy", ndim=2)
    assert_array_equal(np.load("b_std.npy"), np.kron(VALUES, np.ones((2, 2))) / 10)
    assert read_all("in.npy")[1].lengths == (3, 4, 5)
    double("in.nc", "c.npy", variable="TAS")
    assert_array_equal(np.load("c.npy"), np.kron(VALUES, np.ones((2, 2))))
    with pytest.raises(ValueError, match="can hold one of tas, orog"):
        double("in.nc", "d.npy")


def test_an_archive_may_have_positions_on_a_map():
    np.savez("in.npz", topo=VALUES[0], longitude=np.arange(5.0), latitude=2.0 * np.arange(4), dx=1.0)
    values, field = read_all("in.npz")
    assert field.lengths == (5, 8)
    assert_array_equal(values["topo"][0], VALUES[0].T)


def test_gaps_are_refused_in_a_step_of_their_own():
    with open_fields(Path("in.nc"), Wanted(variable="tas")) as (field,):
        members = list(field.blocks(1))[1]
        assert np.isnan(read_members(Path("in.nc"), field, members)).sum() == 1
        with pytest.raises(ValueError, match=r"tas must be finite, but holds NaN at index \(1, 2, 3\)"):
            read_members(Path("in.nc"), field, members, allow_gaps=False)


@pytest.mark.parametrize("suffix", ["nc", "zarr", "npz", "npy", "csv"])
def test_a_failure_leaves_nothing(suffix):
    with open_fields(Path("in.nc"), Wanted(variable="tas")) as fields:
        output = Output(Path(f"out.{suffix}"), fields, (10, 8), std="batch")
        with pytest.raises(KeyboardInterrupt), output.open({}, force=False):
            raise KeyboardInterrupt
    assert os.listdir() == ["in.nc"]


@pytest.mark.parametrize(
    "text",
    [
        MATRIX,
        MATRIX.replace(",", "  "),
        MATRIX.replace(",", "\t"),
        MATRIX.replace(",", ";").replace(".", ","),
        "Run 3\n# made at noon\n" + MATRIX,
        "Heights of hills\n" + MATRIX.replace(",", " "),
        ",0,1,2\n0,1,2.5,3\n1,4,5,6\n",
    ],
)
def test_a_plain_matrix_is_one_field(text):
    assert_array_equal(read_text(text)["data"], [[1, 2.5, 3], [4, 5, 6]])


@pytest.mark.parametrize("gap", ["", "NA", "nan", "-"])
def test_tables_have_gaps_only_if_asked(gap):
    assert_array_equal(
        read_text(f"{gap},2\n3,{gap}\n5,6\n", gaps=True)["data"], [[np.nan, 2], [3, np.nan], [5, 6]]
    )
    assert_array_equal(read_text(f"x,T\n1,{gap}\n2,5\n", gaps=True)["T"], [np.nan, 5])
    with pytest.raises(ValueError, match="line 2: column 2 is"):
        read_text(f"1,2\n3,{gap}\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n4,5\n", "line 2 has 2 value"),
        ("oops,2,3\n4,5,6\n", "line 1: column 1"),
        ("x,y\n1,2\n", "no column"),
    ],
)
def test_doubtful_tables_are_refused(text, message):
    with pytest.raises(ValueError, match=message):
        read_text(text)


def test_named_columns_are_fields():
    found = read_text("A title\nlat,lon,site,T [K],Rain\n1,0,a,1,5\n1,1,b,2,6\n0,0,c,3,7\n0,1,d,4,8\n")
    assert list(found) == ["T", "Rain"]
    assert_array_equal(found["Rain"], [[7, 5], [8, 6]])
    assert_array_equal(read_text("x y z\n0 0 1\n0 1 2\n1 0 3\n1 1 4\n")["z"], [[1, 2], [3, 4]])
    assert_array_equal(read_text("time,flow\n0,3\n1,4\n")["flow"], [3, 4])


def test_a_header_is_never_dropped_silently():
    assert_array_equal(read_text("x,T,note\n1,4,\n2,5,\n")["T"], [4, 5])
    with pytest.raises(ValueError, match="line 1 names 2 column"):
        read_text("x,T\n1,4,7\n2,5,8\n")
    for text, message in [("a b\n1 2\n3 4\n", "skipped as a title"), ("1,2\n,\n3,4\n", "empty cells")]:
        Path("in.csv").write_text(text)
        with pytest.warns(UserWarning, match=message):
            assert_array_equal(read_all("in.csv")[0]["data"], [[[1, 2], [3, 4]]])
