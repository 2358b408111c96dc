"""Give variables names that a format can hold, and under which they read back."""

import dataclasses
import itertools
import re
import warnings
from collections.abc import Callable

from .._labels.cf.links import relinked
from .._labels.contents import Contents
from .._labels.variables import Variable

# Whether a format takes a name, beside the others that are settled.
Holds = Callable[[str, list[str]], bool]

_DATASET_NAME = re.compile(r"(?!__|zarr\.json$)\w([^/\\\x00-\x1f\x7f]*[^/\\\x00-\x20\x7f])?")
_LONGEST = 200  # bytes; NetCDF and most file systems allow 255


def fits_a_dataset(name: str, others: list[str]) -> bool:
    """For NetCDF and Zarr, in which a slash would make a group."""
    return bool(_DATASET_NAME.fullmatch(name)) and len(name.encode()) <= _LONGEST and name not in others


def _storable(name: str, others: list[str], holds: Holds) -> str:
    """A spreadsheet takes what follows an apostrophe as text."""
    plain = re.sub(r"\W+", "_", name).strip("_")[: _LONGEST // 5]
    numbered = (f"field_{number}" for number in range(1, len(others) + 3))
    candidates = itertools.chain((name, f"'{name}", plain, f"field_{plain}"), numbered)
    return next((each for each in candidates if holds(each, others)), name)


def with_storable_names(layout: Contents, holds: Holds) -> tuple[Contents, dict[str, str]]:
    """The layout, and the new name of each variable. Error bars follow their field."""
    given, new = [*layout.variables, *layout.extras], dict[str, str]()
    fields = [name for name in given if not (name.endswith("_std") and name[:-4] in given)]
    for name in fields:
        others = [new.get(other, f"other_{i}") for i, other in enumerate(fields) if other != name]
        new[name] = _storable(name, others, holds)
        if new[name].lstrip("'") != name:
            warnings.warn(
                f"the output cannot have a variable {name!r}, and calls it {new[name]}", stacklevel=2
            )
    for name in sorted(set(given) - set(fields), key=len):
        new[name] = f"{new[name[:-4]]}_std"

    def renamed(name: str, variable: Variable) -> Variable:
        if name == new[name]:
            return variable
        attrs = {"long_name": name} | relinked(variable.attrs, given, [*layout.coords, *new.values()], new)
        return dataclasses.replace(variable, attrs=attrs)

    variables, extras = (
        {new[name]: renamed(name, variable) for name, variable in some.items()}
        for some in (layout.variables, layout.extras)
    )
    return dataclasses.replace(layout, variables=variables, extras=extras), new
