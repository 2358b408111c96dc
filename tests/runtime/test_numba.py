"""Our use of Numba's private names takes effect, and their loss is survived."""

import os

import pytest

# Numba itself still needs what is taken away, so the names are hidden only from fastifd.
HIDE = """
import builtins, numba
real_import = builtins.__import__
def hiding(name, globals=None, locals=None, fromlist=(), level=0):
    if (globals or {{}}).get("__name__", "").startswith("fastifd"):
        if any(f"{{name}}.{{part}}.".startswith("{}.") for part in fromlist or [""]):
            raise ImportError(name)
    return real_import(name, globals, locals, fromlist, level)
builtins.__import__ = hiding
"""
RENAME = """
import inspect, textwrap, numba.core.caching, numba.core.ccallback, numba.core.dispatcher, re, sys
for owner in {owners}:
    for name, method in list(vars(owner).items()):
        if inspect.isfunction(method) and "self.{old}" in (source := inspect.getsource(method)):
            source = re.sub(r"self.{old}\\b", "self.renamed", textwrap.dedent(source))
            names = {{}}
            exec(source, vars(sys.modules[owner.__module__]), names)
            setattr(owner, name, names[name])
"""
USE = """
import ctypes, warnings, numba, numpy as np
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    import fastifd
    from fastifd_kernels._filter.finite import all_finite
    from fastifd_kernels._fft.passes import is_smooth
    from fastifd_kernels._simd.compiling import c_function
    assert all_finite(np.ones(99)) and not all_finite(np.full(99, np.nan))
    callback = c_function(is_smooth.py_func, numba.int32(numba.int64))
    assert [callback.ctypes(n) for n in (11, 12)] == [0, 1]
print(len(all_finite.stats.cache_hits), callback.cache_hits, *(w.message for w in caught), sep="|")
"""


def test_kernels_and_c_functions_come_from_our_cache(python, tmp_path):
    assert [python(USE, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2)] == ["0|0", "1|1"]
    assert not list(tmp_path.rglob("*.nbi"))  # Numba's own index


@pytest.mark.parametrize(
    "loss",
    [
        HIDE.format("numba.core.caching"),
        HIDE.format("numba.core.serialize"),
        RENAME.format(owners="[numba.core.caching.Cache]", old="_cache_file"),
        RENAME.format(owners="[numba.core.caching.Cache]", old="_impl"),
        RENAME.format(owners="[numba.core.ccallback.CFunc]", old="_cache"),
        HIDE.format("numba.core.ccallback"),
        "from numba.core.caching import Cache\n"
        "Cache._load_overload = lambda self, *_: self._cache_file.load_in_a_new_way()",
    ],
    ids=["caching", "serialize", "_cache_file", "_impl", "_cache", "ccallback", "load"],
)
@pytest.mark.slow
def test_a_lost_name_costs_only_the_cache(python, tmp_path, loss):
    _, _, warning = python(loss + USE, NUMBA_CACHE_DIR=str(tmp_path)).split("|")
    assert "cannot cache its kernels" in warning
    assert not list(tmp_path.rglob("*.nbi"))


def test_no_private_module_is_needed(python, tmp_path):
    _, _, *warnings = python(HIDE.format("numba.core") + USE, NUMBA_CACHE_DIR=str(tmp_path)).split("|")
    assert ["may hang" in warning for warning in warnings] == [True, False]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_that_is_forked_while_another_thread_compiles(python):
    script = """
import os, threading, fastifd
from numba.core.compiler_lock import global_compiler_lock
inside, forking = threading.Event(), threading.Event()
os.register_at_fork(before=forking.set)
def compile():
    with global_compiler_lock:
        inside.set()
        forking.wait()
threading.Thread(target=compile).start()
inside.wait()
if not os.fork():
    os._exit(not global_compiler_lock._lock.acquire(blocking=False))
print(os.wait()[1])
"""
    assert python(script) == "0"


@pytest.mark.slow
def test_kernels_compile_while_the_users_code_does_not(python, tmp_path):
    script = """
import inspect, numba, numpy as np, fastifd as ifd
from fastifd_kernels import kg_operator
def users(t):
    table = np.empty((5, 2, 2))
    kg_operator(8, 2 * np.pi, 1.0, t, table)
    return table
assert np.allclose(numba.njit(users)(2.0), ifd.IFD(ifd.KleinGordon(), ifd.Grid(8)).operator(2.0))
print(inspect.isfunction(numba.njit(users)))
"""
    assert python(script + USE, NUMBA_DISABLE_JIT="1", NUMBA_CACHE_DIR=str(tmp_path)).split() == [
        "True",
        "0|0",
    ]


def test_downscale_says_when_it_compiles(python):
    script = """
import contextlib, io
import numpy as np
import fastifd as ifd
from fastifd_kernels._filter.gather import gather_cells

def said(**options):
    with contextlib.redirect_stderr(io.StringIO()) as stream:
        ifd.downscale(np.array([1.0, 3.0, 2.0]), 2, **options)
    return stream.getvalue().count("compiling")

def forget():
    gather_cells.overloads.clear()
    gather_cells._reset_overloads()
    gather_cells._cache.load_overload = lambda *arguments: None

said(progress=False)
warm = said()
forget()
quiet = said(progress=False)
forget()
print(warm, quiet, said())
"""
    assert python(script) == "0 0 1"
