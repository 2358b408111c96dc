"""The nonlinear schemes on Burgers' equation."""

import functools

import numpy as np
import pytest

import conservation_laws
import fastifd as ifd
from conservation_laws import BURGERS, FINE, fronts
from fastifd import nonlinear
from harness import Entry, relative_error

COARSE = ifd.Grid(32)


@functools.cache
def truth(members, t):
    return nonlinear.Spectral(BURGERS, FINE).forecast(fronts(members), t)


@pytest.mark.parametrize("contender", ["fastifd", "exponax"])
def test_spectral(measure, contender):
    members, t, steps = measure.size(256, 16), 0.2, 100
    data, scheme = fronts(members), nonlinear.Spectral(BURGERS, FINE, dt=t / steps)
    run, averages, note = lambda: scheme.forecast(data, t), np.asarray, ""
    if contender == "exponax":
        run, averages = conservation_laws.exponax(BURGERS, FINE, data, t, steps)
        note = "On 768 points, of which its dealiasing keeps the same modes; the same order and step."
    entry = Entry(run, lambda result: relative_error(averages(result), truth(members, t)), 1e-4, note=note)
    measure(
        f"Burgers by ETDRK4, 512 cells, {members} members, {steps} steps", entry, members * steps, "steps"
    )


def fit():
    return nonlinear.IFD.fit(BURGERS, COARSE, fronts(1024, seed=1))


fitted = functools.cache(fit)


def error_of(members, t):
    """The mean absolute error on the coarse cells."""
    return lambda result: float(np.abs(COARSE.average(result) - COARSE.average(truth(members, t))).mean())


@pytest.mark.parametrize(
    "contender", ["fastifd-ifd-32-cells", "fastifd-weno5-128-cells", "fastifd-spectral-256-cells"]
)
@pytest.mark.filterwarnings("ignore:.* is unresolved")
def test_forecast(measure, contender):
    members, t, cells = measure.size(1024, 64), 2.0, int(contender.split("-")[2])
    classic = {128: nonlinear.FiniteVolume, 256: nonlinear.Spectral}
    scheme = classic[cells](BURGERS, ifd.Grid(cells)) if cells in classic else fitted()
    data = scheme.grid.average(fronts(members))
    entry = Entry(
        lambda: scheme.forecast(data, t), error_of(members, t), 1e-3, note="Mean error on 32 cells."
    )
    measure(f"Burgers to t = 2, {members:,} members", entry, members, "members")


@pytest.mark.long
def test_fit(measure):
    data, error = COARSE.average(fronts(64)), error_of(64, 2.0)
    fitted()  # compiles
    entry = Entry(
        fit, lambda scheme: error(scheme.forecast(data, 2.0)), 1e-3, note="The error of its forecasts."
    )
    measure("fit a prior for Burgers on 32 cells", entry, 1, "fits", once=True)
