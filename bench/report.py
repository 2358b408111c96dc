"""Run the benchmarks, and write the tables and chart of docs/performance.md. Use an idle machine."""

import argparse
import json
import shlex
import subprocess
import sys
import tempfile
import time
from importlib import metadata
from pathlib import Path
from typing import Any

import chart
from fastifd_kernels._simd.tracing import VECTOR_BYTES
from figures import load, save, summarise
from limits import CORES
from tables import filled

ROOT = Path(__file__).resolve().parents[1]
CHARTED = "bench/test_basics.py"
PACKAGES = (
    "fastifd",
    "numpy",
    "numba",
    "pyfftw",
    "scipy",
    "ducc0",
    "jax",
    "exponax",
    "clawpack",
    "anuga",
    "dapper",
    "nifty",
    "py-pde",
    "gstools",
    "scikit-image",
)


def run_pass(keyword: str, is_first: bool, seconds: float) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "pass.json")
        command = [
            sys.executable,
            "-m",
            "pytest",
            "bench",
            "--ignore=bench/test_gate.py",
            "-q",
            "-x",
            "--whole-jobs",
            "-k",
            keyword,
        ]
        command += [f"--benchmark-json={output}", f"--benchmark-max-time={seconds}", "--benchmark-quiet"]
        command += ["--benchmark-min-rounds=3", "-m", "" if is_first else "not long"]
        status = subprocess.run(command, cwd=ROOT, check=False).returncode
        nothing_selected = 5
        if status and (is_first or status != nothing_selected):
            sys.exit("the benchmarks failed, or -k picked none; nothing was written")
        return json.loads(output.read_text() or '{"benchmarks": []}')


def run_passes(options: argparse.Namespace) -> list[dict[str, Any]]:
    """Stops before a pass that would end too late, if it took as long as the last."""
    passes: list[dict[str, Any]] = []
    deadline = time.monotonic() + 60 * options.minutes
    while len(passes) < options.passes:
        start = time.monotonic()
        passes.append(run_pass(options.k, not passes, options.seconds))
        not_again = sum(
            one["stats"]["total"] for one in passes[-1]["benchmarks"] if one["extra_info"]["long"]
        )
        if 2 * time.monotonic() - start - not_again > deadline:
            break
    return passes


def describe(machine: dict[str, Any], passes: int, keyword: str) -> str:
    installed = {package.name.lower(): package.version for package in metadata.distributions()}
    names = [name for name in PACKAGES if name in installed or not keyword]
    versions = ", ".join(f"{name} {installed.get(name, 'not installed')}" for name in names)
    command = shlex.join(["python", "bench/report.py", *["-k", keyword] * bool(keyword)])
    return (
        f"Measured by `{command}` on {CORES} cores of "
        f"{machine['cpu'].get('brand_raw', machine['machine'])} with {8 * VECTOR_BYTES}-bit vectors, "
        f"{machine['system']}, "
        f"Python {machine['python_version']}, {versions}. "
        f"Each job is from the median of {passes} passes, but the longest ran in the first pass only."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "-k", default="", metavar="EXPRESSION", help="refresh only the jobs that pytest picks"
    )
    parser.add_argument(
        "--passes",
        type=int,
        default=5,
        help="most runs of the suite, or 0 to print the stored timings (default: 5)",
    )
    parser.add_argument("--minutes", type=float, default=60, help="time for all passes (default: 60)")
    parser.add_argument("--seconds", type=float, default=0.3, help="per benchmark and pass (default: 0.3)")
    parser.add_argument("--docs", type=Path, default=ROOT / "docs", help="the folder of performance.md")
    options = parser.parse_args()
    page, stored = options.docs / "performance.md", options.docs / "performance.json"
    if options.passes < 0 or not page.exists():
        parser.error(f"--passes must not be negative, and {page} must exist")
    jobs = load(stored)
    filled(page.read_text("utf-8"), jobs)  # fail now rather than after the run

    if options.passes:
        passes = run_passes(options)
        measured = describe(passes[0]["machine_info"], len(passes), options.k)
        fresh = summarise([one["benchmarks"] for one in passes], measured)
        if not fresh:
            sys.exit("every benchmark was skipped; nothing was written")
        jobs = jobs | fresh if options.k else fresh
        save(jobs, stored)

    page.write_text(filled(page.read_text("utf-8"), jobs), encoding="utf-8")
    if charted := [job for key, job in jobs.items() if key.startswith(CHARTED)]:
        (options.docs / "images").mkdir(exist_ok=True)
        chart.draw(charted, options.docs / "images" / "performance.png")


if __name__ == "__main__":
    main()
