"""xarray and Dask input, against the same call on plain arrays."""

import itertools

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fastifd as ifd

GRID, FINE = ifd.Grid(8, 4.0), ifd.Grid(24, 4.0)
SCHEME = ifd.IFD(ifd.KleinGordon(), GRID)
DATA = np.random.default_rng(0).normal(size=(5, 2, 8))


def labelled(values=DATA):
    coords = {"member": list("abcde"), "component": ["phi", "pi"], "x": 0.25 + 0.5 * np.arange(8)}
    return xr.DataArray(values, coords, tuple(coords), "state", {"units": "V", "actual_range": [0, 1]})


def never(*_, **__):
    raise AssertionError("something was computed")


@pytest.mark.parametrize("dims", list(itertools.permutations(("member", "component", "x"))))
def test_dimensions_and_components_come_in_any_order(dims):
    data = labelled().isel(component=[1, 0]).assign_coords(component=["PI", "Phi"]).transpose(*dims)
    result = SCHEME.reconstruct(data, FINE, [0.3, 0.1, 0.3])
    assert result.dims == ("time", *dims)
    assert list(result.time.values) == [0.3, 0.1, 0.3]
    assert list(result.component.values) == ["PI", "Phi"]
    assert_allclose(result.x, (np.arange(24) + 0.5) / 6, rtol=1e-14)
    ordered = result.sel(component=["Phi", "PI"]).transpose("time", "member", "component", "x")
    assert_allclose(ordered, SCHEME.reconstruct(DATA, FINE, [0.3, 0.1, 0.3]), rtol=0, atol=1e-13)


def test_three_components_on_a_square_grid_go_by_name():
    scheme = ifd.Spectral(ifd.ShallowWater(), ifd.Grid((4, 4), (1.0, 3.0)))
    values = np.random.default_rng(1).normal(size=(3, 4, 4))
    data = xr.DataArray(values, {"which": ["h", "u", "v"]}, ("which", "x", "y"))
    result = scheme.forecast(data.isel(which=[1, 2, 0]).transpose("y", "which", "x"), 0.5)
    ordered = result.sel(which=["h", "u", "v"]).transpose(*data.dims)
    assert_allclose(ordered, scheme.forecast(values, 0.5), rtol=0, atol=1e-13)


def test_one_component_needs_no_axis_and_bare_dimensions_go_by_place():
    scheme = ifd.Spectral(ifd.AdvectionDiffusion(velocity=1.0, diffusivity=0.0), GRID)
    wave = xr.DataArray(np.sin(np.pi / 2 * GRID.centers), dims="cell")
    assert_allclose(scheme.forecast(wave, 0.3), np.sin(np.pi / 2 * (GRID.centers - 0.3)), rtol=0, atol=1e-13)
    for values in (DATA, DATA[:2], np.resize(DATA, (8, 2, 8))):
        assert_array_equal(SCHEME.forecast(xr.DataArray(values), 1.0), SCHEME.forecast(values, 1.0))


def test_labels_survive_where_they_hold():
    data = labelled(DATA.astype("f4")).assign_coords(depth=("x", np.arange(8)), site="north", time=7.0)
    same, finer = SCHEME.forecast(data, 0.1), SCHEME.reconstruct(data, FINE)
    assert (same.name, same.attrs, same.dtype) == ("state", {"units": "V"}, np.float32)
    assert (same.time, same.initial_time, same.site, finer.time) == (0.1, 7.0, "north", 7.0)
    assert "depth" in same.coords
    assert_array_equal(finer.depth, np.arange(8).repeat(3))
    assert_array_equal(same.member, data.member)
    series = SCHEME.forecast(labelled().rename(member="time"), [1.0, 2.0])
    assert series.dims == ("time", "initial_time", "component", "x")


def test_a_stacked_batch_keeps_its_index():
    data = labelled().expand_dims(run=[1, 2]).stack(case=("run", "member"))
    result = SCHEME.forecast(data, 1.0).sel(run=2, member="c")
    assert_allclose(result, SCHEME.forecast(DATA[2], 1.0), rtol=0, atol=1e-13)


@pytest.mark.parametrize(("first", "start"), [(0.0, 0.0), (-2.0, -2.0), (-1.75, -2.0), (10.25, 10.0)])
def test_results_lie_at_the_centres_of_the_same_box(first, start):
    data = labelled().assign_coords(x=first + 0.5 * np.arange(8))
    assert_allclose(SCHEME.reconstruct(data, FINE).x, start + FINE.centers, rtol=0, atol=1e-14)


def test_point_samples_stay_at_their_points():
    data = labelled().assign_coords(x=0.5 * np.arange(8))
    assert_array_equal(ifd.Spectral(SCHEME.model, GRID, response="point").forecast(data, 1.0).x, data.x)


@pytest.mark.parametrize(
    ("data", "kind", "message"),
    [
        (labelled().assign_coords(x=np.arange(8)), ValueError, "length 8, not 4"),
        (labelled().roll(x=2, roll_coords=True), ValueError, "must rise or fall"),
        (labelled().isel(x=slice(4)), ValueError, "no dimensions fit"),
        (labelled().assign_coords(component=["phi", "rho"]), ValueError, "rho"),
        (labelled().isel(component=0, member=[0, 1]), ValueError, "holds the components"),
        (labelled().to_dataset("component")[["phi"]], ValueError, "variables named phi, pi"),
        (labelled(DATA + 1j).chunk(), TypeError, "must be real"),
        (da.from_array(DATA.T), ValueError, "transpose"),
    ],
)
def test_bad_input_is_refused_at_once(data, kind, message):
    with dask.config.set(scheduler=never), pytest.raises(kind, match=message):
        SCHEME.forecast(data, 1.0)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.tuples(st.integers(1, 5), st.integers(1, 2), st.integers(2, 8)), st.sampled_from([0.5, [0.5, 2.0]]))
def test_any_chunks_stay_lazy(chunks, t):
    with dask.config.set(scheduler=never):
        bare = SCHEME.reconstruct(da.from_array(DATA, chunks), FINE, t)
        named = SCHEME.reconstruct(labelled(da.from_array(DATA, chunks)), FINE, t)
    for result in (bare, named.data):
        assert isinstance(result, da.Array)
        assert_allclose(result.compute(), SCHEME.reconstruct(DATA, FINE, t), rtol=0, atol=1e-13)


def test_blocks_of_a_huge_result_are_bounded_and_use_one_thread(monkeypatch):
    monkeypatch.setattr("fastifd._labels.objects.forecasts._BLOCK_NUMBERS", 2**12)
    times = np.linspace(0, 1, 100)
    result = SCHEME.reconstruct(da.ones((1000, 2, 8), chunks=(-1, 1, 2)), FINE, times, threads=2)
    assert np.prod(result.chunksize) <= 2**12
    expected, seen = SCHEME.reconstruct(np.ones((2, 8)), FINE, 1.0), []
    monkeypatch.setattr("fastifd._inputs.checks.thread_count", lambda threads: seen.append(threads) or 1)
    assert_allclose(result[-1, -1].compute(), expected, rtol=0, atol=1e-13)
    assert set(seen) == {1}


def test_nan_is_reported_at_its_index_in_the_array_given():
    values = DATA.copy()
    values[3, 1, 6] = np.nan
    with pytest.raises(ValueError, match=r"NaN at index \(3, 1, 6\)"):
        SCHEME.forecast(da.from_array(values, (2, 1, 4)), [1.0, 2.0]).compute()
    turned = labelled(values).isel(component=[1, 0]).transpose("x", "component", "member")
    for data in (turned, turned.chunk(2)):
        with pytest.raises(ValueError, match=r"NaN at index \(6, 0, 3\)"):
            SCHEME.forecast(data, 1.0).compute()
