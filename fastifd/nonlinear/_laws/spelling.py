"""Find what a user's law says under a name that nothing reads, such as `sources` for `source`."""

import difflib
import functools
import inspect
import types
from collections.abc import Iterable
from typing import Any

from ..._runtime.warning import warn
from .base import Law, is_unvetted
from .parameters import is_plain, is_vetted, unvetted_classes

_HOOKS = {
    name: list(inspect.signature(method).parameters)[1:]
    for name, method in vars(Law).items()
    if inspect.isfunction(method) and not name.startswith("_")
}
_SWITCHES, _SETTINGS = ("diffusivity", "can_run_dry"), ("components", "dimensions")
_OTHER_WORDS = {"diffusion": "diffusivity", "parity": "parities", "wavespeed": "wave_speeds"}
_ALIKE = 0.8  # difflib's ratio; one wrong letter in six gives 0.83


def names_read(owners: Iterable[type]) -> set[str]:
    """The names and strings in these classes' methods, and in the functions that those call."""
    names, seen = set[str](), set[int]()
    pending: list[Any] = [value for owner in owners for value in vars(owner).values()]
    while pending:
        if id(value := pending.pop()) in seen:
            continue
        seen.add(id(value))
        if isinstance(value, property):
            pending.append(value.fget)
        elif isinstance(value, functools.cached_property | functools.partial | functools.partialmethod):
            pending.append(value.func)
        elif callable(value) or isinstance(value, classmethod):
            pending += [inner] if (inner := getattr(value, "__wrapped__", None)) else []
        if inspect.isfunction(value) and not value.__globals__.get("__name__", "").startswith("fastifd."):
            own = _names_in(value.__code__)
            names |= own - {value.__name__}
            pending += [value.__globals__[name] for name in own & value.__globals__.keys()]
            pending += _contents(value.__closure__ or ())
    return names


def _names_in(code: types.CodeType) -> set[str]:
    inner = (_names_in(one) for one in code.co_consts if isinstance(one, types.CodeType))
    return {*code.co_names, *(one for one in code.co_consts if isinstance(one, str))}.union(*inner)


def _contents(cells: Iterable[types.CellType]) -> list[Any]:
    return [cell.cell_contents for cell in cells if cell != types.CellType()]


def _likeness(name: str, word: str) -> float:
    one, other = (each.lower().replace("_", "") for each in (name, word))
    if _OTHER_WORDS.get(one) == word or sorted(one) == sorted(other):
        return 1.0
    return difflib.SequenceMatcher(None, one, other).ratio()


def _nearest(name: str, words: Iterable[str]) -> str | None:
    word = max(words, key=functools.partial(_likeness, name))
    return word if _likeness(name, word) >= _ALIKE else None


def _meant_by_method(name: str, method: Any) -> tuple[str | None, bool]:
    """The hook, and whether its arguments leave no doubt."""
    try:
        arguments = list(inspect.signature(method).parameters)
    except (TypeError, ValueError):
        return None, False
    if hook := _nearest(name, _HOOKS):
        could_be = len(arguments) == len(_HOOKS[hook]) or arguments[:1] == _HOOKS[hook][:1]
        return hook if could_be else None, arguments == _HOOKS[hook]
    within = (hook for hook, own in _HOOKS.items() if f"_{hook}_" in f"_{name}_" and arguments == own)
    return next(within, None), False


def _meant(law: Law, name: str, value: Any) -> tuple[str | None, bool]:
    if inspect.isfunction(value) or isinstance(value, staticmethod | classmethod):
        return _meant_by_method(name, getattr(law, name))
    if not is_plain(value) and not isinstance(value, property):
        return None, False
    base = next(owner for owner in type(law).__mro__ if is_vetted(owner))
    word = _nearest(name, (*_SWITCHES, *_SETTINGS, *inspect.signature(base).parameters))
    return word, word in _SWITCHES


def is_meant_as_hook(law: Law, name: str) -> bool:
    """Whether a user has defined it with that hook's arguments, and never calls it."""
    is_method = is_unvetted(law, name) and callable(getattr(law, name))
    has_its_arguments = is_method and _meant_by_method(name, getattr(law, name))[1]
    return has_its_arguments and name not in names_read(unvetted_classes(type(law)))


def check_spelling(law: Law) -> None:
    """A name is a helper's if the law uses it, or if the law also defines what it resembles."""
    if is_vetted(type(law)):
        return
    owners = unvetted_classes(type(law))
    read, said = names_read(owners), set[str]()
    for owner in owners:
        said |= vars(owner).keys()
        for name, value in vars(owner).items():
            if name.startswith("_") or name in read or name in (*_HOOKS, *_SWITCHES, *_SETTINGS):
                continue
            word, is_certain = _meant(law, name, value)
            if word is None or word in said:
                continue
            message = (
                f"{owner.__name__}.{name} is never used; did you mean {word}? If it is a helper of your own, "
                "begin its name with an underscore"
            )
            if is_certain:
                raise TypeError(message)
            warn(message)
