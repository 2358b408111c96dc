"""How every kernel is compiled."""

import contextlib
import os
import threading
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from .caching import attach_cache, cached_cfunc

Function = TypeVar("Function", bound=Callable[..., Any])

# Full fastmath would delete NaN checks and break range reduction.
_OPTIONS = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy", "no_cfunc_wrapper": True}


class _JitEnabled(contextlib.ContextDecorator):
    """Lifts NUMBA_DISABLE_JIT while any kernel compiles, as traced code has no meaning in plain Python.

    Numba reads the switch also when it compiles its own versions of the NumPy functions that we call.
    """

    def __init__(self) -> None:
        self._lock, self._users, self._setting = threading.Lock(), 0, 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._setting, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, 0
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                numba.config.DISABLE_JIT = self._setting


_jit_enabled = _JitEnabled()


def _is_jit_disabled() -> bool:
    return bool(getattr(numba.config, "DISABLE_JIT", False))


def kernel(function: Function) -> Function:
    """Compile `function` on first use, without the GIL, and keep the code on disk if possible."""
    if _is_jit_disabled():
        with _jit_enabled:
            dispatcher = numba.njit(**_OPTIONS)(function)
        dispatcher.compile = _jit_enabled(dispatcher.compile)
    else:
        dispatcher = numba.njit(**_OPTIONS)(function)
    attach_cache(dispatcher, function)
    return cast(Function, dispatcher)


def c_function(function: Callable[..., Any], signature: object) -> Any:
    """Compile `function` now, as a Numba `cfunc` with the kernels' cache."""
    with _jit_enabled if _is_jit_disabled() else contextlib.nullcontext():
        return cached_cfunc(function, signature, {"error_model": "numpy"})


def _hold_forks_while_compiling() -> None:
    """A child forked while another thread compiles would inherit a lock that nobody releases."""
    try:
        from numba.core.compiler_lock import global_compiler_lock

        lock = global_compiler_lock._lock  # noqa: SLF001
        os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)
    except (ImportError, AttributeError) as error:
        warnings.warn(
            f"fastifd cannot find the compiler's lock in Numba {numba.__version__} ({error!r}), so a process "
            "that is forked while a kernel compiles may hang; upgrade fastifd, or install an older Numba",
            stacklevel=2,
        )


if hasattr(os, "register_at_fork"):
    _hold_forks_while_compiling()
