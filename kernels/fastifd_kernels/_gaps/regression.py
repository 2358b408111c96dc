"""Choose a cell's best predictors, and regress it on them.

A place is a flat index into [channel, x, y, z]. The covariance of two places is looked up by their lag:

    Cov((a, x), (b, y)) = Σ over the reflections g of signs[g, b] table[a, b, x − g y]
"""

import math

import numpy as np

from .._simd.compiling import kernel

_JITTER = 4e-15  # of a variance: a smaller conditional one is lost in the table's round-off
_SPENT = 4.0  # jitters; a point with less variance left repeats the pivots


@kernel
def _wrapped(position: int, cells: int, is_periodic: bool) -> int:
    """The cell at `position`, or −1 past an end."""
    if 0 <= position < cells:
        return position
    return position % cells if is_periodic else -1


@kernel
def find_candidates(
    rank: np.ndarray,
    is_periodic: np.ndarray,
    targets: np.ndarray,
    stride: int,
    closest: np.ndarray,
    ball: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill out[target] with places of lower rank[channel, x, y, z] than the target's, or with −1.

    First come closest[channel of the target], each a channel and a lag, if the stride is 1. Then come the
    lags of `ball` in all channels, times a quarter of the stride, half of it, and so on. Each such scale
    may take half of the room that is left.
    """
    channels, nx, ny, nz = rank.shape
    flat_rank, room = rank.reshape(-1), out.shape[1]
    for i in range(len(targets)):
        target, found, count = targets[i], out[i], 0
        a, x, y, z = target // (nx * ny * nz), target // (ny * nz) % nx, target // nz % ny, target % nz
        scale = 0 if stride == 1 else max(1, stride // 4)
        while count < room and scale < max(nx, ny, nz):
            lags = closest[a] if scale == 0 else ball
            limit = count + max((room - count + 1) // 2, min(8, room - count))
            for lag in range(len(lags) * (channels if scale else 1)):
                b, row = ((a + lag) % channels, lag // channels) if scale else (lags[lag, 0], lag)
                u = _wrapped(x + max(scale, 1) * lags[row, 1], nx, is_periodic[0])
                v = _wrapped(y + max(scale, 1) * lags[row, 2], ny, is_periodic[1])
                w = _wrapped(z + max(scale, 1) * lags[row, 3], nz, is_periodic[2])
                place = ((b * nx + u) * ny + v) * nz + w
                if min(u, v, w) < 0 or flat_rank[place] >= flat_rank[target]:
                    continue
                is_new = True
                for earlier in range(count):
                    is_new &= found[earlier] != place
                if is_new:
                    found[count] = place
                    count += 1
                    if count == limit:
                        break
            scale = max(1, 2 * scale)
        for unused in range(count, room):
            found[unused] = -1


@kernel
def _covariances(
    table: np.ndarray,
    flips: np.ndarray,
    signs: np.ndarray,
    points: np.ndarray,
    count: int,
    pivot: int,
    out: np.ndarray,
) -> None:
    """out[j] = Cov(points[:, j], points[:, pivot]), where a point is a channel and a position."""
    channels, _, nx, ny, nz = table.shape
    values, b = table.ravel(), points[0, pivot]
    for j in range(count):
        out[j] = 0.0
    for g in range(len(flips)):
        x = -1 - points[1, pivot] if flips[g, 0] else points[1, pivot]
        y = -1 - points[2, pivot] if flips[g, 1] else points[2, pivot]
        z = -1 - points[3, pivot] if flips[g, 2] else points[3, pivot]
        sign = signs[g, b]
        for j in range(count):
            u, v, w = points[1, j] - x, points[2, j] - y, points[3, j] - z
            u, v, w = u + (nx & (u >> 63)), v + (ny & (v >> 63)), w + (nz & (w >> 63))  # modulo the box
            entry = (((points[0, j] * channels + b) * nx + u) * ny + v) * nz + w
            out[j] += sign * values[np.uint64(entry)]


@kernel
def _best_pivot(left: np.ndarray, shared: np.ndarray, floor: np.ndarray, count: int) -> int:
    """The point that removes most of the target's variance, or 0 if all are spent."""
    pivot, best = 0, -1.0
    for j in range(1, count):
        if left[j] > _SPENT * floor[j] and shared[j] * shared[j] > best * left[j]:
            pivot, best = j, shared[j] * shared[j] / left[j]
    return pivot


@kernel
def _subtract_earlier(factor: np.ndarray, chosen: int, pivot: int, count: int, column: np.ndarray) -> None:
    """Take from the covariances with the pivot what the earlier pivots explain, four at a time."""
    for n in range(0, chosen, 4):  # the rows from `chosen` on are zero
        a, b, c, d = factor[n, pivot], factor[n + 1, pivot], factor[n + 2, pivot], factor[n + 3, pivot]
        for j in range(count):
            column[j] -= a * factor[n, j] + b * factor[n + 1, j] + c * factor[n + 2, j] + d * factor[n + 3, j]


@kernel
def regress(
    table: np.ndarray,
    flips: np.ndarray,
    signs: np.ndarray,
    priors: np.ndarray,
    targets: np.ndarray,
    candidates: np.ndarray,
    neighbours: np.ndarray,
    coefficients: np.ndarray,
    variances: np.ndarray,
) -> None:
    """target = Σ coefficients × neighbours + a residual with that variance, for each of `targets`.

    priors[channel, x, y, z] is each place's variance. Neighbours are picked from the candidates one at a
    time, by how much variance each removes: a Cholesky factorisation with that pivoting. Unused slots
    get the target itself and a zero.
    """
    _, nx, ny, nz = priors.shape
    room, most = candidates.shape[1] + 1, neighbours.shape[1]
    points, pivots = np.empty((4, room), np.int64), np.empty(most, np.int64)
    factor, column = np.empty((most + 3, room)), np.empty(room)
    # Point 0 is the target. `left` is each point's variance given the pivots so far, and `shared` its
    # covariance with the target.
    left, shared, floor = np.empty(room), np.empty(room), np.empty(room)
    for i in range(len(targets)):
        count = 0
        while count < room and (count == 0 or candidates[i, count - 1] >= 0):
            place = candidates[i, count - 1] if count else targets[i]
            rest, z = divmod(place, nz)
            rest, y = divmod(rest, ny)
            a, x = divmod(rest, nx)
            points[0, count], points[1, count], points[2, count], points[3, count] = a, x, y, z
            floor[count] = _JITTER * priors[a, x, y, z]
            left[count] = priors[a, x, y, z] + floor[count]
            count += 1
        _covariances(table, flips, signs, points, count, 0, shared)

        factor.fill(0.0)
        chosen = 0
        while chosen < most:
            pivot = _best_pivot(left, shared, floor, count)
            if pivot == 0:
                break
            _covariances(table, flips, signs, points, count, pivot, column)
            _subtract_earlier(factor, chosen, pivot, count, column)
            column[pivot] = left[pivot]
            inverse = 1 / math.sqrt(left[pivot])
            of_target = column[0] * inverse
            for j in range(count):
                factor[chosen, j] = entry = column[j] * inverse
                left[j] -= entry * entry
                shared[j] -= entry * of_target
            left[pivot], pivots[chosen] = 0.0, pivot
            chosen += 1

        for n in range(chosen, most):
            neighbours[i, n], coefficients[i, n] = targets[i], 0.0
        for n in range(chosen - 1, -1, -1):
            total = factor[n, 0]
            for later in range(n + 1, chosen):
                total -= factor[n, pivots[later]] * coefficients[i, later]
            neighbours[i, n] = candidates[i, pivots[n] - 1]
            coefficients[i, n] = total / factor[n, pivots[n]]
        variances[i] = max(left[0], floor[0])
