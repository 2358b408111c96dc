"""Keep results that are costly to build, under one memory budget for the whole process.

A result is stored on the object that it belongs to, and is freed with it. Over the budget, the least
recently used results are dropped, whoever owns them.
"""

import functools
import itertools
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from .immutable import Immutable
from .memory import memory_limit

Result = TypeVar("Result")
BUDGET = 2**30  # bytes, unless that is over an eighth of the memory
_MOST_PER_OWNER = 16
# A large problem takes turns among the tables of several owners, and must not rebuild them at each turn.
# So this many owners may keep their latest result beyond the budget.
_MOST_BEYOND = 8
_ABSENT = object()
_ticks = itertools.count()


@dataclass(slots=True)
class _Entry:
    value: Any
    nbytes: int
    last_use: int


class _Memo:
    """One owner's results. `entries` is replaced, never changed, so threads and forks need no lock."""

    def __init__(self) -> None:
        self.entries: dict[object, _Entry] = {}
        _memos[id(self)] = self

    def __reduce__(self) -> tuple[Any, ...]:
        return _Memo, ()  # a pickle or a deep copy of the owner starts empty


_memos: weakref.WeakValueDictionary[int, _Memo] = weakref.WeakValueDictionary()
_bytes_at_most = 0  # in all memos; owners that have died since the last count are still in it


def _bytes_in(result: Any) -> int:
    """Of the arrays that `result` holds. An object that knows better says so by its `nbytes`."""
    total, pending, seen = 0, [result], set[int]()
    while pending:
        value = pending.pop()
        is_counted_apart = value is not result and isinstance(value, (Immutable, _Memo))
        if is_counted_apart or id(value) in seen:
            continue
        seen.add(id(value))
        if hasattr(value, "nbytes"):
            total += value.nbytes
        elif isinstance(value, (tuple, list)):
            pending += value
        elif type(value).__module__.startswith("fastifd"):
            pending += getattr(value, "__dict__", {}).values()
    return total


def _trim(budget: float) -> int:
    """Drop what is over the budget, and return the bytes that stay."""
    memos = filter(None, [reference() for reference in _memos.valuerefs()])
    entries = [(entry, memo) for memo in memos for entry in memo.entries.values()]
    seen: set[_Memo] = set()
    within, beyond = 0, list[int]()
    for entry, memo in sorted(entries, key=lambda pair: -pair[0].last_use):
        if within + entry.nbytes <= budget:
            within += entry.nbytes
        elif memo not in seen and len(beyond) < _MOST_BEYOND:
            beyond.append(entry.nbytes)
        else:
            memo.entries = {key: other for key, other in memo.entries.items() if other is not entry}
        seen.add(memo)
    return within + sum(beyond)


def lookup(owner: object, key: object, default: Any = None) -> Any:
    """What `owner` has kept under `key`, or else `default`."""
    memo = owner.__dict__.get("_memo")
    if memo is None or (entry := memo.entries.get(key)) is None:
        return default
    entry.last_use = next(_ticks)
    return entry.value


def keep(owner: object, key: object, value: Result) -> Result:
    global _bytes_at_most
    memo = owner.__dict__.get("_memo") or owner.__dict__.setdefault("_memo", _Memo())
    entry = _Entry(value, _bytes_in(value), next(_ticks))
    entries = memo.entries | {key: entry}
    if len(entries) > _MOST_PER_OWNER:
        del entries[min(entries.items(), key=lambda item: item[1].last_use)[0]]
    memo.entries = entries
    _bytes_at_most += entry.nbytes
    if _bytes_at_most > (budget := min(BUDGET, memory_limit() / 8)):
        _bytes_at_most = _trim(budget)
    return value


def recall(owner: object, key: object, build: Callable[[], Result]) -> Result:
    """What `owner` has kept under `key`, or else build(), which is then kept."""
    value = lookup(owner, key, _ABSENT)
    return keep(owner, key, build()) if value is _ABSENT else value


def cached(function: Callable[..., Result]) -> Callable[..., Result]:
    """`functools.lru_cache` under the budget, for results that grow with the grid."""
    return functools.wraps(function)(lambda *key: recall(function, key, lambda: function(*key)))
