"""Find the model's fields in a file's contents, and read them in blocks."""

import math
from collections.abc import Collection, Mapping

import numpy as np

from .._inputs.arrays import FLOAT32, FLOAT64, real_array
from .._labels import axes
from .._labels.blocks import require_finite
from .._runtime.memory import require_memory
from .contents import GRID_KEY, VERSION_KEY, Contents, Request, Variable, check_version


def choose_variables(names: Collection[str], request: Request) -> tuple[list[str], bool]:
    """The variables with the data, and whether there is one for each component."""
    listing = ", ".join(names) or "no variables"
    if request.variable is not None:
        if (name := axes.find_name(request.variable, names)) is None:
            raise ValueError(f"it has no variable {request.variable!r}, but {listing}")
        return [name], False
    found = [axes.find_name(component, names) for component in request.components]
    if None not in found:
        return found, True
    rest = [name for name in names if not (name.endswith("_std") and name[:-4] in names)]
    if len(rest) != 1 or any(found):
        raise ValueError(
            f"expected variables named {', '.join(request.components)}, or one variable with an axis of "
            f"components, but it has {listing}; choose another --model, or name that one with --variable"
        )
    return rest, False


def _space(
    dims: list[str], component: str | None, coords: Mapping[str, Variable], ndim: int | None
) -> list[str]:
    rest = [dim for dim in dims if dim != component and not axes.is_batch(dim)]
    named = axes.named_space(rest, coords)
    if named and len(named) >= (ndim or 1):
        return named[:ndim]
    if ndim is None and len(rest) > 1:
        after = [dim for dim in dims[dims.index(component) :] if dim in rest] if component else []
        ndim = len(after) if 1 <= len(after) <= 3 else None
    elif ndim is None:
        ndim = 1
    if ndim is None or len(rest) < ndim:
        raise ValueError(
            f"cannot tell which of the dimensions {tuple(dims)} are the grid's; name them x, y and z, or "
            "give --dimensions N to take the last N"
        )
    return rest[-ndim:]


class Field:
    """A batch of fields, read as (*batch, components, *space) whatever the order in the file."""

    def __init__(self, contents: Contents, request: Request) -> None:
        if VERSION_KEY in contents.attrs:
            check_version(contents.attrs[VERSION_KEY])
        self.contents, self.components = contents, request.components
        self.names, is_split = choose_variables(contents.variables, request)
        self._parts = [contents.variables[name] for name in self.names]
        first = self._parts[0]
        self.sizes = dict(zip(first.dims, first.values.shape, strict=True))
        for name, part in zip(self.names, self._parts, strict=True):
            real_array(np.empty(0, part.values.dtype), name)
            sizes = dict(zip(part.dims, part.values.shape, strict=True))
            if len(sizes) < len(part.dims):
                raise ValueError(f"{name} has the same dimension twice: {part.dims}")
            if sizes != self.sizes:
                raise ValueError(f"{self.names[0]} has dimensions {self.sizes}, but {name} has {sizes}")
        if not math.prod(self.sizes.values()):
            raise ValueError(f"it is empty: the dimensions are {self.sizes}")
        self.coords = {name: c for name, c in contents.coords.items() if set(c.dims) <= set(self.sizes)}
        self.component, self._order = None, list(range(len(self.components)))
        if not is_split or (len(self.components) == 1 and "component" in self.sizes):
            self.component, self._order = axes.component_axis(
                self.sizes, self.coords, self.components, request.ndim
            )
        self.space = [str(dim) for dim in np.ravel(contents.attrs.get(GRID_KEY, []))]
        if not self.space or set(self.space) - set(self.sizes) or request.ndim not in (None, len(self.space)):
            self.space = _space(list(self.sizes), self.component, self.coords, request.ndim)
        self.batch = [dim for dim in self.sizes if dim != self.component and dim not in self.space]
        self.batch_shape = tuple(self.sizes[dim] for dim in self.batch)
        self.shape = tuple(self.sizes[dim] for dim in self.space)
        self.dtype = FLOAT32 if all(part.values.dtype.char == "f" for part in self._parts) else FLOAT64
        size = 8 * len(self.components) * math.prod(self.shape)
        require_memory(size, f"one field on {self.shape} cells", "only batches go through in blocks")

    def read(self, members: tuple[slice, ...]) -> np.ndarray:
        where = dict(zip(self.batch, members, strict=True))
        wanted = [*self.batch, *([self.component] if self.component else []), *self.space]
        parts = []
        for name, part in zip(self.names, self._parts, strict=True):
            key = tuple(where.get(dim, slice(None)) for dim in part.dims)
            values = np.asarray(part.values[key])
            require_finite(values, [s.start or 0 for s in key], f"index {{}} of {part.dims}".format, name)
            parts.append(values.transpose([part.dims.index(dim) for dim in wanted]))
        axis = len(self.batch)
        if self.component is None:
            return np.stack(parts, axis, dtype=self.dtype)
        return parts[0] if self._order == sorted(self._order) else parts[0].take(self._order, axis)
