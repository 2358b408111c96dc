"""Series in tables: station numbers as names, and dates as times."""

import contextlib
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fastifd._formats.formats import open_fields
from fastifd._formats.text.dates import format_dates, parse_dates
from fastifd._labels.dimensions.structure import Wanted
from fastifd.cli import main

DAYS = "time,4711,08150\n2024-02-28,1.5,4\n2024-02-29,,5\n2024-03-01,3,6\n"
HOURS = DAYS.replace("2024-02-28", "0").replace("2024-02-29", "24").replace("2024-03-01", "48")
NOON = "".join(line.replace(",", " 12:00,", 1) if line[0] == "2" else line for line in DAYS.splitlines(True))
SERIES = {"4711": [[1.5, np.nan, 3]], "08150": [[4, 5, 6]]}


def read(path, text=None, **request):
    if text is not None:
        path.write_text(text)
    with warnings.catch_warnings(action="ignore"), open_fields(path, Wanted(gaps=True, **request)) as fields:
        return {each.names[0]: each.read((slice(None),) * len(each.batch)) for each in fields}, fields[0]


@pytest.mark.parametrize(
    ("text", "length"),
    [
        *((HOURS.replace("time", name), 72) for name in ("time", "Time [h]", "hour", "t")),
        (HOURS.replace(",,", ",NA,").replace(",", " "), 72),
        *(
            (text, 3 * 86400)
            for text in (
                *(DAYS.replace("time", name) for name in ("time", "Date", "Datum", "")),
                "Stations 4711 08150\nin metres\n" + DAYS,
                DAYS.replace("08150\n", "08150\n-,m,m\n"),
                DAYS.replace(",", ";").replace(".", ",").replace("2024-02-28", "28.02.2024"),
                "\n".join(DAYS.splitlines()[i] for i in (0, 2, 1, 3)),
                NOON,
                NOON.replace("28 12:00", "28T13:30:00+01:30").replace("29 12:00", "29T12:00:00.0Z"),
                NOON.replace(",,", ",NA,").replace(",", "  "),
                NOON.replace(" ", ",").replace("time", "date,time"),
            )
        ),
    ],
)
def test_stations_are_series_along_time(tmp_path, text, length):
    found, field = read(tmp_path / "in.csv", text)
    np.testing.assert_equal(found, SERIES)
    assert (field.structure.space, field.lengths) == (("time",), (length,))


def test_a_station_may_be_chosen_and_have_a_value_for_a_name(tmp_path):
    assert_array_equal(read(tmp_path / "in.csv", DAYS, variable="08150")[0]["08150"], [[4, 5, 6]])
    assert_array_equal(read(tmp_path / "in.csv", "time,1\n0,1\n1,2\n")[0]["1"], [[1, 2]])
    assert_array_equal(
        read(tmp_path / "in.csv", "time 3\n5 1\n2 2\n7 3\n")[0]["data"], [[[5, 1], [2, 2], [7, 3]]]
    )


def test_dates_beside_positions(tmp_path):
    rows = "2024-01-01,0.5,1\n2024-01-01,1.5,2\n2024-01-05,0.5,3\n2024-01-05,1.5,4\n"
    found, field = read(tmp_path / "in.csv", "date,x,T\n" + rows)
    assert (found["T"].tolist(), field.batch) == ([[[1, 2]], [[3, 4]]], ("time",))
    found, field = read(tmp_path / "in.csv", "surveyed,x,T\n2024-01-01,0.5,1\n2024-01-05,1.5,2\n")
    assert (found["T"].tolist(), field.batch) == ([[1, 2]], ())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2024-02-29", "2024-02-30", "line 3: time is '2024-02-30', which is no date"),
        ("2024-02-29", "", "line 3: time is '', which is no date"),
        ("2024-03-01", "01/03/2024", "line 4: .* the day or the month first"),
        ("2024-03-01", "2024-02-29", "line 4 repeats time = 2024-02-29"),
        ("2024-03-01", "2024-03-05", "unevenly spaced"),
    ],
)
def test_doubtful_dates_are_refused(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path / "in.csv", DAYS.replace(old, new))


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.lists(st.datetimes(), min_size=1, max_size=3))
def test_any_dates_are_read_and_written_exactly(dates):
    parsed = parse_dates([(1, "time", date.isoformat(" ")) for date in dates])
    assert parsed.tolist() == dates
    assert_array_equal(parse_dates([(1, "time", text) for text in format_dates(parsed)]), parsed)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["csv", "txt", "npz", "nc", "zarr"])
def test_downscaled_gauges_keep_their_names_and_dates(tmp_path, suffix):
    days, level = np.arange("2024-02-20", "2024-03-07", dtype="M8[D]"), 3 + np.sin(np.arange(16) / 3)
    with contextlib.chdir(tmp_path):
        Path("in.csv").write_text(
            "date,4711\n" + "".join(f"{d},{h}\n" for d, h in zip(days, level, strict=True))
        )
        assert main(["downscale", "in.csv", "--factor", "2", "-o", f"out.{suffix}"]) == 0
        found, field = read(Path(f"out.{suffix}"))
        assert_allclose(found["4711"].reshape(16, 2).mean(1), level)
        assert_allclose(field.axes[0].step, {"nc": 12, "zarr": 12}.get(suffix, 12 * 3600))
        if suffix == "nc":
            assert xr.load_dataset("out.nc").time[1] == np.datetime64("2024-02-20T06:00")
        if suffix == "csv":
            assert Path("out.csv").read_text().startswith("time,'4711,'4711_std\n2024-02-19T18:00:00,")


@pytest.mark.parametrize(
    "header", ["time(s)     water level(m)", "time (s) water level (m)", "time  water level"]
)
@pytest.mark.parametrize("gap", ["\t", "  "])
def test_a_name_may_have_spaces_where_the_columns_are_plain_to_see(tmp_path, header, gap):
    found, field = read(tmp_path / "in.txt", f"{header}\n0{gap}4\n5{gap}3\n")
    assert (found["water level"].tolist(), field.lengths) == ([[4, 3]], (10,))


@pytest.mark.parametrize(
    "head",
    [
        "date,flow",
        "elevation,120\ndate,flow",
        "Site,A\nStart,2024-01-01\ndate,flow",
        "River flow\nat the old mill\ndate,flow",
        "date,flow\n-,m3/s",
        "Tag flow",
    ],
)
def test_notes_above_a_header_are_not_taken_for_it(tmp_path, head):
    rows = "\n2024-01-01,4\n2024-01-02,\n2024-01-03,5\n"
    rows = rows if "," in head else rows.replace(",\n", ",NA\n").replace(",", " ")
    found, field = read(tmp_path / "in.csv", head + rows)
    np.testing.assert_equal(found, {"flow": [[4, np.nan, 5]]})
    assert field.lengths == (3 * 86400,)
