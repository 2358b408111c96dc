"""The parameters that a tracker estimates, as one row of numbers for each member.

A number that has one sign in all members is estimated by its logarithm, and so keeps that sign.
"""

import dataclasses
from typing import Any

import numpy as np

from ...nonlinear._laws.ends import values_of
from ...nonlinear._laws.variations import substituted
from ...nonlinear._laws.varying import Each, Given, given_in, table_of, with_values
from ...nonlinear._simulation.observed import Variables, listed_names
from .updating import Estimation


def _candidates(scheme: Any) -> dict[str, list[Given]]:
    """Each `Each`, by the name of its parameter or side."""
    law, ends = scheme.law, getattr(scheme, "ends", None) or {}
    properties = [name for name in dir(type(law)) if isinstance(getattr(type(law), name), property)]
    values = {name: getattr(law, name, None) for name in properties} | law.__getstate__()
    values |= {name: values_of(end) for name, end in ends.items()}
    found: dict[str, list[Given]] = {
        name: [one for one in given_in(value) if isinstance(one, Each)] for name, value in values.items()
    }
    return {name: given for name, given in found.items() if given and not name.startswith("_")}


def _end_with(end: Any, others: dict[Given, Given]) -> Any:
    if isinstance(end, tuple):
        return tuple(_end_with(one, others) for one in end)
    return dataclasses.replace(end, **substituted(vars(end), others)) if given_in(values_of(end)) else end


def _by_member(given: Given, name: str, members: int) -> np.ndarray:
    """[member, *shape], or [member, time, *shape] for Series."""
    table = table_of(given)
    if table.members != members:
        raise ValueError(f"to estimate {name}, its Each needs a value for each of the {members} members")
    if not table.moves:
        return table.values
    if np.ptp(np.diff(table.starts)) or np.ptp(table.knots.reshape(members, -1), axis=0).any():
        raise ValueError(f"to estimate {name}, the Series of all its members must have the same times")
    return table.values.reshape(members, -1, *given.shape)


class Unknowns:
    def __init__(self, scheme: Any, estimate: Any, members: int) -> None:
        self.names = listed_names(estimate, "estimate")
        self._scheme, candidates = scheme, _candidates(scheme) if self.names else {}
        for name in self.names:
            if name not in candidates:
                raise ValueError(
                    f"estimate names {name!r}, which is no Each of the law or of an end; this scheme has "
                    f"{', '.join(candidates) or 'none'}"
                )
        self._named = {name: candidates[name] for name in self.names}
        arrays = {one: _by_member(one, name, members) for name in self.names for one in candidates[name]}
        for name in self.names:
            if not any(np.ptp(arrays[one], axis=0).any() for one in candidates[name]):
                raise ValueError(
                    f"to estimate {name}, its members must differ; spread them as far as you doubt it"
                )
        maps = [one for one in arrays if one.shape == scheme.grid.shape]
        numbers = sum(values[0].size for one, values in arrays.items() if one not in set(maps))
        arrays |= {one: arrays.pop(one) for one in maps}  # which come last
        self._shapes = {one: values.shape for one, values in arrays.items()}
        values = np.hstack([np.empty((members, 0)), *(one.reshape(members, -1) for one in arrays.values())])
        self._signs = (values > 0).all(0) * 1.0 - (values < 0).all(0)
        first = np.where(self._signs, np.log(np.where(self._signs, abs(values), 1)), values)
        self.estimation = Estimation(first, numbers)

    def _values(self, parameters: np.ndarray) -> dict[Given, np.ndarray]:
        values = np.where(self._signs, self._signs * np.exp(parameters * abs(self._signs)), parameters)
        cuts = np.cumsum([np.prod(shape[1:], dtype=int) for shape in self._shapes.values()])
        parts = zip(self._shapes.items(), np.split(values, cuts, axis=1), strict=False)
        return {one: part.reshape(shape) for (one, shape), part in parts}

    def scheme_with(self, parameters: np.ndarray) -> Any:
        values, scheme = self._values(parameters), self._scheme
        others = {one: with_values(one, part) for one, part in values.items()}
        changes = {"law": substituted(scheme.law, others)}
        if ends := getattr(scheme, "ends", None):
            changes["ends"] = {name: _end_with(end, others) for name, end in ends.items()}
        return dataclasses.replace(scheme, **changes)

    def by_name(self, parameters: np.ndarray) -> Variables:
        """A name that holds several `Each` gives a tuple."""
        values = self._values(parameters)
        found = {name: tuple(values[one] for one in given) for name, given in self._named.items()}
        return Variables({name: parts if parts[1:] else parts[0] for name, parts in found.items()})
