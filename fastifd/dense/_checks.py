"""Turn what the caller gave into read-only float64 arrays, or say what is wrong with it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastifd_kernels._filter.finite import all_finite

from .._inputs.arrays import nan_for_masks
from .._runtime.memory import require_memory
from ..grid import Grid

# A step holds about this many square matrices at once, LAPACK's workspace included.
_WORKING_MATRICES = 16
_ALWAYS_FITS = 256  # 8 MiB; wording the message would take longer than so small a step can spare


def require_room(size: int, what: str = "unknowns") -> None:
    if size < _ALWAYS_FITS:
        return
    require_memory(
        8.0 * _WORKING_MATRICES * size * size,
        f"a dense problem with {size:,} {what}",
        "use fewer, or on a regular grid the fast path, fastifd.IFD, which stores no matrix",
    )


def frozen(array: np.ndarray) -> np.ndarray:
    array.setflags(write=False)
    return array


def finite_copy(value: ArrayLike, name: str, *, missing: bool = False) -> np.ndarray:
    """A read-only float64 copy of `value`. With `missing`, NaN and masked entries pass as NaN."""
    array = nan_for_masks(value, name)
    if array.ndim == 2 and array.shape[0] == array.shape[1]:
        require_room(len(array), f"rows of {name}")
    array = frozen(array.astype(np.float64))
    if not all_finite(array.ravel("K")):
        if not missing:
            raise ValueError(f"{name} must be finite, got NaN or infinity")
        if np.isinf(array).any():
            raise ValueError(f"{name} must be finite, got infinity; mark a missing value with NaN")
    return array


def require_choice(value: Any, name: str, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")


def require_keyword(value: Any, name: str, keyword: str) -> None:
    """For an argument that takes None, an array, or this one string."""
    if isinstance(value, str) and value != keyword:
        raise ValueError(f"{name} must be None, {keyword!r} or an array, got {value!r}")


def require_periodic(grid: Grid, what: str, advice: str) -> None:
    if not grid.is_periodic:
        raise ValueError(f"{what} needs a periodic grid, got boundary={grid.boundary!r}; {advice}")


def response_matrix(response: ArrayLike, unknowns: int) -> np.ndarray:
    matrix = finite_copy(response, "response")
    if matrix.ndim != 2 or matrix.shape[1] != unknowns:
        raise ValueError(
            f"response must have shape (data, {unknowns}), one row per datum and one column per unknown, "
            f"got {matrix.shape}"
        )
    return matrix


def common_batch(first: tuple[int, ...], second: tuple[int, ...]) -> tuple[int, ...]:
    if first == second:
        return first
    try:
        return np.broadcast_shapes(first, second)
    except ValueError:
        raise ValueError(f"the batch shapes {first} and {second} do not broadcast together") from None


def observed_rows(data: np.ndarray) -> NDArray[np.bool_]:
    """Which of the data (..., rows) are not missing, shape (rows,)."""
    missing = np.isnan(data)
    batch_axes = tuple(range(data.ndim - 1))
    anywhere = np.asarray(missing.any(axis=batch_axes))
    if (missing != anywhere).any():
        raise ValueError(
            "the members of a batch share one covariance, so their data must be NaN in the same places; "
            "treat members with different gaps one at a time"
        )
    return ~anywhere
