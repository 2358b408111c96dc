"""The posterior of a history, beside a plain forecast and beside dense conditioning."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg

import fastifd as ifd
from experiment import COARSE, FINE, MODEL, TIME, prior_variances
from filtering import Filtering, forecasting
from harness import Entry

FOUR_TIMES = np.array([-0.37, -0.21, -0.09, 0.0])
EIGHT_TIMES = np.r_[-1.13, -0.94, -0.71, -0.58, FOUR_TIMES]
NOISE, DENSE_CELLS = 0.01, 256


def covariance(grid, later, earlier):
    """K(t − t′) as [mode, (t, component), (t′, component)]."""
    lags = np.subtract.outer(later, earlier)
    blocks = ifd.IFD(MODEL, grid).operator(lags.ravel()).real * prior_variances(grid)[:, None]
    blocks = blocks.reshape(*lags.shape, -1, 2, 2).transpose(2, 0, 3, 1, 4)
    return blocks.reshape(len(blocks), 2 * len(later), -1)


def history(grid, times, members):
    """Snapshots as (members, times, 2, cells)."""
    fine = ifd.Grid(32 * grid.size)
    some = grid.average(ifd.Spectral(MODEL, fine).forecast(MODEL.sample(fine, min(members, 101)), times))
    return np.resize(some.swapaxes(0, 1), (members, len(times), 2, grid.size))


def conditioning(grid, times, snapshots, noise=0.0):
    """The mean at TIME, by a pseudo-inverse for each mode."""
    gram = covariance(grid, times, times) + noise / grid.size * np.eye(2 * len(times))
    gain = covariance(grid, [TIME], times) @ np.linalg.pinv(gram, 1e-13, hermitian=True)
    return Filtering(gain, snapshots.reshape(len(snapshots), -1, grid.size))


@pytest.mark.parametrize(
    "contender",
    ["fastifd-forecast", "fastifd-mean", "fastifd-build-and-mean", "fastifd-build-no-copy-and-mean"],
)
def test_posterior_mean(measure, contender):
    scheme, members = ifd.IFD(MODEL, COARSE), measure.members(COARSE.size)
    if contender == "fastifd-forecast":
        entry = forecasting(scheme, TIME, members).own(scheme.forecast, TIME)
        entry = replace(entry, note="A plain forecast from one snapshot.")
    else:
        snapshots = history(COARSE, FOUR_TIMES, members)
        work, kept = conditioning(COARSE, FOUR_TIMES, snapshots), scheme.posterior(snapshots, FOUR_TIMES)
        posterior = {
            "fastifd-mean": lambda: kept,
            "fastifd-build-and-mean": lambda: scheme.posterior(snapshots, FOUR_TIMES),
            "fastifd-build-no-copy-and-mean": lambda: scheme.posterior(snapshots, FOUR_TIMES, copy=False),
        }[contender]
        out = np.empty(work.shape)
        entry = Entry(lambda: posterior().mean(TIME, out=out), work.error, 1e-7)
    measure(f"mean, 64 cells, 4 snapshots, {members:,} members", entry, members, "members")


def circulant(blocks, cells):
    kernel = cells * np.fft.irfft(blocks, cells, axis=0)
    matrix = kernel[np.subtract.outer(range(cells), range(cells))].transpose(2, 0, 3, 1)
    return matrix.reshape(blocks.shape[1] * cells, -1)


def dense_mean(grid, snapshots):
    gram = circulant(covariance(grid, EIGHT_TIMES, EIGHT_TIMES), grid.size)
    gram[np.diag_indices_from(gram)] += NOISE
    cross = circulant(covariance(grid, [TIME], EIGHT_TIMES), grid.size)

    def run():
        factor = scipy.linalg.cho_factor(gram.T, lower=True, check_finite=False)
        return (cross @ scipy.linalg.cho_solve(factor, snapshots.ravel(), check_finite=False)).reshape(
            1, 2, -1
        )

    return run


@pytest.mark.parametrize("contender", ["fastifd", "dense-cholesky"])
def test_posterior_setup(measure, contender):
    grid = FINE if contender == "fastifd" else ifd.Grid(measure.size(DENSE_CELLS, 32))
    snapshots = history(grid, EIGHT_TIMES, 1)
    error = conditioning(grid, EIGHT_TIMES, snapshots, NOISE).error

    def from_scratch():
        return ifd.IFD(MODEL, grid, noise_variance=NOISE).posterior(snapshots, EIGHT_TIMES).mean(TIME)

    if contender == "fastifd":
        entry = Entry(from_scratch, error, 1e-8)
    else:
        note = f"Timed on {grid.size} cells and scaled by n³, with the matrices built beforehand."
        entry = Entry(dense_mean(grid, snapshots), error, 1e-8, (grid.size / FINE.size) ** 3, note)
    measure("set-up and first mean, 2048 cells, 8 noisy snapshots", entry, 1, "set-ups")
