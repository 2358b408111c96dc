"""Find a gas or water in a file, as conserved or as primitive variables."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._formats import formats
from .._formats.choosing import find_fields
from .._labels.contents import Contents
from .._labels.coordinates.axis_roles import SPACE, Role, role_of
from .._labels.dimensions.structure import Wanted
from .._labels.fields import Field
from .._labels.variables import Variable, find_name

# The quantities of a state, in order. The second has an entry for each axis.
_FORMS = {
    "euler": (("density", "momentum", "energy"), ("density", "velocity", "pressure")),
    "water": (("depth", "discharge"), ("depth", "velocity"), ("surface", "velocity")),
}
_SHORT = {"density": "rho", "pressure": "p", "depth": "h", "surface": "eta"}
_SHORT_BY_AXIS = {"velocity": ("u", "v", "w"), "discharge": ("hu", "hv", "hw")}
_SPACE_ROLES = Role.X, Role.Y, Role.Z


class Found(NamedTuple):
    field: Field  # its components are those of `form`, and then any bottom
    form: tuple[str, ...]
    has_bottom: bool

    @property
    def is_conserved(self) -> bool:
        return self.form[1] != "velocity"


def _first(names: list[str], *spellings: str | None) -> str | None:
    return next(filter(None, (find_name(spelling, names) for spelling in spellings if spelling)), None)


def _match(form: tuple[str, ...], names: list[str]) -> tuple[str, ...] | None:
    """The file's names for all of a form, with as many axes as it has."""
    first, *last = (_first(names, quantity, _SHORT.get(quantity)) for quantity in form[::2])
    vector: list[str] = []
    for axis, short in zip(SPACE, _SHORT_BY_AXIS.get(form[1], (None,) * 3), strict=True):
        if (name := _first(names, f"{form[1]}_{axis}", None if vector else form[1], short)) is None:
            break
        vector.append(name)
    found = tuple(name for name in (first, *vector, *last) if name)
    return found if vector and len(found) == 1 + len(vector) + len(last) else None


def _spread_bottom(contents: Contents, name: str, like: str) -> None:
    """One bottom serves the whole batch. It may also be stored as a coordinate."""
    bottom = contents.variables.get(name) or contents.coords.pop(name, None)
    state = contents.variables.get(like)
    if bottom is None or state is None:
        return
    if set(bottom.dims) < set(state.dims):
        values = np.asarray(bottom.values[(slice(None),) * len(bottom.dims)])
        sizes = {
            dim: size
            for dim, size in zip(state.dims, state.values.shape, strict=True)
            if dim not in bottom.dims
        }
        bottom = Variable(
            (*sizes, *bottom.dims), np.broadcast_to(values, (*sizes.values(), *values.shape)), bottom.attrs
        )
    contents.variables[name] = bottom


@contextlib.contextmanager
def open_flow(
    path: Path, model: str, request: Wanted, conserved: dict[int, tuple[str, ...]], bottom: str | None
) -> Iterator[Found]:
    """`conserved` are the law's components by dimension, which an array without names must hold."""
    names, forms = formats.names_in(path, request), _FORMS[model]
    floor = _first(names, bottom or "bottom") if model == "water" else None
    if bottom and not floor:
        raise ValueError(
            f"{path}: it has no variable {bottom!r} for --bottom, but {', '.join(names) or 'none'}"
        )
    named = [(form, found, len(found) - len(form) + 1) for form in forms if (found := _match(form, names))]
    bare = [
        (forms[0], components, ndim) for ndim, components in conserved.items() if request.ndim in (None, ndim)
    ]
    expected = " or ".join(", ".join(form) for form in forms)
    advice = f"A file for {model} holds {expected}, with _x, _y and _z for the axes"
    if not named and any(_first(names, form[0], _SHORT.get(form[0])) for form in forms):
        raise ValueError(f"{path}: it has {', '.join(names)}. {advice}")
    failures = []
    for form, components, ndim in named[:1] or bare:
        if ndim not in conserved or request.ndim not in (None, ndim):
            raise ValueError(
                f"{path}: {', '.join(components)} make a flow in {ndim} dimensions, which does not fit"
            )
        wanted = request._replace(
            components=(*components, floor) if floor else components, ndim=ndim, gaps=False
        )
        with contextlib.ExitStack() as stack:
            try:
                contents = stack.enter_context(formats.open_contents(path, wanted))
                with formats.blamed_on(path):
                    for name, unit in contents.encoding.get("units", {}).items():  # from a table's header
                        contents.every[name].attrs["units"] = unit
                    if floor:
                        _spread_bottom(contents, floor, components[0])
                    (field,) = find_fields(contents, wanted)
            except ValueError as error:
                failures.append(error)
                continue
            if request.ndim is None and any(
                role_of(dim, contents.coords) in _SPACE_ROLES for dim in field.batch
            ):
                raise ValueError(
                    f"{path}: its dimensions {tuple(field.structure.sizes)} span more axes than its "
                    f"{form[1]} has; give one for each axis, or --dimensions {ndim} to take the others "
                    "as a batch"
                )
            yield Found(field, form, floor is not None)
            return
    if named:
        raise failures[0]
    detail = failures[0] if failures else f"{path}: {model} does not take {request.ndim} dimensions"
    raise ValueError(f"{detail}. {advice}")
