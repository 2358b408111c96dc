"""Explain the wait of a first call."""

import contextlib
import sys
from collections.abc import Iterator

from numba.core import event

_NOTICE = "fastifd is compiling its kernels, which takes up to half a minute; later runs reuse them"


class _Announcer(event.Listener):
    """Numba sends the event only for code that is not in the cache."""

    has_spoken = False

    def on_start(self, compilation: event.Event) -> None:
        function = getattr(compilation.data["dispatcher"], "py_func", None)
        is_ours = str(getattr(function, "__module__", "")).startswith("fastifd_kernels")
        if is_ours and not _Announcer.has_spoken and sys.stderr:
            _Announcer.has_spoken = True
            print(_NOTICE, file=sys.stderr, flush=True)

    def on_end(self, compilation: event.Event) -> None:
        pass


@contextlib.contextmanager
def announce_compiling(is_wanted: bool = True) -> Iterator[None]:
    """Say so on stderr if a kernel compiles meanwhile, once in a process."""
    with event.install_listener("numba:compile", _Announcer()) if is_wanted else contextlib.nullcontext():
        yield
