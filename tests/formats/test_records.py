"""Hydrographs and lists of gauges, as people save them."""

import numpy as np
import pytest

from fastifd._formats.text.records import read_places, read_record
from fastifd._formats.text.rows import decode

FLOW = "m3 s-1"


@pytest.mark.parametrize(
    "text",
    [
        "0 0\n1800 2.5\n7200 1",
        "0,0\r\n1800,2.5\r\n7200,1\r\n",
        "\ufefftime (h);Q (l/s)\n0;0\n0,5;2500\n2;1000",
        "Time [min]\tRiver flow [m³/s]\n0\t0\n30\t2.5\n120\t1",
        "time(min)     river flow(l/s)\n0\t0\n30\t2500\n120\t1000",
        "time\t\tQ\n0\t\t0\n1800\t\t2.5\n7200\t\t1",
        "0\t\t0\n1800.000\t2.5\n7200.000\t1",
        "Time (min) river flow (l/s)\n0 0\n30 2500\n120 1000",
        "time river flow (l/s)\n0 0\n1800 2500\n7200 1000",
        "time in minutes flow in l/s\n0 0\n30 2500\n120 1000",
        "time,flow (l/s)\nh,-\n0,0\n0.5,2500\n2,1000",
        "# hours, l/s\n0 0\n0.5 2500\n2 1000",
        "time_h,q_l_s\n0,0\n0.5,2500\n2,1000",
        "minutes,flow (cumecs)\n0,0\n30,2.5\n120,1",
        "time,flow\nh,l/s\n0,0\n0.5,2500\n2,1000",
        "The storm of 8 June 2007\n\nt/h,Q\n0,0\n0.5,2.5\n2,1\n\n",
        "Q,time,quality\n0,0,good\n2.5,1800,good\n1,7200,poor",
        ",time,Q\n0,0,0\n1,1800,2.5\n2,7200,1",
        "time,Q\n0:00,0\n0:30,2.5\n2:00,1",
        "date,Q\n2024-01-31T23:00Z,0\n2024-01-31T23:30Z,2.5\n2024-02-01T02:00+01:00,1",
        "Date,Time,Q\n2024-01-31,23:00,0\n2024-01-31,23:30,2.5\n2024-02-01,01:00,1",
        "2024-01-31 23:00 0\n2024-01-31 23:30 2.5\n2024-02-01 01:00 1",
    ],
)
def test_one_hydrograph_in_many_forms(text):
    times, values, date = read_record(decode(text.encode()), None, FLOW, 1.0)
    assert times == pytest.approx([0, 1800, 7200], abs=0)
    assert values == pytest.approx([0, 2.5, 1], abs=0)
    assert date == (np.datetime64("2024-01-31T23:00") if "2024" in text else None)


@pytest.mark.parametrize(
    ("label", "unit", "size"),
    [
        ("rain", "m s-1", 7.0),
        ("rain (mm/h)", "m s-1", 1e-3 / 3600),
        ("rain_mm_per_day", "m s-1", 1e-3 / 86400),
        ("intensity in/hr", "m s-1", 0.0254 / 3600),
        ("level_cm", "m", 0.01),
        ("h", "m", 7.0),
        ("stage (m AHD)", "m", 1.0),
        ("tide (ft NAVD88)", "m", 0.3048),
        ("flow (cfs)", FLOW, 0.3048**3),
    ],
)
def test_units(label, unit, size):
    values = read_record(f"time,{label}\n0,1\n5,2", None, unit, 7.0).values
    assert values == pytest.approx([size, 2 * size], rel=1e-12, abs=0)


def test_a_repeated_time_is_a_jump():
    times, values, _ = read_record("0 60\n600 60\n600 0\n900 0", None, FLOW, 1.0)
    assert np.interp([599.9, 600.1], times, values).tolist() == [60, 0]


def test_an_empty_cell_between_tabs_does_not_take_its_neighbours_value():
    text = "t\ta\tb\n0\t1\t2\n5\t\t3"
    assert read_record(text, "b", "m", 1.0).values.tolist() == [2, 3]
    with pytest.raises(ValueError, match="line 3: a is empty"):
        read_record(text, "a", "m", 1.0)


def test_a_column_by_name():
    assert read_record("t,ch5(cm),ch7(cm)\n0,1,2\n1,3,4", "CH7", "m", 1.0).values.tolist() == [0.02, 0.04]


@pytest.mark.parametrize(
    ("text", "unit", "message"),
    [
        ("date,Q\n45304.5,1", FLOW, "has no dates"),
        ("", FLOW, "no rows"),
        ("t,a,b\n0,1,2", FLOW, "but has a, b; choose one"),
        ("0,1\n5,\n9,1", FLOW, "line 2: column 2 is empty"),
        ("t,Q\n0,n/a\n5,1\n9,1", FLOW, "line 2: Q is 'n/a'"),
        ("t,Q\n0,1\n5,-9999", FLOW, "line 3: Q is -9999"),
        ("0,1\n5,1\n4,1", FLOW, "line 3: the times must rise"),
        ("t,level (m)\n0,1", FLOW, "'level \\(m\\)' does not convert"),
        ("t,rain_mm\n0,1", "m s-1", "give the rate"),
        ("t,Q\n01/02/2024,1\n02/02/2024,1", FLOW, "day or the month"),
        ("# All flows are in l/s\n0,1", FLOW, "line 1 speaks of units"),
    ],
)
def test_bad_records(text, unit, message):
    with pytest.raises(ValueError, match=message):
        read_record(text, None, unit, 1.0, lowest=0)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("a 1.5 -2\nb 3 4", ["a", "b"]),
        ("1.5,-2,old mill\n3,4,b", ["old mill", "b"]),
        ('"old mill" 1.5 -2\nb 3 4', ["old mill", "b"]),
        ("1.5 -2\n3 4", ["1", "2"]),
        ("7,1.5,-2\n9,3,4", ["7", "9"]),
        ("Northing (m);Easting (m);Surveyed (m);ID\n-2;1,5;20,1;7\n4;3;19;9", ["7", "9"]),
        ("name\tlat\tlon\nP 1\t-2\t1.5\nP 2\t4\t3", ["P 1", "P 2"]),
        ("x,y,level\n1.5,-2,20\n3,4,19", ["1", "2"]),
    ],
)
def test_places(text, names):
    assert read_places(text) == [(names[0], 1.5, -2), (names[1], 3, 4)]


@pytest.mark.parametrize(
    ("text", "message"), [("1,2,3,4", "name them x and y"), ("id,x,y\na,,1\nb,2,3", "line 2: x is empty")]
)
def test_bad_places(text, message):
    with pytest.raises(ValueError, match=message):
        read_places(text)
