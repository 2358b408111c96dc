"""What ensembles, parameters for each member and observers add to a bare forecast of dam breaks."""

import functools

import numpy as np
import pytest

import fastifd as ifd
from fastifd.nonlinear import Each, OneStepIFD, ShallowWater, Simulation, run_ensemble
from harness import Entry, relative_error

WATER = ShallowWater()
SIZES = {"channels": ((100,), 100_000, 0.1), "basins": ((256, 256), 64, 0.04)}  # each takes about 60 steps


def dam(grid):
    places = np.meshgrid(*((np.arange(n) + 0.5) / n for n in grid.shape), indexing="ij")
    return WATER.state(grid, depth=np.where(sum((x - 0.4) ** 2 for x in places) < 0.25**2, 2.0, 0.5))


def observers(grid, t):
    return {"gauges": {str(x): [x] * grid.ndim for x in (0.3, 0.7)}, "every": t / 10, "peaks": ["depth"]}


@pytest.mark.long
@pytest.mark.parametrize("contender", ["bare-forecast", "fastifd", "fastifd-gauges-and-risk"])
@pytest.mark.parametrize("size", SIZES)
def test_ensemble(measure, size, contender):
    shape, members, t = SIZES[size]
    grid, members = ifd.Grid(measure.size(shape, [32] * len(shape)), 1.0, "wall"), measure.size(members, 20)
    scheme, start, heights = OneStepIFD(WATER, grid), dam(grid), np.linspace(1, 1.3, members)
    bare = functools.partial(scheme.forecast, np.multiply.outer(heights, start), t)
    is_full, expected = "risk" in contender, bare()[:, 0].mean(0)

    def build(some):
        return Simulation(
            scheme, np.multiply.outer(heights[some], start), **observers(grid, t) if is_full else {}
        )

    if contender == "bare-forecast":
        entry = Entry(bare, None)
    else:
        entry = Entry(
            lambda: run_ensemble(build, t, members, {"peak_depth": [0.6, 1.0]} if is_full else None),
            lambda result: relative_error(result.mean["depth"], expected),
            1e-10,
        )
    measure(f"{members:,} dam breaks on {'x'.join(map(str, grid.shape))} cells", entry, members, "members")


@pytest.mark.parametrize("contender", ["bare-forecast", "fastifd-each-gravity", "fastifd-gauges-and-peaks"])
def test_extras(measure, contender):
    grid, members, t = ifd.Grid(100, 1.0, "wall"), measure.size(2000, 20), 0.3
    data, scheme = np.array([dam(grid)] * members), OneStepIFD(WATER, grid)
    expected = scheme.forecast(data, t)
    if "each" in contender:
        scheme = OneStepIFD(ShallowWater(Each(np.full(members, WATER.gravity))), grid)

    def observed():
        run = Simulation(scheme, data, **observers(grid, t))
        run.advance(t)
        return run.state

    run = observed if "gauges" in contender else lambda: scheme.forecast(data, t)
    entry = Entry(run, lambda result: relative_error(result, expected), 1e-9)
    measure(f"{members:,} dam breaks on 100 cells, for longer", entry, members, "members")
