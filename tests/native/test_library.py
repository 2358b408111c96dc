"""The exported library. All that needs it is in this file, so that parallel workers export it only once."""

import ctypes
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from programs import check_output

import fastifd as ifd
from fastifd.cli import _processors, main
from oracles import apply_table, assert_close

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux" or not _processors.IS_X86, reason="needs Linux on x86-64"),
]
HERE = Path(__file__).parent
MANUAL = (HERE.parents[1] / "docs" / "embedding.md").read_text("utf-8")
PROGRAMS = {
    "cc": ["-Wextra", "-Werror", "-pthread", HERE / "main.c"],
    "c++": ["-Wextra", "-Werror", "-pthread", HERE / "main.c"],
    "gfortran": ["-ffpe-trap=invalid,zero,overflow", HERE / "main.f90"],
}


def tool(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def run(*command, folder="/", environment=None):
    """By default with no environment at all."""
    done = subprocess.run(
        command, env=environment or {}, cwd=folder, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="session")
def exported(tmp_path_factory):
    """For AVX2, which is the most that valgrind runs. It is exported beside other files, and then moved."""
    tool("cc")
    if _processors.target("native").level < 3:
        pytest.skip("this CPU has no AVX2")
    first = tmp_path_factory.mktemp("library") / "first"
    (first / "lib").mkdir(parents=True)
    (first / "lib" / "libother.so").write_text("someone else's")
    (first / "lib" / "libfastifd.so").write_text("an earlier export")
    assert main(["export", str(first), "--cpu", "x86-64-v3"]) == 0
    return first.rename(first.with_name("ifd"))


@pytest.fixture
def environment(exported):
    tool("pkg-config")
    return {"PATH": os.environ["PATH"], "PKG_CONFIG_PATH": str(exported / "lib" / "pkgconfig")}


@pytest.fixture
def link(environment, tmp_path):
    def build(compiler, *arguments):
        before, after = (
            shlex.split(run("pkg-config", option, "fastifd", environment=environment))
            for option in ("--variable=fortran" if compiler == "gfortran" else "--cflags", "--libs")
        )
        command = [tool(compiler), "-Wall", *before, *arguments, *after, "-lm", "-o", "program"]
        run(*command, folder=tmp_path, environment=environment)
        return tmp_path / "program"

    return build


@pytest.fixture(scope="session")
def apply(exported):
    """Make a plan of table[offset, mode, a, b], and apply it."""
    library = ctypes.CDLL(str(exported / "lib" / "libfastifd.so"))

    def through_a_plan(table, data):
        table, data, plan = np.array(table, complex, order="C"), np.ascontiguousarray(data), ctypes.c_void_p()
        (members, inputs, cells), outputs = data.shape, table.shape[2]
        out = np.empty((members, outputs, cells * len(table)))
        sizes = map(ctypes.c_int64, (cells, out.shape[2], outputs, inputs))
        assert library.fastifd_table_plan(*sizes, table.ctypes, ctypes.byref(plan)) == 0
        table[:] = np.nan
        assert library.fastifd_plan_apply(plan, ctypes.c_int64(members), data.ctypes, out.ctypes) == 0
        library.fastifd_plan_free(plan)
        return out

    return through_a_plan


def test_the_files(exported):
    found = sorted(str(path.relative_to(exported)) for path in exported.rglob("*") if path.is_file())
    ours = ["include/fastifd.f90", "include/fastifd.h", "lib/libfastifd.so", "lib/pkgconfig/fastifd.pc"]
    assert found == sorted([*ours, "lib/libother.so"])


def test_it_exports_our_names_and_needs_only_an_old_c_library(exported):
    library, header = exported / "lib" / "libfastifd.so", (exported / "include" / "fastifd.h").read_text()
    names = set(run(tool("nm"), "-D", "--defined-only", library).split()[2::3])
    assert names == set(re.findall(r"(fastifd_\w+)\(", header))
    headers = run(tool("objdump"), "-p", library)
    assert all(re.match(r"lib[cm]\.|ld-", name) for name in re.findall(r"NEEDED +(\S+)", headers))
    assert max(map(int, re.findall(r"GLIBC_2\.(\d+)", headers))) <= 17
    assert "PATH" not in headers


@pytest.mark.parametrize("compiler", PROGRAMS)
def test_a_program_runs_with_no_environment(link, compiler):
    check_output(run(link(compiler, *PROGRAMS[compiler])))


@pytest.mark.parametrize(
    ("compiler", "options"),
    [
        ("cc", "--leak-check=full --errors-for-leak-kinds=all"),
        ("gfortran", "--leak-check=full --errors-for-leak-kinds=all"),
        ("cc", "--tool=drd"),  # for races between threads
    ],
)
def test_valgrind_finds_nothing(link, compiler, options):
    program = link(compiler, *PROGRAMS[compiler])
    check_output(run(tool("valgrind"), "-q", "--error-exitcode=1", *options.split(), program))


def test_running_out_of_memory_gives_a_status_and_leaks_nothing(link):
    assert int(run(link("cc", HERE / "hosts" / "no_memory.c"))) > 10


@pytest.mark.parametrize(
    ("cpu", "advice"),
    [
        ("Opteron_G1", "x86-64"),
        ("Nehalem", "x86-64-v2"),
        ("Haswell,-fma", "x86-64-v2"),
        ("Haswell,-xsave", "x86-64-v2"),
    ],
)
def test_an_older_cpu_gets_a_status(link, cpu, advice):
    program = link("cc", HERE / "hosts" / "statuses.c")
    statuses, text = run(tool("qemu-x86_64"), "-cpu", cpu, program).splitlines()
    assert (statuses, text.split()[-2:]) == ("9 9 9 9 9", ["--cpu", advice])


def test_the_oldest_cpu_of_the_level_runs_it(link):
    check_output(run(tool("qemu-x86_64"), "-cpu", "Haswell", link("cc", *PROGRAMS["cc"])))


@given(st.integers(1, 70), *[st.integers(1, 3)] * 3, st.integers(1, 11), st.booleans())
def test_any_table(apply, cells, ratio, outputs, inputs, members, is_real):
    rng = np.random.default_rng(cells)
    table = rng.standard_normal((ratio, cells // 2 + 1, outputs, 2 * inputs)).view(complex)
    table, data = table.real if is_real else table, rng.standard_normal((members, inputs, cells))
    expected = np.stack([apply_table(of_offset, data, (cells,)) for of_offset in table], -1)
    assert_close(apply(table, data), expected.reshape(members, outputs, -1), 1e-13)


@pytest.mark.parametrize(
    "model", [ifd.KleinGordon, ifd.AdvectionDiffusion, ifd.Schrodinger, ifd.ShallowWater, ifd.Static]
)
def test_each_models_forecast_and_reconstruction(apply, model):
    scheme, fine = ifd.IFD(model(), ifd.Grid(12)), ifd.Grid(36)
    data = scheme.model.sample(scheme.grid, 3)
    assert_close(apply([scheme.operator(0.7)], data), scheme.forecast(data, 0.7), 1e-12)
    components = data.shape[1]
    responses = scheme.reconstruct(np.eye(components)[:, :, None] * np.eye(12)[0], fine, 0.7)
    table = np.fft.rfft(responses.reshape(components, components, 12, 3), axis=2).T
    assert_close(apply(table, data), scheme.reconstruct(data, fine, 0.7), 1e-12)


def test_walls_through_a_mirror_image(apply):
    scheme = ifd.IFD(ifd.KleinGordon(), ifd.Grid(9, boundary="wall"))
    data = scheme.model.sample(scheme.grid, 3)
    later = apply([scheme.operator(0.7)], np.concatenate([data, data[..., ::-1]], -1))
    assert_close(later[..., :9], scheme.forecast(data, 0.7), 1e-12)


@pytest.fixture
def follow_the_manual(exported, environment, tmp_path, monkeypatch):
    """Run a section's Python, build its program with its own command, and return the numbers printed."""

    def follow(heading):
        section = MANUAL.partition(f"# {heading}\n")[2].partition("\n#" + "# ")[0]
        monkeypatch.chdir(tmp_path)
        for code in re.findall(r"```python\n(.*?)```", section, re.DOTALL)[:1]:
            exec(code, {})
        command = re.search(r"^(cc|gfortran) .*?(\w+\.(c|f90)) .*", section, re.MULTILINE)
        tool(command[1])
        Path(command[2]).write_text(re.search(r"```(?:c|fortran)\n(.*?)```", section, re.DOTALL)[1])
        run(tool("sh"), "-c", command[0], folder=tmp_path, environment=environment)
        return [float(word) for word in re.findall(r"-?\d+\.\d+", run("./a.out", folder=tmp_path))]

    return follow


@pytest.mark.parametrize("heading", ["C", "Fortran"])
def test_the_manuals_forecasts(follow_the_manual, heading):
    assert follow_the_manual(heading) == pytest.approx([np.cos(10)], abs=1e-6)


def test_the_manuals_table(follow_the_manual):
    scheme, data = ifd.IFD(ifd.AdvectionDiffusion(), ifd.Grid(64)), np.sin(np.arange(64) * np.pi / 32)
    assert follow_the_manual("Any linear model") == pytest.approx(
        [scheme.forecast([data], 2.0)[0, 0]], abs=1e-6
    )


def test_the_manuals_solver_gains_by_one_call(follow_the_manual):
    weno, prior = follow_the_manual("Face values for your own solver")
    assert weno > 4.5 * prior
    assert f"{weno:.5f} with WENO5, and {prior:.5f} with" in MANUAL
