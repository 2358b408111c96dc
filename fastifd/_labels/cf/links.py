"""CF's attributes that name other variables, and keeping them true."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from ..variables import Coords, stated

BOUNDS = ("bounds", "climatology")
LINKS = (*BOUNDS, "coordinates", "ancillary_variables", "cell_measures", "formula_terms", "grid_mapping")
# These hold on any cells. If the data came without what they name, as a DataArray does, they stay.
_TIMELESS = ("grid_mapping", "formula_terms")


def _entries(key: str, text: str) -> list[tuple[str, list[str]]]:
    """The parts of an attribute that stand or fall as one, each with the variables that it names."""
    if key == "formula_terms":  # "a: a b: b ps: ps"
        return [(text, re.findall(r":\s*(\S+)", text))]
    if key == "cell_measures":  # "area: cell_area volume: cell_volume"
        return [(found[0], [found[1]]) for found in re.finditer(r"\w+:\s*(\S+)", text)]
    if key == "grid_mapping" and ":" in text:  # "crs: x y wgs: lat lon"
        return [(part, part.replace(":", " ").split()) for part in re.split(r"\s+(?=\S+:)", text)]
    return [(word, [word]) for word in text.split()]


def named_by(variable: Any, *keys: str) -> list[str]:
    """The variables that these attributes of `variable` name."""
    return [name for key in keys for _, names in _entries(key, stated(variable, key)) for name in names]


def bounds_names(variables: Coords) -> set[str]:
    """The variables that only hold the bounds of others."""
    return {stated(each, key) for each in variables.values() for key in BOUNDS} - {""}


def mapping_names(variables: Coords) -> set[str]:
    entries = (_entries("grid_mapping", stated(each, "grid_mapping")) for each in variables.values())
    return {names[0] for some in entries for _, names in some if names}


def measure_names(variables: Coords) -> set[str]:
    return {name for each in variables.values() for name in named_by(each, "cell_measures")}


def area_name(variable: Any, variables: Coords) -> Any:
    """The one of `variables` that holds the areas of `variable`'s cells, or else their volumes, or None."""
    measures = dict(re.findall(r"(\w+):\s*(\S+)", stated(variable, "cell_measures")))
    marked = [name for name, each in variables.items() if stated(each, "standard_name") == "cell_area"]
    names = (name for name in (measures.get("area"), measures.get("volume"), *marked) if name in variables)
    return next((name for name in names if set(variables[name].dims) <= set(variable.dims)), None)


def relinked(
    attrs: Mapping[Any, Any], before: Collection[Any], after: Collection[Any], renames: Mapping[Any, str]
) -> dict[Any, Any]:
    """`attrs` for a result that has the variables `after`, from data that had those `before`."""

    def holds(key: str, name: str) -> bool:
        return renames.get(name, name) in after or (key in _TIMELESS and name not in before)

    def renamed(word: re.Match[str]) -> str:
        return renames.get(word[0], word[0])

    result = dict(attrs)
    for key in attrs.keys() & LINKS:
        text = str(attrs[key]).strip()
        entries = [(text, [text])] if key in BOUNDS else _entries(key, text)
        kept = [part for part, names in entries if all(holds(key, name) for name in names)]
        result[key] = re.sub(r"[^\s:]+(?!\S)", renamed, " ".join(kept))
        if not result[key]:
            del result[key]
    if "cell_methods" in attrs and renames:
        result["cell_methods"] = re.sub(r"[^\s:(]+(?=:)", renamed, str(attrs["cell_methods"]))
    return result
