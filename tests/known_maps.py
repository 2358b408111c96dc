"""Maps with a known truth, for the tests of `downscale`."""

import numpy as np
import xarray as xr
from matplotlib import cbook

import fastifd as ifd
from fastifd.priors import Matern


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def coarse(fine, factor=4):
    *batch, rows, columns = np.shape(fine)
    return np.reshape(fine, (*batch, rows // factor, factor, columns // factor, factor)).mean((-3, -1))


def random_maps(shape, count, smoothness=1.0, length=24.0, seed=0):
    """Cell averages, cut from a larger box so that they do not wrap around."""
    box = tuple(2 * n for n in shape)
    model = ifd.Static(spectrum=Matern(smoothness=smoothness, length=length))
    finer = model.sample(ifd.Grid(tuple(2 * n for n in box), box), count, seed=seed)[:, 0]
    return coarse(finer, 2)[:, : shape[0], : shape[1]]


def terrain(shape=(64, 80)):
    return cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"][: shape[0], : shape[1]].astype(float)


def temperatures(count, seed=0):
    """Smooth weather, less a lapse rate that differs from map to map times the terrain."""
    rates = np.random.default_rng(seed).uniform(4e-3, 8e-3, (count, 1, 1))
    return 285 + random_maps((64, 80), count, smoothness=2.0, seed=seed) - rates * terrain()


def on_globe(values, step, name="tas", units="K", west=-20.0):
    *batch, rows, columns = values.shape
    coords = {"lat": 20 + step * (np.arange(rows) + 0.5), "lon": west + step * (np.arange(columns) + 0.5)}
    return xr.DataArray(values, coords, ("time",) * len(batch) + ("lat", "lon"), name, {"units": units})


def coverage(result, truth):
    errors = np.abs(np.asarray(result.mean) - truth)
    return np.mean((errors <= 2 * np.asarray(result.std))[~np.isnan(errors)])
