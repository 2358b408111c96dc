"""The fields that users bring: maps of awkward sizes, one large field, long rows, finer grids and walls."""

import numpy as np
import pytest
import scipy.ndimage

import fastifd as ifd
import limits
import peers
from filtering import Filtering, forecasting
from harness import Entry, relative_error

TIME, FACTOR = 1.0, 4
TRANSFORMS = {"scipy": peers.scipy, "ducc0": peers.ducc0}
# The cells and the members when timed, and the cells when only checked.
FORECASTS = {
    "weather": ((721, 1440), 4, (103, 120)),
    "one-degree": ((181, 360), 64, (181, 24)),
    "large": ((2048, 2048), 1, (512, 256)),
    "long": ((2**16,), 64, (2**16,)),
}
WALLED = {
    "64": (64,),
    "2048": (2048,),
    "65536": (2**16,),
    "256x256": (256, 256),
    "721x1440": (721, 1440),
    "64x64x64": (64,) * 3,
}


def drifting(length=0.3, velocity=0.7):
    prior = ifd.priors.Matern(smoothness=1.4, length=length)
    return ifd.AdvectionDiffusion(velocity=velocity, diffusivity=1e-4, spectrum=prior)


def named(cells):
    return "x".join(map(str, cells))


def finer(grid):
    return grid.with_shape(tuple(FACTOR * n for n in grid.shape))


@pytest.mark.parametrize("contender", ["fastifd", *TRANSFORMS, "bare-copy"])
@pytest.mark.parametrize("job", FORECASTS)
def test_forecast(measure, job, contender):
    cells, members, small = FORECASTS[job]
    cells, members = measure.size(cells, small), measure.size(members, 1)
    scheme = ifd.Spectral(drifting(), ifd.Grid(cells))
    work = forecasting(scheme, TIME, members)
    entries = {
        "fastifd": lambda: work.own(scheme.forecast, TIME),
        "bare-copy": lambda: limits.copy(work.data),
    }
    entry = entries[contender]() if contender in entries else TRANSFORMS[contender](work)
    measure(f"forecast, {named(cells)}, {members} member(s)", entry, members, "members")


@pytest.mark.parametrize("contender", ["fastifd", *TRANSFORMS, "bare-fill"])
def test_refine(measure, contender):
    """The peers get the filter as one weight per fine mode, from its response to one cell."""
    scheme = ifd.IFD(drifting(), ifd.Grid(measure.size((240, 256), (30, 32))))
    fine, impulse = finer(scheme.grid), np.zeros((1, *scheme.grid.shape))
    impulse[0, 0, 0] = 1e-3
    table = np.fft.rfftn(scheme.reconstruct(impulse, fine)[0] / impulse.max())[..., None, None]
    work = Filtering(table, scheme.model.sample(scheme.grid, 9), fine)
    entries = {
        "fastifd": lambda: work.own(scheme.reconstruct, fine),
        "bare-fill": lambda: limits.fill(work.shape),
    }
    entry = entries[contender]() if contender in entries else TRANSFORMS[contender](work)
    measure(f"reconstruct, {named(scheme.grid.shape)} refined 4x, 9 members", entry, 9, "members")


@pytest.mark.parametrize("contender", ["fastifd", "cubic-zoom"])
def test_first_use(measure, contender):
    grid, rng = ifd.Grid(measure.size((500, 512), (50, 64))), np.random.default_rng(0)
    fine, data = finer(grid), drifting().sample(grid)

    def mean_and_std():
        scheme = ifd.IFD(drifting(rng.uniform(0.2, 0.4)), grid)
        return scheme.reconstruct(data, fine), scheme.posterior(data).std(0.0, fine)

    def zoom():
        return scipy.ndimage.zoom(data[0], FACTOR, order=3)[None], None

    def error(result):
        return relative_error(grid.average(result[0]), data)

    entries = {
        "fastifd": Entry(
            mean_and_std, error, note="The mean and its error bars, under a new prior each time."
        ),
        "cubic-zoom": Entry(
            zoom, error, 0.5, note="The error is by how much it fails to average back to the data."
        ),
    }
    measure(f"first use, {named(grid.shape)} refined 4x", entries[contender], 1, "maps")


@pytest.mark.parametrize("contender", ["fastifd-periodic", "fastifd-walls"])
@pytest.mark.parametrize("cells", WALLED)
def test_walls(measure, cells, contender):
    shape = WALLED[cells]
    shape = measure.size(shape, tuple(n // len(shape) ** 2 for n in shape))
    has_walls, members = contender == "fastifd-walls", measure.members(int(np.prod(shape)))
    scheme = ifd.Spectral(drifting(velocity=0), ifd.Grid(shape, boundary="wall" if has_walls else "periodic"))
    data = np.random.default_rng(0).standard_normal((members, 1, *shape))
    out = np.empty_like(data)

    def error(result):
        box = np.pad(data[-1:], [(0, 0)] * 2 + [(0, n * has_walls) for n in shape], "symmetric")
        expected = Filtering(scheme.operator(TIME), box).with_numpy(box)
        return relative_error(result[-1:], expected[..., *map(slice, shape)])

    entry = Entry(lambda: scheme.forecast(data, TIME, out=out), error)
    measure(f"diffusion, {named(shape)}, {members:,} members", entry, members, "members")


@pytest.mark.parametrize("contender", ["fastifd-periodic", "fastifd-walls"])
def test_refine_with_walls(measure, contender):
    boundary = "wall" if contender == "fastifd-walls" else "periodic"
    grid = ifd.Grid(measure.size((240, 256), (30, 32)), boundary=boundary)
    scheme, fine = ifd.IFD(drifting(velocity=0), grid), finer(grid)
    data, out = scheme.model.sample(grid, 9), np.empty((9, 1, *fine.shape))
    entry = Entry(
        lambda: scheme.reconstruct(data, fine, out=out),
        lambda result: relative_error(grid.average(result), data),
    )
    measure(f"diffusion, {named(grid.shape)} refined 4x, 9 members", entry, 9, "members")
