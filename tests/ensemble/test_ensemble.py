"""Executors, stores and results."""

import concurrent.futures
import errno
import multiprocessing
import os
import random
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

import fastifd as ifd
from fastifd.ensemble._experiment import Experiment

xarray, zarr = pytest.importorskip("xarray"), pytest.importorskip("zarr")
FIXTURE = Path(__file__).parents[1] / "data" / "ensemble-format-1.zarr"
BLOCK = 380_928  # members, for the experiment of `run`
MEMBERS = 3 * BLOCK + 1000


def run(members=MEMBERS, model=None, fine=16, times=(0.5, 2.0), **options):
    return ifd.run_ensemble(
        model or ifd.KleinGordon(), ifd.Grid(4), ifd.Grid(fine), times, members, **options
    )


def assert_same_bits(result, expected):
    assert (result.members, result.components, result.parameters) == (
        expected.members,
        expected.components,
        expected.parameters,
    )
    np.testing.assert_equal(
        [vars(result)[name] for name in ("times", "rms", "stderr", "expected", "member_rms")],
        [expected.times, expected.rms, expected.stderr, expected.expected, expected.member_rms],
    )


@pytest.fixture(scope="module")
def plain():
    return run(threads=1)


@pytest.fixture
def simulated(monkeypatch):
    """The numbers of the blocks that this process simulates."""
    numbers, simulate = [], Experiment.simulate

    def recording(self, blocks, members, threads):
        assert self.block_members == BLOCK
        numbers.extend(blocks)
        return simulate(self, blocks, members, threads)

    monkeypatch.setattr(Experiment, "simulate", recording)
    return numbers


class Unruly(concurrent.futures.ThreadPoolExecutor):
    """Finishes tasks in random order, runs each twice, and counts those in flight."""

    def __init__(self):
        super().__init__(2)
        self.flying, self.most, self.threads = set(), 0, set()

    def submit(self, task, *arguments):
        def unruly():
            time.sleep(random.random() / 20)
            return [task(*arguments), task(*arguments)][1]

        future = super().submit(unruly)
        self.flying = {other for other in self.flying if not other.done()} | {future}
        self.most, self.threads = max(self.most, len(self.flying)), self.threads | {arguments[-1]}
        return future


def test_threads_and_executors_give_the_same_bits(plain):
    assert_same_bits(run(threads=3), plain)
    with concurrent.futures.ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_same_bits(run(executor=pool), plain)
        model = ifd.LinearModel(lambda k: -1j * k, lambda k: (1 + k**2) ** -4)
        assert_same_bits(run(50, model, executor=pool, keep_members=True), run(50, model, keep_members=True))


def test_any_order_of_completion_with_bounded_tasks(tmp_path):
    with Unruly() as pool:
        assert_same_bits(run(12 * BLOCK, executor=pool, store=tmp_path / "run.zarr"), run(12 * BLOCK))
    assert (pool.most, pool.threads) == (8, {1})


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, **options) as cluster, distributed.Client(cluster) as client:
        victims = list(client.run(os.getpid).values())

        def kill_one(_):
            if len(victims) == 2:
                os.kill(victims.pop(), signal.SIGKILL)

        result = run(20 * BLOCK, executor=client, store=tmp_path / "run.zarr", progress=kill_one)
    assert len(victims) == 1
    assert_same_bits(result, run(20 * BLOCK))


def test_a_rerun_resumes_and_more_members_extend(tmp_path, plain, simulated):
    store = tmp_path / "run.zarr"
    store.mkdir()
    run(BLOCK + 5, store=store)
    assert_same_bits(run(store=store), plain)
    assert_same_bits(run(store=store), plain)
    assert simulated == [0, 1, 1, 2, 3]
    assert_same_bits(run(BLOCK + 5, store=store), run(BLOCK + 5))
    assert_same_bits(ifd.EnsembleResult.load(store), plain)


def test_kept_members_through_a_store(tmp_path):
    store, expected = tmp_path / "run.zarr", run(BLOCK + 9, keep_members=True, times=1.5)
    run(7, keep_members=True, times=1.5, store=store)
    assert_same_bits(run(BLOCK + 9, keep_members=True, times=1.5, store=store), expected)
    (store / "member_rms" / "0.0.0.0").write_bytes(b"damaged")
    assert_same_bits(run(BLOCK + 9, keep_members=True, times=1.5, store=store), expected)
    assert_same_bits(ifd.EnsembleResult.load(store), expected)


def test_a_killed_process_loses_only_unfinished_blocks(tmp_path, simulated):
    store = tmp_path / "run.zarr"
    script = "from fastifd import *\n"
    script += "run_ensemble(KleinGordon(), Grid(4), Grid(16), (0.5, 2), 10**9, store='run.zarr')"
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path) as process:
        try:
            while not (store / "progress" / "blocks" / "2.0.0.0.0").exists():
                assert process.poll() is None
                time.sleep(0.01)
            with pytest.raises(ValueError, match="another run is using"):
                run(store=store)
        finally:
            process.kill()
    assert not xarray.open_zarr(store).data_vars
    with pytest.raises(ValueError, match="unfinished"):
        ifd.EnsembleResult.load(store)
    resumed = run(store=store)
    assert simulated == [3]
    assert_same_bits(resumed, run())


def test_a_full_disk_at_any_write(tmp_path, monkeypatch):
    """Fail the first write of an extension, then the second, and so on until it gets through."""
    small, large, replace = run(5, keep_members=True), run(9, keep_members=True), os.replace
    left, lock = [np.inf], threading.Lock()

    def failing(source, target):
        with lock:
            left[0] -= 1
            if left[0] < 0:
                raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    monkeypatch.setattr(os, "replace", failing)
    run(5, keep_members=True, store=tmp_path / "start")
    for allowed in range(200):
        store, left[0] = shutil.copytree(tmp_path / "start", tmp_path / str(allowed)), allowed
        try:
            run(9, keep_members=True, store=store)
            break
        except OSError:
            time.sleep(0.02)  # for the writes that were under way beside the failed one
        left[0], shown = np.inf, xarray.open_zarr(store, chunks=None)
        if "rms" in shown and not np.isnan(shown["rms"]).all():
            np.testing.assert_array_equal(
                shown["rms"][0], {5: small, 9: large}[shown.attrs["members"]].rms["ifd"]
            )
        assert_same_bits(run(9, keep_members=True, store=store), large)
        assert_same_bits(ifd.EnsembleResult.load(store), large)
    assert 10 < allowed < 199
    left[0] = 3
    with pytest.raises(OSError, match="No space"):
        run(5, store=tmp_path / "new")
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize("damage", [b"", b"\0" * 292, b"short"])
def test_a_damaged_block_is_computed_again(tmp_path, plain, simulated, damage):
    run(store=tmp_path / "run.zarr")
    (tmp_path / "run.zarr" / "progress" / "blocks" / "1.0.0.0.0").write_bytes(damage)
    assert_same_bits(run(store=tmp_path / "run.zarr"), plain)
    assert simulated[4:] == [1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "seed is 0 there and 1 here"),
        ({"model": ifd.KleinGordon(mass=2)}, "mass is 1.0 there and 2.0 here"),
        ({"model": ifd.Schrodinger()}, "model is 'KleinGordon'"),
        ({"fine": 32}, "fine is"),
        ({"times": [0.5, 2.1]}, "times is"),
        ({"schemes": ["ifd"]}, "schemes is"),
        ({"keep_members": True}, "keep_members is"),
        (
            {
                "schemes": [
                    ifd.IFD(ifd.KleinGordon(), ifd.Grid(4), noise_variance=1),
                    "spectral",
                    "finite_difference",
                ]
            },
            "noise_variance is",
        ),
    ],
)
def test_other_parameters_are_refused_by_name(tmp_path, change, message):
    run(5, store=tmp_path / "run.zarr")
    with pytest.raises(ValueError, match=message):
        run(5, store=tmp_path / "run.zarr", **change)


def test_functions_are_recognised_by_their_values(tmp_path):
    def attempt(speed):
        return run(
            5, ifd.LinearModel(lambda k: -1j * speed * k, ifd.priors.Matern()), store=tmp_path / "run.zarr"
        )

    assert_same_bits(attempt(1), attempt(1))
    with pytest.raises(ValueError, match="generator is another function"):
        attempt(1.0001)


def test_what_is_not_our_store_is_left_alone(tmp_path):
    (tmp_path / "folder").mkdir()
    (tmp_path / "folder" / "thesis.tex").write_text("mine")
    (tmp_path / "file").write_text("mine")
    for version in (2, 3):
        zarr.open_group(tmp_path / f"zarr{version}", mode="w", zarr_format=version)
    before = sorted(tmp_path.rglob("*"))
    for name in ("folder", "file", "zarr2", "zarr3"):
        with pytest.raises(ValueError, match="not a fastifd ensemble"):
            run(5, store=tmp_path / name)
    assert sorted(tmp_path.rglob("*")) == before


def test_format_1_opens_and_extends(tmp_path, simulated):
    store = shutil.copytree(FIXTURE, tmp_path / "run.zarr")
    dataset, loaded = xarray.open_zarr(store), ifd.EnsembleResult.load(store)
    assert [dataset.attrs[name] for name in ("format_version", "seed", "members")] == [1, 5, BLOCK + 3]
    assert dataset["rms"].sel(scheme="ifd", time=2.0, component="pi") == loaded.rms["ifd"][1, 1]
    extended = run(BLOCK + 20, seed=5, store=store)
    assert simulated == [1]
    # Another CPU may round differently.
    np.testing.assert_allclose(loaded.rms["spectral"], run(BLOCK + 3, seed=5).rms["spectral"], rtol=1e-12)
    np.testing.assert_allclose(extended.stderr["ifd"], run(BLOCK + 20, seed=5).stderr["ifd"], rtol=1e-12)
    zarr.open_group(store, mode="r+").attrs["format_version"] = 2
    with pytest.raises(ValueError, match="upgrade fastifd"):
        run(5, seed=5, store=store)


@pytest.mark.parametrize("times", [1.0, [1.0], [3.0, 1.0]])
def test_results_survive_xarray_and_netcdf(tmp_path, times):
    result = run(6, times=times, keep_members=True, seed=2**64 - 1)
    assert result.member_rms["ifd"].shape == (*np.shape(times), 6, 2)
    assert_same_bits(ifd.EnsembleResult.load(result.to_xarray()), result)
    result.to_xarray().to_netcdf(tmp_path / "result.nc")
    assert_same_bits(ifd.EnsembleResult.load(tmp_path / "result.nc"), result)


def test_repr_plot_and_progress(capsys):
    pyplot, steps = pytest.importorskip("matplotlib.pyplot"), []
    result = run(BLOCK + 1, progress=steps.append, schemes={"$mine": "ifd"})
    assert steps == [BLOCK, 1]
    assert f"{result.rms['$mine'][-1, 0]:#.6g}" in repr(result)
    np.testing.assert_array_equal(result.plot().axes[1].lines[1].get_ydata(), result.rms["$mine"][:, 1])
    pyplot.close("all")
    assert np.isinf(run(1, progress=True).stderr["ifd"]).all()
    assert "members" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"members": 0}, ValueError, "at least 1"),
        ({"times": []}, ValueError, "at least one time"),
        ({"fine": 18}, ValueError, "do not nest"),
        ({"schemes": ["best"]}, ValueError, "unknown scheme 'best'"),
        ({"schemes": ["ifd", "ifd"]}, ValueError, "twice"),
        ({"schemes": [ifd.Spectral(ifd.KleinGordon(), ifd.Grid(8))]}, ValueError, "must take cell averages"),
        ({"executor": "dask"}, TypeError, "executor must be"),
        ({"store": {}}, TypeError, "store must be the path"),
    ],
)
def test_bad_runs(options, error, message):
    with pytest.raises(error, match=message):
        run(**options)
