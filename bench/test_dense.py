"""A Kalman filter run with fastifd.dense and with filterpy, on the same damped, forced wave."""

import numpy as np
import pytest
from filterpy.common import van_loan_discretization
from filterpy.kalman import KalmanFilter
from numpy.testing import assert_allclose

import fastifd as ifd
from fastifd import dense

STEPS, SENSORS, DT, NOISE, FORCING = 20, 8, 0.05, 0.01, 0.1


def dense_filter(prior, generator, sensors):
    dynamics = dense.Dynamics(generator, forcing=FORCING)
    dynamics.propagator(DT)

    def run(readings):
        gaussian = prior
        for reading in readings:
            gaussian = dynamics.evolve(gaussian, DT).condition(sensors, reading, NOISE)
        return gaussian.mean, gaussian.covariance

    return run


def filterpy_filter(prior, generator, sensors):
    kalman = KalmanFilter(prior.size, SENSORS)
    kalman.F, kalman.Q = van_loan_discretization(generator, np.sqrt(FORCING) * np.eye(prior.size), DT)
    kalman.H, kalman.R = sensors, NOISE * np.eye(SENSORS)

    def run(readings):
        kalman.x, kalman.P = prior.mean.copy(), prior.covariance.copy()
        for reading in readings:
            kalman.predict()
            kalman.update(reading)
        return kalman.x, kalman.P

    return run


FILTERS = {"fastifd": dense_filter, "filterpy": filterpy_filter}


@pytest.mark.parametrize("library", FILTERS)
@pytest.mark.parametrize("unknowns", [32, 128, 512])
def test_dense_filter_run(benchmark, unknowns, library):
    """Both sides work out their matrix exponentials before the clock starts."""
    rng = np.random.default_rng(0)
    model, grid = ifd.KleinGordon(mass=1.0), ifd.Grid(unknowns // 2)
    generator = dense.model_dynamics(model, grid).generator - 0.1 * np.eye(unknowns)
    sensors = dense.point_response(grid, rng.uniform(0, 2 * np.pi, SENSORS), components=2, observe=0)
    runs = {
        name: build(dense.model_prior(model, grid), generator, sensors) for name, build in FILTERS.items()
    }
    readings = rng.normal(size=(STEPS, SENSORS))

    benchmark.group = f"dense filter, {unknowns} unknowns"
    result = np.vstack(benchmark(runs.pop(library), readings))
    (other,) = runs.values()
    expected = np.vstack(other(readings))
    assert_allclose(result, expected, rtol=0, atol=1e-9 * np.abs(expected).max())
    benchmark.extra_info["difference"] = float(np.abs(result - expected).max() / np.abs(expected).max())
    if benchmark.stats:
        benchmark.extra_info["steps_per_second"] = STEPS / benchmark.stats.stats.median
