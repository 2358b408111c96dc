"""The paper's experiment, which most jobs take their model and sizes from."""

import numpy as np

import fastifd as ifd
from fastifd import reference

MODEL = ifd.KleinGordon(mass=1.0, beta=1.0)
COARSE, FINE = ifd.Grid(64), ifd.Grid(2048)
TIME = 10.0


def times(count: int = 100) -> np.ndarray:
    return np.linspace(TIME / count, TIME, count)


def prior_variances(grid: ifd.Grid) -> np.ndarray:
    """The diagonal of K₀, as [mode, 2]. The sum for φ converges fast, and that for π is known."""
    variances = np.einsum("kaa->ka", reference.data_covariance(MODEL, grid, 0.0, 2000)).copy()
    variances[:, 1] = 1 / (MODEL.beta * grid.length)
    return variances


def sampling_error(rms: np.ndarray, expected: np.ndarray) -> float:
    """The root-mean-square relative deviation of simulated errors from their analytic values."""
    return float(np.sqrt(np.mean((rms / expected - 1) ** 2)))


def ensemble_error(result: ifd.EnsembleResult) -> float:
    return sampling_error(*(np.array(list(part.values())) for part in (result.rms, result.expected)))


def sampling_tolerance(members: int) -> float:
    return 0.5 / members**0.5
