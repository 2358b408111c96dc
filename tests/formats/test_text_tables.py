"""Tables as people save them, and the box that their positions describe."""

import math
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fastifd._formats.formats import open_fields
from fastifd._labels.coordinates.even_spacing import find_box
from fastifd._labels.dimensions.structure import Wanted

CLEAN = "x,phi,pi\n0.5,0.001,-2.5\n1.5,1234.5,4\n2.5,-0.25,6\n"
VALUES = [[0.001, 1234.5, -0.25], [-2.5, 4, 6]]
BARE = "0.001,-2.5\n1234.5,4\n-0.25,6\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def read(folder, content):
    path, request = folder / "table.csv", Wanted(("phi", "pi"))
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with warnings.catch_warnings(action="ignore"), open_fields(path, request) as (field,):
        return field.read(())


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(name)
            for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")
        ),
        ("Messung über Nacht\n" + CLEAN).encode("cp1252"),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", "\n,,\n", ",\n", " # note\n")),
        *(text.replace(",", gap) for text in (CLEAN, BARE) for gap in (",", "\t", "   ", ", ", "\t\t", ";")),
        *(GERMAN.replace(";", gap) for gap in (";", "\t", " ")),
        "sep=;\n" + GERMAN.replace("1234,5", "1.234,5"),
        BARE.replace(",", " ").replace(".", ","),
        CLEAN.replace("1234.5", '"1,234.5"'),
        CLEAN.replace("0.001", "1.0D-03").replace("-", "−"),
        CLEAN.replace("0.001", "0.1-002"),
        CLEAN.replace("x,phi,pi", '"X (m)","Phi [V]", PI '),
        CLEAN.replace("pi\n", "pi\n[m],[V],[V/s]\n"),
        "Run 3\nResults for phi and pi\n\n" + CLEAN,
        *(CLEAN.replace("pi\n", f"pi\n{units}\n") for units in ("-,V,1/s", "m,-,1/s", "-,-,-", "m,1,1/s")),
        f"```csv\n{CLEAN}```\n",
        "phi, pi\n" + CLEAN,
        "Wave report,\n" + BARE,
        "A field at rest\n" + BARE,
        "# phi and pi\n" + BARE,
        "# " + CLEAN.replace(",", "\t\t"),
        "# made today\n# pi phi\n-2.5,0.001\n4,1234.5\n6,-0.25",
        ",PI,note,x,phi\n0,6,,2.5,-0.25\n1,-2.5,ok,0.5,0.001\n2,4,,1.5,1234.5\n",
    ],
)
def test_tables_give_the_clean_values(tmp_path, content):
    assert_array_equal(read(tmp_path, content), VALUES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace(",4", ""), "line 3 has 2 value"),
        (CLEAN.replace("1234.5", "1234,5"), "line 3 has 4 value.*decimal commas"),
        (CLEAN.replace("1234.5", ""), "line 3: phi is empty"),
        (CLEAN.replace(",4", ","), "line 3: pi is empty"),
        ("phi,pi\nNA,-\n1,2\n", "line 2: phi is 'NA'"),
        (CLEAN.replace("1234.5", "NaN"), "line 3: phi is 'NaN'"),
        (CLEAN.replace("1234.5", "1e999"), "line 3: phi is '1e999'"),
        (BARE.replace("0.001", "oops"), "line 1: phi is 'oops'"),
        (BARE.replace("1234.5", "#N/A"), "line 2: phi is '#N/A'"),
        (BARE.replace("0.001,-2.5", "NA,NA"), "line 1: expected columns"),
        (GERMAN.replace("1234,5", "1.234"), "line 3: '1.234' is ambiguous"),
        ("phi\tpi\n1,234\t5\n2\t3\n", "line 2: '1,234' is ambiguous"),
        (CLEAN + "4.5,1,1\n5.5,1,1\n", "unevenly spaced at line 5"),
        (CLEAN + "1.5,1,1\n", "line 5 repeats x = 1.5 from line 3"),
        (CLEAN.replace("phi", "rho"), "line 1: expected columns named phi, pi"),
        ("# x phi\n" + BARE, "line 1: expected columns"),
        ("# x phi pi\n" + BARE, "line 2 has 2 value.*3 column.*x, phi, pi"),
        ("phi,pi,PHI\n1,2,3\n", "phi twice"),
        (CLEAN.removeprefix("x,phi,pi\n"), "line 1 has 3 column.*add a header"),
        (BARE + "phi,pi\n" + BARE, "line 4: the header comes after"),
        ("x,y,phi,pi\n0,0,1,1\n0,1,1,1\n1,1,1,1\n", "x = 1, y = 0 is missing"),
        ("x,phi,pi\n", "no rows"),
        ("", "no rows"),
    ],
)
def test_doubtful_tables_name_the_line_and_the_cause(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 2), min_size=1, max_size=6),
    st.sampled_from([(",", "."), (";", ","), (" ", "."), ("\t", ",")]),
    st.booleans(),
)
def test_any_numbers_are_read_exactly(tmp_path_factory, rows, marks, has_header):
    lines = [marks[0].join(f"{v:.16E}".replace(".", marks[1]).replace("E", "D") for v in row) for row in rows]
    text = "\n".join([marks[0].join(["phi", "pi"])] * has_header + lines)
    assert_array_equal(read(tmp_path_factory.getbasetemp(), text), np.transpose(rows))


@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    st.integers(8, 200),
    st.sampled_from([2 * math.pi, 4 * math.pi, 1.0, 10.0, 12.5, 300.0]),
    st.sampled_from([0.0, 0.5]),
    st.sampled_from([0.0, -0.5]),
    st.sampled_from(["%.4f", "%.6f", "%g", "%.4e", "%.18e", "float32"]),
)
def test_rounded_positions_give_the_box(cells, length, offset, start, style):
    x = start * length + (np.arange(cells) + offset) * length / cells
    box = find_box(x.astype("f4") if style == "float32" else [float(style % v) for v in x], "x")
    assert box.offset == offset
    assert_allclose([box.length, box.start], [length, start * length], rtol=1e-13)


@settings(derandomize=True, deadline=None)
@given(st.integers(3, 100), st.floats(1e-3, 1e3), st.floats(-3, 3))
def test_exact_positions_give_any_length(cells, length, start):
    x = length * (start + (np.arange(cells) + 0.5) / cells)
    assert_allclose(find_box(x, "x").length, length, rtol=1e-12)


@pytest.mark.parametrize(("step", "cells"), [(11, 20), (1.1, 20), (2, 3), (0.1, 63), (0.098, 64)])
def test_exact_steps_are_not_taken_for_rounded_ones(step, cells):
    assert_allclose(find_box(np.round(step * np.arange(cells), 6), "x").length, step * cells, rtol=1e-14)


@pytest.mark.parametrize("x", [[0, 1, 2, 4, 5], [0, 0.1, 0.2, 0.4], [0, 1, 2, 3.1, 4, 5, 6, 7], [1, 2, 4, 8]])
def test_uneven_positions_do_not_pass_for_rounded(x):
    with pytest.raises(ValueError, match="unevenly"):
        find_box(x, "x")
