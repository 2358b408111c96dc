"""How every kernel is compiled and cached."""

import contextlib
import hashlib
import os
import pickle
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, ccallback, compiler_lock, serialize, sigutils

Function = TypeVar("Function", bound=Callable[..., Any])

# Full fastmath would delete NaN checks and break range reduction.
_OPTIONS = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy", "no_cfunc_wrapper": True}


def _digest_sources() -> bytes:
    digest = hashlib.sha256(f"{numba.__version__} {sys.version}".encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.name.encode() + path.read_bytes())
    return digest.digest()


_SOURCES = _digest_sources()


class _Entries:
    """One file per signature and CPU, valid for one state of all kernel sources.

    Numba's own index misses edits to a callee in another file. It can also pair a signature with
    another's code when two processes write at once.
    """

    def __init__(self, stem: Path) -> None:
        self._stem = stem

    def _path(self, key: object) -> Path:
        return Path(f"{self._stem}.{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.nbc")

    def load(self, key: object) -> object:
        try:
            stored = self._path(key).read_bytes()
        except OSError:
            return None
        seal, payload = stored[:32], stored[32:]
        return pickle.loads(payload) if seal == hashlib.sha256(_SOURCES + payload).digest() else None

    def save(self, key: object, code: object) -> None:
        path, payload = self._path(key), serialize.dumps(code)
        draft = path.with_suffix(f".{os.urandom(8).hex()}")
        try:
            draft.write_bytes(hashlib.sha256(_SOURCES + payload).digest() + payload)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._stem.parent.glob(f"{self._stem.name}.*.nbc"):
            path.unlink(missing_ok=True)


class _Cache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Entries(Path(self._cache_path, self._impl.filename_base))

    def save_overload(self, signature: object, code: object) -> None:
        with contextlib.suppress(OSError):  # a full disk costs a recompile, no more
            super().save_overload(signature, code)


def kernel(function: Function) -> Function:
    """Compile `function` on first use, without the GIL, and keep the code on disk if possible."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # no writable folder
        dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


def c_function(function: Callable[..., Any], signature: object) -> Any:
    """Compile `function` now, as a Numba `cfunc` with the kernels' options and cache."""
    callback: Any = ccallback.CFunc(
        function, sigutils.normalize_signature(signature), {}, {"error_model": "numpy"}
    )
    with contextlib.suppress(RuntimeError):
        callback._cache = _Cache(function)
    callback.compile()
    return callback


if hasattr(os, "register_at_fork"):
    # A child forked while another thread compiles would inherit a lock that nobody releases.
    _lock: threading.RLock = compiler_lock.global_compiler_lock._lock
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)
