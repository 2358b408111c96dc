"""Find the fields in a file's contents, and read them in blocks."""

import functools
import math
import warnings
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from .._inputs import checks
from .._inputs.arrays import FLOAT32, FLOAT64, real_array
from .._labels.axes import NoComponents
from .._labels.blocks import block_shape, blocks, require_finite
from .._labels.positions import LengthMismatch
from .._labels.roles import position_name
from .._labels.structure import Structure, Wanted, on_main_grid, read_structure
from .._labels.variables import find_name
from .._runtime.memory import require_memory
from .contents import GRID_KEY, OTHER_MODEL, VERSION_KEY, Contents, Request, check_version

Members = tuple[slice, ...]  # a block of the batch


def choose_variables(names: Collection[str], request: Request) -> tuple[list[str], bool]:
    """The variables that may hold the data, and whether there is one for each component."""
    listing = ", ".join(names) or "no variables"
    if request.variable is not None:
        if (name := find_name(request.variable, names)) is None:
            raise ValueError(f"it has no variable {request.variable!r}, but {listing}")
        return [name], False
    found = [find_name(component, names) for component in request.components]
    if found and None not in found:
        return found, True
    rest = [name for name in names if not (name.endswith("_std") and name[:-4] in names)]
    if not rest and not found:
        raise ValueError("it has no variables with a field")
    if not rest or (len(found) > 1 and (len(rest) > 1 or any(found))):
        raise ValueError(
            f"expected variables named {', '.join(request.components)}, or one variable with an axis of "
            f"components, but it has {listing}; name that one with --variable, {OTHER_MODEL}"
        )
    return rest, False


def _sizes(contents: Contents, name: str) -> dict[str, int]:
    variable = contents.variables[name]
    return dict(zip(variable.dims, variable.values.shape, strict=True))


def _wanted(request: Request) -> Wanted:
    return Wanted(
        request.components,
        ndim=request.ndim,
        dims=request.dims,
        lengths=request.lengths,
        positions=request.positions,
        finer=request.finer,
    )


def find_fields(contents: Contents, request: Request) -> list["Field"]:
    """One field with all components, or where there is at most one, each variable on the file's grid."""
    if VERSION_KEY in contents.attrs:
        check_version(contents.attrs[VERSION_KEY])
    names, is_split = choose_variables(contents.variables, request)
    if is_split or len(names) == 1:
        return [Field(contents, request, names, is_split)]
    numeric = [name for name in names if contents.variables[name].values.dtype.kind in "fiubc"] or names
    sizes = {name: _sizes(contents, name) for name in numeric}
    chosen = on_main_grid(sizes, contents.coords | contents.extras, _wanted(request))
    first = Field(contents, request, chosen[:1], False)
    if unused := [name for name in names if name not in chosen]:
        warnings.warn(
            f"these variables do not lie on the grid, and are left out: {', '.join(unused)}", stacklevel=2
        )
    same_grid = request._replace(dims=first.structure.space)
    return [first, *(Field(contents, same_grid, [name], False) for name in chosen[1:])]


class Field:
    """A batch of fields, read as (*batch, components, *cells) with rising axes, however the file has them.

    Attributes
    ----------
    names : list of str
        The variables that it comes from: one, or one for each component.
    axes : tuple of Axis
    shape, lengths, batch, batch_shape : tuple
        The grid's cells and lengths, and the batch's dimensions and sizes.
    dtype
        float32 or float64.
    """

    def __init__(self, contents: Contents, request: Request, names: Sequence[str], is_split: bool) -> None:
        self.contents, self.components, self.names = contents, request.components, list(names)
        self._parts = [contents.variables[name] for name in self.names]
        self.sizes = _sizes(contents, self.names[0])
        self._check_parts()
        self.coords = {name: c for name, c in contents.coords.items() if set(c.dims) <= set(self.sizes)}
        self.is_split = is_split and not (len(self.components) == 1 and "component" in self.sizes)
        self.length_source = "--length" if request.lengths else None
        self.structure = structure = self._read_labels(request)
        self.axes, self.shape, self.lengths = structure.axes, structure.shape, structure.lengths
        self.batch, self.batch_shape = structure.batch, structure.batch_shape
        self.dtype = FLOAT32 if all(part.values.dtype.char == "f" for part in self._parts) else FLOAT64
        self.component_count = len(self.components) or 1
        size = 8 * self.component_count * math.prod(self.shape)
        require_memory(size, f"one field on {self.shape} cells", "only batches go through in blocks")

    def _check_parts(self) -> None:
        for name, part in zip(self.names, self._parts, strict=True):
            real_array(np.empty(0, part.values.dtype), name)
            sizes = _sizes(self.contents, name)
            if len(sizes) < len(part.dims):
                raise ValueError(f"{name} has the same dimension twice: {part.dims}")
            if sizes != self.sizes:
                raise ValueError(f"{self.names[0]} has dimensions {self.sizes}, but {name} has {sizes}")
        if not math.prod(self.sizes.values()):
            raise ValueError(f"it is empty: the dimensions are {self.sizes}")

    def _read_labels(self, request: Request) -> Structure:
        attrs, coords = self.contents.attrs, self.coords | self.contents.extras
        remembered = tuple(str(dim) for dim in np.ravel(attrs.get(GRID_KEY, [])))

        def read(wanted: Wanted) -> Structure:
            return read_structure(self.sizes, coords, wanted, is_split=self.is_split, remembered=remembered)

        try:
            structure = read(_wanted(request))
        except NoComponents as error:
            raise ValueError(f"{error}, {OTHER_MODEL}") from None
        except LengthMismatch as error:
            raise ValueError(f"{error}; leave out --length, or correct the positions") from None
        stated = np.ravel(attrs.get("length", "none"))
        has_positions = any(position_name(dim, coords) for dim in structure.space)
        if request.lengths or has_positions or stated.dtype.kind not in "fiu":
            return structure
        self.length_source = "the file"
        lengths = tuple(checks.positive(value, "length") for value in stated)
        return read(_wanted(request)._replace(lengths=lengths, dims=structure.space))

    def blocks(self, most: int) -> Iterator[Members]:
        """The whole batch, in blocks of at most `most` members."""
        return blocks(self.batch_shape, block_shape(self.batch_shape, most))

    def read(self, members: Members) -> np.ndarray:
        """Those members, with NaN for missing values."""
        where = dict(zip(self.batch, members, strict=True))
        parts = []
        for part in self._parts:
            values = np.asarray(part.values[tuple(where.get(dim, slice(None)) for dim in part.dims)])
            parts.append(self.structure.to_plain(values, part.dims))
        if len(parts) == 1:
            return parts[0].astype(self.dtype, copy=False)
        return np.concatenate(parts, len(self.batch), dtype=self.dtype)

    def require_finite(self, block: np.ndarray, members: Members, allow_gaps: bool = False) -> None:
        """Refuse infinity in what `read(members)` gave, and NaN too unless `allow_gaps`, by its place."""
        values = np.where(np.isnan(block), 0, block) if allow_gaps else block
        corner = [members_along.start or 0 for members_along in members]
        parts = np.split(values, len(self._parts), len(self.batch))
        for name, variable, part in zip(self.names, self._parts, parts, strict=True):
            require_finite(part, corner, functools.partial(self.structure.describe, dims=variable.dims), name)
