"""A lock on a file that holds against other threads and other processes, and ends with its process."""

import contextlib
import os
import struct
import sys
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path

_LINUX_OFD_SETLK = 37  # a Python that was built on an old system lacks the name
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


def _lock_file(descriptor: int) -> bool:
    """Lock this open file, unless someone else has. The lock ends when the descriptor is closed.

    Linux keeps the locks of `flock`, which filelock takes, apart from the record locks of our earlier
    releases. So there it is a record lock, and one of the open file: that of `lockf` would be the
    process's, and end when any thread closed the file.
    """
    if sys.platform != "linux":
        from filelock import lock_descriptor

        return lock_descriptor(descriptor, blocking=False)
    import fcntl

    whole_file = struct.pack("hhqqi4x", fcntl.F_WRLCK, os.SEEK_SET, 0, 0, 0)  # Linux's struct flock
    try:
        fcntl.fcntl(descriptor, getattr(fcntl, "F_OFD_SETLK", _LINUX_OFD_SETLK), whole_file)
    except (BlockingIOError, PermissionError):
        return False
    return True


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
            if not _lock_file(descriptor):
                raise BusyError(what)
        except (OSError, ImportError) as error:
            warnings.warn(
                f"{what} cannot be locked ({error}); make sure that no other process uses it meanwhile",
                stacklevel=3,
            )
        yield
    finally:
        with _guard:
            if os.getpid() == owner:
                os.close(_held.pop(key))
