"""What the command asks of each family of models, and what it gets back."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...grid import Grid


class Experiment(NamedTuple):
    name: str
    model: Any  # or a law
    coarse: Grid  # of the data
    fine: Grid  # of the truth
    times: np.ndarray
    members: int
    seed: int
    threads: int | None
    say: Callable[[str], None]  # prints, unless the results go out as JSON


class Outcome(NamedTuple):
    report: dict[str, Any]  # for JSON
    draw: Callable[[], Any]  # gives a figure
