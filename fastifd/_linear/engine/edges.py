"""What a filter must know of fields that have walls or a mean."""

from typing import NamedTuple

import numpy as np

from .images import Images


class Means(NamedTuple):
    """The prior's mean of the input, [channel], and of the output, [time, component]."""

    before: np.ndarray
    after: np.ndarray


class Edges(NamedTuple):
    """The images of the input's and of the output's channels, both on the input's grid."""

    source: Images
    target: Images
    means: Means
