"""The paths that macOS and Windows take, as far as they can be taken here, and narrow encodings."""

import errno
import functools
import io
import json
import os
import subprocess
import sys
import types

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastifd as ifd
from fastifd._runtime import cgroups, encoding, files, locks, memory
from fastifd.cli import _parser, main

fcntl = pytest.importorskip("fcntl")
SMALL = ["compare", "--cells", "8", "--fine", "32", "--members", "50", "--steps", "2"]


def pretend(monkeypatch, module, platform):
    monkeypatch.setattr(module, "sys", types.SimpleNamespace(platform=platform))


def test_macos_is_not_sent_the_lock_of_linux(tmp_path, monkeypatch):
    pretend(monkeypatch, locks, "darwin")
    monkeypatch.setattr(fcntl, "fcntl", None)
    with open(tmp_path / "lock", "wb") as other:
        with locks.exclusive(tmp_path / "lock", "it"), pytest.raises(BlockingIOError):
            fcntl.flock(other, fcntl.LOCK_EX | fcntl.LOCK_NB)
        fcntl.flock(other, fcntl.LOCK_EX | fcntl.LOCK_NB)
        with pytest.raises(locks.BusyError), locks.exclusive(tmp_path / "lock", "it"):
            pass
    assert os.listdir(tmp_path) == ["lock"]


def test_memory_is_known_without_sysconf(monkeypatch):
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    pytest.importorskip("psutil")
    monkeypatch.delattr(os, "sysconf")
    monkeypatch.setattr(cgroups, "memory_quota", lambda: np.inf)
    assert memory.memory_limit.__wrapped__() == pytest.approx(physical, rel=0.01)


def test_windows_syncs_through_a_descriptor_that_can_write(tmp_path, monkeypatch):
    synced = []

    def commit(descriptor):
        if fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
            raise OSError(errno.EBADF, "Bad file descriptor")
        synced.append(os.fstat(descriptor).st_ino)

    pretend(monkeypatch, files, "win32")
    monkeypatch.setattr(os, "fsync", commit)
    with files.draft_of(tmp_path / "out.csv") as draft:
        draft.write_bytes(b"1,2")
    assert synced == [(tmp_path / "out.csv").stat().st_ino]
    assert (tmp_path / "out.csv").read_bytes() == b"1,2"


def test_macos_empties_the_drive_cache_once_before_the_name_is_given(tmp_path, monkeypatch, disk_events):
    pretend(monkeypatch, files, "darwin")
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda _, command: disk_events.append((command, None)))
    with files.draft_of(tmp_path / "out.zarr") as draft:
        draft.mkdir()
        for name in "ab":
            (draft / name).write_bytes(b"1")
    assert [kind for kind, _ in disk_events] == ["sync", "sync", "sync", 51, "rename", "sync", 51]


@pytest.fixture(params=["cp1252", "ascii", "cp932"])
def narrow(request, monkeypatch):
    """Call a function with standard output and error in such an encoding, and return what it printed."""

    def printed_by(function):
        stream = io.TextIOWrapper(io.BytesIO(), request.param)
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", stream)
            patch.setattr(sys, "stderr", stream)
            function()
        assert stream.errors == "strict"
        stream.flush()
        return stream.buffer.getvalue().decode(request.param)

    return printed_by


def test_every_help_prints_in_plain_letters(narrow):
    (commands,) = _parser()._subparsers._group_actions

    def show_help(command):
        with pytest.raises(SystemExit, match="0"):
            main([command, "--help"])

    for command in commands.choices:
        text = narrow(functools.partial(show_help, command))
        assert "usage:" in text
        assert "\\" not in text


def test_results_print_whole_and_in_columns(narrow):
    scheme = ifd.IFD(ifd.KleinGordon(), ifd.Grid(8))
    result = ifd.run_ensemble(scheme.model, scheme.grid, ifd.Grid(32), 1.0, 10, schemes={"Wiener–Φ": scheme})
    _, header, first, *_ = narrow(lambda: print(result)).splitlines()
    assert first.split()[0] in ("Wiener–Phi", "Wiener-Phi", "Wiener-Φ")
    assert first.index("0.") == header.index("measured")
    assert "members/s" in narrow(lambda: main(SMALL))
    assert json.loads(narrow(lambda: main([*SMALL, "--json"])))["components"] == ["phi", "pi"]


def test_spelling(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert encoding.printable("2π Δ² λ −1 Matérn 水") == "2pi Delta^2 lambda -1 Matern \\u6c34"


@given(st.text(st.characters()), st.sampled_from(["ascii", "cp1252", "utf-8", "cp932"]))
def test_any_text_can_be_written(text, name):
    assert f"<{text}>".encode(name, "fastifd.spell_out").startswith(b"<")


def test_files_do_not_depend_on_the_locale(tmp_path):
    """Python warns of each text file that is opened in the locale's encoding."""
    table = "φ,π\n" + "".join(f"{np.sin(j)},{np.cos(j)}\n" for j in range(8))
    (tmp_path / "in.csv").write_text(table, "utf-8")
    script = f"""
import warnings
from fastifd.cli import main
warnings.filterwarnings("error", category=EncodingWarning, module="fastifd")
assert main("forecast in.csv --time 1 -o out.csv".split()) == 0
assert main({[*SMALL, "--store", "run.zarr"]}) == 0
"""
    ascii_locale = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0", "PYTHONIOENCODING": ""}
    command = [sys.executable, "-X", "warn_default_encoding", "-c", script]
    done = subprocess.run(
        command, cwd=tmp_path, env=os.environ | ascii_locale, capture_output=True, check=False
    )
    assert done.returncode == 0, done.stderr
    assert ifd.EnsembleResult.load(tmp_path / "run.zarr").members == 50
    assert (tmp_path / "out.csv").read_text("utf-8").splitlines()[0].endswith("phi,pi")
