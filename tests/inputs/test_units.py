"""Times with units are converted to seconds, and other units are never stripped."""

import datetime

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import fastifd as ifd

UNITS = pint.UnitRegistry()
SCHEME = ifd.IFD(ifd.KleinGordon(), ifd.Grid(8))
DATA = np.random.default_rng(0).normal(size=(2, 8))


class Minutes(np.ndarray):
    """A quantity as astropy has them: an array with a unit."""

    unit = "min"

    def to(self, unit):
        return type("Converted", (), {"value": np.asarray(self) * {"s": 60}[unit]})


@pytest.mark.parametrize(
    "minute",
    [
        1 * UNITS.minute,
        60_000 * UNITS.ms,
        np.array(1.0).view(Minutes),
        np.timedelta64(1, "m"),
        np.timedelta64(60 * 10**9, "ns"),
        datetime.timedelta(minutes=1),
        pd.Timedelta("1min"),
        xr.DataArray(1, attrs={"units": "minutes"}),
        xr.DataArray(np.timedelta64(60, "s")),
        xr.DataArray(np.array(1.0) * UNITS.minute),
    ],
    ids=lambda value: type(value).__name__,
)
def test_one_minute_is_sixty_seconds(minute):
    assert_allclose(SCHEME.forecast(DATA, minute), SCHEME.forecast(DATA, 60.0), rtol=0, atol=1e-12)
    assert_allclose(SCHEME.forecast(DATA, [0, minute]), SCHEME.forecast(DATA, [0, 60.0]), rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    "times",
    [
        np.array([1, 2]) * UNITS.minute,
        pd.to_timedelta([1, 2], "min"),
        np.array([datetime.timedelta(minutes=1), datetime.timedelta(minutes=2)]),
        [1 * UNITS.minute, np.timedelta64(120, "s")],
    ],
    ids=lambda value: type(value).__name__,
)
def test_arrays_of_times(times):
    assert_allclose(SCHEME.posterior(np.zeros((2, 2, 8)), times).times, [60, 120])


@pytest.mark.parametrize(
    ("t", "message"),
    [
        (1 * UNITS.metre, "does not convert to seconds"),
        (xr.DataArray(1, attrs={"units": "months"}), "do not convert to seconds"),
        (xr.DataArray(1, attrs={"units": "days since 2000-01-01"}), "holds dates"),
        (np.datetime64("2000-01-01"), "holds dates"),
        (np.timedelta64(1, "M"), "no fixed length"),
        (np.timedelta64("NaT", "s"), "must be finite"),
        ([1.0, 1 * UNITS.minute], "mixes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_times_are_refused(t, message):
    with pytest.raises((TypeError, ValueError), match=message):
        SCHEME.forecast(DATA, t)


def test_other_quantities_are_refused():
    volts = DATA * UNITS.volt
    SCHEME.forecast(DATA, 1.0)  # so that the shortcut for a repeated call is tried too
    for data in (volts, list(volts), DATA.view(Minutes), xr.DataArray(volts)):
        with pytest.raises(TypeError, match="has the unit"):
            SCHEME.forecast(data, 1.0)
        with pytest.raises(TypeError, match="has the unit"):
            SCHEME.posterior(data)
    with pytest.raises(TypeError, match="noise_variance has the unit"):
        ifd.IFD(SCHEME.model, SCHEME.grid, noise_variance=np.ones(2).view(Minutes))
    with pytest.raises(TypeError, match="noise_variance has the unit 'volt"):
        ifd.IFD(SCHEME.model, SCHEME.grid, noise_variance=0.1 * UNITS.volt**2)
    for length in (3 * UNITS.metre, np.timedelta64(3, "ns")):
        with pytest.raises(TypeError, match="real number"):
            ifd.Grid(8, length)


def test_no_library_of_labels_or_units_is_imported(python):
    script = "import sys, fastifd.cli; print({'xarray', 'dask', 'pint', 'pandas'} & set(sys.modules))"
    assert python(script) == "set()"
