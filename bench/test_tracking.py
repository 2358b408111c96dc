"""Cycles of assimilation, beside DAPPER's LETKF, and one analysis of a large map."""

import numpy as np
import pytest

import fastifd as ifd
from fastifd import nonlinear
from harness import Entry

CHAOS = nonlinear.Spectral(nonlinear.KuramotoSivashinsky(), ifd.Grid(128, 32 * np.pi), dt=0.5)
MEMBERS = 16


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def dapper_letkf(cycles):
    """Its own set-up of this case, with the radius and the inflation that it recommends."""
    pytest.importorskip("dapper", reason="DAPPER is not installed")
    from dapper.da_methods import LETKF
    from dapper.mods.KS.bocquet2019 import HMM
    from dapper.tools import progressbar

    progressbar.disable_progbar = True
    setting = HMM.copy()
    setting.tseq.BurnIn, setting.tseq.Ko = 0, cycles - 1
    truth, data = setting.simulate()

    def run():
        method = LETKF(N=MEMBERS, loc_rad=51 / 1.82, infl=1.02, rot=True, taper="GC")
        method.assimilate(setting, truth, data)
        return method.stats.err.rms.a[cycles // 2 :]

    return Entry(run, rms, 0.2, note="Tuned by its authors, and with its own model and statistics.")


@pytest.mark.parametrize("contender", ["fastifd", "dapper-letkf"])
def test_chaos(measure, contender):
    cycles, rng = measure.size(200, 60), np.random.default_rng(0)
    if contender == "dapper-letkf":
        entry = dapper_letkf(cycles)
    else:
        noise, times = rng.normal(size=(1, 128)), np.arange(cycles + 1.0)
        truth = CHAOS.forecast(noise - noise.mean(), 200 + times)
        start, data = truth[0] + rng.normal(0, 0.03, (MEMBERS, 1, 128)), truth + rng.normal(size=truth.shape)
        entry = Entry(
            lambda: ifd.Tracker(CHAOS, start, noise_variance=1.0).run(data[1:], times[1:]).mean,
            lambda means: rms((means - truth[1:])[cycles // 2 :]),
            0.2,
            note="The radius and the inflation tune themselves.",
        )
    measure("Kuramoto-Sivashinsky, 128 cells and 16 members", entry, cycles, "cycles")


@pytest.mark.parametrize("contender", ["fastifd-256", "fastifd-810"])
def test_one_analysis(measure, contender):
    cells, rng = int(contender.split("-")[1]) // measure.size(1, 4), np.random.default_rng(0)
    grid, count = ifd.Grid((cells, cells), float(cells)), round(5000 * (cells / 256) ** 2)
    fields = ifd.Static(spectrum=ifd.priors.Matern(smoothness=1.5, length=10.0)).sample(grid, 33)
    data, seen = np.full_like(fields[0], np.nan), rng.choice(grid.size, count, replace=False)
    data.flat[seen] = fields[0].flat[seen] + rng.normal(0, 0.1, count)

    def analyse():
        tracker = ifd.Tracker(ifd.Spectral(ifd.Static(), grid), fields[1:], noise_variance=0.01)
        tracker.update(data, 0.0)
        return tracker.mean()

    note = (
        "The number is the cells along an axis. 256² have 5,000 data, and 810² ten times the cells and data."
    )
    measure(
        "a first analysis of 32 members",
        Entry(analyse, lambda mean: rms(mean - fields[0]), 0.3, note=note),
        1,
        "analyses",
    )
