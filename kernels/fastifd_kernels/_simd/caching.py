"""Keep compiled kernels on disk. Numba has no public way to do so safely, so this uses its private names.

None of them is needed: if one is gone, kernels compile in each process, with a warning.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

_SEAL_BYTES = hashlib.sha256().digest_size
_has_warned = False


def _digest_sources() -> bytes:
    digest = hashlib.sha256(f"{numba.__version__} {sys.version}".encode())
    package = Path(__file__).parents[1]
    for path in sorted([*package.rglob("*.py"), *package.rglob("*.json")]):  # tables are compiled in too
        digest.update(path.name.encode() + path.read_bytes())
    return digest.digest()


_SOURCES = _digest_sources()


def _warn_of_no_cache(error: Exception) -> None:
    global _has_warned
    if not _has_warned:
        _has_warned = True
        warnings.warn(
            f"fastifd cannot cache its kernels with Numba {numba.__version__} ({error!r}), so each process "
            "compiles them anew; upgrade fastifd, or install an older Numba",
            stacklevel=2,
        )


class _Entries:
    """One file per signature and CPU, valid for one state of all kernel sources.

    Numba's own index misses edits to a callee in another file. It can also pair a signature with
    another's code when two processes write at once.
    """

    def __init__(self, stem: Path, dumps: Callable[[object], bytes]) -> None:
        self._stem, self._dumps = stem, dumps

    def _path(self, key: object) -> Path:
        return Path(f"{self._stem}.{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.nbc")

    def load(self, key: object) -> object:
        try:
            stored = self._path(key).read_bytes()
        except OSError:
            return None
        seal, payload = stored[:_SEAL_BYTES], stored[_SEAL_BYTES:]
        return pickle.loads(payload) if seal == hashlib.sha256(_SOURCES + payload).digest() else None

    def save(self, key: object, code: object) -> None:
        path, payload = self._path(key), self._dumps(code)
        draft = path.with_suffix(f".{os.urandom(8).hex()}")
        try:
            draft.write_bytes(hashlib.sha256(_SOURCES + payload).digest() + payload)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._stem.parent.glob(f"{self._stem.name}.*.nbc"):
            path.unlink(missing_ok=True)


def _replace(owner: object, name: str, value: object) -> None:
    """Set an attribute that must exist. A new one would be ignored, and Numba might run stale code."""
    getattr(owner, name)
    setattr(owner, name, value)


@functools.cache
def _cache_class() -> type:
    from numba.core.caching import FunctionCache
    from numba.core.serialize import dumps

    class Cache(FunctionCache):
        def __init__(self, function: Callable[..., Any]) -> None:
            super().__init__(function)
            _replace(self, "_cache_file", _Entries(Path(self.cache_path, self._impl.filename_base), dumps))

        def load_overload(self, *arguments: Any, **options: Any) -> Any:
            try:
                return super().load_overload(*arguments, **options)
            except Exception as error:
                _warn_of_no_cache(error)
                return None

        def save_overload(self, *arguments: Any, **options: Any) -> None:
            try:
                with contextlib.suppress(OSError):  # a full disk costs a recompile, no more
                    super().save_overload(*arguments, **options)
            except Exception as error:
                _warn_of_no_cache(error)

    return Cache


def attach_cache(compiled: object, function: Callable[..., Any]) -> None:
    """Make a dispatcher or a `cfunc` of `function` keep its code on disk, if that is possible."""
    try:
        with contextlib.suppress(RuntimeError):  # no writable folder
            _replace(compiled, "_cache", _cache_class()(function))
    except Exception as error:
        _warn_of_no_cache(error)


def cached_cfunc(function: Callable[..., Any], signature: Any, options: dict[str, Any]) -> Any:
    """`numba.cfunc`, which compiles at once, and so leaves no moment to attach a cache."""
    try:
        from numba.core.ccallback import CFunc

        callback = CFunc(function, (signature.args, signature.return_type), {}, options)
        compile_now = callback.compile
    except Exception as error:
        _warn_of_no_cache(error)
        return numba.cfunc(signature, **options)(function)
    attach_cache(callback, function)
    compile_now()
    return callback
