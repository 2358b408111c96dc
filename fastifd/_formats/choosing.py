"""Choose among a file's variables as the flags ask, and say which flag would help if that fails."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from .._inputs import checks
from .._labels.cf.links import measure_names
from .._labels.cf.meanings import Kind, kind_of, named_as_errors, own_errors
from .._labels.contents import Contents
from .._labels.coordinates.axis_roles import position_name
from .._labels.coordinates.even_spacing import LengthMismatch
from .._labels.dimensions.sorting import NoComponents
from .._labels.dimensions.structure import Wanted
from .._labels.fields import Field, names_on_grid, read_field
from .._labels.selection import needed_by
from .._labels.variables import find_name
from .._runtime.memory import require_memory
from .conventions import GRID_KEY, OTHER_MODEL, VERSION_KEY, check_version


def choose_variables(
    names: Collection[str], errors: Collection[str], wanted: Wanted
) -> tuple[list[str], bool]:
    """The variables that may hold the data, and whether there is one for each component.

    `errors` are those of `names` that are our own error bars. A model passes over all that are called so.
    """
    listing = ", ".join(names) or "no variables"
    if wanted.variable is not None:
        name = find_name(wanted.variable, names) or find_name(wanted.variable.rpartition("/")[2], names)
        if name is None:
            raise ValueError(f"it has no variable {wanted.variable!r}, but {listing}")
        return [name], False
    found = [find_name(component, names) for component in wanted.components]
    if found and None not in found:
        return found, True
    errors = named_as_errors(names) if wanted.components else errors
    rest = [name for name in names if name not in errors]
    if not rest and not found:
        raise ValueError("it has no variables with a field")
    if not rest or (len(found) > 1 and (len(rest) > 1 or any(found))):
        raise ValueError(
            f"expected variables named {', '.join(wanted.components)}, or one variable with an axis of "
            f"components, but it has {listing}; name that one with --variable, {OTHER_MODEL}"
        )
    return rest, False


def _candidates(contents: Contents, wanted: Wanted) -> tuple[list[str], bool]:
    names = list(contents.variables)
    stacked = [name for name in names if {"component"} < set(contents.variables[name].dims)]
    is_stacked = len(wanted.components) > 1 and len(set(stacked) - named_as_errors(stacked)) == 1
    if is_stacked and wanted.variable is None and not any(find_name(c, names) for c in wanted.components):
        names = stacked
    return choose_variables(names, own_errors(contents.variables), wanted)


def _read(
    contents: Contents, names: Sequence[str], chosen: Sequence[str], wanted: Wanted, is_split: bool
) -> Field:
    if not math.prod((sizes := contents.variables[names[0]].sizes).values()):
        raise ValueError(f"it is empty: the dimensions are {sizes}")
    try:
        field = read_field(contents, names, chosen, wanted, is_split=is_split)
    except NoComponents as error:
        raise ValueError(f"{error}, {OTHER_MODEL}") from None
    except LengthMismatch as error:
        raise ValueError(f"{error}; leave out --length, or correct the positions") from None
    size = 8 * field.component_count * math.prod(field.shape)
    require_memory(size, f"one field on {field.shape} cells", "only batches go through in blocks")

    stated, space = np.ravel(contents.attrs.get("length", "none")), field.structure.space
    has_positions = any(position_name(dim, contents.coords | contents.extras) for dim in space)
    if wanted.lengths or has_positions or stated.dtype.kind not in "fiu":
        return field
    lengths = tuple(checks.positive(value, "length") for value in stated)
    return _read(contents, names, chosen, wanted._replace(lengths=lengths, dims=space), is_split)


def _alone(field: Field) -> Field:
    """A variable that was asked for takes along, of those on the cells, only what it needs."""
    every, space = field.contents.every, set(field.structure.space)
    coords = [
        name for name, coord in field.contents.coords.items() if set(coord.dims) <= {*field.variable.dims}
    ]
    needed, measures = {*field.arrays, *needed_by([*field.arrays, *coords], every)}, measure_names(every)

    def is_needed(name: str) -> bool:
        is_position = kind_of(name, every[name], measures) is Kind.POSITION
        return name in needed or is_position or not space & set(every[name].dims)

    carried, left_out = (tuple(filter(is_needed, names)) for names in (field.carried, field.left_out))
    return replace(field, carried=carried, left_out=left_out)


def find_fields(contents: Contents, wanted: Wanted) -> list[Field]:
    """One field with all components, or where there is at most one, each variable on the file's grid."""
    if VERSION_KEY in contents.attrs:
        check_version(contents.attrs[VERSION_KEY])
    names, is_split = _candidates(contents, wanted)
    if not is_split and len(names) > 1:
        numeric = [name for name in names if contents.variables[name].dtype.kind in "fiubc"]
        names = names_on_grid(contents, numeric or names, wanted)
    wanted = wanted._replace(remembered=tuple(map(str, np.ravel(contents.attrs.get(GRID_KEY, [])))))
    first = _read(contents, names if is_split else names[:1], names, wanted, is_split)
    if is_split or len(names) == 1:
        return [first if wanted.variable is None else _alone(first)]
    same_grid = wanted._replace(dims=first.structure.space)
    return [first, *(_read(contents, [name], names, same_grid, False) for name in names[1:])]


def masks_beside(field: Field) -> list[Field]:
    """The file's other flags and classes on its grid, as numbers."""
    contents, space = field.contents, field.structure.space
    return [
        _read(contents, [name], [name], field.wanted._replace(dims=space), False)
        for name, variable in contents.variables.items()
        if name in field.carried and name not in field.arrays
        if set(space) <= set(variable.dims) and variable.dtype.kind in "fiub"
        if kind_of(name, variable) is Kind.CODE
    ]
