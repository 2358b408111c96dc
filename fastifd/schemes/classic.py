"""The schemes that IFD is compared with. Both are integrated exactly in time."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._engine import fourier
from .base import Scheme


@dataclass(frozen=True)
class _ModeByMode(Scheme):
    _stencil: ClassVar[bool]

    def _table(self, times: np.ndarray, threads: int | None) -> np.ndarray:
        return self.model._mode_table(self.grid, times, self._stencil)

    def _dispersion(self, times: np.ndarray) -> np.ndarray:
        k = fourier.wavenumbers(self.grid, fourier.indices(self.grid))
        frequencies = self.model._squared_frequencies(k, self.grid.spacings if self._stencil else None)
        return np.tile(frequencies, (len(times), 1))


@dataclass(frozen=True)
class Spectral(_ModeByMode):
    """Moves each data mode like the field mode of the same wavenumber. Exact for band-limited fields."""

    _stencil = False


@dataclass(frozen=True)
class FiniteDifference(_ModeByMode):
    """Replaces the derivatives in space by centred differences of second order."""

    _stencil = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.model._has_stencil:
            raise ValueError(
                "this model has no finite-difference stencil; give LinearModel a `stencil`, or use Spectral"
            )
