"""Maps with 30% of their cells missing."""

import contextlib
import functools

import numpy as np
import pytest
import scipy.ndimage

import fastifd as ifd
from child import measure_in_child
from fastifd.priors import Matern
from harness import Entry

SMOOTHNESS, LENGTH, MISSING = 1.5, 20.0, 0.3  # the length is in cells
MODEL = ifd.Static(spectrum=Matern(smoothness=SMOOTHNESS, length=LENGTH))


def gappy_map(cells, kind, boundary="periodic"):
    """The grid, the field, and where it is missing. Continents grow with the map."""
    grid = ifd.Grid((cells, cells), float(cells), boundary)
    truth = grid.average(MODEL.sample(grid.with_shape((2 * cells, 2 * cells))))[0]
    heights = np.random.default_rng(0).standard_normal(grid.shape)
    if kind == "land":
        heights = sum(
            share * scipy.ndimage.gaussian_filter(heights, cells / scale, mode="wrap")
            for scale, share in [(16, 1), (100, 0.05)]
        )
    return grid, truth, heights > np.quantile(heights, 1 - MISSING)


def error_in(missing, truth):
    """The RMS error in the gaps. The field's own standard deviation is 1."""
    return lambda filled: float(np.sqrt(np.mean((filled - truth)[missing] ** 2)))


@contextlib.contextmanager
def filling(cells, kind, with_std):
    def solve(grid, truth, missing):
        posterior = ifd.IFD(MODEL, grid).posterior(np.where(missing, np.nan, truth)[None])
        if with_std:
            posterior.std()
        return posterior.mean()[0]

    solve(*gappy_map(64, kind))  # compiles
    grid, truth, missing = gappy_map(cells, kind)
    yield Entry(
        lambda: solve(grid, truth, missing), error_in(missing, truth), 1.5 if kind == "land" else 0.02
    )


@pytest.mark.long
@pytest.mark.parametrize("contender", ["fastifd-mean", "fastifd-mean-and-std", "fastifd-mean-10x-cells"])
@pytest.mark.parametrize("kind", ["land", "scattered"])
def test_large_maps(measure, kind, contender):
    usual = measure.size(512, 48)
    cells = measure.size(1620, 150) if contender.endswith("10x-cells") else usual
    job = f"{kind}, from {usual}x{usual}"
    measure_in_child(
        measure, job, cells**2, "cells", filling, cells, kind, contender.endswith("std"), once=True
    )


def kriging(truth, missing):
    gstools = pytest.importorskip("gstools")
    covariance = gstools.Matern(dim=2, var=1.0, len_scale=LENGTH / np.sqrt(2), nu=SMOOTHNESS)

    def run():
        filled = truth.copy()
        method = gstools.krige.Simple(covariance, np.nonzero(~missing), truth[~missing], pseudo_inv=False)
        filled[missing] = method(np.nonzero(missing))[0]
        return filled

    return run


@pytest.mark.parametrize("contender", ["fastifd", "fastifd-with-std", "gstools", "biharmonic"])
@pytest.mark.parametrize("kind", ["land", "scattered"])
def test_beside_peers(measure, kind, contender):
    cells = measure.size(48, 24)
    _, truth, missing = gappy_map(cells, kind, "open")
    data, grid, note = np.where(missing, np.nan, truth), ifd.Grid((cells, cells), float(cells), "wall"), ""

    def run():
        posterior = ifd.IFD(MODEL, grid).posterior(data[None])
        if contender == "fastifd-with-std":
            posterior.std()
        return posterior.mean()[0]

    if contender == "gstools":
        run, note = kriging(truth, missing), "Dense simple kriging under the true prior, with its variance."
    elif contender == "biharmonic":
        inpaint = pytest.importorskip("skimage.restoration").inpaint_biharmonic
        run, note = (
            functools.partial(inpaint, np.nan_to_num(data), missing),
            "scikit-image's inpainting, with no error bars.",
        )
    else:
        note = "With walls, though the field goes on outside."
    measure(
        f"{kind}, {cells}x{cells}", Entry(run, error_in(missing, truth), 0.5, note=note), cells**2, "cells"
    )
