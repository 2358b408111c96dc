"""Fit all that goes along with the fields, such as flags and cell areas, into what a format can hold."""

import math
import warnings
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._labels.blocks import block_shape, blocks
from .._labels.cf.links import bounds_names, mapping_names, measure_names, named_by
from .._labels.cf.meanings import Kind, kind_of, place_angle
from .._labels.contents import Contents
from .._labels.fields import Field
from .._labels.results.finer_cells import Refinement
from .._labels.results.wrapping import Wrapping
from .._labels.variables import Variable, lasting
from . import formats
from .conventions import Blank

_BLOCK_NUMBERS = 2**21


def with_stored_codes(field: Field, shape: Sequence[int]) -> tuple[Field, set[str]]:
    """The field with the integers that `shape` cells only repeat, as they are stored; and their names."""
    variables, measures, stored = field.contents.variables, measure_names(field.contents.every), {}
    refinement = Refinement(field.axes, shape)
    for name in field.carried:
        old = variables[name]
        is_repeated = not refinement.changes(old) or kind_of(name, old, measures) in (Kind.CODE, Kind.FIELD)
        if is_repeated and hasattr(old.values, "stored") and old.values.stored.dtype.kind in "iu":
            stored[name] = replace(old, values=old.values.stored)
    return replace(field, contents=replace(field.contents, variables=variables | stored)), set(stored)


def _in_memory(variable: Variable, field: Field) -> Variable:
    """With any components in the model's order, as the fields have them."""
    values, structure = variable.part({}), field.structure
    if structure.component in variable.dims:
        values = np.take(values, structure.order, variable.dims.index(structure.component))
    return replace(variable, values=values, attrs=lasting(variable.attrs, are_codes=True))


def _can_hold(path: Path, field: Field, wrapping: Wrapping, name: str, variable: Variable) -> bool:
    """For a format that has nothing but maps, arrays or columns."""
    space, dims = set(wrapping.renamed(field.structure.space)), set(variable.dims)
    if variable.dtype.kind not in "fiub" or field.structure.component in dims:
        return False
    if formats.is_raster(path):
        return space <= dims
    if name in field.arrays or not (formats.is_array(path) or formats.is_table(path)):
        return True
    is_column = space <= dims <= set(wrapping.renamed(field.structure.sizes))
    return formats.is_table(path) and is_column and not place_angle(name, variable)


def sort_labels(path: Path, field: Field, wrapping: Wrapping, stored: Collection[str]) -> Contents:
    """The labels for `path`. Their `variables` are to be copied in blocks, and the rest is in memory."""
    labels, component, every = wrapping.labels, field.structure.component, field.contents.every
    copies = {
        name: variable if name in stored else replace(variable, attrs=lasting(variable.attrs, are_codes=True))
        for name, variable in labels.variables.items()
        if variable.dtype.kind in "fiu" and component not in variable.dims
        if kind_of(name, variable) is not Kind.POSITION or not isinstance(variable.values, np.ndarray)
    }
    rest = labels.without(component, *copies).mapped(lambda _, variable: _in_memory(variable, field))
    coords, extras = rest.coords, rest.extras | rest.variables
    if formats.keeps_attributes(path):  # a grid mapping that was listed as a coordinate stays one
        listed = {name for each in every.values() for name in named_by(each, "coordinates")}
        coords |= {
            name: extras.pop(name) for name in list(extras) if name in listed and not extras[name].dims
        }
    if not formats.is_dataset(path):
        given = wrapping.renamed(every)  # and not the dates that a forecast adds
        maps = {name: coord for name, coord in coords.items() if len(coord.dims) > 1 and name in given}
        helpers = bounds_names(every) | mapping_names(every)
        for name, label in (maps | extras).items():
            is_transform = formats.is_raster(path) and kind_of(name, label) is Kind.POSITION
            copies |= {} if name in helpers or is_transform else {name: label}
        if lost := [
            name for name, copy in copies.items() if not _can_hold(path, field, wrapping, name, copy)
        ]:
            warnings.warn(f"{path} cannot hold {', '.join(lost)}; write NetCDF or Zarr", stacklevel=2)
        copies = {name: copy for name, copy in copies.items() if name not in lost}
    return replace(labels, variables=copies, coords=coords, extras=extras)


def blank_for(copy: Variable, space: Collection[str], order: Collection[str]) -> Variable:
    """Room for a copy, with its dimensions in this `order`. A block of it takes all cells."""
    sizes = copy.sizes
    cells = math.prod(size for dim, size in sizes.items() if dim in space)
    dims = tuple(dim for dim in order if dim in sizes)
    some = block_shape([1 if dim in space else sizes[dim] for dim in dims], _BLOCK_NUMBERS // max(1, cells))
    chunks = tuple(sizes[dim] if dim in space else size for dim, size in zip(dims, some, strict=True))
    return replace(copy, dims=dims, values=Blank(tuple(sizes[dim] for dim in dims), copy.dtype, chunks))


def fill(target: Any, blank: Variable, copy: Variable) -> None:
    order = [copy.dims.index(dim) for dim in blank.dims]
    for where in blocks(blank.values.shape, blank.values.chunks):
        block = copy.part(dict(zip(blank.dims, where, strict=True)))
        target[where] = block.astype(copy.dtype, copy=False).transpose(order)
