"""A kind of number that records what is done to it, and can be differentiated."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from fastifd_kernels._nonlinear.laws.formulas import COMMUTING, LEAVES, needed_steps
from fastifd_kernels._nonlinear.laws.traced import OPERATIONS

from .varying import Derived, Given, Part, Varying, given_in

_MOST_PRODUCTS = 16  # a larger power goes through the logarithm
_NOT_IN_PLACE = (
    "a law updates a cell's value or an array of floats in place, by out= or an operator such as +=, and "
    "reads it under another name; assign the result instead, as in total = total + part"
)

# Functions that are written in terms of others.
_COMPOSITES: dict[str, Callable[..., Any]] = {
    "positive": lambda x: x,
    "conjugate": lambda x: x,
    "fabs": np.absolute,
    "fmin": np.minimum,
    "fmax": np.maximum,
    "float_power": np.power,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "exp2": lambda x: np.exp(x * math.log(2)),
    "log2": lambda x: np.log(x) / math.log(2),
    "log10": lambda x: np.log(x) / math.log(10),
    "logaddexp": lambda x, y: np.maximum(x, y) + np.log1p(np.exp(-abs(x - y))),
    "deg2rad": lambda x: x * (math.pi / 180),
    "radians": np.deg2rad,
    "floor": lambda x: -np.ceil(-x),
    "floor_divide": lambda x, y: np.floor(x / y),
    "remainder": lambda x, y: x - y * (x // y),
    "sign": lambda x: np.where(x > 0, 1, np.where(x < 0, -1, x)),
    "copysign": lambda x, y: np.where(y < 0, -abs(x), abs(x)),
    "heaviside": lambda x, at_zero: np.where(x > 0, 1, np.where(x < 0, 0, at_zero)),
    "greater": lambda x, y: np.less(y, x),
    "greater_equal": lambda x, y: np.less_equal(y, x),
    "not_equal": lambda x, y: np.logical_not(np.equal(x, y)),
    "bitwise_and": np.logical_and,
    "bitwise_or": np.logical_or,
    "bitwise_xor": np.logical_xor,
    "invert": np.logical_not,
}

# The slope of y = f(x), for functions of one argument.
_SLOPES: dict[str, Callable[[Any, Any], Any]] = {
    "negative": lambda x, y: -1,
    "absolute": lambda x, y: np.sign(x),
    "sqrt": lambda x, y: 1 / y / 2,
    "cbrt": lambda x, y: 1 / (3 * y * y),
    "exp": lambda x, y: y,
    "expm1": lambda x, y: y + 1,
    "log": lambda x, y: 1 / x,
    "log1p": lambda x, y: 1 / (1 + x),
    "sin": lambda x, y: np.cos(x),
    "cos": lambda x, y: -np.sin(x),
    "tan": lambda x, y: 1 + y * y,
    "sinh": lambda x, y: np.cosh(x),
    "cosh": lambda x, y: np.sinh(x),
    "tanh": lambda x, y: 1 - y * y,
    "arcsin": lambda x, y: 1 / np.sqrt(1 - x * x),
    "arccos": lambda x, y: -1 / np.sqrt(1 - x * x),
    "arctan": lambda x, y: 1 / (1 + x * x),
    "arcsinh": lambda x, y: 1 / np.sqrt(x * x + 1),
    "arccosh": lambda x, y: 1 / np.sqrt(x * x - 1),
    "arctanh": lambda x, y: 1 / (1 - x * x),
}
# The change of y = f(a, b), from those of a and b.
_CHANGES: dict[str, Callable[..., Any]] = {
    "add": lambda y, a, b, da, db: da + db,
    "subtract": lambda y, a, b, da, db: da - db,
    "multiply": lambda y, a, b, da, db: da * b + a * db,
    "divide": lambda y, a, b, da, db: (da - y * db) / b,
    "power": lambda y, a, b, da, db: b * a ** (b - 1) * da + y * np.log(a) * db,
    "minimum": lambda y, a, b, da, db: np.where(a < b, da, db),
    "maximum": lambda y, a, b, da, db: np.where(a > b, da, db),
    "hypot": lambda y, a, b, da, db: (a * da + b * db) / y,
    "arctan2": lambda y, a, b, da, db: (b * da - a * db) / (a * a + b * b),
    "fmod": lambda y, a, b, da, db: da - (a - y) / b * db,
    "where": lambda y, condition, a, b, _, da, db: np.where(condition, da, db),
}


def is_literal(value: Any, number: int) -> bool:
    """Only integers count. A float may be a parameter, and its value must not change the code."""
    return isinstance(value, (int, np.integer)) and bool(value == number)


def _simplified(name: str, a: Any, b: Any) -> Any:
    """A cheaper form of an operation on two numbers, or None."""
    if name == "add" and (is_literal(a, 0) or is_literal(b, 0)):
        return b if is_literal(a, 0) else a
    if name == "subtract" and (is_literal(a, 0) or is_literal(b, 0)):
        return -b if is_literal(a, 0) else a
    if name == "multiply":
        factor, other = (a, b) if isinstance(a, int) else (b, a)
        if is_literal(factor, 0):
            return 0
        return other if is_literal(factor, 1) else -other if is_literal(factor, -1) else None
    if name == "divide" and is_literal(a, 0):
        return 0
    if name == "divide" and not isinstance(b, Expression) and b:
        return a * (a.tape.literal(1 / b) if isinstance(b, int) else 1 / b)
    if name == "power" and not isinstance(b, Expression) and b in (0, 1):
        return a if b else 1
    return None


class Tape:
    """The steps so far, as `Formulas` holds them. One that is asked for twice is recorded once."""

    def __init__(self) -> None:
        self.steps: list[tuple[Any, ...]] = []
        self.constants: list[float] = []
        self.parameters: list[tuple[Given, int]] = []  # what varies, and the flat index in its value
        self._known: dict[tuple[Any, ...], int] = {}
        self._unstored: set[int] = set()  # results of updates in place that could not be made in place

    def _step(self, *step: Any) -> Expression:
        if step not in self._known:
            self._known[step] = len(self.steps)
            self.steps.append(step)
        return Expression(self, self._known[step])

    def inputs(self, name: str, count: int) -> Row:
        return _row([self._step("input", name, index) for index in range(count)])

    def row(self, values: Sequence[Any]) -> Row:
        return _row(list(map(self.expression, values)))

    def step(self, index: int) -> Expression:
        return Expression(self, index)

    def literal(self, number: float) -> Expression:
        return self._step("literal", float(number))

    def expression(self, value: Any) -> Expression:
        if isinstance(value := plain(value), Expression):
            return value
        if isinstance(value, Varying):
            return self._unfolded(value)
        if isinstance(value, int):
            return self.literal(value)
        if value not in self.constants:
            self.constants.append(value)
        return self._step("constant", self.constants.index(value))

    def _unfolded(self, value: Varying) -> Expression:
        if isinstance(value, Derived):
            operands = (self._unfolded(one) if isinstance(one, Varying) else one for one in value.operands)
            return self.expression(value.function(*operands))
        (whole,), entry = given_in(value), int(value.picks) if isinstance(value, Part) else 0
        keys = [(id(one), index) for one, index in self.parameters]
        if (id(whole), entry) not in keys:
            self.parameters.append((whole, entry))
            keys.append((id(whole), entry))
        return self._step("parameter", keys.index((id(whole), entry)))

    def must_use(self, result: Expression) -> None:
        self._unstored.add(result.index)

    def check_updates(self, results: Iterable[int]) -> None:
        """Refuse an update in place that none of these steps has felt."""
        if self._unstored and not self._unstored <= set(needed_steps(self.steps, results)):
            raise TypeError(_NOT_IN_PLACE)

    def apply(self, name: str, *operands: Any) -> Any:
        if name not in OPERATIONS:
            raise TypeError(
                f"a law cannot use np.{name}; it takes arithmetic, np.where, np.clip and NumPy's elementwise "
                "functions of real numbers"
            )
        operands = tuple(self._unfolded(one) if isinstance(one, Varying) else one for one in operands)
        if len(operands) == 2 and (simple := _simplified(name, *operands)) is not None:
            return simple
        if name == "power" and not isinstance(exponent := operands[1], Expression):
            if abs(exponent) <= _MOST_PRODUCTS and not 2 * exponent % 1:
                operands = operands[0], self.literal(exponent)
            elif not exponent % 1:  # a negative base is allowed
                size = abs(operands[0]) ** self.expression(float(exponent))
                return size * np.sign(operands[0]) ** (exponent % 2)
        indices = [self.expression(operand).index for operand in operands]
        return self._step(name, *(sorted(indices) if name in COMMUTING else indices))

    def derivatives(self, results: Sequence[Any], variable: Expression) -> list[Any]:
        """By the chain rule, step by step. One that is zero everywhere is the integer 0."""
        indices = [self.expression(result).index for result in results]
        changes: dict[int, Any] = {}
        for index in needed_steps(self.steps, indices):
            name, *operands = self.steps[index]
            inner = [] if name in LEAVES else [changes[operand] for operand in operands]
            if all(is_literal(change, 0) for change in inner) or name not in _SLOPES | _CHANGES:
                changes[index] = int(index == variable.index)
                continue
            y, arguments = Expression(self, index), [self._number_or_expression(i) for i in operands]
            if name in _SLOPES:
                changes[index] = _SLOPES[name](arguments[0], y) * inner[0]
            else:
                with np.errstate(all="ignore"):
                    changes[index] = _CHANGES[name](y, *arguments, *inner)
        return [changes[index] for index in indices]

    def _number_or_expression(self, index: int) -> Any:
        kind, number, *_ = self.steps[index]
        return Expression(self, index) if kind != "literal" else number if number % 1 else int(number)


def plain(value: Any) -> Any:
    """An Expression, a number that varies, or one of Python's numbers."""
    while isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    if isinstance(value, Expression):
        if value.is_overwritten:
            raise TypeError(_NOT_IN_PLACE)
        if value.successor is not None:
            value.tape.must_use(value.successor)
        return value
    if isinstance(value, Varying) and not value.shape:
        return value
    if isinstance(value, numbers.Integral | np.bool_):
        return int(value)
    if isinstance(value, numbers.Real):
        return float(value)
    raise TypeError(
        f"a law works on one cell's real numbers, but got {value!r:.80}; a field that varies over the cells "
        "belongs in its background"
    )


def _call(name: str, *operands: Any) -> Any:
    """A function of NumPy, entry by entry if any operand is a row of components."""
    sizes = [len(one) for one in operands if isinstance(one, np.ndarray) and one.ndim and one.dtype == object]
    if sizes:
        columns = [
            one if isinstance(one, list | tuple) or getattr(one, "ndim", 0) > 0 else [one] * sizes[0]
            for one in operands
        ]
        return _row([_call(name, *entries) for entries in zip(*columns, strict=True)])
    operands = tuple(one if one is None else plain(one) for one in operands)
    tapes = [one.tape for one in operands if isinstance(one, Expression)]
    if not tapes:
        return getattr(np, name)(*operands)
    return _COMPOSITES[name](*operands) if name in _COMPOSITES else tapes[0].apply(name, *operands)


def _store(result: Any, out: Any) -> Any:
    """As `out=` does. Only an array of objects can hold what is recorded."""
    if isinstance(out, np.ndarray) and out.dtype == object:
        if not out.flags.writeable:
            raise TypeError("this method of a law cannot change its arguments by out= or +=; copy them first")
        np.asarray(out)[...] = np.asarray(result if isinstance(result, np.ndarray) else _box(result))
        return out
    if isinstance(out, Expression):
        result = plain(result)
        result = result.tape.step(result.index) if isinstance(result, Expression) else result
        out.is_overwritten = True
    elif out is not None:
        for entry in result if isinstance(result, np.ndarray) and result.ndim else [result]:
            if isinstance(entry, Expression) and isinstance(out, np.ndarray):
                entry.tape.must_use(entry)
    return result


def _ufunc(name: str, *operands: Any, out: Any = (None,), where: Any = True, **_: Any) -> Any:
    target = out[0]
    before = target.astype(object) if isinstance(target, np.ndarray) else target  # floats count as a row
    result = _call(name, *(before if one is target else one for one in operands))
    if where is not True and target is not None:
        result = _call("where", where, result, before)
    return _store(result, target)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, out: Any = None, **named: Any) -> Any:
    for name, bound in (("maximum", named.get("min", a_min)), ("minimum", named.get("max", a_max))):
        a = _call("positive", a) if bound is None else _call(name, a, bound)
    return _store(a, out)


def _box(value: Any) -> Row:
    """An array without axes, which can be updated in place as NumPy's can."""
    return _row([value]).reshape(()).view(Row)


_FILLED: dict[Any, Callable[..., Row]] = {
    np.zeros_like: lambda like, dtype=None: _box(0),
    np.ones_like: lambda like, dtype=None: _box(1),
    np.full_like: lambda like, fill_value, dtype=None: _box(fill_value),
}


class Row(np.ndarray):
    """The components of one cell, so that a law may treat them as one array."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **named: Any) -> Any:
        if method == "__call__" and ufunc.signature is None:
            return _ufunc(ufunc.__name__, *operands, **named)
        (out,) = named.pop("out", (None,))
        return _store(getattr(ufunc, method)(*map(np.asarray, operands), **named), out)  # such as a sum

    def __array_function__(self, function: Any, kinds: Any, operands: Any, named: Any) -> Any:
        if function is np.clip:
            return _clip(*operands, **named)
        if function is np.where:
            return _call("where", *operands)
        return super().__array_function__(function, (np.ndarray,), operands, named)


def _row(entries: list[Any]) -> Row:
    return np.fromiter(entries, object, len(entries)).view(Row)


def _rebinding(ufunc: np.ufunc) -> Callable[[Expression, Any], Any]:
    """An operator such as +=. As with a number, other names keep the old value."""

    def operate(self: Expression, other: Any) -> Any:
        result = ufunc(self, other)
        is_input = self.tape.steps[self.index][0] == "input"
        if isinstance(result, Expression) and result is not self and not is_input:
            self.successor = result
        return result

    return operate


class Expression(NDArrayOperatorsMixin):
    """One step of a tape."""

    def __init__(self, tape: Tape, index: int) -> None:
        self.tape, self.index = tape, index
        self.successor: Expression | None = None  # what an operator such as += has made of it
        self.is_overwritten = False  # by out=

    def __repr__(self) -> str:
        return "<a cell's value>"

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **named: Any) -> Any:
        return _ufunc(ufunc.__name__ + ("" if method == "__call__" else f".{method}"), *operands, **named)

    def __array_function__(self, function: Any, kinds: Any, operands: Any, named: Any) -> Any:
        if function in _FILLED:
            return _FILLED[function](*operands, **named)
        return _clip(*operands, **named) if function is np.clip else _call(function.__name__, *operands)

    clip = _clip
    __iadd__, __isub__, __imul__ = map(_rebinding, (np.add, np.subtract, np.multiply))
    __itruediv__, __ifloordiv__, __imod__ = map(_rebinding, (np.divide, np.floor_divide, np.remainder))
    __ipow__, __iand__, __ior__ = map(_rebinding, (np.power, np.bitwise_and, np.bitwise_or))
    __ixor__ = _rebinding(np.bitwise_xor)

    def __bool__(self) -> NoReturn:
        raise TypeError(
            "a law cannot branch on a cell's value; use np.where, np.minimum and np.maximum in place of if, "
            "min and max"
        )

    def __float__(self) -> NoReturn:
        raise TypeError("a cell's value is no plain float; use NumPy's functions in place of those of math")
