"""Time a workload in a process of its own, where resident memory shows what the kernels allocate."""

import contextlib
import multiprocessing
import re
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import pytest

from harness import Entry, Measure

# Gives an entry whose kernels are loaded, and whose input and output are resident.
Workload = Callable[..., AbstractContextManager[Entry]]


def _resident_bytes(folders: list[Path], field: str) -> int:
    statuses = "".join((folder / "status").read_text() for folder in folders)
    return 1024 * sum(map(int, re.findall(rf"^{field}:\s*(\d+) kB", statuses, re.MULTILINE)))


def _serve(parent: Connection, workload: Workload, arguments: tuple[Any, ...]) -> None:
    with workload(*arguments) as entry, contextlib.suppress(EOFError):
        processes = [multiprocessing.current_process(), *multiprocessing.active_children()]
        folders = [Path(f"/proc/{process.pid}") for process in processes]
        assert entry.error is not None
        for folder in folders:
            (folder / "clear_refs").write_text("5")  # forgets the peak so far
        before, result = _resident_bytes(folders, "VmRSS"), None
        parent.send((entry.tolerance, entry.note))
        while True:
            if parent.recv() == "run":
                result = entry.run()
                parent.send(None)
            else:
                extra = max(0, _resident_bytes(folders, "VmHWM") - before)
                parent.send((entry.error(result), extra))


def measure_in_child(
    measure: Measure,
    job: str,
    work: float,
    unit: str,
    workload: Workload,
    *arguments: Any,
    once: bool = False,
) -> None:
    """Also record the first call's peak extra memory, summed over the child and its own children."""
    if sys.platform != "linux":
        pytest.skip("peak memory is read from Linux's /proc")
    context = multiprocessing.get_context("spawn")
    near, far = context.Pipe()
    process = context.Process(target=_serve, args=(far, workload, arguments))
    process.start()
    far.close()

    def ask(command: str) -> Any:
        near.send(command)
        return near.recv()

    def error(_: None) -> float:
        deviation, extra = ask("check")
        measure.record(peak_extra_bytes=extra)
        return deviation

    try:
        tolerance, note = near.recv()
        measure(job, Entry(lambda: ask("run"), error, tolerance, note=note), work, unit, once=once)
    finally:
        near.close()
        process.join()
