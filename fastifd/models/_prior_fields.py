"""Draw fields from a prior, on a grid with any boundaries."""

import math
from collections.abc import Callable

import numpy as np

from .._linear.engine import fourier
from .._linear.engine.blocks import square_root
from .._linear.engine.fourier import Axes
from .._linear.engine.images import Images
from .._linear.engine.sampling import Sampler
from .._linear.engine.windows import first_cells, surrounding_box
from .._runtime.threads import run_ranges
from ..grid import Grid

Spectrum = Callable[..., np.ndarray]
_BLOCK_NUMBERS = 2**18  # drawn on the box at a time


def prior_root(spectrum_at: Spectrum, box: Grid, index: Axes) -> np.ndarray:
    """F with u_k = F ξ_k under the prior. A mode of infinite variance is left at zero."""
    spectrum = spectrum_at(*fourier.wavenumbers(box, index))
    return square_root(np.where(np.isinf(spectrum), 0.0, spectrum)) / math.sqrt(box.volume)


class PriorFields:
    """Periodic fields on a larger box, folded at the walls and cropped at the open ends."""

    def __init__(self, spectrum_at: Spectrum, images: Images, dtype: np.dtype) -> None:
        self._images, self._dtype = images, dtype
        self._box = box = surrounding_box(spectrum_at, images.grid)
        index = fourier.indices(box)
        window = fourier.window(box, index) * fourier.below_nyquist(box, index)
        self._sampler = Sampler(box, prior_root(spectrum_at, box, index) * window[:, None, None], dtype)

    def fill(self, out: np.ndarray, seed: int, first: int, threads: int) -> None:
        """Write members `first` onward into the C-contiguous out[member, a, *cells]."""
        grid = self._images.grid
        if grid.is_periodic:
            self._sampler.fill(out, seed, first, threads)
            return
        state = (out.shape[1], *self._box.shape)

        def task(start: int, stop: int) -> None:
            fields = np.empty((stop - start, *state), self._dtype)
            self._sampler.fill(fields, seed, first + start, 1)
            out[start:stop] = self._images.fold(fields)[first_cells(grid.shape)]

        run_ranges(task, len(out), _BLOCK_NUMBERS // math.prod(state), threads)
