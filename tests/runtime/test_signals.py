"""A command that is told to end leaves nothing behind."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from fastifd._runtime import files
from fastifd._runtime.signals import Terminated, ending_cleanly
from fastifd.cli import main

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
COMMANDS = [
    "forecast in.npy --time 1 -o out.npy",
    "reconstruct in.npy --cells 32 -o out.csv",
    "downscale in.npy --factor 2 -o out.npz",
    "compare --cells 4 --members 2 --steps 1 --plot out.png",
    "compare --cells 4 --members 2 --steps 1 --store out.zarr",
    "figures .",
]


@pytest.fixture(autouse=True)
def deadly_signals():
    """As in a terminal, even if the tests run under nohup."""
    before = {number: signal.signal(number, signal.SIG_DFL) for number in (signal.SIGTERM, signal.SIGHUP)}
    yield
    for number, handler in before.items():
        signal.signal(number, handler)


def send(number):
    assert signal.getsignal(number) != signal.SIG_DFL  # or the tests would die
    signal.raise_signal(number)


@pytest.mark.parametrize(
    ("command", "number"), list(zip(COMMANDS, [signal.SIGTERM, signal.SIGHUP] * 3, strict=True))
)
def test_no_draft_is_left(command, number, tmp_path, monkeypatch, capsys, rng):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", rng.standard_normal((2, 16)).cumsum(-1))
    monkeypatch.setattr(files, "sync_tree", lambda _: send(number))  # when the draft is written
    assert main(command.split()) == 128 + number
    assert f"ended by {number.name}" in capsys.readouterr().err
    assert os.listdir() == ["in.npy"]
    assert signal.getsignal(number) == signal.SIG_DFL


def test_a_second_signal_does_not_cut_the_cleaning_short():
    cleaned = []

    def work():
        try:
            send(signal.SIGTERM)
        finally:
            send(signal.SIGHUP)
            cleaned.append(True)

    with pytest.raises(Terminated) as stop, ending_cleanly():
        work()
    assert (stop.value.signal, cleaned) == (signal.SIGTERM, [True])


def test_a_signal_inside_a_finaliser_is_not_lost():
    class Doomed:
        def __del__(self):
            send(signal.SIGTERM)

    def work():
        Doomed()
        for _ in range(1000):
            time.sleep(0.01)

    with pytest.raises(Terminated), ending_cleanly():
        work()


def test_nohup_is_respected():
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    with ending_cleanly():
        assert signal.getsignal(signal.SIGHUP) == signal.SIG_IGN


def test_a_signal_while_the_old_folder_is_removed(tmp_path, monkeypatch):
    (tmp_path / "out" / "old").mkdir(parents=True)
    remove = files.remove

    def interrupted(path):
        monkeypatch.setattr(files, "remove", remove)
        send(signal.SIGTERM)

    monkeypatch.setattr(files, "remove", interrupted)
    with pytest.raises(Terminated), ending_cleanly(), files.draft_of(tmp_path / "out") as draft:
        (draft / "new").mkdir(parents=True)
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["new", "out"]


def test_a_process_that_is_killed_in_the_midst_of_zarr_chunks(tmp_path, rng):
    pytest.importorskip("zarr")
    np.save(tmp_path / "in.npy", rng.standard_normal((2000, 2, 64)))
    command = [sys.executable, "-m", "fastifd", "reconstruct", "in.npy", "--cells", "8192", "-o", "out.zarr"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and len(list(tmp_path.glob(".out*/**/[0-9]*"))) < 12:
            time.sleep(0.002)
        process.terminate()
        assert (process.stderr.read().splitlines()[-1:], process.wait()) == (
            ["fastifd: ended by SIGTERM"],
            143,
        )
    assert os.listdir(tmp_path) == ["in.npy"]
