"""Scratch memory that threads share."""

import gc
import itertools

import numpy as np

from fastifd._runtime import buffers


def test_borrowing_survives_another_borrower_at_any_allocation(monkeypatch):
    """Any allocation may collect garbage, and so let another thread run. A callback stands in for it."""
    kinds = (buffers.Scratch(((size,),), np.dtype(float)) for size in itertools.count(1))
    thresholds = gc.get_threshold()

    def another_borrower(*_):
        buffers._idle[next(kinds)] = []

    for allocations in range(1, 60):
        monkeypatch.setattr(buffers, "_idle", {next(kinds): [] for _ in range(40)})
        kind, pairs = next(kinds), [(i, i) for i in range(3000)]  # so that no spare tuple is left to reuse
        gc.collect(0)
        gc.callbacks.append(another_borrower)
        gc.set_threshold(allocations, 10**6, 10**6)
        try:
            (array,) = kind.borrow()
        finally:
            gc.set_threshold(*thresholds)
            gc.callbacks.remove(another_borrower)
        assert (array.shape,) == kind.shapes
        del pairs
