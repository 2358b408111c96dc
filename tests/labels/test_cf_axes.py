"""Which axis is which and where its cells lie, against exact cell averages of known functions."""

import itertools
import warnings

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fastifd as ifd
from fastifd import _labels

CENTRES = np.arange(8) + 0.5
WIND = ifd.Spectral(ifd.AdvectionDiffusion(velocity=(1, 0), diffusivity=0), ifd.Grid((8, 8), (8, 8)))
RING = ifd.IFD(ifd.AdvectionDiffusion(spectrum=ifd.priors.Matern(length=60.0)), ifd.Grid(12, 360.0))


def unwrap_scalars(data, dims=None):
    return _labels.unwrap(data, _labels.Wanted.scalars(dims))


def sine_averages(centres, width):
    return np.sinc(width / 360) * np.sin(np.radians(centres))


def ring(lon, name="lon", **attrs):
    return xr.DataArray(sine_averages(lon, 30), {name: (name, lon, attrs)}, name, "u")


def refined(data, factor, dims=None):
    """Each cell repeated, through the frames."""
    results = []
    for frame in unwrap_scalars(data, dims):
        values = frame.values
        for axis in range(-len(frame.axes), 0):
            values = values.repeat(factor, values.ndim + axis)
        results.append(frame.wrap(values))
    return _labels.join(results)


def axis_of(values, name, **attrs):
    data = xr.DataArray(np.zeros(len(values)), {name: (name, values, attrs)}, name)
    return unwrap_scalars(data)[0].axes[0]


@pytest.mark.parametrize(
    ("east", "north"),
    [
        *(
            ((x, {}), (y, {}))
            for x, y in [("lon", "lat"), ("rlon", "rlat"), ("Easting", "Northing"), ("nx", "ny")]
        ),
        (("b", {"axis": "X"}), ("a", {"axis": "Y"})),
        (("b", {"units": "degreesE"}), ("a", {"units": "degree_north"})),
        (("b", {"standard_name": "projection_x_coordinate"}), ("a", {"standard_name": "grid_latitude"})),
        (("y", {"axis": "X"}), ("x", {"axis": "Y"})),
        (("b", {"axis": "X"}), ("a", {})),
        (("b", {}), ("a", {"axis": "Y"})),
    ],
)
def test_a_wind_along_x_blows_east(east, north):
    blob = np.zeros((8, 8))
    blob[2, 2] = 1
    coords = {name: (name, CENTRES, attrs) for name, attrs in (north, east)}
    data = xr.DataArray(blob, coords, tuple(coords))
    for given_data in (data, data.T):
        peak = WIND.forecast(given_data, 3.0).argmax(...)
        assert (peak[east[0]], peak[north[0]]) == (5, 2)


@given(
    st.permutations(["time", "level", "lat", "lon"]),
    st.sets(st.sampled_from(["lat", "lon"])),
    st.sampled_from([{}, {"lon": "x", "lat": "y"}, {"lon": "i", "lat": "j", "level": "member"}]),
)
def test_transposing_and_flipping_never_change_the_answer(dims, flipped, names):
    values = np.random.default_rng(0).normal(size=(8, 8, 8, 8))
    data = xr.DataArray(values, {"lon": CENTRES, "lat": CENTRES}, ("time", "level", "lon", "lat"))
    expected = data.copy(data=np.roll(values, 3, axis=2))

    def turn(array):
        return array.isel(dict.fromkeys(flipped, slice(None, None, -1))).transpose(*dims).rename(names)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*in the order of their names")
        result = WIND.forecast(turn(data), 3.0)
    xr.testing.assert_allclose(
        result.drop_vars("time").rename(initial_time="time"), turn(expected), rtol=0, atol=1e-12
    )


def test_doubtful_readings_are_announced():
    with pytest.warns(UserWarning, match="order of their names"):
        WIND.forecast(xr.DataArray(np.zeros((8, 8)), dims=("b", "a")), 1.0)
    with pytest.warns(UserWarning, match="only because it comes last"):
        RING.forecast(xr.DataArray(np.zeros((12, 12)), dims=("trial", "angle")), 1.0)
    scheme, values = ifd.Spectral(WIND.model, ifd.Grid((4, 8), (4, 8))), np.eye(4, 8)
    with pytest.warns(UserWarning, match="only that fits"):
        result = scheme.forecast(xr.DataArray(values, dims=("lat", "lon")), 1.0)
    assert_allclose(result, np.roll(values, 1, 0), rtol=0, atol=1e-13)


def test_levels_are_a_batch_unless_the_grid_has_three_axes():
    coords = {"z": ("z", [0.5, 1.5], {"positive": "down"}), "lat": CENTRES[:4], "lon": CENTRES}
    data = xr.DataArray(np.zeros((2, 4, 8)), coords, tuple(coords))
    assert unwrap_scalars(data)[0].batch == ("z",)
    assert unwrap_scalars(data.drop_vars("z"))[0].values.shape == (1, 8, 4, 2)
    layout = _labels.Wanted(("u",), ifd.Grid((8, 4, 2), (8, 4, 2)))
    assert _labels.unwrap(data, layout)[0].structure.space == ("lon", "lat", "z")


@pytest.mark.parametrize("dtype", ["f8", "f4", "i4"])
@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(
    "lon",
    [
        np.arange(12) * 30,
        np.arange(-6, 6) * 30,
        np.arange(13) * 30,
        np.arange(-6, 7) * 30,
        np.arange(9, 21) * 30 % 360,
        np.arange(13) * 30 % 360,
        (np.arange(12) * 30 + 180) % 360 - 180,
    ],
)
def test_longitudes_are_centres_however_they_run(lon, step, dtype):
    data = ring(lon[::step]).assign_coords(lon=lon[::step].astype(dtype))
    fine = RING.reconstruct(data, ifd.Grid(48, 360.0))
    assert fine.size == 48 + len(lon) - 12
    assert_allclose(fine, sine_averages(fine.lon, 7.5), rtol=0, atol=1e-4)
    assert_allclose(np.diff(fine.lon) % 360, step * 7.5 % 360)
    same = RING.forecast(data, 0.0)
    xr.testing.assert_allclose(same.drop_vars("time"), data, rtol=0, atol=1e-12)
    assert unwrap_scalars(fine)[0].axes[0].closes_circle


def test_a_plain_x_keeps_its_rule_unless_overruled():
    x, fine = np.arange(12) * 30.0, ifd.Grid(48, 360.0)
    assert RING.reconstruct(ring(x, "x"), fine).x[0] == 3.75
    assert RING.reconstruct(ring(x, "x", fastifd_positions="centers"), fine).x[0] == -11.25
    assert RING.reconstruct(ring(x, "lon", fastifd_positions="edges"), fine).lon[0] == 3.75
    once = RING.forecast(ring(x, "x", bounds="left_behind"), 0.0)
    assert RING.reconstruct(once, fine).x[0] == -11.25
    with pytest.raises(ValueError, match="'centres' or 'edges'"):
        RING.forecast(ring(x, "x", fastifd_positions="middle"), 0.0)


@pytest.mark.parametrize("step", [1, -1])
def test_bounds_decide_and_are_recomputed(step):
    x = np.arange(12)[::step] * 30.0
    bounds = np.c_[x - 10, x + 20][:, ::step]
    data = xr.Dataset(
        {"u": ("x", sine_averages(x + 5, 30)), "edges": (("x", "nv"), bounds)},
        {"x": ("x", x, {"bounds": "edges"})},
    )
    fine = RING.reconstruct(data, ifd.Grid(48, 360.0))
    assert_allclose(fine.u, sine_averages(fine.x, 7.5), rtol=0, atol=1e-4)
    edges = (-10 + 7.5 * np.arange(49))[::step]
    assert_allclose(fine[fine.x.bounds], np.c_[edges[:-1], edges[1:]], rtol=0, atol=1e-12)
    with pytest.raises(ValueError, match="must touch"):
        RING.forecast(data.assign(edges=(("x", "nv"), np.c_[x - 10, x + 10])), 0.0)


@pytest.mark.parametrize("has_bounds", [False, True])
@pytest.mark.parametrize("rows", [7, 721])
@pytest.mark.filterwarnings("ignore:the data are wildly unlikely")
def test_rows_on_the_poles_are_refined_inside_the_globe(rows, has_bounds):
    lat, step = np.linspace(90, -90, rows), 180 / (rows - 1)
    data = xr.Dataset({"u": ("lat", np.cos(np.radians(lat)))}, {"lat": lat})
    if has_bounds:
        data["lat_bnds"] = (("lat", "nv"), np.clip(np.c_[lat + step / 2, lat - step / 2], -90, 90))
        data.lat.attrs["bounds"] = "lat_bnds"
    fine = refined(data, 4)
    assert_allclose(fine.lat[:5], 90 - step * np.array([1, 3, 5, 7, 10]) / 16)
    assert_allclose(fine.lat, -fine.lat.values[::-1], rtol=0, atol=1e-12)
    for each in (data, fine):
        (axis,) = unwrap_scalars(each)[0].axes
        assert axis.touches_pole
        assert_allclose(axis.length, rows * step, rtol=1e-12)
    same = ifd.IFD(RING.model, ifd.Grid(rows, 180.0)).forecast(data, 0.0)
    assert_array_equal(same.lat, lat)


def test_nearly_even_angles_pass_and_a_missing_row_does_not():
    gaussian = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(64)[0]))
    data = xr.DataArray(np.zeros(64), {"lat": gaussian}, "lat")
    means = refined(data, 4).lat.values.reshape(64, 4).mean(axis=1)
    assert_allclose(means, gaussian, rtol=0, atol=0.01)
    assert axis_of((np.arange(3600) * 0.1).astype("f4"), "lon").length == 360
    assert not axis_of(np.arange(35) * 10.0, "lon").closes_circle
    for row in (1, 30):
        with pytest.raises(ValueError, match="unevenly"):
            axis_of(np.delete(gaussian, row), "lat")


def test_scalar_fields_need_no_grid():
    values = np.arange(24.0).reshape(2, 3, 4)
    coords = {"lat": ("lat", [20.0, 10.0, 0.0], {"units": "degrees_north"})}
    data = xr.DataArray(values, coords, ("time", "lat", "lon"), "tas", {"units": "K"})
    (frame,) = unwrap_scalars(data)
    facts = [(axis.dim, axis.cells, axis.length, axis.units) for axis in frame.axes]
    assert facts == [("lon", 4, 4.0, ""), ("lat", 3, 30.0, "degrees_north")]
    assert_array_equal(frame.values[:, 0], values[:, ::-1].swapaxes(1, 2))
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("something was computed")):
        lazy = refined(data.chunk(time=1), 2)
    assert isinstance(lazy.data, da.Array)
    assert (lazy.name, lazy.attrs, lazy.dims) == ("tas", {"units": "K"}, data.dims)
    assert_array_equal(lazy, values.repeat(2, 1).repeat(2, 2))
    assert_array_equal(lazy.lat, [22.5, 17.5, 12.5, 7.5, 2.5, -2.5])
    assert refined(data, 2, ["time", "lon"]).shape == (4, 3, 8)
    assert refined(data, 2, "lat").shape == (2, 6, 4)
    for dims in itertools.permutations(("time", "b", "a")):
        unmarked = xr.DataArray(values, dims=dims)
        assert unwrap_scalars(unmarked)[0].structure.space == ("a", "b")
    with pytest.raises(ValueError, match="dims must name"):
        unwrap_scalars(data, "height")


def test_a_series_of_dates_is_an_axis():
    days = np.arange("2020-01-01", "2020-01-05", dtype="M8[D]").astype("M8[ns]")
    fine = refined(xr.DataArray(np.arange(4.0), {"time": days}, "time"), 2)
    assert_array_equal(fine.time, days[0] + np.timedelta64(6, "h") * np.arange(-1, 15, 2))


def test_datasets_keep_their_names_and_helpers():
    u = ring(np.arange(12) * 30.0).assign_attrs(units="K", grid_mapping="crs")
    crs = xr.DataArray(0, attrs={"grid_mapping_name": "latitude_longitude", "GeoTransform": "0 30 0"})
    data = xr.Dataset(
        {"tas": u, "pr": u * xr.DataArray([1, 2], dims="run"), "crs": crs, "co2": ("run", [3, 4])}
    )
    fine = RING.reconstruct(data.assign_attrs(title="mine"), ifd.Grid(48, 360.0), [0.0])
    assert (set(fine.data_vars), fine.title, fine.tas.attrs) == (set(data.data_vars), "mine", u.attrs)
    assert fine.crs.attrs == {"grid_mapping_name": "latitude_longitude"}
    assert "GeoTransform" in data.crs.attrs
    assert_allclose(fine.pr.isel(run=1, time=0), 2 * sine_averages(fine.lon, 7.5), rtol=0, atol=1e-4)


def test_a_dataset_may_have_one_variable_for_each_component(rng):
    scheme, values = ifd.IFD(ifd.KleinGordon(), ifd.Grid(8)), rng.normal(size=(3, 2, 8))
    data = xr.Dataset({"PI": (("x", "run"), values[:, 1].T), "phi": (("run", "x"), values[:, 0])})
    for each in (data, data.chunk(run=2)):
        result = scheme.forecast(each, 0.5)
        assert_allclose(
            np.stack([result.phi, result.PI.T], 1), scheme.forecast(values, 0.5), rtol=0, atol=1e-13
        )
    data.PI[6, 1] = np.nan
    with pytest.raises(ValueError, match=r"NaN at index \(6, 1\) of \('x', 'run'\) in PI"):
        scheme.forecast(data, 0.5)
