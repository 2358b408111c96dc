"""Threads, forks, signals, memory and the compile cache."""

import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import fastifd as ifd
import fastifd_kernels

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and /proc")
SETUP = """
import numpy as np, fastifd as ifd
model, coarse, fine = ifd.KleinGordon(), ifd.Grid(64), ifd.Grid(2048)
scheme = ifd.IFD(model, coarse)
"""


def test_calls_from_many_threads_at_once():
    model = ifd.KleinGordon()
    schemes = [
        ifd.IFD(model, ifd.Grid(64)),
        ifd.Spectral(model, ifd.Grid((11, 13))),
        ifd.Spectral(model, ifd.Grid((8, 16))),
    ]

    def work(job):
        scheme = schemes[job % 3]
        return scheme.forecast(
            model.sample(scheme.grid, 1 if job % 2 else 3000, seed=job), job / 7, threads=3
        )

    with ThreadPoolExecutor(8) as pool:
        for job, result in enumerate(pool.map(work, range(48))):
            np.testing.assert_array_equal(result, work(job))


@linux_only
def test_a_forked_child_after_the_parent_used_threads(python):
    script = """
import multiprocessing, os, threading
def work(_):
    fields = model.sample(fine, 300, threads=2), model.sample(ifd.Grid(1009), 300, threads=2)
    result = scheme.forecast(coarse.average(fields[0]), np.arange(50), threads=2).sum() + fields[1].sum()
    return result, threading.active_count() > 1
allowed, expected = os.sched_getaffinity(0), work(0)
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map_async(work, range(2)).get(120) == [expected] * 2, os.sched_getaffinity(0) == allowed)
"""
    assert python(SETUP + script) == "True True"


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.slow
def test_ctrl_c_stops_long_calls_within_a_second(python, threads):
    """The delay is counted in the process's own CPU time, which a busy machine does not stretch."""
    script = """
import _thread, threading, time
rough = ifd.AdvectionDiffusion(diffusivity=0, spectrum=ifd.priors.White())
calls = [
    lambda n: ifd.run_ensemble(model, coarse, fine, np.arange(100), 1 + n * 10**9),
    lambda n: ifd.IFD(ifd.KleinGordon(mass=1 + n * 1e5), coarse).operator(5.0),
    lambda n: ifd.IFD(rough, coarse).operator(np.arange(2 + n * 5000)),
]
def interrupt():
    global sent
    sent = time.process_time()
    _thread.interrupt_main()
for call in calls:
    call(0)
    threading.Timer(0.7, interrupt).start()
    try:
        call(1)
    except KeyboardInterrupt:
        time.sleep(0.3)
        print(time.process_time() - sent)
"""
    delays = [float(line) for line in python(SETUP + script, FASTIFD_NUM_THREADS=str(threads)).split()]
    assert len(delays) == 3
    assert max(delays) < threads


@linux_only
@pytest.mark.slow
def test_extra_memory_does_not_grow_with_the_batch(python):
    script = """
def peak():
    return int(next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1]) / 1024
data, out = np.ones((200_000, 2, 64)), np.ones((200_000, 2, 64))
def work(members):
    model.sample(coarse, members, out=data[:members])
    for source in (data[:members], data[:members, ::-1]):
        scheme.forecast(source, 1.0, out=out[:members])
    ifd.run_ensemble(model, coarse, ifd.Grid(128), np.arange(50), members)
work(20_000)
before = peak()
work(200_000)
print(peak() - before)
"""
    assert float(python(SETUP + script, FASTIFD_NUM_THREADS="2")) < 25  # MiB; the batch has 195


def test_heavy_modules_load_only_on_first_use(python):
    script = """
import sys
scheme.forecast(model.sample(coarse, 9), 1.0)
heavy = {"matplotlib", "xarray", "zarr", "dask", "tqdm", "pyfftw", "fastifd.cli", "fastifd.dense"}
print(sorted(heavy & set(sys.modules)))
"""
    assert python(SETUP + script) == "[]"


@pytest.fixture
def kernels(tmp_path):
    """A private copy of the kernels, which the `python` fixture imports."""
    source, target = Path(fastifd_kernels.__file__).parent, tmp_path / "fastifd_kernels"
    return shutil.copytree(source, target, ignore=shutil.ignore_patterns("__pycache__"))


ROTATE = """
import numpy as np
from fastifd_kernels._operator.rotation import rotations
out = np.empty((1, 1, 2, 2))
rotations(np.ones(1), np.zeros(1), out)
print(out[0, 0, 0, 0], len(rotations.stats.cache_hits), rotations.stats.cache_path is not None)
"""


@pytest.mark.slow
def test_editing_a_callee_never_runs_stale_code(python, kernels):
    def run():
        return python(ROTATE, NUMBA_CACHE_DIR="", PYTHONDONTWRITEBYTECODE="1")

    assert [run(), run()] == ["1.0 0 True", "1.0 1 True"]
    callee = kernels / "_simd" / "elementary.py"
    callee.write_text(callee.read_text("utf-8").replace("1.0,\n    -1.2337", "2.0,\n    -1.2337"), "utf-8")
    assert [run(), run()] == ["2.0 0 True", "2.0 1 True"]
    for entry in kernels.rglob("*.nbc"):
        entry.write_bytes(entry.read_bytes()[:-9])
    assert run() == "2.0 0 True"


@linux_only
@pytest.mark.slow
def test_an_install_with_no_writable_folder(python, kernels):
    # Permissions do not bind root, but no one can make a folder below a file.
    for folder in (kernels, *kernels.glob("_*/")):
        (folder / "__pycache__").touch()
    nowhere = os.fspath(kernels / "__pycache__" / "below")
    script = SETUP + "print(round(scheme.forecast(np.ones((2, 64)), np.pi)[0, 0], 9))" + ROTATE
    assert python(script, NUMBA_CACHE_DIR="", HOME=nowhere, XDG_CACHE_HOME=nowhere).split() == [
        "-1.0",
        "1.0",
        "0",
        "False",
    ]
