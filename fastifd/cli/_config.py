"""fastifd config: the flags that build a C or Fortran program against this installation."""

import argparse
import os
import shlex
import sys
import sysconfig
from pathlib import Path
from typing import Any

from . import _options

INCLUDE = Path(__file__).resolve().parent.parent / "include"
# The wrappers let a host start Python after the shim has. Apple's linker has no such option.
_LINUX_FLAGS = [
    "-ldl",
    "-DFASTIFD_WRAP_INITIALIZE",
    "-Wl,--wrap=Py_Initialize,--wrap=Py_InitializeEx,--wrap=Py_InitializeFromConfig",
]


def register(commands: Any) -> None:
    parser = _options.new_command(
        commands, "config", "print the flags that embed Python in a C or Fortran program", run
    )
    parser.add_argument("--cflags", action="store_true", help="for compiling")
    parser.add_argument("--libs", action="store_true", help="for linking; they include a small C file")
    parser.add_argument("--fortran", action="store_true", help="the source of the Fortran module")


def _define(name: str, text: str) -> str:
    return f"-D{name}={','.join(map(str, [*os.fsencode(text), 0]))}"


def _python_library() -> Path:
    setting = sysconfig.get_config_var
    names = [
        setting("INSTSONAME"),
        f"libpython{setting('LDVERSION')}.so",
        f"libpython{setting('LDVERSION')}.dylib",
    ]
    for folder in filter(None, (setting("LIBDIR"), Path(sys.base_prefix, "lib"))):
        for name in names:
            if name and not name.endswith(".a") and Path(folder, name).is_file():
                return Path(folder, name)
    raise OSError(
        f"{sys.executable} has no shared library, which a C program needs in order to start it; install "
        "its libpython package, or use a Python built with --enable-shared"
    )


def _link_flags() -> list[str]:
    library, headers = _python_library(), Path(sysconfig.get_path("include"))
    if not (headers / "Python.h").is_file():
        raise OSError(f"Python.h is not in {headers}; install this Python's development package")
    extra = os.pathsep.join(
        os.path.abspath(p) for p in os.environ.get("PYTHONPATH", "").split(os.pathsep) if p
    )
    return [
        str(INCLUDE / "fastifd_shim.c"),
        f"-I{headers}",
        _define("FASTIFD_PYTHON", sys.executable),
        _define("FASTIFD_PYTHON_PATH", extra),
        str(library),
        f"-Wl,-rpath,{library.parent}",
        "-pthread",
        "-lm",
        *(_LINUX_FLAGS if sys.platform == "linux" else []),
    ]


def run(arguments: argparse.Namespace) -> None:
    flags = [f"-I{INCLUDE}"] * arguments.cflags + [str(INCLUDE / "fastifd.f90")] * arguments.fortran
    flags += _link_flags() if arguments.libs else []
    if not flags:
        raise ValueError("config needs --cflags, --libs or --fortran")
    print(shlex.join(flags))
