"""Forecasts and IFD tables in two and three dimensions."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg

import fastifd as ifd
import limits
import peers
from filtering import forecasting
from harness import Entry, relative_error

TIME, TOLERANCE = 1.0, 1e-6
PRIOR = ifd.priors.Matern(smoothness=2.5)
MODELS = {
    "advection-diffusion": ifd.AdvectionDiffusion(spectrum=PRIOR),
    "klein-gordon": ifd.KleinGordon(),
    "shallow-water": ifd.ShallowWater(spectrum=PRIOR),
}
GRIDS = {"256x256": ifd.Grid((256, 256)), "64x64x64": ifd.Grid((64, 64, 64))}


@pytest.mark.parametrize("contender", ["fastifd", "numpy", "ducc0", "exponax", "bare-copy"])
@pytest.mark.parametrize("cells", GRIDS)
@pytest.mark.parametrize("equation", ["advection-diffusion", "klein-gordon"])
def test_batch(measure, equation, cells, contender):
    """The spectral scheme, as in exponax. IFD runs the same kernel on another table."""
    scheme = ifd.Spectral(MODELS[equation], GRIDS[cells])
    members = measure.size(2**22 // scheme.grid.size, 1)
    work = forecasting(scheme, TIME, members)
    entry = {
        "fastifd": lambda: work.own(scheme.forecast, TIME),
        "numpy": work.numpy,
        "ducc0": lambda: peers.ducc0(work),
        "exponax": lambda: peers.exponax(scheme.model, scheme.grid, TIME, work.data),
        "bare-copy": lambda: limits.copy(work.data),
    }[contender]()
    measure(f"{equation}, {cells}, {members} members", entry, members, "members")


def operator_by_direct_sum(model, grid, mode):
    """K_t K₀⁻¹ for one mode in a box of length 2π, from 12 aliases a side."""
    steps = np.array(list(itertools.product(range(-12, 13), repeat=grid.ndim)))
    k = np.add(mode, steps * grid.shape)
    window = np.prod(np.sinc(k / grid.shape) ** 2, axis=1)
    covariance = window[:, None, None] * model.spectrum_at(*k.T)
    moved = scipy.linalg.expm(TIME * model.generator_at(*k.T)) @ covariance
    return moved.sum(axis=0) @ np.linalg.inv(covariance.sum(axis=0))


@pytest.mark.parametrize("contender", ["bare-numpy-forecast", "fastifd"])
@pytest.mark.parametrize("equation", ["advection-diffusion", "shallow-water"])
def test_table(measure, equation, contender):
    model, grid = MODELS[equation], GRIDS["256x256"]
    modes = [(1, 0), (3, 7), (-40, 90), (127, 127), (5, 128)]

    def error(table):
        accurate = [operator_by_direct_sum(model, grid, mode) for mode in modes]
        return relative_error([table[mode] for mode in modes], accurate)

    if contender == "fastifd":
        entry = Entry(lambda: ifd.IFD(model, grid, tolerance=TOLERANCE).operator(TIME), error, TOLERANCE)
    else:
        note = "One member's forecast with a given table. The ratios of this job are to this row."
        entry = replace(forecasting(ifd.Spectral(model, grid), TIME, 1).numpy(), note=note)
    measure(f"IFD table to 1e-6, {equation}, 256x256", entry, 1, "calls")
