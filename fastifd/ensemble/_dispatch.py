"""Get an experiment's blocks, in order: from the store, from this process, or from an executor."""

import concurrent.futures
import functools
import math
import os
import pickle
import threading
import weakref
from collections.abc import Callable, Generator
from typing import Any

from .._inputs import checks
from ._experiment import Experiment
from ._store import Unsaved
from ._tally import Block

Blocks = Generator[Block, None, None]
_ASSUMED_SLOTS = 32  # for an executor that does not tell its size
_TASKS_PER_SLOT = 4  # enough that a slow task leaves no thread idle


def dispatcher(executor: Any, threads: int | None) -> Callable[[Experiment, int, Unsaved], Blocks]:
    if executor is None:
        return functools.partial(_in_process, checks.thread_count(threads))
    threads = 1 if threads is None else checks.thread_count(threads)  # the executor already fills the cores
    if hasattr(executor, "get_executor") and hasattr(executor, "nthreads"):  # a Dask client
        slots = sum(executor.nthreads().values())
        return functools.partial(_on_executor, executor.get_executor(pure=False), slots, threads)
    if not isinstance(executor, concurrent.futures.Executor):
        raise TypeError(f"executor must be a Dask Client or a concurrent.futures.Executor, got {executor!r}")
    slots = getattr(executor, "_max_workers", None) or getattr(executor, "num_workers", None)
    return functools.partial(_on_executor, executor, slots or _ASSUMED_SLOTS, threads)


def _in_process(threads: int, experiment: Experiment, members: int, store: Unsaved) -> Blocks:
    blocks = experiment.blocks(members)
    step = math.ceil(_TASKS_PER_SLOT * threads * experiment.piece_members / experiment.block_members)
    for start in range(0, len(blocks), step):
        numbers = blocks[start : start + step]
        ready = {number: block for number in numbers if (block := store.read(number)) is not None}
        for block in experiment.simulate(
            [number for number in numbers if number not in ready], members, threads
        ):
            store.write(block)
            ready[block.number] = block
        yield from (ready[number] for number in numbers)


class _Experiments:
    """The experiments of this process, so that all its threads share one copy of the weights."""

    def __init__(self) -> None:
        self._in_use: weakref.WeakValueDictionary[bytes, Experiment] = weakref.WeakValueDictionary()
        self._latest: Experiment | None = None  # keeps a worker's weights from one block to the next
        self.renew_lock()

    def renew_lock(self) -> None:
        self._lock = threading.Lock()

    def pack(self, experiment: Experiment) -> bytes:
        """A parcel for the workers. Those in this process, or forked from it, get the object itself."""
        parcel = pickle.dumps(experiment)
        self._in_use[parcel] = experiment
        return parcel

    def unpack(self, parcel: bytes, threads: int) -> Experiment:
        """The experiment, with its weights built."""
        with self._lock:
            experiment = self._in_use.get(parcel)
            if experiment is None:
                experiment = self._latest = self._in_use[parcel] = pickle.loads(parcel)
            experiment.weights(threads)
        return experiment


_experiments = _Experiments()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_experiments.renew_lock)


def simulate_block(parcel: bytes, number: int, members: int, threads: int) -> Block:
    return _experiments.unpack(parcel, threads).simulate([number], members, threads)[0]


def _on_executor(
    executor: concurrent.futures.Executor,
    slots: int,
    threads: int,
    experiment: Experiment,
    members: int,
    store: Unsaved,
) -> Blocks:
    parcel, blocks = _experiments.pack(experiment), experiment.blocks(members)
    # This bounds the tasks in flight, and the blocks that wait for an earlier one.
    window = _TASKS_PER_SLOT * max(slots, 2)
    running: set[concurrent.futures.Future[Block]] = set()
    ready: dict[int, Block] = {}
    try:
        for due in blocks:
            newly_in_window = blocks[due + window - 1 if due else 0 : due + window]
            for number in newly_in_window:
                if (block := store.read(number)) is None:
                    running.add(executor.submit(simulate_block, parcel, number, members, threads))
                else:
                    ready[number] = block
            while due not in ready:
                # The timeout lets Ctrl-C in on every platform.
                done, running = concurrent.futures.wait(running, 0.5, concurrent.futures.FIRST_COMPLETED)
                for future in sorted(done, key=lambda f: f.cancelled() or f.exception() is not None):
                    block = future.result()  # failures come last, so that finished work is saved first
                    store.write(block)
                    ready[block.number] = block
            yield ready.pop(due)
    finally:
        for future in running:
            future.cancel()
