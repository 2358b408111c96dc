"""Explain the wait of a first call."""

import contextlib
import functools
import sys
from typing import Any

_NOTICE = "fastifd is compiling its kernels, which takes up to half a minute; later runs reuse them"


@functools.cache
def _say_once() -> None:
    if sys.stderr:
        print(_NOTICE, file=sys.stderr, flush=True)


def announce_compiling(is_wanted: bool = True) -> contextlib.AbstractContextManager[Any]:
    """Say so on stderr if a kernel compiles meanwhile, once in a process."""
    if not is_wanted:
        return contextlib.nullcontext()
    try:
        from numba.core import event
    except ImportError:  # the notice is not worth a failure
        return contextlib.nullcontext()

    class Announcer(event.Listener):
        """Numba sends the event only for code that is not in the cache."""

        def on_start(self, compilation: Any) -> None:
            function = getattr(compilation.data["dispatcher"], "py_func", None)
            if str(getattr(function, "__module__", "")).startswith("fastifd_kernels"):
                _say_once()

        def on_end(self, compilation: Any) -> None:
            pass

    return event.install_listener("numba:compile", Announcer())
