"""Map a function over a Dask array, one task for each block of whole fields."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._inputs.arrays import precision, real_array

Task = Callable[[np.ndarray, tuple[slice, ...]], np.ndarray]  # of a block, and its place in the batch


def check_array(data: Any, name: str) -> None:
    """Refuse what is known to be wrong before anything is computed."""
    if any(map(math.isnan, data.shape)):
        raise ValueError(f"{name} has chunks of unknown size; call {name}.compute_chunk_sizes() first")
    real_array(np.empty(0, data.dtype), name)


def _on_chunk(task: Task, leading: int, block: np.ndarray, block_info: Any = None) -> np.ndarray:
    return task(block, tuple(slice(*each) for each in block_info[0]["array-location"][:leading]))


def map_fields(
    task: Task, data: Any, added: tuple[int, ...], field: tuple[int, ...], most: int, chunk: int | None = None
) -> Any:
    """Take data (*batch, *their field) to (*added, *batch, *field), in blocks of at most `most` fields.

    `chunk` overrules the size of a block along the first axis of the batch.
    """
    leading = data.ndim - len(field)
    chunks: dict[int, Any] = dict.fromkeys(range(leading, data.ndim), -1)
    if math.prod(data.chunksize[:leading]) > most:
        chunks |= dict.fromkeys(range(leading), "auto")
    if chunk and leading:
        chunks[0] = chunk
    data = data.rechunk(chunks, block_size_limit=most * math.prod(data.shape[leading:]) * data.dtype.itemsize)
    return data.map_blocks(
        functools.partial(_on_chunk, task, leading),
        chunks=(*((n,) for n in added), *data.chunks[:leading], *((n,) for n in field)),
        new_axis=list(range(len(added))) or None,
        meta=np.empty((0,) * (len(added) + data.ndim), precision(data)),
    )
