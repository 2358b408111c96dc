"""Refuse an allocation that the machine cannot hold, before the system kills the process."""

import contextlib
import functools
import math
import os
from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from . import cgroups

_CACHE_LINE, _HUGE_PAGE = 64, 2**21  # bytes


class TooLargeError(MemoryError, ValueError):
    """The sizes asked for need more memory than there is."""


def _physical_memory() -> float:
    with contextlib.suppress(AttributeError, ValueError, OSError):
        if (pages := os.sysconf("SC_PHYS_PAGES")) > 0:
            return float(pages * os.sysconf("SC_PAGE_SIZE"))
    try:
        import psutil  # Windows has no sysconf
    except ImportError:
        return math.inf
    return float(psutil.virtual_memory().total)


@functools.cache
def memory_limit() -> float:
    """Bytes of physical memory, or the limit of the container or batch job if that is lower."""
    return min(_physical_memory(), cgroups.memory_quota())


def require_memory(size: float, what: str, advice: str) -> None:
    """Raise TooLargeError if `what`, which takes `size` bytes, cannot fit."""
    if size > memory_limit():
        raise TooLargeError(
            f"{what} needs {size / 2**30:,.1f} GiB, which does not fit in this machine's "
            f"{memory_limit() / 2**30:,.1f} GiB of memory; {advice}"
        )


def _aligned(
    allocate: Callable[..., np.ndarray], shape: tuple[int, ...], dtype: DTypeLike, boundary: int, spare: int
) -> np.ndarray:
    """An array that starts at a multiple of `boundary` bytes, inside a block with `spare` bytes more."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = allocate(size + spare, np.uint8)
    return raw[-raw.ctypes.data % boundary :][:size].view(dtype).reshape(shape)


def aligned_empty(*shape: int, dtype: DTypeLike = np.float64) -> np.ndarray:
    """An array that starts on a cache line, so that no vector straddles two."""
    return _aligned(np.empty, shape, dtype, _CACHE_LINE, _CACHE_LINE)


def aligned_zeros(*shape: int, dtype: DTypeLike = np.float64) -> np.ndarray:
    """The same, filled with zeros."""
    return _aligned(np.zeros, shape, dtype, _CACHE_LINE, _CACHE_LINE)


def empty_in_huge_pages(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """np.empty without a page fault for every 4 KiB. NumPy asks for 2 MiB pages only from 4 MiB on."""
    if math.prod(shape) * np.dtype(dtype).itemsize < _HUGE_PAGE // 2:
        return np.empty(shape, dtype)
    return _aligned(np.empty, shape, dtype, _HUGE_PAGE, 2 * _HUGE_PAGE)


# glibc hands freed memory back to the system until it has once seen a larger block freed. Until then,
# every table and temporary faults its pages in anew, which takes longer than computing it.
np.empty(2**24, np.uint8)
