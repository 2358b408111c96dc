"""What the machine can do at best, on all cores."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from harness import Entry, Run

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
_POOL = ThreadPoolExecutor(CORES)


def on_all_cores(task: Callable[[slice], object], members: int, block: int | None = None) -> Run:
    """A call that runs `task` over the members, each core taking its blocks in turn."""
    block = block or -(-members // CORES)
    blocks = [slice(first, first + block) for first in range(0, members, block)]

    def work(core: int) -> None:
        for some in blocks[core::CORES]:
            task(some)

    return lambda: list(_POOL.map(work, range(CORES)))


def copy(data: np.ndarray) -> Entry:
    out = np.empty_like(data)
    return Entry(on_all_cores(lambda some: np.copyto(out[some], data[some]), len(data)), None)


def fill(shape: tuple[int, ...]) -> Entry:
    out = np.empty(shape)
    return Entry(on_all_cores(lambda some: out[some].fill(1.0), len(out)), None)


def matmul(multiply_adds: int) -> Entry:
    """That many multiply-adds at the rate of one big BLAS product."""
    size = 1536
    left, right, out = np.random.default_rng(0).standard_normal((3, size, size))
    return Entry(
        lambda: np.matmul(left, right, out=out),
        None,
        share=size**3 / multiply_adds,
        note="The exact evolution alone, as four products for each alias, at the rate of a large BLAS one.",
    )
