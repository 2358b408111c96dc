"""Time and memory at the usual size and at ten times that."""

import contextlib

import numpy as np
import pytest

import fastifd as ifd
from child import measure_in_child
from experiment import MODEL, ensemble_error, sampling_tolerance, times
from filtering import Filtering
from harness import Entry

# Factors on members, times and cells.
GROWTH = {
    "fastifd": (1, 1, 1),
    "fastifd-10x-members": (10, 1, 1),
    "fastifd-10x-times": (1, 10, 1),
    "fastifd-10x-cells": (1, 1, 10),
}


@contextlib.contextmanager
def forecast(members, count, cells):
    grid, moments = ifd.Grid(cells), times(count)
    scheme, data = ifd.IFD(MODEL, grid), MODEL.sample(grid, members)
    out = np.full((count, *data.shape), np.nan)
    ifd.IFD(MODEL, grid).forecast(data[:64], moments)
    yield Entry(
        lambda: scheme.forecast(data, moments, out=out),
        lambda result: Filtering(scheme.operator(moments[-1]), data).error(result[-1]),
    )


@contextlib.contextmanager
def ensemble(members, count, cells):
    ifd.run_ensemble(MODEL, ifd.Grid(8), ifd.Grid(32), times(2), 16)
    grids = ifd.Grid(cells), ifd.Grid(32 * cells)
    yield Entry(
        lambda: ifd.run_ensemble(MODEL, *grids, times(count), members),
        ensemble_error,
        sampling_tolerance(members),
    )


@pytest.mark.parametrize("contender", GROWTH)
@pytest.mark.parametrize("workload", [forecast, ensemble])
def test_growth(measure, workload, contender):
    usual = (measure.members(64), 1, 64) if workload is forecast else (measure.size(1024, 64), 100, 64)
    members, count, cells = (size * factor for size, factor in zip(usual, GROWTH[contender], strict=True))
    job = f"{workload.__name__}, from {usual[0]:,} members, {usual[1]} time(s), 64 cells"
    measure_in_child(measure, job, members * count * cells, "cell forecasts", workload, members, count, cells)
