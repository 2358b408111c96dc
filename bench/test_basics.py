"""The steps of the paper's experiment, beside NumPy, the peers and the limits of the machine."""

import json
from pathlib import Path

import numpy as np
import pytest

import ensembles
import fastifd as ifd
import limits
import peers
import sampling
from experiment import COARSE, FINE, MODEL, TIME
from fastifd import reference
from filtering import Filtering, forecasting
from harness import Entry, relative_error

TRANSFORMS = {"numpy": Filtering.numpy, "scipy": peers.scipy, "ducc0": peers.ducc0, "jax": peers.jax}
PY_PDE = pytest.param("py-pde", marks=pytest.mark.long)  # it compiles for tens of seconds, with no cache
KNOWN_OPERATORS = Path(__file__).parents[1] / "tests" / "data" / "kg_operator.json"


@pytest.mark.parametrize("contender", ["fastifd", "numpy"])
def test_operator(measure, contender):
    known = [
        case
        for case in json.loads(KNOWN_OPERATORS.read_text())
        if (case["cells"], case["mass"]) == (COARSE.size, MODEL.mass) and 0.1 <= case["t"] <= TIME
    ]
    scheme, rng, count = ifd.IFD(MODEL, COARSE), np.random.default_rng(0), 1000

    def new_times():
        return np.r_[[case["t"] for case in known], rng.uniform(0, TIME, count - len(known))]

    def error(tables):
        pairs = zip(tables, known, strict=False)
        return max(relative_error(table[case["modes"]], case["operator"]) for table, case in pairs)

    if contender == "fastifd":
        entry = Entry(lambda: scheme.operator(new_times()), error, 1e-12)
    else:
        note = "The alias sum stops at 16 terms a side."
        entry = Entry(lambda: reference.ifd_operator(MODEL, COARSE, new_times()), error, 0.05, note=note)
    measure("operator, 64 cells, 1000 times", entry, count, "tables")


def forecast_entry(contender, scheme, members):
    work = forecasting(scheme, TIME, members)
    entries = {
        "fastifd": lambda: work.own(scheme.forecast, TIME),
        "exponax": lambda: peers.exponax(MODEL, scheme.grid, TIME, work.data),
        "py-pde": lambda: peers.py_pde(scheme.grid, TIME, work.data),
        "bare-copy": lambda: limits.copy(work.data),
    }
    return entries[contender]() if contender in entries else TRANSFORMS[contender](work)


@pytest.mark.parametrize("contender", ["fastifd", *TRANSFORMS, "exponax", PY_PDE, "bare-copy"])
def test_forecast(measure, contender):
    members = measure.members(COARSE.size)
    entry = forecast_entry(contender, ifd.IFD(MODEL, COARSE), members)
    measure(f"forecast, 64 cells, {members:,} members", entry, members, "members")


@pytest.mark.parametrize("contender", ["fastifd", *TRANSFORMS, "exponax", "bare-copy"])
def test_evolve(measure, contender):
    members = measure.members(FINE.size)
    entry = forecast_entry(contender, ifd.Spectral(MODEL, FINE), members)
    measure(f"evolve, 2048 cells, {members:,} members", entry, members, "members")


@pytest.mark.parametrize("contender", ["fastifd", *TRANSFORMS, "exponax"])
def test_one_member(measure, contender):
    measure("one member, 64 cells", forecast_entry(contender, ifd.IFD(MODEL, COARSE), 1), 1, "calls")


def reconstruction(scheme, data, t):
    """The reference's own table is truncated, so all contenders get the exact one: the impulse response."""
    impulses = np.eye(2)[:, :, None] * (np.arange(COARSE.size) == 0)
    table = np.fft.rfft(scheme.reconstruct(impulses, FINE, t)).T
    assert relative_error(table, reference.wiener_operator(MODEL, COARSE, FINE, t, aliases=128)) < 1e-3
    return Filtering(table, data, FINE)


@pytest.mark.parametrize("contender", ["fastifd", *TRANSFORMS, "nifty", "bare-fill"])
def test_reconstruct(measure, contender):
    scheme, members = ifd.IFD(MODEL, COARSE), measure.members(FINE.size)
    work = reconstruction(scheme, MODEL.sample(COARSE, members), TIME)
    entries = {
        "fastifd": lambda: work.own(scheme.reconstruct, FINE, TIME),
        "nifty": lambda: peers.nifty(reconstruction(scheme, work.data, 0.0)),
        "bare-fill": lambda: limits.fill(work.shape),
    }
    entry = entries[contender]() if contender in entries else TRANSFORMS[contender](work)
    measure(f"reconstruct, 64 to 2048 cells, {members:,} members", entry, members, "members")


SAMPLERS = {
    "fastifd": sampling.own,
    "numpy": sampling.numpy,
    "jax": sampling.jax,
    "bare-fill": lambda members: limits.fill((members, 2, FINE.size)),
}


@pytest.mark.parametrize("contender", SAMPLERS)
def test_sample(measure, contender):
    members = measure.members(FINE.size)
    measure(f"sample, 2048 cells, {members:,} members", SAMPLERS[contender](members), members, "members")


ENSEMBLES = {
    "fastifd": ensembles.own,
    "numpy": ensembles.numpy,
    "numpy-by-matmul": ensembles.numpy_by_matmul,
    "bare-matmul": ensembles.bare_matmul,
}


@pytest.mark.parametrize("contender", ENSEMBLES)
def test_ensemble(measure, contender):
    measure("ensemble, 1024 members, 100 times", ENSEMBLES[contender](1024), 1024, "members")
