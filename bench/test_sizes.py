"""Forecasts away from the tuned case: other grids, many times, float32, and fewer threads."""

import numpy as np
import pytest

import ensembles
import fastifd as ifd
import peers
import sampling
from experiment import COARSE, FINE, MODEL, TIME, times
from filtering import Filtering, forecasting
from harness import Entry


def beside_peers(contender, scheme, members):
    work = forecasting(scheme, TIME, members)
    if contender == "fastifd":
        return work.own(scheme.forecast, TIME)
    return work.numpy() if contender == "numpy" else peers.ducc0(work)


@pytest.mark.parametrize("contender", ["fastifd", "numpy"])
@pytest.mark.parametrize("cells", [48, 63, 100, 384, 1009, 1024])
def test_other_grid(measure, cells, contender):
    members = measure.members(cells)
    entry = beside_peers(contender, ifd.IFD(MODEL, ifd.Grid(cells)), members)
    measure(f"forecast, {cells} cells, {members:,} members", entry, members, "members")


@pytest.mark.parametrize("contender", ["fastifd", "numpy", "ducc0"])
def test_long_field(measure, contender):
    cells = measure.size(2**22, 2**18)
    entry = beside_peers(contender, ifd.Spectral(MODEL, ifd.Grid(cells)), 1)
    measure(f"evolve, one field of {cells:,} cells", entry, cells, "cells")


@pytest.mark.parametrize("contender", ["fastifd", "fastifd-call-per-time"])
def test_many_times(measure, contender):
    """The scheme remembers 16 tables, so neither side builds any."""
    scheme, moments = ifd.IFD(MODEL, COARSE), times(16)
    data = MODEL.sample(COARSE, measure.members(len(moments) * COARSE.size))
    out = np.empty((len(moments), *data.shape))

    def error(results):
        pairs = zip(scheme.operator(moments), results, strict=True)
        return max(Filtering(table, data).error(result) for table, result in pairs)

    runs = {
        "fastifd": lambda: scheme.forecast(data, moments, out=out),
        "fastifd-call-per-time": lambda: [
            scheme.forecast(data, t, out=out[i]) for i, t in enumerate(moments)
        ],
    }
    job = f"forecast, 64 cells, {len(data):,} members, 16 times"
    measure(job, Entry(runs[contender], error), len(moments) * len(data), "forecasts")


@pytest.mark.parametrize("contender", ["fastifd-float32", "fastifd-float64"])
@pytest.mark.parametrize("cells", [64, 2048])
def test_precision(measure, cells, contender):
    scheme, members = ifd.IFD(MODEL, ifd.Grid(cells)), measure.members(cells)
    work = forecasting(scheme, TIME, members, contender.removeprefix("fastifd-"))
    measure(
        f"precision, {cells} cells, {members:,} members", work.own(scheme.forecast, TIME), members, "members"
    )


def forecast_with(members, threads):
    scheme = ifd.IFD(MODEL, COARSE)
    return forecasting(scheme, TIME, members).own(scheme.forecast, TIME, threads=threads)


THREADS = {"fastifd-2-threads": 2, "fastifd-1-thread": 1}


@pytest.mark.parametrize("contender", THREADS)
@pytest.mark.parametrize("job", ["forecast", "sample", "ensemble"])
def test_threads(measure, job, contender):
    build, members = {
        "forecast": (forecast_with, measure.members(COARSE.size)),
        "sample": (sampling.own, measure.members(FINE.size)),
        "ensemble": (ensembles.own, 1024),
    }[job]
    measure(f"threads, {job}, {members:,} members", build(members, THREADS[contender]), members, "members")
