"""Refuse an allocation that the machine cannot hold, before the system kills the process."""

import functools
import os
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TooLargeError(MemoryError, ValueError):
    """The sizes asked for need more memory than there is."""


@functools.cache
def memory_limit() -> float:
    """Bytes of physical memory, or the container's limit if that is lower."""
    try:
        limit = float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    except (AttributeError, ValueError, OSError):
        limit = float("inf")
    for path in _CONTAINER_LIMITS:
        try:
            limit = min(limit, float(Path(path).read_text()))
        except (OSError, ValueError):
            continue
    return limit


def require_memory(size: float, what: str, advice: str) -> None:
    """Raise TooLargeError if `what`, which takes `size` bytes, cannot fit."""
    if size > memory_limit():
        raise TooLargeError(
            f"{what} needs {size / 2**30:,.1f} GiB, which does not fit in this machine's "
            f"{memory_limit() / 2**30:,.1f} GiB of memory; {advice}"
        )
