"""Tell the kinds of data apart. Neither xarray nor Dask needs to be installed."""

from collections.abc import Sequence
from typing import Any, Protocol, TypeVar

import numpy as np


class Chunkable(Protocol):
    """What DataArrays, Datasets and Dask arrays have, and NumPy arrays lack."""

    @property
    def chunks(self) -> Any: ...


Plain = np.ndarray | Sequence[Any]
Labelled = TypeVar("Labelled", bound=Chunkable)


def is_labelled(data: Any) -> bool:
    """Whether `data` comes from xarray or Dask. Neither is imported to find out."""
    return type(data).__module__.partition(".")[0] in ("xarray", "dask")


def is_lazy(data: Any) -> bool:
    """Whether `data` comes from Dask itself, and so has no labels."""
    return type(data).__module__.partition(".")[0] == "dask"


def is_xarray(data: Any) -> bool:
    return type(data).__module__.partition(".")[0] == "xarray"
