"""Tell which named dimensions hold the components, the cells and the batch."""

import itertools
import re
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ..coordinates.axis_roles import SPACE, Role, holds_centres, position_name, role_of
from ..coordinates.even_spacing import find_box
from ..variables import Coords, find_name, folded

_COMPONENT = ("component", "components", "comp", "variable", "var", "field", "channel")
_CELL_LIKE = re.compile(r"(cell|point|position|pixel|row|col|column)s?|distance|space")
_STAND_IN = re.compile(r"dim_\d+")  # xarray's name for a dimension that has none
_RANKS = {Role.X: 0, Role.Y: 1, Role.Z: 2, Role.VERTICAL: 2}
_BATCH_ROLES = (Role.TIME, Role.MEMBER)
_MOST_AXES = 3

Order = tuple[Any, ...]


class NoComponents(ValueError):
    """The data do not hold the model's components."""


def _by_name(dim: Any) -> list[Any]:
    """A sort key under which dim_2 comes before dim_10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", folded(dim)))]


def are_stand_ins(dims: Collection[Any]) -> bool:
    return all(_STAND_IN.fullmatch(str(dim)) for dim in dims)


def _labels(dim: Any, coords: Coords) -> list[str] | None:
    if dim not in coords or coords[dim].values.dtype.kind not in "OSUT":
        return None
    return [
        v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in np.asarray(coords[dim].values)
    ]


def component_axis(
    sizes: Mapping[Any, int], coords: Coords, components: Sequence[str], ndim: int | None
) -> tuple[Any, list[int]]:
    """The dimension of components (None if a single one has none), and the index of each along it."""
    count, wanted = len(components), sorted(map(folded, components))
    found = [dim for dim in sizes if sorted(map(folded, _labels(dim, coords) or ())) == wanted]
    found = found or [dim for dim in sizes if folded(dim) in _COMPONENT]
    if not found:
        found = [dim for dim, size in sizes.items() if size == count and role_of(dim, coords) is None]
        if are_stand_ins(sizes):
            before_cells = sorted(sizes, key=_by_name)[: -(ndim or 1)]
            found = [dim for dim in before_cells if dim in found][-1:]
        if count == 1 and (len(found) != 1 or len(sizes) <= (ndim or 1) or found[0] in coords):
            return None, [0]
    if len(found) != 1:
        raise NoComponents(
            f"cannot tell which of the dimensions {dict(sizes)} holds the components {tuple(components)}; "
            f"name one of size {count} 'component'"
        )
    dim, labels = found[0], _labels(found[0], coords)
    if labels is None and sizes[dim] == count:
        return dim, list(range(count))
    if labels is None or sorted(map(folded, labels)) != wanted:
        came = labels or f"{sizes[dim]} entries"
        raise NoComponents(f"{dim!r} must hold the model's components {tuple(components)}, got {came}")
    return dim, [labels.index(find_name(name, labels)) for name in components]


class SpaceFinder:
    """Chooses the grid's dimensions among `dims`, and their order."""

    def __init__(self, dims: Sequence[Any], coords: Coords) -> None:
        self._dims, self._coords = list(dims), coords
        self._roles = {dim: role_of(dim, coords) for dim in dims}
        self._free = [dim for dim in dims if self._roles[dim] not in _BATCH_ROLES]
        self._is_series = not self._free
        if self._is_series:  # nothing but time is left to be the grid
            self._free = [dim for dim in dims if self._roles[dim] is Role.TIME]
        names = {position_name(dim, coords) or dim: dim for dim in self._free}
        self._plain = [names[name] for axis in SPACE if (name := find_name(axis, names)) is not None]
        # One dimension for each of X, Y and Z. A plain name beats any other.
        self._marked: dict[int, Any] = {}
        for dim in [*self._plain, *sorted(self._free, key=_by_name)]:
            if (rank := self._rank(dim)) is not None:
                self._marked.setdefault(rank, dim)

    def _rank(self, dim: Any) -> int | None:
        role = self._roles[dim]
        return None if role is None else _RANKS.get(role)

    def _are_levels(self, z: Any, horizontal: Sequence[Any]) -> bool:
        """Whether a plain z holds uneven depths or heights over a map."""
        names = [position_name(dim, self._coords) for dim in (z, *horizontal)]
        if len(names) < 3 or None in names or not all(holds_centres(n, self._coords[n]) for n in names[1:]):
            return False
        try:
            find_box(np.sort(np.asarray(self._coords[names[0]].values)), "z")
        except (ValueError, TypeError):
            return True
        return False

    def recognised(self) -> list[Any]:
        """The dimensions that are space unless the user says otherwise."""
        horizontal = [self._marked[rank] for rank in (0, 1) if rank in self._marked]
        third = self._marked.get(2)
        if third is None:
            return horizontal
        if self._roles[third] is Role.Z:
            return horizontal if self._are_levels(third, horizontal) else [*horizontal, third]
        if len(horizontal) == 1 and (third in self._plain or horizontal[0] not in self._plain):
            return [*horizontal, third]  # a vertical section
        return horizontal or ([third] if third in self._plain else [])

    def default(self, after: Any, takes_all: bool) -> list[Any]:
        """The grid's dimensions where their number is open. They may follow the dimension `after`."""
        found = self.recognised()
        if not found and (takes_all or len(self._free) == 1):
            found = self._free[-1:] if self._is_series else self._free
        if not found and after is not None:
            found = [dim for dim in after if dim in self._free]
        if not 1 <= len(found) <= _MOST_AXES:
            raise ValueError(
                f"cannot tell which of the dimensions {tuple(self._dims)} are the grid's; name them x, y "
                "and z, or give --dimensions N to take the last N (in Python, dims=)"
            )
        return found

    def _penalty(self, dim: Any) -> int:
        """How unlikely `dim` is to be an axis of the grid."""
        rank = self._rank(dim)
        if rank is not None and (rank < 2 or dim in self._plain or {0, 1} <= self._marked.keys()):
            return rank
        if _CELL_LIKE.fullmatch(folded(dim)):
            return 3
        return 4 if _labels(dim, self._coords) is None else 5

    def _is_allowed(self, choice: Order) -> bool:
        """Plain x, y and z are the grid's first axes, and keep their order."""
        if set(choice) == {self._marked[rank] for rank in sorted(self._marked)[: len(choice)]}:
            return True
        if len(self._plain) >= len(choice):
            return set(choice) == set(self._plain[: len(choice)])
        return set(self._plain) <= set(choice)

    def choose(self, ndim: int, fits: Callable[[Order], bool] | None) -> list[Any]:
        """`ndim` dimensions, or none if nothing fits. Without `fits`, a tie goes to the last ones."""
        if len(self._free) < ndim or (self._is_series and ndim > 1):
            if fits is not None:
                return []
            raise ValueError(
                f"the dimensions {tuple(self._dims)} are too few for a grid of {ndim}, as times beside "
                "other dimensions, and members, make a batch"
            )
        choices = [choice for choice in itertools.combinations(self._free, ndim) if self._is_allowed(choice)]
        if fits is not None:
            choices = [choice for choice in choices if any(map(fits, self.orders(choice)))]
        if not choices:
            return []
        penalties = [sorted(map(self._penalty, choice)) for choice in choices]
        best = [
            choice for choice, penalty in zip(choices, penalties, strict=True) if penalty == min(penalties)
        ]
        if are_stand_ins(self._free):
            return list(max(best, key=lambda choice: sorted(map(_by_name, choice), reverse=True)))
        if len(best) > 1 and fits is not None:
            advice = f"name the grid's dimensions {', '.join(SPACE[:ndim])}"
            if best[-1] != tuple(self._dims[-ndim:]):
                raise ValueError(
                    f"cannot tell which dimensions are the grid's, {best[0]} or {best[1]}; {advice}"
                )
            warnings.warn(
                f"{best[-1]} is taken as the grid only because it comes last; {advice}", stacklevel=2
            )
        return list(best[-1])

    def orders(self, dims: Collection[Any]) -> list[Order]:
        """The ways to lay `dims` along the grid's axes, the best first. How they came plays no part."""

        def misfit(order: Order) -> tuple[bool, int]:
            ranks = [(axis, rank) for axis, dim in enumerate(order) if (rank := self._rank(dim)) is not None]
            is_crossed = any(one[1] > other[1] for one, other in itertools.pairwise(ranks))
            return is_crossed, sum(abs(axis - rank) for axis, rank in ranks)

        orders = sorted(itertools.permutations(sorted(dims, key=_by_name)), key=misfit)
        plain = [(axis, dim) for axis, dim in enumerate(orders[0]) if dim in self._plain]
        return [order for order in orders if all(order[axis] == dim for axis, dim in plain)]

    def remark(self, order: Order, is_only_fit: bool) -> str | None:
        """What may surprise the user about this order."""
        taken = f"the grid's axes are taken as {order}"
        ranks = [rank for dim in order if (rank := self._rank(dim)) is not None]
        if ranks != sorted(ranks):
            return f"{taken}, since only that fits; the first axis is meant to be X, and the second Y"
        unmarked = [dim for dim in order if self._rank(dim) is None]
        is_reordered = unmarked != [dim for dim in self._dims if dim in unmarked]
        if is_reordered and not is_only_fit and not are_stand_ins(unmarked):
            return f"{taken}, in the order of their names; name them x, y and z to choose"
        return None

    def is_marked(self, dims: Collection[Any]) -> bool:
        return all(self._rank(dim) is not None for dim in dims)
