"""Test a model's functions on a sample of a grid's modes and their aliases."""

from collections.abc import Callable

import numpy as np

from .._linear.engine import fourier
from .._linear.engine.blocks import UNDERFLOW, adjoint
from .._linear.engine.fourier import Axes
from .._linear.engine.images import Images
from ..grid import Grid

Function = Callable[..., np.ndarray]
_MOST_CHECKED = 4096  # of a grid's modes; as many aliases again
_ASYMMETRY = 1e-10  # far above the round-off of any formula, and far below any term that was meant
_DRIFT = 4e-15  # a few roundings: a prior that drifts faster would show it at late times


def probe_wavenumbers(box: Grid) -> list[np.ndarray]:
    """The lowest modes, an even spread of the others, and an alias of each."""
    own = np.array(fourier.indices(box))
    count = own.shape[1]
    stride = -(-count // _MOST_CHECKED) | 1  # odd, so that it does not stay in one column
    own = own[:, np.union1d(np.arange(min(count, 64)), np.arange(0, count, stride))]
    steps = (np.arange(own.size).reshape(own.shape) % 7 - 3) ** 3
    aliases = own + steps * np.array(box.shape)[:, None]
    return fourier.wavenumbers(box, list(np.c_[own, aliases]))


def place(k: Axes, i: int) -> str:
    return f"at k = {', '.join(f'{q[i]:g}' for q in k)}"


def _first_difference(values: np.ndarray, others: np.ndarray, scale: np.ndarray) -> int | None:
    differs = (np.abs(values - others) > _ASYMMETRY * scale + UNDERFLOW).any(axis=(1, 2))
    return int(np.argmax(differs)) if differs.any() else None


def check_real(name: str, function: Function, k: Axes) -> None:
    values, opposite = function(*k), function(*(-q for q in k))
    first = _first_difference(values, opposite.conj(), np.abs(values).max(axis=(1, 2), keepdims=True))
    if first is not None:
        raise ValueError(
            f"{name} would make the field complex: {name}(−k) must be the conjugate of {name}(k), "
            f"but is not {place(k, first)}; write ∂x as 1j * k, and a complex field as two real components"
        )


def check_reflections(name: str, function: Function, k: Axes, images: Images) -> None:
    """A field's mirror image must obey the same model: f(reflected k) = P f(k) P, for the signs P."""
    values = function(*k)
    # Entries have different units, so each is held against its own size, and against round-off in the others.
    scale = np.abs(values) + 1e-4 * np.abs(values).max(axis=(1, 2), keepdims=True)
    for axis in images.mirrored_axes:
        signs = images.signs[:, axis]
        reflected = function(*(-q if other == axis else q for other, q in enumerate(k)))
        first = _first_difference(values * np.outer(signs, signs), reflected, scale)
        if first is not None:
            raise ValueError(
                f"this model cannot have boundary={images.grid.boundaries[axis]!r} along axis {axis}: its "
                f"{name} is not the same in a mirror, {place(k, first)}. Flow through a wall breaks that "
                "symmetry, and so does rotation. Make the axis 'periodic' or 'open', remove that term, or "
                "give a LinearModel the parities of its components"
            )


def is_balanced(generator: np.ndarray, spectrum: np.ndarray) -> bool:
    """Whether ∂t S = A S + S A† vanishes, with no damping that would overflow backward in time."""
    change, size = generator @ spectrum, np.abs(generator) @ np.abs(spectrum)
    is_steady = np.abs(change + adjoint(change)) <= _DRIFT * (size + size.swapaxes(1, 2))
    return bool(is_steady.all()) and not np.einsum("kaa->ka", generator).real.any()
