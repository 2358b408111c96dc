"""What all formats share: their marks and names, and room for values that are yet to be written."""

from typing import Any, NamedTuple

import numpy as np

FORMAT_VERSION = 1
VERSION_KEY = "fastifd_field_format"
GRID_KEY = "fastifd_grid_dimensions"  # their names, which need not be x, y and z
BARE_NAME = "data"  # of an array that has none
OTHER_MODEL = "choose another --model, or use `fastifd downscale`, which needs none"


class Blank(NamedTuple):
    """The values of a variable that is yet to be written, one chunk at a time."""

    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...]


def as_text(values: Any) -> np.ndarray:
    """Labels with any kind of string as NumPy's strings of fixed width."""
    array = np.asarray(values)
    return np.array(array.tolist()).astype(str) if array.dtype.kind in "OST" else array


def check_version(version: Any) -> None:
    if str(version) != str(FORMAT_VERSION):
        raise ValueError(f"it has format {version}, and this release reads {FORMAT_VERSION}; upgrade fastifd")
