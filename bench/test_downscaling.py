"""`downscale` on real terrain beside two interpolations, and `fit` on a large map."""

import dataclasses

import numpy as np
import pytest

import fastifd as ifd
from fastifd.priors import Matern
from harness import Entry
from terrain import FACTOR, conservative_spline, cubic_zoom, terrain


@pytest.mark.parametrize("contender", ["fastifd", "fastifd-saved-prior", "conservative-spline", "cubic-zoom"])
def test_terrain(measure, contender, tmp_path):
    truth, data = terrain()

    def error(field):
        return float(np.sqrt(np.mean((field - truth) ** 2)) / truth.std())

    if contender == "fastifd":
        result = ifd.downscale(data, FACTOR)
        misses = np.abs(result.mean - truth).ravel()
        coverage = np.mean(misses < 2 * result.std.ravel())
        correlation = np.corrcoef(misses, result.std.ravel())[0, 1]
        note = (
            f"With the fit and the error bars. {coverage:.1%} of the cells lie within 2 std, "
            f"and std correlates with the error by {correlation:.2f}."
        )
        entry = Entry(
            lambda: ifd.downscale(data, FACTOR).mean, error, 1.02 * error(conservative_spline(data))
        )
    elif contender == "fastifd-saved-prior":
        ifd.downscale(data, FACTOR).prior.save(path := tmp_path / "prior.npz")
        result, note = None, "With the error bars, and the prior read from its file."
        entry = Entry(lambda: ifd.downscale(data, FACTOR, prior=path).mean, error, 0.1)
    else:
        refine, note = conservative_spline if contender == "conservative-spline" else cubic_zoom, ""
        result, entry = None, Entry(lambda: refine(data), error, 0.1)
    metres = error(entry.run() if result is None else result.mean) * truth.std()
    entry = dataclasses.replace(entry, note=f"The RMS error is {metres:.2f} m. {note}".strip())
    measure("terrain, 86x100 refined 4x", entry, 1, "maps")


@pytest.mark.parametrize("contender", ["fastifd", "fastifd-walls", "fastifd-16-members"])
def test_fit(measure, contender):
    cells, members = measure.size(512, 96), 16 if contender == "fastifd-16-members" else 1
    grid = ifd.Grid((cells, cells), float(cells), "wall" if contender == "fastifd-walls" else "periodic")
    truth = ifd.Static(spectrum=Matern(smoothness=1.5, length=8.0))
    data = grid.average(truth.sample(grid.with_shape((2 * cells, 2 * cells)), members))
    data += np.random.default_rng(0).normal(0, 0.05, data.shape)
    entry = Entry(
        lambda: ifd.fit(ifd.IFD(ifd.Static(), grid), data),
        lambda found: abs(found.parameters["smoothness"] / 1.5 - 1),
        20 / cells,
    )
    measure(f"fit of four parameters, {cells}x{cells}", entry, 1, "fits")
