"""A law on a grid with its ends: all that is known before the data."""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..._inputs.arrays import Batch
from ...grid import Grid
from .background import background_tables
from .base import Law, call
from .ends import WATER_ENDS, Inflow, values_of
from .parameters import is_vetted
from .recalling import recorded_once
from .recording import Needs, Recorded, record, record_jacobians
from .sides import SOLID, Side, images, sides_of
from .tables import Table, all_knots, describe_knot
from .varying import Given, given_in, member_count

_SCAN = 2**16  # cells at once
_PROBES = 64  # cells at which a law's methods are checked against each other
_MISMATCH = 1e-6
_UNDERFLOW = float(np.finfo(np.float32).tiny)  # a depth below this may have been rounded to zero


class _Window(tuple[int, ...]):
    """The shape of a part of a batch."""

    corner: tuple[int, ...]  # where it starts in the whole


def place_in_whole(batch: Batch, corner: tuple[int, ...]) -> None:
    """From now on, messages count its members from there."""
    if any(corner):
        batch.leading = window = _Window(batch.leading)
        window.corner = corner


def describe_index(kind: str, flat: int, shape: tuple[int, ...]) -> str:
    """Such as "cell 3" or "member (1, 4)"."""
    corner = shape.corner if isinstance(shape, _Window) else 0
    index = tuple(map(int, np.add(np.unravel_index(flat, shape or (1,)), corner)))
    return f"{kind} {index if index[1:] else index[0]}"


def each_of(flat: np.ndarray, leading: tuple[int, ...], first: int = 0) -> np.ndarray:
    """The entries of an `Each` that members of a batch take."""
    return first + flat % (leading[-1] if leading else 1)


class Problem:
    """Building one runs the law's methods, so it holds them as they are now.

    In NumPy, a cell's u holds its components, its background fields, and then the parameters that vary.
    """

    def __init__(
        self, law: Law, grid: Grid, ends: Any, record: Callable[..., Recorded] = record, solid: Any = None
    ) -> None:
        self.law, self.grid, self.solid = law, grid, solid
        self.sides, self.stretches = sides_of(grid, ends, solid)
        self.all_ends = [*itertools.chain(*self.sides), *self.stretches]
        self.solids_grip = (ends or {}).get(SOLID) == "no-slip"
        self.names, self.background = law.components_in(grid.ndim), background_tables(law, grid)
        self.is_vetted = is_vetted(type(law))
        sizes = grid.ndim, len(self.background), Needs(solid is not None, bool(self.stretches))
        self.recorded = recorded_once(record, law, *sizes) if self.is_vetted else record(law, *sizes)
        self.formulas, self.width = self.recorded.formulas, len(self.names) + len(self.background)
        self.parities = np.array([self._parities(axis) for axis in range(grid.ndim)], np.float64)
        self._check_ends()
        self.inflows = [side for side in self.all_ends if isinstance(side.kind, Inflow)]
        self.calls_python = any(side.function for side in self.inflows)
        self.inflow_tables = {side.key: self.checked_inflow(side, 0.0) for side in self.inflows}
        tracers = self.names[len(self.names) - self.formulas.passive :]
        self.water_tables = {
            side.key: side.water_tables(tracers)
            for side in self.stretches
            if side.word in ("discharge", "level")
        }
        states = values_of([side.kind for side in self.all_ends])
        self.given: list[Given] = given_in([law, [one for one, _ in self.recorded.entries], states])
        members = max(
            [member_count(self.given) or 0, *(one.members for one in self.background if one.members > 1)]
        )
        self.batch = (members,) if members else ()  # that the data must broadcast with

    @property
    def is_periodic(self) -> bool:
        return all(lower.kind == "periodic" for lower, _ in self.sides)

    @functools.cached_property
    def is_closed(self) -> bool:
        """Whether nothing comes in at an end, and the law has no source or force."""
        return self.is_periodic and not (self.formulas.has("source") or self.formulas.has("face_force"))

    @property
    def box(self) -> Grid:
        """The grid, with the boundaries that `ends` give it."""
        kinds = [lower.kind if isinstance(lower.kind, str) else "open" for lower, _ in self.sides]
        return Grid(self.grid.shape, self.grid.lengths, tuple(kinds))

    @property
    def inflows_vary(self) -> bool:
        return self.calls_python or any(one.moves for tables in self.inflow_tables.values() for one in tables)

    def _check_ends(self) -> None:
        name, grips = (
            type(self.law).__name__,
            [side.title for side in self.stretches if side.word == "no-slip"],
        )
        for side in self.stretches:
            if side.word in WATER_ENDS and not self.formulas.has(f"{side.word}_ghost"):
                raise ValueError(
                    f"{side.title} needs water, such as Flood, but the law is {name}; use Inflow or 'open'"
                )
        for title in grips + ["the 'no-slip' of solid cells"] * self.solids_grip:
            if not self.formulas.has("gradient_flux"):
                raise ValueError(
                    f"{title} needs a viscosity, as NavierStokes can have, but {name} has none; use 'wall'"
                )

    def _parities(self, axis: int) -> Any:
        name, count = type(self.law).__name__, len(self.names)
        is_mirrored = self.solid is not None or any(side.word == "no-slip" for side in self.stretches)
        if not is_mirrored and not any(side.kind == "wall" for side in self.sides[axis]):
            return (1,) * count
        if (signs := call(self.law, "parities", axis, self.grid.ndim)) is None and count > 1:
            raise TypeError(
                f"a wall needs {name}.parities(axis, ndim), which gives -1 for each component that changes "
                "sign in a mirror, and 1 for the others"
            )
        if signs is not None and (np.shape(signs) != (count,) or not np.isin(signs, (1, -1)).all()):
            raise ValueError(f"{name}.parities must give {count} values of 1 or -1, got {signs!r}")
        return (1,) if signs is None else signs

    def checked_inflow(self, side: Side, t: float) -> list[Table]:
        """For each component and background field, along the side. A function is called at t."""
        own = side.inflow_tables(t, len(self.names), self.grid)
        below = [
            one._replace(values=side.layer(one.values).reshape(len(one.knots), -1)) for one in self.background
        ]
        members, times = all_knots(own)
        rows = [
            one.at(members, times).reshape(len(members), -1)
            for one in (*own, *below, *self.recorded.parameters)
        ]

        def place(index: int) -> str:
            i = index // rows[0].shape[1]
            knot = describe_knot(own, members[i], times[i])
            return f"in the inflow at {side.key}" + (knot or f", at t = {t:.6g}")

        self._require_physical(np.reshape(np.broadcast_arrays(*rows), (len(rows), -1)), place)
        return own + below

    def surroundings(self, each: np.ndarray, t: float) -> list[np.ndarray]:
        """The background fields and the parameters of these members, which broadcast as [member, *cells]."""
        numbers = (one.at(each, t).reshape(-1, *[1] * self.grid.ndim) for one in self.recorded.parameters)
        return [*(one.at(each, t) for one in self.background), *numbers]

    def in_cells(self, states: np.ndarray, each: np.ndarray, t: float) -> np.ndarray:
        """[member, component, *cells] as u[entry, member, *cells], in float64.

        Solid cells may hold anything, so one of the others stands in for them.
        """
        if not (more := self.surroundings(each, t)) and self.solid is None:
            return states.astype(np.float64, copy=False).swapaxes(0, 1)
        u = np.array(np.broadcast_arrays(*states.swapaxes(0, 1), *more), np.float64)
        if self.solid is not None:
            u[..., self.solid] = u.reshape(*u.shape[:2], -1)[:, :, [np.argmin(self.solid)]]
        return u

    def with_ghosts(
        self, fields: np.ndarray, axis: int, positions: np.ndarray, signs: Any = None
    ) -> np.ndarray:
        """[..., *cells] at these positions along an axis. Whatever lets something through counts as open.

        `signs` are those of the last leading axis in a mirror.
        """
        cells, ndim = self.grid.shape[axis], self.grid.ndim
        image, along = images(self.sides[axis], cells, positions), axis - ndim
        found = np.moveaxis(fields.take(image.cells, along), along, 0)
        if signs is not None:
            found[image.is_mirrored] *= np.reshape(signs, (-1, *[1] * (ndim - 1)))
        for side in (side for side in self.stretches if side.axis == axis and side.word != "no-slip"):
            is_beyond = positions >= cells if side.is_upper else positions < 0
            last = fields.take(-side.is_upper, along)
            found[is_beyond] = np.where(side.cover_of(last.shape), last, found[is_beyond])
        return np.moveaxis(found, 0, along)

    def speeds(self, states: np.ndarray, each: np.ndarray, t: float) -> np.ndarray:
        """The fastest wave's, in each cell of [member, component, *cells]."""
        return self.fastest(self.in_cells(states, each, t))

    def fastest(self, u: np.ndarray) -> np.ndarray:
        """The same for u[entry, ...]."""
        speeds = (speed for axis in range(self.grid.ndim) for speed in self.recorded("speeds", axis, u=u))
        return functools.reduce(np.maximum, map(np.abs, speeds))

    def allows(self, states: np.ndarray, each: np.ndarray, t: float) -> np.ndarray:
        """For each member, whether its state keeps positive what must be, and its waves finite."""
        u = self.in_cells(states, each, t)
        amounts = self.recorded("positive", u=u) if self.formulas.has("positive") else u[:0]
        return ((amounts >= 0).all(0) & np.isfinite(self.fastest(u))).reshape(len(each), -1).all(1)

    def scan(
        self, batch: Batch, first_each: int, t: float
    ) -> Iterator[tuple[np.ndarray, Callable[[int], str]]]:
        """A few cells of the fluid at a time, as u[entry, cell], and what names one of them."""
        cells, members = self.grid.size, max(1, _SCAN // self.grid.size)
        for first, start in itertools.product(range(0, batch.members, members), range(0, cells, _SCAN)):
            if not start:
                states = batch.block(first, first + members)
                each = each_of(np.arange(first, first + len(states)), batch.leading, first_each)
                rows = [
                    one.reshape(len(states), -1)
                    for one in (*states.swapaxes(0, 1), *self.surroundings(each, t))
                ]
            u = np.array([one[:, start : start + _SCAN] for one in np.broadcast_arrays(*rows)], np.float64)

            picks = np.arange(u.shape[2])
            if self.solid is not None:
                u = u[..., (picks := picks[~self.solid.ravel()[start : start + _SCAN]])]

            def place(index: int, first: int = first, picks: np.ndarray = start + picks) -> str:
                member, cell = first + index // len(picks), int(picks[index % len(picks)])
                of_member = f" of {describe_index('member', member, batch.leading)}" * bool(batch.leading)
                return f"in {describe_index('cell', cell, self.grid.shape)}{of_member}"

            if u.size:
                yield u.reshape(len(u), -1), place

    def check_start(self, batch: Batch, first_each: int = 0, t: float = 0.0) -> None:
        """Refuse states that the law does not allow, and a law that contradicts itself on them."""
        if self.is_vetted and not self.formulas.has("positive"):
            return
        probes = []
        for u, place in self.scan(batch, first_each, t):
            self._require_physical(u, place)
            probes.append(u[:, np.linspace(0, u.shape[1] - 1, _PROBES).astype(int)])
        if probes and not self.is_vetted:
            self._check_waves(np.hstack(probes)[:, :: len(probes)])

    def _require_physical(self, u: np.ndarray, place: Callable[[int], str]) -> None:
        recorded, formulas = self.recorded, self.formulas

        def require(is_good: np.ndarray, demand: str, values: np.ndarray) -> None:
            if not is_good.all():
                index = int(np.argmin(is_good))
                raise ValueError(f"{demand}, but is {values[index]:.6g} {place(index)}")

        amounts = recorded("positive", u=u) if formulas.has("positive") else ()
        demand = "not be negative" if formulas.can_run_dry else "be positive"
        for name, values in zip(recorded.positive_names, amounts, strict=True):
            is_good = values >= 0
            is_known = self.is_vetted and formulas.can_run_dry
            if not is_known and (is_zero := values == 0).any():  # that is allowed where the law makes sense
                for formula in ["flux", "speeds"] + ["sizes"] * formulas.has("sizes"):
                    is_good[is_zero] &= np.isfinite(recorded(formula, u=u[:, is_zero])).all(0)
            require(is_good, f"{name} must {demand}", values)
        for name, values in zip(self.names[1:] if formulas.can_run_dry else (), u[1:], strict=False):
            require((u[0] > 0) | (np.abs(values) < _UNDERFLOW), f"{name} must be zero on dry land", values)
        if self.is_vetted:
            return
        for values in recorded("diffusivity", u=u) if formulas.has("diffusivity") else ():
            require(values >= 0, "the diffusivity must not be negative", values)
        for axis in range(self.grid.ndim):
            for name, label in (("flux", "the flux"), ("speeds", "each wave's speed")):
                for values in recorded(name, axis, u=u):
                    require(np.isfinite(values), f"{label} must be finite", values)

    def _check_waves(self, u: np.ndarray) -> None:
        """A system's speeds and eigenvectors must be those of its flux, or else results are quietly wrong."""
        recorded, count, name = self.recorded, len(self.names), type(self.law).__name__
        if self.formulas.has("positive"):
            u = u.compress((recorded("positive", u=u) > 0).all(0), 1)
        if self.formulas.is_scalar or not u.size:
            return
        jacobians = record_jacobians(self.law, self.grid.ndim, len(self.background))
        units = np.eye(self.width)[..., None]
        known = dict(zip(recorded.entries, u[self.width :], strict=True))
        for axis in range(self.grid.ndim):
            entries = np.nan_to_num(
                jacobians("jacobian", axis, u=u, parameters=[known[key] for key in jacobians.entries])
            )
            jacobian = entries.T.reshape(-1, count, count).swapaxes(1, 2)
            eigenvalues, (slowest, fastest) = np.linalg.eigvals(jacobian).real, recorded("speeds", axis, u=u)
            # A repeated eigenvalue is known only to a root of the round-off.
            slack = np.sqrt(_MISMATCH) * np.abs(eigenvalues).max(1)
            is_wrong = (slowest > eigenvalues.min(1) + slack) | (fastest < eigenvalues.max(1) - slack)
            if is_wrong.any():
                i = np.argmax(is_wrong)
                raise ValueError(
                    f"{name}.wave_speeds gives {slowest[i]:.6g} and {fastest[i]:.6g} at the state "
                    f"{u[: self.width, i].tolist()}, where the flux's waves run from "
                    f"{eigenvalues[i].min():.6g} to {eigenvalues[i].max():.6g}"
                )
            if not recorded.has_eigenvectors:
                continue
            left, right = (
                np.array([recorded(f, axis, u=u, v=v) for v in units]).T for f in ("strengths", "changes")
            )
            if not (np.abs(left @ right - units[..., 0]) <= _MISMATCH * (np.abs(left) @ np.abs(right))).all():
                raise ValueError(
                    f"the left and right vectors of {name}.eigenvectors are not each other's inverse"
                )
            if self.width == count:
                mixing = np.abs(left @ jacobian @ right) * (1 - units[..., 0])
                if (mixing > _MISMATCH * (np.abs(left) @ np.abs(jacobian) @ np.abs(right))).any():
                    raise ValueError(f"{name}.eigenvectors are not those of its flux along axis {axis}")
            if self.width == count and self.formulas.has("own_speeds"):
                misses = recorded("own_speeds", axis, u=u).T - np.einsum("pii->pi", left @ jacobian @ right)
                if (np.abs(misses) > slack[:, None]).any():
                    raise ValueError(
                        f"the speeds of {name}.eigenvectors are not those of its flux along axis {axis}"
                    )
