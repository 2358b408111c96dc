"""Real C, C++ and Fortran programs, with Python embedded."""

import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from programs import check_output

from fastifd.cli import main

HERE = Path(__file__).parent


@pytest.mark.parametrize(
    "command",
    [
        ("cc", "--cflags", "-Werror", HERE / "main.c"),
        ("c++", "--cflags", "-Werror", HERE / "main.c"),
        ("gfortran", "--fortran", "-ffpe-trap=invalid,zero,overflow", HERE / "main.f90"),
    ],
    ids=lambda command: command[0],
)
@pytest.mark.slow
def test_a_program_runs_with_no_environment(build, command):
    done = subprocess.run(build(*command), env={}, cwd="/", capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    check_output(done.stdout)


@pytest.mark.slow
def test_a_library_joins_a_running_interpreter(build, python):
    library = build("cc", "--cflags", "-shared", "-fPIC", HERE / "main.c")
    check_output(python(f"import ctypes; assert ctypes.CDLL({str(library)!r}).main() == 0"))


def test_a_broken_installation_gives_a_status(build, tmp_path, monkeypatch):
    (tmp_path / "numba.py").write_text("raise ImportError('numba is broken')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    done = subprocess.run(
        build("cc", "--cflags", "-Werror", HERE / "main.c"),
        env={},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 1
    assert "numba is broken" in done.stderr


def test_config_says_when_python_has_no_shared_library(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(sysconfig, "get_config_var", {"INSTSONAME": "libpython.a", "LIBDIR": tmp_path}.get)
    monkeypatch.setattr(sys, "base_prefix", str(tmp_path))
    assert main(["config", "--libs"]) == 2
    assert "has no shared library" in capsys.readouterr().err
