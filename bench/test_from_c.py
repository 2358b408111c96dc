"""A batch forecast by a C caller, beside the same from Python on one thread."""

import ctypes
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fastifd as ifd
from filtering import forecasting

TITLE = "Calls from C"
TIME = 10.0


@pytest.fixture(scope="module")
def c_forecast(tmp_path_factory):
    if not shutil.which("cc"):
        pytest.skip("cc is not installed")
    config = [sys.executable, "-m", "fastifd", "config", "--cflags", "--libs"]
    library = tmp_path_factory.mktemp("c") / "from_c.so"
    flags = shlex.split(subprocess.check_output(config, text=True, cwd=library.parent))
    subprocess.run(
        ["cc", "-O2", "-shared", "-fPIC", Path(__file__).with_name("from_c.c"), *flags, "-o", library],
        check=True,
    )
    function, array = ctypes.CDLL(str(library)).forecast, np.ctypeslib.ndpointer(float, flags="C")
    function.argtypes = [ctypes.c_int64, ctypes.c_double, ctypes.c_double, ctypes.c_int64, array, array]
    return function


@pytest.mark.parametrize("contender", ["fastifd", "fastifd-c"])
@pytest.mark.parametrize("cells", [64, 63])
def test_forecast(measure, request, cells, contender):
    scheme, members = ifd.IFD(ifd.KleinGordon(), ifd.Grid(cells)), measure.members(cells)
    work = forecasting(scheme, TIME, members)
    if contender == "fastifd":
        entry = work.own(scheme.forecast, TIME, threads=1)
    else:
        forecast = request.getfixturevalue("c_forecast")

        def from_c(data, out):
            assert forecast(cells, scheme.grid.length, TIME, members, data, out) == 0
            return out

        entry = work.own(from_c)
    measure(f"forecast on one thread, {cells} cells", entry, members, "members")
