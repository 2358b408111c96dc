"""The fields in labelled data, as batches of plain values, and what goes along with them."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._inputs.arrays import FLOAT32, FLOAT64, real_array
from .blocks import Describe, block_shape, blocks
from .cf.fill_values import with_gaps
from .cf.links import area_name, mapping_names
from .cf.meanings import summed_axes
from .contents import Contents
from .coordinates.axis import Axis
from .dimensions.structure import Structure, Wanted, on_main_grid, read_structure
from .selection import fields_among, going_along
from .variables import Variable, stated

Members = tuple[slice, ...]  # a block of the batch


def _describe(structure: Structure, places: list[tuple[Any, str]], index: tuple[int, ...]) -> str:
    dims, where = places[index[len(structure.batch)] if len(places) > 1 else 0]
    return structure.describe(index, dims) + where


def _plain_areas(areas: Variable, axes: Sequence[Axis]) -> np.ndarray:
    """Cell areas as (*cells) with rising axes, and NaN where they are missing."""
    space, sizes = [axis.dim for axis in axes], areas.sizes
    if others := [dim for dim, size in sizes.items() if dim not in space and size > 1]:
        raise ValueError(f"the cells' areas vary along {others[0]}, which is no axis of the grid")
    values = areas.part({}).astype(float, copy=False)
    values = values.transpose(np.argsort([space.index(dim) if dim in space else -1 for dim in areas.dims]))
    values = values.reshape([sizes.get(dim, 1) for dim in space])
    for index, axis in enumerate(axes):
        values = axis.rising(values, index) if axis.dim in sizes else values
    return np.broadcast_to(values, [axis.cells for axis in axes])


@dataclass(frozen=True, eq=False)
class Field:
    """A batch of fields, read as (*batch, components, *cells) with rising axes, however the data have them.

    Attributes
    ----------
    contents
        The data as a whole.
    arrays
        The variable that it comes from, or one for each component.
    estimated
        The variables of all the data's fields. There are none if the data hold only flags, cell areas or
        the like.
    carried, left_out
        Of the other variables, those that a result keeps, and those that it lacks.
    """

    contents: Contents
    arrays: dict[Any, Variable]
    structure: Structure
    wanted: Wanted
    estimated: tuple[Any, ...]
    carried: tuple[Any, ...]
    left_out: tuple[Any, ...]

    @property
    def names(self) -> list[Any]:
        return list(self.arrays)

    @property
    def name(self) -> Any:
        return self.names[0]

    @property
    def variable(self) -> Variable:
        return self.arrays[self.name]

    @property
    def is_field(self) -> bool:
        return bool(self.estimated)

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self.structure.axes

    @property
    def shape(self) -> tuple[int, ...]:
        return self.structure.shape

    @property
    def lengths(self) -> tuple[float, ...]:
        return self.structure.lengths

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.structure.batch_shape

    @property
    def batch(self) -> tuple[Any, ...]:
        return self.structure.batch

    @property
    def component_count(self) -> int:
        return len(self.wanted.components) or 1

    @property
    def dtype(self) -> np.dtype:
        return FLOAT32 if all(array.dtype.char == "f" for array in self.arrays.values()) else FLOAT64

    @property
    def is_total(self) -> bool:
        """Whether the values are totals per cell. A result shares them out, so treat them as averages."""
        return bool(summed_axes(self.variable, self.axes))

    def cell_areas(self) -> np.ndarray | None:
        """Those that the data come with, as (*cells) with rising axes, or None."""
        if (name := area_name(self.variable, every := self.contents.every)) is None:
            return None
        return _plain_areas(Variable(every[name].dims, with_gaps(every[name], name)), self.axes)

    def place(self) -> tuple[dict[Any, Variable], dict[Any, Variable], dict[str, str]]:
        """What puts another map on these cells: coordinates, their bounds and CRS, and its link to that."""
        labels, space = self.contents.coords | self.contents.extras, set(self.structure.space)
        coords = {
            name: one for name, one in self.contents.coords.items() if one.dims and {*one.dims} <= space
        }
        mappings = mapping_names(self.arrays) & labels.keys()
        named = mappings | {stated(one, "bounds") for one in coords.values()}
        link = {"grid_mapping": stated(self.variable, "grid_mapping")} if mappings else {}
        return coords, {name: one for name, one in labels.items() if name in named}, link

    def describer(self) -> Describe:
        """Puts a plain index in terms of the variable given. It holds no data, so tasks may carry it."""
        places = [(array.dims, f" in {name}" * (name is not None)) for name, array in self.arrays.items()]
        return functools.partial(_describe, self.structure, places)

    def joined(self, values: Sequence[Any]) -> Any:
        """The plain values, from those of each of the arrays."""
        dims = (array.dims for array in self.arrays.values())
        parts = list(map(self.structure.to_plain, values, dims))
        return parts[0] if len(parts) == 1 else np.concatenate(parts, len(self.structure.batch))

    def blocks(self, most: int) -> Iterator[Members]:
        """The whole batch, in blocks of at most `most` members."""
        return blocks(self.batch_shape, block_shape(self.batch_shape, most))

    def read(self, members: Members) -> np.ndarray:
        """Those members of a file, with NaN for missing values."""
        where = dict(zip(self.structure.batch, members, strict=True))
        return self.joined([array.part(where) for array in self.arrays.values()]).astype(
            self.dtype, copy=False
        )


def names_on_grid(contents: Contents, names: Sequence[Any], wanted: Wanted) -> list[Any]:
    """Those of `names` that each hold a whole state on the data's main grid. Failing all, the likeliest."""
    sizes = {name: contents.variables[name].sizes for name in names}
    on_grid = on_main_grid(sizes, contents.coords | contents.extras, wanted)
    return fields_among(on_grid, contents.every, wanted.components) or on_grid[:1]


def _check_arrays(arrays: dict[Any, Variable]) -> None:
    first = next(iter(arrays))
    for name, array in arrays.items():
        name = "data" if name is None else str(name)
        real_array(np.empty(0, array.dtype), name)
        if len(array.sizes) < len(array.dims):
            raise ValueError(f"{name} has the same dimension twice: {array.dims}")
        if array.sizes != arrays[first].sizes:
            raise ValueError(f"{first} has dimensions {arrays[first].sizes}, but {name} has {array.sizes}")


def read_field(
    contents: Contents,
    names: Sequence[Any],
    chosen: Sequence[Any],
    wanted: Wanted,
    *,
    is_split: bool,
    snapshots: Any = None,
) -> Field:
    """The field in `names`, which are some of the variables `chosen` as fields.

    `is_split` says that each is one component. `snapshots` is a dimension that must end the batch.
    """
    arrays, every = {name: contents.variables[name] for name in names}, contents.every
    _check_arrays(arrays)
    estimated = tuple(chosen) if is_split or fields_among(names, every, wanted.components) else ()
    sizes = arrays[names[0]].sizes
    is_split = is_split and not (len(names) == 1 and "component" in sizes)
    labels = contents.coords | contents.extras
    structure = read_structure(sizes, labels, wanted, is_split=is_split, snapshots=snapshots)
    rest = [name for name in contents.variables if name not in estimated]
    carried, left_out = going_along(rest, every, structure.space)
    return Field(contents, arrays, structure, wanted, estimated, tuple(carried), tuple(left_out))
