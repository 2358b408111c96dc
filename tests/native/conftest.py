import shlex
import shutil
import subprocess

import pytest

from fastifd.cli import main


@pytest.fixture
def config(capsys):
    """The flags that `fastifd config` prints."""

    def flags(*options):
        status, printed = main(["config", *options]), capsys.readouterr()
        if status:
            pytest.skip(printed.err.strip())
        return shlex.split(printed.out)

    return flags


@pytest.fixture
def build(tmp_path, config):
    def compile_and_link(compiler, first, *arguments, libs=None, name="program"):
        if not shutil.which(compiler):
            pytest.skip(f"{compiler} is not installed")
        libs = config("--libs") if libs is None else libs
        command = [compiler, "-Wall", *config(first), *arguments, *libs, "-o", name]
        subprocess.run(command, cwd=tmp_path, check=True)
        return tmp_path / name

    return compile_and_link
