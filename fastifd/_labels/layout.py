"""What labelled data are matched against."""

from typing import Any, NamedTuple

from ..grid import Grid


class StateLayout(NamedTuple):
    """The state that plain arrays hold, as (..., components, *grid.shape)."""

    components: tuple[str, ...]
    grid: Grid
    response: str
    may_be_coarser: bool = False  # whether the data may lie on fewer cells of the same box


def is_labelled(data: Any) -> bool:
    """Whether `data` comes from xarray or Dask. Neither is imported to find out."""
    return type(data).__module__.partition(".")[0] in ("xarray", "dask")


def is_lazy(data: Any) -> bool:
    """Whether `data` comes from Dask itself, and so has no labels."""
    return type(data).__module__.partition(".")[0] == "dask"


def is_xarray(data: Any) -> bool:
    return type(data).__module__.partition(".")[0] == "xarray"
