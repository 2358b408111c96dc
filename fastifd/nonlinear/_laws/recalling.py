"""Record vetted laws of one form only once.

An ensemble makes a new law for each block, and a tracker for each new estimate. Recording one takes as long
as thousands of small steps, and its formulas do not depend on the values of maps, of a Series or of an Each.
"""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from ..._runtime.cache import keep, lookup
from .base import Law
from .recording import Recorded, tables_at
from .varying import Derived, Given, Part, Varying, given_in, knots_of, values_at


def _form(value: Any, numbers: dict[Given, int]) -> Hashable:
    if isinstance(value, Derived):
        return value.function, _form(value.operands, numbers)
    if isinstance(value, Part):
        return numbers[value.whole], value.picks.shape, value.picks.tobytes()
    if isinstance(value, Given):
        return numbers[value], value.shape
    if isinstance(value, tuple):
        return tuple(_form(part, numbers) for part in value)
    if isinstance(value, np.ndarray):  # the entries of a map never become part of a formula
        return "map" if value.ndim else value.tobytes()
    return repr(value)


def _signs(value: Any) -> Hashable:
    """Those that the numbers take. They tell a viscosity from its opposite."""
    if isinstance(value, Varying) and not value.ndim:
        return tuple(np.unique(np.sign(values_at(value, *knots_of(value)))))
    return tuple(map(_signs, value)) if isinstance(value, tuple) else None


def recorded_once(record: Callable[..., Recorded], law: Law, *shape: Hashable) -> Recorded:
    """Of `record(law, *shape)`."""
    given = given_in(law)
    numbers = {one: number for number, one in enumerate(given)}
    forms = tuple((name, _form(value, numbers), _signs(value)) for name, value in law.__getstate__().items())
    if (kept := lookup(record, key := (type(law), shape, forms))) is None:
        new = record(law, *shape)
        places = [(numbers[whole], entry) for whole, entry in new.entries]
        keep(record, key, (new._replace(parameters=[], entries=[]), places))
        return new
    bare, places = kept
    entries = [(given[number], entry) for number, entry in places]
    return bare._replace(parameters=tables_at(entries), entries=entries)
