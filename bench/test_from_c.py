"""The exported library and the shim, beside the same kernels from Python on one thread."""

import ctypes
import shlex
import shutil
import subprocess
import sys

import numpy as np
import pytest

import fastifd as ifd
import fastifd_kernels as kernels
from experiment import COARSE, FINE, MODEL, TIME
from filtering import Filtering, forecasting
from harness import Entry, relative_error

CONTENDERS = ["fastifd", "fastifd-library", "fastifd-c"]  # the last is the shim
ONE_FORECAST = """#include <fastifd.h>
int main(void) {
    static double data[2][64];
    return fastifd_kg_forecast_in_place(64, 6.0, 1.0, 10.0, 1, data[0]);
}"""
pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="cc is not installed")


def fastifd_command(*arguments):
    return subprocess.check_output([sys.executable, "-P", "-m", "fastifd", *arguments], text=True)


@pytest.fixture(scope="module")
def builds(tmp_path_factory):
    """For each C contender, its shared library and the flags that build a program."""
    folder = tmp_path_factory.mktemp("c")
    fastifd_command("export", folder)
    shim, library = folder / "shim.so", next((folder / "lib").glob("libfastifd.*"))
    embedding = shlex.split(fastifd_command("config", "--cflags", "--libs"))
    subprocess.run(["cc", "-O2", "-shared", "-fPIC", *embedding, "-o", shim], check=True)
    linking = [f"-I{folder}/include", library, f"-Wl,-rpath,{library.parent}"]
    return {"fastifd-library": (library, linking), "fastifd-c": (shim, embedding)}


@pytest.fixture
def call(builds, contender):
    """Call a function of fastifd.h. Python's integers become int64_t."""
    library = ctypes.CDLL(str(builds[contender][0])) if contender in builds else None
    as_c = {int: ctypes.c_int64, float: ctypes.c_double, np.ndarray: lambda array: array.ctypes}

    def checked(name, *arguments):
        converted = (as_c[type(one)](one) if type(one) in as_c else one for one in arguments)
        assert getattr(library, f"fastifd_{name}")(*converted) == 0
        return arguments[-1]

    return checked


@pytest.mark.parametrize("contender", CONTENDERS)
@pytest.mark.parametrize("cells", [64, 63])
def test_forecast(measure, call, cells, contender):
    """In C, the table is built anew in each call."""
    scheme, members = ifd.IFD(MODEL, ifd.Grid(cells)), measure.members(cells)
    work, problem = forecasting(scheme, TIME, members), (cells, scheme.grid.length, MODEL.mass, TIME)
    if contender == "fastifd":
        entry = work.own(scheme.forecast, TIME, threads=1)
    else:
        entry = work.own(lambda data, out: call("kg_forecast", *problem, members, data, out))
    measure(f"forecast on one thread, {cells} cells", entry, members, "members")


@pytest.mark.parametrize("contender", CONTENDERS)
def test_table(measure, call, contender):
    scheme, members = ifd.Spectral(ifd.AdvectionDiffusion(), FINE), measure.members(FINE.size)
    work, plan = forecasting(scheme, 0.1, members), ctypes.c_void_p()
    if contender == "fastifd":
        entry = work.own(scheme.forecast, 0.1, threads=1)
    else:
        call("table_plan", FINE.size, FINE.size, 1, 1, work.table.astype(complex), ctypes.byref(plan))
        entry = work.own(lambda data, out: call("plan_apply", plan, members, data, out))
    measure(f"a table's plan on one thread, {FINE.size} cells", entry, members, "members")


@pytest.mark.parametrize("contender", CONTENDERS)
def test_reconstruct(measure, call, contender):
    scheme, members = ifd.IFD(MODEL, COARSE), measure.members(FINE.size)
    impulses = np.eye(2)[:, :, None] * (np.arange(COARSE.size) == 0)
    table = np.fft.rfft(scheme.reconstruct(impulses, FINE, TIME)).T
    work, plan = Filtering(table, MODEL.sample(COARSE, members), FINE), ctypes.c_void_p()
    if contender == "fastifd":
        entry = work.own(scheme.reconstruct, FINE, TIME, threads=1)
    else:
        call("kg_plan", COARSE.size, FINE.size, COARSE.length, MODEL.mass, TIME, ctypes.byref(plan))
        entry = work.own(lambda data, out: call("plan_apply", plan, members, data, out))
    measure(f"reconstruct on one thread, {COARSE.size} to {FINE.size} cells", entry, members, "members")


@pytest.mark.parametrize("contender", CONTENDERS)
@pytest.mark.parametrize("field", ["smooth", "rough"])
def test_face_values(measure, call, field, contender):
    rows, cells = 64, 1024
    noise = np.random.default_rng(0).standard_normal((rows, cells))
    averages = noise if field == "rough" else np.sin(np.arange(cells) * (2 * np.pi / cells) + noise[:, :1])
    faces, expected = np.empty((2, 2, rows, cells))
    kernels.face_values(averages, kernels.CONVEX, *expected)

    def run():
        if contender == "fastifd":
            kernels.face_values(averages, kernels.CONVEX, *faces)
        else:
            call("face_values", cells, rows, ctypes.c_int(kernels.CONVEX), averages, *faces)
        return faces

    entry = Entry(run, lambda result: relative_error(result, expected))
    measure(f"face values, {field} rows of {cells} cells", entry, rows * cells, "cells")


@pytest.mark.parametrize("contender", CONTENDERS[1:])
def test_a_whole_program(measure, builds, contender, tmp_path):
    (tmp_path / "main.c").write_text(ONE_FORECAST)
    subprocess.run(["cc", "main.c", *builds[contender][1]], cwd=tmp_path, check=True)
    entry = Entry(lambda: subprocess.run(tmp_path / "a.out", env={}, check=True), None)
    measure("a C program that makes one forecast", entry, 1, "runs")
