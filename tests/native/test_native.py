"""Real C, C++ and Fortran programs, built as the manual says."""

import re
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest

import fastifd as ifd
from fastifd.cli import main
from oracles import assert_close

HERE = Path(__file__).parent


def check_output(printed):
    scheme, data = (
        ifd.IFD(ifd.KleinGordon(mass=2), ifd.Grid(7, 5.0)),
        np.sin(1.0 + np.arange(42) ** 2).reshape(3, 2, 7),
    )
    expected = [
        scheme.operator(1.5),
        scheme.forecast(data, 1.5),
        scheme.reconstruct(data, ifd.Grid(21, 5.0), 1.5),
    ]
    assert_close(np.array(printed.split(), float), np.concatenate([part.ravel() for part in expected]), 1e-13)


@pytest.mark.parametrize(
    "command",
    [
        ("cc", "--cflags", "-Werror", HERE / "main.c"),
        ("c++", "--cflags", "-Werror", HERE / "main.c"),
        ("gfortran", "--fortran", "-ffpe-trap=invalid,zero,overflow", HERE / "main.f90"),
    ],
    ids=lambda command: command[0],
)
def test_a_program_runs_with_no_environment(build, command):
    done = subprocess.run(build(*command), env={}, cwd="/", capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    check_output(done.stdout)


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


@pytest.mark.parametrize(
    ("language", "compiler", "flag", "name"),
    [("c", "cc", "--cflags", "main.c"), ("fortran", "gfortran", "--fortran", "main.f90")],
)
def test_the_manuals_programs(build, tmp_path, language, compiler, flag, name):
    page = (HERE.parents[1] / "docs" / "embedding.md").read_text("utf-8")
    (tmp_path / name).write_text(re.search(rf"```{language}\n(.*?)```", page, re.DOTALL)[1])
    assert float(subprocess.check_output(build(compiler, flag, name), env={})) == pytest.approx(
        np.cos(10), abs=1e-6
    )


def test_config_says_when_python_has_no_shared_library(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(sysconfig, "get_config_var", {"INSTSONAME": "libpython.a", "LIBDIR": tmp_path}.get)
    monkeypatch.setattr(sys, "base_prefix", str(tmp_path))
    assert main(["config", "--libs"]) == 2
    assert "has no shared library" in capsys.readouterr().err
