"""Scratch memory that is kept between calls, since new pages cost more than a filter does."""

import math
from typing import NamedTuple

import numpy as np

from .memory import aligned_empty, require_memory

_MOST_KINDS, _MOST_IDLE_BYTES = 64, 2**28
Arrays = tuple[np.ndarray, ...]
# Appending, popping and copying are atomic, so threads and forks need no lock. Listing the items is not.
_idle: dict["Scratch", list[Arrays]] = {}


class Scratch(NamedTuple):
    """A kind of scratch memory: arrays with any contents, lent to one user at a time."""

    shapes: tuple[tuple[int, ...], ...]
    dtype: np.dtype

    @property
    def nbytes(self) -> int:
        return sum(map(math.prod, self.shapes)) * self.dtype.itemsize

    def borrow(self) -> Arrays:
        try:
            return _idle[self].pop()
        except (KeyError, IndexError):
            pass
        require_memory(self.nbytes, "the filter's scratch memory", "use fewer cells")
        kept = _idle.copy().items()
        if (
            len(kept) > _MOST_KINDS
            or self.nbytes + sum(kind.nbytes * len(some) for kind, some in kept) > _MOST_IDLE_BYTES
        ):
            _idle.clear()
        if self.nbytes <= _MOST_IDLE_BYTES:
            _idle.setdefault(self, [])
        return tuple(aligned_empty(*shape, dtype=self.dtype) for shape in self.shapes)

    def give_back(self, arrays: Arrays) -> None:
        _idle.get(self, []).append(arrays)
