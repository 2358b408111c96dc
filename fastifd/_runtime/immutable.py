"""What grids, models and schemes share: frozen fields, and memos that are never pickled."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

Result = TypeVar("Result")
_MOST_MEMOS = 16
_MOST_BYTES = 2**29


class Immutable:
    """Base of frozen dataclasses."""

    def _set(self, **values: Any) -> None:
        """Store checked values, from __post_init__."""
        self.__dict__.update(values)

    def __getstate__(self) -> dict[str, Any]:
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return {field.name: getattr(self, field.name) for field in fields}

    def _memo_bytes(self) -> int:
        return sum(getattr(value, "nbytes", 0) for value in self.__dict__.get("_memo", {}).values())

    def _remembers(self, key: object) -> bool:
        return key in self.__dict__.get("_memo", {})

    def _recall(self, key: object, build: Callable[[], Result]) -> Result:
        """build(), or its result from one of the last few calls.

        The memo is replaced, never changed, so threads and forks need no lock.
        """
        memo = self.__dict__.get("_memo", {})
        if key in memo:
            return memo[key]
        result = build()
        recent = [*self.__dict__.get("_memo", {}).items(), (key, result)][-_MOST_MEMOS:]
        while len(recent) > 1 and sum(getattr(value, "nbytes", 0) for _, value in recent) > _MOST_BYTES:
            del recent[0]
        self.__dict__["_memo"] = dict(recent)
        return result
