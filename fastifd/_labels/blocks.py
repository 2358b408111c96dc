"""Work through a batch in blocks, and still name a bad value by its place in the whole."""

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .._inputs.arrays import first_index, refuse_value

Describe = Callable[[tuple[int, ...]], str]


def block_shape(shape: Sequence[int], most: int) -> tuple[int, ...]:
    """The largest block of at most `most` entries, and at least one, that is contiguous in C order."""
    sizes = []
    for size in reversed(shape):
        sizes.append(max(1, min(size, most)))
        most //= max(1, size)
    return tuple(reversed(sizes))


def blocks(shape: Sequence[int], block: Sequence[int]) -> Iterator[tuple[slice, ...]]:
    along = [
        [slice(start, min(start + step, size)) for start in range(0, size, step)]
        for size, step in zip(shape, block, strict=True)
    ]
    return itertools.product(*along)


def describe_index(index: tuple[int, ...]) -> str:
    return f"index {index}"


def require_finite(block: np.ndarray, corner: Sequence[int], describe: Describe, name: str = "data") -> None:
    """`corner` is where the block starts along the leading axes of the whole."""
    finite = np.isfinite(block)
    if finite.all():
        return
    local = first_index(~finite)
    index = tuple(int(i + start) for i, start in itertools.zip_longest(local, corner, fillvalue=0))
    refuse_value(block[local], name, describe(index))
