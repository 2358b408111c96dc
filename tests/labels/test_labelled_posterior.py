"""Posteriors of xarray objects, against those of plain arrays."""

import datetime
import pickle

import cftime
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fastifd as ifd
from fastifd import _labels

GRID, FINE = ifd.Grid(8, 4.0), ifd.Grid(16, 4.0)
SCHEME = ifd.IFD(ifd.KleinGordon(), GRID, noise_variance=0.01)
TIMES = [0.0, 1.0, 3.0]
VALUES = np.random.default_rng(0).normal(size=(3, 3, 2, 8))
VALUES[:, 1, 0, 2] = np.nan
PLAIN = SCHEME.posterior(VALUES, TIMES)
DIMS = ("member", "time", "component", "x")
DATA = xr.DataArray(VALUES, {"time": TIMES, "component": ["phi", "pi"], "x": GRID.centers}, DIMS, "state")
SECONDS = np.array([0, 1, 3], "m8[s]")
START = np.datetime64("2000-03-01T00:00:00", "ns")
SINCE = {"units": "minutes since 2000-02-29 23:00"}


@given(
    st.permutations(DIMS),
    st.sets(st.sampled_from(["component", "x"])),
    st.sampled_from([None, "time", TIMES]),
)
def test_any_order_gives_the_plain_results(dims, flipped, times):
    flip = dict.fromkeys(flipped, slice(None, None, -1))
    posterior = SCHEME.posterior(DATA.isel(flip).transpose(*dims).assign_attrs(units="V"), times)
    mean, std = posterior.mean([2.0, 0.5], FINE), posterior.std(2.0, FINE)
    samples = posterior.sample([2.0], FINE, members=2, seed=5)
    rest = [dim for dim in dims if dim != "time"]
    assert (mean.dims, samples.dims) == (("time", *rest), ("time", "sample", *rest))
    assert (mean.name, std.units, std.time, list(mean.time)) == ("state", "V", 2.0, [2.0, 0.5])

    def plain(result):
        return result.isel(flip).transpose(..., "component", "x")

    assert_allclose(plain(mean), PLAIN.mean([2.0, 0.5], FINE), rtol=0, atol=1e-12)
    assert_allclose(plain(mean).x, FINE.centers)
    assert_allclose(plain(std), PLAIN.std(2.0, FINE), rtol=0, atol=1e-12)
    assert_allclose(plain(samples), PLAIN.sample([2.0], FINE, members=2, seed=5), rtol=0, atol=1e-12)
    assert posterior.log_evidence().dims == ("member",)
    assert_allclose(posterior.log_evidence(), PLAIN.log_evidence(), rtol=1e-12)


@pytest.mark.parametrize(
    ("coordinate", "attrs", "target"),
    [
        (SECONDS, {}, datetime.timedelta(seconds=2)),
        (np.divide(TIMES, 60), {"units": "min"}, 2),
        (START + SECONDS, {}, START + np.timedelta64(2, "s")),
        (START + SECONDS, {}, datetime.datetime(2000, 3, 1, 0, 0, 2)),
        (START + SECONDS, {}, 2.0),
        ([cftime.Datetime360Day(2000, 2, 30, 0, 0, int(t)) for t in TIMES], {}, "2000-02-30T00:00:02"),
        (60 + np.divide(TIMES, 60), SINCE, "2000-03-01 00:00:02"),
        (
            60 + np.divide(TIMES, 60),
            SINCE | {"calendar": "360_day"},
            cftime.Datetime360Day(2000, 2, 30, 0, 0, 2),
        ),
    ],
)
def test_times_come_from_any_kind_of_coordinate(coordinate, attrs, target):
    posterior = SCHEME.posterior(DATA.assign_coords(time=("time", coordinate, attrs)))
    assert_allclose(posterior.times, TIMES, rtol=0, atol=1e-8)
    assert_allclose(posterior.mean(target), PLAIN.mean(2.0), rtol=0, atol=1e-7)
    assert_allclose(posterior.mean([target])[0], PLAIN.mean(2.0), rtol=0, atol=1e-7)


def test_dates_label_the_result():
    dated = DATA.assign_coords(time=START + SECONDS)
    assert_array_equal(SCHEME.posterior(dated).std(dated.time).time, dated.time)
    one = SCHEME.posterior(dated.isel(time=0)).mean(dated.time[2])
    assert (one.time, one.initial_time) == (dated.time[2].values, START)
    assert_allclose(one, SCHEME.forecast(VALUES[:, 0], 3.0), rtol=0, atol=1e-12)


def test_one_time_makes_the_time_dimension_a_batch():
    mean = SCHEME.posterior(DATA.fillna(0), 0.0).mean()
    assert mean.dims == DIMS
    assert_allclose(mean, SCHEME.forecast(np.nan_to_num(VALUES), 0.0), rtol=0, atol=1e-12)


def test_snapshots_without_labels_go_by_their_number():
    for data in (xr.DataArray(VALUES), DATA.drop_vars("time").rename(time="shot").T):
        assert_allclose(
            np.sort(SCHEME.posterior(data, TIMES).mean(), None),
            np.sort(PLAIN.mean(), None),
            rtol=0,
            atol=1e-12,
        )


def test_datasets_give_datasets():
    posterior = pickle.loads(pickle.dumps(SCHEME.posterior(DATA.to_dataset("component").chunk())))
    assert isinstance(posterior, ifd.Posterior)
    assert_allclose(posterior.mean(2.0).pi, PLAIN.mean(2.0)[:, 1], rtol=0, atol=1e-12)
    scheme = ifd.IFD(ifd.AdvectionDiffusion(), GRID, noise_variance=0.1)
    field = DATA.isel(member=0, component=0, drop=True)
    both = scheme.posterior(xr.Dataset({"a": field, "b": field}))
    plain = scheme.posterior(VALUES[0, :, :1], TIMES)
    assert_allclose(both.std([1.0]).b, plain.std([1.0])[:, 0], rtol=0, atol=1e-12)
    assert_allclose(both.log_evidence().b, plain.log_evidence(), rtol=1e-12)
    samples = both.sample(members=500)
    assert abs(xr.corr(samples.a, samples.b, "member")).max() < 0.2


def test_a_std_is_labelled_by_the_shape_that_it_has():
    (frame,) = _labels.unwrap(DATA, _labels.Wanted(("phi", "pi"), GRID), is_history=True)
    for batch, dims in [((), ()), ((1,), ()), ((3,), ("member",))]:
        assert frame.wrap(np.ones((*batch, 2, 16)), 1.0, is_std=True).dims == (*dims, "component", "x")


def test_plot_takes_a_labelled_truth():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    posterior = SCHEME.posterior(DATA[0])
    truth = 7 + posterior.mean(1.0, FINE)
    figure = posterior.plot(1.0, FINE, truth=truth[::-1, ::-1].T)
    (line,) = [line for line in figure.axes[0].lines if line.get_label() == "truth"]
    assert_array_equal(line.get_ydata(), truth[0])
    pyplot.close(figure)


@pytest.mark.parametrize(
    ("call", "kind", "message"),
    [
        (lambda: SCHEME.posterior(DATA, [0, 1]), ValueError, "2 times, but 3 snapshots"),
        (lambda: SCHEME.posterior(DATA, "when"), ValueError, "not one of the data's coordinates"),
        (lambda: SCHEME.posterior(DATA).mean(START), TypeError, "no dates"),
        (lambda: SCHEME.posterior(DATA.T).mean(out=np.empty((3, 2, 8))), ValueError, "out needs"),
    ],
)
def test_bad_requests_name_the_cause(call, kind, message):
    with pytest.raises(kind, match=message):
        call()


def test_variables_with_other_batches_share_one_result():
    scheme = ifd.IFD(ifd.AdvectionDiffusion(), GRID, noise_variance=0.1)
    field = DATA.isel(member=0, component=1, drop=True)
    posterior = scheme.posterior(xr.Dataset({"a": field, "b": field.isel(time=0, drop=True)}), 0.0)
    for t in (0.0, 1.0, [1.0, 2.0]):
        expected = scheme.posterior(VALUES[0, 0, 1:]).std(t)[..., 0, :]
        assert_allclose(posterior.std(t).a, expected, rtol=0, atol=1e-12)
        assert_allclose(
            posterior.mean(t).b, scheme.forecast(VALUES[0, 0, 1:], t)[..., 0, :], rtol=0, atol=1e-12
        )


def test_a_lone_time_dimension_is_the_grid():
    series = xr.DataArray(VALUES[0, 0, 0], {"time": GRID.centers}, "time")
    mean = ifd.IFD(ifd.AdvectionDiffusion(), GRID).posterior(series).mean(0, FINE)
    assert_allclose(mean.coarsen(time=2).mean(), series, rtol=0, atol=1e-12)
