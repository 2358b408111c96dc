"""Lay out labelled results as a format wants them, and take their values block by block."""

import contextlib
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from .._labels.blocks import block_shape, blocks
from .._labels.cf.links import named_by
from .._labels.cf.meanings import std_name
from .._labels.contents import Contents
from .._labels.coordinates.axis_roles import SPACE
from .._labels.fields import Field, Members
from .._labels.results.wrapping import Wrapping, member_name
from .._labels.variables import Variable, folded, unused_name, with_history
from .._runtime.memory import require_memory
from .._version import __version__
from . import companions, formats
from .conventions import BARE_NAME, FORMAT_VERSION, GRID_KEY, VERSION_KEY, Blank

_BLOCK_NUMBERS = 2**21

Std = Literal["shared", "batch"] | None  # the same for all members, one for each, or none
Part = Literal["mean", "std", "samples"]
Block = tuple[Part, tuple[slice, ...], np.ndarray]  # of a result: what it is, where it goes, and its values


def _own_file(path: Path, part: str) -> Path:
    """A .npy file has room for the mean alone."""
    return path.with_stem(f"{path.stem}_{part}") if formats.is_array(path) and part != "mean" else path


def check_paths(
    source: Path, path: Path, has_std: bool, force: bool, has_samples: bool = False
) -> list[Path]:
    """The files that an output to `path` will be. Fail now if they cannot be written."""
    parts = ["std"] * has_std + ["samples"] * has_samples
    paths = list(dict.fromkeys([path, *(_own_file(path, part) for part in parts)]))
    for each in paths:
        formats.check_output(each, force)
    if path.resolve() in source.resolve().parents:
        raise ValueError(f"{source} lies inside {path}, and would be lost with it; choose another name")
    return paths


def _as_written(path: Path, field: Field) -> Field:
    """The field as if it had the output's layout: (*batch, [component], *cells), with the model's names."""
    components, structure, is_array = field.wanted.components, field.structure, formats.is_array(path)
    is_stacked = (
        bool(components) if is_array else structure.component is not None and not formats.is_table(path)
    )
    # The grid's axes stay as the file has them, but a model's x, y and z come in that order.
    is_plain = all(folded(axis.label) in SPACE and not axis.is_cf for axis in field.axes)
    is_in_order = formats.is_table(path) or (components and (is_plain or is_array))
    space = structure.space if is_in_order else [dim for dim in field.variable.dims if dim in structure.space]

    arrays = field.arrays
    if is_stacked:
        arrays = {field.name: field.variable}
    elif field.wanted.variable is None and list(map(folded, arrays)) == list(map(folded, components)):
        arrays = dict(zip(components, arrays.values(), strict=True))
    elif len(components) > 1 or (components and field.name == BARE_NAME):
        arrays = dict.fromkeys(components, field.variable)
    dims = (*field.batch, *["component"] * is_stacked, *space)
    return replace(
        field,
        arrays={name: replace(array, dims=dims) for name, array in arrays.items()},
        structure=replace(
            structure, component="component" if is_stacked else None, order=sorted(structure.order)
        ),
    )


def _list_coordinates(layout: Contents, given: Contents, renames: Mapping[str, str]) -> None:
    """A coordinate that only some variables name, such as the height of a thermometer, is theirs alone."""
    claimed = {
        renames.get(name, name) for each in given.every.values() for name in named_by(each, "coordinates")
    }
    for variable in layout.variables.values():
        names = [
            name
            for name, coord in layout.coords.items()
            if name not in coord.dims and set(coord.dims) <= set(variable.dims) and " " not in name
            if name in named_by(variable, "coordinates") or name not in claimed
        ]
        variable.attrs = variable.attrs | ({"coordinates": " ".join(names)} if names else {})


class Output:
    """The results for the fields of one file.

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
    samples
        How many to make room for, as `name_samples`.
    """

    def __init__(
        self,
        path: Path,
        fields: Sequence[Field],
        shape: tuple[int, ...],
        times: np.ndarray | None = None,
        std: Std = None,
        samples: int = 0,
    ) -> None:
        self._path, self._first, self._std, self._samples = path, (first := fields[0]), std, samples
        self._written = {field: _as_written(path, field) for field in fields if field.is_field}
        if formats.is_array(path) and len(fields) > 1:
            names = ", ".join(field.name for field in fields)
            raise ValueError(f"{path} can hold one of {names}; choose it with --variable, or write NetCDF")
        numbers = max(1, samples) * first.component_count * math.prod(shape)
        require_memory(8 * numbers, f"{samples or 1} field(s) on {shape} cells", "use fewer")
        fields_at_once = max(1, _BLOCK_NUMBERS // numbers)
        self._time_shape = () if times is None else times.shape
        self._span = block_shape(self._time_shape, fields_at_once)
        self._most_members = fields_at_once // math.prod(self._span)

        keeps_attributes = formats.keeps_attributes(path)
        kept, stored = companions.with_stored_codes(first, shape) if keeps_attributes else (first, set())
        self._wrapping = Wrapping(kept, shape, times, keeps_attributes=keeps_attributes)
        self._wrapping.labels = companions.sort_labels(path, first, self._wrapping, stored)
        self._names = self._name_parts()
        self._arrays: dict[str, Any] = {}

    def _name_parts(self) -> dict[Part, dict[str, str]]:
        """For each part that is written, its variable for each of the means."""
        means = [name for field in self._written.values() for name in field.arrays]
        taken, errors = {*means, *self._wrapping.labels.every}, dict[str, str]()
        for mean in means if self._std else ():
            errors[mean] = std_name(mean, taken | set(errors.values()))
            if errors[mean] != f"{mean}_std" and not formats.is_array(self._path):
                warnings.warn(
                    f"{mean}_std is the file's own, so the error bars of {mean} are {errors[mean]}",
                    stacklevel=2,
                )
        taken = {*self._first.contents.names, *errors.values()}
        samples = {mean: unused_name(f"{mean}_samples", taken) for mean in means if self._samples}
        return {"mean": {mean: mean for mean in means}, "std": errors, "samples": samples}

    def spans(self) -> Iterator[tuple[slice, ...]]:
        """The times in blocks. Without an axis of times, there is one empty span."""
        return blocks(self._time_shape, self._span)

    def blocks(self, field: Field) -> Iterator[Members]:
        """The batch of `field`, in blocks whose results take little memory."""
        return field.blocks(self._most_members)

    def write(self, part: Part, field: Field, where: tuple[slice, ...], values: np.ndarray) -> None:
        """Store plain values, ([times or samples], *batch, components, *shape).

        `where` has a slice for each axis before the components. A shared std has no batch axes.
        """
        batch = self._batch(part, field)
        arranged = self._wrapping.arranged(
            self._written[field], values.astype(field.dtype, copy=False), batch
        )
        for mean, block in arranged.items():
            self._arrays[self._names[part][mean]][(*where, ...)] = block

    def _batch(self, part: Part, field: Field) -> tuple[str, ...]:
        return () if part == "std" and self._std == "shared" else field.batch

    def _blanks(self, part: Part, field: Field) -> dict[str, Variable]:
        """The variables that `write` fills."""
        wrapping, batch_shape = self._wrapping, field.batch_shape
        leading = [(member_name(field), self._samples, 1)] * (part == "samples")
        leading += [("time", size, span) for size, span in zip(self._time_shape, self._span, strict=True)]
        sizes = field.structure.sizes | {field.structure.component: field.component_count}
        sizes |= wrapping.refinement.sizes
        chunks = sizes | dict(zip(field.batch, block_shape(batch_shape, self._most_members), strict=True))
        found = {}
        for mean, array in field.arrays.items():
            own = [dim for dim in array.dims if dim not in field.batch or dim in self._batch(part, field)]
            axes = leading + [(wrapping.renames.get(dim, dim), sizes[dim], chunks[dim]) for dim in own]
            dims, shape, block = zip(*axes, strict=True)
            variable = wrapping.variable(array, dims, Blank(shape, field.dtype, block), is_std=part == "std")
            if part == "mean" and self._std and " " not in mean:
                others = variable.attrs.get("ancillary_variables", "")
                variable.attrs["ancillary_variables"] = f"{others} {self._names['std'][mean]}".strip()
            found[self._names[part][mean]] = variable
        return found

    def _layout(self, variables: dict[str, Variable], attrs: Mapping[str, Any]) -> Contents:
        """All of one file. Each axis of the grid is called as its coordinate is."""
        first, renames = self._first, self._wrapping.renames
        layout = self._wrapping.with_fields(variables)
        layout.variables, layout.coords = variables, dict(layout.coords)
        if self._names["samples"]:
            about = {"standard_name": "realization", "long_name": "number of the sample", "units": "1"}
            numbers = np.arange(self._samples, dtype=np.int32)
            layout.coords[member_name(first)] = Variable((member_name(first),), numbers, about)
        if any(field.structure.component for field in self._written.values()):
            names = np.array(first.wanted.components)
            layout.coords["component"] = Variable(("component",), names, {"long_name": "component"})
        space = {renames.get(axis.dim, axis.dim): renames.get(axis.label, axis.label) for axis in first.axes}
        layout = layout.renamed({}, space | {first.structure.component: "component"})
        layout.encoding = {
            key: {space.get(dim, dim) for dim in dims} for key, dims in layout.encoding.items()
        }
        _list_coordinates(layout, first.contents, renames)

        inherited = {key: value for key, value in layout.attrs.items() if not key.startswith("fastifd_")}
        header = {VERSION_KEY: FORMAT_VERSION, "fastifd_version": __version__, GRID_KEY: list(space.values())}
        layout.attrs = inherited | header | dict(attrs)
        if "history" in attrs:
            layout.attrs["history"] = with_history(inherited, attrs["history"])["history"]
        return layout

    @contextlib.contextmanager
    def open(self, attrs: Mapping[str, Any], force: bool) -> Iterator[None]:
        """Write meanwhile. The result takes the place of `path` if that ends well, and else nothing is left.

        `attrs` are global attributes to add. A `history` is appended to that of the data.
        """
        files: dict[Path, dict[str, Variable]] = {self._path: {}}
        for part in (part for part, names in self._names.items() if names):
            for field in self._written.values():
                files.setdefault(_own_file(self._path, part), {}).update(self._blanks(part, field))
        copies, structure = self._wrapping.labels.variables, self._first.structure
        batch, space = map(self._wrapping.renamed, (structure.batch, structure.space))
        for name, copy in copies.items():  # a table's columns all run one way
            order = (*batch, *space) if formats.is_table(self._path) else copy.dims
            files[self._path][name] = companions.blank_for(copy, space, order)
        with contextlib.ExitStack() as stack:
            for file, variables in reversed(files.items()):
                self._arrays |= stack.enter_context(
                    formats.create(file, self._layout(variables, attrs), force)
                )
            for name, copy in copies.items():
                companions.fill(self._arrays[name], files[self._path][name], copy)
            yield
