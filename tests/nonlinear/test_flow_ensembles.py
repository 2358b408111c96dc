"""Ensembles of simulations: their statistics, their executors, and their stores."""

import concurrent.futures
import errno
import functools
import multiprocessing
import os
import shutil
import subprocess
import sys
import threading
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from studies import GRAVITY, GRID, HEIGHTS, THRESHOLDS, dams, dams_that_kill_once, study

import fastifd as ifd
from fastifd import nonlinear
from fastifd.nonlinear import Each, OneStepIFD, Simulation, run_ensemble
from fastifd.nonlinear._ensembles.study import Study

slow = pytest.mark.slow
FIXTURE = Path(__file__).parents[1] / "data" / "flow-ensemble-format-1.zarr"


@pytest.fixture(scope="module")
def expected():
    return study(threads=1)


@pytest.fixture
def store(tmp_path):
    return tmp_path / "run.zarr"


@pytest.fixture
def simulated(monkeypatch):
    """The numbers of the blocks that are computed."""
    numbers, simulate = [], Study.simulate
    monkeypatch.setattr(
        Study, "simulate", lambda self, some, *rest: numbers.extend(some) or simulate(self, some, *rest)
    )
    return numbers


def assert_same(result, expected):
    for name in ("mean", "std", "exceedance", "gauges", "gauge_times", "members"):
        np.testing.assert_equal(getattr(result, name), getattr(expected, name))


def test_it_has_numpys_statistics_of_one_batch(expected):
    run = dams(np.arange(70), peaks=["depth"])
    for index in 1, 0:
        run.advance(expected.times[index])
        values = run.scheme.law.variables(GRID, run.state) | {
            "peak_depth": run.peaks["depth"],
            "discharge": run.state[:, 1],
        }
        for name, members in values.items():
            assert_allclose(expected.mean[name][index], members.mean(0), rtol=1e-13, atol=1e-14)
            assert_allclose(expected.std[name][index], members.std(0, ddof=1), rtol=0, atol=1e-14)
        for name, levels in THRESHOLDS.items():
            assert_array_equal(
                expected.exceedance[name][index], [(values[name] > one).mean(0) for one in np.ravel(levels)]
            )
    assert 0 < expected.exceedance["peak_depth"][0, 1, 25] < 1
    assert_array_equal(expected.gauge_times, run.gauge_times)
    np.testing.assert_equal(expected.gauges, run.gauges)


def test_members_may_differ_by_their_noise_alone_after_a_common_start():
    def build(_):
        run = Simulation(
            OneStepIFD(nonlinear.ShallowWater(), GRID), dams(np.arange(1)).state[0], seed=1, peaks=["speed"]
        )
        run.advance(0.0)
        return run

    result, run = run_ensemble(build, 0.1, 20, {"peak_depth": 1.0}, variables=["depth"]), build(None)
    assert list(result.std) == ["depth", "peak_speed", "peak_depth"]
    assert_allclose(
        result.std["depth"], run.scheme.sample(run.state, 0.1, 20, 1)[:, 0].std(0, ddof=1), rtol=0, atol=1e-14
    )
    assert np.isinf(run_ensemble(build, 0.1, 1).std["depth"]).all()


def test_threads_change_no_bit(expected):
    lock, done = threading.Lock(), []

    def unpicklable(members):
        with lock:
            return dams(members)

    assert_same(study(threads=3, progress=done.append), expected)
    assert sum(done) == 70
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        assert_same(study(unpicklable, executor=pool), expected)


@slow
def test_it_resumes_after_a_lost_worker(expected, store, tmp_path, simulated, monkeypatch):
    monkeypatch.setenv(
        "PYTHONPATH", os.pathsep.join([str(Path(__file__).parent), os.environ.get("PYTHONPATH", "")])
    )
    build = functools.partial(dams_that_kill_once, tmp_path / "mark")
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        lock = threading.Lock()
        with pytest.raises(TypeError, match="build cannot be sent to another process"):
            study(lambda members: lock and dams(members), executor=pool)
        with pytest.raises(concurrent.futures.BrokenExecutor):
            study(build, store=store, executor=pool)
    assert_same(study(build, store=store), expected)
    assert sorted(simulated) == list(range(12, 18))


def test_an_executor_that_breaks_between_two_tasks_loses_no_finished_block(expected, store, simulated):
    class Breaking(concurrent.futures.Executor):
        num_workers = 1

        def submit(self, task, *arguments):
            if len(simulated) == 12:
                raise concurrent.futures.BrokenExecutor
            (future := concurrent.futures.Future()).set_result(task(*arguments))
            return future

    with pytest.raises(concurrent.futures.BrokenExecutor):
        study(store=store, executor=Breaking())
    assert_same(study(store=store), expected)
    assert sorted(simulated) == list(range(18))


@slow
def test_a_dask_cluster_takes_a_closure(expected):
    from distributed import Client

    with Client(n_workers=1, threads_per_worker=2, processes=False, dashboard_address=None) as client:
        assert_same(study(lambda members: dams(members), executor=client), expected)


@slow
def test_it_resumes_after_a_kill(expected, store, tmp_path, simulated):
    script = f"""
import functools, sys
sys.path.insert(0, {str(Path(__file__).parent)!r})
from studies import *
study(functools.partial(dams_that_kill_once, {str(tmp_path / "mark")!r}), store={str(store)!r}, threads=1)
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 9
    assert_same(study(store=store), expected)
    assert sorted(simulated) == list(range(12, 18))


@slow
def test_a_full_disk_at_any_write(tmp_path, monkeypatch):
    options = {"members": 9, "block": 1, "variables": ["depth"], "thresholds": None, "threads": 1}
    replace = os.replace
    expected = study(**options)
    for fails_at in [*range(1, 7), *range(19, 48, 4)]:
        writes = iter(range(fails_at - 1))

        def failing(*paths, writes=writes):
            if next(writes, None) is None:
                raise OSError(errno.ENOSPC, "No space left on device")
            replace(*paths)

        with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):  # noqa: PT012
            patch.setattr(os, "replace", failing)
            study(store=tmp_path / f"{fails_at}.zarr", **options)
        assert_same(study(store=tmp_path / f"{fails_at}.zarr", **options), expected)


def test_a_store_grows_keeps_few_maps_and_opens_in_xarray(expected, store, simulated):
    fewer = study(members=42, store=store)
    simulated.clear()
    assert_same(study(store=store, block=None), expected)
    assert sorted(simulated) == list(range(10, 18))
    assert [path.name for path in store.rglob("*.maps.npz")] == ["17.maps.npz"]
    assert_same(study(members=42, store=store), fewer)
    simulated.clear()
    assert_same(study(store=store), expected)
    assert not simulated
    with xr.open_zarr(store) as stored:
        xr.testing.assert_equal(stored, expected.to_xarray())
        assert stored.attrs["members"] == 70
        assert_array_equal(
            stored.exceedance_peak_depth.sel(threshold_peak_depth=0.6),
            expected.exceedance["peak_depth"][:, 1],
        )
        assert stored.std_peak_depth.attrs["cell_methods"] == "time: maximum realization: standard_deviation"


@slow
@pytest.mark.parametrize("name", ["total.npz", "3.members.npz", "17.maps.npz", "scheme.npz", "../../.z*"])
def test_what_is_damaged_is_computed_again(name, expected, store):
    study(store=store)
    for path in (store / "progress" / "blocks").glob(name):
        path.write_bytes(path.read_bytes()[:9])
    with pytest.raises(ValueError, match="other parameters: thresholds"):
        study(store=store, thresholds={"peak_depth": 1})
    assert_same(study(store=store), expected)


def nudged(values, member):
    return np.where(np.arange(len(values)) == member, values * (1 + 1e-7), values)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gravity": nudged(GRAVITY, 6)}, "other data or parameters to member 6"),
        ({"heights": nudged(HEIGHTS, 9)}, "other data or parameters to member 9"),
        ({"gravity": 2 * GRAVITY}, "a scheme with other law's gravity"),
        ({"seed": 6}, "other data or parameters to member 0"),
        ({"gauges": {"gate": 0.6, "end": 0.8}}, "places of the gauges"),
    ],
)
def test_a_store_notices_another_build(options, message, store):
    shutil.copytree(FIXTURE, store)
    before = {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}
    with pytest.raises(ValueError, match=message):
        study(functools.partial(dams, **options), 20, store=store, variables=["depth"])
    assert before.items() <= {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}.items()


def test_format_1_resumes(store, simulated):
    shutil.copytree(FIXTURE, store)
    result = study(members=13, store=store, variables=["depth"])
    assert sorted(simulated) == [2, 3]
    assert_allclose(result.mean["depth"], study(members=13).mean["depth"], atol=0.01)


def test_the_two_kinds_of_store_refuse_each_other(store):
    with pytest.raises(ValueError, match="is not a fastifd ensemble store"):
        ifd.run_ensemble(ifd.KleinGordon(), ifd.Grid(8), ifd.Grid(16), 1.0, store=FIXTURE)
    with pytest.raises(ValueError, match="is not a fastifd ensemble of simulations store"):
        study(store=FIXTURE.with_name("ensemble-format-1.zarr"))


@pytest.mark.parametrize(
    ("gravity", "message"),
    [(-1.0, "build failed for member 41; .* gravity of member 1 must"), (1e40, "member 41 stalled")],
)
def test_a_member_that_fails_is_named_and_the_others_are_kept(gravity, message, expected, store, simulated):
    with pytest.raises(ValueError, match=message):
        study(
            functools.partial(dams, gravity=np.where(np.arange(70) == 41, gravity, GRAVITY[:70])),
            store=store,
            threads=1,
        )
    simulated.clear()
    assert_same(study(store=store), expected)
    assert min(simulated) == 10


@slow
def test_memory_does_not_grow_with_the_members():
    def peak(members):
        tracemalloc.start()
        study(lambda some: dams(some % 1000, gauges=None), members, block=64, threads=1)
        return tracemalloc.get_traced_memory()[1], tracemalloc.stop()

    peak(64)
    assert peak(6400)[0] < 1.3 * peak(320)[0]


@slow
def test_its_picture_shows_the_bands(expected, tmp_path):
    figure = expected.plot()
    assert [axes.get_title() for axes in figure.axes[2:4]] == [
        f"chance of peak depth above {level}" for level in (0.3, 0.6)
    ]
    assert_allclose(figure.axes[-1].lines[0].get_ydata(), np.median(expected.gauges["depth"][..., 0], axis=1))
    figure.savefig(tmp_path / "risk.png")


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"build": 3}, TypeError, "build must be a function"),
        ({"build": lambda members: members}, TypeError, "build must return a Simulation"),
        (
            {"build": lambda _: dams(np.arange(70))},
            ValueError,
            r"pick the block's own, as in Each\(values\[members\]\)",
        ),
        (
            {"build": lambda members: dams(members, every=0.02 + members[0])},
            ValueError,
            "member 4 other every than member 0",
        ),
        (
            {"build": lambda members: dams(members, time=1.0)},
            ValueError,
            "must not lie before the simulations' start",
        ),
        (
            {"build": lambda members: Each(GRAVITY[:5][members]) is None or dams(members)},
            IndexError,
            "build failed for member 5",
        ),
        ({"thresholds": {"peak_height": 1}}, ValueError, "thresholds names 'height'"),
        ({"thresholds": {"depth": [np.nan]}}, ValueError, "finite numbers"),
        ({"thresholds": [1]}, TypeError, "thresholds must be a dict"),
        ({"variables": ["mach"]}, ValueError, "variables names 'mach'"),
        ({"members": 0}, ValueError, "members must be at least 1"),
        ({"store": 3}, TypeError, "store must be the path"),
    ],
)
def test_bad_ensembles(options, error, message):
    with pytest.raises(error, match=message):
        study(**options, threads=1)
