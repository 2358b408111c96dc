"""Ensembles of flows in parts, with Dask, and on a cluster."""

import tracemalloc

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from dask.distributed import Client
from hypothesis import given, settings
from hypothesis import strategies as st
from nonlinear_cases import BURGERS, COARSE, smooth_fields
from numpy.testing import assert_allclose, assert_array_equal

import fastifd as ifd
from fastifd import nonlinear

SCHEME, DATA, TIMES = nonlinear.IFD(BURGERS, COARSE), smooth_fields(6, 32).reshape(2, 3, 1, 32), [0.5, 1.0]
GAS, TUBE = nonlinear.Euler(), ifd.Grid(50, 1.0, "open")


def refuse_to_compute(*_, **__):
    pytest.fail("it is not lazy")


@settings(max_examples=10)
@given(st.integers(0, 18), st.integers(1, 20), st.sampled_from([(), (3,), (2, 1), (2, 3), (4, 1, 1)]))
def test_any_split_gives_the_same_members(first, chunks, leading):
    source = nonlinear.Waves(np.linspace(0.1, 0.5, int(np.prod(leading))).reshape(*leading, 1), 1)
    whole = SCHEME.sample(DATA, TIMES, 19, seed=5, source=source)
    with dask.config.set(scheduler=refuse_to_compute):
        part = SCHEME.sample(DATA, TIMES, 19 - first, seed=5, source=source, first=first, chunks=chunks)
        of_lazy = SCHEME.sample(da.from_array(DATA, (1, 2, 1, 9)), TIMES, 19, seed=5, source=source)
        forecast = SCHEME.forecast(DATA, TIMES, source=source, chunks=1)
    assert (part.chunksize[1], forecast.chunksize[1]) == (min(chunks, 19 - first), 1)
    assert_array_equal(part, whole[:, first:])
    assert_array_equal(of_lazy, whole)
    assert_array_equal(forecast, SCHEME.forecast(DATA, TIMES, source=source))


def test_labelled_samples_stay_lazy():
    data = xr.DataArray(DATA[0, :, 0], {"x": COARSE.centers}, ("case", "x"))
    source = nonlinear.Waves([[0.1], [0.2], [0.3]], 1)
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = SCHEME.sample(data.chunk(case=2), TIMES, 4, source=source)
    xr.testing.assert_identical(lazy.compute(), SCHEME.sample(data, TIMES, 4, source=source))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"first": -1}, "first"),
        ({"chunks": 0}, "chunks"),
        ({"chunks": 2, "source": nonlinear.Waves(np.ones((5, 1)), 1)}, "broadcast"),
    ],
)
def test_bad_input_is_refused_at_once(options, message):
    with pytest.raises(ValueError, match=message):
        SCHEME.sample(DATA, 1.0, **options)


def tubes(count):
    is_left = TUBE.centers < 0.5
    sod = GAS.state(TUBE, density=np.where(is_left, 1, 0.125), velocity=0, pressure=np.where(is_left, 1, 0.1))
    return sod * (
        1 + np.outer([0, 0, 1], is_left) * da.random.default_rng(0).normal(0, 0.05, (count, 1, 1), chunks=250)
    )


def test_a_bad_member_is_placed_in_the_whole():
    starts = tubes(500)
    starts[260, 0, 3] = -1
    scheme, square = nonlinear.IFD(GAS, TUBE), starts.reshape(50, 10, 3, 50).rechunk((20, 4, 3, 50))
    for lazy, member in [
        (scheme.forecast(starts, 0.1)[250:], "260"),
        (scheme.sample(starts, 0.1, 4, chunks=2)[2:, 250:], "260"),
        (scheme.reconstruct(starts, TUBE.with_shape(100))[250:], "260"),
        (scheme.forecast(square, 0.1)[20:40, :4], r"\(26, 0\)"),
    ]:
        with pytest.raises(ValueError, match=f"cell 3 of member {member}"):
            lazy.compute()


def test_a_member_that_blows_up_is_placed_in_the_whole():
    scheme, data = nonlinear.IFD(BURGERS, COARSE, dt=0.05), DATA.copy()
    data[1, 2] *= 1e4
    with pytest.raises(ValueError, match=r"member \(1, 2\) blew up"):
        scheme.forecast(da.from_array(data, (1, 2, 1, 32)), 1.0).compute()
    with pytest.raises(ValueError, match=r"member \(3, 1, 2\) blew up"):
        scheme.sample(data, 1.0, 4, first=7, chunks=1)[3].compute()


@pytest.mark.parametrize("shape", [(6,), (6, 4)])
@pytest.mark.parametrize("is_gas", [True, False])
def test_states_and_their_variables_stay_lazy(shape, is_gas, rng):
    grid, values = ifd.Grid(shape), rng.uniform(1, 2, (5, *shape))
    law = GAS if is_gas else nonlinear.ShallowWater(bottom=rng.uniform(0, 1.5, shape))

    def state(values):
        scalars = {"density": values, "pressure": lambda x, *_: 1 + x} if is_gas else {"surface": values}
        return law.state(grid, velocity=np.stack([values, -values]) if shape[1:] else values, **scalars)

    with dask.config.set(scheduler=refuse_to_compute):
        lazy = state(da.from_array(values, 3))
        variables = law.variables(grid, lazy)
    assert_allclose(lazy.compute(), state(values), rtol=1e-15)
    for name, expected in law.variables(grid, state(values)).items():
        assert_allclose(dask.compute(variables[name])[0], expected, rtol=1e-14)


def test_a_lazy_state_names_a_bad_value_in_the_whole():
    depth = xr.DataArray(np.where(np.arange(8)[:, None] == 6, np.nan, np.ones(50))).chunk(4)
    lazy = nonlinear.ShallowWater().state(TUBE, depth)
    with pytest.raises(ValueError, match=r"depth must be finite, but holds nan at index \(6, 0\)"):
        lazy[..., :4].compute()


@given(st.tuples(st.integers(1, 3), st.integers(1, 12), st.integers(1, 10)), st.sampled_from("fd"))
@settings(max_examples=10)
def test_averages_stay_lazy(chunks, dtype):
    field = np.arange(360, dtype=dtype).reshape(3, 12, 10) ** 2
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = ifd.Grid((4, 2)).average(xr.DataArray(da.from_array(field, chunks)))
    assert lazy.dtype == lazy.compute().dtype == dtype
    assert_allclose(lazy, field.reshape(3, 4, 3, 2, 5).mean((2, 4)), rtol=1e-6)
    field[2, 7, 9] = np.inf
    with pytest.raises(ValueError, match=r"infinity at index \(2, 7, 9\)"):
        ifd.Grid((4, 2)).average(da.from_array(field, chunks)).compute()


@pytest.mark.slow
def test_ten_thousand_shock_tubes_on_a_cluster(tmp_path):
    scheme, starts = nonlinear.IFD(GAS, TUBE), tubes(10_000)
    expected = scheme.forecast(starts.compute(), 0.2)
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None):
        later = scheme.forecast(starts, 0.2)
        stored = later.to_zarr(tmp_path / "tubes.zarr", compute=False)
        mean, spread, _ = dask.compute(later.mean(axis=0), later.std(axis=0), stored)
        members = scheme.sample(starts[0], 0.2, 40, chunks=16).compute()
    assert_allclose([mean, spread], [expected.mean(axis=0), expected.std(axis=0)], rtol=0, atol=1e-12)
    assert_array_equal(da.from_zarr(tmp_path / "tubes.zarr"), expected)
    assert_array_equal(members, scheme.sample(starts[0].compute(), 0.2, 40))


@pytest.mark.slow
def test_memory_does_not_grow_with_the_members():
    def peak(count):
        later = nonlinear.IFD(GAS, TUBE).forecast(tubes(count), np.linspace(0.002, 0.02, 10))
        tracemalloc.start()
        dask.compute(later.mean(axis=1), later.std(axis=1), scheduler="synchronous")
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(250)  # compiles
    assert peak(10_000) < 1.5 * peak(1000)
