"""The schemes that IFD is compared with. Both are integrated exactly in time."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import ClassVar

from .._linear.covariance.assumptions import Assumptions
from ._forecaster import Forecaster
from ._tables import ClassicTables
from .base import Scheme


@dataclass(frozen=True)
class _ModeByMode(Scheme):
    _stencil: ClassVar[bool]

    def __post_init__(self) -> None:
        super().__post_init__()
        self._forecaster.tables.assumed.require_table(type(self).__name__)

    @functools.cached_property
    def _forecaster(self) -> Forecaster:
        return Forecaster(ClassicTables(Assumptions(self.model, self.grid, self.response), self._stencil))


@dataclass(frozen=True)
class Spectral(_ModeByMode):
    """Moves each data mode like the field mode of the same wavenumber. Exact for band-limited fields.

    Parameters
    ----------
    model, grid, response
        As for `Scheme`. The grid may not have open edges.

    Examples
    --------
    >>> model = ifd.AdvectionDiffusion(velocity=1.0, diffusivity=0.0)
    >>> ifd.Spectral(model, ifd.Grid(3, 3.0)).forecast([[1.0, 2.0, 3.0]], 1.0).round(12)
    array([[3., 1., 2.]])
    """

    _stencil = False


@dataclass(frozen=True)
class FiniteDifference(_ModeByMode):
    """Replaces the derivatives in space by centred differences of second order.

    Parameters
    ----------
    model, grid, response
        As for `Scheme`. The model needs a stencil, and the grid may not have open edges.

    Examples
    --------
    >>> ifd.FiniteDifference(ifd.KleinGordon(mass=0.0), ifd.Grid(4, 4.0)).dispersion().round(12)
    array([0., 2., 4.])
    """

    _stencil = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.model.has_stencil:
            raise ValueError(
                "this model has no finite-difference stencil; give LinearModel a `stencil`, or use Spectral"
            )
