"""What CF's attributes say of a variable decides what `downscale` makes of it."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fastifd as ifd
from fastifd.cli import main
from known_maps import coarse, rms

RNG = np.random.default_rng(0)
AMOUNTS = 100 + RNG.normal(size=(6, 8)).cumsum(0).cumsum(1)
CLASSES = RNG.integers(1, 5, (6, 8)).astype("i1")


def labelled(values, dims=("lat", "lon"), name="v", **attrs):
    coords = {dim: 10.25 + np.arange(size) / 2 for dim, size in zip(dims, values.shape, strict=True)}
    return xr.DataArray(values, coords, dims, name, attrs)


def turn(angles):
    return np.angle(np.exp(1j * np.radians(np.asarray(angles))), deg=True)


@pytest.mark.parametrize(
    ("dims", "attrs"),
    [
        (("lat", "lon"), {"standard_name": "predominant_precipitation_type_at_surface"}),
        (("lat", "lon"), {"cell_methods": "lat: lon: mode"}),
        (("lat", "lon"), {"cell_methods": "time: mean longitude: latitude: maximum (interval: 1 km)"}),
        (("y", "x"), {"cell_methods": "x: minimum y: minimum"}),
        (("j", "i"), {"cell_methods": "i: j: mode"}),
        (("y", "x"), {"flag_values": [1, 2, 3, 4], "units": "1", "valid_range": [1, 4]}),
        (("y", "x"), {"flag_values": [1, 2, 3, 4], "units": "%", "long_name": "cloud fraction"}),
    ],
)
def test_what_has_no_average_is_repeated(dims, attrs):
    fine = ifd.downscale(labelled(CLASSES, dims, **attrs), 2).mean
    assert_array_equal(fine, CLASSES.repeat(2, 0).repeat(2, 1))
    assert fine.attrs.get("flag_values") == attrs.get("flag_values")


@pytest.mark.parametrize(
    ("attrs", "parts"),
    [
        ({"standard_name": "grounded_ice_sheet_area", "units": "km2"}, 6),
        ({"standard_name": "tendency_of_land_ice_mass_due_to_calving"}, 6),
        ({"standard_name": "ocean_mass_x_transport"}, 3),
        ({"standard_name": "cell_x_length"}, 2),
        ({"standard_name": "surface_snow_mass", "cell_methods": "lat: lon: mean"}, 1),
        ({"standard_name": "surface_snow_mass", "units": "kg m-2"}, 1),
        ({"standard_name": "surface_snow_amount", "cell_methods": "time: maximum month: mode"}, 1),
    ],
)
def test_a_total_is_shared_along_the_axes_that_it_grows_with(attrs, parts):
    fine = ifd.downscale(labelled(AMOUNTS, **attrs), {"lon": 2, "lat": 3}).mean
    assert_allclose(fine.coarsen(lon=2, lat=3).mean() * parts, AMOUNTS)
    assert np.ptp(fine.values[:3, :2]) > 0


@pytest.mark.parametrize(
    ("dtype", "attrs"),
    [
        ("u1", {"units": "1", "scale_factor": 0.01, "valid_range": np.array([0, 100], "u1")}),
        ("u1", {"units": "1", "scale_factor": 0.01}),
        ("u1", {"valid_max": np.uint8(100)}),
        ("u1", {"units": "%", "standard_name": "sea_ice_area_fraction"}),
        ("f4", {"units": "1", "long_name": "ice concentration"}),
    ],
)
def test_flags_among_amounts_are_gaps(dtype, attrs, tmp_path):
    stored = (AMOUNTS - 50).round().astype(dtype)
    stored[2, 3] = 254
    flags = {"flag_values": np.array([251, 254], dtype), "flag_meanings": "pole land"}
    labelled(stored, **attrs, **flags).to_netcdf(tmp_path / "in.nc")
    assert main(["downscale", f"{tmp_path}/in.nc", "--factor", "2", "-o", f"{tmp_path}/out.nc"]) == 0
    expected = np.where(stored == 254, np.nan, stored * attrs.get("scale_factor", 1))
    in_python = ifd.downscale(xr.load_dataarray(tmp_path / "in.nc"), 2).mean
    for fine in (in_python, xr.load_dataset(tmp_path / "out.nc").v):
        assert_allclose(coarse(fine.values, 2), expected, rtol=1e-6)
        assert np.ptp(fine.values[:2, :2]) > 0
        assert "flag_values" not in fine.attrs


def test_the_std_of_a_temperature_is_a_difference():
    result = ifd.downscale(labelled(AMOUNTS, units="degC", units_metadata="temperature: on_scale"), 2)
    assert result.mean.units_metadata == "temperature: on_scale"
    assert result.std.units_metadata == "temperature: difference"


def winds(swing):
    from scipy.ndimage import gaussian_filter

    wander = gaussian_filter(np.random.default_rng(1).normal(size=(48, 64)), 3)
    wander += 0.3 * gaussian_filter(np.random.default_rng(2).normal(size=(48, 64)), 1.5)
    return swing * wander / wander.std()


@settings(max_examples=4)
@given(st.floats(0, 360), st.sampled_from([5.0, 25.0]))
def test_a_direction_errs_as_little_across_north_as_a_plain_field(heading, swing):
    truth = heading + winds(swing)
    result = ifd.downscale(labelled(coarse(truth) % 360, standard_name="wind_from_direction"), 4)
    errors = turn(result.mean - truth)
    assert rms(errors) < 1.1 * rms(ifd.downscale(coarse(truth), 4).mean - truth)
    assert 0.88 < np.mean(np.abs(errors) < 2 * result.std.values) < 0.995
    assert 0 <= result.mean.min() <= result.mean.max() <= 360
    assert_allclose(coarse(errors), 0, rtol=0, atol=1e-9)


def test_directions_around_a_vortex_keep_their_unit_and_range(tmp_path):
    def around(cells):
        y, x = (np.indices((12 * cells, 12 * cells)) + 0.5) / cells - 6
        return np.arctan2(y, x), np.hypot(x, y) > 2

    data = labelled(around(1)[0], name="wind_dir", units="radians")
    data.to_netcdf(tmp_path / "in.nc")
    assert main(["downscale", f"{tmp_path}/in.nc", "--factor", "2", "-o", f"{tmp_path}/out.nc"]) == 0
    result, (truth, is_outside) = ifd.downscale(data, 2), around(2)
    assert_allclose(xr.load_dataset(tmp_path / "out.nc").wind_dir, result.mean)
    assert np.abs(result.mean.values - truth)[is_outside].max() < 0.05
    assert result.std[11, 11] > 5 * result.std[3, 3]
    deviations = np.radians(turn(np.degrees(result.sample(30) - result.mean))).std(axis=0)
    assert rms(deviations[is_outside]) == pytest.approx(rms(result.std.values[is_outside]), rel=0.25)


def test_a_model_warns_that_it_takes_a_direction_for_a_number():
    data = labelled(AMOUNTS, standard_name="wind_to_direction", units="degree")
    with pytest.warns(UserWarning, match="v is a direction"):
        ifd.IFD(ifd.Static(), ifd.Grid((8, 6), (4, 3)), mean="unknown").forecast(data, 0)


def test_python_and_the_command_share_out_areas_that_only_their_field_names(tmp_path):
    field = labelled(AMOUNTS, cell_measures="area: A")
    data = xr.Dataset({"v": field, "A": labelled(np.ones((6, 8)))}, attrs={"external_variables": "volcello"})
    data.to_netcdf(tmp_path / "in.nc")
    assert main(["downscale", str(tmp_path / "in.nc"), "--factor", "2", "-o", str(tmp_path / "out.nc")]) == 0
    for result in (ifd.downscale(data, 2).mean, xr.load_dataset(tmp_path / "out.nc")):
        assert_allclose(result.A.coarsen(lat=2, lon=2).sum(), 1, rtol=1e-14)
        assert "external_variables" not in result.attrs  # they have the coarse cells


def test_a_batch_keeps_an_index_of_any_kind():
    batch = labelled(AMOUNTS).expand_dims(model=["a", "b"], year=[1, 2, 3])
    result = ifd.downscale(batch.stack(run=("model", "year")), 2, dims=("lon", "lat")).mean
    assert result.sel(model="b", year=2).shape == (12, 16)
