"""A model's propagators on the modes of a periodic box."""

import numpy as np

from ...grid import Grid
from ...models import Model
from ..engine import fourier
from ..engine.fourier import Axes
from .flows import Flow, MatrixFlow, Oscillation, check_phases


def flow_of(model: Model, k: Axes, spacings: tuple[float, ...] | None = None) -> Flow:
    """The dynamics at these wavenumbers; with `spacings`, under finite differences."""
    stiffness = model.stiffness_at(*k, spacings=spacings)
    if stiffness is not None:
        return Oscillation(np.sqrt(stiffness))
    generator = model.stencil_at(spacings, *k) if spacings else model.generator_at(*k)
    return MatrixFlow(generator, model.forcing_at(*k))


def propagators(model: Model, box: Grid, index: Axes, times: np.ndarray, stencil: bool = False) -> np.ndarray:
    """exp(generator t) as [time, mode, C, C], for times that make sense."""
    flow = flow_of(model, fourier.wavenumbers(box, index), box.spacings if stencil else None)
    check_phases(flow.frequency, times)
    return flow.checked(times)


def mode_table(model: Model, box: Grid, times: np.ndarray, stencil: bool = False) -> np.ndarray:
    """The table that moves each of the box's modes as if it had no aliases."""
    if model.stiffness_at(*[0.0] * box.ndim) is not None:  # even in k as it is
        return propagators(model, box, fourier.indices(box), times, stencil)
    return fourier.even_at_nyquist(box, lambda index: propagators(model, box, index, times, stencil))


def squared_frequencies(model: Model, box: Grid, stencil: bool = False) -> np.ndarray:
    k = fourier.wavenumbers(box, fourier.indices(box))
    stiffness = model.stiffness_at(*k, spacings=box.spacings if stencil else None)
    if stiffness is None:
        raise TypeError(
            f"dispersion is defined for a field and its velocity, as in KleinGordon, not for {model!r}; "
            "take the eigenvalues of operator(t) instead"
        )
    return stiffness


def uniform_propagators(model: Model, box: Grid, times: np.ndarray) -> np.ndarray:
    """How a field that is the same everywhere evolves, as [time, C, C]."""
    return propagators(model, box, [np.zeros(1, np.int64)] * box.ndim, times)[:, 0].real
