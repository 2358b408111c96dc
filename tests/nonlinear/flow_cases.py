"""Laws and states that the tests of gas and water share."""

import numpy as np
import pytest

import fastifd as ifd
from fastifd import nonlinear

GAS, WATER = nonlinear.Euler(1.4), nonlinear.ShallowWater(9.81)
each_scheme = pytest.mark.parametrize("solver", [nonlinear.FiniteVolume, nonlinear.IFD, nonlinear.OneStepIFD])
each_staged_scheme = pytest.mark.parametrize("solver", [nonlinear.FiniteVolume, nonlinear.IFD])


def two_states(law, grid, left, right):
    """The primitive variables of each half of the first axis."""
    return law.state(grid, *np.where(grid.centers < grid.length / 2, np.c_[list(left)], np.c_[list(right)]))


def tube(cells=100, boundary="open"):
    return ifd.Grid(cells, 1.0, boundary)


def rough_gas(grid, seed, members=(), contrast=0.2, law=GAS):
    """Independent cells. At the default contrast, no limiter for positivity acts."""
    rng, shape = np.random.default_rng(seed), (*members, *grid.shape)
    density, pressure = np.exp(contrast * rng.uniform(-1, 1, (2, *shape)))
    return law.state(grid, density, tuple(contrast * rng.uniform(-0.6, 0.6, (grid.ndim, *shape))), pressure)


def patches(rng, shape, decades):
    """Runs of equal cells, whose levels span so many decades."""
    pieces = np.cumsum(rng.random(np.prod(shape)) < rng.choice([0.1, 1])).reshape(shape)
    return 10 ** rng.uniform(-decades, 0, pieces.max() + 1)[pieces]


def explosion(grid):
    def is_inside(*x):
        return sum((q - length / 2) ** 2 for q, length in zip(x, grid.lengths, strict=True)) < 0.2**2

    return GAS.state(
        grid, lambda *x: np.where(is_inside(*x), 1, 0.2), 0, lambda *x: np.where(is_inside(*x), 2, 0.1)
    )


def error(result, truth):
    return abs(result - truth)[0].mean()


def order(errors):
    return np.log2(errors[0] / errors[1])
