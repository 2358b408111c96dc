"""Real terrain, coarsened, and the usual ways to refine it again."""

import numpy as np
import scipy.interpolate
import scipy.ndimage

import fastifd as ifd

FACTOR = 4


def terrain() -> tuple[np.ndarray, np.ndarray]:
    """Matplotlib's sample elevations of the Jacksboro fault in metres, and their block means."""
    from matplotlib import cbook

    heights = cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"][:344, :400].astype(float)
    return heights, ifd.Grid((344 // FACTOR, 400 // FACTOR)).average(heights)


def conservative_spline(data: np.ndarray) -> np.ndarray:
    """The differences of a cubic spline through the running sums, along each axis in turn."""
    for axis, cells in enumerate(data.shape):
        sums = np.insert(data.cumsum(axis), 0, 0, axis)
        spline = scipy.interpolate.CubicSpline(np.arange(cells + 1), sums, axis)
        data = FACTOR * np.diff(spline(np.linspace(0, cells, FACTOR * cells + 1)), axis=axis)
    return data


def cubic_zoom(data: np.ndarray) -> np.ndarray:
    return scipy.ndimage.zoom(data, FACTOR, order=3, mode="reflect", grid_mode=True)
