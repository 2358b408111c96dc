"""Find NaN and infinity at the speed of a read."""

import numpy as np

from ._compile import kernel
from ._simd import Memory, Value, Variable, constant, loop, traced


@traced
def _poison(values: Memory) -> Value:
    count, width = values.shape[0], 4 * values.lanes
    whole = count // width * width
    total = Variable(constant(0, values.element, width))
    for i in loop(whole, width):
        total.value += values.load(i, width) * 0.0
    for i in loop(count - whole):
        total.value += values[whole + i] * 0.0
    return total.value.sum()


@kernel
def all_finite(values: np.ndarray) -> bool:
    """Whether a flat, contiguous float array holds only finite numbers."""
    return _poison(values) == 0
