"""Floods beside ANUGA, and what dry land, solid cells and viscosity cost. All run on one thread."""

import functools

import numpy as np
import pytest

import fastifd as ifd
from fastifd.nonlinear import Euler, NavierStokes, OneStepIFD
from flood_problems import anuga, pond, town, valley
from harness import Entry


def size_of(cells):
    return "x".join(map(str, cells))


@pytest.mark.parametrize("contender", ["fastifd", "anuga-DE0", "anuga-DE1"])
def test_valley(measure, contender):
    scene = valley(measure.size((192, 128), (48, 32)))
    note = "The mean error in depth over the mean depth, against fastifd on cells a quarter as wide."
    if contender == "fastifd":
        run = scene.ours()
    else:
        run = anuga(scene, contender.removeprefix("anuga-"))
        note = "The same error, on as many triangles, with the mesh built beforehand. DE0 is ANUGA's default."
    entry = Entry(run, scene.error, 12 / scene.cells[0], note=note)
    job = f"a dam break in a valley, {size_of(scene.cells)}, one thread"
    measure(job, entry, 1, "runs", once=contender != "fastifd")


@pytest.mark.parametrize("contender", ["fastifd-wet", "fastifd-nine-tenths-dry"])
def test_dry_land(measure, contender):
    scene = pond(measure.size(512, 64), 0.1 if "dry" in contender else 1)
    entry = Entry(scene.ours(), scene.error, 0.05, note="The same error, against cells half as wide.")
    measure(f"waves on a pond, {size_of(scene.cells)}, one thread", entry, 1, "runs")


@pytest.mark.parametrize("contender", ["fastifd-solid", "fastifd-raised", "fastifd-none"])
def test_town(measure, contender):
    scene = town(measure.size(512, 64), contender.removeprefix("fastifd-"))
    note = "The same. Buildings cover 39% of the map as solid cells or as raised ground, or there are none."
    entry = Entry(scene.ours(), scene.error, 0.05, note=note)
    measure(f"a bore in a town, {size_of(scene.cells)}, one thread", entry, 1, "runs")


def vortex(law, shape):
    """Taylor and Green's, at Mach 0.1. In two dimensions it is the plane z = 0."""
    grid = ifd.Grid(shape, np.pi, "wall")
    x, y, z = [*np.meshgrid(*grid.centers, indexing="ij"), 0][:3]
    velocity = np.sin(x) * np.cos(y) * np.cos(z), -np.cos(x) * np.sin(y) * np.cos(z), 0
    pressure = 100 / 1.4 + (np.cos(2 * x) + np.cos(2 * y)) * (np.cos(2 * z) + 2) / 16
    data = law.state(grid, 1.0, velocity[: grid.ndim], pressure)
    return grid, functools.partial(OneStepIFD(law, grid).forecast, data, 0.2, threads=1)


@pytest.mark.parametrize("contender", ["fastifd-euler", "fastifd-navier-stokes"])
def test_viscosity(measure, contender):
    law = Euler() if "euler" in contender else NavierStokes(viscosity=1 / 1600)
    grid, run = vortex(law, measure.size((48, 48, 48), (24, 24)))  # a plane compiles sooner

    def error(result):
        _, finer = vortex(law, [2 * cells for cells in grid.shape])
        momentum = grid.average(finer())[1:-1]
        return float(np.abs(result[1:-1] - momentum).mean() / np.abs(momentum).mean())

    note = "The mean error in momentum over its mean size, against cells half as wide."
    entry = Entry(run, error, 0.1 / grid.shape[0], note=note)
    measure(f"the Taylor-Green vortex, {size_of(grid.shape)}, one thread", entry, 1, "runs")
