"""How a law gets its parameters: from annotations, from plain attributes, or from its own constructor."""

import abc
import dataclasses
import functools
import inspect
import weakref
from collections.abc import Callable, Iterable
from typing import Any, dataclass_transform

from ..._runtime.immutable import Immutable, set_fields

_UNFINISHED = "_is_being_made"
_FROZEN = "__setattr__", "__delattr__"
_VETTED: weakref.WeakSet[type] = weakref.WeakSet()  # not an attribute, whose name a subclass might want


def is_vetted(cls: type) -> bool:
    """Whether this very class was declared with `vetted=True`. Its subclasses are not, unless they say so.

    Its author promises two things, which the library must otherwise find out each time.

    - Its methods rest on its parameters alone, and only `background` reads the entries of an array. So its
      formulas are recorded once, and kept.
    - It is tested as a whole: its constructor checks its parameters, no name is misspelled, and its methods
      agree with each other and with those that it inherits. So only its data are checked.
    """
    return cls in _VETTED


def unvetted_classes(cls: type) -> list[type]:
    """Those among a law's class and its bases, newest first."""
    return [owner for owner in cls.__mro__ if owner not in Parametrized.__mro__ and not is_vetted(owner)]


def stated(owners: Iterable[type], name: str) -> Any:
    """What the first of these classes to set a name has set it to, or MISSING."""
    return next((vars(owner)[name] for owner in owners if name in vars(owner)), dataclasses.MISSING)


def is_plain(value: Any) -> bool:
    """Whether a class attribute is a value, and no method, property or `field()`."""
    return not (
        value is dataclasses.MISSING
        or isinstance(value, dataclasses.Field)
        or hasattr(type(value), "__get__")
    )


class _Redecorable(abc.ABCMeta):
    """Lets a user put `@dataclass`, frozen or not, on what is a dataclass already. It changes nothing."""

    def __setattr__(cls, name: str, value: Any) -> None:
        if name == "__dataclass_params__":  # the decorator's first act
            # It demands that the bases are as frozen as it is asked to make this class.
            for base in cls.__mro__[1:]:
                if isinstance(base, _Redecorable) and name in vars(base):
                    vars(base)[name].frozen = value.frozen
            # It replaces only what is inherited, and its own versions fail on arrays.
            for method in ("__eq__", "__hash__", "__repr__") * value.eq:
                super().__setattr__(method, getattr(cls, method))
        super().__setattr__(name, value)


def _is_parameter(cls: type, name: str) -> bool:
    owners = unvetted_classes(cls)
    return is_plain(stated(owners, name)) or any(name in inspect.get_annotations(one) for one in owners)


def _constructor(cls: type, inner: Callable[..., None], is_generated: bool) -> Callable[..., None]:
    """`inner`, with what subclasses set as its defaults, and a keyword for each parameter that it lacks."""
    _, *listed = inspect.signature(inner).parameters.values()
    positional = [one.name for one in listed if one.kind in (one.POSITIONAL_ONLY, one.POSITIONAL_OR_KEYWORD)]
    defaults = {
        one.name: one.default for one in listed if one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY)
    }
    takes_any = any(one.kind is one.VAR_KEYWORD for one in listed)

    @functools.wraps(inner)
    def construct(self: Any, /, *values: Any, **named: Any) -> None:
        kind, own, methods = type(self), vars(self), []
        for field in () if is_generated else dataclasses.fields(self):
            if callable(field.default_factory):
                own.setdefault(field.name, field.default_factory())
        others = [name for name in named if not takes_any and name not in defaults]
        set_fields(self, **{name: named.pop(name) for name in others if _is_parameter(kind, name)})
        owners = kind.__mro__ if is_generated else kind.__mro__[: kind.__mro__.index(cls)]
        for name in defaults.keys() - {*positional[: len(values)], *named}:
            if is_plain(value := stated(owners, name)):
                named[name] = value
            elif inspect.isroutine(value) and getattr(kind, name) is not defaults[name]:
                methods.append(name)
        is_outermost, own[_UNFINISHED] = _UNFINISHED not in own, True
        try:
            inner(self, *values, **named)
            # A subclass of a vetted law cannot add this call to the constructor that it inherits.
            if is_outermost and is_vetted(cls) and not is_generated and hasattr(self, "__post_init__"):
                self.__post_init__()
        finally:
            if is_outermost:
                del own[_UNFINISHED]
        for name in methods:  # or else the parameter's default would hide them
            own.pop(name, None)

    vars(construct)["is_generated"] = is_generated
    return construct


def _make_dataclass(cls: type, init: bool) -> None:
    """It leaves nothing in the class that would trouble a second `@dataclass`."""
    factories = {
        name: value
        for name, value in vars(cls).items()
        if isinstance(value, dataclasses.Field) and value.default is dataclasses.MISSING
    }
    dataclasses.dataclass(frozen=True, init=init, eq=False, repr=False)(cls)
    for name in _FROZEN:
        delattr(cls, name)
    for name, field in factories.items():
        setattr(cls, name, field)
    for field in dataclasses.fields(cls) if init else ():
        if isinstance(value := stated(cls.__mro__, field.name), property) and field.init and not value.fset:
            raise TypeError(
                f"{cls.__name__}.{field.name} is a parameter, so it cannot be a property; set it to a value"
            )


def _written_constructor(cls: type, is_dataclass: bool) -> Any:
    """The newest that a class or its bases wrote by hand, or None. A dataclass passes over its mixins'."""
    for owner in cls.__mro__[:-1]:
        counts = isinstance(owner, _Redecorable) or not (is_dataclass or dataclasses.is_dataclass(owner))
        if counts and (init := vars(owner).get("__init__")) and not getattr(init, "is_generated", False):
            return init
    return None


def set_up_subclass(cls: Any, vetted: bool, is_dataclass: bool) -> None:
    """A constructor that was written by hand is inherited, as it may store what the class needs."""
    if "__dataclass_fields__" in vars(cls):
        raise TypeError(f"{cls.__name__} is a law, which cannot have slots; leave out @dataclass(slots=True)")
    if vetted:
        _VETTED.add(cls)
    written = _written_constructor(cls, is_dataclass)
    if is_dataclass:
        _make_dataclass(cls, init=written is None)
    is_ready = hasattr(written, "is_generated") and "__init__" not in vars(cls)
    cls.__init__ = written if is_ready else _constructor(cls, written or cls.__init__, written is None)


@dataclass_transform(frozen_default=True)
class Parametrized(Immutable, metaclass=_Redecorable):
    """Frozen once its constructor has returned. Copies and pickles hold all that was stored until then."""

    def __init_subclass__(cls, vetted: bool = False) -> None:
        set_up_subclass(cls, vetted, is_dataclass=True)

    def _is_frozen(self, name: str) -> bool:
        return _UNFINISHED not in vars(self)

    def __setattr__(self, name: str, value: Any) -> None:
        if self._is_frozen(name):
            raise dataclasses.FrozenInstanceError(f"cannot assign to field {name!r}; make a new law")
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        if self._is_frozen(name):
            raise dataclasses.FrozenInstanceError(f"cannot delete field {name!r}; make a new law")
        super().__delattr__(name)

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(stated(type(self).__mro__, name), functools.cached_property)
        }
