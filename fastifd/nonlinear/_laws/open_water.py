"""The water outside the box: at a discharge, a level or an outfall, and at open sides and inflows.

Over a bottom that is uneven towards an open side, copies of the last cell are unstable: the bottom
reflects part of each wave that leaves, and the copies send that part in again. So the water outside stays as
the run's start implies, and is one of two kinds.

- Standing water, or any steady stream. The Riemann invariant that comes from it keeps its first value.
- Land, or a river that runs on down its slope. It takes what comes, and gives nothing back.

Both tests hold again for a later state, so a forecast that starts from another goes on alike.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .base import lesser_change
from .fluids import steady_gain
from .hook_types import SideCells, Values

_LEVEL = 1e-3  # a rise of the bottom, over the depth, below which the last cell is held ever more loosely
# A river's depth changes by a small share of the bottom's drop. The share allowed grows with the Froude
# number between these, so that no wave on a lake passes for a river.
_OF_SHEET, _PER_FROUDE, _OF_RIVER = 1e-3, 3.0, 0.3
_STILL = 0.03  # a Froude number, below which a slope of the surface is ever more taken for a ripple
_OF_CELERITY = 0.25  # the most that a velocity changes from ghost to ghost
_OF_DEPTH = 0.25  # and about the most that a surface does
_YIELDING = 0.01  # of what an open side would, a level yields to eddies. Nothing else may damp them.
_OF_BORE = 1.5  # a strong one raises g h by √2 times the speed that it stops times the celerity
_ROUNDS = 3  # of Newton's method


def inverse(value: Any) -> Any:
    """Zero on dry land."""
    return np.where(value > 0, 1 / np.where(value > 0, value, 1), 0)


def _largest_change(three: Sequence[Any]) -> Any:
    outer, inner = three[0] - three[1], three[1] - three[2]
    return np.maximum(abs(outer), abs(inner))


class _Column(NamedTuple):
    """The water in one cell."""

    depth: Any
    speed: Any  # outward
    celerity: Any
    velocity: list[Any]

    @property
    def incoming(self) -> Any:
        return self.speed - 2 * self.celerity

    @property
    def outgoing(self) -> Any:
        return self.speed + 2 * self.celerity


class OpenWater:
    """Heights are differences from the last cell, so that a far datum costs no digits."""

    def __init__(self, side: SideCells, gravity: float, loss: Any = 0) -> None:
        """`loss` is the head that friction takes over one cell, outward."""
        self._loss = loss
        self._side, self._gravity, (self._rise,) = side, gravity, side.rise
        self._now, self._start = ([self._column(u[:-1]) for u in us] for us in (side.cells, side.start))
        self._bottom = [u[-1] - side.start[0][-1] for u in side.start]

    def _column(self, u: Values) -> _Column:
        velocity = [q * inverse(u[0]) for q in u[1:]]
        speed = velocity[self._side.axis] * self._side.outward
        return _Column(u[0], speed, np.sqrt(self._gravity * u[0]), velocity)

    def _state(self, depth: Any, speed: Any, velocity: list[Any]) -> list[Any]:
        """`velocity` gives the parts along the side."""
        axis = self._side.axis
        parts = [*velocity[:axis], speed * self._side.outward, *velocity[axis + 1 :]]
        return [depth, *(depth * v for v in parts)]

    def _tilt(self, three: Sequence[_Column], at_shore: Any) -> Any:
        """The surface's rise from cell to cell."""
        is_wet = (three[0].depth > 0) & (three[1].depth > 0) & (three[2].depth > 0)
        surface = [one.depth + height for one, height in zip(three, self._bottom, strict=True)]
        return np.where(is_wet, lesser_change(surface), at_shore)

    def _deepening(self) -> Any:
        """From ghost to ghost. A stream's surface may slope with the bottom, and a lake's is level."""
        first = self._start[0]
        froude = first.speed * inverse(first.celerity)
        flowing = np.where(self._is_river(), 1, np.minimum((froude / _STILL) ** 2, 1))
        steepest = (1 + _OF_RIVER) * self._rise * flowing
        tilt = np.clip(self._tilt(self._start, 0), np.minimum(steepest, 0), np.maximum(steepest, 0))
        return np.where(first.depth > 0, tilt - self._rise, 0)

    def _is_land(self) -> Any:
        depth = self._start[0].depth
        return depth + np.minimum(self._deepening(), 0) <= 0

    def _is_river(self) -> Any:
        """It runs down to the side, and its depth and discharge are nearly uniform."""
        last = self._start[0]
        share = np.minimum(_OF_SHEET + _PER_FROUDE * last.speed * inverse(last.celerity), _OF_RIVER)
        allowed = np.maximum(share, 0) * np.maximum(-self._rise, 0)
        depths = [one.depth for one in self._start]
        discharges = [one.depth * one.speed for one in self._start]
        return (_largest_change(depths) < allowed) & (_largest_change(discharges) < allowed * last.celerity)

    def _grip(self, depth: Any) -> Any:
        """From 0 over a level bottom to 1."""
        return np.minimum(_largest_change(self._bottom) * inverse(depth) / _LEVEL, 1)

    def _first_grip(self) -> Any:
        """Solid cells reflect as an uneven bottom does."""
        return np.where(self._side.is_near_solid, 1, self._grip(self._start[0].depth))

    def _is_slope(self) -> Any:
        """Only an even slope carries a sheet on. Elsewhere the water falls off the edge of the land."""
        return _largest_change(self._bottom) < -2 * self._rise

    def open_ghost(self, distance: Any) -> list[Any]:
        last, first, is_land = self._now[0], self._start[0], self._is_land()
        depth = np.maximum(last.depth + distance * self._deepening(), 0)
        depth = np.where(is_land & ~self._is_slope(), depth * (1 - self._grip(last.depth)), depth)
        speed = np.where(is_land | self._is_river(), abs(last.speed), last.speed)
        # Water that enters brings its own velocity along the side.
        share = np.where(speed < 0, self._first_grip(), 0)
        velocity = [v + share * (v0 - v) for v, v0 in zip(last.velocity, first.velocity, strict=True)]
        return self._state(depth, speed, velocity)

    def _first_incoming(self) -> Any:
        """Without its noise, which would drive currents for good. It varies least as a level at rest."""
        first, bottom = self._start[0], self._side.start[0][-1]
        depth = first.incoming**2 / (4 * self._gravity)
        is_held = (first.incoming < 0) & ~(self._is_land() | self._is_river())
        change = self._side.without_noise(bottom + depth, is_held) - (bottom + depth)
        quiet = -2 * np.sqrt(self._gravity * np.maximum(depth + change, 0))
        return np.where(is_held & (change != 0), quiet, first.incoming)

    def last_cell(self) -> list[Any]:
        last, first, grip = self._now[0], self._start[0], self._first_grip()
        wanted = self._first_incoming()
        # Over a level bottom it is enough that no more comes in than goes out. That spares a wave which runs
        # along the side.
        gone = abs(last.outgoing - (2 * first.speed - wanted))
        incoming = wanted + (1 - grip) * np.clip(last.incoming - wanted, -gone, gone)

        # A fan cannot run up a supercritical outflow, and a bore only if it is fast enough.
        critical = -last.outgoing / 3
        behind_fan = np.minimum(incoming, np.maximum(critical, last.incoming))
        behind_bore = np.where(incoming + last.incoming > 2 * critical, last.incoming, incoming)
        incoming = np.where(incoming > last.incoming, behind_fan, behind_bore)

        # A supercritical inflow brings the other invariant too.
        critical = -incoming / 3
        brought = np.minimum(first.outgoing, critical)
        outgoing = last.outgoing + np.where(
            last.outgoing + brought < 2 * critical, grip * (brought - last.outgoing), 0
        )

        celerity = np.maximum(outgoing - incoming, 0) / 4
        held = self._state(celerity * celerity / self._gravity, (outgoing + incoming) / 2, last.velocity)
        is_free = self._is_land() | self._is_river()
        is_free = is_free | ((incoming == last.incoming) & (outgoing == last.outgoing))
        return [np.where(is_free, old, new) for old, new in zip(self._side.cells[0], held, strict=False)]

    def _offset(self) -> tuple[Any, Any]:
        """Whether an inflow is that of the last cell's middle, and what that lacks of the depth at the side.

        The start tells. So the cells of a lake at rest, given as an inflow, leave it at rest.
        """
        last, given = self._start[0], self._column(self._side.first_given)
        deepening = (self._tilt(self._start, 0) - self._rise) / 2
        misfit = (given.incoming - last.incoming) * last.celerity / self._gravity  # as a depth
        is_middle = (last.depth > 0) & (abs(misfit) < abs(deepening) / 2)
        return is_middle, np.where(is_middle, deepening, 0)

    def inflow_ghost(self, distance: Any) -> list[Any]:
        """The given state holds at the side itself, and the ghosts go on from it with the cells' slopes."""
        given, (is_middle, offset) = self._column(self._side.given), self._offset()
        tilt = self._tilt(self._now, np.where(is_middle, 0, self._rise))
        deepening, most = tilt - self._rise, _OF_CELERITY * given.celerity
        speeding = np.clip(lesser_change([one.speed for one in self._now]), -most, most)
        # A sweep moves the ghosts on by half a step, and the inflow is already that of the step's middle.
        reach, half = distance - 1 / 2, self._side.ratio / 2
        depth = given.depth + offset + reach * deepening
        depth = depth + half * (given.speed * deepening + given.depth * speeding)
        speed = given.speed + reach * speeding + half * (given.speed * speeding + self._gravity * tilt)
        # A slope must not cut off a thin stream, nor make water out of none.
        least = given.depth * np.minimum(abs(given.speed) * inverse(given.celerity), 1) / 2
        depth = np.where(given.depth > 0, np.maximum(depth, least), 0)
        return self._state(depth, speed, given.velocity)

    def outfall_ghost(self, _: Any) -> list[Any]:
        """Down a slope the flow goes on as it is, and so finds its normal depth."""
        last = self._now[0]
        return self._state(np.where(self._is_slope(), last.depth, 0), abs(last.speed), last.velocity)

    def _at_side(self) -> tuple[Any, Any, Any]:
        """The deepening from ghost to ghost, and the celerity and the outgoing invariant at the side.

        They are a steady flow's. These ends reflect all waves, so the cells' own slopes would feed noise.
        """
        last = self._now[0]
        gain = steady_gain((last.speed * inverse(last.celerity)) ** 2)
        low, high = np.minimum(-self._rise, 0), np.maximum(-self._rise, 0)  # between a lake and a sheet
        leeway = _OF_DEPTH * last.depth
        deepening = np.clip(-(self._rise + self._loss) * gain, low - leeway, high + leeway)
        change = np.clip(deepening / 2 * inverse(last.depth), -_OF_DEPTH, _OF_DEPTH)
        depth = np.where(last.depth > 0, np.maximum(last.depth + deepening / 2, 0), 0)
        celerity = np.sqrt(self._gravity * depth)
        return deepening, celerity, last.speed * (1 - change) + 2 * celerity

    def _entering(self) -> list[Any]:
        """Water comes in straight, with the given concentrations."""
        _, _, *shares = self._side.given
        return [0] * (len(self._now[0].velocity) - len(shares)) + shares

    def level_ghost(self, distance: Any) -> list[Any]:
        """The outgoing invariant sets the speed.

        Water that enters faster than the mean pays for the excess with its level. A jet would else get its
        energy for nothing, and grow.
        """
        (deepening, _, outgoing), last = self._at_side(), self._now[0]
        surface, mean, *_ = self._side.given
        mean = mean * self._side.outward
        excess = np.maximum(np.minimum(last.speed, 0) ** 2 - np.minimum(mean, 0) ** 2, 0) / 2
        yielded = _YIELDING * last.celerity * (last.speed - mean)
        over_last = surface - self._side.cells[0][-1] + (yielded - excess) / self._gravity
        celerity = np.sqrt(self._gravity * np.maximum(depth := over_last - self._rise / 2, 0))
        speed = np.maximum(outgoing - 2 * celerity, np.where(over_last > 0, -celerity, 0))
        sloped = np.maximum(depth + (distance - 1 / 2) * deepening, 0)
        speed = speed * np.clip(depth * inverse(sloped), 1 - _OF_DEPTH, 1 + _OF_DEPTH)  # keeps the discharge
        return self._state(sloped, speed, self._entering())

    def discharge_ghost(self, distance: Any) -> list[Any]:
        """The outgoing invariant sets the depth, which is at least the critical one."""
        (deepening, at_side, outgoing), last = self._at_side(), self._now[0]
        discharge, gravity = self._side.given[1], self._gravity
        critical = np.cbrt(gravity * discharge)
        celerity = np.maximum(at_side, critical)
        for _ in range(_ROUNDS):
            inward = gravity * discharge * inverse(celerity) * inverse(celerity)
            miss, slope = 2 * celerity - inward - outgoing, 2 + 2 * inward * inverse(celerity)
            celerity = np.maximum(celerity - miss / slope, critical)
        # A fast, thin sheet piles up by far less in a bore than the invariant says.
        behind_bore = at_side * at_side + _OF_BORE * np.maximum(last.speed + inward, 0) * last.celerity
        depth = np.minimum(celerity * celerity, behind_bore) / gravity
        least = critical * critical / gravity
        depth = np.maximum(np.where(depth > 0, depth + (distance - 1 / 2) * deepening, 0), least)
        return self._state(depth, -discharge * inverse(depth), self._entering())
