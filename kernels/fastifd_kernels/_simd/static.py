"""Arguments that are known while a kernel compiles. Each value gets its own code and cache entry."""

import hashlib
from typing import Any

from numba import types
from numba.extending import NativeValue, models, register_model, typeof_impl, unbox


class StaticType(types.Opaque):
    def __init__(self, value: Any) -> None:
        self.value = value
        super().__init__(f"static_{hashlib.sha256(repr(value).encode()).hexdigest()[:32]}")


class Static:
    """Wraps a value that can be pickled, and whose `repr` states all of it."""

    def __init__(self, value: Any) -> None:
        self.kind = StaticType(value)


register_model(StaticType)(models.OpaqueModel)
typeof_impl.register(Static)(lambda static, _: static.kind)
unbox(StaticType)(lambda kind, static, unboxer: NativeValue(unboxer.context.get_dummy_value()))
