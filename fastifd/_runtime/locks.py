"""A lock on a file that holds against other threads and other processes, and ends with its process."""

import contextlib
import errno
import os
import struct
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path

# The descriptors that hold locks, by device and inode. This alone keeps threads apart where files cannot.
_held: dict[tuple[int, int], int] = {}
_guard = threading.RLock()


class BusyError(Exception):
    """Someone else holds the lock."""


def _drop_in_child() -> None:
    """A forked worker would keep the locks alive after their owner has been killed."""
    while _held:
        os.close(_held.popitem()[1])
    _guard.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_guard.acquire, after_in_parent=_guard.release, after_in_child=_drop_in_child)


def _lock_file(descriptor: int) -> None:
    """Lock this open file. A lock of `lockf` would be the process's, and end when any thread closed it."""
    import fcntl

    if hasattr(fcntl, "F_OFD_SETLK"):  # unlike flock, it also holds against the lockf of fastifd 0.1
        whole_file = struct.pack("hhqqi4x", fcntl.F_WRLCK, os.SEEK_SET, 0, 0, 0)
        fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, whole_file)
    else:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextlib.contextmanager
def exclusive(path: Path, what: str) -> Iterator[None]:
    """Hold the file `path`, which is made if need be, or raise BusyError. `what` names what it guards."""
    with _guard:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT, 0o666)
        status = os.fstat(descriptor)
        key, owner = (status.st_dev, status.st_ino), os.getpid()
        if key in _held:
            os.close(descriptor)
            raise BusyError(what)
        _held[key] = descriptor
    try:
        try:
            _lock_file(descriptor)
        except (OSError, ImportError) as error:
            if getattr(error, "errno", None) in (errno.EAGAIN, errno.EACCES):
                raise BusyError(what) from None
            warnings.warn(
                f"{what} cannot be locked ({error}); make sure that no other process uses it meanwhile",
                stacklevel=3,
            )
        yield
    finally:
        with _guard:
            if os.getpid() == owner:
                os.close(_held.pop(key))
