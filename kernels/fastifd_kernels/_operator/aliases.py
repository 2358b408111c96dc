"""The terms of a truncated alias sum."""

import math

import numpy as np

from .._simd.compiling import kernel

AVERAGE, POINT, CUT = range(3)  # the responses


@kernel
def alias_axis(
    index: np.ndarray,
    steps: np.ndarray,
    cells: int,
    length: float,
    response: int,
    reach: float,
    wavenumbers: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Along one axis, fill wavenumbers[m, k] for the modes index[k] + cells steps[m].

    weights[m, k] is multiplied by their squared window, and by zero from `reach` times Nyquist on.
    """
    own, ratios = np.empty(len(index), np.float64), np.empty(len(index), np.float64)
    for k in range(len(index)):
        own[k], ratios[k] = index[k], math.sin(math.pi / cells * index[k]) * (cells / math.pi)
    bound, unit = (cells + 0.5 if response == CUT else reach * cells) / 2, 2 * math.pi / length
    for m in range(len(steps)):
        shift, row, row_weights = float(cells * steps[m]), wavenumbers[m], weights[m]
        for k in range(len(own)):
            q = own[k] + shift
            window = ratios[k] / q if response == AVERAGE and q != 0 else 1.0
            row[k] = q * unit
            row_weights[k] *= window * window if abs(q) < bound else 0.0


@kernel
def add_sandwiches(
    left: np.ndarray, middle: np.ndarray, right: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    """out[k] += Σ_m weights[m, k] left @ middle @ right†, with the matrices at m len(out) + k.

    An empty `left` or `right` is the identity. What has no weight is skipped, even if it overflowed.
    """
    size, has_left, has_right = out.shape[1], len(left) > 0, len(right) > 0
    half = np.empty((1, size, size), out.dtype)
    partial = half if has_right else out
    for m in range(len(weights)):
        if size == 1:  # several times as fast without the loops below
            for k in range(len(out)):
                n = m * len(out) + k
                term = weights[m, k] * middle[n, 0, 0]
                if term != 0:
                    term *= left[n, 0, 0] if has_left else 1
                    out[k, 0, 0] += term * right[n, 0, 0].conjugate() if has_right else term
            continue
        for k in range(len(out)):
            n, weight = m * len(out) + k, weights[m, k]
            if weight == 0:
                continue
            # partial[at] += weight left @ middle. With no `right`, that is out[k] itself.
            at = 0 if has_right else k
            if has_right:
                half.fill(0)
            for b in range(size):
                for c in range(size):
                    if middle[n, b, c] == 0:
                        continue
                    term = weight * middle[n, b, c]
                    if has_left:
                        for a in range(size):
                            partial[at, a, c] += left[n, a, b] * term
                    else:
                        partial[at, b, c] += term
            if not has_right:
                continue
            # out[k] += half @ right†
            for a in range(size):
                for c in range(size):
                    if half[0, a, c] != 0:
                        for d in range(size):
                            out[k, a, d] += half[0, a, c] * right[n, d, c].conjugate()
