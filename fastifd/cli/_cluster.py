"""Join or start a Dask cluster."""

import argparse
import contextlib
import logging
from collections.abc import Iterator
from typing import Any

from .._inputs import checks
from .._runtime.extras import require


def add_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_mutually_exclusive_group()
    group.add_argument("--workers", type=int, metavar="N", help="start a local Dask cluster of N processes")
    group.add_argument("--scheduler", metavar="ADDRESS", help="join a running Dask cluster")


@contextlib.contextmanager
def local_cluster(workers: int) -> Iterator[Any]:
    """One single-threaded process per worker, on the loopback interface."""
    distributed = require("distributed", "cluster")
    # Dask's watch on itself would take a tenth of two cores.
    quiet = {"distributed.worker.profile.enabled": False, "distributed.admin.tick.interval": "500ms"}
    with (
        require("dask", "cluster").config.set(quiet),
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",  # without a dashboard, its server still listens
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster


@contextlib.contextmanager
def connect(arguments: argparse.Namespace) -> Iterator[Any]:
    """A client, or None if none was asked for."""
    if arguments.workers is None and arguments.scheduler is None:
        yield None
        return
    distributed = require("distributed", "cluster")
    with contextlib.ExitStack() as stack:
        address = arguments.scheduler
        if address is None:
            address = stack.enter_context(
                local_cluster(checks.integer(arguments.workers, "--workers", 1, 4096))
            )
        try:
            client = stack.enter_context(distributed.Client(address, timeout=10))
        except (OSError, ValueError, RuntimeError) as error:
            raise OSError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        try:
            yield client
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            raise OSError(f"the cluster failed: {error}") from None
