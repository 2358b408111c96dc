"""One Gaussian of a mixture prior: its weight, and the flux that it expects. All is in float32.

A Gaussian is a table of d + 4 rows, each the coefficients of (1, x₁, ..., x_d) for the features x:

    rows 0 to d − 1    y, the whitened features; the rows form a lower triangle
    row d              m, the mean of z = (u − u₀) / s
    row d + 1          l, the mean of the linear flux over s
    row d + 2          r, the upwinding: the part of the flux that goes with the speed's size
    row d + 3          the offset c, and the variance v of z

Its weight is the Student-t density (c + |y|²)⁻⁸. With tₚ the flux's Taylor coefficients about u₀,
scaled to z, it expects g = l + |t₁| r + Σₚ tₚ E[zᵖ] for a normal z.
"""

from collections.abc import Sequence

from ..._simd.tracing import Memory, Value, minimum

POWER = 8
FARTHEST = 1e3  # c + |y|² is cut here, which keeps the weights clear of float32's underflow
MEAN, LINEAR, UPWIND, SCALARS = range(-4, 0)  # rows, from the end
OFFSET, VARIANCE = range(2)


class Gaussian:
    def __init__(self, tables: Memory, index: Value, features: Sequence[Value]) -> None:
        size = len(features)
        self._table, self._features = tables + index * ((size + 4) * (size + 1)), features
        self.whitened = [self._row(row, row + 1) for row in range(size)]
        distance = self.scalar(OFFSET)
        for y in self.whitened:
            distance = y * y + distance
        self.nearness = 1.0 / minimum(distance, FARTHEST)
        square = self.nearness * self.nearness
        fourth = square * square
        self.weight = fourth * fourth
        self.mean = self._row(size, size)

    def _row(self, row: int, count: int) -> Value:
        coefficients = self._table + row * (len(self._features) + 1)
        total = coefficients[0]
        for i, feature in enumerate(self._features[:count]):
            total = feature * coefficients[i + 1] + total
        return total

    def scalar(self, which: int) -> Value:
        size = len(self._features)
        return self._table[(size + 3) * (size + 1) + which]

    def flux(self, taylor: Sequence[Value], speed: Value) -> Value:
        """g, from `speed` = |t₁|, and none, two or four of the tₚ."""
        m, v, size = self.mean, self.scalar(VARIANCE), len(self._features)
        second, total = m * m + v, speed * self._row(size + 2, size) + self._row(size + 1, size)
        if taylor:
            total = taylor[1] * second + (taylor[0] * m + total)
        if taylor[2:]:
            third = m * (second + v * 2.0)
            total = total + taylor[2] * third + taylor[3] * (m * third + second * (v * 3.0))
        return total

    def flux_slopes(self, taylor: Sequence[Value]) -> tuple[Value, Value]:
        """∂g/∂m and ∂g/∂v."""
        m, v = self.mean, self.scalar(VARIANCE)
        by_mean, by_variance = taylor[0] + taylor[1] * m * 2.0, taylor[1]
        if taylor[2:]:
            second = m * m + v
            by_mean = by_mean + taylor[2] * second * 3.0 + taylor[3] * m * (second + v * 2.0) * 4.0
            by_variance = by_variance + taylor[2] * m * 3.0 + taylor[3] * second * 6.0
        return by_mean, by_variance
