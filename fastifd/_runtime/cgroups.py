"""The limits that Linux control groups, version 1 or 2, set on this process.

A limit on any group above ours binds too: Slurm sets it on the job, and runs us in a task of a step.
"""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_ROOT = Path("/")
_UNIFIED = ""  # version 2 has one tree, which /proc/self/cgroup lists with no controller


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def _amount(word: str) -> float:
    """Infinity for "max", −1 or nothing, which all mean no limit."""
    return int(word) if word.strip().isdecimal() and int(word) else math.inf


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), field)


def _mounts(tree: str) -> Iterator[tuple[str, str]]:
    """For each mount of that tree, the group at its top and where it is mounted."""
    for line in _read(_ROOT / "proc/self/mountinfo").splitlines():
        place, _, source = (part.split(" ") for part in line.partition(" - "))
        kind, options = source[0], source[-1].split(",")
        if kind == "cgroup2" if tree == _UNIFIED else kind == "cgroup" and tree in options:
            yield _unescaped(place[3]), _unescaped(place[4])
    yield "/", f"/sys/fs/cgroup/{tree}"  # where it usually is, in case /proc is hidden


def _folders(tree: str) -> Iterator[Path]:
    """Our group's folder in that tree, and those above it."""
    ours = PurePosixPath("/")
    for line in _read(_ROOT / "proc/self/cgroup").splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        if tree in controllers.split(","):
            ours = PurePosixPath(group)
    for top, mount in _mounts(tree):
        if ours.is_relative_to(top) and ".." not in (below := ours.relative_to(top)).parts:
            yield from (_ROOT / mount.lstrip("/") / group for group in (below, *below.parents))


def cpu_quota() -> float:
    """How many cores' worth of time this process may use, or infinity."""
    pairs = [_read(folder / "cpu.max").partition(" ")[::2] for folder in _folders(_UNIFIED)]
    for folder in _folders("cpu"):
        pairs.append((_read(folder / "cpu.cfs_quota_us"), _read(folder / "cpu.cfs_period_us")))
    amounts = [(_amount(quota), _amount(period)) for quota, period in pairs]
    return min((quota / period for quota, period in amounts if period < math.inf), default=math.inf)


def memory_quota() -> float:
    """How many bytes this process may use, or infinity."""
    limits = [_read(folder / "memory.max") for folder in _folders(_UNIFIED)]
    for folder in _folders("memory"):
        limits.append(_read(folder / "memory.limit_in_bytes"))
        # This one also tells of groups above the mount, which a container cannot see.
        limits += re.findall(r"hierarchical_memory_limit (\d+)", _read(folder / "memory.stat"))
    return min(map(_amount, limits), default=math.inf)
