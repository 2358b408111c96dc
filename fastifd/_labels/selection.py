"""Sort the variables of a Dataset or a file into fields, those that go along, and those left out."""

from collections.abc import Collection, Sequence
from typing import Any

from .._runtime.warning import warn
from .cf.links import LINKS, bounds_names, measure_names, named_by
from .cf.meanings import Kind, full_circle, has_flags, kind_of, own_errors
from .variables import Coords


def fields_among(names: Sequence[Any], variables: Coords, components: Sequence[str]) -> list[Any]:
    """Those of `names` to estimate. A model that finds no other takes anything but CF's flags."""
    measures = measure_names(variables)
    fields = [name for name in names if kind_of(name, variables[name], measures) is Kind.FIELD]
    for name in fields if components else ():
        if full_circle(name, variables[name]):
            warn(
                f"{name or 'data'} is a direction, and a model takes it for a plain number, which is wrong "
                "where it jumps by a full circle; give the vector's components, or use `downscale`"
            )
    if fields or not components:
        return fields
    if not (fields := [name for name in names if not has_flags(variables[name])]):
        raise ValueError(
            f"{names[0] or 'data'} holds flags or classes, to which no model applies; `downscale` repeats "
            "them on finer cells. If they are amounts, drop the attributes that say otherwise"
        )
    return fields


def needed_by(users: Collection[Any], variables: Coords) -> set[str]:
    """The variables that the attributes of `users` name."""
    return {name for user in users for name in named_by(variables[user], *LINKS)}


def going_along(
    names: Sequence[Any], variables: Coords, space: Collection[Any]
) -> tuple[list[Any], list[Any]]:
    """Of `names`, which are not estimated, those that the result keeps, and those to tell the user about.

    The rest are our own error bars, which those of the result replace.
    """
    measures, errors = measure_names(variables), own_errors(variables)
    terms = {name for variable in variables.values() for name in named_by(variable, "formula_terms")}
    needed = bounds_names(variables) | terms
    kept = [
        name
        for name in names
        if not set(variables[name].dims) & set(space)
        or name in needed
        or kind_of(name, variables[name], measures) is not Kind.FIELD
    ]
    kept = [name for name in kept if name not in errors]
    return kept, [name for name in names if name not in kept and name not in errors]
