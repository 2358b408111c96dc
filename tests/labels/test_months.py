"""Calendar months, quarters and years as the cells of a series."""

import contextlib
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import fastifd as ifd
from fastifd._labels import Wanted, unwrap
from fastifd.cli import main

STARTS = np.arange("2023-01", "2025-02", dtype="M8[M]").astype("M8[s]")
DAYS = (STARTS - STARTS[0]) / np.timedelta64(1, "D")
MIDDLES = (DAYS[1:] + DAYS[:-1]) / 2
CF = {"units": "days since 2023-01-01"}
DAY = np.timedelta64(1, "D")


def edges_of(time, **others):
    data = xr.Dataset(
        {"flow": ("time", np.ones(len(xr.Dataset(coords={"time": time}).time))), **others}, {"time": time}
    )
    return unwrap(data, Wanted.scalars())[0].axes[0].edges


@pytest.mark.parametrize(
    ("dates", "months"),
    [
        (STARTS[:-1], 1),
        (STARTS[:-1] + 14 * DAY, 1),
        (STARTS[1:] - DAY, 1),
        (STARTS[-2::-1], 1),
        (STARTS[:-1:3], 3),
        (STARTS[1::3] + 14 * DAY, 3),
        (STARTS[3::3] - DAY, 3),
    ],
)
def test_a_date_stands_for_its_month_or_quarter(dates, months):
    assert_allclose(edges_of(dates), (STARTS[::months] - dates.min()).astype(float), rtol=0, atol=1e-3)


def test_months_as_cf_stores_them():
    assert_allclose(edges_of(("time", MIDDLES, CF)), DAYS, rtol=0, atol=1e-9)
    bounds = ("time", "nv"), np.c_[DAYS[:-1], DAYS[1:]]
    assert_allclose(edges_of(("time", DAYS[1:], CF | {"bounds": "time_bnds"}), time_bnds=bounds), DAYS)
    no_leap = DAYS - (DAYS > 400)
    assert_allclose(
        edges_of(("time", no_leap[:-1] + 14, CF | {"calendar": "noleap"})), no_leap, rtol=0, atol=1e-9
    )
    dates = xr.date_range("2023-01", periods=24, freq="MS", calendar="noleap", use_cftime=True)
    assert_allclose(edges_of(dates), 86400 * no_leap)


@pytest.mark.parametrize(
    "time",
    [np.delete(STARTS, 5), STARTS + 20 * DAY * (np.arange(25) == 5), ("time", MIDDLES, {"units": "days"})],
)
def test_other_uneven_times_are_still_refused(time):
    with pytest.raises(ValueError, match="unevenly"):
        edges_of(time)


@pytest.mark.slow
def test_each_month_is_divided_and_the_result_reads_back(tmp_path):
    level = 3 + np.sin(np.arange(24) / 2)
    rows = "".join(f"{month},{h}\n" for month, h in zip(STARTS.astype("M8[M]"), level, strict=False))
    with contextlib.chdir(tmp_path):
        Path("in.csv").write_text("month,4711\n" + rows)
        assert main(["downscale", "in.csv", "--factor", "3", "-o", "out.csv"]) == 0
        assert main(["downscale", "out.csv", "--factor", "2", "-o", "out.nc"]) == 0
        twice = xr.load_dataset("out.nc")["4711"]
    assert_allclose(twice.resample(time="MS").mean(), level)
    fine = ifd.downscale(xr.DataArray(level, {"time": STARTS[:-1]}), 6).mean
    assert_array_equal(fine.time, twice.time)
    assert fine.time[6] == np.datetime64("2023-02-03T08:00")  # half of a sixth of 28 days
