"""Kalman steps for each mode of the data. A mode's state is a list of parts with C components each."""

import numpy as np

from .._simd.compiling import kernel


@kernel
def _move_rows(moves: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    parts, size, _ = moves.shape
    out[:] = 0
    for part in range(parts):
        for a in range(size):
            total = out[part * size + a]
            for b in range(size):
                row, factor = rows[part * size + b], moves[part, a, b]
                for i in range(len(row)):
                    total[i] += factor * row[i]


@kernel
def move_means(moves: np.ndarray, means: np.ndarray, out: np.ndarray) -> None:
    """m' = T m, for moves[mode, part, C, C] and means[mode, part × C, member]."""
    for mode in range(len(moves)):
        _move_rows(moves[mode], means[mode], out[mode])


@kernel
def move_covariances(moves: np.ndarray, noises: np.ndarray, covariances: np.ndarray, out: np.ndarray) -> None:
    """P' = T P T† + Q, where Q is block diagonal like T. The result is Hermitian to the last bit."""
    modes, parts, size, _ = moves.shape
    count = parts * size
    turned = np.empty((count, count), out.dtype)
    for mode in range(modes):
        result = out[mode]
        _move_rows(moves[mode], covariances[mode], result)
        for i in range(count):
            for j in range(count):
                turned[i, j] = np.conj(result[j, i])
        _move_rows(moves[mode], turned, result)
        for part in range(parts):
            for a in range(size):
                for b in range(size):
                    result[part * size + a, part * size + b] += noises[mode, part, a, b]
        for i in range(count):
            result[i, i] = result[i, i].real
            for j in range(i):
                result[j, i] = np.conj(result[i, j])


@kernel
def subtract_squares(roots: np.ndarray, covariances: np.ndarray) -> None:
    """P −= r r†, for each r of roots[mode, datum, part × C]."""
    for mode in range(len(roots)):
        for i in range(covariances.shape[1]):
            row = covariances[mode, i]
            for datum in range(roots.shape[1]):
                root = roots[mode, datum]
                for j in range(len(row)):
                    row[j] -= root[i] * np.conj(root[j])
