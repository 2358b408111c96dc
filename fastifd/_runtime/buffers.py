"""Scratch memory that is kept between calls, since new pages cost more than a filter does."""

import contextlib
from collections.abc import Iterator

import numpy as np

from .memory import require_memory

_MOST_IDLE, _MOST_IDLE_BYTES = 64, 2**28
_CACHE_LINE = 64
# Appending and popping are atomic, so threads and forks need no lock.
_idle: dict[int, list[np.ndarray]] = {}  # by size


def empty_aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """np.empty that starts at a cache line."""
    size = int(np.prod(shape)) * dtype.itemsize
    raw = np.empty(size + _CACHE_LINE, np.uint8)
    return raw[-raw.ctypes.data % _CACHE_LINE :][:size].view(dtype).reshape(shape)


@contextlib.contextmanager
def borrow_bytes(size: int) -> Iterator[np.ndarray]:
    """Aligned memory with any contents, for one thread's use."""
    try:
        memory = _idle[size].pop()
    except (KeyError, IndexError):
        require_memory(size, "the filter's scratch memory", "use fewer cells")
        memory = empty_aligned((size,), np.dtype(np.uint8))
    yield memory
    kept = [(other, len(some)) for other, some in list(_idle.items())]
    if len(kept) > _MOST_IDLE or size + sum(other * count for other, count in kept) > _MOST_IDLE_BYTES:
        _idle.clear()
    if size <= _MOST_IDLE_BYTES:
        _idle.setdefault(size, []).append(memory)
