"""A Kalman filter run with fastifd.dense and with filterpy, on the same damped, forced wave."""

import numpy as np
import pytest

import fastifd as ifd
from fastifd import dense
from harness import Entry, relative_error
from peers import require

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
    kalman = require("filterpy.kalman").KalmanFilter(prior.size, SENSORS)
    discretize = require("filterpy.common").van_loan_discretization
    kalman.F, kalman.Q = discretize(generator, np.sqrt(FORCING) * np.eye(prior.size), DT)
    kalman.H, kalman.R = sensors, NOISE * np.eye(SENSORS)

    def run(readings):
        kalman.x, kalman.P = prior.mean.copy(), prior.covariance.copy()
        for reading in readings:
            kalman.predict()
            kalman.update(reading)
        return kalman.x, kalman.P

    return run


FILTERS = {"fastifd": dense_filter, "filterpy": filterpy_filter}


@pytest.mark.parametrize("contender", FILTERS)
@pytest.mark.parametrize("unknowns", [32, 128, 512])
def test_dense_filter_run(measure, unknowns, contender):
    """Both sides work out their matrix exponentials before the clock starts, and check each other."""
    rng, unknowns = np.random.default_rng(0), measure.size(unknowns, unknowns // 4)
    model, grid = ifd.KleinGordon(mass=1.0), ifd.Grid(unknowns // 2)
    generator = dense.model_dynamics(model, grid).generator - 0.1 * np.eye(unknowns)
    sensors = dense.point_response(grid, rng.uniform(0, 2 * np.pi, SENSORS), components=2, observe=0)
    runs = {
        name: build(dense.model_prior(model, grid), generator, sensors) for name, build in FILTERS.items()
    }
    readings = rng.normal(size=(STEPS, SENSORS))

    run, (other,) = runs.pop(contender), runs.values()
    expected = np.vstack(other(readings))
    entry = Entry(lambda: run(readings), lambda result: relative_error(np.vstack(result), expected), 1e-9)
    measure(f"Kalman filter, {unknowns} unknowns, {STEPS} steps", entry, STEPS, "steps")
