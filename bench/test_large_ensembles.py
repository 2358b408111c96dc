"""What a store and a Dask cluster cost a long run, and whether its memory stays flat."""

import contextlib
import tempfile
from pathlib import Path

import pytest

import fastifd as ifd
from child import measure_in_child
from experiment import COARSE, FINE, MODEL, ensemble_error, sampling_tolerance, times
from fastifd.cli._cluster import local_cluster
from harness import Entry
from peers import require

NEEDS = {"fastifd": "fastifd", "fastifd-store": "zarr", "fastifd-dask": "distributed"}


@contextlib.contextmanager
def local_client():
    distributed = require("distributed")
    with local_cluster(2) as cluster, distributed.Client(cluster) as client:
        client.run(load_kernels)
        yield client


def load_kernels():
    ifd.run_ensemble(MODEL, COARSE, FINE, times(), 16, threads=1)


@contextlib.contextmanager
def long_run(contender, members):
    on_cluster = contender == "fastifd-dask"
    with (
        tempfile.TemporaryDirectory() as folder,
        (local_client if on_cluster else contextlib.nullcontext)() as client,
    ):

        def run(count):
            store = Path(folder, f"{count}.zarr") if contender == "fastifd-store" else None
            return ifd.run_ensemble(MODEL, COARSE, FINE, times(), count, executor=client, store=store)

        assert ensemble_error(run(256)) < sampling_tolerance(256)
        note = "The cluster of `--workers 2`, started beforehand. Memory includes the workers'." * on_cluster
        yield Entry(lambda: run(members), ensemble_error, sampling_tolerance(members), note=note)


@pytest.mark.parametrize("contender", NEEDS)
@pytest.mark.parametrize("members", [100_000, pytest.param(1_000_000, marks=pytest.mark.long)])
def test_long_run(measure, members, contender):
    require(NEEDS[contender])
    members = measure.size(members, members // 100)
    job = f"{members:,} members, 100 times"
    measure_in_child(measure, job, members, "members", long_run, contender, members, once=True)
