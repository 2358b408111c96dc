"""Get an experiment's blocks, in order: from the store, from this process, or from an executor."""

import concurrent.futures
import functools
import math
import pickle
from collections.abc import Callable, Generator
from typing import Any

from .._inputs import checks
from ._experiment import Experiment
from ._store import Unsaved
from ._tally import Block

Blocks = Generator[Block, None, None]


def dispatcher(executor: Any, threads: int | None) -> Callable[[Experiment, int, Unsaved], Blocks]:
    if executor is None:
        return functools.partial(_in_process, checks.thread_count(threads))
    threads = 1 if threads is None else checks.thread_count(threads)  # the executor already fills the cores
    if hasattr(executor, "get_executor") and hasattr(executor, "nthreads"):  # a Dask client
        slots = sum(executor.nthreads().values())
        return functools.partial(_on_executor, executor.get_executor(pure=False), slots, threads)
    if not isinstance(executor, concurrent.futures.Executor):
        raise TypeError(f"executor must be a Dask Client or a concurrent.futures.Executor, got {executor!r}")
    slots = getattr(executor, "_max_workers", None) or getattr(executor, "num_workers", None) or 32
    return functools.partial(_on_executor, executor, slots, threads)


def _in_process(threads: int, experiment: Experiment, members: int, store: Unsaved) -> Blocks:
    blocks = experiment.blocks(members)
    step = math.ceil(4 * threads * experiment.piece_members / experiment.block_members)
    for start in range(0, len(blocks), step):
        numbers = blocks[start : start + step]
        ready = {number: block for number in numbers if (block := store.read(number)) is not None}
        for block in experiment.simulate(
            [number for number in numbers if number not in ready], members, threads
        ):
            store.write(block)
            ready[block.number] = block
        yield from (ready[number] for number in numbers)


@functools.lru_cache(1)
def _unpack(parcel: bytes) -> Experiment:
    """A worker keeps the last experiment, and with it the weights."""
    return pickle.loads(parcel)


def simulate_block(parcel: bytes, number: int, members: int, threads: int) -> Block:
    return _unpack(parcel).simulate([number], members, threads)[0]


def _on_executor(
    executor: concurrent.futures.Executor,
    slots: int,
    threads: int,
    experiment: Experiment,
    members: int,
    store: Unsaved,
) -> Blocks:
    parcel, blocks = pickle.dumps(experiment), experiment.blocks(members)
    window = 4 * max(slots, 2)  # bounds the tasks in flight, and the blocks that wait for an earlier one
    running: set[concurrent.futures.Future[Block]] = set()
    ready: dict[int, Block] = {}
    try:
        for due in blocks:
            for number in blocks[due + window - 1 if due else 0 : due + window]:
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
