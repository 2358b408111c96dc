"""The base of all conservation laws."""

from __future__ import annotations

import abc
import inspect
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ..._inputs import checks
from ..._labels.coordinates.axis_roles import SPACE
from ...grid import Grid
from .hook_types import Balance, Characteristic, SideCells, Values
from .parameters import Parametrized, is_vetted, unvetted_classes
from .variations import are_equal


def vector_names(name: str, ndim: int) -> tuple[str, ...]:
    return (name,) if ndim == 1 else tuple(f"{name}_{axis}" for axis in SPACE[:ndim])


def lesser_change(three: Sequence[Any]) -> Any:
    """Of three values from a side inward: the lesser of the two outward changes, if they have one sign."""
    outer, inner = three[0] - three[1], three[1] - three[2]
    return np.clip(0, np.minimum(outer, inner), np.maximum(outer, inner))


def hll_flux(left: Values, right: Values, fluxes: Sequence[Values], slowest: Any, fastest: Any) -> list[Any]:
    """The flux of Harten, Lax and van Leer, which puts one state between the two outermost waves."""
    slowest, fastest = np.minimum(slowest, 0), np.maximum(fastest, 0)
    is_moving = fastest > slowest
    share = np.where(is_moving, slowest / np.where(is_moving, slowest - fastest, 1), 0.5)
    return [
        on_left + share * (on_right - on_left - fastest * (after - before))
        for before, after, on_left, on_right in zip(left, right, *fluxes, strict=False)
    ]


class Law(Parametrized, vetted=True):
    """The equation ∂t u + Σ ∂ flux(u, axis) = Σ ∂ (diffusivity ∂ u) + source, summed over the axes.

    A subclass annotates its parameters, names its `components`, and defines `flux`. A system also defines
    `wave_speeds`. All else is optional. The methods see one cell, and may use arithmetic, `np.where`,
    `np.clip` and NumPy's elementwise functions. They are compiled on first use. Any parameter may be a
    `Series` or an `Each`.

    Attributes
    ----------
    components : tuple of str
        The names along a state's axis of components.
    dimensions : tuple of int
        The numbers of axes that the law takes.
    can_run_dry : bool
        Whether the first component is a depth, and a cell without any is empty.

    Examples
    --------
    >>> class Traffic(nonlinear.Law):
    ...     speed_limit: float = 1.0
    ...     components = ("cars",)
    ...
    ...     def flux(self, u, axis):
    ...         (cars,) = u
    ...         return [self.speed_limit * cars * (1 - cars)]
    >>> scheme = nonlinear.IFD(Traffic(), ifd.Grid(4, 4.0, "open"))
    >>> scheme.forecast([[0.2, 0.2, 0.8, 0.8]], 1.0).round(2)
    array([[0.2, 0.2, 0.8, 0.8]])
    """

    dimensions: ClassVar[tuple[int, ...]] = (1, 2, 3)
    can_run_dry: ClassVar[bool] = False
    if TYPE_CHECKING:
        components: ClassVar[Any]

    def __init_subclass__(cls, vetted: bool = False) -> None:
        if "components" in vars(cls) and "components_in" not in vars(cls):
            cls.components_in = Law.components_in  # type: ignore[method-assign]  # a base's would hide them
        super().__init_subclass__(vetted)

    def __repr__(self) -> str:
        def short(value: Any) -> str:
            return f"<array of shape {value.shape}>" if isinstance(value, np.ndarray) else repr(value)

        state = self.__getstate__()
        listed = ", ".join(f"{name}={short(state[name])}" for name in state if not name.startswith("_"))
        return f"{type(self).__name__}({listed})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Law) or type(self) is not type(other):
            return False
        ours, theirs = self.__getstate__(), other.__getstate__()
        return ours.keys() == theirs.keys() and all(are_equal(ours[key], theirs[key]) for key in ours)

    def __hash__(self) -> int:
        return hash(type(self))

    def components_in(self, ndim: int) -> tuple[str, ...]:
        """The names of the components, for a law in which they depend on the dimension.

        Parameters
        ----------
        ndim : int
        """
        return getattr(self, "components", ())

    @abc.abstractmethod
    def flux(self, u: Values, axis: int) -> Values:
        """The flux of each component along an axis.

        Parameters
        ----------
        u : sequence
            The components, and then any background fields.
        axis : int
        """

    def wave_speeds(self, u: Values, axis: int) -> Any:
        """The slowest and the fastest wave's speed, with their signs. One component alone needs none.

        Parameters
        ----------
        u, axis
            As for `flux`.
        """
        return None

    def eigenvectors(self, u: Values, axis: int) -> Sequence[Characteristic] | None:
        """The waves of a system, one for each entry of `u`. Without them, fronts ring more.

        Parameters
        ----------
        u, axis
            As for `flux`.
        """
        return None

    def source(self, u: Values, x: Values, t: Any) -> Values:
        """The rate at which each component is made.

        Parameters
        ----------
        u : sequence
            As for `flux`.
        x : sequence
            The cell's centre, with an entry for each axis.
        t : float
            The time since the data, or that of a `Simulation`'s clock.
        """
        return None

    def diffusivity(self, u: Values) -> Values:
        """One value, or one for each component. A plain attribute of this name serves too.

        Parameters
        ----------
        u : sequence
            As for `flux`.
        """
        return None

    def positive(self, u: Values) -> Mapping[str, Any] | None:
        """By name, what must not fall below zero. Each must be concave in `u` while those before it hold.

        Parameters
        ----------
        u : sequence
            As for `flux`.
        """
        return None

    def cell_variables(self, u: Values) -> Mapping[str, Any] | None:
        """By name, what gauges, peaks and ensembles offer besides the components. A vector is a list.

        Parameters
        ----------
        u : sequence
            As for `flux`.
        """
        return None

    def parities(self, axis: int, ndim: int) -> Sequence[int] | None:
        """For walls: −1 for each component that changes sign in a mirror across `axis`, and else 1.

        Parameters
        ----------
        axis, ndim : int
        """
        return None

    def face_flux(self, left: Values, right: Values, axis: int) -> Values:
        """A Riemann solver. Without one, a system gets HLL, and one component alone gets Godunov's flux.

        Parameters
        ----------
        left, right : sequence
            The states on the two sides of a face.
        axis : int
        """
        return None

    def background(self, grid: Grid) -> Any:
        """Fields that the flow does not change, as (fields, *cells). They follow the components in `u`.

        Parameters
        ----------
        grid : Grid
        """
        return None

    def jump(self, left: Values, right: Values) -> Values:
        """The difference of two neighbouring cells, as far as it says anything about their edges.

        Parameters
        ----------
        left, right : sequence
            The two cells' states.
        """
        return [after - before for before, after in zip(left, right, strict=True)]

    def face_force(self, edge: Values, facing: Values, cell: Values, axis: int) -> Values:
        """What a cell feels at one of its faces besides the flux, such as the push of a sloping bottom.

        Parameters
        ----------
        edge, facing : sequence
            The states on the cell's own side of the face, and on the other.
        cell : sequence
            The cell's average.
        axis : int
        """
        return None

    def face_mean(self, left: Values, right: Values) -> Values:
        """A state with the eigenvectors that split a jump for `OneStepIFD`. Roe's mean is best.

        A class that defines it lets those waves stand in for its `face_flux`.

        Parameters
        ----------
        left, right : sequence
            The two cells' states.
        """
        return [(one + other) / 2 for one, other in zip(left, right, strict=True)]

    def face_balance(self, cells: Sequence[Values], axis: int, dt: Any, width: Any) -> Balance | None:
        """Lets `OneStepIFD` follow the waves of a law that has a background, a force or dry land.

        Parameters
        ----------
        cells : sequence
            The states of the four cells around a face.
        axis : int
        dt, width : float
            The time step, which is 0 for Runge-Kutta stages, and the cells' width along the axis.
        """
        return None

    def to_limited(self, u: Values) -> Values:
        """The variables that get limited slopes, one for each entry of u, for MUSCL-Hancock.

        Parameters
        ----------
        u : sequence
            As for `flux`.
        """
        return u

    def from_limited(self, limited: Values) -> Values:
        """The inverse of `to_limited`.

        Parameters
        ----------
        limited : sequence
        """
        return limited

    def slope_shares(self, cells: Sequence[Values]) -> Values:
        """From 0 to 1 for each variable of `to_limited`: how much of its limited slope a cell keeps.

        Parameters
        ----------
        cells : sequence
            The states of three cells in a row. Their order must not matter.
        """
        return None

    def limited_edges(self, cells: Sequence[Values], edges: Sequence[Values]) -> Sequence[Values]:
        """The variables of `to_limited` at a cell's two edges, for a sweep that needs more than a slope.

        Parameters
        ----------
        cells : sequence
            As for `slope_shares`.
        edges : pair of sequences
            What the slopes give, towards the first cell and the last.
        """
        return edges

    def ghost_cell(self, side: SideCells, distance: Any) -> Values:
        """The components beyond an open side or an inflow, where the background varies along that axis.

        Parameters
        ----------
        side : SideCells
        distance : number
            In cells from the last one.
        """
        return None

    def last_cell(self, side: SideCells) -> Values:
        """The components that the cell at such an open side gets after each step. It needs `ghost_cell`.

        Parameters
        ----------
        side : SideCells
            Of the present, it has only that cell.
        """
        return None

    def water_ghost(self, end: str, side: SideCells, distance: Any) -> Values:
        """The components beyond an end for water. The law must also have a "surface" in `cell_variables`.

        Parameters
        ----------
        end : {"discharge", "level", "outfall"}
        side, distance
            As for `ghost_cell`.
        """
        return None

    def background_rise(self, grid: Grid, axis: int) -> Values:
        """For each background field, how much it grows over one period of a periodic axis, as a height does.

        Parameters
        ----------
        grid : Grid
        axis : int
        """
        return None

    def passive_count(self) -> int:
        """How many of the last components are tracers, whose ratio to the first only moves with the flow."""
        return 0

    def sweep_sources(self, before: Values, after: Values, axis: int, dt: Any) -> Mapping[str, Values] | None:
        """By name, the components once each of some sources in turn has acted, with its part for one axis.

        The law integrates them itself, so they may be stiff. The budget lists them by these names.

        Parameters
        ----------
        before, after : sequence
            A cell's state before the fluxes along that axis, and after them.
        axis : int
        dt : float
        """
        return None

    def gradient_variables(self, u: Values) -> Values:
        """The values that `gradient_flux` rests on. Each has the parity of the component in its place.

        Parameters
        ----------
        u : sequence
            As for `flux`.
        """
        return None

    def gradient_flux(self, values: Values, gradients: Sequence[Values], axis: int) -> Values:
        """A further flux of each component, such as viscous stress. With it, walls can be "no-slip".

        Parameters
        ----------
        values : sequence
            Those of `gradient_variables`, at a face.
        gradients : sequence
            Their derivatives along each axis.
        axis : int
        """
        return None

    def gradient_diffusivity(self, u: Values) -> Any:
        """The largest diffusivity that `gradient_flux` amounts to, which bounds the steps.

        Parameters
        ----------
        u : sequence
            As for `flux`.
        """
        return None


def call(law: Law, hook: str, *arguments: Any) -> Any:
    """One of a law's methods. It gets copies of the states, which it may change in place."""
    if not callable(method := getattr(law, hook)):
        names = ", ".join(list(inspect.signature(getattr(Law, hook)).parameters))
        raise TypeError(f"{type(law).__name__}.{hook} must be a method {hook}({names}), got {method!r:.60}")
    return method(*(one.copy() if isinstance(one, np.ndarray) else one for one in arguments))


def is_outdated(law: Law, method: str, *others: str) -> bool:
    """Whether a subclass has changed something that an inherited method rests on."""
    owners: list[Any] = [law, *type(law).__mro__]
    first = next(i for i, owner in enumerate(owners) if method in vars(owner))
    # A vetted law vouches for what it takes from another.
    newer = [one for one in owners[:first] if one is law or owners[first] is Law or not is_vetted(one)]
    return any(other in vars(owner) for owner in newer for other in others)


def is_unvetted(law: Law, hook: str) -> bool:
    """Whether the law itself, or one of its classes that is not vetted, defines it."""
    return any(hook in vars(owner) for owner in (law, *unvetted_classes(type(law))))


def check_dimension(law: Law, grid: Any) -> None:
    checks.instance(grid, Grid, "grid", "Grid(64)")
    if grid.ndim not in law.dimensions:
        allowed = " or ".join(map(str, law.dimensions))
        raise ValueError(f"{type(law).__name__} takes a grid of {allowed} dimensions, got {grid}")
