"""A tracker's file, and labelled data."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import fastifd as ifd
from fastifd import nonlinear

pytestmark = pytest.mark.filterwarnings("error")
GRID, RNG, TIMES = ifd.Grid(16), np.random.default_rng(0), 0.2 * np.arange(1, 7)
LINEAR = ifd.IFD(ifd.KleinGordon(), GRID, noise_variance=1.0)
FLOW = nonlinear.IFD(nonlinear.Burgers(0.01), GRID)
WAVES = np.sin(GRID.centers + np.arange(9)[:, None, None] / 9)
STORED = Path(__file__).parents[1] / "data"


def begun(kind):
    """A tracker, and the data for it."""
    data = np.cos(np.arange(6 * 2 * 16.0).reshape(6, 2, 16) ** 2)
    if kind == "modes":
        return ifd.Tracker(LINEAR, aliases=1), np.stack([data, -data], axis=1)
    if kind == "linear":
        return ifd.Tracker(LINEAR, np.tile(WAVES, (1, 2, 1)), seed=2**64 - 1), data[..., ::2]
    return ifd.Tracker(FLOW, WAVES, 1.0, seed=3, source=nonlinear.Waves(0.3, 1, 2.0)), data[:, :1]


@pytest.mark.parametrize("kind", ["modes", "linear", "flow"])
@pytest.mark.parametrize("stop", [0, 3])
def test_a_restarted_run_gives_the_same_numbers(kind, stop, tmp_path):
    tracker, data = begun(kind)
    tracker.run(data[:stop], TIMES[:stop])
    tracker.advance(TIMES[stop] - 0.05)
    tracker.save(tmp_path / "state")
    tracker.mean(5.0), tracker.std(5.0)  # a forecast changes nothing
    again = ifd.Tracker.load(tmp_path / "state", tracker.scheme)
    one, other = (each.run(data[stop:], TIMES[stop:]) for each in (tracker, again))
    assert_array_equal(one.mean, other.mean)
    assert_array_equal(one.std, other.std)
    assert_array_equal(tracker.log_evidence, again.log_evidence)


@pytest.mark.parametrize("kind", ["modes", "flow"])
def test_format_1_still_loads(kind):
    tracker, data = begun(kind)
    stored = ifd.Tracker.load(STORED / f"tracker-{kind}-format-1.npz", tracker.scheme)
    assert stored.time == TIMES[2]
    if kind == "flow":
        assert_array_equal(stored.ensemble, np.load(STORED / "tracker-flow-format-1.npz")["ensemble"])
    tracker.run(data, TIMES)
    stored.run(data[3:], TIMES[3:])
    assert_allclose(stored.mean(), tracker.mean(), atol=1e-9 if kind == "modes" else 0.05)


def test_another_scheme_or_a_damaged_file_is_refused(tmp_path):
    for kind, scheme, message in [
        ("modes", ifd.IFD(ifd.KleinGordon(mass=2), GRID), "other dynamics"),
        ("modes", ifd.IFD(ifd.KleinGordon(), ifd.Grid(8)), "other cells"),
        ("modes", FLOW, "other kind"),
        ("flow", nonlinear.IFD(nonlinear.Burgers(0.1), GRID), "other law's linear"),
    ]:
        with pytest.raises(ValueError, match=message):
            ifd.Tracker.load(STORED / f"tracker-{kind}-format-1.npz", scheme)
    for kind, scheme in (("modes", LINEAR), ("flow", FLOW)):
        entries = dict(np.load(STORED / f"tracker-{kind}-format-1.npz"))
        for name in entries.keys() & {
            "means",
            "covariances",
            "ensemble",
            "noise_values",
            "time",
            "inflation",
            "since",
        }:
            for change in (np.nan * entries[name], np.ones(3)):
                np.savez(tmp_path / "state.npz", **entries | {name: change})
                with pytest.raises(ValueError, match="cannot load a tracker"):
                    ifd.Tracker.load(tmp_path / "state.npz", scheme)


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize("kind", ["modes", "linear"])
def test_labelled_data_with_dates(kind, calendar, tmp_path):
    (tracker, data), plain = begun(kind), begun(kind)[0]
    dates = xr.date_range(
        "2001-02-28", periods=6, freq="2s", calendar=calendar, use_cftime=calendar != "standard"
    )
    cells = GRID.with_shape(data.shape[-1]).centers
    dims = ("time", *["run"] * (kind == "modes"), "component", "x")
    labelled = xr.DataArray(data, {"time": dates, "component": ["phi", "pi"], "x": cells}, dims).to_dataset(
        "component"
    )
    done, expected = [], plain.run(data, 2.0 * np.arange(6))
    analyses = tracker.run(labelled.isel(time=slice(4)).transpose("x", ...).chunk(), progress=done.append)
    assert done == [1] * 4
    assert_array_equal(analyses.mean.time, dates[:4])
    assert_allclose(analyses.std["pi"].transpose("time", ..., "x"), expected.std[:4, ..., 1, :])
    tracker.save(tmp_path / "state.npz")
    tracker = ifd.Tracker.load(tmp_path / "state.npz", LINEAR)
    tracker.update(labelled.isel(time=4))
    assert tracker.mean().time == labelled.time[4]
    assert_allclose(tracker.mean().phi, expected.mean[4, ..., 0, :])
    assert_allclose(tracker.std(dates[5], ifd.Grid(32)).x, ifd.Grid(32).centers)
    figure = analyses.plot()
    assert_allclose(figure.axes[1].lines[0].get_ydata(), expected.innovation[:4].reshape(4, -1)[:, 0])
    plt.close(figure)


def test_a_labelled_ensemble_places_sensors_by_its_coordinates():
    members = xr.DataArray(WAVES[:, 0], {"x": GRID.centers + 100}, ("member", "x"), "u")
    tracker, plain = ifd.Tracker(FLOW, members, 1.0), ifd.Tracker(FLOW, WAVES, 1.0)
    readings = xr.DataArray([[0.1, 0.2], [0.3, np.nan]], {"time": [0.1, 0.2]}, ("sensor", "time"))
    analyses = tracker.run(readings, at=[101.0, 104.0])
    assert analyses.mean.dims == ("time", "x")
    assert_allclose(
        analyses.mean, plain.run(readings.values.T, [0.1, 0.2], at=[1.0, 4.0]).mean[:, 0], atol=1e-9
    )
    assert tracker.ensemble.dims == ("member", "x")
