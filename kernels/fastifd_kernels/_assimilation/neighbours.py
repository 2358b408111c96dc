"""Find the data near a tile of points, in their order, through a tree of bounding boxes.

The tree is a heap: node n has the children 2n and 2n + 1, and the second half of the nodes are the data.
Places have three coordinates. An axis that does not wrap around has an infinite period.
"""

import numpy as np

from .._simd.compiling import kernel

REACH = 3.5  # radii, at which the Gaussian taper has fallen to 0.2% and is cut
LOW, HIGH = 0, 1


@kernel
def build_tree(places: np.ndarray, boxes: np.ndarray) -> None:
    """Fill boxes[node, LOW or HIGH, axis]. Half their number is a power of two that the places fit in."""
    leaves = len(boxes) // 2
    for node in range(2 * leaves - 1, 0, -1):
        for axis in range(3):
            if node < leaves:
                low = min(boxes[2 * node, LOW, axis], boxes[2 * node + 1, LOW, axis])
                high = max(boxes[2 * node, HIGH, axis], boxes[2 * node + 1, HIGH, axis])
            elif node - leaves < len(places):
                low = high = places[node - leaves, axis]
            else:
                low, high = np.inf, -np.inf
            boxes[node, LOW, axis], boxes[node, HIGH, axis] = low, high


@kernel
def find_near(
    boxes: np.ndarray, points: np.ndarray, periods: np.ndarray, scale: float, stop: int, out: np.ndarray
) -> int:
    """List the data before `stop` that reach the box around points[axis, point], and say how many they are.

    `scale` is one over the radius.
    """
    lows = points[0].min(), points[1].min(), points[2].min()
    highs = points[0].max(), points[1].max(), points[2].max()
    leaves, node, count = len(boxes) // 2, 1, 0
    while True:
        square = 0.0
        for axis in range(3):
            low, high = boxes[node, LOW, axis], boxes[node, HIGH, axis]
            gap = max(low - highs[axis], lows[axis] - high)
            around = periods[axis] - max(high - lows[axis], highs[axis] - low)
            square += (max(0.0, min(gap, around)) * scale) ** 2
        is_near = square < REACH**2 and boxes[node, LOW, 0] <= boxes[node, HIGH, 0]
        if is_near and node < leaves:
            node *= 2
            continue
        if node - leaves >= stop:
            return count
        if is_near:
            out[count] = node - leaves
            count += 1
        while node & 1:  # climb to the next subtree on the right
            node >>= 1
        if node == 0:
            return count
        node += 1
