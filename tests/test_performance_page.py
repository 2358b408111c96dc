"""The figures of docs/performance.md agree with each other, and with the stored timings."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGE, STORED = ROOT / "docs" / "performance.md", ROOT / "docs" / "performance.json"
PREFIXES = {"µ": 1e-6, "m": 1e-3, "": 1, "k": 1e3, "M": 1e6}


def number(digits, prefix=""):
    return float(digits.replace(",", "")) * PREFIXES[prefix]


def test_each_ratio_is_that_of_the_printed_times():
    page = PAGE.read_text("utf-8")
    rows = re.findall(r"^\| (.*?) \| .*? \| ([\d.,]+) ([µm]?)s \| ([\d.,]+)× \|", page, re.MULTILINE)
    assert len(rows) == page.count("× |") > 0
    for job, digits, prefix, ratio in rows:
        if job:
            first = number(digits, prefix)
        assert number(ratio) == float(f"{number(digits, prefix) / first:.2g}")


def test_the_summary_compares_the_stored_times():
    page, jobs = PAGE.read_text("utf-8"), json.loads(STORED.read_text()).values()
    lines = re.findall(r"\| ([\d.]+) ([kM]?) ?(\w+/s) \| ([\d.,]+)× as (fast|slow) as (\S+) \|", page)
    assert len(lines) == page.count("× as ") > 0
    for digits, prefix, unit, factor, verdict, peer in lines:
        throughput = pytest.approx(number(digits, prefix), rel=0.005)
        (gain,) = [
            row["seconds"] / own["seconds"]
            for own, *others in (job["rows"] for job in jobs)
            for row in others
            if (own["throughput"], own["unit"], row["contender"]) == (throughput, unit, peer)
        ]
        # Two digits, of a ratio of times that have three.
        assert number(factor) == pytest.approx(gain if verdict == "fast" else 1 / gain, rel=0.06)


def test_the_page_is_what_the_report_prints(tmp_path):
    pytest.importorskip("matplotlib")
    shutil.copy(STORED, tmp_path)
    page = PAGE.read_text("utf-8")
    (tmp_path / PAGE.name).write_text(re.sub(r"^\|.*\n", "", page, flags=re.MULTILINE), "utf-8")
    command = [sys.executable, ROOT / "bench" / "report.py", "--passes", "0", "--docs", tmp_path]
    subprocess.run(command, check=True)
    assert (tmp_path / PAGE.name).read_text("utf-8") == page
