"""The result of `downscale` for labelled data that hold only flags, classes, cell areas or positions."""

from typing import Any

import numpy as np

from ..._inputs import checks
from ..._labels import Frame
from ..._labels.results.wrapping import member_name
from ..._labels.variables import for_std
from ..._linear.engine.sampling import MOST_MEMBERS


class Carried:
    """It stands in for a `Downscaled`. Nothing is estimated, so there is no prior, and `std` is NaN."""

    scheme = prior = None

    def __init__(self, frame: Frame, ratios: tuple[int, ...]) -> None:
        self._frame, self._shape = frame, tuple(np.multiply(frame.structure.shape, ratios).tolist())
        self.mean = frame.carry(self._shape)
        self.std = self._each(self._unknown)

    def _each(self, change: Any) -> Any:
        if not self._frame.is_dataset:
            return change(self.mean)
        cells = set(self._frame.structure.space)
        on_grid = {name: one for name, one in self.mean.data_vars.items() if cells <= set(one.dims)}
        return self.mean.assign({name: change(array) for name, array in on_grid.items()})

    @staticmethod
    def _unknown(array: Any) -> Any:
        std = array.copy(deep=False, data=np.broadcast_to(np.nan, array.shape))
        std.attrs = for_std(array.attrs)
        std.encoding = {
            key: array.encoding[key] for key in array.encoding.keys() & {"grid_mapping", "cell_measures"}
        }
        return std

    def __repr__(self) -> str:
        coarse, fine = ("x".join(map(str, shape)) for shape in (self._frame.structure.shape, self._shape))
        return (
            f"Downscaled: {coarse} to {fine} cells\n  no error bars: {self._frame.name or 'data'} is no field"
        )

    def sample(self, members: int = 20, seed: int = 0) -> Any:
        """The mean, `members` times."""
        count = checks.integer(members, "members", 0, MOST_MEMBERS)
        return self._each(lambda array: array.expand_dims({member_name(self._frame): count}))

    def plot(self) -> Any:
        raise ValueError(
            f"{self._frame.name or 'data'} is no field, and has no error bars; plot .mean itself"
        )
