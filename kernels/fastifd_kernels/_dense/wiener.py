"""The Wiener filter in data space, before and after the SVD of the data's root."""

import numpy as np

from .._simd.compiling import kernel
from .._simd.tracing import FLOAT64, LANES, Memory, Value, Variable, constant, loop, traced, when
from .blas import multiply
from .roots import CERTAIN, scale_rows

# Noise that reaches an unknown with less than this share of its prior spread is an artefact of the SVD.
_ROUND_OFF = 1e-14


@kernel
def scaled_data_root(
    response: np.ndarray, root: np.ndarray, noise_root: np.ndarray, scale: np.ndarray, out: np.ndarray
) -> None:
    """out = [R S, N^½], passed through `scale_rows`. Of a diagonal `noise_root`, zeros get no column."""
    multiply(response, root, out)
    column = root.shape[1]
    for i in range(len(out)):
        if noise_root.ndim == 2:
            for j in range(noise_root.shape[1]):
                out[i, column + j] = noise_root[i, j]
        else:
            out[i, root.shape[1] :] = 0.0
            if noise_root[i]:
                out[i, column] = noise_root[i]
                column += 1
    scale_rows(out, scale)


def _drop_if_small(row: Memory, count: Value, floor: Value) -> None:
    """Zero a row whose norm is under `floor`."""
    whole = count & -(2 * LANES)
    squares = Variable(constant(0, FLOAT64, 2 * LANES))
    for j in loop(whole, 2 * LANES):
        some = row.load(j, 2 * LANES)
        squares.value += some * some
    total = Variable(squares.value.sum())
    for j in loop(count - whole):
        total.value += row[whole + j] * row[whole + j]
    with when(total.value.sqrt() < floor):
        for j in loop(count):
            row[j] = constant(0, FLOAT64)


@traced
def _join_parts(root: Memory, leaked: Memory, std: Memory, out: Memory) -> None:
    """out = [root − out, leaked], with zeros for each row of a part that is mere round-off.

    Left in place, that would pass for uncertainty, and a repeated datum would seem to remove it.
    """
    (rows, rank), extra = root.shape, leaked.shape[1]
    whole = rank & -LANES
    for i in loop(rows):
        prior, kept = root + i * rank, out + i * (rank + extra)
        for j in loop(whole, LANES):
            kept[j] = prior.load(j) - kept.load(j)
        for j in loop(rank - whole):
            kept[whole + j] = prior[whole + j] - kept[whole + j]
        for j in loop(extra):
            kept[rank + j] = leaked[i * extra + j]
        _drop_if_small(kept, rank, CERTAIN * std[i])
        _drop_if_small(kept + rank, extra, _ROUND_OFF * std[i])


@kernel
def fill_filter(
    root: np.ndarray,
    std: np.ndarray,
    scale: np.ndarray,
    left: np.ndarray,
    spread: np.ndarray,
    right: np.ndarray,
    posterior: np.ndarray,
    gain: np.ndarray,
) -> int:
    """Fill the posterior's root [S − W R S, W N^½] and the gain W, and return the rank of the data.

    The prior's root S has rows of norm `std`, and [R S, N^½] = diag(scale) left diag(spread) right.
    """
    (size, prior_rank), rank = root.shape, 0
    for value in spread:
        rank += value > CERTAIN
    from_field, from_noise = right[:rank, :prior_rank].T, right[:rank, prior_rank:].T
    explained, leaked_noise = np.empty((size, rank)), np.empty((size, len(from_noise)))
    multiply(root, from_field, explained)
    multiply(explained, from_field.T, posterior)
    multiply(explained, from_noise.T, leaked_noise)
    _join_parts(np.ascontiguousarray(root), leaked_noise, std, posterior)

    whitener = np.empty((len(scale), rank)).T
    for i in range(len(scale)):
        for j in range(rank):
            whitener[j, i] = left[i, j] / spread[j] / scale[i]
    multiply(explained, whitener, gain)
    return rank
