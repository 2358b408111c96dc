"""What a law's methods are given and give back."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

Values = Any  # a sequence with an entry for each component: arrays, numbers, or values being recorded


@dataclasses.dataclass(frozen=True)
class Characteristic:
    """One wave of a system: a left and a right eigenvector of its flux's Jacobian.

    Parameters
    ----------
    left, right : sequence
        An entry for each component. Their product is 1, and 0 between different waves.
    steepening : number, expression or None
        Positive if the wave's speed grows along `right`, negative if it falls, and 0 for a contact. None
        is for shear, which must not be sharpened: that would feed energy into eddies.
    speed : number or expression, optional
        The eigenvalue. It spares `OneStepIFD` the work of finding it from the flux's Jacobian.

    Examples
    --------
    >>> nonlinear.Characteristic(left=(0.5, 0.5), right=(1, 1), steepening=0).right
    (1, 1)
    """

    left: Values
    right: Values
    steepening: Any
    speed: Any = None


@dataclasses.dataclass(frozen=True)
class Balance:
    """How `OneStepIFD` may follow the waves at a face, under a law with a background or with dry land.

    Parameters
    ----------
    share : number or expression
        From 0 to 1: how much of the flux the waves give. MUSCL-Hancock gives the rest.
    jump : sequence
        For each component, the part of its jump that makes waves. It is zero in a steady flow.
    force : sequence, optional
        For each component, what the background takes between the two cells' middles, at the half step.
        A law with a `face_force` needs it.
    drag : pair of sequences, optional
        What MUSCL-Hancock adds to the flux, as the left and the right cell feel it.
    work : sequence, optional
        For each component, what the background takes of it for each unit of the first that crosses.

    Examples
    --------
    >>> nonlinear.Balance(share=1, jump=(0.5, 0)).share
    1
    """

    share: Any
    jump: Values
    force: Values = None
    drag: Values = None
    work: Values = None


@dataclasses.dataclass(frozen=True)
class SideCells:
    """What a law is told of a side whose ghosts it fills.

    Attributes
    ----------
    cells, start : sequence
        The states of three cells from the side inward: now, and at the start of the run.
    rise : sequence
        For each background field, its change from one ghost cell to the next.
    axis : int
    outward : number
        1 at the upper end of the axis, and −1 at the lower.
    ratio : number
        A sweep's time step over the cells' width. It is 0 for Runge-Kutta stages.
    width : number
        That of the cells, along the axis.
    is_near_solid : truth
        Whether solid cells send waves back to an open side from nearby.
    without_noise : callable
        Takes a value that rests on the start alone, and where it counts. Gives it back without the scatter
        from cell to cell along the side.
    given, first_given : sequence or None
        The components of an inflow: now, and at the start. An open side has none. A `Level` has its
        surface, the mean velocity through it along the axis, and the tracers' concentrations. A `Discharge`
        has its total, this cell's part per unit width, and those.

    Examples
    --------
    >>> class Lake(nonlinear.ShallowWater):
    ...     def ghost_cell(self, side: nonlinear.SideCells, distance):
    ...         return [side.start[0][0] - distance * side.rise[0], 0]  # at rest, at its first level
    """

    cells: Sequence[Values]
    start: Sequence[Values]
    rise: Values
    axis: int
    outward: Any
    ratio: Any
    width: Any
    is_near_solid: Any
    without_noise: Callable[[Any, Any], Any]
    given: Values = None
    first_given: Values = None
