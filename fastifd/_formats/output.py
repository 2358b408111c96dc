"""Lay out results beside the labels of their data, and take their values block by block."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from .._labels.blocks import block_shape, blocks
from .._labels.roles import SPACE
from .._labels.variables import Variable, folded, for_std, lasting, on_new_cells, stated, time_renames
from .._runtime.memory import require_memory
from .._version import __version__
from . import formats
from .contents import BARE_NAME, FORMAT_VERSION, GRID_KEY, VERSION_KEY, Blank, Contents
from .field import Field, Members

_BLOCK_NUMBERS = 2**21

Std = Literal["shared", "batch"] | None  # the same for all members, one for each, or none


def std_path(path: Path) -> Path | None:
    """Where the error bars go, if the format has no room for them."""
    return path.with_stem(f"{path.stem}_std") if path.suffix.lower() == ".npy" else None


def check_paths(source: Path, path: Path, has_std: bool, force: bool) -> list[Path]:
    """The files that an output to `path` will be. Fail now if they cannot be written."""
    paths = [path, *filter(None, [std_path(path) if has_std else None])]
    for each in paths:
        formats.check_output(each, force)
    if path.resolve() in source.resolve().parents:
        raise ValueError(f"{source} lies inside {path}, and would be lost with it; choose another name")
    return paths


class Output:
    """The results for fields of one file, on `shape` cells. `create_output` makes it."""

    def __init__(
        self, path: Path, fields: Sequence[Field], shape: tuple[int, ...], times: np.ndarray | None, std: Std
    ) -> None:
        self._fields, self._shape, self._std = list(fields), shape, std
        self._times, self._time_shape = times, () if times is None else times.shape
        self._is_array, self._is_table = std_path(path) is not None, formats.is_table(path)
        self._arrays: dict[str, Any] = {}
        first = self._fields[0]
        if self._is_array and len(fields) > 1:
            names = ", ".join(field.names[0] for field in fields)
            raise ValueError(f"{path} can hold one of {names}; choose it with --variable, or write NetCDF")
        numbers = first.component_count * math.prod(shape)
        require_memory(8 * numbers, f"one field on {shape} cells", "use fewer cells")
        fields_at_once = max(1, _BLOCK_NUMBERS // numbers)
        self._span = block_shape(self._time_shape, fields_at_once)
        self._most_members = fields_at_once // math.prod(self._span)

        self._renames = time_renames({name for f in fields for name in (*f.sizes, *f.coords)}, times)
        self._new = dict(self._renames or {})
        self._new |= {axis.dim: self._new.get(axis.label, axis.label) for axis in first.axes}

    def spans(self) -> Iterator[tuple[slice, ...]]:
        """The times in blocks. Without an axis of times, there is one empty span."""
        return blocks(self._time_shape, self._span)

    def blocks(self, field: Field) -> Iterator[Members]:
        """The batch of `field`, in blocks whose results take little memory."""
        return field.blocks(self._most_members)

    def write(self, field: Field, members: Members, mean: np.ndarray, span: tuple[slice, ...] = ()) -> None:
        """Store ([span], *members, components, *shape), with rising axes."""
        self._store(field, "", (*span, *members), mean)

    def write_std(
        self, field: Field, members: Members, std: np.ndarray, span: tuple[slice, ...] = ()
    ) -> None:
        """Like `write`. A shared std has no batch axes, and its `members` are ()."""
        self._store(field, "_std", (*span, *members), std)

    def _store(self, field: Field, suffix: str, where: tuple[slice, ...], values: np.ndarray) -> None:
        values = field.structure.cells_as_given(values.astype(field.dtype, copy=False))
        first = values.ndim - len(self._shape)
        values = values.transpose(*range(first), *(first + axis for axis in self._axis_order(field)))
        parts = [values] if self._is_stacked(field) else np.moveaxis(values, first - 1, 0)
        for name, part in zip(self._sources(field), parts, strict=True):
            self._arrays[name + suffix][(*where, ...)] = part

    def _is_stacked(self, field: Field) -> bool:
        """Whether one variable holds all components, along an axis."""
        if self._is_array:
            return bool(field.components)
        return field.structure.component is not None and not self._is_table

    def _sources(self, field: Field) -> dict[str, str]:
        """For each variable of the result, the one of the data that it comes from."""
        if self._is_stacked(field) or not field.components:
            return {field.names[0]: field.names[0]}
        if field.is_split:
            return dict(zip(field.components, field.names, strict=True))
        if len(field.components) > 1 or field.names == [BARE_NAME]:
            return dict.fromkeys(field.components, field.names[0])
        return {field.names[0]: field.names[0]}

    def _axis_order(self, field: Field) -> list[int]:
        """The grid's axes as the file has them, but a model's x, y and z in that order."""
        axes = list(range(len(self._shape)))
        is_plain = all(folded(axis.label) in SPACE and not axis.is_cf for axis in field.axes)
        if self._is_table or (field.components and (is_plain or self._is_array)):
            return axes
        return sorted(axes, key=lambda axis: list(field.sizes).index(field.axes[axis].dim))

    def _renamed(self, dims: Sequence[str]) -> tuple[str, ...]:
        return tuple(self._new.get(dim, dim) for dim in dims)

    def _labels(self) -> tuple[dict[str, Variable], dict[str, Variable]]:
        """The result's coordinates, and its bounds and grid mappings."""
        first = self._fields[0]
        is_finer = self._shape != first.shape
        changed = {first.structure.component, *(first.structure.space if is_finer else ())}
        known = first.contents.extras
        positions = first.structure.coordinates(self._shape)
        old = {name: coord for field in self._fields for name, coord in field.coords.items()}
        coords = {name: c for name, c in old.items() if not changed & set(c.dims) and name not in positions}
        coords |= {name: coord for name, coord in positions.items() if name not in known}

        every = known | positions
        extras = {name: every[name] for c in coords.values() if (name := stated(c, "bounds")) in every}
        extras |= {name: extra for name, extra in known.items() if not extra.dims}

        def carried(variable: Variable) -> Variable:
            attrs = lasting(on_new_cells(variable.attrs) if is_finer else variable.attrs)
            if stated(variable, "bounds") in extras:
                attrs["bounds"] = stated(variable, "bounds")
            return Variable(self._renamed(variable.dims), variable.values, attrs)

        result = {(self._renames or {}).get(name, name): carried(coord) for name, coord in coords.items()}
        if self._renames is not None:
            result["time"] = Variable(("time",) * len(self._time_shape), self._times)
        if any(map(self._is_stacked, self._fields)):
            result["component"] = Variable(("component",), np.array(first.components))
        return result, {name: carried(extra) for name, extra in extras.items()}

    def _variable(self, field: Field, source: str, is_std: bool) -> Variable:
        axes = [("time", size, span) for size, span in zip(self._time_shape, self._span, strict=True)]
        if not is_std or self._std == "batch":
            chunks = block_shape(field.batch_shape, self._most_members)
            axes += zip(self._renamed(field.batch), field.batch_shape, chunks, strict=True)
        if self._is_stacked(field):
            axes.append(("component", field.component_count, field.component_count))
        for index in self._axis_order(field):
            size = self._shape[index] + field.axes[index].repeats_end
            axes.append((self._new[field.axes[index].dim], size, size))
        dims, shape, chunks = zip(*axes, strict=True)
        attrs = field.contents.variables[source].attrs
        return Variable(dims, Blank(shape, field.dtype, chunks), for_std(attrs) if is_std else lasting(attrs))

    def _variables(self, is_std: bool) -> dict[str, Variable]:
        return {
            name + "_std" * is_std: self._variable(field, source, is_std)
            for field in self._fields
            for name, source in self._sources(field).items()
        }

    def _open(self, stack: contextlib.ExitStack, path: Path, attrs: Mapping[str, Any], force: bool) -> None:
        first = self._fields[0]
        header = {
            VERSION_KEY: FORMAT_VERSION,
            "fastifd_version": __version__,
            GRID_KEY: list(self._renamed(first.structure.space)),
        }
        inherited = {k: v for k, v in first.contents.attrs.items() if not k.startswith("fastifd_")}
        coords, extras = self._labels()
        means, errors = self._variables(False), self._variables(True) if self._std else {}
        apart = std_path(path) if errors else None
        for file, variables in ({apart: errors, path: means} if apart else {path: means | errors}).items():
            layout = Contents(variables, coords, inherited | header | dict(attrs), extras)
            self._arrays |= stack.enter_context(formats.create(file, layout, force))


@contextlib.contextmanager
def create_output(
    path: Path,
    fields: Sequence[Field],
    shape: tuple[int, ...],
    *,
    times: np.ndarray | None = None,
    std: Std = None,
    attrs: Mapping[str, Any] | None = None,
    force: bool = False,
) -> Iterator[Output]:
    """An output to fill. It takes the place of `path` if the block ends well, and else leaves nothing.

    Parameters
    ----------
    path
        Its ending sets the format.
    fields
        The data, all from one file and on one grid. Their names and labels are carried over.
    shape
        The result's cells, a multiple of the fields'.
    times
        The result's times, with no axis or one. Without them, the data's own time stays.
    std
        "shared" adds `name_std` without the batch's axes, and "batch" with them.
    attrs
        Global attributes to add.
    """
    output = Output(path, fields, shape, times, std)
    with contextlib.ExitStack() as stack:
        output._open(stack, path, attrs or {}, force)
        yield output
