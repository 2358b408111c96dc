"""A pool of pyFFTW plans with their buffers. Each is lent to one thread at a time."""

import contextlib
import math
import os
import threading
from collections.abc import Iterator

import numpy as np

from ..._runtime.memory import require_memory
from .fourier import table_shape

_MOST_IDLE, _MOST_IDLE_BYTES = 32, 2**30
# FFTW's planner is not thread-safe, and neither is destroying a plan.
_lock = threading.Lock()
_idle: list["Transform"] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


class Transform:
    """An unnormalised real FFT between `cells` (rows, *shape) and `modes` (rows, table entries)."""

    def __init__(self, rows: int, shape: tuple[int, ...], dtype: np.dtype, forward: bool) -> None:
        import pyfftw

        self.key = (rows, shape, dtype, forward)
        require_memory(4 * rows * math.prod(shape) * dtype.itemsize, "one transform", "use fewer cells")
        self.cells = pyfftw.zeros_aligned((rows, *shape), dtype)
        modes = pyfftw.zeros_aligned((rows, *table_shape(shape)), np.result_type(dtype, 1j))
        self.modes = modes.reshape(rows, -1)
        # Measured plans would change the last bits from run to run.
        self._plan = pyfftw.FFTW(
            *((self.cells, modes) if forward else (modes, self.cells)),
            axes=range(1, 1 + len(shape)),
            direction="FFTW_FORWARD" if forward else "FFTW_BACKWARD",
            flags=("FFTW_ESTIMATE", "FFTW_DESTROY_INPUT"),
        )

    def execute(self) -> None:
        self._plan.execute()

    def destroy(self) -> None:
        del self._plan


@contextlib.contextmanager
def borrow(rows: int, shape: tuple[int, ...], dtype: np.dtype, forward: bool) -> Iterator[Transform]:
    with _lock:
        ready = [i for i, idle in enumerate(_idle) if idle.key == (rows, shape, dtype, forward)]
        transform = _idle.pop(ready[-1]) if ready else Transform(rows, shape, dtype, forward)
    try:
        yield transform
    finally:
        with _lock:
            _idle.append(transform)
            while len(_idle) > _MOST_IDLE or sum(2 * idle.cells.nbytes for idle in _idle) > _MOST_IDLE_BYTES:
                _idle.pop(0).destroy()
