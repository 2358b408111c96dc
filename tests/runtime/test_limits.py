"""The threads and memory that a shared machine allows."""

import math
import os

import numpy as np
import pytest

import fastifd as ifd
from fastifd._runtime import cgroups, memory, threads

UNIFIED = "30 1 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw"
LEGACY = """31 1 0:27 {top} /sys/fs/cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct
32 1 0:28 {top} /mounted\\040here rw - cgroup cgroup rw,memory"""


@pytest.fixture(autouse=True)
def machine(tmp_path, monkeypatch):
    """Sixteen cores and no limits, until this is called with the files of a cgroup tree."""

    def lay_out(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        threads._quota_threads.cache_clear()
        memory.memory_limit.cache_clear()

    monkeypatch.setattr(cgroups, "_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    for name in ("FASTIFD", "OMP", "NUMBA"):
        monkeypatch.delenv(f"{name}_NUM_THREADS", raising=False)
    lay_out({})
    yield lay_out
    lay_out({})


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, 16),
        ({"OMP": "3"}, 3),
        ({"OMP": " 4, 2"}, 4),
        ({"NUMBA": "5"}, 5),
        ({"OMP": "6", "NUMBA": "2"}, 2),
        ({"OMP": "64"}, 16),
        ({"OMP": "many", "NUMBA": "0"}, 16),
        ({"FASTIFD": "20", "OMP": "1", "NUMBA": "1"}, 20),
    ],
)
def test_thread_settings(monkeypatch, settings, expected):
    for name, value in settings.items():
        monkeypatch.setenv(f"{name}_NUM_THREADS", value)
    assert threads.default_threads() == expected


def test_one_openmp_thread_keeps_the_work_on_the_caller(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setattr(threads, "_pool", None)  # any use of it would fail
    assert (ifd.Grid(8).average(np.ones((2**15, 64))) == 1).all()


def test_a_job_of_slurm_in_version_2(machine, monkeypatch):
    machine(
        {
            "proc/self/cgroup": "0::/slurm/job_7/step_0/task_0",
            "proc/self/mountinfo": UNIFIED,
            "sys/fs/cgroup/slurm/cpu.max": "800000 100000",
            "sys/fs/cgroup/slurm/job_7/cpu.max": "125000 50000",
            "sys/fs/cgroup/slurm/job_7/memory.max": 2**27,
            "sys/fs/cgroup/slurm/job_7/step_0/task_0/cpu.max": "max 100000",
            "sys/fs/cgroup/slurm/job_7/step_0/task_0/memory.max": "max",
            "sys/fs/cgroup/slurm/job_8/memory.max": 1,
        }
    )
    assert (threads.default_threads(), memory.memory_limit()) == (3, 2**27)
    with pytest.raises(MemoryError, match=r"0\.1 GiB of memory"):
        ifd.KleinGordon().sample(ifd.Grid(1024), 2**14)
    monkeypatch.setenv("FASTIFD_NUM_THREADS", "5")
    assert threads.default_threads() == 5


@pytest.mark.parametrize(("top", "job"), [("/", "box/job/"), ("/box", "job/")], ids=["host", "container"])
def test_nested_groups_in_version_1(machine, top, job):
    machine(
        {
            "proc/self/cgroup": "5:cpuset:/\n4:memory:/box/job/step\n2:cpu,cpuacct:/box/job/step\n0::/",
            "proc/self/mountinfo": LEGACY.format(top=top),
            f"sys/fs/cgroup/cpu,cpuacct/{job}cpu.cfs_quota_us": 20000,
            f"sys/fs/cgroup/cpu,cpuacct/{job}cpu.cfs_period_us": 100000,
            f"sys/fs/cgroup/cpu,cpuacct/{job}step/cpu.cfs_quota_us": -1,
            f"sys/fs/cgroup/cpu,cpuacct/{job}step/cpu.cfs_period_us": 100000,
            f"mounted here/{job}memory.limit_in_bytes": 2**28,
            f"mounted here/{job}step/memory.limit_in_bytes": 9223372036854771712,
        }
    )
    assert (threads.default_threads(), memory.memory_limit()) == (1, 2**28)
    machine({"mounted here/memory.stat": f"cache 0\nhierarchical_memory_limit {2**26}"})
    assert memory.memory_limit() == 2**26


def test_a_container_that_hides_proc(machine):
    machine({"sys/fs/cgroup/cpu.max": "200000 100000", "sys/fs/cgroup/memory/memory.limit_in_bytes": 2**28})
    assert (threads.default_threads(), memory.memory_limit()) == (2, 2**28)


def test_files_that_make_no_sense_set_no_limit(machine):
    machine(
        {
            "proc/self/cgroup": "nonsense",
            "proc/self/mountinfo": "nonsense",
            "sys/fs/cgroup/cpu.max": "100000 0",
            "sys/fs/cgroup/memory.max": "",
        }
    )
    assert (threads.default_threads(), cgroups.memory_quota()) == (16, math.inf)


def test_a_walled_table_is_sized_by_all_its_aliases(machine):
    """Mirrors supply seven eighths of this result, but its table holds every alias."""
    grid, fine = (ifd.Grid((n,) * 3, boundary="wall") for n in (4, 8))
    scheme = ifd.IFD(ifd.Static(), grid, noise_variance=0.1)
    posterior = scheme.posterior(np.zeros((2, 1, *grid.shape)), [-1.0, 0.0])
    machine({"sys/fs/cgroup/memory.max": 2**23})
    with pytest.raises(MemoryError, match="the table for 100 times"):
        posterior.mean(np.linspace(0, 1, 100), fine)
