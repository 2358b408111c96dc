"""What grids, models and schemes share: frozen fields, which are all that a pickle holds."""

import dataclasses
from typing import Any


class Immutable:
    """Base of frozen dataclasses."""

    def __getstate__(self) -> dict[str, Any]:
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return {field.name: getattr(self, field.name) for field in fields}


def set_fields(frozen: object, /, **values: Any) -> None:
    """Store checked values in a frozen dataclass, from its own `__post_init__`."""
    frozen.__dict__.update(values)
