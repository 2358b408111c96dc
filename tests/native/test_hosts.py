"""The shim does no harm to the program that hosts it."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="the hosts are written for Linux"),
]
HERE = Path(__file__).parent
HOSTS = HERE / "hosts"
SHARED = ("-shared", "-fPIC")


def run(*command, status=0, **environment):
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600, check=False)
    assert (done.returncode, done.stderr) == (status, "")
    return done.stdout.strip()


@pytest.mark.parametrize("own_python", [[], [sys.executable]], ids=["started", "joined"])
def test_signals_stay_the_hosts(build, own_python):
    run(build("cc", "--cflags", HOSTS / "signals.c"), *own_python, status=-signal.SIGINT)


@pytest.fixture
def slow_kernels(tmp_path, monkeypatch):
    """Stand in for the kernels with a module that takes two signals, and presses Ctrl-C as it compiles."""
    (tmp_path / "fastifd_kernels").mkdir()
    (tmp_path / "fastifd_kernels" / "__init__.py").touch()
    (tmp_path / "fastifd_kernels" / "_c_api.py").write_text("""
import os, signal
signal.signal(signal.SIGINT, print)
signal.signal(signal.SIGTERM, print)
def export(version, table):
    os.kill(os.getpid(), int(os.environ["SEND"]))
    os._exit(1)
""")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))


@pytest.mark.usefixtures("slow_kernels")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_host_while_the_kernels_compile(build, number):
    run(build("cc", "--cflags", HOSTS / "signals.c"), status=-number, SEND=str(int(number)))


def test_handlers_that_are_set_during_the_start_stay(build):
    run(build("cc", "--cflags", HOSTS / "handlers_meanwhile.c"))


def test_python_threads_that_hold_the_gil(build, python):
    build("cc", "--cflags", *SHARED, HOSTS / "extension.c", name="extension.so")
    script = """
import concurrent.futures, threading, extension
barrier = threading.Barrier(3)
def call(_):
    barrier.wait()
    return extension.forecast()
print(*concurrent.futures.ThreadPoolExecutor(3).map(call, range(3)))
"""
    assert python(script) == "1 1 1"


@pytest.mark.parametrize("options", [[[]], [[], []], [["-DAS_IT_LOADS"]]], ids=["one", "two", "constructor"])
def test_plugins_with_local_symbols(build, options):
    plugins = [
        build("cc", "--cflags", *SHARED, *extra, HOSTS / "plugin.c", name=f"plugin{number}.so")
        for number, extra in enumerate(options)
    ]
    run(build("cc", "--cflags", HOSTS / "plugin_host.c", libs=["-ldl", "-pthread"]), *plugins)


@pytest.mark.parametrize(
    ("compiler", "call"),
    [("cc", "Py_Initialize"), ("c++", "Py_InitializeEx"), ("cc", "Py_InitializeFromConfig")],
)
def test_a_host_that_starts_python_later(build, compiler, call):
    assert run(build(compiler, "--cflags", HOSTS / "own_python.c"), call) == "42"


def test_a_program_built_with_the_first_shim(build, config):
    """That shim is a fixture: it never changes."""
    flags = [flag for flag in config("--libs")[1:] if "wrap" not in flag.lower() or flag[:2] == "-I"]
    libs = [HERE / "shim-0.1" / "fastifd_shim.c", *flags]
    plugin = build("cc", "--cflags", "-DAS_IT_LOADS", "-c", HOSTS / "plugin.c", libs=[], name="plugin.o")
    (plugin.parent / "main.c").write_text("int main(void) { return 0; }\n")
    run(build("cc", "--cflags", "main.c", plugin, libs=libs))
