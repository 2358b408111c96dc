"""The prior that `downscale` fits, and its error bars, against the truth. These cases are quick."""

import re

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import fastifd as ifd
from fastifd.priors import Matern
from known_maps import coarse, coverage, random_maps, rms, terrain

pytestmark = pytest.mark.filterwarnings("error")
SHAPE = (96, 96)


def ridges():
    """Maps that are stretched along a diagonal, which no length per axis describes."""
    rows, columns = np.indices(SHAPE)
    return random_maps((192, 96), 4, smoothness=1.5, length=(8.0, 40.0))[:, rows + columns, columns]


TRUTHS = {
    "rough": lambda: random_maps(SHAPE, 4, smoothness=0.5),
    "smooth": lambda: random_maps(SHAPE, 4, smoothness=2.5),
    "skewed": lambda: np.exp(random_maps(SHAPE, 4)),
    "fronts": lambda: np.tanh(4 * random_maps(SHAPE, 4, smoothness=2.0)),
    "ridges": ridges,
    "terrain": lambda: terrain((4 * 80, 96)).reshape(4, 80, 96),
}


@pytest.mark.parametrize("gaps", [0.0, 0.2])
@pytest.mark.parametrize(
    ("kind", "widest"),
    [
        ("rough", 1.15),
        ("smooth", 1.15),
        ("skewed", 1.15),
        ("terrain", 1.15),
        ("fronts", 1.4),
        ("ridges", 1.7),
    ],
)
def test_the_std_is_as_large_as_the_error(kind, widest, gaps):
    """Only the first two kinds are Matérn fields."""
    truth = TRUTHS[kind]()
    data = coarse(truth)
    data[:, np.random.default_rng(0).random(data.shape[1:]) < gaps] = np.nan
    result = ifd.downscale(data, 4, dims=2, fill=True)
    errors = result.mean - truth
    assert 0.88 < rms(result.std) / rms(errors) < widest
    assert coverage(result, truth) > 0.9
    for half in (result.std > np.median(result.std), result.std < np.median(result.std)):
        assert rms(result.std[half]) > 0.75 * rms(errors[half])


def test_the_printed_standard_errors_are_near_the_scatter_in_any_units():
    xarray = pytest.importorskip("xarray")
    truth = {"variance": 9e4, "smoothness": 1.5, "length": 500.0}
    model, cells = ifd.Static(spectrum=Matern(**truth)), ifd.Grid(800, 8e4)
    scores = []
    for line in cells.average(model.sample(ifd.Grid(6400, 8e4), 20))[:, 0]:
        data = xarray.DataArray(line, {"x": 100.0 * np.arange(800)})
        printed = re.findall(r"(\w+) = (\S+) ± (\S+)", repr(ifd.downscale(data, 2, boundary="periodic")))
        assert [name for name, _, _ in printed] == list(truth)
        scores.append([(float(value) - truth[name]) / float(error) for name, value, error in printed])
    for of_parameter in np.transpose(scores):  # patches overlap, so the errors are only approximate
        assert 0.6 < rms(of_parameter) < 2.1


def test_a_smoothness_at_its_limit_is_not_fixed_by_the_data():
    field = gaussian_filter(np.random.default_rng(0).normal(size=256), 3, mode="wrap")
    assert "smoothness = 12 (not fixed by the data)" in repr(ifd.downscale(field, 2, boundary="periodic"))
