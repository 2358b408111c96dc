"""Labelled data in our own terms, which xarray objects and files are both read into."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from .variables import Variable


@dataclass
class Contents:
    """Like an xarray Dataset, but without xarray, which NumPy's files and tables must not need.

    `variables` may stay on disk until they are sliced. `extras` are those that are neither fields nor
    coordinates, such as bounds, grid mappings and scalars.
    """

    variables: dict[Any, Variable]
    coords: dict[Any, Variable] = field(default_factory=dict)
    attrs: dict[Any, Any] = field(default_factory=dict)
    extras: dict[Any, Variable] = field(default_factory=dict)
    encoding: dict[str, Any] = field(default_factory=dict)  # of the whole, in xarray's terms

    @property
    def every(self) -> dict[Any, Variable]:
        return self.coords | self.extras | self.variables

    @property
    def dims(self) -> set[Any]:
        return {dim for variable in self.every.values() for dim in variable.dims}

    @property
    def names(self) -> set[Any]:
        """Those of all variables and of their dimensions."""
        return {*self.every, *self.dims}

    def mapped(self, change: Callable[[Any, Variable], Variable | None]) -> "Contents":
        """With `change(name, variable)` in place of each variable. None drops it."""
        variables, coords, extras = (
            {name: new for name, old in part.items() if (new := change(name, old)) is not None}
            for part in (self.variables, self.coords, self.extras)
        )
        return Contents(variables, coords, dict(self.attrs), extras, self.encoding)

    def without(self, *names: Any) -> "Contents":
        return self.mapped(lambda name, old: None if name in names else old)

    def renamed(self, names: Mapping[Any, Any], dims: Mapping[Any, Any]) -> "Contents":
        new = self.mapped(lambda _, old: replace(old, dims=tuple(dims.get(dim, dim) for dim in old.dims)))
        new.variables, new.coords, new.extras = (
            {names.get(name, name): variable for name, variable in part.items()}
            for part in (new.variables, new.coords, new.extras)
        )
        return new
