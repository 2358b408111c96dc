"""`downscale` on real terrain, on fields with a known truth, and on awkward ones."""

import tracemalloc

import numpy as np
import pytest
import scipy.interpolate
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st

import fastifd as ifd
from fastifd.cli import main
from fastifd.downscaling._runs.bounds import nearest_within
from fastifd.priors import Matern
from oracles import assert_close

pytestmark = pytest.mark.filterwarnings("error")
xr = pytest.importorskip("xarray")
cbook = pytest.importorskip("matplotlib.cbook")


def coarsened(field, *factors):
    split = [
        n
        for size, factor in zip(field.shape[-len(factors) :], factors, strict=True)
        for n in (size // factor, factor)
    ]
    return field.reshape(*field.shape[: -len(factors)], *split).mean(
        axis=tuple(range(-1, -2 * len(factors), -2))
    )


def conservative_spline(data, factor):
    for axis in range(data.ndim):
        sums = np.insert(data.cumsum(axis), 0, 0, axis)
        edges = np.arange(sums.shape[axis])
        spline = scipy.interpolate.CubicSpline(edges, sums, axis)
        data = factor * np.diff(spline(np.arange(edges[-1] * factor + 1) / factor), axis=axis)
    return data


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def patchy(shape, seed=0):
    """A warm, sloping field that is ten times as rough in one half as in the other."""
    grid = ifd.Grid(tuple(2 * n for n in shape), tuple(2 * n for n in shape))
    detail = ifd.Static(spectrum=Matern(smoothness=1.0, length=12)).sample(grid, seed=seed)[
        0, : shape[0], : shape[1]
    ]
    x, y = np.indices(shape)
    return 290 + 0.2 * x + detail * (0.55 + 0.45 * np.tanh((y - shape[1] / 2) / 4))


@pytest.mark.parametrize(("name", "correlation"), [("terrain", 0.2), ("coast", 0.3), ("patchy", 0.3)])
def test_error_coverage_and_correlation(name, correlation):
    truth = {
        "terrain": lambda: cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"][:200, :200],
        "coast": lambda: cbook.get_sample_data("topobathy.npz")["topo"][:88],
        "patchy": lambda: patchy((120, 96)),
    }[name]().astype(float)
    data = coarsened(truth, 4, 4)
    result = ifd.downscale(data, 4)
    error = np.abs(result.mean - truth)
    assert_close(coarsened(result.mean, 4, 4), data, 1e-12)
    assert rms(error) <= 1.02 * rms(conservative_spline(data, 4) - truth)
    assert 0.85 < np.mean(error < 2 * result.std) < 0.995
    assert np.corrcoef(error.ravel(), result.std.ravel())[0, 1] > correlation


def test_open_edges_follow_a_slope_that_walls_would_flatten():
    x = (np.arange(160) + 0.5) / 160
    truth = 30 * x + np.sin(9 * x)
    errors = {
        kind: rms(ifd.downscale(coarsened(truth, 4), 4, boundary=kind).mean - truth)
        for kind in ("open", "wall")
    }
    assert errors["open"] < errors["wall"] / 20


@pytest.fixture(scope="module")
def small():
    data = coarsened(patchy((40, 48)), 4, 4)
    data[3:6, :4] = np.nan
    return data, ifd.downscale(data, (2, 3))


def test_gaps_stay_missing_unless_they_are_filled(small):
    data, result = small
    missing = np.isnan(data).repeat(2, 0).repeat(3, 1)
    for field in (result.mean, result.std, result.sample(2)[1]):
        np.testing.assert_array_equal(np.isnan(field), missing)
    filled = ifd.downscale(np.ma.masked_invalid(data), (2, 3), fill=True)
    assert_close(filled.mean[~missing], result.mean[~missing], 1e-13)
    assert np.abs(coarsened(filled.mean, 2, 3) - coarsened(patchy((40, 48)), 4, 4)).max() < 0.5
    assert filled.std[8:10, :6].min() > 1.5 * np.median(filled.std[:, :12])


def test_samples_average_back_and_scatter_as_the_std_says(small):
    data, result = small
    samples = result.sample(members=1500, seed=3)
    np.testing.assert_allclose(
        coarsened(samples, 2, 3), np.broadcast_to(data, (1500, *data.shape)), rtol=1e-12
    )
    assert rms((samples.mean(axis=0) - result.mean) / result.std) < 1.2 / np.sqrt(1500)
    assert rms(samples.std(axis=0) / result.std - 1) < 0.06
    np.testing.assert_allclose(result.sample(2, seed=3), samples[:2], rtol=1e-10)
    assert rms(result.sample(2, seed=4) - samples[:2]) > rms(result.std)


def test_the_answer_is_the_same_in_any_units(small):
    data, result = small
    scaled = ifd.downscale(1e-7 * (data - 273), (2, 3))
    assert rms(scaled.mean / 1e-7 + 273 - result.mean) < 1e-2 * rms(result.std)
    assert rms(scaled.std / 1e-7 / result.std - 1) < 1e-2


def test_rain_stays_non_negative_and_is_conserved():
    truth = np.maximum(patchy((48, 48)) - 290 - 0.2 * np.arange(48)[:, None], 0) ** 2
    data = coarsened(truth, 4, 4)
    free, bounded = ifd.downscale(data, 4), ifd.downscale(data, 4, minimum=0)
    assert free.mean.min() < 0
    for fields in (bounded.mean, bounded.sample(5)):
        assert fields.min() == 0
        assert_close(coarsened(fields, 4, 4), np.broadcast_to(data, (*fields.shape[:-2], 12, 12)), 1e-13)
    assert rms(bounded.mean - truth) < rms(free.mean - truth)
    assert not bounded.std[np.kron(data, np.ones((4, 4))) == 0].any()


@given(st.lists(st.floats(-3, 3), min_size=2, max_size=6), st.floats(0, 2), st.sampled_from([2.0, np.inf]))
def test_the_bounds_change_a_cell_as_little_as_possible(values, average, maximum):
    weights = np.linspace(0.5, 1.5, len(values))
    start = np.array(values) - np.average(values, weights=weights) + average

    def excess(level):
        return np.average((start - level).clip(0, maximum), weights=weights) - np.clip(
            average, 1e-14, 2 - 1e-14
        )

    expected = (start - scipy.optimize.brentq(excess, -10, 10)).clip(0, maximum)
    np.testing.assert_allclose(
        nearest_within(start[None], weights[None], 0.0, maximum)[0], expected, rtol=0, atol=1e-9
    )


@settings(max_examples=12)
@given(
    st.lists(st.tuples(st.integers(1, 5), st.integers(1, 3)), min_size=1, max_size=3),
    st.sampled_from([0, 1e-3, 50]),
    st.sampled_from([None, "periodic", "wall"]),
)
def test_constant_fields_and_a_few_cells_in_any_dimension(axes, scatter, boundary):
    cells, factors = zip(*axes, strict=True)
    data = np.random.default_rng(0).normal(290, scatter, cells).astype(np.float32)
    result = ifd.downscale(data, factors, boundary=boundary)
    assert result.mean.dtype == result.std.dtype == np.float32
    assert_close(coarsened(result.mean, *factors), data, 1e-6)
    assert (result.std <= 10 * scatter + 1e-7).all()
    assert np.isfinite(result.sample(2)).all()


def globe(members=3):
    lon, lat = np.arange(0, 360, 30.0), np.arange(50, -51, -20.0)
    values = np.sin(np.radians(lon)) * (2 + lat[:, None] / 50) + np.random.default_rng(0).normal(
        0, 0.1, (members, 6, 12)
    )
    coords = {
        "time": np.arange(members),
        "lat": ("lat", lat, {"units": "degrees_north"}),
        "lon": ("lon", lon, {"units": "degrees_east"}),
    }
    return xr.DataArray(values, coords, ("time", "lat", "lon"), "tas", {"units": "K"})


def test_labels_choose_the_boundaries_and_survive():
    data = globe()
    result = ifd.downscale(data, {"lon": 3, "lat": 2})
    assert result.scheme.grid == ifd.Grid((12, 6), (360, 120), ("periodic", "open"))
    assert "lon periodic, lat open" in repr(result)
    assert (result.mean.dims, result.mean.name, result.std.units) == (data.dims, "tas", "K")
    xr.testing.assert_allclose(result.mean.coarsen(lat=2, lon=3).mean(), data, rtol=0, atol=1e-12)
    xr.testing.assert_allclose(ifd.downscale(data.T, (3, 2)).std.T, result.std)
    assert result.sample(4).sizes == {"member": 4, "time": 3, "lat": 12, "lon": 36}
    both = ifd.downscale(xr.Dataset({"a": data, "b": 10 * data}), (3, 2))
    assert set(both.scheme) == {"a", "b"}
    xr.testing.assert_allclose(both.std.b, 10 * result.std.rename("b"), rtol=1e-2)


def test_dask_arrays_stay_lazy():
    pytest.importorskip("dask.array")
    data = globe(5)
    eager, lazy = ifd.downscale(data, 2), ifd.downscale(data.chunk(time=2, lon=5), 2)
    for got, expected in [(lazy.mean, eager.mean), (lazy.std, eager.std), (lazy.sample(2), eager.sample(2))]:
        assert got.chunks is not None
        xr.testing.assert_allclose(got.compute(), expected)


@pytest.mark.slow
def test_a_batch_streams_and_shows_progress(capsys):
    def extra_memory(members):
        data = np.random.default_rng(0).standard_normal((members, 256)).cumsum(axis=1)
        tracemalloc.start()
        result = ifd.downscale(data, 16, dims=1, boundary="wall", progress=True)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - result.mean.nbytes - result.std.nbytes

    extra_memory(20)  # compiles
    assert extra_memory(4000) < 1.2 * extra_memory(1000)
    assert "downscaling" in capsys.readouterr().err


@pytest.mark.parametrize("shape", [(6,), (4, 5), (3, 4, 2)])
def test_the_picture(shape, rng):
    pyplot, result = pytest.importorskip("matplotlib.pyplot"), ifd.downscale(rng.standard_normal(shape), 2)
    figure = result.plot()
    figure.canvas.draw()
    if len(shape) == 1:
        (line,) = (line for line in figure.axes[0].lines if line.get_label() == "mean")
        assert_close(line.get_ydata(), result.mean, 1e-12)
    else:
        assert [axes.get_title() for axes in figure.axes[:4]] == [
            "data",
            "mean",
            "one sample",
            "standard deviation",
        ]
    pyplot.close(figure)


def test_the_command(tmp_path, capsys):
    data = globe()
    data[1, 2, 3:6] = data[2] = np.nan
    data.to_netcdf(tmp_path / "in.nc")
    words = [
        "downscale",
        tmp_path / "in.nc",
        "--factor",
        "3x2",
        "-o",
        tmp_path / "out.nc",
        "--plot",
        tmp_path / "out.png",
    ]
    assert main(list(map(str, words))) == 0
    printed = capsys.readouterr().out
    assert "edges: lon periodic, lat open" in printed
    assert "smoothness = " in printed
    expected = ifd.downscale(data, (3, 2))
    with xr.open_dataset(tmp_path / "out.nc") as written:
        xr.testing.assert_allclose(written.tas, expected.mean)
        xr.testing.assert_allclose(written.tas_std, expected.std)
        assert written.tas[2].isnull().all()
    assert (tmp_path / "out.png").stat().st_size > 10_000


def test_the_command_takes_a_plain_matrix_and_names_a_bad_value(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = np.arange(12.0).reshape(3, 4) ** 2 - 1
    np.savetxt("in.txt", data)
    assert main(["downscale", "in.txt", "--factor", "2", "-o", "out.npy"]) == 0
    assert_close(coarsened(np.load("out.npy"), 2, 2), data, 1e-13)
    assert main(["downscale", "in.txt", "--factor", "2", "-o", "rain.npy", "--minimum", "0"]) == 2
    assert "hold -1 at index (0, 0)" in capsys.readouterr().err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.txt", "out.npy", "out_std.npy"]


@pytest.mark.parametrize(
    ("data", "options", "kind", "message"),
    [
        (np.ones(4), {"factor": 0}, ValueError, "factor must be at least 1"),
        (np.ones(4), {"factor": 2.5}, TypeError, "factor must be an integer"),
        (np.ones(4), {"factor": (2, 2)}, ValueError, "one per axis"),
        (np.ones((9, 9, 9)), {"factor": 5000}, MemoryError, "does not fit"),
        (np.ones((2, 2, 2, 2)), {}, ValueError, "dims="),
        (np.ones(4), {"dims": "x"}, TypeError, "no named dimensions"),
        (np.ones(0), {}, ValueError, "cells must be at least 1"),
        (np.full(4, np.nan), {}, ValueError, "all missing"),
        ([[1, np.inf]], {"dims": 1}, ValueError, r"inf at index \(0, 1\)"),
        ([1, -1], {"minimum": 0}, ValueError, "below the minimum"),
        ([1j], {}, TypeError, "must be real"),
        (np.ones(4), {"boundary": "mirror"}, ValueError, "boundary must be"),
        (np.ones(4), {"noise_variance": -1}, ValueError, "not be negative"),
        (globe(), {"factor": {"x": 2}}, ValueError, "dimensions of space are"),
    ],
)
def test_bad_input_names_the_cause(data, options, kind, message):
    with pytest.raises(kind, match=message):
        ifd.downscale(data, **{"factor": 2} | options)
