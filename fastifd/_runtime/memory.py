"""Refuse an allocation that the machine cannot hold, before the system kills the process."""

import functools
import math
import os

import numpy as np
from numpy.typing import DTypeLike

from . import cgroups


class TooLargeError(MemoryError, ValueError):
    """The sizes asked for need more memory than there is."""


@functools.cache
def memory_limit() -> float:
    """Bytes of physical memory, or the limit of the container or batch job if that is lower."""
    try:
        limit = float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    except (AttributeError, ValueError, OSError):
        limit = float("inf")
    return min(limit, cgroups.memory_quota())


def require_memory(size: float, what: str, advice: str) -> None:
    """Raise TooLargeError if `what`, which takes `size` bytes, cannot fit."""
    if size > memory_limit():
        raise TooLargeError(
            f"{what} needs {size / 2**30:,.1f} GiB, which does not fit in this machine's "
            f"{memory_limit() / 2**30:,.1f} GiB of memory; {advice}"
        )


def zeros_in_huge_pages(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """np.zeros without a page fault for every 4 KiB. NumPy asks for 2 MiB pages only from 4 MiB on."""
    size, page = math.prod(shape) * np.dtype(dtype).itemsize, 2**21
    if size < page // 2:
        return np.zeros(shape, dtype)
    raw = np.zeros(size + 2 * page, np.uint8)
    return raw[-raw.ctypes.data % page :][:size].view(dtype).reshape(shape)


# glibc hands freed memory back to the system until it has once seen a larger block freed. Until then,
# every table and temporary faults its pages in anew, which takes longer than computing it.
np.empty(2**24, np.uint8)
