"""Fields, sources and the stored prior that the nonlinear tests share."""

import functools
from pathlib import Path

import numpy as np

import fastifd as ifd
from fastifd import nonlinear

STORED = Path(__file__).parents[1] / "data" / "nonlinear-prior-format-1.npz"
BURGERS, COARSE, FINE = nonlinear.Burgers(0.04), ifd.Grid(32), ifd.Grid(512)
WAVES = [(0.4, 1, 0.3, 1.0), (-0.3, -2, 1.1, 0.2), (0.2, 2, -0.7, 4.0), (0.1, 0, 0.5, 2.0)]
SCHEMES = "spectral", "finite_volume", "ifd"


def as_source(rows):
    return nonlinear.Waves(*np.transpose(rows))


def scheme_named(name, cells=32, dt=None):
    """For Burgers, with the stored prior's cell width. The spectral scheme gets viscosity enough for it."""
    grid = ifd.Grid(cells, cells * COARSE.spacing)
    if name == "ifd":
        return nonlinear.IFD(BURGERS, grid, nonlinear.load_prior(STORED), dt)
    if name == "spectral":
        return nonlinear.Spectral(nonlinear.Burgers(0.6), grid, dt)
    return nonlinear.FiniteVolume(BURGERS, grid, dt)


def never_handing_over(prior, path):
    """Save it at `path` without its bounds, and load that."""
    prior.save(path)
    with np.load(path) as file:
        entries = dict(file)
    np.savez(path, **entries | {"bounds": entries["bounds"][:0]})
    return nonlinear.load_prior(path)


def smooth_fields(members, cells, seed=0):
    """Two long waves each, of sizes so different that the members take different steps."""
    rng, x = np.random.default_rng(seed), 2 * np.pi * (np.arange(cells) + 0.5) / cells
    size, one, other = rng.uniform(0.1, 1, (3, members, 1, 1))
    return size * (np.sin(x + 7 * one) + 0.5 * np.sin(2 * x + 7 * other))


@functools.cache
def driven_runs(law, fine, members, seed, height=1.0, duration=1.0):
    """Settled fields, the times and fields that follow, and the source. The last two arguments are units."""
    draw = np.random.default_rng(seed).uniform(-1, 1, (3, members, 6))
    source = nonlinear.Waves(
        draw[0] * height / duration, [1, 1, 2, 2, 3, 3], draw[1] * 0.4 / duration, 4 * draw[2]
    )
    solver, times = nonlinear.Spectral(law, fine), duration * np.linspace(0.25, 5, 20)
    start = solver.forecast(np.zeros((1, fine.size)), 4 * duration, source=source)
    source = source.after(4 * duration)
    return start, times, solver.forecast(start, times, source=source), source
