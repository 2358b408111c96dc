"""The kinds of data, for type checkers. Neither xarray nor Dask needs to be installed."""

from collections.abc import Sequence
from typing import Any, Protocol, TypeVar

import numpy as np


class Chunkable(Protocol):
    """What DataArrays, Datasets and Dask arrays have, and NumPy arrays lack."""

    @property
    def chunks(self) -> Any: ...


Plain = np.ndarray | Sequence[Any]
Labelled = TypeVar("Labelled", bound=Chunkable)
